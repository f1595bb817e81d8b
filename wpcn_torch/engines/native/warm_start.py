"""The warm start: from a guess of the optimum and of its multipliers to a point near the central path, at a small gap.

On the path a signal is about X* + μ·D⁻¹, where D is its dual slack without its own reward. Every complementary product
is made equal to μ, and the guess's errors are left to the residuals of the rows and blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.centring import COLD_GAP, complete_point
from wpcn_torch.engines.native.conic_form import COMBINERS, LMI, ROW, ConicForm
from wpcn_torch.engines.native.geometry import antennas_of, station_of
from wpcn_torch.engines.native.path import Path, Setup, new_path
from wpcn_torch.engines.native.posing import Posed
from wpcn_torch.engines.native.relaxation import distorts
from wpcn_torch.engines.native.smoothing import smooth_block
from wpcn_torch.engines.protocol import Query
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import add_multiple, dot, invert, squares
from wpcn_torch.linalg.vectors import add_scaled_vector, compress, overlap
from wpcn_torch.model.conditions import AP, FIRST, PS, WIDTH, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import pack
from wpcn_torch.sdp.interior import barrier_degree
from wpcn_torch.sdp.program import Iterate, allocate_iterate

_CAUTION = 1.3  # the gap that each unit of the residuals' worth needs
_ROUGHEST = 4.0  # a guess that needs a larger gap is no better than the cold start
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
def warm_path(conditions: Conditions, query: Query, guess: WarmStart, cap_price: float) -> tuple[Path, float]:
    """A new path that starts at the guess, unless that is too rough, and the relative gap of its start.

    `cap_price` is the part of the AP's cost in the guess that the query leaves to the AP's cap.
    """
    loads, gap = np.zeros(conditions.channels.shape[1]), guess.gap
    for s in range(len(conditions.sends) if gap > 0.0 else 0):
        low, high = antennas_of(conditions, station_of(conditions, s))
        for n in range(high - low):
            loads[low + n] += abs(guess.peaks[s, n, n].real)
    path = new_path(conditions, query, (distorts(conditions, query, loads, AP), distorts(conditions, query, loads, PS)))
    if not gap < _ROUGHEST:
        return path, COLD_GAP
    (conic, _, work, arrow), posed = path.setup, path.posed
    guessed, cap_price = _as_unknowns(conditions, conic, guess), cap_price * posed.norms[AP] / posed.cost_unit
    objective = dot(posed.rows.cost, guessed[0], len(conic.owners)) + cap_price
    while gap < _ROUGHEST and objective - cap_price < _DEAREST:
        point = allocate_iterate(posed.cones, posed.rows)
        product, point.price[conic.places[AP, ROW]] = gap * objective / barrier_degree(posed.cones, point), cap_price
        add_multiple(point.x, 1.0, guessed[0], len(conic.owners))
        add_multiple(point.x, product * posed.cost_unit, guessed[1], len(conic.owners))
        needed = _CAUTION * _centre(path, guess, point, product, objective) / objective
        if needed < 2.0 * gap:
            path.setup = Setup(conic, point, work, arrow)
            return path, gap
        gap = needed
    return path, COLD_GAP


@kernel
def _as_unknowns(conditions: Conditions, conic: ConicForm, guess: WarmStart) -> Real:
    """(2, unknown): Y = B⁺·X·B⁺ᴴ for each signal's peak X, and for its spread, where B⁺ = (BᴴB)⁻¹·Bᴴ."""
    guessed = np.zeros((2, conic.forms.shape[1]))
    gram, inverse, factor, lower = squares(4, guess.peaks.shape[1])
    for s in range(len(conditions.sends)):
        (low, high), order = antennas_of(conditions, station_of(conditions, s)), conic.orders[s]
        basis, dual = conic.start.bases[s], np.zeros((order, high - low), np.complex128)
        for a in range(order):
            for b in range(order):
                gram[a, b] = overlap(basis[a, low:high], basis[b, low:high])
        invert(gram, inverse, order, factor, lower)
        for a in range(order):
            for b in range(order):
                add_scaled_vector(dual[a], inverse[b, a], basis[b, low:high])
        for part, matrices in enumerate((guess.peaks, guess.spreads)):
            compress(gram, 1.0, dual, matrices[s])
            pack(gram, order, 1.0, guessed[part], conic.firsts[s])
    return guessed


@kernel
def _centre(path: Path, guess: WarmStart, point: Iterate, product: float, objective: float) -> float:
    """Complete the signals to a point. Returns what its residuals are worth, or NaN if it cannot be made."""
    conditions, (conic, _, work, _), posed, miss = path.conditions, path.setup, path.posed, 0.0
    _bound_distortion(conditions, conic, posed, guess, point, product)
    for c in range(2, len(conditions.table)):
        if conic.places[c, ROW] >= 0:
            point.price[conic.places[c, ROW]] = _price_of(guess, c) * posed.norms[c] / posed.cost_unit
        elif conic.places[c, LMI] >= 0:
            if conic.places[c, COMBINERS] != conditions.table[c, WIDTH]:
                return math.nan
            miss += smooth_block(path, c, guess.mixes[c], guess.shares[c], point, product, objective)
    return miss + complete_point(posed, point, work, product, objective)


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
