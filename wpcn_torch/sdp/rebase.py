"""Coordinates that follow the iterate, so that every variable and every block's slack stays near the identity.

The Newton matrix squares the spread of their eigenvalues, and loses its digits unless that spread lies along the axes.
A change of coordinates alters no step. It moves the spread into the factors, which hold only its root.
"""

import math

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import add_row, clear, combine, complete_direction, eliminate, multiply
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.sdp.cones import (
    DENSE,
    FIRST_DIAGONAL,
    FOLLOWS,
    ROW,
    SIZE,
    SPAN,
    UNKNOWN,
    Cones,
    pack,
    unpack,
)
from wpcn_torch.sdp.program import Iterate, Rows, Work

_SKEW = 10.0  # a diagonal entry this many times its pivot has cost a digit


@leaf
def start_following(cones: Cones, work: Work) -> None:
    """Move each block's identity into its factor, which must have room for that many more rows."""
    for b in range(len(cones.constant)):
        size, dense, span = cones.layout[b, SIZE], cones.layout[b, DENSE], cones.layout[b, SPAN]
        cones.layout[b, FOLLOWS] = 1
        set_identity(work.turns[b], size)
        if b >= len(cones.factors):
            continue
        for i in range(size):
            cones.factors[b, span + i, i] = cones.adjoints[b, i, span + i] = 1.0
        for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL]):
            cones.diagonals[e, ROW] += (dense + span) * (cones.diagonals[e, ROW] < dense)
        cones.layout[b, SPAN] += size


@leaf
def set_identity(matrix: Complex, size: int) -> None:
    clear(matrix, size)
    for i in range(size):
        matrix[i, i] = 1.0


@leaf
def rebase(cones: Cones, rows: Rows, point: Iterate, work: Work) -> None:
    """Make the identity of each slack Rᴴ·R that has grown skew. A variable's R is multiplied into `work.turns`."""
    for b in range(len(point.block) if cones.layout[0, FOLLOWS] else 0):
        size, root = cones.layout[b, SIZE], work.correction[b]
        if not _root_if_skew(point.block[b], size, root):
            continue
        _transform(root, point.dual[b], size, work.scratch)
        set_identity(point.block[b], size)
        if b < len(cones.factors):
            _rebase_block(cones, b, root, work)
        else:
            _rebase_variable(cones, rows, b, root, point.x, work)


@leaf
def _root_if_skew(slack: Complex, size: int, root: Complex) -> bool:
    """Write the Cholesky factor R of slack = Rᴴ·R, and say whether any of its pivots has lost a digit."""
    combine(slack, 0.0, slack, root, size)
    if not eliminate(root, size):
        return False
    is_skew = False
    for p in range(size):
        is_skew |= slack[p, p].real > _SKEW * root[p, p].real
        scale = 1.0 / math.sqrt(root[p, p].real)
        for a in range(size):
            root[p, a] = complex(scale * root[p, a].real, scale * root[p, a].imag * (a > p)) if a >= p else 0j
    return is_skew


@leaf
def _transform(left: Complex, matrix: Complex, size: int, scratch: Complex) -> None:
    """matrix = left·matrix·leftᴴ."""
    multiply(left, matrix, scratch[0], size, size, size)
    _put_adjoint(scratch[0], scratch[1], size, size)
    multiply(left, scratch[1], scratch[0], size, size, size)
    for i in range(size):
        for j in range(i, size):
            entry = 0.5 * (scratch[0, i, j] + scratch[0, j, i].conjugate())
            matrix[i, j], matrix[j, i] = entry, entry.conjugate()


@leaf
def _put_adjoint(matrix: Complex, out: Complex, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            out[j, i] = matrix[i, j].conjugate()


@leaf
def _divide(root: Complex, matrix: Complex, size: int, columns: int) -> None:
    """matrix = root⁻ᴴ·matrix."""
    for i in range(size):
        for p in range(i):
            add_row(matrix, i, -root[p, i].real, root[p, i].imag, matrix, p, columns)
        scale = 1.0 / root[i, i].real
        for j in range(columns):
            matrix[i, j] = complex(scale * matrix[i, j].real, scale * matrix[i, j].imag)


@leaf
def _rebase_block(cones: Cones, b: int, root: Complex, work: Work) -> None:
    """F ← R⁻ᴴ·F·R⁻¹, through the block's factor K ← K·R⁻¹."""
    size, span = cones.layout[b, SIZE], cones.layout[b, SPAN]
    _divide(root, cones.adjoints[b], size, span)
    _put_adjoint(cones.adjoints[b], cones.factors[b], size, span)
    if work.outside[b]:
        half = work.scratch[0]
        _divide(root, work.residual[b], size, size)
        _put_adjoint(work.residual[b], half, size, size)
        _divide(root, half, size, size)
        complete_direction(half, half, half, 0.0, 0.0, work.residual[b], size)
        combine(work.residual[b], -2.0, work.residual[b], work.residual[b], size)


@leaf
def _rebase_variable(cones: Cones, rows: Rows, own: int, root: Complex, x: Real, work: Work) -> None:
    """Substitute X = Rᴴ·X′·R in the cost, the rows and the blocks, so that the point becomes X′ = I."""
    order, start = cones.layout[own, SIZE], np.int64(cones.diagonals[cones.layout[own, FIRST_DIAGONAL], UNKNOWN])
    for i in range(order**2):
        x[start + i] = 1.0 * (i < order)
    _multiply_in_place(root, work.turns[own], order, order, work.scratch[0])
    for r in range(-1, len(rows.offset)):
        form = rows.cost if r < 0 else rows.matrix[r]
        unpack(form, start, order, 0.5, work.scratch[2])
        _transform(root, work.scratch[2], order, work.scratch)
        pack(work.scratch[2], order, 2.0, form, start)
    for b in range(len(cones.factors)):
        for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL]):
            if cones.diagonals[e, UNKNOWN] == start:
                top, size = np.int64(cones.diagonals[e, ROW]) - cones.layout[b, DENSE], cones.layout[b, SIZE]
                _multiply_in_place(root, cones.factors[b, top:], order, size, work.scratch[0])
                _put_adjoint(cones.factors[b], cones.adjoints[b], cones.layout[b, SPAN], size)


@leaf
def _multiply_in_place(left: Complex, matrix: Complex, rows: int, columns: int, spare: Complex) -> None:
    multiply(left, matrix, spare, rows, rows, columns)
    for i in range(rows):
        for j in range(columns):
            matrix[i, j] = spare[i, j]
