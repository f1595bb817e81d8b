"""The keys that `limit` takes. Each has one direction in which every design that holds goes on holding."""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.methods.limits import Dial, Edge
from wpcn_torch.model.conditions import KINDS

_NEPER = 10.0 / math.log(10.0)  # dB
_NEARLY_ZERO = 1e-12  # times a key's usual value: where its logarithm's range ends, and 0 itself is tried


class Key(NamedTuple):
    easiest: float  # the ends of the search
    hardest: float
    usual: float  # its start, where the scenario's own value is at an end
    kind: str = ""  # of the conditions that hold the key, if their multipliers are the whole of its slope


_CAP, _DISTORTION = Key(100.0, -200.0, 0.0), Key(0.0, 1e300, 1e-3)
KEYS = {
    "rate_req": Key(1e-9, 1e3, 4.0, "rate"),
    "rate_tol": Key(1e3, 0.0, 0.1, "leakage"),
    "bystander_min_dbm": Key(-300.0, 100.0, -60.0, "bystander_min"),
    "bystander_max_dbm": Key(100.0, -300.0, -60.0),
    "csi_error": Key(0.0, 4.0, 0.01),
    "user_csi_error": Key(0.0, 1.0 - 1e-9, 1e-3),
    "noise_dbm": Key(-300.0, 100.0, -100.0, "rate"),
    "eve_noise_dbm": Key(100.0, -300.0, -100.0, "leakage"),
    **{f"{kind}_dbm": _CAP._replace(kind=kind) for kind in ("pmax_ap", "antenna_pmax_ap", "group_pmax_ap")},
    **dict.fromkeys(("pmax_ps_dbm", "antenna_pmax_ps_dbm"), _CAP),
    **dict.fromkeys(("k1", "k1_ps", "k1_ap"), _DISTORTION),
    "k3": Key(0.0, 100.0, 1.0),
    "jamming_residual": Key(0.0, 1.0, 1e-2),
    "residual_energy_j": Key(1e6, 0.0, 1e-4),
}


def hardness(key: str, value: float) -> float:
    """The logarithm of the value, or of its watts, with the sign that makes a larger one harder."""
    easiest, hardest, usual, _ = KEYS[key]
    nepers = value / _NEPER if key.endswith("_dbm") else math.log(value or _NEARLY_ZERO * usual)
    return nepers if hardest > easiest else -nepers


def dial_for(key: str, given: Any, **others: float) -> tuple[Dial, Edge]:
    """The dial of a key that has the value `given`, with `others` held, and where to start.

    The hardness is that of a list's largest entry. The rest keep their ratios, and those that are off stay off.
    """
    spec, is_level, own = KEYS[key], key.endswith("_dbm"), np.array(math.nan if given is None else given, float)
    sign, is_on = math.copysign(1.0, spec.hardest - spec.easiest), np.isfinite(own) & (is_level | (own > 0))
    own = own if is_on.any() else np.full(own.shape, spec.usual)
    top = own[np.isfinite(own)].max()

    def keys(u: float) -> dict[str, Any]:
        end = ends.get(u)
        value = (sign * u * _NEPER if is_level else math.exp(sign * u)) if end is None else end
        return {key: (own - top + value if is_level else own / top * value).tolist(), **others}

    ends, start = {hardness(key, value): value for value in spec[:2]}, hardness(key, top)
    priced = (BY_CONSTANT if is_level else BY_SINR, KINDS.index(spec.kind)) if spec.kind else None
    dial = Dial(keys, min(ends), max(ends), priced, 0.0 if key == "rate_req" else -1.0)
    return dial, Edge(start if dial.easiest < start < dial.hardest else hardness(key, spec.usual))
