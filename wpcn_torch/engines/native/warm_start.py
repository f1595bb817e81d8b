"""The warm start: from a guess of the optimum and of its multipliers to a point near the central path, at a small gap.

On the path a signal is about X* + μ·D⁻¹, where D is its dual slack without its own reward. Every complementary product
is made equal to μ, and the guess's errors are left to the residuals of the rows and blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.cold_start import COLD_START, Hint
from wpcn_torch.engines.native.conic_form import COMBINERS, LMI, ROW, ConicForm
from wpcn_torch.engines.native.geometry import antennas_of, station_of
from wpcn_torch.engines.native.path import NEGLIGIBLE, Path
from wpcn_torch.engines.native.posing import Posed
from wpcn_torch.engines.native.reading import distortion_effect
from wpcn_torch.engines.native.smoothing import smooth_block
from wpcn_torch.engines.protocol import Query
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import clear, combine, dot, invert, multiply
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.model.conditions import AP, FIRST, PS, WIDTH, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import SIZE, evaluate_block
from wpcn_torch.sdp.interior import barrier_degree
from wpcn_torch.sdp.program import Iterate, Work, allocate_iterate, linearise_rows, move

_CAUTION = 2.0  # the gap that each unit of the residuals' worth needs
_ROUGHEST = 4.0  # a guess that needs a larger gap is no better than the cold start
_LEAST_SLACK = 0.05  # of a limit whose price was not guessed
_DEAREST = 1e6  # times the cost of the cold start: such a guess is of another scale


class WarmStart(NamedTuple):
    """Matrices are padded, and a signal's are on its own station's antennas."""

    gap: float  # relative: how far off it is thought to be. NaN if there is no guess
    peaks: Complex  # (signal, antenna, antenna) the optimum
    spreads: Complex  # the inverse of what each direction costs, with its harm to the listeners
    mixes: Complex  # (condition, width, width): the price of its constant is mix·share·mixᴴ, with 0 ⪯ share ⪯ I
    shares: Complex


NO_WARM_START = WarmStart(math.nan, *np.zeros((4, 0, 0, 0), np.complex128))


@kernel
def hint_for(conditions: Conditions, query: Query, guess: WarmStart) -> Hint:
    """Whether distortion would matter at the guess."""
    amplitudes = np.zeros((len(conditions.sends), conditions.channels.shape[1], 1), np.complex128)
    for s in range(len(amplitudes) if guess.gap > 0.0 else 0):
        low, high = antennas_of(conditions, station_of(conditions, s))
        for n in range(high - low):
            amplitudes[s, low + n, 0] = math.sqrt(abs(guess.peaks[s, n, n].real))
    at_ap, at_ps = (
        distortion_effect(conditions, query, amplitudes, AP),
        distortion_effect(conditions, query, amplitudes, PS),
    )
    return Hint((at_ap > NEGLIGIBLE, at_ps > NEGLIGIBLE), COLD_START.gap, 1.0)


@kernel
def start_warm(path: Path, guess: WarmStart, cap_price: float) -> float:
    """Put a new path's start at the guess, unless that is too rough. Returns the relative gap of its start.

    `cap_price` is the part of the AP's cost in the guess that the query leaves to the AP's cap.
    """
    conditions, (conic, start, work, _, _), posed, gap = path.conditions, path.setup, path.posed, guess.gap
    if not gap < _ROUGHEST:
        return COLD_START.gap
    point, guessed = allocate_iterate(posed.cones, posed.rows), _as_unknowns(conditions, conic, guess)
    objective, degree = dot(posed.rows.cost, guessed[0], len(conic.owners)), barrier_degree(posed.cones, point)
    cap_price *= posed.norms[AP] / posed.cost_unit
    objective += cap_price
    while gap < _ROUGHEST and objective - cap_price < _DEAREST:
        product = gap * objective / degree
        for i in range(len(conic.owners)):
            point.x[i] = guessed[0, i] + product * posed.cost_unit * guessed[1, i]
        point.price[:] = 0.0
        point.price[conic.places[AP, ROW]] = cap_price
        needed = _CAUTION * _centre(conditions, conic, posed, guess, point, work, product, objective) / objective
        if needed < 2.0 * gap:
            move(posed.cones, start, start, -1.0, -1.0, len(conic.owners))
            move(posed.cones, start, point, 1.0, 1.0, len(conic.owners))
            return gap
        gap = needed
    return COLD_START.gap


@kernel
def _as_unknowns(conditions: Conditions, conic: ConicForm, guess: WarmStart) -> Real:
    """(2, unknown): Y = B⁺·X·B⁺ᴴ for each signal's peak X, and for its spread."""
    size, guessed = guess.peaks.shape[1], np.zeros((2, conic.forms.shape[1]))
    room = np.zeros((6, size, padded(size)), np.complex128)
    basis, adjoint, gram, inverse, dual, dual_adjoint = room[0], room[1], room[2], room[3], room[4], room[5]
    for s in range(len(conditions.sends)):
        (low, high), order = antennas_of(conditions, station_of(conditions, s)), conic.orders[s]
        antennas = high - low
        for a in range(order):
            for n in range(antennas):
                basis[n, a], adjoint[a, n] = (
                    conic.start.bases[s, a, low + n],
                    conic.start.bases[s, a, low + n].conjugate(),
                )
        multiply(adjoint, basis, gram, order, antennas, order)
        invert(gram, inverse, order, dual, dual_adjoint)
        multiply(basis, inverse, dual, antennas, order, order)
        multiply(inverse, adjoint, dual_adjoint, order, order, antennas)
        for part in range(2):
            multiply(guess.spreads[s] if part else guess.peaks[s], dual, basis, antennas, antennas, order)
            multiply(dual_adjoint, basis, gram, order, antennas, order)
            pair = conic.firsts[s] + order
            for a in range(order):
                guessed[part, conic.firsts[s] + a] = gram[a, a].real
                for b in range(a + 1, order):
                    guessed[part, pair], guessed[part, pair + 1], pair = gram[a, b].real, gram[a, b].imag, pair + 2
    return guessed


@kernel
def _centre(
    conditions: Conditions,
    conic: ConicForm,
    posed: Posed,
    guess: WarmStart,
    point: Iterate,
    work: Work,
    product: float,
    objective: float,
) -> float:
    """Complete the signals to a point. Returns what its residuals are worth, or NaN if it cannot be made."""
    cones, rows, count, miss = posed.cones, posed.rows, len(work.value), 0.0
    for c in range(2, len(conditions.table)):
        if conic.places[c, ROW] >= 0:
            point.price[conic.places[c, ROW]] = _price_of(guess, c) * posed.norms[c] / posed.cost_unit
    _bound_distortion(conditions, conic, posed, guess, point, product)
    for c in range(len(conditions.table)):
        if conic.places[c, LMI] >= 0:
            if conic.places[c, COMBINERS] != conditions.table[c, WIDTH]:
                return math.nan
            unit = math.sqrt(posed.norms[c] / posed.cost_unit)
            miss += smooth_block(
                conditions, conic, cones, c, guess.mixes[c], unit, guess.shares[c], product, objective, point, work
            )
    linearise_rows(rows, point.x, work.value)
    for r in range(len(point.slack)):
        if r >= count:
            point.slack[r] = point.x[rows.scalars[r - count]]
        elif point.price[r] > 0.0:
            point.slack[r] = product / point.price[r]
            miss += abs(point.slack[r] - work.value[r]) * point.price[r]
        else:
            point.slack[r] = max(abs(work.value[r]), _LEAST_SLACK)
            miss += min(max(-work.value[r], 0.0), 0.5) * objective
        point.price[r] = product / point.slack[r]
        miss = miss if 0.0 < point.price[r] < math.inf else math.nan
    for b in range(len(point.block)):
        if b >= len(cones.factors):
            evaluate_block(cones, b, point.x, 1.0, point.block[b], work.scratch[0])
        if not invert(point.block[b], work.inverse[b], cones.layout[b, SIZE], work.scratch[0], work.scratch[1]):
            return math.nan
        clear(point.dual[b], cones.layout[b, SIZE])
        combine(point.dual[b], product, work.inverse[b], point.dual[b], cones.layout[b, SIZE])
    return miss


@leaf
def _price_of(guess: WarmStart, c: int) -> float:
    """Of a condition on one combiner."""
    return float(abs(guess.mixes[c, 0, 0]) ** 2 * guess.shares[c, 0, 0].real)


@leaf
def _bound_distortion(
    conditions: Conditions, conic: ConicForm, posed: Posed, guess: WarmStart, point: Iterate, product: float
) -> None:
    """Each bound lies above its antenna's distortion by what its cost allows, and its row's price pays that cost."""
    rows, r = posed.rows, len(posed.rows.offset)
    for n in range(len(conic.start.distortion) - 1, -1, -1):
        if conic.start.distortion[n] > 0.0:
            station, r = int(n >= conditions.ap), r - 1
            i, exponent, cost = rows.bent[r], rows.exponent[r], posed.query.cost[station]
            for c in range(2, len(conditions.table)):
                harm = max(-conditions.weights[c, len(conditions.sends) + station], 0.0)
                cost += harm * _price_of(guess, c) * abs(conditions.channels[conditions.table[c, FIRST], n]) ** 2
            cost *= conic.start.distortion[n] / posed.cost_unit
            load = -dot(rows.matrix[r], point.x, len(rows.cost))
            point.x[i] = load ** (1.0 / exponent) + (1.0 + exponent) * product / cost
            point.price[r] = (cost - product / point.x[i]) / (exponent * point.x[i] ** (exponent - 1.0))
