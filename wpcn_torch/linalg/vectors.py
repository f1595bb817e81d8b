"""Complex vectors, and sets of them held as the rows of an array."""

import math

from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.runtime.compiled import leaf

_DEPENDENT = 1e-13  # what is left of a unit vector that lies in the span, at most


@leaf
def overlap(left: Complex, right: Complex) -> complex:
    """leftᴴ·right."""
    total = 0j
    for i in range(len(left)):
        total += left[i].conjugate() * right[i]
    return total


@leaf
def squared_norm(vector: Complex) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i].real * vector[i].real + vector[i].imag * vector[i].imag
    return total


@leaf
def add_scaled_vector(out: Complex, factor: complex, change: Complex) -> None:
    """out += factor·change, over the length of `out`."""
    for i in range(len(out)):
        out[i] += factor * change[i]


@leaf
def scale(vector: Complex, factor: float) -> None:
    for i in range(len(vector)):
        vector[i] = complex(factor * vector[i].real, factor * vector[i].imag)


@leaf
def total_power(rows: Complex) -> float:
    """The squared Frobenius norm."""
    total = 0.0
    for a in range(len(rows)):
        total += squared_norm(rows[a])
    return total


@leaf
def scale_rows(rows: Complex, factor: float) -> None:
    for a in range(len(rows)):
        scale(rows[a], factor)


@leaf
def trace(matrix: Complex) -> float:
    total = 0.0
    for a in range(len(matrix)):
        total += matrix[a, a].real
    return total


@leaf
def quadratic_form(matrix: Complex, vector: Complex) -> float:
    """vectorᴴ·matrix·vector, for a Hermitian matrix."""
    total = 0.0
    for m in range(len(vector)):
        for n in range(len(vector)):
            total += (vector[m].conjugate() * matrix[m, n] * vector[n]).real
    return total


@leaf
def add_outer(out: Complex, weight: float, vector: Complex) -> None:
    """out += weight·vector·vectorᴴ."""
    for m in range(len(vector)):
        for n in range(len(vector)):
            out[m, n] += weight * vector[m] * vector[n].conjugate()


@leaf
def add_expanded(out: Complex, weight: float, rows: Complex, middle: Complex) -> None:
    """out += weight·B·middle·Bᴴ, where the columns of B are these rows."""
    for a in range(len(rows)):
        for m in range(rows.shape[1]):
            half = 0j
            for b in range(len(rows)):
                half += rows[b, m] * middle[b, a]
            for n in range(rows.shape[1] if half != 0.0 else 0):
                out[m, n] += weight * half * rows[a, n].conjugate()


@leaf
def compress(out: Complex, weight: float, rows: Complex, matrix: Complex) -> None:
    """out = weight·Bᴴ·matrix·B: the adjoint of `add_expanded`."""
    out[: len(rows), : len(rows)] = 0.0
    for b in range(len(rows)):
        for m in range(rows.shape[1]):
            half = 0j
            for n in range(rows.shape[1]):
                half += matrix[m, n] * rows[b, n]
            for a in range(len(rows)):
                out[a, b] += rows[a, m].conjugate() * (weight * half)


@leaf
def extend_basis(basis: Complex, rank: int, size: float) -> int:
    """Orthonormalise row `rank` against those before it, and return the new rank. `size` is the row's rightful norm."""
    row = basis[rank]
    for _ in range(2):
        for other in range(rank):
            add_scaled_vector(row, -overlap(basis[other], row), basis[other])
    length = math.sqrt(squared_norm(row))
    kept = length > _DEPENDENT * size
    scale(row, 1.0 / length if kept else 0.0)
    return rank + kept
