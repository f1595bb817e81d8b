"""LDLᵀ of the block-arrow Newton matrix.

Users meet only through the border: the shared unknowns, then the scalar constraints. `panels[k]` holds the
upper triangle of user k's own unknowns followed by the border; the border's corner is the sum over users.
The constraints' pivots are negative.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Real
from wpcn_torch.linalg.lanes import WIDTH, add_scaled, load, store, zero
from wpcn_torch.runtime.compiled import inner, leaf

PIVOT_RUN = 48  # pivots applied in one sweep, few enough to stay in cache
ROW_GROUP = 4
_PIVOT_FLOOR = 1e-15  # of the diagonal entry: below this a pivot is rounding error


class Arrow(NamedTuple):
    panels: Real  # (user, padded size, padded size)
    reciprocals: Real  # (user, padded size) of the pivots
    multipliers: Real  # (PIVOT_RUN, ROW_GROUP) scratch
    local: Real  # (user, padded size) scratch
    own: int  # unknowns of one user
    positive: int  # own + shared unknowns
    size: int  # positive + constraints


@inner
def clear_arrow(arrow: Arrow) -> None:
    for k in range(len(arrow.panels)):
        panel = arrow.panels[k]
        for i in range(arrow.size):
            for j in range(i & -WIDTH, arrow.size, WIDTH):
                store(panel, i, j, zero())


@leaf
def factor_arrow(arrow: Arrow) -> None:
    panels, own, size = arrow.panels, arrow.own, arrow.size
    corner = panels[0]
    # Until a pivot is taken, its slot in `reciprocals` holds the diagonal that its floor is measured against.
    for k in range(len(panels)):
        for i in range(size):
            arrow.reciprocals[k, i] = panels[k, i, i]
            if k > 0 and i >= own:
                arrow.reciprocals[0, i] += panels[k, i, i]
    for k in range(len(panels) + 1):
        owner, first, last = (k, 0, own) if k < len(panels) else (0, own, size)
        panel = panels[owner]
        for start in range(first, last, PIVOT_RUN):
            _eliminate_run(panel, arrow.reciprocals[owner], start, min(start + PIVOT_RUN, last), arrow)
        if owner > 0:
            for i in range(own, size):
                for j in range(i & -WIDTH, size, WIDTH):
                    store(corner, i, j, add_scaled(load(corner, i, j), 1.0, load(panel, i, j)))


@inner
def _eliminate_run(panel: Real, reciprocals: Real, first: int, last: int, arrow: Arrow) -> None:
    """Take the pivots first..last−1, and update every later row."""
    size = arrow.size
    for group in range(first & -ROW_GROUP, size, ROW_GROUP):
        taken = min(group, last)
        if taken > first:
            _update_group(panel, reciprocals, first, taken, group, size, arrow.multipliers)
        for p in range(max(group, first), min(group + ROW_GROUP, last)):
            floor = _PIVOT_FLOOR * abs(reciprocals[p])
            pivot = panel[p, p] if p < arrow.positive else -panel[p, p]
            if not pivot > floor:
                pivot = max(abs(pivot), floor)
            reciprocals[p] = (1.0 if p < arrow.positive else -1.0) / pivot
            for i in range(p + 1, min(group + ROW_GROUP, size)):
                factor = -panel[p, i] * reciprocals[p]
                for j in range(i & -WIDTH, size, WIDTH):
                    store(panel, i, j, add_scaled(load(panel, i, j), factor, load(panel, p, j)))


@inner
def _update_group(panel: Real, reciprocals: Real, first: int, last: int, row: int, size: int, factors: Real) -> None:
    for p in range(last - first):
        for r in range(ROW_GROUP):
            factors[p, r] = -panel[first + p, row + r] * reciprocals[first + p]
    for j in range(row & -WIDTH, size, WIDTH):
        a, b, c, d = load(panel, row, j), load(panel, row + 1, j), load(panel, row + 2, j), load(panel, row + 3, j)
        for p in range(last - first):
            entries = load(panel, first + p, j)
            a = add_scaled(a, factors[p, 0], entries)
            b = add_scaled(b, factors[p, 1], entries)
            c = add_scaled(c, factors[p, 2], entries)
            d = add_scaled(d, factors[p, 3], entries)
        store(panel, row, j, a)
        store(panel, row + 1, j, b)
        store(panel, row + 2, j, c)
        store(panel, row + 3, j, d)


@leaf
def solve_arrow(arrow: Arrow, vector: Real) -> None:
    """Solve in place. `vector` is each user's own part, then the border."""
    users, own, size, local = len(arrow.panels), arrow.own, arrow.size, arrow.local
    border = (users - 1) * own
    for k in range(users):
        for i in range(size):
            local[k, i] = vector[k * own + i] if i < own else vector[border + i] if k == 0 else 0.0
        _forward(arrow.panels[k], arrow.reciprocals[k], local[k], 0, own, size)
        if k > 0:
            for i in range(own, size):
                local[0, i] += local[k, i]
    _forward(arrow.panels[0], arrow.reciprocals[0], local[0], own, size, size)
    _backward(arrow.panels[0], arrow.reciprocals[0], local[0], own, size, size)
    for k in range(users):
        for i in range(own, size):
            vector[border + i] = local[k, i] = local[0, i]
        _backward(arrow.panels[k], arrow.reciprocals[k], local[k], 0, own, size)
        for i in range(own):
            vector[k * own + i] = local[k, i]


@inner
def _forward(panel: Real, reciprocals: Real, vector: Real, first: int, last: int, size: int) -> None:
    for p in range(first, last):
        factor = vector[p] * reciprocals[p]
        # Unsigned indices spare the check for a negative index, which would keep this loop scalar.
        for j in range(np.uint64(p + 1), np.uint64(size)):
            vector[j] -= factor * panel[p, j]


@inner
def _backward(panel: Real, reciprocals: Real, vector: Real, first: int, last: int, size: int) -> None:
    for p in range(last - 1, first - 1, -1):
        total = vector[p]
        for j in range(np.uint64(p + 1), np.uint64(size)):
            total -= panel[p, j] * vector[j]
        vector[p] = total * reciprocals[p]
