"""The one form that every constraint takes: a condition says what some listener may hear.

    for all C_ap and C_ps in their balls:
        C_apᴴ (Σ_j a_j·W_j + a_U·U + a_Ψ·Ψ) C_ap  +  C_psᴴ (a_Z·Z + a_Θ·Θ) C_ps  +  c·I  ⪰  0

`statement.py` says which conditions there are. Engines, gradients and proofs know only this form.
Antennas are the AP's and then the PS's, and all powers are watts.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from wpcn_torch.linalg.elementwise import expm1

AP, PS = range(2)
# The last columns of `Conditions.weights`, after one for each beam. In Phase I, Z and Θ stand for V and Φ.
U, Z, PSI, THETA = range(-4, 0)
# The columns of `Conditions.table`.
KIND, FIRST, WIDTH, BEAM, SIGN, BLOCK = range(6)
# A kind's name is the scenario's word for it. The first two conditions are always the stations' total caps.
KINDS = (
    *("pmax_ap", "pmax_ps", "rate", "leakage", "antenna_pmax_ap", "antenna_pmax_ps"),
    *("bystander_max", "bystander_min", "received", "group_pmax_ap"),
)


class Conditions(NamedTuple):
    """One phase of one draw. For a batch, every array but `table` has a first axis of draws.

    Condition c hears through the WIDTH columns from FIRST, and one of no width hears all that is radiated.
    It is a matrix inequality, perhaps of order one, if it has a BLOCK number. Otherwise it bounds the trace.
    Time enters only here: the weight of its BEAM gains SIGN/Γ, where Γ is the SINR that carries `rate` in that time.
    """

    table: Any  # (condition, 6) integers; BEAM and BLOCK are −1 where there is none
    ap: int  # the AP's antennas
    channels: Any  # (column, antenna), the estimates
    radii: Any  # (column, station), squared: a combiner u meets any error δ with ‖δ‖² ≤ Σ radii·|u|²
    weights: Any  # (condition, beam + 4)
    constant: Any  # (condition,) c; a condition with c = inf is absent
    rate: Any  # (condition,) bit/s/Hz over the slot
    amplifiers: Any  # (station, 2): k1 and k2
    sends: Any  # (beam + 2,) whether each beam, U and Z may be sent at all
    spaces: Any  # (beam, ap, ap) projectors on the directions open to each beam; no rows if all are open


@register_jitable
def of_draw(batch: Conditions, i: int) -> Conditions:
    table, ap, channels, radii, weights, constant, rate, amplifiers, sends, spaces = batch
    return Conditions(
        table, ap, channels[i], radii[i], weights[i], constant[i], rate[i], amplifiers[i], sends[i], spaces[i]
    )


@register_jitable
def block_shape(conditions: Conditions) -> tuple[int, int]:
    """How many conditions are matrix inequalities, and the most columns that one has."""
    blocks = widest = 0
    for row in conditions.table:
        blocks, widest = blocks + (row[BLOCK] >= 0), max(widest, row[WIDTH] * (row[BLOCK] >= 0))
    return blocks, widest


@register_jitable
def sinr_for(rate: Any, time: Any) -> Any:
    """Γ = 2^(rate/time) − 1, for numbers, arrays or tensors. `time` is Phase II's share of the slot."""
    return expm1(math.log(2.0) * rate / time)


@register_jitable
def sinr_elasticity(rate: float, time: float) -> float:
    """∂log Γ/∂log(rate/time)."""
    nats = math.log(2.0) * rate / time
    return -nats / math.expm1(-nats)


def weights_at(conditions: Conditions, sinr: Any, xp: ModuleType = np) -> Any:
    """The weights for these Γ, (…, condition), which must be positive. Those of conditions without a beam are idle."""
    table = conditions.table
    signs = table[:, SIGN, None] * (table[:, BEAM, None] == np.arange(conditions.weights.shape[-1]))
    return conditions.weights + xp.asarray(signs.astype(np.float64)) / sinr[..., None]
