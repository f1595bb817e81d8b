"""Eigenvectors of small Hermitian matrices. A call to LAPACK would cost more than the whole decomposition."""

import math

from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.blocks import clear, set_identity
from wpcn_torch.linalg.vectors import add_outer
from wpcn_torch.runtime.compiled import leaf

_MOST_SWEEPS = 12


@leaf
def diagonalise(matrix: Complex, vectors: Complex, size: int) -> None:
    """Jacobi's method: leave the eigenvalues on the matrix's diagonal, and the eigenvectors in `vectors`' columns."""
    set_identity(vectors, size)
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                square = matrix[p, q].real ** 2 + matrix[p, q].imag ** 2
                if square > 1e-16 * abs(matrix[p, p].real * matrix[q, q].real) + 1e-200:
                    _rotate(matrix, vectors, size, p, q, square)
                    rotated = True
        if not rotated:
            return


@leaf
def _rotate(matrix: Complex, vectors: Complex, size: int, p: int, q: int, square: float) -> None:
    """The Jacobi rotation that zeroes entry (p, q), whose squared modulus is `square`."""
    half = 0.5 * (matrix[q, q].real - matrix[p, p].real)
    ratio = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + square))
    cosine = 1.0 / math.sqrt(1.0 + ratio * ratio * square)
    sine = matrix[p, q] * (ratio * cosine)
    matrix[p, p] -= ratio * square
    matrix[q, q] += ratio * square
    matrix[p, q] = matrix[q, p] = 0.0
    for i in range(size):
        left, right = vectors[i, p], vectors[i, q]
        vectors[i, p], vectors[i, q] = cosine * left - sine.conjugate() * right, sine * left + cosine * right
        if i != p and i != q:
            left, right = matrix[i, p], matrix[i, q]
            matrix[i, p], matrix[i, q] = cosine * left - sine.conjugate() * right, sine * left + cosine * right
            matrix[p, i], matrix[q, i] = matrix[i, p].conjugate(), matrix[i, q].conjugate()


@leaf
def matrix_power(matrix: Complex, exponent: float, vectors: Complex, out: Complex, size: int) -> None:
    """out = matrix^exponent, with tiny eigenvalues raised. The matrix is overwritten."""
    diagonalise(matrix, vectors, size)
    clear(out, size)
    floor = 1e-290
    for i in range(size):
        floor += 1e-14 * abs(matrix[i, i].real)
    for a in range(size):
        add_outer(out, max(matrix[a, a].real, floor) ** exponent, vectors[:size, a])
