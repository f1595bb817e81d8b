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
_AXIS = re.compile(r"\w+|\w+\*\w+:[1-9]\d*|\w+:[1-9]\d*\*\w+")  # or two stacked in one, with the length of either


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
                for stated in choice[name]
                for restored in _restorations(shape, stated)
                for order, lengths in _unstacked(stated, restored)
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
    """Check an order that the user gave, such as "ap,user,draw" or "ap,draw*user:2"."""
    words = re.findall(r"[^\s,()\[\]]+", axes) if isinstance(axes, str) else map(str, axes)
    order = tuple(re.sub(r"(?<=\w\w)s\b", "", word.lower()) for word in words)
    names = Counter(factor.partition(":")[0] for word in order for factor in word.split("*"))
    well_formed = all(_AXIS.fullmatch(word) for word in order) and names.pop(PARTS, 0) < 2
    if not well_formed or {axis: n for axis, n in names.items() if axis not in (DRAW, UNIT)} != Counter(inner):
        raise InputError(
            f"the axes of {name} must be {', '.join((*inner, DRAW))} in the order stored, not {','.join(order)}. "
            f"'{UNIT}' stands for a spare axis of length one, '{PARTS}' for real and imaginary parts, and "
            f"'{DRAW}*user:2' for one axis that holds each draw's 2 users in turn"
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


def _unstacked(order: Order, lengths: Shape) -> Iterator[tuple[Order, Shape]]:
    """Split each axis such as draw*user:2 in two, of which the later changes fastest. Nothing if it does not divide."""
    axes = []
    for word, length in zip(order, lengths, strict=True):
        factors = [factor.partition(":") for factor in word.split("*")]
        rest, left_over = divmod(length, math.prod(int(stated or 1) for _, _, stated in factors))
        if left_over:
            return
        axes += [(axis, int(stated or rest)) for axis, _, stated in factors]
    yield tuple(axis for axis, _ in axes), tuple(length for _, length in axes)


def _merged(known: dict[str, int], order: Order, lengths: Shape) -> dict[str, int] | None:
    pairs = [pair for pair in zip(order, lengths, strict=True) if pair[0] != DRAW]
    if DRAW in order:
        pairs.append((DRAW, math.prod(length for axis, length in zip(order, lengths, strict=True) if axis == DRAW)))
    sizes = dict(known)
    return sizes if all(sizes.setdefault(axis, length) == length for axis, length in pairs) else None
