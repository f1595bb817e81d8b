"""Which axis of each stored array is which, worked out from sizes alone.

Every way of reading the shapes is listed, so that a caller can refuse to guess among several.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wpcn_torch.files.axes import Order
from wpcn_torch.files.variables import Shape, Variable
from wpcn_torch.runtime.errors import InputError

DRAW, UNIT, PARTS = "draw", "1", "reim"
_AXIS = re.compile(r"\w+|\w+\*\w+:[1-9]\d*|\w+:[1-9]\d*\*\w+")  # or two stacked in one, with the length of either


class Layout(NamedTuple):
    """One reading: for each array its axes as stored, with the length of each, dropped ones included."""

    axes: dict[str, list[tuple[str, int]]]
    sizes: dict[str, int]

    def arrange(self, name: str, array: np.ndarray, inner: Order) -> np.ndarray:
        """The array with axes (draw, *inner). One without a draw axis is the same in every draw."""
        array = array.reshape([length for _, length in self.axes[name]])
        ranks = {axis: place for place, axis in enumerate((PARTS, DRAW, *inner))}
        array = array.transpose(np.argsort([ranks.get(axis, 1) for axis, _ in self.axes[name]], kind="stable"))
        if (PARTS, 2) in self.axes[name]:
            if np.iscomplexobj(array):
                raise InputError(f"{name} is complex already, so it can have no {PARTS} axis")
            array = array[0] + 1j * array[1]
        shape = [self.sizes[axis] for axis in inner]
        return np.broadcast_to(array.reshape(-1, *shape), (self.sizes[DRAW], *shape))

    def order(self, name: str) -> str:
        """As --axes takes it."""
        return ",".join(axis for axis, _ in self.axes[name])

    def effect(self, name: str) -> list[str]:
        """The axes whose place matters: those longer than one."""
        return [axis for axis, length in self.axes[name] if length != 1]

    def differences(self, other: "Layout") -> list[str]:
        return [name for name in self.axes if self.effect(name) != other.effect(name)]


def layouts(
    arrays: Mapping[str, Variable], allowed: Callable[[str, str], list[Order]], draw_axis: str | None, **known: int
) -> list[Layout]:
    """The distinct readings in which all sizes agree with each other and with those `known`, the preferred first.

    `allowed` gives the orders that the named array may have, with the draws "first" or "last".
    """
    positions = ["first", "last"] if draw_axis is None else [str(draw_axis).lower()]
    if positions[0] not in ("first", "last"):
        raise InputError(f"the draw axis must be 'first' or 'last', not {draw_axis!r}")
    found: list[Layout] = []
    for position in positions:
        partial = [Layout({}, {**known, UNIT: 1, PARTS: 2})]
        for name, array in arrays.items():
            ways = [axes for order in allowed(name, position) for axes in _ways(array.shape, order)]
            extended = ((layout, axes, _merged(layout.sizes, axes)) for layout in partial for axes in ways)
            partial = [Layout(layout.axes | {name: axes}, sizes) for layout, axes, sizes in extended if sizes]
        for layout in partial:
            if all(layout.differences(other) for other in found):
                found.append(layout._replace(sizes={DRAW: 1} | layout.sizes))
    return found


def usual_orders(arrays: Mapping[str, Variable], name: str, inner: Order, position: str) -> list[Order]:
    """The orders that an array may have. A cell's index is the draw, or the user where that makes as much sense."""
    first, cells = (DRAW, *inner), arrays[name].cell_axes
    if not cells:
        return [first if position == "first" else (*inner, DRAW)]
    draws_in_cells = any(arrays[other].cell_axes for other in ("L", "V") if other in arrays)
    if inner[:1] != ("user",) or (draws_in_cells and cells == 1):
        return [first]
    return [first, ("user", DRAW, *inner[1:]) if cells > 1 or position == "first" else (*inner, DRAW)]


def parse_order(name: str, axes: str | Sequence[str], inner: Order) -> Order:
    """Check an order that the user gave, such as "ap,user,draw" or "ap,draw*user:2"."""
    words = re.findall(r"[^\s,()\[\]]+", axes) if isinstance(axes, str) else map(str, axes)
    order = tuple(re.sub(r"(?<=\w\w)s\b", "", word.lower()) for word in words)
    names = Counter(factor.partition(":")[0] for word in order for factor in word.split("*"))
    well_formed = all(_AXIS.fullmatch(word) for word in order) and names.pop(PARTS, 0) < 2 and len(order) <= 12
    if not well_formed or {axis: n for axis, n in names.items() if axis not in (DRAW, UNIT)} != Counter(inner):
        raise InputError(
            f"the axes of {name} must be {', '.join((*inner, DRAW))} in the order stored, not {','.join(order)}. "
            f"'{UNIT}' stands for a spare axis of length one, '{PARTS}' for real and imaginary parts, and "
            f"'{DRAW}*user:2' for one axis that holds each draw's 2 users in turn"
        )
    return order


def show(shape: Sequence[object]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def _ways(shape: Shape, order: Order) -> Iterator[list[tuple[str, int]]]:
    """Each way to put back axes of length one, which MATLAB drops at the end and `squeeze` drops anywhere.

    An axis such as draw*user:2 is split in two, of which the later changes fastest.
    """
    stored = list(shape)
    while len(stored) > len(order) and stored[-1] == 1:
        stored.pop()
    if len(stored) <= 2:  # MATLAB has no array of fewer axes
        stored = [length for length in stored if length != 1]
    for places in combinations(range(len(order)), len(stored)):
        axes, length_at = [], dict(zip(places, stored, strict=True))
        for place, word in enumerate(order):
            factors = [factor.partition(":") for factor in word.split("*")]
            rest = length_at.get(place, 1) // math.prod(int(stated or 1) for _, _, stated in factors)
            axes += [(axis, int(stated or rest)) for axis, _, stated in factors]
        if math.prod(length for _, length in axes) == math.prod(shape):  # or else a split does not divide
            yield axes


def _merged(known: dict[str, int], axes: list[tuple[str, int]]) -> dict[str, int] | None:
    """The known sizes with those of these axes, or None if they disagree. Several axes of draws multiply."""
    sizes, draws = dict(known), [length for axis, length in axes if axis == DRAW]
    pairs = [pair for pair in axes if pair[0] != DRAW] + [(DRAW, math.prod(draws))] * bool(draws)
    return sizes if all(sizes.setdefault(axis, length) == length for axis, length in pairs) else None
