"""One Newton step of: minimise cost·x, subject to semidefinite blocks and concave scalar rows ≥ 0.

The blocks stay feasible throughout; the rows and the dual need not start so.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.engines.protocol import Complex, Real
from wpcn_torch.linalg.blocks import combine, complete_direction, invert, longest_step, multiply
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import inner, kernel, leaf
from wpcn_torch.sdp.arrow import PIVOT_RUN, ROW_GROUP, Arrow, clear_arrow, factor_arrow, solve_arrow
from wpcn_torch.sdp.cones import OWNER, SIZE, Cones, add_adjoint, add_schur, evaluate_block


class Rows(NamedTuple):
    """Row r is matrix[r]·x + offset[r] + bend[r]·x[bent[r]]^exponent; it is linear where bend[r] is 0."""

    cost: Real
    matrix: Real
    offset: Real
    bend: Real
    bent: NDArray[np.int64]
    exponent: float
    limit: Real  # of each unknown at any feasible point; infinite for those that a capped sum holds instead


class Iterate(NamedTuple):
    x: Real
    slack: Real  # of the rows
    price: Real  # the rows' multipliers
    dual: Complex  # the blocks' multipliers


class Work(NamedTuple):
    arrow: Arrow
    block: Complex  # the blocks at x
    inverse: Complex
    block_step: Complex
    dual_step: Complex
    correction: Complex  # Mehrotra's second-order term
    scratch: Complex
    value: Real  # the rows at x
    jacobian: Real
    step: Real  # of x, then of the rows' multipliers, negated
    slack_step: Real


@kernel
def allocate_work(cones: Cones, users: int, own: int, unknowns: int, rows: int) -> Work:
    blocks, span, width = cones.factors.shape
    positive = unknowns - (users - 1) * own
    stride = padded(positive + rows)
    arrow = Arrow(
        np.zeros((users, stride, stride)),
        np.zeros((users, stride)),
        np.zeros((PIVOT_RUN, ROW_GROUP)),
        np.zeros((users, stride)),
        own,
        positive,
        positive + rows,
    )
    matrices = np.zeros((5, blocks, width, width), np.complex128)
    return Work(
        arrow,
        matrices[0],
        matrices[1],
        matrices[2],
        matrices[3],
        matrices[4],
        np.zeros((3, max(span, width), max(span, width)), np.complex128),
        np.zeros(rows),
        np.zeros((rows, unknowns)),
        np.zeros(unknowns + rows),
        np.zeros(rows),
    )


@leaf
def linearise_rows(rows: Rows, x: Real, value: Real, jacobian: Real) -> None:
    for r in range(len(value)):
        total = rows.offset[r]
        for i in range(len(x)):
            jacobian[r, i] = rows.matrix[r, i]
            total += rows.matrix[r, i] * x[i]
        if rows.bend[r] > 0.0:
            bent = rows.bend[r] * x[rows.bent[r]] ** rows.exponent
            total += bent
            jacobian[r, rows.bent[r]] += rows.exponent * bent / x[rows.bent[r]]
        value[r] = total


@inner
def reduced_cost(rows: Rows, price: Real, jacobian: Real, out: Real) -> None:
    """out = cost − jacobianᵀ·price."""
    for i in range(len(rows.cost)):
        out[i] = rows.cost[i]
    for r in range(len(price)):
        for i in range(len(rows.cost)):
            out[i] -= price[r] * jacobian[r, i]


@inner
def factor_system(cones: Cones, rows: Rows, point: Iterate, work: Work) -> bool:
    """Factor [[Hessian, Jᵀ], [J, −slack/price]] at the point, given `work.block` and `work.jacobian` there."""
    arrow, scratch = work.arrow, work.scratch
    clear_arrow(arrow)
    for b in range(len(work.block)):
        if not invert(work.block[b], work.inverse[b], cones.layout[b, SIZE], scratch[0], scratch[1]):
            return False
        add_schur(cones, b, point.dual[b], work.inverse[b], arrow.panels[cones.layout[b, OWNER]], scratch)
    users, own = len(arrow.panels), arrow.own
    border = (users - 1) * own
    for r in range(len(point.price)):
        column = arrow.positive + r
        for k in range(users):
            for i in range(own):
                arrow.panels[k, i, column] = work.jacobian[r, k * own + i]
        for i in range(own, arrow.positive):
            arrow.panels[0, i, column] = work.jacobian[r, border + i]
        arrow.panels[0, column, column] = -point.slack[r] / point.price[r]
        if rows.bend[r] > 0.0:
            i = rows.bent[r]
            curvature = (1.0 - rows.exponent) * work.jacobian[r, i] / point.x[i]
            arrow.panels[0, i - border, i - border] += point.price[r] * curvature
    factor_arrow(arrow)
    return True


@inner
def find_direction(cones: Cones, rows: Rows, point: Iterate, work: Work, target: float, second_order: float) -> None:
    """Aim every complementary product at `target`; `second_order` weighs the last direction's own products."""
    unknowns, step, scratch = len(point.x), work.step, work.scratch
    for r in range(len(point.price)):
        aim = target + second_order * work.slack_step[r] * step[unknowns + r]
        step[unknowns + r] = aim / point.price[r] - work.value[r]
    reduced_cost(rows, point.price, work.jacobian, step)
    for i in range(unknowns):
        step[i] = -step[i]
    if target > 0.0:
        for b in range(len(work.block)):
            size, aim_matrix = cones.layout[b, SIZE], scratch[2]
            multiply(work.dual_step[b], work.block_step[b], work.correction[b], size, size, size)
            multiply(work.correction[b], work.inverse[b], scratch[0], size, size, size)
            combine(work.inverse[b], -second_order / target, scratch[0], aim_matrix, size)
            for i in range(size):
                for j in range(size):
                    aim_matrix[i, j] = complex(target * aim_matrix[i, j].real, target * aim_matrix[i, j].imag)
            add_adjoint(cones, b, aim_matrix, step, scratch)
    solve_arrow(work.arrow, step)
    for r in range(len(point.price)):
        total = work.value[r] - point.slack[r]
        for i in range(unknowns):
            total += work.jacobian[r, i] * step[i]
        work.slack_step[r] = total
    for b in range(len(work.block)):
        size = cones.layout[b, SIZE]
        evaluate_block(cones, b, step, work.block_step[b], scratch)
        multiply(point.dual[b], work.block_step[b], scratch[0], size, size, size)
        if second_order > 0.0:
            combine(scratch[0], second_order, work.correction[b], scratch[0], size)
        multiply(scratch[0], work.inverse[b], scratch[1], size, size, size)
        complete_direction(work.inverse[b], point.dual[b], scratch[1], target, work.dual_step[b], size)


@inner
def step_lengths(cones: Cones, point: Iterate, work: Work, limit: float, halvings: int) -> tuple[float, float]:
    """The primal and the dual step, at most `limit`, that reach the boundary of the cones."""
    primal = dual = limit
    unknowns = len(point.x)
    for r in range(len(point.price)):
        if point.slack[r] + primal * work.slack_step[r] < 0.0:
            primal = -point.slack[r] / work.slack_step[r]
        if point.price[r] - dual * work.step[unknowns + r] < 0.0:
            dual = point.price[r] / work.step[unknowns + r]
    for b in range(len(work.block)):
        size = cones.layout[b, SIZE]
        primal = longest_step(work.block[b], work.block_step[b], size, primal, halvings, work.scratch[0])
        dual = longest_step(point.dual[b], work.dual_step[b], size, dual, halvings, work.scratch[0])
    return primal, dual
