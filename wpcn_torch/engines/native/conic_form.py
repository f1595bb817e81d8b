"""The conic form: lowering the conditions of `model/conditions.py` to the programme of `sdp/`.

Signal s (each W_k, U and Z) is B·Y·Bᴴ watts with Y ⪰ 0 (C10, C17), and the bases are those in which the start is Y = I.
The variables are the signals, each station's distortion bounds, the margin, and a multiplier t ≥ 0 for each ball (C18).
A condition on one combiner with no ball is a row. Any other is a block, by the S-procedure: with the true channel
written C·u + spread·a, it is this form in (u, a),

    Σ over stations of   (Cu + spread·a)ᴴ (Σ weight·signal) (Cu + spread·a) + t·(‖a‖² − υ‖u‖²),   plus c·‖u‖²

where υ = √ε and spread = √υ·‖C‖, which keeps it well conditioned as ε → 0. For leakage this is C2a and C2b in one
block, without the paper's N. If errors can cancel all that a noiseless listener hears of the estimates, the block has
no interior. The condition is then exactly the AP's part in `a` alone, U + Ψ ⪰ W_k/Γ_tol.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.geometry import (
    Geometry,
    Spaces,
    antennas_of,
    capped_antenna,
    columns_of,
    ps_share_of_jamming,
    station_of,
    weight_of,
)
from wpcn_torch.engines.protocol import Query
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, squared_norm
from wpcn_torch.model.conditions import AP, BEAM, BLOCK, PS, WIDTH, Conditions
from wpcn_torch.model.precision import ROUNDING_JAM, ROUNDING_NULL
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.arrow import arrange
from wpcn_torch.sdp.cones import (
    DENSE,
    SPAN,
    Cones,
    add_diagonal,
    add_matrix,
    add_quadratic_form,
    allocate_cones,
    open_block,
)

# Columns of `ConicForm.places`: a condition's row or block (−1 if not), its combiners, and its errors at each station.
ROW, LMI, COMBINERS, ERRORS = range(4)
_MOST_FORMS = 1.25e8  # entries; a solve holds up to four arrays of their size
_SILENT = 1e-11  # noise below this share of what a listener hears counts as none


class Start(NamedTuple):
    """The cold start, which is also the unit of every unknown."""

    bases: Complex  # (signal, rank, antenna), in √W; each spans its signal's space
    distortion: Real  # (antenna,) the bounds' units, in W; zero where distortion is left out
    levels: Real  # (condition,) about the watts that each hears


class ConicForm(NamedTuple):
    """All of the conic form that does not depend on the query. Variables are in the order of the module's docstring."""

    start: Start
    orders: Whole  # (variable,) of a signal's matrix; for any other variable, how many scalars it has
    firsts: Whole  # (variable,) its first unknown
    owners: Whole  # (unknown,) its variable
    scalars: Whole  # the unknowns that are no part of a signal
    bounds: Whole  # of the Newton matrix's groups
    places: Whole  # (condition, 5)
    probes: Complex  # (block, size, antenna): the true channel of each coordinate
    forms: Real  # (row, unknown): the watts that each row hears, and then each bounded antenna's load
    cones: Cones  # with weights of one, but for the multipliers'
    ps_watts: float  # the scale of the PS's jamming
    sinr: Real  # that the conic form was made for


@leaf
def ball_variable(conditions: Conditions, block: int, station: int) -> int:
    """The number of the variable t for this block's ball at this station."""
    return len(conditions.sends) + 3 + 2 * block + station


@leaf
def _is_heard(conditions: Conditions, geometry: Geometry, query: Query, orders: Whole, c: int, source: int) -> bool:
    """Whether a variable appears in condition c."""
    gain = geometry.gains[c, station_of(conditions, source)]
    return bool(orders[source] > 0 and gain > 0.0 and weight_of(conditions, query.sinr, c, source) != 0.0)


@kernel
def build_conic_form(
    conditions: Conditions, geometry: Geometry, spaces: Spaces, query: Query, start: Start, follows: bool
) -> ConicForm:
    """Lay out the unknowns, the rows and the blocks. `pose` then writes a query's numbers into them.

    With `follows`, the cones have room for `start_following`.
    """
    signals, count = len(conditions.sends), len(conditions.table)
    orders = np.zeros(signals + 3 + 2 * len(geometry.cancelling), np.int64)
    for s in range(signals):
        orders[s] = spaces.ranks[s]
    for n in range(len(start.distortion)):
        orders[signals + (n >= conditions.ap)] += start.distortion[n] > 0.0
    places = np.zeros((count, 5), np.int64)
    rows = blocks = size = 0
    for c in range(count):
        orders[signals + 2] |= query.demand[c] > 0.0
        _place(conditions, geometry, spaces, query, orders, start.levels[c], c, places[c])
        places[c, ROW], rows = rows if places[c, ROW] else -1, rows + places[c, ROW]
        places[c, LMI], blocks = blocks if places[c, LMI] else -1, blocks + places[c, LMI]
        size = max(size, places[c, COMBINERS] + places[c, ERRORS + AP] + places[c, ERRORS + PS])

    appears, sizes = np.zeros((len(orders), blocks), np.bool_), np.empty(len(orders), np.int64)
    probes = np.zeros((blocks, size, len(start.distortion)), np.complex128)
    for c in range(count):
        block, is_blind = places[c, LMI], places[c, COMBINERS] == 0
        for source in range(signals + 2 if block >= 0 else 0):
            heard = _is_heard(conditions, geometry, query, orders, c, source)
            appears[source, block] = heard and not (is_blind and station_of(conditions, source) == PS)
        for station in range(2 if block >= 0 else 0):
            v = ball_variable(conditions, block, station)
            orders[v] = appears[v, block] = places[c, ERRORS + station] > 0 and not is_blind
            appears[signals + 2, block] = query.demand[c] > 0.0
    spans, diagonals, pairs, cones_count = np.zeros(blocks + 1, np.int64), 0, 0, 0
    for v in range(len(orders)):
        sizes[v], uses = orders[v] ** 2 if v < signals else orders[v], int(v < signals)
        for block in range(blocks):
            uses += appears[v, block]
            spans[block] += appears[v, block] * orders[v] * (v < signals + 2)
        diagonals += uses * (orders[v] if v < signals + 2 else size)
        pairs += uses * (sizes[v] - orders[v]) // 2
        cones_count += v < signals and orders[v] > 0
    order, firsts, bounds = arrange(sizes, appears)
    owners = np.empty(bounds[-1], np.int64)
    for v in range(len(orders)):
        owners[firsts[v] : firsts[v] + sizes[v]] = v
    rows += orders[signals] + orders[signals + 1]
    if rows * bounds[-1] > _MOST_FORMS:
        raise MemoryError("the conditions would take over 4 GB; use fewer antennas or users")
    forms = np.zeros((rows, padded(bounds[-1])))
    span = spans.max() + size * follows
    cones = allocate_cones(blocks + cones_count, blocks, max(size, start.bases.shape[1] - 1), span, diagonals, pairs)
    scalars = np.array([i for i in range(len(owners)) if owners[i] >= signals], np.int64)
    watts = ps_share_of_jamming(conditions, geometry, start.levels)
    conic = ConicForm(start, orders, firsts, owners, scalars, bounds, places, probes, forms, cones, watts, query.sinr)
    ball = np.zeros((2, size))
    for c in range(count):
        if places[c, LMI] >= 0:
            _fill_probes(conditions, geometry, spaces, conic, c, ball)
            for v in order:
                if appears[v, places[c, LMI]]:
                    _enter_variable(conditions, conic, c, v, ball)
    for s in range(signals):
        if orders[s] > 0:
            open_block(cones, blocks, orders[s])
            add_matrix(cones, blocks, 0, orders[s], firsts[s])
            blocks += 1
    _fill_forms(conditions, conic)
    return conic


@kernel
def _fill_forms(conditions: Conditions, conic: ConicForm) -> None:
    """Each row's watts heard, then each distorting antenna's load (Σ W_k + U)_nn or Z_nn (C12b to C14b)."""
    (bases, distortion, _), rows = conic.start, 0
    seen = np.empty(bases.shape[1], np.complex128)
    for c in range(len(conditions.table)):
        if conic.places[c, ROW] >= 0:
            _fill_row(conditions, conic, c, seen)
            rows += 1
    for n in range(len(distortion)):
        for s in range(len(bases) if distortion[n] > 0.0 else 0):
            for a in range(conic.orders[s]):
                seen[a] = bases[s, a, n].conjugate()
            add_quadratic_form(conic.forms[rows], conic.firsts[s], seen, conic.orders[s])
        rows += distortion[n] > 0.0


@leaf
def _place(
    conditions: Conditions,
    geometry: Geometry,
    spaces: Spaces,
    query: Query,
    orders: Whole,
    level: float,
    c: int,
    out: Whole,
) -> None:
    """Say whether the condition is a row or a block, and count a block's coordinates."""
    if c >= 2 and not query.constant[c] < math.inf:
        return
    antenna = capped_antenna(conditions, c)
    if antenna >= 0:
        low, high = antennas_of(conditions, int(antenna >= conditions.ap))
        if spaces.reach_ranks[int(antenna >= conditions.ap)] < high - low:  # left out, which is a relaxation
            return
    (first, last), block, cancelled = columns_of(conditions, c), conditions.table[c, BLOCK], 0.0
    for column in range(first, last if block >= 0 else 0):
        out[COMBINERS] += is_live(conditions, column)
        cancelled += geometry.cancelling[block, column - first, column - first].real
        for source in range(len(conditions.sends) + 2):
            station, heard = station_of(conditions, source), _is_heard(conditions, geometry, query, orders, c, source)
            if heard and conditions.radii[column, station] > 0.0:
                out[ERRORS + station] = spaces.reach_ranks[station]
    if cancelled > 0.0 and geometry.useful[-2] and query.constant[c] <= _SILENT * level:
        out[COMBINERS] = out[ERRORS + PS] = 0
    out[LMI] = block >= 0 and (conditions.table[c, WIDTH] > 1 or out[ERRORS + AP] + out[ERRORS + PS] > 0)
    out[ROW] = not out[LMI]


@leaf
def is_live(conditions: Conditions, column: int) -> bool:
    """Whether a combiner hears anything, at the estimate or through an error."""
    return bool(conditions.radii[column, AP] > 0.0 or squared_norm(conditions.channels[column]) > 0.0)


@leaf
def _add_power(conic: ConicForm, signal: int, share: float, form: Real) -> None:
    """form += share·(the coefficients of tr(B·Y·Bᴴ))."""
    bases, order, first = conic.start.bases[signal], conic.orders[signal], conic.firsts[signal]
    pair = first + order
    for a in range(order):
        form[first + a] += share * squared_norm(bases[a])
        for b in range(a + 1, order):
            entry = 2.0 * share * overlap(bases[a], bases[b])
            form[pair], form[pair + 1], pair = form[pair] + entry.real, form[pair + 1] + entry.imag, pair + 2


@leaf
def _fill_row(conditions: Conditions, conic: ConicForm, c: int, seen: Complex) -> None:
    """The coefficients of tr(Cᴴ·X·C) for each signal and distortion X, or of tr X for a condition of no width."""
    form, signals, (first, last) = conic.forms[conic.places[c, ROW]], len(conditions.sends), columns_of(conditions, c)
    is_antenna = capped_antenna(conditions, c) >= 0
    for s in range(signals):
        low, high = antennas_of(conditions, station_of(conditions, s))
        for column in range(first, last):
            for a in range(conic.orders[s]):
                seen[a] = overlap(conic.start.bases[s, a, low:high], conditions.channels[column, low:high])
            add_quadratic_form(form, conic.firsts[s], seen, conic.orders[s])
        share = 1.0 * (first == last)
        if conditions.weights[c, s] < 0.0 and first < last and conditions.table[c, BEAM] != s and not is_antenna:
            share = ROUNDING_JAM if s >= signals - 2 else ROUNDING_NULL
            share *= squared_norm(conditions.channels[first, low:high])
        if share > 0.0 and conditions.weights[c, s] != 0.0:
            _add_power(conic, s, share, form)
    for station in range(2):
        low = antennas_of(conditions, station)[0]
        for i in range(conic.orders[signals + station]):
            gain = 1.0 if first == last and conditions.weights[c, signals + station] != 0.0 else 0.0
            for column in range(first, last):
                gain += conditions.channels[column, low + i].real ** 2 + conditions.channels[column, low + i].imag ** 2
            form[conic.firsts[signals + station] + i] = gain * conic.start.distortion[low + i]


@leaf
def _fill_probes(
    conditions: Conditions, geometry: Geometry, spaces: Spaces, conic: ConicForm, c: int, ball: Real
) -> None:
    """Open the block, and leave in `ball` each multiplier's slope along the diagonal."""
    place, (first, last), size = conic.places[c], columns_of(conditions, c), 0
    probes = conic.probes[place[LMI]]
    ball[:] = 0.0
    for column in range(first, last if place[COMBINERS] else 0):
        if is_live(conditions, column):
            add_scaled_vector(probes[size], 1.0 + 0j, conditions.channels[column])
            ball[AP, size], ball[PS, size], size = conditions.radii[column, AP], conditions.radii[column, PS], size + 1
    for station in range(2):
        gain, widest = geometry.gains[c, station], 0.0
        for i in range(place[COMBINERS]):
            widest = max(widest, ball[station, i])
        spread = math.sqrt(min(math.sqrt(widest / gain), 1.0) * gain if widest > 0.0 else gain)
        for i in range(place[COMBINERS]):
            ball[station, i] /= -spread * spread
        for a in range(place[ERRORS + station]):
            add_scaled_vector(probes[size], spread + 0j, spaces.reach[station, a])
            ball[station, size], size = 1.0, size + 1
    open_block(conic.cones, place[LMI], size)


@leaf
def _enter_variable(conditions: Conditions, conic: ConicForm, c: int, v: int, ball: Real) -> None:
    """Add variable v to condition c's block: a signal through the factor Bᴴ·probes, a scalar on the diagonal."""
    cones, place, signals, first = conic.cones, conic.places[c], len(conditions.sends), conic.firsts[v]
    block, size = place[LMI], place[COMBINERS] + place[ERRORS + AP] + place[ERRORS + PS]
    if v >= signals + 2:
        for i in range(size):
            slope = ball[(v - signals - 3) % 2, i] if v > signals + 2 else 1.0 * (i < place[COMBINERS])
            if slope != 0.0:
                add_diagonal(cones, block, i, first, slope)
        return
    (low, high), top = antennas_of(conditions, station_of(conditions, v)), cones.layout[block, SPAN]
    for a in range(conic.orders[v]):
        for j in range(size):
            if v < signals:
                entry = overlap(conic.start.bases[v, a, low:high], conic.probes[block, j, low:high])
            else:
                entry = conic.probes[block, j, low + a] * math.sqrt(conic.start.distortion[low + a])
            cones.factors[block, top + a, j], cones.adjoints[block, j, top + a] = entry, entry.conjugate()
        if v >= signals:
            add_diagonal(cones, block, cones.layout[block, DENSE] + top + a, first + a, 1.0)
    if v < signals:
        add_matrix(cones, block, cones.layout[block, DENSE] + top, conic.orders[v], first)
    cones.layout[block, SPAN] += conic.orders[v]
