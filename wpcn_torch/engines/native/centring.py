"""From the cold start to an interior point: the balls' multipliers, slacks, duals and enough artificial noise."""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import COMBINERS, LMI, ConicForm, ball_variable
from wpcn_torch.engines.native.geometry import Geometry, station_of
from wpcn_torch.engines.native.posing import Posed
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.blocks import combine, invert, is_definite, longest_step
from wpcn_torch.model.conditions import AP, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import DENSE, FIRST_DIAGONAL, ROW, SIZE, UNKNOWN, Cones, evaluate_block
from wpcn_torch.sdp.interior import barrier_degree
from wpcn_torch.sdp.program import Iterate, Work, allocate_iterate, bent_part, linearise_rows

_COVER = 2.0  # times the jamming that just hides the beams
_LEAST_COVER = 0.5  # of the start's jamming
_LEAST_REACH = 1e-60  # the share of the beams that the start's jamming hides
_OF_NOISE = 1e-6  # a multiplier has this much of a listener's noise, even if nothing else is heard
_LEAST_SLACK = 0.05  # of a row's terms
_MOST_TRIES = 150  # of a search by factors of three: enough to cross any range of powers


@kernel
def unit_point(conditions: Conditions, conic: ConicForm) -> Real:
    """The x of the conic form's own start, without its multipliers."""
    x = np.zeros(conic.forms.shape[1])
    for v in range(len(conditions.sends) + 3):
        x[conic.firsts[v] : conic.firsts[v] + conic.orders[v]] = 1.0
    return x


@kernel
def centred_point(
    conditions: Conditions, geometry: Geometry, conic: ConicForm, posed: Posed, work: Work, gap: float
) -> Iterate:
    """A point near the start with Y = μ·S⁻¹ and λ = μ/s, where the products sum to `gap` times its cost.

    The artificial noise is scaled until every leakage block holds. Any other block that fails gets a slack of its own.
    """
    cones, rows, signals = posed.cones, posed.rows, len(conditions.sends)
    point, jamming = allocate_iterate(cones, rows), unit_point(conditions, conic)
    x, beams, level = point.x, np.zeros(len(jamming)), 0.0
    for i in range(len(conic.owners)):
        x[i] = jamming[i]
        if conic.owners[i] < signals - 2:
            beams[i], jamming[i] = jamming[i], 0.0
    jams = geometry.useful[-2] or geometry.useful[-1]
    for c in range(len(conditions.table)):
        b = conic.places[c, LMI]
        if b >= 0 and conditions.table[c, SIGN] < 0 and jams:
            _size_multipliers(conditions, conic, cones, c, x, jamming)
            _fit_multipliers(conditions, conic, cones, c, geometry.shares[c], jamming, point, work)
            evaluate_block(cones, b, beams, 0.0, work.residual[b], work.scratch[0])
            most, reach = _COVER / _LEAST_COVER, 0.0
            while reach == 0.0 and most > _LEAST_REACH:
                reach = longest_step(point.block[b], work.residual[b], cones.layout[b, SIZE], most, 3, work.scratch[0])
                most *= 1e-11  # about as far down as one search looks
            level = max(level, _COVER / max(reach, _LEAST_REACH))
    for i in range(len(conic.owners) if level > 0.0 else 0):
        x[i] = beams[i] + jamming[i] * (level if conic.owners[i] != signals + 2 else 1.0)
    for c in range(len(conditions.table)):
        b = conic.places[c, LMI]
        if b >= 0 and conditions.table[c, SIGN] < 0 and jams:
            combine(work.residual[b], level, point.block[b], point.block[b], cones.layout[b, SIZE])
        elif b >= 0:
            _size_multipliers(conditions, conic, cones, c, x, x)
            _add_noise(cones, b, conic.places[c, COMBINERS], point, work)
    objective = 0.0
    for i in range(len(conic.owners)):
        objective += rows.cost[i] * x[i]
    product = gap * abs(objective) / barrier_degree(cones, point)
    linearise_rows(rows, x, work.value)
    for r in range(len(point.slack)):
        if r < len(work.value):
            terms = abs(rows.offset[r]) + bent_part(rows, x, r)
            for i in range(len(conic.owners)):
                terms += abs(rows.matrix[r, i] * x[i])
            point.slack[r] = max(abs(work.value[r]), _LEAST_SLACK * terms)
        else:
            point.slack[r] = x[rows.scalars[r - len(work.value)]]
        point.price[r] = product / point.slack[r]
    for b in range(len(point.block)):
        if b >= len(cones.factors):
            evaluate_block(cones, b, x, 1.0, point.block[b], work.scratch[0])
        invert(point.block[b], work.inverse[b], cones.layout[b, SIZE], work.scratch[0], work.scratch[1])
        combine(point.dual[b], product, work.inverse[b], point.dual[b], cones.layout[b, SIZE])
    return point


@leaf
def _size_multipliers(conditions: Conditions, conic: ConicForm, cones: Cones, c: int, x: Real, out: Real) -> None:
    """Each ball's multiplier outweighs what harms through the error, and shares in what helps through the estimate."""
    b, combiners = conic.places[c, LMI], conic.places[c, COMBINERS]
    for station in range(2):
        ball = ball_variable(conditions, b, station)
        helps = harms = through_error = radius = 0.0
        for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL] * conic.orders[ball]):
            unknown, row = cones.diagonals[e, UNKNOWN], np.int64(cones.diagonals[e, ROW]) - cones.layout[b, DENSE]
            if conic.owners[unknown] == ball:
                radius = max(radius, -cones.diagonal_weights[e])
            if row < 0 or station_of(conditions, conic.owners[unknown]) != station:
                continue
            for j in range(cones.layout[b, SIZE]):
                entry = cones.factors[b, row, j]
                heard = cones.diagonal_weights[e] * x[unknown] * (entry.real**2 + entry.imag**2)
                if j < combiners:
                    helps, harms = helps + max(heard, 0.0), harms - min(heard, 0.0)
                else:
                    through_error -= min(heard, 0.0)
        if conic.orders[ball]:
            helps += _OF_NOISE * max(cones.constant[b, 0], 0.0)
            out[conic.firsts[ball]] = (
                1.5 * through_error + math.sqrt(through_error * harms / radius) + 0.5 * helps / combiners
            )


@leaf
def _fit_multipliers(
    conditions: Conditions,
    conic: ConicForm,
    cones: Cones,
    c: int,
    ap_share: float,
    jamming: Real,
    point: Iterate,
    work: Work,
) -> None:
    """Lower the multipliers, towards the mix that no error cancels, until the jamming alone lies inside the block."""
    b, limit = conic.places[c, LMI], 0.0
    balls, shares = (
        (ball_variable(conditions, b, AP), ball_variable(conditions, b, PS)),
        (ap_share, 1.0 - ap_share + 1e-9),
    )
    for attempt in range(_MOST_TRIES):
        for station in range(2):
            if conic.orders[balls[station]]:
                i, share = conic.firsts[balls[station]], shares[station]
                jamming[i] = min(jamming[i], limit * share) if attempt else jamming[i]
                limit = limit if attempt else max(limit, jamming[i] / share)
        evaluate_block(cones, b, jamming, 1.0, point.block[b], work.scratch[0])
        if is_definite(point.block[b], 0.0, point.block[b], cones.layout[b, SIZE], work.scratch[0]):
            return
        limit /= 3.0


@leaf
def _add_noise(cones: Cones, b: int, combiners: int, point: Iterate, work: Work) -> None:
    """Where no jamming helps, the slack is the block with as much more on its constant as puts it well inside."""
    slack, size, extra = point.block[b], cones.layout[b, SIZE], 0.1
    evaluate_block(cones, b, point.x, 1.0, slack, work.scratch[0])
    for _ in range(_MOST_TRIES):
        is_inside = is_definite(slack, 0.0, slack, size, work.scratch[0])
        for i in range(combiners if combiners else size):
            slack[i, i] += extra
        if is_inside:
            return
        extra *= 3.0
