"""How far a point is from optimal, and what its multipliers prove."""

import numpy as np

from wpcn_torch.linalg.blocks import clear, combine, eliminate, inner_product, multiply
from wpcn_torch.runtime.compiled import inner
from wpcn_torch.sdp.cones import (
    COLUMN,
    FIRST_DIAGONAL,
    FIRST_PAIR,
    ROW,
    SIZE,
    UNKNOWN,
    Cones,
    add_adjoint,
    is_own_cone,
)
from wpcn_torch.sdp.newton import Iterate, Rows, Work, reduced_cost


@inner
def objectives(rows: Rows, point: Iterate, work: Work) -> tuple[float, float]:
    """The primal objective, and the dual one of the rows' tangents, which lie above the rows."""
    primal = dual = 0.0
    for i in range(len(point.x)):
        primal += rows.cost[i] * point.x[i]
    for r in range(len(point.price)):
        dual -= point.price[r] * (rows.offset[r] + (1.0 - rows.exponent) * _bent_part(rows, point, work, r))
    return primal, dual


@inner
def _bent_part(rows: Rows, point: Iterate, work: Work, r: int) -> float:
    if rows.bend[r] > 0.0:
        return float(work.jacobian[r, rows.bent[r]] * point.x[rows.bent[r]] / rows.exponent)
    return 0.0


@inner
def row_violation(rows: Rows, point: Iterate, work: Work) -> float:
    worst = 0.0
    for r in range(len(point.price)):
        worst = max(worst, -work.value[r] / (abs(rows.offset[r]) + _bent_part(rows, point, work, r)))
    return worst


@inner
def complementarity(cones: Cones, point: Iterate, work: Work, primal: float, dual: float) -> float:
    """The sum of all complementary products after steps of these lengths."""
    total, unknowns, scratch = 0.0, len(point.x), work.scratch
    for r in range(len(point.price)):
        total += (point.slack[r] + primal * work.slack_step[r]) * (point.price[r] - dual * work.step[unknowns + r])
    for b in range(len(work.block)):
        size = cones.layout[b, SIZE]
        combine(work.block[b], primal, work.block_step[b], scratch[0], size)
        combine(point.dual[b], dual, work.dual_step[b], scratch[1], size)
        total += inner_product(scratch[0], scratch[1], size)
    return total


@inner
def step_products(cones: Cones, point: Iterate, work: Work) -> float:
    """The size of a step in the barrier's own norm, squared."""
    total, scratch = 0.0, work.scratch
    for r in range(len(point.price)):
        total += work.slack_step[r] ** 2 * point.price[r] / point.slack[r]
    for b in range(len(work.block)):
        size = cones.layout[b, SIZE]
        multiply(point.dual[b], work.block_step[b], scratch[0], size, size, size)
        multiply(work.inverse[b], work.block_step[b], scratch[1], size, size, size)
        for i in range(size):
            for j in range(size):
                total += (scratch[0, i, j] * scratch[1, j, i]).real
    return total


@inner
def dual_residual(cones: Cones, rows: Rows, point: Iterate, work: Work) -> float:
    """Leave the negated dual residual in `work.step`, and return what it could add to the objective."""
    residual = work.step
    reduced_cost(rows, point.price, work.jacobian, residual)
    for i in range(len(point.x)):
        residual[i] = -residual[i]
    for b in range(len(work.block)):
        add_adjoint(cones, b, point.dual[b], residual, work.scratch)
    along, across = 0.0, 0.0
    for i in range(len(point.x)):
        along += residual[i] * point.x[i]
        across += abs(residual[i] * point.x[i])
    # Across x the residual only shifts the optimum, which costs its square.
    return max(abs(along), 0.01 * across)


@inner
def certified_bound(cones: Cones, rows: Rows, point: Iterate, work: Work, bound: float, spare: float) -> float:
    """Correct the dual bound for the residual that `dual_residual` left, or return −∞ where that fails.

    Each cap's multiplier first rises by `spare`, which lowers the bound and makes room in every cone.
    """
    residual = work.step
    for r in range(len(point.price)):
        if rows.offset[r] > 0.0:
            bound -= spare * rows.offset[r]
            for i in range(len(point.x)):
                residual[i] += spare * rows.matrix[r, i]
    for i in range(len(point.x)):
        if residual[i] > 0.0 and rows.limit[i] < np.inf:
            bound -= residual[i] * rows.limit[i]
            residual[i] = 0.0
    for r in range(len(point.price)):
        i = rows.bent[r]
        if rows.bend[r] > 0.0 and rows.exponent < 1.0 and residual[i] > 0.0:
            # Any tangent lies above a concave row, so take the flatter one that leaves no residual.
            flatter = 1.0 - residual[i] / (point.price[r] * work.jacobian[r, i])
            if flatter > 0.0:
                growth = flatter ** (rows.exponent / (rows.exponent - 1.0)) - 1.0
                bound -= growth * point.price[r] * (1.0 - rows.exponent) * _bent_part(rows, point, work, r)
                residual[i] = 0.0
    return bound if _residual_fits_in_cones(cones, point, work) else -np.inf


@inner
def _residual_fits_in_cones(cones: Cones, point: Iterate, work: Work) -> bool:
    """Whether each unknown's own cone can take up its dual residual, which makes the dual bound exact."""
    matrix, residual = work.scratch[0], work.step
    for b in range(len(work.block)):
        if not is_own_cone(cones, b):
            continue
        size = cones.layout[b, SIZE]
        clear(matrix, size)
        for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL]):
            matrix[cones.diagonals[e, ROW], cones.diagonals[e, ROW]] = residual[cones.diagonals[e, UNKNOWN]]
        for e in range(cones.layout[b, FIRST_PAIR], cones.layout[b + 1, FIRST_PAIR]):
            i = cones.pairs[e, UNKNOWN]
            matrix[cones.pairs[e, ROW], cones.pairs[e, COLUMN]] = complex(0.5 * residual[i], 0.5 * residual[i + 1])
        combine(point.dual[b], -1.0, matrix, matrix, size)
        if not eliminate(matrix, size):
            return False
    return True
