"""Phase I at one radiated power, by the cheapest of three ways that settles it."""

import math

import numpy as np

from wpcn_torch.engines.native.charging_beam import best_beam
from wpcn_torch.engines.native.charging_matrix import best_charge
from wpcn_torch.engines.native.geometry import columns_of
from wpcn_torch.engines.native.path import approach, new_path, outcome_of
from wpcn_torch.engines.native.start import Hint
from wpcn_torch.engines.phase_one import CHARGE_GOAL, Charge, charge_of, charging_query
from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.model.conditions import PS, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf

_ACCEPTABLE = 5e-6


@kernel
def charge_within_cap(conditions: Conditions, power: float, near: Complex) -> Charge:
    """Heeds only the total power, and has NaN if that does not settle it. `near` is a nearby covariance, or zero."""
    (first, last), ap = columns_of(conditions, len(conditions.table) - 1), conditions.ap
    L, k1, k2 = (
        np.empty((len(near), last - first), np.complex128),
        conditions.amplifiers[PS, 0],
        conditions.amplifiers[PS, 1],
    )
    for m in range(len(L)):
        for n in range(L.shape[1]):
            L[m, n] = conditions.channels[first + n, ap + m]
    received, slope, covariance = best_beam(L, power, k1, k2, CHARGE_GOAL, near)
    if math.isnan(received):
        received, slope, covariance, error = best_charge(L, power, k1, k2, CHARGE_GOAL)
        received = received if error <= _ACCEPTABLE else math.nan
    return Charge(received if _keeps_limits(conditions, covariance) else math.nan, slope, covariance)


@kernel
def charge(conditions: Conditions, power: float, near: Complex) -> Charge:
    """Has NaN on a stall."""
    found = charge_within_cap(conditions, power, near)
    if not math.isnan(found.received):
        return found
    query, hint = charging_query(conditions, power), Hint((False, True), False, 5.0, 1.0)
    path = new_path(conditions, query, hint)
    solved = approach(path, query, CHARGE_GOAL, hint) == Verdict.SOLVED
    outcome = outcome_of(path)
    return charge_of(
        query,
        outcome.margin if solved else math.nan,
        outcome.prices,
        outcome.factors,
        outcome.distortion,
        conditions.ap,
    )


@leaf
def _keeps_limits(conditions: Conditions, covariance: Complex) -> bool:
    for c in range(2, len(conditions.table) - 1):
        heard = 0.0
        for column in range(*columns_of(conditions, c)):
            channel = conditions.channels[column, conditions.ap :]
            for m in range(len(channel)):
                for n in range(len(channel) if channel[m] != 0.0 else 0):
                    heard += (channel[m].conjugate() * covariance[m, n] * channel[n]).real
        if heard > conditions.constant[c]:
            return False
    return True
