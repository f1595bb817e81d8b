"""Conversion and indexing shared by every type whose arrays put draws first."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from wpcn_torch.runtime.errors import InputError

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = int | np.integer | slice | Sequence[int] | NDArray[Any]


def as_numbers(name: str, value: Any) -> NDArray[Any]:
    """View an array, nested list or torch tensor as a numeric array, copying only if it must."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().resolve_conj().resolve_neg()
        value = (value.double() if value.is_floating_point() else value).numpy()
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries: fill them or leave those draws out.")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not of {array.dtype.name}.")
    return array


def with_draw_axis(name: str, value: Any, axes: Sequence[str]) -> NDArray[Any]:
    """View `value` with the axes (draw, *axes). A single draw may come without the first."""
    array = as_numbers(name, value)
    if array.ndim == len(axes):
        return array[None]
    if array.ndim != len(axes) + 1:
        inner = ", ".join(axes)
        raise InputError(f"{name} has shape {array.shape}, but needs (draw, {inner}), or ({inner}) for one draw.")
    return array


def common_sizes(arrays: dict[str, NDArray[Any]], axes: dict[str, tuple[str, ...]]) -> dict[str, int]:
    """Return the length of each named axis, which every array that has it must agree on."""
    owners: dict[str, tuple[str, int]] = {}
    for name, array in arrays.items():
        for axis, size in zip(("draw", *axes[name]), array.shape, strict=True):
            owner, expected = owners.setdefault(axis, (name, size))
            if size != expected:
                shapes = [
                    f"{n} (draw, {', '.join(axes[n])}) is {arrays[n].shape}" for n in dict.fromkeys((owner, name))
                ]
                raise InputError(f"The '{axis}' axis has two lengths, {expected} and {size}: {', and '.join(shapes)}.")
    return {axis: size for axis, (_, size) in owners.items()}


def owned(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Copy into the one layout that the kernels are compiled for."""
    return np.array(array, dtype=dtype, order="C")


def draw_index(index: Index, draws: int) -> slice | NDArray[Any]:
    """Turn an index into one that keeps the draw axis and a contiguous layout."""
    if isinstance(index, int | np.integer):
        if not -draws <= index < draws:
            raise IndexError(f"Draw {index} is out of range: there are {draws}.")
        first = int(index) % draws
        return slice(first, first + 1)
    if isinstance(index, slice):
        return index if index.step in (None, 1) else np.arange(draws)[index]
    chosen = np.asarray(index)
    if isinstance(index, tuple) or chosen.ndim != 1:
        raise IndexError("Index the draws with an integer, a slice, a list or a one-dimensional array.")
    return chosen if chosen.size else chosen.astype(np.intp)


def same_width(histories: Sequence[Real]) -> list[Real]:
    """Pad the last axes with NaN to one length."""
    width = max(each.shape[-1] for each in histories)
    return [np.append(x, np.full((*x.shape[:-1], width - x.shape[-1]), np.nan), axis=-1) for x in histories]
