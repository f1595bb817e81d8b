"""Algebra on small complex matrices, each held in the top left corner of an array whose rows are whole vectors.

A call to BLAS would cost more than these products. Functions may write anywhere in a row's last vector.
"""

from typing import Any

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.lanes import (
    COMPLEX_WIDTH,
    WIDTH,
    add_product,
    add_scaled,
    lane_sum,
    load,
    padded,
    store,
    times_i,
    zero,
)
from wpcn_torch.runtime.compiled import kernel, leaf


@kernel
def parts(array: Any) -> list[Any]:
    """The array's parts along its first axis. Numba forgets that they are contiguous if one unpacks it directly."""
    return [array[i] for i in range(len(array))]


@kernel
def squares(count: int, size: int) -> list[Complex]:
    """So many zero matrices of this size, padded."""
    return parts(np.zeros((count, size, padded(size)), np.complex128))


@leaf
def multiply(left: Complex, right: Complex, out: Complex, rows: int, depth: int, columns: int) -> None:
    """out = left·right. `out` must be neither factor."""
    multiply_into(left, right, out, 0, 0, rows, depth, columns)


@leaf
def multiply_into(
    left: Complex, right: Complex, out: Complex, top: int, shift: int, rows: int, depth: int, columns: int
) -> None:
    """out[top:, shift:] = left·right, in tiles of two rows by two vectors, which keep the multipliers busy."""
    wide = (columns + COMPLEX_WIDTH - 1) & -2 * COMPLEX_WIDTH
    for first in range(0, rows, 2):
        i, next_i = np.uint64(first), np.uint64(min(first + 1, rows - 1))
        for j in range(0, wide, 2 * COMPLEX_WIDTH):
            a, a_i, b, b_i, c, c_i, d, d_i = zero(), zero(), zero(), zero(), zero(), zero(), zero(), zero()
            for k in range(np.uint64(depth)):
                near, far = load(right, k, j), load(right, k, j + COMPLEX_WIDTH)
                upper, lower = left[i, k], left[next_i, k]
                a, a_i = add_scaled(a, upper.real, near), add_scaled(a_i, upper.imag, near)
                b, b_i = add_scaled(b, upper.real, far), add_scaled(b_i, upper.imag, far)
                c, c_i = add_scaled(c, lower.real, near), add_scaled(c_i, lower.imag, near)
                d, d_i = add_scaled(d, lower.real, far), add_scaled(d_i, lower.imag, far)
            store(out, top + first, shift + j, add_scaled(a, 1.0, times_i(a_i)))
            store(out, top + first, shift + j + COMPLEX_WIDTH, add_scaled(b, 1.0, times_i(b_i)))
            store(out, top + np.int64(next_i), shift + j, add_scaled(c, 1.0, times_i(c_i)))
            store(out, top + np.int64(next_i), shift + j + COMPLEX_WIDTH, add_scaled(d, 1.0, times_i(d_i)))
        if wide < columns:
            a, a_i, c, c_i = zero(), zero(), zero(), zero()
            for k in range(np.uint64(depth)):
                near, upper, lower = load(right, k, wide), left[i, k], left[next_i, k]
                a, a_i = add_scaled(a, upper.real, near), add_scaled(a_i, upper.imag, near)
                c, c_i = add_scaled(c, lower.real, near), add_scaled(c_i, lower.imag, near)
            store(out, top + first, shift + wide, add_scaled(a, 1.0, times_i(a_i)))
            store(out, top + np.int64(next_i), shift + wide, add_scaled(c, 1.0, times_i(c_i)))


@leaf
def multiply_sparse(left: Complex, right: Complex, out: Complex, top: int, rows: int, depth: int, columns: int) -> None:
    """out[top:] = left·right, skipping the runs of zeros that two rows of `left` share."""
    for i in range(0, rows, 2):
        next_i, end = min(i + 1, rows - 1), 0
        clear_rows(out[top + i :], next_i + 1 - i, columns)
        while end < depth:
            begin = end
            while end < depth and (left[i, end] != 0.0 or left[next_i, end] != 0.0):
                end += 1
            for j in range(0, columns if end > begin else 0, COMPLEX_WIDTH):
                real, next_real = load(out, top + i, j), load(out, top + next_i, j)
                imaginary, next_imaginary = zero(), zero()
                for k in range(np.uint64(begin), np.uint64(end)):
                    entries = load(right, k, j)
                    real = add_scaled(real, left[np.uint64(i), k].real, entries)
                    imaginary = add_scaled(imaginary, left[np.uint64(i), k].imag, entries)
                    next_real = add_scaled(next_real, left[np.uint64(next_i), k].real, entries)
                    next_imaginary = add_scaled(next_imaginary, left[np.uint64(next_i), k].imag, entries)
                store(out, top + i, j, add_scaled(real, 1.0, times_i(imaginary)))
                store(out, top + next_i, j, add_scaled(next_real, 1.0, times_i(next_imaginary)))
            end += 1


@leaf
def row_product(left: Complex, row: int | np.int64, right: Complex, other: int | np.int64, columns: int) -> complex:
    """Σ left[row]·conj(right[other]), where both are padded with zeros."""
    real, imaginary = zero(), zero()
    for j in range(0, columns, COMPLEX_WIDTH):
        mine, theirs = load(left, row, j), load(right, other, j)
        real, imaginary = add_product(real, mine, theirs), add_product(imaginary, mine, times_i(theirs))
    return complex(lane_sum(real), lane_sum(imaginary))


@leaf
def dot(left: Real, right: Real, count: int) -> float:
    """Both are padded, and one of them with zeros."""
    total = zero()
    for j in range(0, count, WIDTH):
        total = add_product(total, load(left, 0, j), load(right, 0, j))
    return float(lane_sum(total))


@leaf
def add_multiple(out: Real, factor: float, change: Real, count: int) -> None:
    """out += factor·change, where both are padded, and `change` with zeros."""
    for j in range(0, count, WIDTH):
        store(out, 0, j, add_scaled(load(out, 0, j), factor, load(change, 0, j)))


@leaf
def combine(base: Complex, factor: float, change: Complex, out: Complex, size: int) -> None:
    """out = base + factor·change."""
    for i in range(size):
        for j in range(0, size, COMPLEX_WIDTH):
            store(out, i, j, add_scaled(load(base, i, j), factor, load(change, i, j)))


@leaf
def add_row(out: Complex, row: int, real: float, imaginary: float, source: Complex, other: int, columns: int) -> None:
    """out[row] += (real + i·imaginary)·source[other]."""
    for j in range(0, columns, COMPLEX_WIDTH):
        entries = load(source, other, j)
        store(out, row, j, add_scaled(add_scaled(load(out, row, j), real, entries), imaginary, times_i(entries)))


@leaf
def is_definite(base: Complex, factor: float, change: Complex, size: int, trial: Complex) -> bool:
    """Whether base + factor·change is positive definite."""
    combine(base, factor, change, trial, size)
    return eliminate(trial, size)


@leaf
def clear_rows(matrix: Complex, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(0, columns, COMPLEX_WIDTH):
            store(matrix, i, j, zero())


@leaf
def clear(matrix: Complex, size: int) -> None:
    clear_rows(matrix, size, size)


@leaf
def set_identity(matrix: Complex, size: int) -> None:
    clear(matrix, size)
    for i in range(size):
        matrix[i, i] = 1.0


@leaf
def inner_product(left: Complex, right: Complex, size: int) -> float:
    """tr(left·right) of two Hermitian matrices, from their upper triangles."""
    total = 0.0
    for i in range(size):
        total += 0.5 * left[i, i].real * right[i, i].real
        for j in range(i + 1, size):
            total += left[i, j].real * right[i, j].real + left[i, j].imag * right[i, j].imag
    return 2.0 * total


@leaf
def eliminate(matrix: Complex, size: int) -> bool:
    """Overwrite the upper triangle with D·Lᴴ of L·D·Lᴴ, and say whether the matrix was positive definite."""
    for p in range(size):
        pivot = matrix[p, p].real
        if not pivot > 0.0:
            return False
        reciprocal = 1.0 / pivot
        for i in range(p + 1, size):
            real, imaginary = -matrix[p, i].real * reciprocal, matrix[p, i].imag * reciprocal
            for j in range(i & -COMPLEX_WIDTH, size, COMPLEX_WIDTH):
                row = load(matrix, p, j)
                store(matrix, i, j, add_scaled(add_scaled(load(matrix, i, j), real, row), imaginary, times_i(row)))
    return True


@leaf
def invert(matrix: Complex, out: Complex, size: int, factor: Complex, lower: Complex) -> bool:
    """out = matrix⁻¹ = L⁻ᴴ·D⁻¹·L⁻¹, or False if it is not positive definite. The last two are scratch."""
    combine(matrix, 0.0, matrix, factor, size)
    if not eliminate(factor, size):
        return False
    set_identity(lower, size)
    for p in range(size):
        reciprocal = 1.0 / factor[p, p].real
        for i in range(p + 1, size):
            add_row(lower, i, -factor[p, i].real * reciprocal, factor[p, i].imag * reciprocal, lower, p, p + 1)
        for i in range(size):  # row p of L⁻¹ is final, and column p of the factor is no longer needed
            factor[i, p] = complex(lower[p, i].real * reciprocal, -lower[p, i].imag * reciprocal)
    multiply(factor, lower, out, size, size, size)
    return True


@leaf
def longest_step(base: Complex, change: Complex, size: int, limit: float, halvings: int, trial: Complex) -> float:
    """A step, at most `limit`, that keeps base + step·change positive definite.

    Bisection goes on for so many halvings from the first step that works.
    """
    if is_definite(base, limit, change, size, trial):
        return limit
    good, bad = 0.0, limit
    for _ in range(40):
        step = 0.5 * (good + bad)
        if is_definite(base, step, change, size, trial):
            good = step
        else:
            bad = step
        halvings -= good > 0.0
        if halvings == 0:
            break
    return good


@leaf
def complete_direction(
    inverse: Complex, dual: Complex, product: Complex, target: float, share: float, out: Complex, size: int
) -> None:
    """The HKM step of a cone's partner: out = target·inverse − share·dual − the Hermitian part of `product`."""
    for i in range(size):
        for j in range(i, size):
            mirrored = product[i, j] + product[j, i].conjugate()
            real = target * inverse[i, j].real - share * dual[i, j].real - 0.5 * mirrored.real
            imaginary = target * inverse[i, j].imag - share * dual[i, j].imag - 0.5 * mirrored.imag if j > i else 0.0
            out[i, j] = complex(real, imaginary)
            out[j, i] = complex(real, -imaginary)
