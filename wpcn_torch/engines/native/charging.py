"""Phase I at one radiated power P, in watts:

    maximise tr(Lᴴ(V + Φ)L) (C5)   such that   tr(V + Φ) ≤ P (C7),  Φ = η(diag V) (C13),  V ⪰ 0 (C10)

within the antennas' caps and the bystanders' limits. Three methods are tried, from the cheapest: one beam from a nearby
answer; a matrix without the limits; the general engine. The second finds the first beam, and covers the higher ranks
of large, saturated arrays about 60 times sooner than the third.
"""

import math

import numpy as np

from wpcn_torch.engines.native.charging_beam import Limits, best_beam
from wpcn_torch.engines.native.charging_matrix import best_charge
from wpcn_torch.engines.native.cold_start import Hint
from wpcn_torch.engines.native.geometry import capped_antenna, columns_of
from wpcn_torch.engines.native.path import approach, new_path, outcome_of
from wpcn_torch.engines.phase_one import CHARGE_GOAL, Charge, charge_of, charging_query
from wpcn_torch.engines.protocol import Query, Verdict
from wpcn_torch.linalg.arrays import Complex, Whole
from wpcn_torch.linalg.vectors import add_scaled_vector, scale_rows, squared_norm
from wpcn_torch.model.conditions import FIRST, PS, Conditions
from wpcn_torch.model.precision import ROUNDING_JAM
from wpcn_torch.runtime.compiled import kernel, leaf

_ACCEPTABLE = 5e-6


@kernel
def charge(conditions: Conditions, power: float, near: Complex) -> Charge:
    """`near` is the covariance of a nearby power, or zero. Has NaN on a stall."""
    query, (first, last) = charging_query(conditions, power), columns_of(conditions, len(conditions.table) - 1)
    L, k1, k2 = (
        np.empty((len(near), last - first), np.complex128),
        conditions.amplifiers[PS, 0],
        conditions.amplifiers[PS, 1],
    )
    for m in range(len(L)):
        for n in range(L.shape[1]):
            L[m, n] = conditions.channels[first + n, conditions.ap + m]
    (limits, places), prices, start = _limits(conditions, query), np.zeros(len(conditions.table)), near.copy()
    scale_rows(start, 1.0 / power)
    received, own_prices, covariance = best_beam(L, limits, k1 * power ** (k2 - 1.0), k2, CHARGE_GOAL, start)
    if not math.isnan(received):
        for i in range(len(places)):
            prices[places[i]] = own_prices[i] * power / query.constant[places[i]]
        scale_rows(covariance, power)
        return Charge(received * power, prices, covariance)
    received, prices[PS], covariance, error = best_charge(L, power, k1, k2, CHARGE_GOAL)
    if error <= _ACCEPTABLE and _keeps(limits, covariance, power):
        return Charge(received, prices, covariance)
    hint = Hint((False, True), 5.0, 1.0)
    path = new_path(conditions, query, hint)
    solved, outcome = approach(path, query, CHARGE_GOAL, hint) == Verdict.SOLVED, outcome_of(path)
    margin = outcome.margin if solved else math.nan
    return charge_of(query, margin, outcome.prices, outcome.factors, outcome.distortion, conditions.ap)


@kernel
def _limits(conditions: Conditions, query: Query) -> tuple[Limits, Whole]:
    """The limits that hear the PS, and the condition of each."""
    count, found = len(conditions.table), 1
    channels = np.zeros((count, conditions.channels.shape[1] - conditions.ap), np.complex128)
    everywhere, places = np.ones(count), np.full(count, PS)
    for c in range(2, count - 1):
        channel = conditions.channels[conditions.table[c, FIRST], conditions.ap :]
        if squared_norm(channel) > 0.0 and query.constant[c] < math.inf:
            add_scaled_vector(channels[found], complex(math.sqrt(query.constant[PS] / query.constant[c])), channel)
            everywhere[found] = ROUNDING_JAM * squared_norm(channels[found]) * (capped_antenna(conditions, c) < 0)
            places[found], found = c, found + 1
    return Limits(channels[:found], everywhere[:found]), places[:found]


@leaf
def _keeps(limits: Limits, covariance: Complex, power: float) -> bool:
    for c in range(1, len(limits.everywhere)):
        channel, heard = limits.channels[c], limits.everywhere[c] * power
        for m in range(len(channel)):
            for n in range(len(channel) if channel[m] != 0.0 else 0):
                heard += (channel[m].conjugate() * covariance[m, n] * channel[n]).real
        if heard > power:
            return False
    return True
