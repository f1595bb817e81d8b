"""Eigenvalues and singular values for the audit, by Jacobi's method.

It keeps small values accurate beside large ones, and an amplifier's distortion spans many decades.
"""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf

UNCOUPLED = 1e-13  # an entry this small beside its two diagonal entries counts as zero
NOTHING = 1e-140  # a weighted power below this is zero, since a product of two would soon underflow
_ROUNDING = 2.3e-16
_MOST_SWEEPS = 60


@leaf
def abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@leaf
def times(factor: float, value: complex) -> complex:
    """Half the work of factor·value, for which Numba makes the factor complex."""
    return complex(factor * value.real, factor * value.imag)


@leaf
def diagonalise(matrix: Complex, payload: Complex, width: int, levels: Real, scales: Real) -> None:
    """Factor matrix = X·diag(levels)·Xᴴ, and turn payload[:, :width] into Xᴴ·payload. `levels` sets the size.

    The Hermitian `matrix` is destroyed, and `scales` is scratch. A level that is only rounding comes back as 0.
    """
    size, largest = len(levels), 0.0
    for i in range(size):
        for j in range(i + 1):
            largest = max(largest, abs(matrix[i, j].real) + abs(matrix[i, j].imag))
    shrink = 1.0 / largest if largest > 1e-290 else 0.0
    for i in range(size):
        for j in range(size):
            matrix[i, j] = times(shrink, matrix[i, j])
        levels[i] = matrix[i, i].real
        scales[i] = abs(levels[i])  # the size of the entries that this level was summed from
    for _ in range(_MOST_SWEEPS):
        settled = True
        for p in range(np.uint64(size)):  # unsigned indices spare Numba's test for negative ones
            for q in range(p + np.uint64(1), np.uint64(size)):
                coupling = matrix[p, q]
                if abs2(coupling) <= UNCOUPLED**2 * abs(levels[p] * levels[q]) + _ROUNDING**2 * scales[p] * scales[q]:
                    continue
                settled = False
                cosine, sine, shift = _rotation(levels[p], levels[q], coupling)
                exchanged = abs2(sine) * (scales[q] - scales[p])
                levels[p], levels[q] = levels[p] - shift, levels[q] + shift
                scales[p], scales[q] = scales[p] + exchanged, scales[q] - exchanged
                matrix[p, q] = matrix[q, p] = 0.0
                for k in range(np.uint64(size)):
                    if k != p and k != q:
                        upper, lower = _rotated(cosine, sine, matrix[p, k], matrix[q, k])
                        matrix[p, k], matrix[k, p] = upper, upper.conjugate()
                        matrix[q, k], matrix[k, q] = lower, lower.conjugate()
                for k in range(np.uint64(width)):
                    payload[p, k], payload[q, k] = _rotated(cosine, sine, payload[p, k], payload[q, k])
        if settled:
            break
    for i in range(size):
        levels[i] = levels[i] * largest if abs(levels[i]) > 2 * size * _ROUNDING * scales[i] else 0.0


@leaf
def orthogonalise(rows: Complex, columns: int, weights: Real, cosine_left: float) -> None:
    """Turn the first columns by a unitary matrix until they are this near orthogonal, under the rows' weights.

    A weak direction then has a column of its own, and sums over the rows no longer lose it beside a strong one.
    """
    for _ in range(_MOST_SWEEPS):
        settled = True
        for p in range(columns):
            for q in range(p):
                first, second, coupling = 0.0, 0.0, 0j
                for k in range(len(weights)):
                    first += weights[k] * abs2(rows[k, p])
                    second += weights[k] * abs2(rows[k, q])
                    coupling += times(weights[k], rows[k, p] * rows[k, q].conjugate())
                if min(first, second) > NOTHING and abs2(coupling) > cosine_left**2 * first * second:
                    settled = False
                    cosine, sine, _ = _rotation(first, second, coupling)
                    for k in range(len(rows)):
                        rows[k, p], rows[k, q] = _rotated(cosine, sine, rows[k, p], rows[k, q])
        if settled:
            break


@leaf
def _rotation(first: float, second: float, coupling: complex) -> tuple[float, complex, float]:
    """Return the cosine and sine that diagonalise a Hermitian 2×2 matrix, and what `first` then gives to `second`."""
    half_gap = 0.5 * (second - first)
    radius = np.copysign(np.sqrt(half_gap * half_gap + abs2(coupling)), half_gap)
    ratio, cosine = 1.0 / (half_gap + radius), np.sqrt(0.5 + 0.5 * half_gap / radius)
    return cosine, times(ratio * cosine, coupling), abs2(coupling) * ratio


@leaf
def _rotated(cosine: float, sine: complex, upper: complex, lower: complex) -> tuple[complex, complex]:
    return times(cosine, upper) - sine * lower, times(cosine, lower) + sine.conjugate() * upper


@leaf
def is_definite(matrix: Complex, size: int) -> bool:
    """Whether Cholesky's method succeeds on the lower triangle, which it overwrites."""
    for i in range(size):
        pivot = matrix[i, i].real
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k].conjugate()
            matrix[i, j] = times(matrix[j, j].real, entry)
            pivot -= abs2(matrix[i, j])
        if not pivot > 0.0:
            return False
        matrix[i, i] = 1.0 / np.sqrt(pivot)
    return True


@leaf
def hermitian_part(source: Complex, out: Complex) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            out[i, j] = times(0.5, source[i, j] + source[j, i].conjugate())
