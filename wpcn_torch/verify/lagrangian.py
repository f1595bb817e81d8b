"""From multipliers, whoever made them and however corrupted they are, to one inequality on the radiated powers.

A dual certificate gives condition c a price p_c and an exposure R_c = Σ z·zᴴ, where each z = C·u + δ is a channel that
the listener may truly have. Every design obeys Σ_s a_cs·tr(R_c·X_s) + p_c·c ≥ 0, with the weights a and the constant c
of `model/conditions.py`. Sum these, and replace each amplifier's η by a tangent. If then M_s ⪯ r·I for the matrix M_s
that multiplies each signal X_s of a station, every design obeys the `Cut` r_AP·P_AP + r_PS·P_PS ≥ floor.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.blocks import add_row, clear, combine, is_definite, multiply
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.vectors import add_scaled_vector, squared_norm
from wpcn_torch.model.amplifier import distortion_slope
from wpcn_torch.model.conditions import AP, BLOCK, FIRST, PS, PSI, WIDTH, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf

_ROUNDING = 9e-16  # allowed for each term of a sum, and each row of a factorisation
_LARGEST = 1e100  # a multiplier beyond it is dropped, so that no product overflows
_RANK = 1e-13  # a pivot below this share of its diagonal entry is rounding


class Lagrangian(NamedTuple):
    """Stored certificates, and a weighted sum of the conditions of two of them. n is the larger station's antennas."""

    exposures: Complex  # (slot, condition, station, n, n padded): each station's corner of R_c; unset where p_c = 0
    loudness: Real  # (slot, condition, station) ≥ tr R_c, even if nothing in it cancelled
    prices: Real  # (slot, condition) p_c
    slots: Whole  # (2,) the certificates in the sum
    weights: Real  # (2, condition, beam + 4) on their exposures
    constants: Real  # (2, condition) on their prices
    peaks: Real  # (station,) signal watts that no antenna of a design in question exceeds
    relief: Real  # (n,) what a watt on each antenna of one station pays for its distortion
    room: Complex  # (6, n, n padded) scratch. The last two are the caller's


class Cut(NamedTuple):
    """Every design has ap·P_AP + ps·P_PS ≥ floor, where P is radiated watts, distortion included."""

    ap: float
    ps: float
    floor: float
    gross: float  # the largest of the two rates if nothing interfered


@kernel
def new_lagrangian(conditions: Conditions, slots: int) -> Lagrangian:
    count, size = len(conditions.table), max(conditions.ap, conditions.channels.shape[1] - conditions.ap)
    return Lagrangian(
        np.empty((slots, count, 2, size, padded(size)), np.complex128),
        np.empty((slots, count, 2)),
        np.zeros((slots, count)),
        np.zeros(2, np.int64),
        np.zeros((2, count, conditions.weights.shape[1])),
        np.zeros((2, count)),
        conditions.constant[:2].copy(),
        np.zeros(size),
        np.zeros((6, size, padded(size)), np.complex128),
    )


@leaf
def antennas_at(conditions: Conditions, station: int) -> tuple[int, int]:
    """The station's first antenna, and how many it has."""
    return (0, conditions.ap) if station == AP else (conditions.ap, conditions.channels.shape[1] - conditions.ap)


@kernel
def store(conditions: Conditions, prices: Real, blocks: Complex, scales: Real, into: Lagrangian, slot: int) -> None:
    """Keep a valid certificate near `scales`·`Multipliers(prices, blocks)`. The two total caps are no part of it."""
    antennas = conditions.channels.shape[1]
    widest, heard = max(blocks.shape[1] - antennas, 0), np.empty(antennas, np.complex128)
    into.prices[slot] = 0.0
    for c in range(2, len(conditions.table)):
        first, width, block = conditions.table[c, FIRST], conditions.table[c, WIDTH], conditions.table[c, BLOCK]
        if not (conditions.constant[c] < math.inf and 0.0 < scales[c] < math.inf):
            continue
        if block >= 0:
            cases = _worst_cases(conditions, c, blocks[block], scales[c])
        else:
            cases = np.zeros((width * (0.0 < scales[c] * prices[c] < _LARGEST), width), np.complex128)
            for i in range(len(cases)):
                cases[i, i] = math.sqrt(scales[c] * prices[c])
        for station in range(2 * (len(cases) > 0)):
            low, size = antennas_at(conditions, station)
            clear(into.exposures[slot, c, station], size)
            into.loudness[slot, c, station] = 0.0
            for case in cases:
                heard[:] = 0.0
                if block >= 0:
                    add_scaled_vector(heard[:size], 1.0 + 0j, case[widest + low : widest + low + size])
                amplitude = math.sqrt(squared_norm(heard))
                for i in range(width):
                    channel = conditions.channels[first + i, low : low + size]
                    add_scaled_vector(heard[:size], case[i], channel)
                    amplitude += math.sqrt(squared_norm(case[i : i + 1]) * squared_norm(channel))
                into.loudness[slot, c, station] += amplitude**2
                _add_outer(heard[:size], into.room[0], into.exposures[slot, c, station])
        for case in cases[: len(cases) if block >= 0 else 1]:  # a trace has one constant for all its columns
            into.prices[slot, c] += squared_norm(case[:width])


@kernel
def _worst_cases(conditions: Conditions, c: int, block: Complex, scale: float) -> Complex:
    """Rows (u, δ) whose outer products sum to about scale·block, with Σ‖δ‖² ≤ Σ radii·|u|² for each station.

    Any rows within the balls are valid, so Cholesky's method may drop whatever is not positive. Combiners and errors
    differ by many orders of magnitude, so each pivot is judged against its own diagonal entry.
    """
    order, first, width = len(block), conditions.table[c, FIRST], conditions.table[c, WIDTH]
    widest, rank = order - conditions.channels.shape[1], 0
    cases, whole = np.zeros((order, order), np.complex128), np.zeros(order)
    for i in range(order):
        if not width <= i < widest and 1.0 / _LARGEST < scale * block[i, i].real < _LARGEST:
            whole[i] = scale * block[i, i].real
    left = whole.copy()
    while rank < order:
        pivot, share = -1, _RANK
        for i in range(order):
            if left[i] > share * whole[i]:
                pivot, share = i, left[i] / whole[i]
        if pivot < 0:
            break
        root = math.sqrt(left[pivot])
        for i in range(order):
            entry = scale * block[i, pivot] if left[i] > 0.0 else 0j
            for k in range(rank if left[i] > 0.0 else 0):
                entry -= cases[k, i] * cases[k, pivot].conjugate()
            power = (entry.real**2 + entry.imag**2) / root**2
            if 0.0 < power < math.inf:
                cases[rank, i] = entry * (math.sqrt(min(left[i] / power, 1.0)) / root)
                left[i] -= min(power, left[i])
        left[pivot], rank = 0.0, rank + 1
    for station in range(2):
        (low, size), allowed, met = antennas_at(conditions, station), 0.0, 0.0
        for k in range(rank):
            met += squared_norm(cases[k, widest + low : widest + low + size])
            for i in range(width):
                allowed += conditions.radii[first + i, station] * squared_norm(cases[k, i : i + 1])
        for k in range(rank if met > allowed else 0):
            for n in range(widest + low, widest + low + size):
                cases[k, n] *= math.sqrt(allowed / met)
    return cases[:rank]


@leaf
def _add_outer(vector: Complex, scratch: Complex, out: Complex) -> None:
    """out += vector·vectorᴴ."""
    for n in range(len(vector)):
        scratch[0, n] = vector[n].conjugate()
    for m in range(len(vector)):
        if vector[m] != 0.0:
            add_row(out, m, vector[m].real, vector[m].imag, scratch, 0, len(vector))


@leaf
def cut(
    conditions: Conditions,
    terms: Lagrangian,
    levels: tuple[float, float],
    loads: Real,
    stiffest: float,
    accuracy: float,
) -> Cut:
    """The cut of the sum in `terms`. Each rate is at most its level if that can be proved, and is raised otherwise.

    `loads` (antenna,) are the signal watts at which η's tangents touch. A signal's penalties are cut to `stiffest`
    times its rewards, since deeper nulls would add less than they cost in rounding. `accuracy` is that of a raised
    rate.
    """
    rounding = _ROUNDING * (2 * len(conditions.table) + 2 * conditions.channels.shape[1] + 8)
    floor = 0.0
    for part in range(2):
        for c in range(2, len(conditions.table)):
            if terms.prices[terms.slots[part], c] > 0.0:
                owed = terms.prices[terms.slots[part], c] * terms.constants[part, c]
                floor -= owed + rounding * abs(owed)
    ap, ap_offset, ap_gross = _rate(conditions, terms, AP, levels[AP], loads, stiffest, accuracy, rounding)
    ps, ps_offset, ps_gross = _rate(conditions, terms, PS, levels[PS], loads, stiffest, accuracy, rounding)
    return Cut(ap, ps, floor + (ap_offset + ps_offset) * (1.0 + rounding), max(ap_gross, ps_gross))


@leaf
def _rate(
    conditions: Conditions,
    terms: Lagrangian,
    station: int,
    level: float,
    loads: Real,
    stiffest: float,
    accuracy: float,
    rounding: float,
) -> tuple[float, float, float]:
    """One station's r, what its amplifier's tangents add to the floor, and its r if nothing interfered."""
    signals, size = len(conditions.sends), antennas_at(conditions, station)[1]
    first, last = (0, signals - 1) if station == AP else (signals - 1, signals)
    gross, doubt, is_silent = 0.0, 0.0, True
    for signal in range(first, last if size else 0):
        if conditions.sends[signal]:
            rewards, whole = _ease(terms, signal, station, stiffest)
            gross, doubt, is_silent = max(gross, rewards * (1.0 + rounding)), max(doubt, rounding * whole), False
    if is_silent:
        return 0.0, 0.0, 0.0
    rewards, whole = _ease(terms, PSI + station, station, math.inf)
    level = min(level, max(gross, rewards)) if level > 0.0 else 0.0
    offset, rate = relieve(conditions, terms, station, level, loads, rounding * whole)
    identity, worth, least, most = terms.room[2], terms.room[3], 0.0, 0.0
    clear(identity, size)
    for n in range(size):
        identity[n, n], least, most = 1.0, min(least, terms.relief[n]), max(most, abs(terms.relief[n]))
    doubt += rounding * most
    for signal in range(first, last):
        if conditions.sends[signal] and rate < gross - least:
            net_worth(conditions, terms, signal, worth)
            start = 1.0 / max(level, rate - doubt, doubt, 1e-300)
            factor = largest_factor(identity, worth, size, start, start, accuracy, terms.room[0])
            proved = (1.0 + rounding) / factor + doubt if factor > 0.0 else math.inf
            rate = max(rate, min(proved, gross - least))
    return rate, offset, gross


@leaf
def _ease(terms: Lagrangian, column: int, station: int, stiffest: float) -> tuple[float, float]:
    """Limit a column's penalties, and return the size of its rewards and of all its terms.

    Any weight may be raised, since what a listener hears is semidefinite.
    """
    rewards = penalties = 0.0
    for sign in (1.0, -1.0):
        for part in range(2):
            slot = terms.slots[part]
            for c in range(2, terms.prices.shape[1]):
                if sign * terms.weights[part, c, column] > 0.0 and terms.prices[slot, c] > 0.0:
                    size = sign * terms.weights[part, c, column] * terms.loudness[slot, c, station]
                    kept = size if sign > 0.0 else min(size, stiffest * max(rewards, 1.0 / _LARGEST))
                    terms.weights[part, c, column] *= kept / size if kept < size else 1.0
                    rewards, penalties = rewards + kept * (sign > 0.0), penalties + kept * (sign < 0.0)
    return rewards, rewards + penalties


@leaf
def relieve(
    conditions: Conditions, terms: Lagrangian, station: int, level: float, loads: Real, doubt: float
) -> tuple[float, float]:
    """Fill `terms.relief` for a station. Returns what its tangents add to the floor, and the least r that they need.

    Antenna n's distortion η(x) earns e_n from the conditions, and counts as `level` in the cut. The difference is a
    charge, and charge·η(x) ≥ charge·(η(x̂) + η′(x̂)·(x − x̂)). A negative charge takes η's secant up to the peak
    instead, or else raises r to e_n.
    """
    low, size = antennas_at(conditions, station)
    k1, k2 = conditions.amplifiers[station, 0], conditions.amplifiers[station, 1]
    offset, rate, peak = 0.0, level if k1 > 0.0 else 0.0, max(terms.peaks[station], 0.0)
    terms.relief[:] = 0.0
    for n in range(size if k1 > 0.0 else 0):
        earned = doubt
        for part in range(2):
            slot = terms.slots[part]
            for c in range(2, len(conditions.table)):
                if terms.prices[slot, c] > 0.0:
                    earned += terms.weights[part, c, PSI + station] * terms.exposures[slot, c, station, n, n].real
        load = loads[low + n]
        secant = k1 if k2 == 1.0 else k1 * peak ** (k2 - 1.0) if earned > level and peak < 1e3 else math.inf
        if k2 == 1.0 or secant < 1.0:
            terms.relief[n] = (level - earned) * secant
            continue
        rate = max(rate, earned)
        slope = distortion_slope(load, k1, k2) if level > earned and 0.0 < load < _LARGEST else math.inf
        if slope < _LARGEST:
            terms.relief[n] = (level - earned) * slope
            offset -= (1.0 - 1.0 / k2) * terms.relief[n] * load  # η(x̂) = η′(x̂)·x̂/k2
    return offset, rate


@leaf
def net_worth(conditions: Conditions, terms: Lagrangian, signal: int, out: Complex) -> None:
    """out = M_s = Q·(Σ_c a_cs·R_c − diag(relief))·Q, where Q projects on the directions open to the signal."""
    station = PS if signal == len(conditions.sends) - 1 else AP
    size = antennas_at(conditions, station)[1]
    clear(out, size)
    for part in range(2):
        slot = terms.slots[part]
        for c in range(2, len(conditions.table)):
            if terms.weights[part, c, signal] != 0.0 and terms.prices[slot, c] > 0.0:
                combine(out, terms.weights[part, c, signal], terms.exposures[slot, c, station], out, size)
    for n in range(size):
        out[n, n] -= terms.relief[n]
    if signal < len(conditions.spaces):
        space, half = terms.room[0], terms.room[1]
        for m in range(size):
            for n in range(size):
                space[m, n] = conditions.spaces[signal, m, n]
        multiply(out, space, half, size, size, size)
        multiply(space, half, out, size, size, size)


@leaf
def largest_factor(
    base: Complex, change: Complex, size: int, guess: float, most: float, accuracy: float, scratch: Complex
) -> float:
    """A t ≤ `most`, near the largest, for which Cholesky's method factors base − t·change; 0 if none is found.

    It is within `accuracy` of the largest near the guess, and up to 5,000 times rougher a factor of e away.
    """
    good, bad, factor, step = 0.0, math.inf, guess, accuracy
    while good < most:
        if is_definite(base, -factor, change, size, scratch):
            good = factor
        else:
            bad = factor
        if good > 0.0 and bad < math.inf:
            distance = abs(math.log(good / guess))
            if math.log(bad / good) <= accuracy * (1.01 + 5e3 * min(distance, 1.0) ** 2):
                break
            factor = math.sqrt(good) * math.sqrt(bad)
        elif step > 700.0:
            break
        else:
            factor, step = min(guess * math.exp(step if good > 0.0 else -step), most), 12.0 * step
    return good
