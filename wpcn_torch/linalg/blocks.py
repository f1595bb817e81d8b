"""Algebra on small complex matrices, each held in the corner of a padded array."""

from wpcn_torch.engines.protocol import Complex
from wpcn_torch.linalg.lanes import COMPLEX_WIDTH, add_scaled, load, store, times_i, zero
from wpcn_torch.runtime.compiled import inner, leaf


@leaf
def multiply(left: Complex, right: Complex, out: Complex, rows: int, depth: int, columns: int) -> None:
    """out = left·right. `out` must be neither factor."""
    for i in range(rows):
        for j in range(0, columns, COMPLEX_WIDTH):
            real, imaginary = zero(), zero()
            for k in range(depth):
                entries = load(right, k, j)
                real = add_scaled(real, left[i, k].real, entries)
                imaginary = add_scaled(imaginary, left[i, k].imag, entries)
            store(out, i, j, add_scaled(real, 1.0, times_i(imaginary)))


@inner
def combine(base: Complex, factor: float, change: Complex, out: Complex, size: int) -> None:
    """out = base + factor·change."""
    for i in range(size):
        for j in range(0, size, COMPLEX_WIDTH):
            store(out, i, j, add_scaled(load(base, i, j), factor, load(change, i, j)))


@inner
def add_row(out: Complex, row: int, real: float, imaginary: float, source: Complex, other: int, columns: int) -> None:
    """out[row] += (real + i·imaginary)·source[other]."""
    for j in range(0, columns, COMPLEX_WIDTH):
        entries = load(source, other, j)
        store(out, row, j, add_scaled(add_scaled(load(out, row, j), real, entries), imaginary, times_i(entries)))


@inner
def clear_rows(matrix: Complex, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(0, columns, COMPLEX_WIDTH):
            store(matrix, i, j, zero())


@inner
def clear(matrix: Complex, size: int) -> None:
    clear_rows(matrix, size, size)


@inner
def inner_product(left: Complex, right: Complex, size: int) -> float:
    """tr(left·right) of two Hermitian matrices, from their upper triangles."""
    total = 0.0
    for i in range(size):
        total += 0.5 * left[i, i].real * right[i, i].real
        for j in range(i + 1, size):
            total += left[i, j].real * right[i, j].real + left[i, j].imag * right[i, j].imag
    return 2.0 * total


@inner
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
    """out = matrix⁻¹, or False if it is not positive definite. `factor` and `lower` are scratch."""
    combine(matrix, 0.0, matrix, factor, size)
    if not eliminate(factor, size):
        return False
    clear(lower, size)
    for p in range(size):
        lower[p, p] = 1.0
    for p in range(size):
        reciprocal = 1.0 / factor[p, p].real
        for i in range(p + 1, size):
            real, imaginary = -factor[p, i].real * reciprocal, factor[p, i].imag * reciprocal
            for j in range(0, p + 1, COMPLEX_WIDTH):
                row = load(lower, p, j)
                store(lower, i, j, add_scaled(add_scaled(load(lower, i, j), real, row), imaginary, times_i(row)))
        out[0, p] = reciprocal
    for p in range(size):
        reciprocal = out[0, p].real
        for i in range(size):
            factor[i, p] = complex(lower[p, i].real * reciprocal, -lower[p, i].imag * reciprocal)
    multiply(factor, lower, out, size, size, size)
    return True


@leaf
def longest_step(base: Complex, change: Complex, size: int, limit: float, halvings: int, trial: Complex) -> float:
    """A step, at most `limit` and near the longest, that keeps base + step·change positive definite."""
    if size == 1:
        return limit if base[0, 0].real + limit * change[0, 0].real > 0.0 else -base[0, 0].real / change[0, 0].real
    combine(base, limit, change, trial, size)
    if eliminate(trial, size):
        return limit
    good, bad = 0.0, limit
    for _ in range(40):
        step = 0.5 * (good + bad)
        combine(base, step, change, trial, size)
        if eliminate(trial, size):
            good = step
        else:
            bad = step
        if good > 0.0:
            halvings -= 1
            if halvings == 0:
                break
    return good


@inner
def complete_direction(
    inverse: Complex, dual: Complex, product: Complex, target: float, out: Complex, size: int
) -> None:
    """The HKM step of a cone's partner: out = target·inverse − dual − the Hermitian part of `product`."""
    for i in range(size):
        for j in range(i, size):
            mirrored = product[i, j] + product[j, i].conjugate()
            real = target * inverse[i, j].real - dual[i, j].real - 0.5 * mirrored.real
            imaginary = target * inverse[i, j].imag - dual[i, j].imag - 0.5 * mirrored.imag if j > i else 0.0
            out[i, j] = complex(real, imaginary)
            out[j, i] = complex(real, -imaginary)
