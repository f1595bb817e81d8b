"""The path-following loop: Mehrotra's predictor and corrector on the HKM direction."""

import numpy as np

from wpcn_torch.linalg.blocks import combine
from wpcn_torch.runtime.compiled import inner, leaf
from wpcn_torch.sdp.cones import SIZE, Cones, evaluate_block
from wpcn_torch.sdp.measures import (
    certified_bound,
    complementarity,
    dual_residual,
    objectives,
    row_violation,
    step_products,
)
from wpcn_torch.sdp.newton import (
    Iterate,
    Rows,
    Work,
    factor_system,
    find_direction,
    linearise_rows,
    step_lengths,
)

REACHED, CERTIFIED_INFEASIBLE, STALLED = range(3)

_BOLD_ITERATIONS, _MOST_ITERATIONS = 25, 90
_ROW_TOLERANCE = 1e-2  # of the gap asked for; the search's margins cover what is left
_CENTRED = 1e-7  # a centring step that changes complementary products by less than this share is the last


@leaf
def follow_path(
    cones: Cones, rows: Rows, point: Iterate, work: Work, goal: float, pause: float, ceiling: float, centre: bool
) -> tuple[int, int, float, float]:
    """Move the point until its error, relative to the objective, is below `goal`.

    A larger `pause` stops it earlier, with steps as long as if it went on.
    `ceiling` bounds the objective of every feasible point, so a dual bound above it proves there is none.
    With `centre`, go on to the central path's own point at that gap, and leave its system factored.
    Returns the outcome, the iterations, the objective and the relative error.
    """
    degree = float(len(point.price))
    for b in range(len(work.block)):
        degree += cones.layout[b, SIZE]
        evaluate_block(cones, b, point.x, work.block[b], work.scratch)
    objective, error, short_steps, off_centre = 0.0, np.inf, 0, np.inf
    iterations, enough = 0, max(goal, pause)
    while True:
        linearise_rows(rows, point.x, work.value, work.jacobian)
        _absorb_small_residuals(point, work)
        objective, bound = objectives(rows, point, work)
        products = complementarity(cones, point, work, 0.0, 0.0)
        scale = abs(objective)
        error = max(products / scale, row_violation(rows, point, work) / _ROW_TOLERANCE)
        giving_up = iterations == _MOST_ITERATIONS or short_steps == 8 or not error < np.inf
        if error <= 2.0 * enough or bound > ceiling or giving_up:
            error = max(error, dual_residual(cones, rows, point, work) / scale)
            if bound > ceiling and certified_bound(cones, rows, point, work, bound, 0.3 * (bound - ceiling)) > ceiling:
                return CERTIFIED_INFEASIBLE, iterations, objective, error
        if error <= enough and iterations > 0 and not centre:
            return REACHED, iterations, objective, error
        if giving_up or not factor_system(cones, rows, point, work):
            return STALLED, iterations, objective, error
        floor = (1.0 if centre else 0.4) * goal * scale / degree
        # Bold steps can cycle around bent rows. Then the gap waits for the residuals, and all move together.
        cautious = iterations >= _BOLD_ITERATIONS and rows.bend[-1] > 0.0
        centring = centre and error <= 2.0 * goal
        if centring:
            find_direction(cones, rows, point, work, floor, 0.0)
            previous, off_centre = off_centre, abs(step_products(cones, point, work)) / (floor * degree)
            if off_centre < _CENTRED**2 or (off_centre < 1e-6 and off_centre > 0.5 * previous):
                return REACHED, iterations, objective, error
            share = 0.9
        else:
            find_direction(cones, rows, point, work, 0.0, 0.0)
            primal, dual = step_lengths(cones, point, work, 1.0, 5)
            shortest = min(primal, dual)
            ratio = min(1.0, complementarity(cones, point, work, primal, dual) / products)
            target = max(ratio ** max(1.0, 3.0 * shortest**2) * products / degree, floor)
            if cautious:
                target, shortest = max(target, min(0.3 * error * scale, products) / degree), 0.0
            find_direction(cones, rows, point, work, target, min(1.0, 10.0 * shortest))
            share = 0.9 + 0.099 * shortest
        primal, dual = step_lengths(cones, point, work, 1.0 / share, 8)
        if cautious:
            primal = dual = min(primal, dual)
        short_steps = short_steps + 1 if max(primal, dual) < 0.02 else 0
        _move(cones, point, work, share * primal, share * dual)
        iterations += 1


@inner
def _move(cones: Cones, point: Iterate, work: Work, primal: float, dual: float) -> None:
    unknowns = len(point.x)
    for i in range(unknowns):
        point.x[i] += primal * work.step[i]
    for r in range(len(point.price)):
        point.slack[r] += primal * work.slack_step[r]
        point.price[r] -= dual * work.step[unknowns + r]
    for b in range(len(work.block)):
        size = cones.layout[b, SIZE]
        combine(work.block[b], primal, work.block_step[b], work.block[b], size)
        combine(point.dual[b], dual, work.dual_step[b], point.dual[b], size)


@inner
def _absorb_small_residuals(point: Iterate, work: Work) -> None:
    """A slack row should not have to wait for Newton's method to follow its own curvature."""
    for r in range(len(point.slack)):
        if 0.5 * point.slack[r] < work.value[r] < 2.0 * point.slack[r]:
            point.slack[r] = work.value[r]
