"""The path-following loop: an infeasible primal-dual method with Mehrotra's predictor and corrector.

With slacks S and multipliers Y, the central path is S·Y = μ·I in every cone. Each iteration takes

1. an affine step, towards μ = 0, which is only measured;
2. the centring parameter σ = (the products after that step / the products now)^e, with 1 ≤ e ≤ 3;
3. a combined step towards σ·μ, with the affine step's second-order term.

A solve ends when the duality gap and the residuals are small, or on a dual bound above every feasible point's cost.
"""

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
    row_violation,
    step_products,
)
from wpcn_torch.sdp.newton import factor_system, find_direction, step_lengths
from wpcn_torch.sdp.program import Iterate, Rows, Work, absorb_small_residuals, linearise_rows, measure_block, take_step
from wpcn_torch.sdp.rebase import rebase

REACHED, CERTIFIED_INFEASIBLE, STALLED = range(3)

# When to stop.
_ROW_TOLERANCE = 1e-2  # of the gap asked for; the search's margins cover what is left
_COARSE = 1e-3  # a solve to a larger gap only guides the search, so its blocks need not hold yet
_CENTRED, _NEARLY_CENTRED = 1e-14, 1e-6  # squared size of the last centring step, and of one that no longer shrinks

# When to give up.
_MOST_ITERATIONS = 60
_MOST_FUTILE, _SHORT_STEP = 7, 0.02  # steps in a row that are this short, or have only residuals left to mend

# How far to step.
_AFFINE_HALVINGS, _HALVINGS = 5, 8  # of the searches for the cones' boundary
_UNDERSHOOT = 0.4  # μ aims no further below the goal, since the Newton system worsens there
_TO_BOUNDARY, _NEARER = 0.9, 0.099  # a step goes this share of the way, and this much more after a full affine step
_RUNAWAY, _KEPT_GAP = 10.0, 2.0  # once the objectives overlap by this factor, the products aim at this many overlaps


class Aim(NamedTuple):
    """Gaps are relative to the objective."""

    goal: float  # the error at which to stop
    ceiling: float = math.inf  # of every feasible point's objective, so a dual bound above it proves there is none
    centre: bool = False  # go on to the central path's own point at the goal, and leave its system factored


class Progress(NamedTuple):
    outcome: int
    iterations: int
    objective: float
    error: float  # the relative duality gap, with what the residuals are worth
    violation: float  # of the rows, relative; infinite while a block does not hold


@leaf
def barrier_degree(cones: Cones, point: Iterate) -> float:
    """ν, the sum of the cones' orders. On the central path the duality gap is ν·μ."""
    degree = float(len(point.price))
    for b in range(len(point.block)):
        degree += cones.layout[b, SIZE]
    return degree


@leaf
def follow_path(cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow, aim: Aim) -> Progress:
    """Move the point, whose slacks and multipliers must lie inside their cones, until it meets the aim."""
    degree, iterations, futile, off_centre, widest = barrier_degree(cones, point), 0, 0, math.inf, 0.0
    for b in range(len(cones.factors)):
        measure_block(cones, b, point, work)
    while True:
        rebase(cones, point, work)
        linearise_rows(rows, point.x, work.value)
        inside = absorb_small_residuals(cones, point, work)
        objective, bound = objectives(cones, rows, point)
        products, scale = complementarity(cones, point, work, 0.0, 0.0), abs(objective)
        violation = row_violation(rows, point, work)
        error = max((products + block_violation(cones, point, work)) / scale, violation / _ROW_TOLERANCE)
        violation = violation if inside else math.inf
        # A dual objective above the primal one means that the optimum, or a certificate, lies far from the start.
        overlap, smaller = bound - objective, min(scale, abs(bound))
        if overlap > max(2.0 * widest, smaller):  # however short the steps, it is drawing nearer
            futile, widest = 0, overlap
        giving_up = iterations == _MOST_ITERATIONS or futile >= _MOST_FUTILE or not error < math.inf or stop_requested()
        if error <= 2.0 * aim.goal or giving_up:
            error = max(error, dual_residual(cones, rows, point, work) / scale)
        if bound > min(aim.ceiling, 2.0 * scale) and proves_bound(cones, rows, point, work, bound, aim.ceiling):
            return Progress(CERTIFIED_INFEASIBLE, iterations, objective, error, math.inf)
        if error <= aim.goal and iterations > 0 and (inside or aim.goal >= _COARSE) and not aim.centre:
            return Progress(REACHED, iterations, objective, error, violation)
        if giving_up:
            return Progress(STALLED, iterations, objective, error, violation)

        if not factor_system(cones, rows, point, work, arrow):
            futile = _MOST_FUTILE
            continue

        floor = (1.0 if aim.centre else _UNDERSHOOT) * aim.goal * scale / degree
        affine = 0.0
        if aim.centre and error <= 2.0 * aim.goal:
            find_direction(cones, rows, point, work, arrow, floor, 0.0)
            previous, off_centre = off_centre, abs(step_products(cones, rows, point, work)) / (floor * degree)
            if inside and (off_centre < _CENTRED or 0.5 * previous < off_centre < _NEARLY_CENTRED):
                return Progress(REACHED, iterations, objective, error, violation)
        else:
            find_direction(cones, rows, point, work, arrow, 0.0, 0.0)
            primal, dual = step_lengths(cones, point, work, 1.0, _AFFINE_HALVINGS)
            affine = min(primal, dual)
            ratio = min(1.0, complementarity(cones, point, work, primal, dual) / products)
            target = max(ratio ** max(1.0, 3.0 * affine**2) * products / degree, floor)
            if overlap > _RUNAWAY * smaller:  # μ must grow too, as in a homogeneous embedding, or the point jams
                target = max(target, _KEPT_GAP * overlap / degree)
            find_direction(cones, rows, point, work, arrow, target, min(1.0, 10.0 * affine))
        share = _TO_BOUNDARY + _NEARER * affine
        primal, dual = step_lengths(cones, point, work, 1.0 / share, _HALVINGS)
        at_floor = products < 2.0 * floor * degree and not aim.centre
        futile = futile + 1 if at_floor or max(primal, dual) < _SHORT_STEP else 0
        take_step(cones, point, work, share * primal, share * dual, arrow.bounds[-2])
        iterations += 1
