"""`explain`: the single changes to a scenario that give an infeasible draw a design."""

import math
from functools import partial
from typing import Any

import numpy as np

from wpcn_torch.api.limit import Question
from wpcn_torch.api.limit_keys import KEYS, dial_for, hardness
from wpcn_torch.api.solve import solve
from wpcn_torch.methods.limits import estimate_limit
from wpcn_torch.methods.lockstep import Step, Steps
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario

_SPARE = 0.01, 0.1, 1.0  # how far inside its limit a cure is tried, in the key's logarithm


def explain(channels: Channels, scenario: Scenario, **options: Any) -> list[dict[str, Any]]:
    """For each draw, a dictionary from a key to a value that cures it. The options are those of `limit`.

    Each entry works alone: `solve` has found a design with `scenario.replace(key=value)`. The value lies about 1%
    inside the key's limit. The dictionary is empty if the draw is not infeasible, or if no single key cures it.
    """
    question = Question("explain", channels, scenario, None, **options)
    rows = np.flatnonzero(solve(channels, scenario, **options).status == "infeasible").tolist()
    cures: list[dict[str, Any]] = [{} for _ in range(len(channels))]
    for key, spec in KEYS.items():
        own, numbers = getattr(question.planned, key), question.problems.numbers.get(key, question.planned.k1)
        is_set = own is not None or key == "eve_noise_dbm"  # so one station's k1 is offered only if it has its own
        if is_set and any(hardness(key, value) > hardness(key, spec.easiest) for value in np.ravel(numbers)):
            for i, cure in zip(rows, question.answers(partial(_cure, key, own), rows, key), strict=True):
                cures[i] |= cure
    return cures


def _cure(key: str, own: Any) -> Steps[dict[str, Any]]:
    """A round value inside the key's limit, once the whole of `solve`, with its audit, has found a design there."""
    dial, start = dial_for(key, own)
    edge = yield from estimate_limit(dial, start, 0.1 * _SPARE[0])
    for spare in _SPARE if edge.u > -math.inf else ():
        exact = np.array(dial.keys(max(edge.u - spare, dial.easiest))[key])
        cure = {key: np.char.mod("%.2f" if key.endswith("_dbm") else "%.3g", exact).astype(float).tolist()}
        if (yield Step(cure, math.nan, False, proves=True, designs=True)):
            return cure
    return {}
