"""The linear map from the unknowns to the semidefinite blocks, its adjoint, and its Schur matrix.

Block b is Kᴴ·D·K, with K = `factors[b]` and D a sparse Hermitian matrix of unknowns. A diagonal entry of
D is one weighted unknown; a pair of off-diagonal entries is two neighbours, the real and imaginary part.
Entries are sorted by unknown, and number them as the arrow does: the owner's first, then the shared.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.engines.protocol import Complex, Real
from wpcn_torch.linalg.blocks import add_row, clear_rows, combine, multiply
from wpcn_torch.runtime.compiled import inner, leaf

Indices = NDArray[np.uint32]

# Columns of `Cones.layout`. A block's entries end where the next block's begin.
SIZE, SPAN, OWNER, FIRST_DIAGONAL, FIRST_PAIR = range(5)
# Columns of `Cones.diagonals` and `Cones.pairs`: the place in D, then the unknown in the arrow and in x.
ROW, COLUMN, LOCAL, UNKNOWN = range(4)


class Cones(NamedTuple):
    layout: NDArray[np.int64]  # (block + 1, 5)
    factors: Complex  # (block, span, size), padded
    adjoints: Complex  # (block, size, span), padded
    diagonals: Indices
    diagonal_weights: Real
    pairs: Indices
    pair_weights: Real


@inner
def is_own_cone(cones: Cones, block: int) -> bool:
    """Whether the block is an unknown's own cone, whose K is the identity."""
    return bool(cones.layout[block, SPAN] == cones.layout[block, SIZE])


@leaf
def evaluate_block(cones: Cones, block: int, x: Real, out: Complex, scratch: Complex) -> None:
    """out = block `block` at x."""
    size, span, factor = cones.layout[block, SIZE], cones.layout[block, SPAN], cones.factors[block]
    half = out if is_own_cone(cones, block) else scratch[0]
    clear_rows(half, span, size)
    for e in range(cones.layout[block, FIRST_DIAGONAL], cones.layout[block + 1, FIRST_DIAGONAL]):
        row, entry = cones.diagonals[e, ROW], cones.diagonal_weights[e] * x[cones.diagonals[e, UNKNOWN]]
        add_row(half, row, entry, 0.0, factor, row, size)
    for e in range(cones.layout[block, FIRST_PAIR], cones.layout[block + 1, FIRST_PAIR]):
        row, column, unknown = cones.pairs[e, ROW], cones.pairs[e, COLUMN], cones.pairs[e, UNKNOWN]
        real, imaginary = cones.pair_weights[e] * x[unknown], cones.pair_weights[e] * x[unknown + 1]
        add_row(half, row, real, imaginary, factor, column, size)
        add_row(half, column, real, -imaginary, factor, row, size)
    if not is_own_cone(cones, block):
        multiply(cones.adjoints[block], half, out, size, span, size)


@inner
def _lift(cones: Cones, block: int, matrix: Complex, out: Complex, half: Complex) -> None:
    """out = K·matrix·Kᴴ."""
    size, span = cones.layout[block, SIZE], cones.layout[block, SPAN]
    if is_own_cone(cones, block):
        combine(matrix, 0.0, matrix, out, size)
    else:
        multiply(matrix, cones.adjoints[block], half, size, size, span)
        multiply(cones.factors[block], half, out, span, size, span)


@leaf
def add_adjoint(cones: Cones, block: int, matrix: Complex, out: Real, scratch: Complex) -> None:
    """Add to `out` the gradient in x of Re tr(matrix·block)."""
    lifted = scratch[0]
    _lift(cones, block, matrix, lifted, scratch[1])
    for e in range(cones.layout[block, FIRST_DIAGONAL], cones.layout[block + 1, FIRST_DIAGONAL]):
        row = cones.diagonals[e, ROW]
        out[cones.diagonals[e, UNKNOWN]] += cones.diagonal_weights[e] * lifted[row, row].real
    for e in range(cones.layout[block, FIRST_PAIR], cones.layout[block + 1, FIRST_PAIR]):
        row, column, unknown = cones.pairs[e, ROW], cones.pairs[e, COLUMN], cones.pairs[e, UNKNOWN]
        out[unknown] += cones.pair_weights[e] * (lifted[row, column].real + lifted[column, row].real)
        out[unknown + 1] += cones.pair_weights[e] * (lifted[row, column].imag - lifted[column, row].imag)


@inner
def add_schur(cones: Cones, block: int, dual: Complex, inverse: Complex, panel: Real, scratch: Complex) -> None:
    """Add Re tr(Aᵢ·dual·Aⱼ·inverse) to the panel's upper triangle, where Aᵢ is the block's slope in unknown i."""
    P, Q = scratch[0], scratch[2]
    _lift(cones, block, dual, P, scratch[1])
    _lift(cones, block, inverse, Q, scratch[1])
    diagonals, pairs = cones.diagonals, cones.pairs
    first_diagonal, last_diagonal = cones.layout[block, FIRST_DIAGONAL], cones.layout[block + 1, FIRST_DIAGONAL]
    first_pair, last_pair = cones.layout[block, FIRST_PAIR], cones.layout[block + 1, FIRST_PAIR]
    for e in range(np.uint64(first_diagonal), np.uint64(last_diagonal)):
        a, i, weight = diagonals[e, ROW], diagonals[e, LOCAL], cones.diagonal_weights[e]
        for other in range(e, np.uint64(last_diagonal)):
            c, j = diagonals[other, ROW], diagonals[other, LOCAL]
            value = weight * cones.diagonal_weights[other] * (P[a, c] * Q[a, c].conjugate()).real
            panel[i, j] += 2.0 * value if i == j and other != e else value
        for other in range(np.uint64(first_pair), np.uint64(last_pair)):
            c, d, j = pairs[other, ROW], pairs[other, COLUMN], pairs[other, LOCAL]
            both = weight * cones.pair_weights[other]
            straight, crossed = P[a, c] * Q[a, d].conjugate(), P[a, d] * Q[a, c].conjugate()
            panel[min(i, j), max(i, j)] += both * (straight.real + crossed.real)
            panel[min(i, j + 1), max(i, j + 1)] += both * (crossed.imag - straight.imag)
    for e in range(np.uint64(first_pair), np.uint64(last_pair)):
        a, b, i, weight = pairs[e, ROW], pairs[e, COLUMN], pairs[e, LOCAL], cones.pair_weights[e]
        for other in range(e, np.uint64(last_pair)):
            c, d, j = pairs[other, ROW], pairs[other, COLUMN], pairs[other, LOCAL]
            both = weight * cones.pair_weights[other]
            # tr(e_ab·P·e_cd·Q) = P[b, c]·Q[d, a], for each order of each pair.
            ab_cd, ab_dc = P[b, c] * Q[a, d].conjugate(), P[b, d] * Q[a, c].conjugate()
            ba_cd, ba_dc = P[a, c] * Q[b, d].conjugate(), P[a, d] * Q[b, c].conjugate()
            outer_sum, outer_difference = ab_cd + ba_dc, ab_cd - ba_dc
            inner_sum, inner_difference = ab_dc + ba_cd, ab_dc - ba_cd
            panel[i, j] += both * (outer_sum.real + inner_sum.real)
            panel[i, j + 1] += both * (inner_difference.imag - outer_difference.imag)
            panel[i + 1, j] -= both * (outer_difference.imag + inner_difference.imag)
            panel[i + 1, j + 1] += both * (inner_sum.real - outer_sum.real)
