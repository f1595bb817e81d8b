"""Phase I at one radiated power P, in watts:

    maximise tr(Lᴴ(V + Φ)L) (C5)   such that   tr(V + Φ) ≤ P (C7),  Φ = η(diag V) (C13),  V ⪰ 0 (C10)

within the antennas' caps and the bystanders' limits. Newton's method on a few beams nearly always proves its answer.
Where it does not, the general engine solves for the matrix V.
"""

import math

import numpy as np

from wpcn_torch.engines.native.charging_beam import DISTORTION, OPTIMAL, STATIONARY, best_beams
from wpcn_torch.engines.native.geometry import capped_antenna, columns_of
from wpcn_torch.engines.native.path import approach, new_path, outcome_of
from wpcn_torch.engines.phase_one import CHARGE_GOAL, Charge, charge_of, charging_query
from wpcn_torch.engines.protocol import Query, Verdict
from wpcn_torch.linalg.arrays import Complex, Whole
from wpcn_torch.linalg.vectors import add_outer, scale, scale_rows, squared_norm, trace
from wpcn_torch.model.amplifier import signal_power
from wpcn_torch.model.conditions import FIRST, PS, Conditions
from wpcn_torch.model.precision import ROUNDING_JAM
from wpcn_torch.runtime.compiled import kernel

_MOST_BEAMS = 8


@kernel
def charge(conditions: Conditions, power: float, near: Complex) -> Charge:
    """`near` is the covariance V + Φ, (ps, ps), of a nearby power, or zero. Has NaN on a stall."""
    query, (k1, k2), size = charging_query(conditions, power), conditions.amplifiers[PS], len(near)
    (forms, places), k1, count, is_warm = _forms(conditions, query), k1 * power ** (k2 - 1.0), 1, trace(near) > 0.0
    # Under other limits the best beams need not use all the power.
    unit = max(trace(near), power * (len(places) > 1))
    while count <= _MOST_BEAMS:
        u = _beams_like(near if is_warm else forms[-1], unit if is_warm else trace(forms[-1]), count, k1, k2)
        outcome, beams = best_beams(forms, k1, k2, CHARGE_GOAL, u)
        if outcome == OPTIMAL:
            watts, prices = power / beams.heard[:-1].max(), np.zeros(len(conditions.table))
            covariance = np.zeros((size, size), np.complex128)
            for first in range(0, len(u), size):
                add_outer(covariance, watts, u[first : first + size])
            for m in range(size):
                covariance[m, m] += watts * beams.antennas[DISTORTION, m]
            for i, c in enumerate(places):
                prices[c] = beams.prices[i] * power / query.constant[c]
            return Charge(watts * beams.heard[-1], prices, covariance)
        if outcome != STATIONARY and not is_warm:
            break
        count, is_warm = count + (outcome == STATIONARY), is_warm and outcome == STATIONARY
    path = new_path(conditions, query, (False, False))
    solved, found = approach(path, query, CHARGE_GOAL) == Verdict.SOLVED, outcome_of(path)
    margin = found.margin if solved else math.nan
    return charge_of(query, margin, found.prices, found.factors, found.distortion, conditions.ap)


@kernel
def _forms(conditions: Conditions, query: Query) -> tuple[Complex, Whole]:
    """P·CCᴴ/(the limit) for each condition that limits the PS, and then L·Lᴴ. Also returns those conditions."""
    last, channels = len(conditions.table) - 1, conditions.channels[:, conditions.ap :]
    limits = [c for c in range(2, last) if query.constant[c] < math.inf and channels[conditions.table[c, FIRST]].any()]
    places = np.array([PS] + limits + [last])  # noqa: RUF005
    forms = np.zeros((len(places), channels.shape[1], channels.shape[1]), np.complex128)
    for form, c in enumerate(places):
        everywhere, is_nulled = 1.0 * (c == PS), c < last and capped_antenna(conditions, c) < 0
        for column in range(*columns_of(conditions, c)):
            add_outer(forms[form], 1.0, channels[column])
            everywhere += ROUNDING_JAM * squared_norm(channels[column]) * is_nulled
        for m in range(channels.shape[1]):
            forms[form, m, m] += everywhere
        scale_rows(forms[form], query.constant[PS] / query.constant[c] if c < last else 1.0)
    return forms, places[:-1]


@kernel
def _beams_like(covariance: Complex, unit: float, count: int, k1: float, k2: float) -> Complex:
    """Beams along columns of covariance/unit, which with their distortion radiate its diagonal."""
    size, u = len(covariance), np.empty(count * len(covariance), np.complex128)
    shares = np.array([covariance[m, m].real / unit for m in range(size)])
    for beam in range(count):
        column = (np.argmax(shares) + beam * size // count) % size
        for m in range(size):  # the additions keep the beams apart, and each antenna in use
            u[beam * size + m] = covariance[m, column] * (1.0 / unit) + 0.1 * beam * (m == column) * shares[m] + 1e-9
    for m in range(size):
        scale(u[m::size], math.sqrt(signal_power(shares[m], k1, k2) / squared_norm(u[m::size])))
    return u
