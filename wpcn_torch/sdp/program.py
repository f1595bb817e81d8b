"""The programme, in dimensionless unknowns x:

    minimise    cᵀx
    such that   g_r(x) ≥ 0    for each concave row r,      with the slack s_r and the Lagrange multiplier λ_r
                x_i ≥ 0       for each scalar unknown,     likewise
                F_b(x) ⪰ 0    for each block (`cones.py`), with the slack S_b and the multiplier Y_b

Neither the rows nor the blocks need hold at the start: each has a slack of its own, which Newton's method draws to it.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Flags, Real, Whole
from wpcn_torch.linalg.blocks import add_multiple, combine, dot, is_definite, parts
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.arrow import Arrow, allocate_arrow, clear_arrow, factor_arrow, factoring_cost
from wpcn_torch.sdp.cones import SIZE, Cones, add_schur, evaluate_block, first_unknown, pack

_ABSORBED = 2.0  # a slack within this factor of its row or block simply takes its value
# Conjugate gradients pay from about this many multiplications in a direct factoring, and this order of a variable.
_MOST_DIRECT, _LEAST_ITERATED = 4e7, 8


class Rows(NamedTuple):
    """Row r is matrix[r]·x + offset[r] + bend[r]·x[bent[r]]^exponent[r]; it is linear where bend[r] is 0.

    `linearise_rows` writes the bend's tangent into the matrix, which so becomes the Jacobian.
    """

    cost: Real  # padded, like the matrix's rows and x
    matrix: Real
    offset: Real
    bend: Real
    exponent: Real
    bent: Whole
    scalars: Whole  # the unknowns that are no part of a matrix


class Iterate(NamedTuple):
    """A primal-dual point, or a step from one. Matrices are padded."""

    x: Real
    slack: Real  # of the rows, then the scalars themselves
    price: Real  # their multipliers
    block: Complex  # the blocks' slacks
    dual: Complex  # their multipliers


class Work(NamedTuple):
    """What one iteration leaves for the next function. Matrices are (block, size, size), padded."""

    step: Iterate  # its x goes on with the rows' part of the Newton system
    value: Real  # the rows at x
    outside: Flags  # whether each block differs from its slack
    residual: Complex  # by this much; for a variable's own cone, what conjugate gradients leave to its dual
    inverse: Complex
    correction: Complex  # Mehrotra's second-order term
    scratch: Complex


@kernel
def allocate_iterate(cones: Cones, rows: Rows) -> Iterate:
    (blocks, size), count = cones.constant.shape, len(rows.offset) + len(rows.scalars)
    block, dual = parts(np.zeros((2, blocks, size, size), np.complex128))
    x = np.zeros(len(rows.cost) + padded(len(rows.offset)))
    return Iterate(x, np.zeros(count), np.zeros(count), block, dual)


@kernel
def allocate_work(cones: Cones, rows: Rows, bounds: Whole) -> tuple[Work, Arrow]:
    """Room for a solve, and the choice between factoring the Newton matrix and conjugate gradients."""
    (blocks, size), lifted = cones.constant.shape, cones.constant.shape[1] + cones.factors.shape[1]
    order, count = 0, len(rows.offset)
    for b in range(len(cones.factors), blocks):
        order = max(order, cones.layout[b, SIZE])
    arrow = allocate_arrow(bounds, count, order < _LEAST_ITERATED or factoring_cost(bounds, count) < _MOST_DIRECT)
    residual, inverse, correction = parts(np.zeros((3, blocks, size, size), np.complex128))
    step, value, outside = allocate_iterate(cones, rows), np.zeros(len(rows.offset)), np.zeros(blocks, np.bool_)
    scratch = np.zeros((3, lifted, lifted), np.complex128)
    return Work(step, value, outside, residual, inverse, correction, scratch), arrow


@leaf
def move(cones: Cones, point: Iterate, step: Iterate, primal: float, dual: float, unknowns: int) -> None:
    """point += primal·(the step's x, s and S) + dual·(its λ and Y)."""
    for i in range(unknowns):
        point.x[i] += primal * step.x[i]
    for r in range(len(point.price)):
        point.slack[r] += primal * step.slack[r]
        point.price[r] += dual * step.price[r]
    for b in range(len(point.block)):
        combine(point.block[b], primal, step.block[b], point.block[b], cones.layout[b, SIZE])
        combine(point.dual[b], dual, step.dual[b], point.dual[b], cones.layout[b, SIZE])


@leaf
def take_step(cones: Cones, point: Iterate, work: Work, primal: float, dual: float, unknowns: int) -> None:
    """Move along `work.step`. Each block's residual F(x) − S shrinks by the factor 1 − primal."""
    move(cones, point, work.step, primal, dual, unknowns)
    for b in range(len(cones.factors)):
        if work.outside[b]:
            combine(work.residual[b], -primal, work.residual[b], work.residual[b], cones.layout[b, SIZE])
    # The two copies of a variable round differently, which tells once it has shrunk by many orders.
    for b in range(len(cones.factors), len(point.block)):
        pack(point.block[b], cones.layout[b, SIZE], 1.0, point.x, first_unknown(cones, b))


@leaf
def linearise_rows(rows: Rows, x: Real, value: Real) -> None:
    """Write g(x) to `value`, (row,), and its Jacobian J to `rows.matrix`."""
    for r in range(len(value)):
        bent = 0.0
        if rows.bend[r] > 0.0:
            i = rows.bent[r]
            bent = rows.bend[r] * x[i] ** rows.exponent[r]
            rows.matrix[r, i] = rows.exponent[r] * bent / x[i]
        value[r] = rows.offset[r] + dot(rows.matrix[r], x, len(rows.cost)) + (1.0 - rows.exponent[r]) * bent


@leaf
def bent_part(rows: Rows, x: Real, r: int) -> float:
    """bend·x^exponent of row r, from the slope that `linearise_rows` left."""
    return float(rows.matrix[r, rows.bent[r]] * x[rows.bent[r]] / rows.exponent[r]) if rows.bend[r] > 0.0 else 0.0


@leaf
def row_size(rows: Rows, x: Real, r: int, share: float) -> float:
    """The size of row r's constant and bend, plus this share of the sizes of its other terms."""
    size = abs(rows.offset[r]) + bent_part(rows, x, r)
    for i in range(len(rows.cost)):
        size += share * abs(rows.matrix[r, i] * x[i])
    return float(size)


@leaf
def add_row_pull(rows: Rows, price: Real, weight: float, cost: float, out: Real) -> None:
    """out += weight·Jᵀ·λ + cost·c."""
    add_multiple(out, cost, rows.cost, len(rows.cost))
    for r in range(len(rows.offset)):
        add_multiple(out, weight * price[r], rows.matrix[r], len(rows.cost))


@leaf
def factor_directly(cones: Cones, rows: Rows, point: Iterate, inverse: Complex, arrow: Arrow, scratch: Complex) -> None:
    """Factor [[H, Jᵀ], [J, −diag(s/λ)]], given S⁻¹ of each block.

    H_ij = Σ_b Re tr(A_bi·Y_b·A_bj·S_b⁻¹) is the Schur matrix, with A_bi = ∂F_b/∂x_i. Its diagonal also gains λ/s for
    each scalar, and −λ_r·g_r″ for each concave row.
    """
    matrix, unknowns, count = arrow.matrix, arrow.bounds[-2], len(rows.offset)
    clear_arrow(arrow)
    for b in range(len(point.block)):
        add_schur(cones, b, point.dual[b], inverse[b], matrix, scratch)
    for r in range(count):
        for i in range(unknowns):
            matrix[i, unknowns + r] = rows.matrix[r, i]
        matrix[unknowns + r, unknowns + r] = -point.slack[r] / point.price[r]
        if rows.bend[r] > 0.0:
            i = rows.bent[r]
            matrix[i, i] += point.price[r] * (1.0 - rows.exponent[r]) * rows.matrix[r, i] / point.x[i]
    for j in range(len(rows.scalars)):
        matrix[rows.scalars[j], rows.scalars[j]] += point.price[count + j] / point.slack[count + j]
    factor_arrow(arrow)


@leaf
def measure_block(cones: Cones, b: int, point: Iterate, work: Work) -> None:
    """Work out a block's residual F(x) − S afresh."""
    evaluate_block(cones, b, point.x, 1.0, work.residual[b], work.scratch[0])
    combine(work.residual[b], -1.0, point.block[b], work.residual[b], cones.layout[b, SIZE])
    work.outside[b] = True


@leaf
def absorb_small_residuals(cones: Cones, point: Iterate, work: Work) -> bool:
    """A slack should not have to wait for Newton's method when it is nearly right. Returns whether all blocks hold."""
    for r in range(len(work.value)):
        if point.slack[r] / _ABSORBED < work.value[r] < _ABSORBED * point.slack[r]:
            point.slack[r] = work.value[r]
    inside, trial = True, work.scratch[0]
    for b in range(len(cones.factors)):
        size, slack, residual = cones.layout[b, SIZE], point.block[b], work.residual[b]
        if not work.outside[b]:
            continue
        if is_definite(slack, _ABSORBED, residual, size, trial) and is_definite(slack, -1.0, residual, size, trial):
            combine(slack, 1.0, residual, slack, size)
            work.outside[b] = False
        inside = inside and not work.outside[b]
    return inside
