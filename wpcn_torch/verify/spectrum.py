"""Eigenvalues for the audit, by Jacobi's method.

It keeps small eigenvalues accurate beside large ones, and an amplifier's distortion spans many decades.
"""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf

_ROUNDING = 2.3e-16
_COUPLING = 1e-13  # an entry this small beside its two diagonal entries counts as zero


@leaf
def abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@leaf
def diagonalise(matrix: Complex, size: int, payload: Complex, width: int, levels: Real, scales: Real) -> None:
    """Factor matrix[:size, :size] = X·diag(levels)·Xᴴ, and turn payload[:size, :width] into Xᴴ·payload.

    The Hermitian `matrix` is destroyed, and `scales` is scratch. A level that is only rounding comes back as 0.
    """
    largest = 0.0
    for i in range(size):
        for j in range(i + 1):
            largest = max(largest, abs(matrix[i, j].real) + abs(matrix[i, j].imag))
    shrink = 1.0 / largest if largest > 1e-290 else 0.0
    for i in range(size):
        for j in range(size):
            matrix[i, j] *= shrink
        levels[i] = matrix[i, i].real
        scales[i] = abs(levels[i])  # the size of the entries that this level was summed from
    for _ in range(60):
        settled = True
        for p in range(size - 1):
            for q in range(p + 1, size):
                negligible = _COUPLING**2 * abs(levels[p] * levels[q]) + _ROUNDING**2 * scales[p] * scales[q]
                if abs2(matrix[p, q]) > negligible:
                    settled = False
                    _rotate(matrix, size, payload, width, levels, scales, p, q)
        if settled:
            break
    for i in range(size):
        levels[i] = levels[i] * largest if abs(levels[i]) > 2 * size * _ROUNDING * scales[i] else 0.0


@leaf
def _rotate(
    matrix: Complex, size: int, payload: Complex, width: int, levels: Real, scales: Real, p: int, q: int
) -> None:
    """Zero matrix[p, q]. The diagonal lives in `levels`."""
    coupling = abs2(matrix[p, q])
    half_gap = 0.5 * (levels[q] - levels[p])
    ratio = 1.0 / (half_gap + np.copysign(np.sqrt(half_gap * half_gap + coupling), half_gap))
    shift = coupling * ratio
    cosine = 1.0 / np.sqrt(1.0 + shift * ratio)
    sine = matrix[p, q] * (ratio * cosine)
    levels[p] -= shift
    levels[q] += shift
    exchanged = abs2(sine) * (scales[q] - scales[p])
    scales[p] += exchanged
    scales[q] -= exchanged
    for k in range(size):
        if k != p and k != q:
            upper = cosine * matrix[p, k] - sine * matrix[q, k]
            lower = cosine * matrix[q, k] + sine.conjugate() * matrix[p, k]
            matrix[p, k], matrix[k, p] = upper, upper.conjugate()
            matrix[q, k], matrix[k, q] = lower, lower.conjugate()
    matrix[p, q] = matrix[q, p] = 0.0
    for k in range(width):
        upper, lower = payload[p, k], payload[q, k]
        payload[p, k] = cosine * upper - sine * lower
        payload[q, k] = cosine * lower + sine.conjugate() * upper


@leaf
def cholesky(matrix: Complex, size: int) -> bool:
    """Factor the lower triangle in place, keeping each pivot's reciprocal. False unless positive definite."""
    for i in range(size):
        pivot = matrix[i, i].real
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k].conjugate()
            entry *= matrix[j, j].real
            matrix[i, j] = entry
            pivot -= abs2(entry)
        if not pivot > 0.0:
            return False
        matrix[i, i] = 1.0 / np.sqrt(pivot)
    return True


@leaf
def forward_solve(factor: Complex, vector: Complex) -> float:
    """Apply the inverse of a `cholesky` factor in place, and return the squared norm of the outcome."""
    norm = 0.0
    for i in range(len(vector)):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        entry *= factor[i, i].real
        vector[i] = entry
        norm += abs2(entry)
    return norm


@leaf
def hermitian_part(source: Complex, out: Complex) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            out[i, j] = 0.5 * (source[i, j] + source[j, i].conjugate())
