"""The block-arrow Newton matrix: finding its blocks, and its LDLᵀ.

Groups of unknowns meet only through the border: the shared unknowns, then the rows, whose pivots are negative.
Only the upper triangle of each group and of the border's columns is ever touched.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Flags, Real, Whole
from wpcn_torch.linalg.lanes import WIDTH, add_product, add_scaled, lane_sum, load, padded, store, zero
from wpcn_torch.runtime.compiled import kernel, leaf

_PIVOT_RUN = 48  # pivots applied in one sweep, few enough to stay in cache
_ROW_GROUP = 4
_PIVOT_FLOOR = 1e-15  # of the diagonal entry: below this a pivot is rounding error
_MOST_BYTES = 4e9


class Arrow(NamedTuple):
    """The Newton matrix, and after `factor_arrow` the upper triangle D·Lᵀ."""

    matrix: Real  # (padded size, padded size), or empty where the system is too large to factor
    vectors: Real  # (3, padded size): the pivots' reciprocals, and scratch
    multipliers: Real  # (_PIVOT_RUN, _ROW_GROUP) scratch
    bounds: Whole  # where each group starts, then the border, the rows, and the end


@kernel
def arrange(sizes: Whole, appears: Flags) -> tuple[Whole, Whole, Whole]:
    """Order variables of these sizes, given which of them appears in which block: (variable, block).

    One that is in most blocks joins the border, and the rest group by the blocks that they share.
    Returns the order, each variable's first unknown, and where each group, the border and the rows start.
    """
    count, blocks = appears.shape
    group = np.empty(count, np.int64)
    for v in range(count):
        uses = 0
        for b in range(blocks):
            uses += appears[v, b]
        group[v] = count if 2 * uses > blocks else v
    for b in range(blocks):
        first = count
        for v in range(count):
            if appears[v, b] and group[v] < count:
                first, merged = group[v] if first == count else first, group[v]
                for other in range(count):
                    group[other] = first if group[other] == merged else group[other]
    order, starts, bounds = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count + 2, np.int64)
    placed = unknowns = groups = 0
    for name in range(count + 1):
        bounds[groups] = unknowns
        for v in range(count):
            if group[v] == name:
                order[placed], starts[v] = v, unknowns
                placed, unknowns = placed + 1, unknowns + sizes[v]
        groups += unknowns > bounds[groups] or name == count
    bounds[groups] = unknowns
    return order, starts, bounds[: groups + 1]


@leaf
def factoring_cost(bounds: Whole, rows: int) -> float:
    """In multiplications: n³/6 for the border, and what each group adds to that."""
    border = float(bounds[-1] + rows - bounds[-2])
    cost = border**3
    for g in range(len(bounds) - 2):
        cost += (border + bounds[g + 1] - bounds[g]) ** 3 - border**3
    return cost / 6.0


@leaf
def is_direct(arrow: Arrow) -> bool:
    """Whether the Newton matrix is factored, and not solved by conjugate gradients."""
    return len(arrow.matrix) > 0


@kernel
def allocate_arrow(bounds: Whole, rows: int, direct: bool) -> Arrow:
    """For the groups' `bounds` that `arrange` returns, and so many rows."""
    edges, entries = np.empty(len(bounds) + 1, np.int64), 0.0
    edges[-1] = size = bounds[-1] + rows
    for g in range(len(bounds)):
        edges[g] = bounds[g]
    for g in range(len(bounds)):
        entries += float(edges[g + 1] - edges[g]) * (edges[g + 1] - edges[g] + size - bounds[-2])
    if direct and 8.0 * entries > _MOST_BYTES:
        raise MemoryError("the Newton matrix would take over 4 GB; use fewer antennas or users")
    stride = padded(size) * direct
    return Arrow(np.empty((stride, stride)), np.zeros((3, padded(size))), np.empty((_PIVOT_RUN, _ROW_GROUP)), edges)


@leaf
def _run(arrow: Arrow, group: int) -> tuple[int, int]:
    """The unknowns of a group; the last group is the whole border."""
    return arrow.bounds[group], arrow.bounds[group + 1] if group < len(arrow.bounds) - 3 else arrow.bounds[-1]


@leaf
def _after(index: int, step: int, end: int, border: int) -> int:
    """The next vector of a row, or the next rows: from a group's end they skip to the border."""
    return index + step if index + step < end else max(index + step, border & -step)


@leaf
def clear_arrow(arrow: Arrow) -> None:
    """Zero the parts that are used."""
    border, size = arrow.bounds[-3], arrow.bounds[-1]
    for group in range(len(arrow.bounds) - 2):
        first, end = _run(arrow, group)
        for i in range(first & -_ROW_GROUP, (end + _ROW_GROUP - 1) & -_ROW_GROUP):
            j = i & -WIDTH
            while j < size:
                store(arrow.matrix, i, j, zero())
                j = _after(j, WIDTH, end, border)


@leaf
def factor_arrow(arrow: Arrow) -> None:
    """LDLᵀ in place, with no pivoting: the matrix is quasi-definite, so each pivot's sign is known."""
    # Until a pivot is taken, the slot of its reciprocal holds the diagonal that its floor is measured against.
    for i in range(arrow.bounds[-1]):
        arrow.vectors[0, i] = arrow.matrix[i, i]
    for group in range(len(arrow.bounds) - 2):
        first, end = _run(arrow, group)
        for start in range(first, end, _PIVOT_RUN):
            _eliminate_run(arrow, start, min(start + _PIVOT_RUN, end), end)


@leaf
def _eliminate_run(arrow: Arrow, first: int, last: int, end: int) -> None:
    """Take the pivots first..last−1 of the group that stops at `end`, and update every later row."""
    matrix, reciprocals, factors = arrow.matrix, arrow.vectors[0], arrow.multipliers
    border, positive, size = arrow.bounds[-3], arrow.bounds[-2], arrow.bounds[-1]
    row = first & -_ROW_GROUP
    while row < size:
        taken = max(min(row, last) - first, 0)
        for p in range(np.uint64(taken)):
            for r in range(np.uint64(_ROW_GROUP)):
                factors[p, r] = -matrix[np.uint64(first) + p, np.uint64(row) + r] * reciprocals[np.uint64(first) + p]
        j = row & -WIDTH if taken else size
        while j < size:
            beside = _after(j, WIDTH, end, border)
            _update_tile(matrix, factors, first, taken, row, j, beside if beside < size else j)
            j = _after(beside, WIDTH, end, border)
        for pivot in range(max(row, first), min(row + _ROW_GROUP, last)):
            sign, floor = 1.0 if pivot < positive else -1.0, _PIVOT_FLOOR * abs(reciprocals[pivot])
            reciprocals[pivot] = sign / max(abs(matrix[pivot, pivot]), floor)
            for i in range(pivot + 1, min(row + _ROW_GROUP, size)):
                factor, j = -matrix[pivot, i] * reciprocals[pivot], i & -WIDTH
                while j < size:
                    store(matrix, i, j, add_scaled(load(matrix, i, j), factor, load(matrix, pivot, j)))
                    j = _after(j, WIDTH, end, border)
        row = _after(row, _ROW_GROUP, end, border)


@leaf
def _update_tile(matrix: Real, factors: Real, first: int, taken: int, row: int, j: int, k: int) -> None:
    """matrix[row + r] += Σ_p factors[p, r]·matrix[first + p] for four rows, in the vectors at columns j and k."""
    a, b, c, d = load(matrix, row, j), load(matrix, row + 1, j), load(matrix, row + 2, j), load(matrix, row + 3, j)
    e, f, g, h = load(matrix, row, k), load(matrix, row + 1, k), load(matrix, row + 2, k), load(matrix, row + 3, k)
    for p in range(np.uint64(taken)):
        near, far = load(matrix, first + np.int64(p), j), load(matrix, first + np.int64(p), k)
        a, e = add_scaled(a, factors[p, 0], near), add_scaled(e, factors[p, 0], far)
        b, f = add_scaled(b, factors[p, 1], near), add_scaled(f, factors[p, 1], far)
        c, g = add_scaled(c, factors[p, 2], near), add_scaled(g, factors[p, 2], far)
        d, h = add_scaled(d, factors[p, 3], near), add_scaled(h, factors[p, 3], far)
    for column, (top, second, third, bottom) in ((j, (a, b, c, d)), (k, (e, f, g, h))):
        store(matrix, row, column, top)
        store(matrix, row + 1, column, second)
        store(matrix, row + 2, column, third)
        store(matrix, row + 3, column, bottom)


@leaf
def solve_arrow(arrow: Arrow, vector: Real) -> None:
    """Overwrite the padded `vector` with (L·D·Lᵀ)⁻¹·vector, by substitution forwards and then backwards."""
    matrix, reciprocals, halfway = arrow.matrix, arrow.vectors[0], arrow.vectors[1]
    border, size, groups = arrow.bounds[-3], arrow.bounds[-1], len(arrow.bounds) - 2
    for group in range(groups):
        first, end = _run(arrow, group)
        for p in range(first, end):
            halfway[p] = vector[p]
            factor, j = -vector[p] * reciprocals[p], p & -WIDTH
            while j < size:
                store(vector, 0, j, add_scaled(load(vector, 0, j), factor, load(matrix, p, j)))
                j = _after(j, WIDTH, end, border)
    for j in range(0, size, WIDTH):  # a whole vector of a row also meets entries that are not solved yet
        store(vector, 0, j, zero())
    for group in range(groups - 1, -1, -1):
        first, end = _run(arrow, group)
        for p in range(end - 1, first - 1, -1):
            total, j = zero(), p & -WIDTH
            while j < size:
                total = add_product(total, load(matrix, p, j), load(vector, 0, j))
                j = _after(j, WIDTH, end, border)
            vector[p] = (halfway[p] - lane_sum(total)) * reciprocals[p]
