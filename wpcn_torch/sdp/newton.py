"""The Newton system on the HKM direction: a step towards the central path, or the response to a change of the data.

For the target μ, the linearised conditions S·Y = μ·I and s·λ = μ give

    ΔS = F(x + Δx) − S,    ΔY = μ·S⁻¹ − Y − Hermitian part of (Y·ΔS + Mehrotra's ΔY′·ΔS′)·S⁻¹

and likewise for the rows, where ′ marks the affine step. Dual feasibility, c = Jᵀλ + Σ_b F_b*(Y_b), then leaves the
system of `factor_directly` in (Δx, −Δλ).
"""

from wpcn_torch.linalg.blocks import combine, complete_direction, dot, invert, longest_step, multiply
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.sdp.arrow import Arrow, is_direct, solve_arrow
from wpcn_torch.sdp.cones import SIZE, Cones, add_adjoint, evaluate_block
from wpcn_torch.sdp.program import Iterate, Rows, Work, add_row_pull, factor_directly
from wpcn_torch.sdp.tangent import STAMP, solve_large


@leaf
def factor_system(cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow) -> bool:
    """Factor the system at the point, where the rows must have been linearised."""
    for b in range(len(point.block)):
        if not invert(point.block[b], work.inverse[b], cones.layout[b, SIZE], work.scratch[0], work.scratch[1]):
            return False
    if is_direct(arrow):
        factor_directly(cones, rows, point, work.inverse, arrow, work.scratch)
    else:
        arrow.vectors[STAMP] = 0.0
    return True


@leaf
def find_direction(
    cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow, target: float, second_order: float
) -> None:
    """Aim every complementary product at `target`; `second_order` weighs the last direction's own products."""
    step, unknowns, count = work.step, arrow.bounds[-2], len(rows.offset)
    step.x[:] = 0.0
    add_row_pull(rows, point.price, 1.0, -1.0, step.x)
    for r in range(len(point.price)):
        aim = target - second_order * step.slack[r] * step.price[r]
        if r < count:
            step.x[unknowns + r] = aim / point.price[r] - work.value[r]
            step.slack[r] = work.value[r] - point.slack[r]
        else:
            step.x[rows.scalars[r - count]] += aim / point.slack[r]
            step.price[r] = aim / point.slack[r] - point.price[r]
    solve_step(cones, rows, point, work, arrow, target, second_order, 1.0)


@leaf
def clear_step(work: Work) -> None:
    """Begin a response. The caller then puts the negated change of the cost's gradient in `work.step.x`."""
    work.step.x[:] = 0.0
    work.step.slack[:] = 0.0
    work.step.price[:] = 0.0
    work.outside[:] = False


@leaf
def solve_step(
    cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow, target: float, second_order: float, share: float
) -> None:
    """Finish the step whose scalar parts the caller began. `share` is 1 for Newton's method, and 0 for a response."""
    step, scratch, unknowns, count = work.step, work.scratch, arrow.bounds[-2], len(rows.offset)
    for b in range(len(point.block)):
        size, correction = cones.layout[b, SIZE], work.correction[b]
        if not (target > 0.0 or work.outside[b]):
            continue
        multiply(step.dual[b], step.block[b], correction, size, size * (second_order > 0.0), size)
        multiply(point.dual[b], work.residual[b], scratch[0], size, size * work.outside[b], size)
        combine(scratch[0], second_order, correction, scratch[0], size)
        multiply(scratch[0], work.inverse[b], scratch[1], size, size, size)
        complete_direction(work.inverse[b], point.dual[b], scratch[1], target, 0.0, scratch[2], size)
        add_adjoint(cones, b, scratch[2], 1.0, step.x, scratch[0])
    if is_direct(arrow):
        solve_arrow(arrow, step.x)
    else:
        solve_large(cones, rows, point, work, arrow)
    for r in range(len(point.price)):
        if r < count:
            step.slack[r] += dot(rows.matrix[r], step.x, unknowns)
            step.price[r] = -step.x[unknowns + r]
        else:
            step.slack[r] = step.x[rows.scalars[r - count]]
            step.price[r] -= point.price[r] * step.slack[r] / point.slack[r]
    for b in range(len(point.block)):
        size = cones.layout[b, SIZE]
        evaluate_block(cones, b, step.x, 0.0, step.block[b], scratch[0])
        if work.outside[b]:
            combine(step.block[b], 1.0, work.residual[b], step.block[b], size)
        multiply(point.dual[b], step.block[b], scratch[0], size, size, size)
        if second_order > 0.0:
            combine(scratch[0], second_order, work.correction[b], scratch[0], size)
        multiply(scratch[0], work.inverse[b], scratch[1], size, size, size)
        complete_direction(work.inverse[b], point.dual[b], scratch[1], target, share, step.dual[b], size)
        if b >= len(cones.factors) and not is_direct(arrow):  # so that the dual bound stays exact
            combine(step.dual[b], 1.0, work.residual[b], step.dual[b], size)


@leaf
def step_lengths(cones: Cones, point: Iterate, work: Work, limit: float, halvings: int) -> tuple[float, float]:
    """The primal and the dual step, at most `limit`, that reach the boundary of the cones."""
    primal, dual, step = limit, limit, work.step
    for r in range(len(point.price)):
        if point.slack[r] + primal * step.slack[r] < 0.0:
            primal = -point.slack[r] / step.slack[r]
        if point.price[r] + dual * step.price[r] < 0.0:
            dual = -point.price[r] / step.price[r]
    for b in range(len(point.block) - 1, -1, -1):  # the small cones first, since they often settle it
        size = cones.layout[b, SIZE]
        primal = longest_step(point.block[b], step.block[b], size, primal, halvings, work.scratch[0])
        dual = longest_step(point.dual[b], step.dual[b], size, dual, halvings, work.scratch[0])
    return primal, dual
