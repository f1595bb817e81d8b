"""What the methods take from the network: the designs of `infer`, and a start for `predict` and `fast`.

Torch loads only when a function here runs.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from wpcn_torch.api.schemes import MEASURED
from wpcn_torch.methods.batch import Start
from wpcn_torch.methods.pipeline import Check, Columns
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import AXES, Design
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.network.checkpoint import Checkpoint
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.verify.audit import audit

_UNKNOWN = ("gap", "lower_bound", "price_leakage", "price_pmax_ps", "price_pmax_ap", "price_energy")
_UNSERVED = "the network found no design that holds; try the method predict or fast"


def inferred(checkpoint: Checkpoint, channels: Channels, scenario: Scenario, dual: bool = False) -> tuple[Design, Any]:
    """The network's designs, with NaN times where it has none that it knows to hold; and its whole `Attempt`."""
    import torch

    from wpcn_torch.network.system import has_unseen_limits

    if checkpoint.is_earlier:
        raise InputError("A checkpoint of format 1 to 3 gives only τ. To infer designs, train on from it first.")
    with torch.inference_mode():
        found = _model(checkpoint)(problems := Problems.of(channels, scenario), dual=dual)
        design = Design(**{name: getattr(found, name).nan_to_num() for name in AXES})
    holds = found.feasible.numpy()
    if dual and has_unseen_limits(problems.numbers):  # `infer` audits every design anyway
        holds = holds & audit(channels, scenario, design).holds
    return Design(np.where(holds[:, None], design.tau, np.nan), design.w, design.V, design.U, design.Z), found


def learned_start(checkpoint: Checkpoint, channels: Channels, scenario: Scenario, problems: Problems) -> Start:
    """A draw for which the network has no design that holds is left to the analytic approximation."""
    if checkpoint.is_earlier:
        from wpcn_torch.methods.earlier import earlier_times

        times = earlier_times(checkpoint, problems)
        return Start.of(np.where(np.isnan(times[:, 2:]), np.nan, times), 1.0, price=times[:, 2])
    design, found = inferred(checkpoint, channels, scenario, dual=True)
    if scenario.residual_energy_j and not scenario.mains:  # its design is then far better than its μ
        return Start.of(design.tau, scenario.slot_s, design)
    price = np.where(np.isnan(design.tau[:, 1]), np.nan, found.price.numpy())
    start, multipliers = Start.of(design.tau, scenario.slot_s, design, price), found.multipliers.numpy()
    margin = (0, multipliers.shape[2] - start.covariances.shape[2])
    signals = np.pad(start.covariances, ((0, 0), (0, 0), margin, margin))
    return start._replace(covariances=np.concatenate([signals, multipliers], 1))


def audited_columns(design: Design, check: Check) -> Columns:
    """The arrays of a `Result` for `infer`. A design that does not pass the audit is dropped."""
    columns = {name: getattr(design, name).copy() for name in AXES} | check(slice(None), design)
    holds, draws = columns.pop("holds"), len(design)
    for name in (*AXES, *MEASURED):
        columns[name][~holds] = np.nan
    columns |= {name: np.full(draws, np.nan) for name in _UNKNOWN} | {"price_rate": np.full(design.w.shape[:2], np.nan)}
    columns |= {name: np.zeros(draws, np.int64) for name in ("solves", "iterations", "fallbacks")}
    words = {"status": np.where(holds, "feasible", "failed"), "reason": np.where(holds, "", _UNSERVED)}
    return columns | {name: column.tolist() for name, column in words.items()}


@lru_cache(maxsize=8)
def _model(checkpoint: Checkpoint) -> Any:
    from wpcn_torch.network.model import Model

    return Model(checkpoint.tensors)
