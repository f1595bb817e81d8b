"""The dual certificates of a draw's solves, and how they are carried to other times.

Nothing here is trusted: it only chooses multipliers, and `verify/` says what they prove. A certificate keeps the shapes
of its exposures R_c, and only their sizes are fitted to new SINRs: those of the rates by uplink power control, and
those that reward artificial noise by one common factor.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import Outcome
from wpcn_torch.engines.protocol import Query, Verdict, asks_margin
from wpcn_torch.linalg.arrays import Complex, Flags, Real
from wpcn_torch.linalg.blocks import combine, eliminate, is_definite
from wpcn_torch.linalg.vectors import overlap, squared_norm
from wpcn_torch.model.amplifier import distortion_slope
from wpcn_torch.model.conditions import AP, BEAM, PS, PSI, SIGN, Conditions, U
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.runtime.records import record
from wpcn_torch.search.tuning import PROOF
from wpcn_torch.verify.dual_bound import NO_CAP, UNREACHABLE, power_caps
from wpcn_torch.verify.energy_bound import TimeCut, control_point, dual_cut, linearise
from wpcn_torch.verify.free_bound import Users, users_of
from wpcn_torch.verify.lagrangian import (
    Lagrangian,
    antennas_at,
    largest_factor,
    net_worth,
    new_lagrangian,
    relieve,
    store,
)

_MOST_BYTES = 2**28
_STIFFEST, _SOFT = 1e9, 1e3  # for `cut`. The second leaves so little rounding that it can refute an uncapped station


@record
class Certificates:
    """Arrays are by slot. When all are in use, the oldest makes way."""

    conditions: Conditions  # the exact ones
    users: Users
    terms: Lagrangian  # its rates' multipliers are divided by Γ_req, as `linearise` multiplies their conditions by it
    rest: Lagrangian  # the same certificates, with room for a second sum
    count: int
    times: Real
    levels: Real  # (slot, station) what each station's power cost in the solve, caps' prices included
    loads: Real  # (slot, antenna) signal watts
    is_ray: Flags  # it speaks of feasibility alone
    is_jamming: Flags


class Carried(NamedTuple):
    """Multipliers for one interval, on the certificates in `Certificates.terms.slots`."""

    shares: Real  # (end, 2, condition)
    loads: Real  # (3, antenna) at each control point
    levels: tuple[float, float]  # the rates r_AP and r_PS that they aim at
    stiffest: float
    accuracy: float


@kernel
def new_certificates(conditions: Conditions) -> Certificates:
    """Large arrays get fewer slots, since each holds two n×n exposures for every condition."""
    count, antennas = len(conditions.table), conditions.channels.shape[1]
    slots = max(min(PROOF.most_certificates, _MOST_BYTES // (32 * count * antennas**2)), 4)
    terms, flags, users = new_lagrangian(conditions, slots), np.zeros((2, slots), np.bool_), users_of(conditions)
    exposures, loudness, prices, chosen, weights, constants, peaks, relief, room = terms
    rest = Lagrangian(exposures, loudness, prices, chosen, weights.copy(), constants, peaks, relief.copy(), room)
    times, levels, loads = np.zeros(slots), np.zeros((slots, 2)), np.zeros((slots, antennas))
    return Certificates(conditions, users, terms, rest, 0, times, levels, loads, flags[0], flags[1])


@kernel
def keep(kept: Certificates, time: float, query: Query, outcome: Outcome, prices: Real, blocks: Complex) -> None:
    """Keep a solve's multipliers, scaled so that neighbours mix evenly."""
    conditions, slot = kept.conditions, kept.count % len(kept.times)
    is_ray = outcome.verdict == Verdict.INFEASIBLE or asks_margin(query)
    ap = query.cost[AP] * (not is_ray) + (prices[AP] if query.constant[AP] < NO_CAP else 0.0)
    ps = query.cost[PS] * (not is_ray) + (prices[PS] if query.constant[PS] < NO_CAP else 0.0)
    size, scales = 0.0 if is_ray else ap + ps, np.empty(len(prices))
    for c in range(2, len(prices) if is_ray else 0):
        size += abs(prices[c] * conditions.constant[c]) if conditions.constant[c] < math.inf else 0.0
    if not 0.0 < size < math.inf:
        return
    for c in range(len(prices)):
        scales[c] = 1.0 / (size * query.sinr[c] if conditions.table[c, SIGN] > 0 else size)
    store(conditions, prices, blocks, scales, kept.terms, slot)
    kept.count += 1
    kept.times[slot], kept.is_ray[slot] = time, is_ray
    kept.levels[slot, AP], kept.levels[slot, PS] = ap / size, ps / size
    kept.loads[slot] = 0.0
    for factor in outcome.factors[: len(outcome.factors) * (outcome.verdict == Verdict.SOLVED)]:
        for n in range(len(factor)):
            kept.loads[slot, n] += squared_norm(factor[n])
    factors, shares = np.empty((2, 2, len(prices))), np.zeros((2, 2, len(prices)))
    linearise(conditions, (time, time), 0.5, factors)
    shares[0, 0], kept.terms.slots[0], kept.terms.slots[1] = 1.0, slot, slot
    carried = Carried(shares, kept.loads[slot : slot + 1], (ap / size, ps / size), _STIFFEST, 0.01)
    kept.is_jamming[slot] = _largest_share(kept, carried, factors, 0, True, PROOF.jamming_in_use) < PROOF.jamming_in_use


@kernel
def carry(
    kept: Certificates, near: int, far: int, fits: bool, times: tuple[float, float], factors: Real, accuracy: float
) -> Carried:
    """Multipliers for an interval from two slots, mixed linearly in 1/τ_II, and fitted to its ends if `fits`.

    `factors` are from `linearise`. Fitting usually loses far less, but only the mixture is exact at a solve's time.
    """
    conditions, count = kept.conditions, len(kept.conditions.table)
    shares, loads, mean = np.zeros((2, 2, count)), np.empty((3, kept.loads.shape[1])), 0.0
    kept.terms.slots[0], kept.terms.slots[1] = near, far
    for end in range(2):
        mix, span = 1.0 / times[end] - 1.0 / kept.times[near], 1.0 / kept.times[far] - 1.0 / kept.times[near]
        mix = min(max(mix / span, 0.0), 1.0) if span != 0.0 else 0.0
        shares[end, 0], shares[end, 1], mean = 1.0 - mix, mix, mean + 0.5 * mix
        for n in range(loads.shape[1]):
            loads[end, n] = (1.0 - mix) * kept.loads[near, n] + mix * kept.loads[far, n]
            loads[2, n] = 0.5 * (loads[0, n] + loads[end, n])
    ap = (1.0 - mean) * kept.levels[near, AP] + mean * kept.levels[far, AP]
    ps = (1.0 - mean) * kept.levels[near, PS] + mean * kept.levels[far, PS]
    accuracy *= 0.01 if kept.is_ray[near] else 1.0  # its levels may be far from its rates
    # Only a rate of zero refutes a station without a cap.
    is_uncapped = kept.is_ray[near] and power_caps(conditions, conditions.constant)[AP] == math.inf
    stiffest = _SOFT if is_uncapped and not fits else _STIFFEST
    carried = Carried(shares, loads, (0.0 if is_uncapped else ap, ps), stiffest, accuracy)
    for end in range(0 if not fits else 2 if times[0] < times[1] else 1):
        _fit(kept, carried, factors, end)
    return carried


@kernel
def cut_of(kept: Certificates, carried: Carried, times: tuple[float, float], factors: Real) -> TimeCut:
    """A ray's rate counts as zero where it is rounding beside no cap."""
    shares, loads, levels, stiffest, accuracy = carried
    found, gross = dual_cut(kept.conditions, kept.terms, times, factors, shares, loads, levels, stiffest, accuracy)
    caps, least = power_caps(kept.conditions, kept.conditions.constant), gross / UNREACHABLE
    is_ray = kept.is_ray[kept.terms.slots[0]]
    ap = 0.0 if is_ray and caps[AP] == math.inf and found.ap <= least else found.ap
    ps = 0.0 if is_ray and caps[PS] == math.inf and found.ps <= least else found.ps
    return TimeCut(ap, ps, found.at_shortest, found.at_longest)


@kernel
def shrink(kept: Certificates, carried: Carried, found: TimeCut, station: int, points: int, factors: Real) -> bool:
    """If a station's r was raised above its level, scale down what its signals earn instead. Says whether it did.

    The AP's beams earn from the demands, and the PS's signal from the conditions that reward jamming. Where M_s is a
    small difference of large terms, an error of ε in the multipliers costs ε of the floor this way, and thousands of
    times as much through r. `points` counts the control points.
    """
    share, rate = 1.0, found.ap if station == AP else found.ps
    if rate > carried.levels[station] * (1.0 + PROOF.raised * carried.accuracy):
        for point in range(points):
            share = _largest_share(kept, carried, factors, point, station == PS, share)
    for shares in carried.shares:
        _scale(kept.conditions, shares, station == PS, share)
    return share < 1.0


@kernel
def _fit(kept: Certificates, carried: Carried, factors: Real, end: int) -> None:
    """Fit the shares to one end. The jamming's factor comes last, since r_PS is a small difference of large terms."""
    near, users, level = kept.terms.slots[0], len(kept.users.rows), carried.levels[AP] * (1.0 - carried.accuracy)
    system, shares, most = np.empty((users, users + 1)), carried.shares[end], 1e6 if kept.is_jamming[near] else 1.0
    for _ in range(PROOF.most_passes):
        control_point(kept.conditions, factors, carried.shares, end, kept.terms)
        change = _control_power(kept.conditions, kept.users, kept.terms, shares, carried.loads[end], level, system)
        # Interference seems to forbid these SINRs, or else a level of zero leaves no room for rounding.
        growth = PROOF.most_growth if change == math.inf and not kept.is_ray[near] else 1.0 - 1e-6 * (level == 0.0)
        _scale(kept.conditions, shares, False, growth)
        factor = _largest_share(kept, carried, factors, end, True, most)
        _scale(kept.conditions, shares, True, factor)
        most /= factor
        if change < PROOF.settled and abs(factor - 1.0) < PROOF.settled**2:
            break


@leaf
def _scale(conditions: Conditions, shares: Real, of_jamming: bool, factor: float) -> int:
    """Scale `shares` (2, condition) of the conditions that reward jamming, or else of the demands.

    The demands are the rates and the floors on received power. Returns how many conditions there are of that kind.
    """
    count = 0
    for c in range(2, len(conditions.table)):
        if conditions.weights[c, U] > 0.0 if of_jamming else conditions.constant[c] < 0.0:
            shares[0, c], shares[1, c] = factor * shares[0, c], factor * shares[1, c]
            count += conditions.constant[c] < math.inf
    return count


@kernel
def _largest_share(
    kept: Certificates, carried: Carried, factors: Real, point: int, of_jamming: bool, most: float
) -> float:
    """The largest factor up to `most` on the conditions that reward jamming, with M_U ⪯ r_AP·I and M_Z ⪯ r_PS·I.

    Unless `of_jamming`, it is that on the demands, with each M_k ⪯ r_AP·I. The rates r lie a little below their levels,
    so that the cut's first test of each matrix passes.
    """
    conditions, terms, rest, others = kept.conditions, kept.terms, kept.rest, carried.shares.copy()
    beams, gain, slack = len(conditions.sends) - 2, terms.room[2], terms.room[3]
    count = _scale(conditions, others[0], of_jamming, 0.0) + _scale(conditions, others[1], of_jamming, 0.0)
    if count == 0 or (of_jamming and not conditions.sends[beams]):
        return min(most, 1.0)
    control_point(conditions, factors, others, point, rest)
    control_point(conditions, factors, carried.shares, point, terms)
    for signal in range(beams + 1, beams - 1, -1) if of_jamming else range(beams - 1, -1, -1):
        station = PS if signal > beams else AP
        level, size = carried.levels[station] * (1.0 - carried.accuracy), antennas_at(conditions, station)[1]
        if signal >= beams - 1:  # the other beams share the last one's station
            relieve(conditions, terms, station, level, carried.loads[point], 0.0)
            relieve(conditions, rest, station, level, carried.loads[point], 0.0)
        net_worth(conditions, terms, signal, gain)
        net_worth(conditions, rest, signal, slack)
        combine(gain, -1.0, slack, gain, size)
        _subtract_from(level, slack, size)
        if not is_definite(slack, -most, gain, size, terms.room[0]):
            factor = largest_factor(slack, gain, size, min(most, 1.0), most, carried.accuracy, terms.room[0])
            most = factor if factor > 0.0 else min(most, 1.0)
    return most


@leaf
def _subtract_from(level: float, matrix: Complex, size: int) -> None:
    """matrix = level·I − matrix, with a little more on the diagonal for its rounding."""
    combine(matrix, -2.0, matrix, matrix, size)
    trace = 0.0
    for n in range(size):
        trace += abs(matrix[n, n].real)
    for n in range(size):
        matrix[n, n] += level + 1e-14 * trace


@leaf
def _control_power(
    conditions: Conditions, users: Users, terms: Lagrangian, shares: Real, loads: Real, level: float, system: Real
) -> float:
    """Scale the rates' `shares` of the sum in `terms`, so that wᴴ(level·I − M_k)w = 0 for each user's best beam w.

    That beam is B⁻¹h, where B is the dual slack without the user's own reward. The K equations are linear in the
    multipliers. Returns their largest relative change, or inf if there is no positive solution.
    """
    count, size, slack, w = len(users.rows), conditions.ap, terms.room[4], terms.room[5, 0]
    k1, k2 = conditions.amplifiers[AP, 0], conditions.amplifiers[AP, 1]
    relieve(conditions, terms, AP, level, loads, 0.0)
    for i in range(count):
        row, beam = users.rows[i], conditions.table[users.rows[i], BEAM]
        own, main = (terms.weights[0, row, beam], terms.weights[1, row, beam]), terms.slots[int(shares[0, row] == 0.0)]
        terms.weights[0, row, beam] = terms.weights[1, row, beam] = 0.0
        net_worth(conditions, terms, beam, slack)
        terms.weights[0, row, beam], terms.weights[1, row, beam] = own
        _subtract_from(level, slack, size)
        if not (terms.prices[main, row] > 0.0 and eliminate(slack, size)):
            return 0.0
        system[i, count] = _best_beam(conditions, beam, terms.exposures[main, row, AP], slack, w)
        for j in range(count):
            system[i, j], other = 0.0, users.rows[j]
            for part in range(2):
                if shares[part, other] > 0.0 and terms.prices[terms.slots[part], other] > 0.0:
                    exposure, heard, distorted = terms.exposures[terms.slots[part], other, AP], 0.0, 0.0
                    for n in range(size):
                        heard += (overlap(w[:size], exposure[:size, n]) * w[n]).real
                        if terms.relief[n] > 1e-9 * level:
                            slope = distortion_slope(loads[n], k1, k2)
                            distorted += slope * exposure[n, n].real * (w[n].real ** 2 + w[n].imag ** 2)
                    paid = terms.weights[part, other, beam] * heard + terms.weights[part, other, PSI] * distorted
                    system[i, j] += paid
                    system[i, count] += paid - own[part] * heard * (i == j)
    if not _solve_in_place(system):
        return math.inf
    change = 0.0
    for i in range(count):
        row, factor = users.rows[i], min(system[i, count], PROOF.most_growth)
        shares[0, row], shares[1, row] = factor * shares[0, row], factor * shares[1, row]
        change = max(change, abs(factor - 1.0))
    return change


@leaf
def _best_beam(conditions: Conditions, beam: int, exposure: Complex, slack: Complex, w: Complex) -> float:
    """w = B⁻¹·Q·h, where h is the exposure's strongest column and `slack` holds B's factors. Returns wᴴ·B·w."""
    size, strongest, worth = conditions.ap, 0, 0.0
    for n in range(size):
        strongest = n if exposure[n, n].real > exposure[strongest, strongest].real else strongest
    for m in range(size):
        w[m] = exposure[m, strongest]
        if len(conditions.spaces):
            w[m] = overlap(conditions.spaces[beam, :, m], exposure[:size, strongest])
        for p in range(m):
            w[m] -= slack[p, m].conjugate() * w[p]
        worth += (w[m].real ** 2 + w[m].imag ** 2) / slack[m, m].real
        w[m] *= 1.0 / slack[m, m].real
    for m in range(size - 2, -1, -1):
        for p in range(m + 1, size):
            w[m] -= slack[m, p] * w[p] * (1.0 / slack[m, m].real)
    return worth


@leaf
def _solve_in_place(system: Real) -> bool:
    """Gauss-Jordan elimination on (K, K + 1).

    False unless all pivots, and the solution in the last column, are positive.
    """
    count = len(system)
    for p in range(count):
        if not system[p, p] > 0.0:
            return False
        for j in range(count, p - 1, -1):
            system[p, j] /= system[p, p]
        for i in range(count):
            for j in range(count, p - 1 if i != p else count, -1):
                system[i, j] -= system[i, p] * system[p, j]
    is_positive = True
    for p in range(count):
        is_positive = is_positive and 0.0 < system[p, count] < math.inf
    return is_positive
