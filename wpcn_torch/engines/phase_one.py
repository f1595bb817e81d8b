"""Phase I as a query: the margin is the RF power that reaches the AP."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, Query
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.vectors import overlap, squared_norm
from wpcn_torch.model.conditions import FIRST, PS, WIDTH, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf

CHARGE_GOAL = 1e-7
_INSIDE = 1.0 - 3e-7  # the share of each limit that is used, so that a design holds exactly


class Charge(NamedTuple):
    """The most RF power that reaches the AP for at most a radiated power."""

    received: float
    prices: Real  # (condition,) ∂received/∂constant. That of the PS's cap is the slope of a concave curve
    covariance: Complex  # (ps, ps) V + Φ


@leaf
def even_gain(conditions: Conditions) -> float:
    """‖L‖²/N_PS: the share of evenly radiated power that reaches the AP."""
    total, first = 0.0, conditions.table[-1, FIRST]
    for column in range(first, first + conditions.table[-1, WIDTH]):
        total += squared_norm(conditions.channels[column])
    return total / max(conditions.channels.shape[1] - conditions.ap, 1)


@leaf
def even_limit(conditions: Conditions) -> float:
    """The most power that the antennas' caps and the bystanders allow, if it is radiated evenly."""
    power = math.inf
    for c in range(2, len(conditions.table) - 1):
        gain = squared_norm(conditions.channels[conditions.table[c, FIRST], conditions.ap :])
        if gain > 0.0:
            power = min(power, conditions.constant[c] / gain * (conditions.channels.shape[1] - conditions.ap))
    return power


@kernel
def charging_query(conditions: Conditions, power: float) -> Query:
    """Maximise what the AP receives (C5) for `power` radiated watts (C7), in units of what even radiation delivers."""
    count = len(conditions.table)
    query = Query(np.ones(count), conditions.constant.copy(), np.ones(2), np.zeros(count))
    for c in range(2, count - 1):
        query.constant[c] *= _INSIDE
    query.constant[PS], query.demand[-1] = power, min(power, even_limit(conditions)) * even_gain(conditions)
    return query


@kernel
def charge_of(query: Query, margin: float, prices: Real, factors: Complex, distortion: Real, ap: int) -> Charge:
    """Read the answer to a charging query."""
    covariance = np.empty((len(distortion) - ap, len(distortion) - ap), np.complex128)
    for m in range(len(covariance)):
        for n in range(len(covariance)):
            covariance[m, n] = overlap(factors[-1, ap + n], factors[-1, ap + m]) + distortion[ap + m] * (m == n)
    return Charge(margin * query.demand[-1], prices[BY_CONSTANT] * query.demand[-1], covariance)
