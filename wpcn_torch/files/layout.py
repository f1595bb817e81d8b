"""Which axis of each stored array is which, worked out from sizes alone.

Every way of reading the shapes is listed, so that a caller can refuse to guess among several.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from wpcn_torch.files.axes import Order
from wpcn_torch.files.variables import Shape
from wpcn_torch.runtime.errors import InputError

DRAW, UNIT, PARTS = "draw", "1", "reim"


@dataclass(frozen=True)
class Layout:
    """One reading: for each array its axes as stored, with the length of each, dropped ones included."""

    orders: dict[str, Order]
    lengths: dict[str, Shape]
    sizes: dict[str, int]

    def arrange(self, name: str, array: np.ndarray, inner: Order) -> np.ndarray:
        """The array with axes (draw, *inner). One without a draw axis is the same in every draw."""
        order = list(self.orders[name])
        array = array.reshape(self.lengths[name])
        if PARTS in order:
            if np.iscomplexobj(array):
                raise InputError(f"{name} is complex already, so it can have no {PARTS} axis")
            real, imaginary = np.moveaxis(array, order.index(PARTS), 0)
            array = real.astype(np.complex128)
            array.imag = imaginary
            order.remove(PARTS)
        ranks = [inner.index(axis) if axis in inner else -1 for axis in order]
        shape = [self.sizes[axis] for axis in inner]
        array = array.transpose(np.argsort(ranks, kind="stable"))
        draws = self.sizes[DRAW]
        return np.broadcast_to(array.reshape(draws if DRAW in order else 1, *shape), (draws, *shape))

    def effect(self, name: str) -> Order:
        """The axes whose place matters: those longer than one."""
        return tuple(axis for axis, length in zip(self.orders[name], self.lengths[name], strict=True) if length != 1)

    def differences(self, other: "Layout") -> list[str]:
        return [name for name in self.orders if self.effect(name) != other.effect(name)]


def layouts(
    shapes: Mapping[str, Shape], choices: Iterable[Mapping[str, Sequence[Order]]], known: Mapping[str, int]
) -> list[Layout]:
    """The distinct readings in which all sizes agree, in the order of `choices`. A choice lists each array's orders."""
    found: list[Layout] = []
    for choice in choices:
        partial = [Layout({}, {}, {**known, UNIT: 1, PARTS: 2})]
        for name, shape in shapes.items():
            partial = [
                Layout(layout.orders | {name: order}, layout.lengths | {name: lengths}, sizes)
                for layout in partial
                for order in choice[name]
                for lengths in _restorations(shape, order)
                if (sizes := _merged(layout.sizes, order, lengths))
            ]
        for layout in partial:
            layout.sizes.setdefault(DRAW, 1)
            if all(layout.differences(other) for other in found):
                found.append(layout)
    return found


def placed(inner: Order, position: str) -> Order:
    return (DRAW, *inner) if position == "first" else (*inner, DRAW)


def orders(inner: Order, position: str, cell_axes: Mapping[str, int], name: str) -> list[Order]:
    """The orders that an array may have. A cell's index is the draw, or the user where that makes as much sense."""
    if not cell_axes.get(name):
        return [placed(inner, position)]
    draws_in_cells = cell_axes.get("L") or cell_axes.get("V")
    if inner[0] != "user" or (draws_in_cells and cell_axes[name] == 1):
        return [placed(inner, "first")]
    return [placed(inner, "first"), ("user", *placed(inner[1:], "first" if cell_axes[name] > 1 else position))]


def positions(draw_axis: str | None) -> list[str]:
    if draw_axis is None:
        return ["first", "last"]
    if str(draw_axis).lower() not in ("first", "last"):
        raise InputError(f"the draw axis must be 'first' or 'last', not {draw_axis!r}")
    return [draw_axis.lower()]


def parse_order(name: str, axes: str | Sequence[str], inner: Order) -> Order:
    """Check an order that the user gave, such as "ap,user,draw"."""
    words = re.findall(r"[^\s,()\[\]]+", axes) if isinstance(axes, str) else map(str, axes)
    order = tuple(word.lower().removesuffix("s") if len(word) > 2 else word.lower() for word in words)
    if Counter(axis for axis in order if axis not in (DRAW, UNIT, PARTS)) != Counter(inner) or order.count(PARTS) > 1:
        raise InputError(
            f"the axes of {name} must be {', '.join((*inner, DRAW))} in the order stored, not {','.join(order)}. "
            f"'{UNIT}' stands for a spare axis of length one, and '{PARTS}' for real and imaginary parts"
        )
    if len(order) > 12:
        raise InputError(f"{name} is given {len(order)} axes, and the limit is 12")
    return order


def show(shape: Sequence[object]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def _restorations(shape: Shape, order: Order) -> Iterator[Shape]:
    """Each way to put back axes of length one, which MATLAB drops at the end and `squeeze` drops anywhere."""
    stored = list(shape)
    while len(stored) > len(order) and stored[-1] == 1:
        stored.pop()
    if len(stored) == 2 and 1 in stored:  # MATLAB has no array of one axis
        stored.remove(1)
    if stored == [1]:
        stored = []
    for places in combinations(range(len(order)), len(stored)):
        length_at = dict(zip(places, stored, strict=True))
        yield tuple(length_at.get(place, 1) for place in range(len(order)))


def _merged(known: dict[str, int], order: Order, lengths: Shape) -> dict[str, int] | None:
    pairs = [pair for pair in zip(order, lengths, strict=True) if pair[0] != DRAW]
    if DRAW in order:
        pairs.append((DRAW, math.prod(length for axis, length in zip(order, lengths, strict=True) if axis == DRAW)))
    sizes = dict(known)
    return sizes if all(sizes.setdefault(axis, length) == length for axis, length in pairs) else None
