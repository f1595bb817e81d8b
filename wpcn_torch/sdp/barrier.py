"""The careful way along the central path: inside all constraints throughout, with a line search on the barrier.

It takes several times as many steps as `interior.py`, but each one is a descent, so no start can make it cycle.
A programme with no known interior gets an elastic unknown, which loosens its constraints at a price.
"""

import math

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.blocks import clear, combine, eliminate, invert, is_definite
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.sdp.arrow import Arrow
from wpcn_torch.sdp.cones import FIRST_DIAGONAL, SIZE, UNKNOWN, Cones, evaluate_block, own_row
from wpcn_torch.sdp.interior import CERTIFIED_INFEASIBLE, REACHED, STALLED, Aim, Progress, barrier_degree
from wpcn_torch.sdp.measures import (
    objectives,
    proves_bound,
    row_violation,
    step_products,
)
from wpcn_torch.sdp.newton import factor_system, find_direction, step_lengths
from wpcn_torch.sdp.program import (
    Iterate,
    Rows,
    Work,
    absorb_small_residuals,
    bent_part,
    linearise_rows,
    measure_blocks,
    take_step,
)
from wpcn_torch.sdp.rebase import rebase

STRETCH = 0.03  # of the gap asked for: the most that the elastic unknown may be in an answer
_MOST_ITERATIONS, _MOST_ON_ONE_CENTRE = 500, 100
_PATIENCE = 8  # steps towards a centre, before a nearer one is aimed at
_TO_BOUNDARY = 0.95
_OFF_CENTRE = 1.2  # the gap near a centre, over that at it
_SHRINK, _MOST_SHRINKS = 0.3, 400
_REDUCTION = 0.1  # of the barrier's weight, from one centre to the next
_CENTRED, _QUADRATIC = 2.0, 0.1  # squared Newton decrements: near enough to go on, and to need no line search
_BLOCKED = 0.03  # a dual step this short is helped out of its corner
_DEARER = 1e3  # the factor on an elastic unknown's price that proved too low


@leaf
def shrink_inside(cones: Cones, rows: Rows, point: Iterate, work: Work, kept: int) -> bool:
    """Scale down all unknowns but one, until every constraint holds."""
    x, count, start = point.x, len(rows.offset), work.step.x
    for i in range(len(rows.cost)):
        start[i] = x[i]
    for _ in range(_MOST_SHRINKS):
        linearise_rows(rows, x, work.value)
        for r in range(count):
            if rows.bend[r] > 0.0:
                share = 1.0 - work.value[r] / bent_part(rows, x, r)
                x[rows.bent[r]] *= min(max(2.0 * share ** (1.0 / rows.exponent[r]), 1.0), 1e30)
        linearise_rows(rows, x, work.value)
        inside = True
        for r in range(len(point.slack)):
            point.slack[r] = work.value[r] if r < count else x[rows.scalars[r - count]]
            inside = inside and point.slack[r] > (0.1 * abs(rows.offset[r]) if r < count else 0.0)
        for b in range(len(point.block) if inside else 0):
            evaluate_block(cones, b, x, 1.0, point.block[b], work.scratch[0])
            inside = inside and is_definite(point.block[b], 0.0, point.block[b], cones.layout[b, SIZE], work.scratch[0])
        if inside:
            return True
        for i in range(len(rows.cost)):
            start[i] *= 1.0 if i == kept else _SHRINK
        for b in range(len(cones.factors)):
            _spare_multipliers(cones, b, kept, start)
        for i in range(len(rows.cost)):
            x[i] = start[i]
    return False


@leaf
def _spare_multipliers(cones: Cones, b: int, kept: int, x: Real) -> None:
    """A block that `kept` holds open has room for its multipliers, which shrink less and so outweigh the rest."""
    first, last, is_open = cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL], False
    for e in range(first, last):
        is_open |= cones.diagonals[e, UNKNOWN] == kept
    for e in range(first, last if is_open else 0):
        if own_row(cones, b, e) == 0 and cones.diagonals[e, UNKNOWN] != kept:
            x[cones.diagonals[e, UNKNOWN]] /= math.sqrt(_SHRINK)


@leaf
def follow_barrier(
    cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow, aim: Aim, elastic: int
) -> Progress:
    """The point's slacks must be those of `shrink_inside`. `elastic` is that unknown, or −1."""
    degree, on_centre, last = barrier_degree(cones, point), 0, Progress(STALLED, 0, 1.0, math.inf, math.inf)
    weight, centred_weight = abs(objectives(cones, rows, point)[0]) / degree, math.inf
    _recentre_duals(cones, point, work, weight)
    work.outside[:] = False
    for iterations in range(_MOST_ITERATIONS):
        rebase(cones, rows, point, work)
        linearise_rows(rows, point.x, work.value)
        inside = absorb_small_residuals(cones, point, work)
        objective, bound = objectives(cones, rows, point)
        stretch, scale = point.x[elastic] if elastic >= 0 else 0.0, abs(objective)
        violation = max(row_violation(rows, point, work), stretch) if inside else math.inf
        # The objective only falls from a centre, so that centre's gap holds whatever rounding does to the multipliers.
        last = Progress(STALLED, iterations, objective, _OFF_CENTRE * centred_weight * degree / scale, violation)
        if bound > 0.5 * scale and proves_bound(cones, rows, point, work, bound, aim.ceiling):
            return Progress(CERTIFIED_INFEASIBLE, iterations, objective, last.error, math.inf)
        if last.error <= aim.goal and violation <= STRETCH * aim.goal:
            return Progress(REACHED, iterations, objective, last.error, violation)
        if on_centre == _MOST_ON_ONE_CENTRE or stop_requested() or not factor_system(cones, rows, point, work, arrow):
            break
        if centred_weight == math.inf:  # a margin may grow by any factor
            weight = max(weight, -objective / degree)
        elif on_centre % _PATIENCE == _PATIENCE - 1:
            weight = math.sqrt(weight) * math.sqrt(centred_weight)
        find_direction(cones, rows, point, work, arrow, weight, 0.0)
        decrement = abs(step_products(cones, rows, point, work)) / weight
        if not decrement < math.inf:
            break
        primal, dual = step_lengths(cones, point, work, 1.0 / _TO_BOUNDARY, 6)
        primal = _search_line(cones, rows, point, work, weight, _TO_BOUNDARY * primal, decrement < _QUADRATIC)
        for r in range(len(rows.offset)):
            point.slack[r] += _bend_loss(rows, point, work, r, primal)
        take_step(cones, point, work, primal, _TO_BOUNDARY * dual, arrow.bounds[-2])
        on_centre += 1
        if dual < _BLOCKED or (primal >= 2.0 and dual < 1.0):  # multipliers that lag would hold back what has to grow
            _recentre_duals(cones, point, work, weight)
        elif dual >= 1.0 and primal >= 0.5 and decrement < _CENTRED:
            gap, centred_weight, on_centre = _OFF_CENTRE * weight * degree / scale, weight, 0
            stretch = point.x[elastic] if elastic >= 0 else 0.0
            if gap < 0.3 and weight < 0.5 * stretch * rows.cost[elastic]:  # the demands are worth more than their price
                rows.cost[elastic] *= _DEARER
                growth = max(1.0, stretch * rows.cost[elastic] / (degree * weight))
                weight, centred_weight = weight * growth, math.inf
                _scale_duals(cones, point, growth)
            else:
                weight *= min(max(_REDUCTION, min(0.9 * aim.goal / gap, 0.9 * STRETCH * aim.goal / stretch)), 0.7)
            measure_blocks(cones, point, work)
    return last


@leaf
def _recentre_duals(cones: Cones, point: Iterate, work: Work, weight: float) -> None:
    """Take the multipliers that the barrier itself implies."""
    for r in range(len(point.price)):
        point.price[r] = weight / point.slack[r]
    for b in range(len(point.block)):
        size = cones.layout[b, SIZE]
        invert(point.block[b], work.inverse[b], size, work.scratch[0], work.scratch[1])
        clear(point.dual[b], size)
        combine(point.dual[b], weight, work.inverse[b], point.dual[b], size)


@leaf
def _scale_duals(cones: Cones, point: Iterate, factor: float) -> None:
    for r in range(len(point.price)):
        point.price[r] *= factor
    for b in range(len(point.block)):
        combine(point.dual[b], factor - 1.0, point.dual[b], point.dual[b], cones.layout[b, SIZE])


@leaf
def _search_line(
    cones: Cones, rows: Rows, point: Iterate, work: Work, weight: float, length: float, trusted: bool
) -> float:
    """Halve or double the step while the barrier falls."""
    here, least = _barrier(cones, rows, point, work, weight, 0.0), _barrier(cones, rows, point, work, weight, length)
    if trusted and least < math.inf:
        return length
    for factor in (2.0, 0.5):
        for _ in range(40):
            value = _barrier(cones, rows, point, work, weight, factor * length)
            if not (value < least or (factor < 1.0 and not least < here)):
                break
            least, length = value, factor * length
    return length


@leaf
def _barrier(cones: Cones, rows: Rows, point: Iterate, work: Work, weight: float, length: float) -> float:
    total, step, trial = 0.0, work.step, work.scratch[0]
    for i in range(len(rows.cost)):
        total += length * rows.cost[i] * step.x[i] / weight
    for r in range(len(point.slack) - 1, -1, -1):  # the scalars first, since a bend needs its own to be positive
        slack = point.slack[r] + length * step.slack[r]
        slack += _bend_loss(rows, point, work, r, length) if r < len(rows.offset) else 0.0
        if not slack > 0.0:
            return math.inf
        total -= math.log(slack)
    for b in range(len(point.block)):
        combine(point.block[b], length, step.block[b], trial, cones.layout[b, SIZE])
        if not eliminate(trial, cones.layout[b, SIZE]):
            return math.inf
        for i in range(cones.layout[b, SIZE]):
            total -= math.log(trial[i, i].real)
    return total


@leaf
def _bend_loss(rows: Rows, point: Iterate, work: Work, r: int, length: float) -> float:
    """How far a row falls below its tangent along the step."""
    if rows.bend[r] == 0.0:
        return 0.0
    growth, exponent = length * work.step.x[rows.bent[r]] / point.x[rows.bent[r]], rows.exponent[r]
    return bent_part(rows, point.x, r) * (math.expm1(exponent * math.log1p(growth)) - exponent * growth)
