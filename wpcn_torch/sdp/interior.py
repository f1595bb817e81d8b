"""The path-following loop: Mehrotra's predictor and corrector."""

import math
from typing import NamedTuple

from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.sdp.arrow import Arrow
from wpcn_torch.sdp.cones import SIZE, Cones
from wpcn_torch.sdp.measures import (
    block_violation,
    complementarity,
    dual_residual,
    objectives,
    proves_bound,
    row_surplus,
    row_violation,
    step_products,
)
from wpcn_torch.sdp.newton import factor_system, find_direction, step_lengths
from wpcn_torch.sdp.program import (
    Iterate,
    Rows,
    Work,
    absorb_small_residuals,
    linearise_rows,
    measure_blocks,
    take_step,
)
from wpcn_torch.sdp.rebase import rebase

REACHED, CERTIFIED_INFEASIBLE, STALLED = range(3)

_BOLD_ITERATIONS, _MOST_ITERATIONS = 25, 60
_SHORT_STEP = 0.02
_MOST_FUTILE = 7  # steps in a row that are short, or that have only residuals left to mend
_ROW_TOLERANCE = 1e-2  # of the gap asked for; the search's margins cover what is left
_ROUGH = 1e-3  # a solve to a larger gap only steers, so its blocks need not hold yet
_UNDERSHOOT = 0.4  # steps aim no further below the goal, since the Newton system worsens there
_TO_BOUNDARY, _NEARER = 0.9, 0.099  # a step goes this share of the way, and this much more after a full predictor
_CENTRED = 1e-14  # a centring step of this squared size, relative to the gap, is the last
_NEARLY_CENTRED = 1e-6  # and so is one of this size that no longer shrinks


class Aim(NamedTuple):
    goal: float  # the error, relative to the objective, at which to stop
    pause: float = 0.0  # a larger error at which to stop earlier, with steps as long as if it went on
    ceiling: float = math.inf  # of every feasible point's objective, so a dual bound above it proves there is none
    centre: bool = False  # go on to the central path's own point at the goal, and leave its system factored


class Progress(NamedTuple):
    outcome: int
    iterations: int
    objective: float
    error: float  # relative
    violation: float  # of the rows, relative; infinite while a block does not hold


@leaf
def barrier_degree(cones: Cones, point: Iterate) -> float:
    degree = float(len(point.price))
    for b in range(len(point.block)):
        degree += cones.layout[b, SIZE]
    return degree


@leaf
def follow_path(cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow, aim: Aim) -> Progress:
    degree, enough = barrier_degree(cones, point), max(aim.goal, aim.pause)
    iterations, futile, off_centre, measured = 0, 0, math.inf, True
    measure_blocks(cones, point, work)
    while True:
        rebase(cones, rows, point, work)
        linearise_rows(rows, point.x, work.value)
        inside = absorb_small_residuals(cones, point, work)
        objective, bound = objectives(cones, rows, point)
        products, scale = complementarity(cones, point, work, 0.0, 0.0), abs(objective)
        violation = row_violation(rows, point, work)
        residuals = block_violation(cones, point, work) + row_surplus(rows, point, work)
        error = max((products + residuals) / scale, violation / _ROW_TOLERANCE)
        giving_up = iterations == _MOST_ITERATIONS or futile >= _MOST_FUTILE or not error < math.inf
        if (giving_up or error <= enough < _ROUGH) and not measured:  # the slacks drift from their blocks by rounding
            measure_blocks(cones, point, work)
            measured = True
            continue
        if error <= 2.0 * enough or giving_up:
            error = max(error, dual_residual(cones, rows, point, work) / scale)
        progress = Progress(REACHED, iterations, objective, error, violation if inside else math.inf)
        if bound > min(aim.ceiling, 2.0 * scale) and proves_bound(cones, rows, point, work, bound, aim.ceiling):
            return Progress(CERTIFIED_INFEASIBLE, iterations, objective, error, math.inf)
        if error <= enough and iterations > 0 and (inside or enough >= _ROUGH) and not aim.centre:
            return progress
        if giving_up or stop_requested():
            return Progress(STALLED, iterations, objective, error, progress.violation)
        if not factor_system(cones, rows, point, work, arrow):
            futile = _MOST_FUTILE
            continue
        floor = (1.0 if aim.centre else _UNDERSHOOT) * aim.goal * scale / degree
        # Bold steps can cycle around bent rows. Then the gap waits for the residuals, and all move together.
        cautious = iterations >= _BOLD_ITERATIONS and rows.bend[-1] > 0.0 and bound < 2.0 * scale
        shortest = 0.0
        if aim.centre and error <= 2.0 * aim.goal:
            find_direction(cones, rows, point, work, arrow, floor, 0.0)
            previous, off_centre = off_centre, abs(step_products(cones, rows, point, work)) / (floor * degree)
            if inside and (off_centre < _CENTRED or 0.5 * previous < off_centre < _NEARLY_CENTRED):
                return progress
        else:
            find_direction(cones, rows, point, work, arrow, 0.0, 0.0)
            primal, dual = step_lengths(cones, point, work, 1.0, 4)
            shortest = min(primal, dual)
            ratio = min(1.0, complementarity(cones, point, work, primal, dual) / products)
            target = max(ratio ** max(1.0, 3.0 * shortest**2) * products / degree, floor)
            if cautious:
                target, shortest = max(target, min(0.3 * error * scale, products) / degree), 0.0
            find_direction(cones, rows, point, work, arrow, target, min(1.0, 10.0 * shortest))
        share = _TO_BOUNDARY + _NEARER * shortest
        primal, dual = step_lengths(cones, point, work, 1.0 / share, 8)
        if cautious:
            primal = dual = min(primal, dual)
        at_floor = products < 2.0 * floor * degree and not aim.centre
        futile = futile + 1 if at_floor or max(primal, dual) < _SHORT_STEP else 0
        take_step(cones, point, work, share * primal, share * dual, arrow.bounds[-2])
        iterations, measured = iterations + 1, False
