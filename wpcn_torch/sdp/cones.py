"""The affine map from the unknowns to the semidefinite blocks, its adjoint, and its Schur matrix.

Block b is diag(constant) + Kᴴ·D·K, where D is a sparse Hermitian matrix of unknowns, and K is the identity above the
rows `factors[b]`. A diagonal entry of D is one weighted unknown; a pair of off-diagonal entries is two neighbours,
the real and the imaginary part. A Hermitian variable is its diagonal, then such a pair for each entry above it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.blocks import add_row, clear_rows, combine, multiply_into, multiply_sparse, row_product
from wpcn_torch.linalg.lanes import COMPLEX_WIDTH
from wpcn_torch.runtime.compiled import kernel, leaf

# Columns of `Cones.layout`. DENSE is the row of K at which the factor starts, and a block's entries end where the
# next block's begin. A block without a factor is a variable's own cone. Where the coordinates FOLLOW the iterate
# (`rebase.py`), the factor's last rows take the identity's place, for the constant too.
SIZE, DENSE, SPAN, FIRST_DIAGONAL, FIRST_PAIR, FOLLOWS = range(6)
# Columns of `Cones.diagonals` and `Cones.pairs`, which are sorted by unknown within a block. A pair also has the
# ORDER of its variable.
ROW, COLUMN, UNKNOWN, ORDER = range(4)
_LARGE = 20  # from this size on it pays to skip a factor's zeros


class Cones(NamedTuple):
    layout: Whole  # (block + 1, 6)
    factors: Complex  # (block with a factor, span, size), padded; those blocks come first
    adjoints: Complex  # (block with a factor, size, span), padded
    diagonals: NDArray[np.uint32]
    pairs: NDArray[np.uint32]
    diagonal_weights: Real
    pair_weights: Real
    constant: Real  # (block, size)


@leaf
def whole_vectors(size: int) -> int:
    return (size + COMPLEX_WIDTH - 1) & -COMPLEX_WIDTH


@kernel
def allocate_cones(blocks: int, factored: int, size: int, span: int, diagonals: int, pairs: int) -> Cones:
    """Room for so many blocks, of at most this size and span, and for so many entries."""
    size, span = whole_vectors(size), whole_vectors(span)
    return Cones(
        np.zeros((blocks + 1, 6), np.int64),
        np.zeros((factored, span, size), np.complex128),
        np.zeros((factored, size, span), np.complex128),
        np.empty((diagonals, 3), np.uint32),
        np.empty((pairs, 4), np.uint32),
        np.empty(diagonals),
        np.empty(pairs),
        np.zeros((blocks, size)),
    )


@leaf
def open_block(cones: Cones, block: int, size: int) -> None:
    """Begin the next block. Its entries follow, in the order of their unknowns."""
    layout = cones.layout
    layout[block, SIZE], layout[block, DENSE] = size, whole_vectors(size)
    layout[block + 1, FIRST_DIAGONAL] = layout[block, FIRST_DIAGONAL]
    layout[block + 1, FIRST_PAIR] = layout[block, FIRST_PAIR]


@leaf
def add_diagonal(cones: Cones, block: int, row: int, unknown: int, weight: float) -> None:
    """D[row, row] += weight·x[unknown]."""
    e = cones.layout[block + 1, FIRST_DIAGONAL]
    cones.diagonals[e, ROW], cones.diagonals[e, COLUMN], cones.diagonals[e, UNKNOWN] = row, row, unknown
    cones.diagonal_weights[e] = weight
    cones.layout[block + 1, FIRST_DIAGONAL] += 1


@leaf
def add_matrix(cones: Cones, block: int, row: int, order: int, start: int) -> None:
    """Put the Hermitian variable that begins at `start` on D's diagonal, from this row on."""
    unknown = start + order
    for a in range(order):
        add_diagonal(cones, block, row + a, start + a, 1.0)
        for b in range(a + 1, order):
            e = cones.layout[block + 1, FIRST_PAIR]
            cones.pairs[e, ROW], cones.pairs[e, COLUMN], cones.pairs[e, UNKNOWN] = row + a, row + b, unknown
            cones.pairs[e, ORDER], cones.pair_weights[e] = order, 1.0
            cones.layout[block + 1, FIRST_PAIR] += 1
            unknown += 2


@leaf
def add_quadratic_form(form: Real, start: int, vector: Complex, order: int) -> None:
    """Add the coefficients of vectorᴴ·X·vector, for the Hermitian variable at `start`."""
    i = start + order
    for a in range(order):
        form[start + a] += vector[a].real ** 2 + vector[a].imag ** 2
        for b in range(a + 1, order):
            entry = vector[a] * vector[b].conjugate()
            form[i] += 2.0 * entry.real
            form[i + 1] += 2.0 * entry.imag
            i += 2


@leaf
def first_unknown(cones: Cones, block: int) -> int:
    """Of the variable whose own cone this block is."""
    return int(np.int64(cones.diagonals[cones.layout[block, FIRST_DIAGONAL], UNKNOWN]))


@leaf
def unpack(x: Real, start: int | np.int64, order: int, off_diagonal: float, out: Complex) -> None:
    """The Hermitian variable at `start`. For a linear form's matrix, the off-diagonal entries count one half."""
    i = start + order
    for a in range(order):
        out[a, a] = x[start + a]
        for b in range(a + 1, order):
            real, imaginary = off_diagonal * x[i], off_diagonal * x[i + 1]
            out[a, b], out[b, a] = complex(real, imaginary), complex(real, -imaginary)
            i += 2


@leaf
def pack(matrix: Complex, order: int, off_diagonal: float, out: Real, start: int | np.int64) -> None:
    """Write a matrix's Hermitian part as the variable at `start`. In a linear form, off-diagonal entries count 2."""
    i = start + order
    for a in range(order):
        out[start + a] = matrix[a, a].real
        for b in range(a + 1, order):
            entry = 0.5 * off_diagonal * (matrix[a, b] + matrix[b, a].conjugate())
            out[i], out[i + 1], i = entry.real, entry.imag, i + 2


@leaf
def own_diagonal(cones: Cones, block: int, dual: Complex, i: int) -> float:
    """A diagonal entry of a block's dual, in the coordinates of its constant."""
    if not cones.layout[block, FOLLOWS]:
        return float(dual[i, i].real)
    size, total = cones.layout[block, SIZE], 0.0
    row = cones.factors[block, cones.layout[block, SPAN] - size + i]
    for m in range(size):
        for n in range(size):
            total += (row[m] * dual[m, n] * row[n].conjugate()).real
    return total


@leaf
def _multiply_factor(left: Complex, right: Complex, out: Complex, top: int, rows: int, depth: int, width: int) -> None:
    """out[top:] = left·right, where `left` is a factor or its adjoint. Each station's rows are zero at the other."""
    if min(rows, depth) < _LARGE:
        multiply_into(left, right, out, top, 0, rows, depth, width)
    else:
        multiply_sparse(left, right, out, top, rows, depth, width)


@leaf
def evaluate_block(cones: Cones, block: int, x: Real, constant: float, out: Complex, half: Complex) -> None:
    """out = Kᴴ·D(x)·K + constant·diag(the block's constant). `half`, at least (span, size), is scratch for D·K."""
    size, dense, span = cones.layout[block, SIZE], cones.layout[block, DENSE], cones.layout[block, SPAN]
    first, last = cones.layout[block, FIRST_DIAGONAL], cones.layout[block + 1, FIRST_DIAGONAL]
    if span == 0:
        unpack(x, first_unknown(cones, block), size, 1.0, out)
        return
    factor = cones.factors[block]
    clear_rows(half, span, size)
    e = cones.layout[block, FIRST_PAIR]
    while e < cones.layout[block + 1, FIRST_PAIR]:  # the off-diagonal part of one variable at a time
        row, order = np.int64(cones.pairs[e, ROW]) - dense, int(np.int64(cones.pairs[e, ORDER]))
        unpack(x, np.int64(cones.pairs[e, UNKNOWN]) - order, order, cones.pair_weights[e], out)
        for a in range(order):
            out[a, a] = 0.0
        multiply_into(out, factor[row:], half, row, 0, order, order, size)
        e += order * (order - 1) // 2
    for i in range(size if cones.layout[block, FOLLOWS] else 0):
        add_row(half, span - size + i, constant * cones.constant[block, i], 0.0, factor, span - size + i, size)
    for e in range(first, last):
        row = np.int64(cones.diagonals[e, ROW]) - dense
        if row >= 0:
            add_row(half, row, cones.diagonal_weights[e] * x[cones.diagonals[e, UNKNOWN]], 0.0, factor, row, size)
    _multiply_factor(cones.adjoints[block], half, out, 0, size, span, size)
    for e in range(first, last):
        row = np.int64(cones.diagonals[e, ROW])
        if row < dense:
            out[row, row] += cones.diagonal_weights[e] * x[cones.diagonals[e, UNKNOWN]]
    for i in range(0 if cones.layout[block, FOLLOWS] else size):
        out[i, i] += constant * cones.constant[block, i]


@leaf
def _lift(cones: Cones, block: int, matrix: Complex, out: Complex) -> None:
    """out = K·matrix·Kᴴ."""
    size, dense, span = cones.layout[block, SIZE], cones.layout[block, DENSE], cones.layout[block, SPAN]
    combine(matrix, 0.0, matrix, out, size)
    if span > 0:
        multiply_into(matrix, cones.adjoints[block], out, 0, dense, size, size, span)
        _multiply_factor(cones.factors[block], out, out, dense, span, size, dense + span)


@leaf
def add_adjoint(cones: Cones, block: int, matrix: Complex, weight: float, out: Real, half: Complex) -> None:
    """Add to `out` the gradient in x of weight·tr(matrix·block), for a Hermitian matrix."""
    size, dense, span = cones.layout[block, SIZE], cones.layout[block, DENSE], cones.layout[block, SPAN]
    factor = cones.factors[block] if span > 0 else half
    _multiply_factor(factor, matrix, half, 0, span, size, size)
    for j in range(np.uint64(size), np.uint64(dense)):
        for i in range(np.uint64(span)):
            half[i, j] = 0.0
    for e in range(np.uint64(cones.layout[block, FIRST_DIAGONAL]), np.uint64(cones.layout[block + 1, FIRST_DIAGONAL])):
        row = cones.diagonals[e, ROW]
        entry = matrix[row, row] if row < dense else row_product(half, row - dense, factor, row - dense, size)
        out[cones.diagonals[e, UNKNOWN]] += weight * cones.diagonal_weights[e] * entry.real
    for e in range(np.uint64(cones.layout[block, FIRST_PAIR]), np.uint64(cones.layout[block + 1, FIRST_PAIR])):
        row, column, unknown = cones.pairs[e, ROW], cones.pairs[e, COLUMN], np.int64(cones.pairs[e, UNKNOWN])
        entry = matrix[row, column] if row < dense else row_product(half, row - dense, factor, column - dense, size)
        out[unknown] += 2.0 * weight * cones.pair_weights[e] * entry.real
        out[unknown + 1] += 2.0 * weight * cones.pair_weights[e] * entry.imag


@leaf
def add_schur(cones: Cones, block: int, dual: Complex, inverse: Complex, out: Real, scratch: Complex) -> None:
    """Add Re tr(Aᵢ·dual·Aⱼ·inverse) to the upper triangle of `out`, where Aᵢ is the block's slope in unknown i."""
    P, Q = scratch[0], scratch[1]
    _lift(cones, block, dual, P)
    _lift(cones, block, inverse, Q)
    diagonals, pairs, one = cones.diagonals, cones.pairs, np.uint64(1)
    first_diagonal, last_diagonal = cones.layout[block, FIRST_DIAGONAL], cones.layout[block + 1, FIRST_DIAGONAL]
    first_pair, last_pair = cones.layout[block, FIRST_PAIR], cones.layout[block + 1, FIRST_PAIR]
    for e in range(np.uint64(first_diagonal), np.uint64(last_diagonal)):
        a, i, weight = diagonals[e, ROW], np.uint64(diagonals[e, UNKNOWN]), cones.diagonal_weights[e]
        for other in range(e, np.uint64(last_diagonal)):
            c, j = diagonals[other, ROW], np.uint64(diagonals[other, UNKNOWN])
            value = weight * cones.diagonal_weights[other] * (P[a, c] * Q[a, c].conjugate()).real
            out[i, j] += 2.0 * value if i == j and other != e else value
        for other in range(np.uint64(first_pair), np.uint64(last_pair)):
            c, d, j = pairs[other, ROW], pairs[other, COLUMN], np.uint64(pairs[other, UNKNOWN])
            both = weight * cones.pair_weights[other]
            straight, crossed = P[a, c] * Q[a, d].conjugate(), P[a, d] * Q[a, c].conjugate()
            out[min(i, j), max(i, j)] += both * (straight.real + crossed.real)
            out[min(i, j + one), max(i, j + one)] += both * (crossed.imag - straight.imag)
    for e in range(np.uint64(first_pair), np.uint64(last_pair)):
        a, b, i, weight = pairs[e, ROW], pairs[e, COLUMN], np.uint64(pairs[e, UNKNOWN]), cones.pair_weights[e]
        for other in range(e, np.uint64(last_pair)):
            c, d, j = pairs[other, ROW], pairs[other, COLUMN], np.uint64(pairs[other, UNKNOWN])
            both = weight * cones.pair_weights[other]
            # tr(e_ab·P·e_cd·Q) = P[b, c]·Q[d, a], for each order of each pair.
            ab_cd, ab_dc = P[b, c] * Q[a, d].conjugate(), P[b, d] * Q[a, c].conjugate()
            ba_cd, ba_dc = P[a, c] * Q[b, d].conjugate(), P[a, d] * Q[b, c].conjugate()
            outer_sum, outer_difference = ab_cd + ba_dc, ab_cd - ba_dc
            inner_sum, inner_difference = ab_dc + ba_cd, ab_dc - ba_cd
            out[i, j] += both * (outer_sum.real + inner_sum.real)
            out[i, j + one] += both * (inner_difference.imag - outer_difference.imag)
            out[i + one, j] -= both * (outer_difference.imag + inner_difference.imag)
            out[i + one, j + one] += both * (inner_sum.real - outer_sum.real)
