"""The most power that each station can radiate, against which a dual bound is set."""

import math

from numba.extending import register_jitable

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, KIND, KINDS, PS, Conditions

NO_CAP = 1e50  # W: a cap above it stands for none
# A station without a cap counts as unable to radiate this many times what would do if nothing interfered.
UNREACHABLE = 1e10
_ANTENNA_AP, _GROUP, _ANTENNA_PS = map(KINDS.index, ("antenna_pmax_ap", "group_pmax_ap", "antenna_pmax_ps"))


@register_jitable
def power_caps(conditions: Conditions, constant: Real) -> tuple[float, float]:
    """The most that each station radiates: nothing, if it may send nothing."""
    ap = min(constant[AP], _sum_of_caps(conditions, constant, _ANTENNA_AP), _sum_of_caps(conditions, constant, _GROUP))
    ps = min(constant[PS], _sum_of_caps(conditions, constant, _ANTENNA_PS))
    ap, ps = ap if ap < NO_CAP else math.inf, ps if ps < NO_CAP else math.inf
    sends = False
    for signal in range(len(conditions.sends) - 1):
        sends = sends or conditions.sends[signal]
    has_ps = conditions.sends[-1] and conditions.channels.shape[1] > conditions.ap
    return ap if sends else min(ap, 0.0), ps if has_ps else min(ps, 0.0)


@register_jitable
def _sum_of_caps(conditions: Conditions, constant: Real, kind: int) -> float:
    """The caps of one of these kinds cover each of a station's antennas once."""
    total = 0.0
    for c in range(len(constant)):
        total += constant[c] if conditions.table[c, KIND] == kind else 0.0
    return total if total > 0.0 else math.inf
