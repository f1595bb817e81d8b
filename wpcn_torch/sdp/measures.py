"""How far a point is from optimal, and what its multipliers prove."""

import math

from wpcn_torch.linalg.blocks import combine, dot, eliminate, inner_product, multiply
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.sdp.cones import SIZE, Cones, add_adjoint, first_unknown, own_diagonal, unpack
from wpcn_torch.sdp.program import Iterate, Rows, Work, add_row_pull, bent_part, row_size

_OF_TERMS = 1e-6  # this share of a row's other terms counts as its size too, since its constant may be zero
_SPARE = 4.0  # a certificate is scaled to at most this multiple of the ceiling


@leaf
def objectives(cones: Cones, rows: Rows, point: Iterate) -> tuple[float, float]:
    """cᵀx, and the dual objective −Σ λ_r·(constant of row r's tangent) − Σ tr(Y_b·F_b(0))."""
    dual = 0.0
    for r in range(len(rows.offset)):
        dual -= point.price[r] * (rows.offset[r] + (1.0 - rows.exponent[r]) * bent_part(rows, point.x, r))
    for b in range(len(cones.factors)):
        for i in range(cones.layout[b, SIZE]):
            if cones.constant[b, i] != 0.0:
                dual -= own_diagonal(cones, b, point.dual[b], i) * cones.constant[b, i]
    return dot(rows.cost, point.x, len(rows.cost)), dual


@leaf
def row_violation(rows: Rows, point: Iterate, work: Work) -> float:
    """The largest −g_r(x), relative to the row's constant."""
    worst = 0.0
    for r in range(len(rows.offset)):
        if work.value[r] < 0.0:
            worst = max(worst, -work.value[r] / row_size(rows, point.x, r, _OF_TERMS))
    return worst


@leaf
def block_violation(cones: Cones, point: Iterate, work: Work) -> float:
    """Σ |tr(Y_b·(F_b(x) − S_b))|: what the blocks' residuals are worth in the objective."""
    total = 0.0
    for b in range(len(cones.factors)):
        if work.outside[b]:
            total += abs(inner_product(work.residual[b], point.dual[b], cones.layout[b, SIZE]))
    return total


@leaf
def complementarity(cones: Cones, point: Iterate, work: Work, primal: float, dual: float) -> float:
    """Σ s·λ + Σ tr(S·Y), after steps of these lengths along `work.step`."""
    total, step, scratch = 0.0, work.step, work.scratch
    for r in range(len(point.price)):
        total += (point.slack[r] + primal * step.slack[r]) * (point.price[r] + dual * step.price[r])
    for b in range(len(point.block)):
        size = cones.layout[b, SIZE]
        combine(point.block[b], primal, step.block[b], scratch[0], size)
        combine(point.dual[b], dual, step.dual[b], scratch[1], size)
        total += inner_product(scratch[0], scratch[1], size)
    return total


@leaf
def step_products(cones: Cones, rows: Rows, point: Iterate, work: Work) -> float:
    """Δxᵀ·(the Newton matrix)·Δx: the step's squared size in the barrier's own norm."""
    total, step, scratch = 0.0, work.step, work.scratch
    for r in range(len(point.price)):
        total += step.slack[r] ** 2 * point.price[r] / point.slack[r]
        if r < len(rows.offset) and rows.bend[r] > 0.0:
            i = rows.bent[r]
            total += point.price[r] * (1.0 - rows.exponent[r]) * rows.matrix[r, i] * step.x[i] ** 2 / point.x[i]
    for b in range(len(point.block)):
        size = cones.layout[b, SIZE]
        multiply(point.dual[b], step.block[b], scratch[0], size, size, size)
        multiply(work.inverse[b], step.block[b], scratch[1], size, size, size)
        for i in range(size):
            for j in range(size):
                total += (scratch[0, i, j] * scratch[1, j, i]).real
    return total


@leaf
def add_reduced_cost(cones: Cones, rows: Rows, point: Iterate, work: Work, scale: float, weight: float) -> None:
    """work.step.x += weight·(c − scale·(Jᵀλ + Σ F_b*(Y_b))), over the blocks that are not a variable's own cone."""
    add_row_pull(rows, point.price, -weight * scale, weight, work.step.x)
    for b in range(len(cones.factors)):
        add_adjoint(cones, b, point.dual[b], -weight * scale, work.step.x, work.scratch[0])


@leaf
def dual_residual(cones: Cones, rows: Rows, point: Iterate, work: Work) -> float:
    """|rᵀx| for the dual residual r = c − Jᵀλ − Σ F_b*(Y_b): what it could add to the objective."""
    residual = work.step.x
    residual[:] = 0.0
    add_reduced_cost(cones, rows, point, work, 1.0, 1.0)
    for b in range(len(cones.factors), len(point.block)):
        add_adjoint(cones, b, point.dual[b], -1.0, residual, work.scratch[0])
    for j in range(len(rows.scalars)):
        residual[rows.scalars[j]] -= point.price[len(rows.offset) + j]
    return abs(dot(residual, point.x, len(rows.cost)))


@leaf
def proves_bound(cones: Cones, rows: Rows, point: Iterate, work: Work, bound: float, ceiling: float) -> bool:
    """Whether the multipliers, whose dual objective is `bound`, prove that every feasible point costs over `ceiling`.

    By weak duality their multiple κ does, if κ·bound > ceiling and the reduced cost c − κ·(Jᵀλ + Σ F_b*(Y_b)) is
    non-negative on each scalar and positive definite on each matrix variable. This trusts nothing of the primal point.
    """
    reduced, spare = work.step.x, min(math.sqrt(bound / ceiling), _SPARE) if bound > ceiling else _SPARE
    reduced[:] = 0.0
    add_reduced_cost(cones, rows, point, work, spare * ceiling / bound, 1.0)
    for i in rows.scalars:
        if not reduced[i] >= 0.0:
            return False
    for b in range(len(cones.factors), len(point.block)):
        unpack(reduced, first_unknown(cones, b), cones.layout[b, SIZE], 0.5, work.scratch[0])
        if not eliminate(work.scratch[0], cones.layout[b, SIZE]):
            return False
    return True
