"""HDF5 files, whose groups are structs. MATLAB v7.3 files are among them.

MATLAB marks its arrays with a class, reverses their axes, and stores cells and struct arrays as references.
"""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from wpcn_torch.files.variables import (
    BYTES_PER_CELL,
    MATLAB_OBJECT,
    Budget,
    Shape,
    Unreadable,
    Value,
    Variable,
    check_depth,
    gather,
    joined_pairs,
    kind_of,
    unpacked_size,
)

_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_CLASSES = {"double", "single", "logical", "char", "cell", "struct", "canonical empty", "", *_INTEGERS}
_ELSEWHERE = Unreadable("a link to data elsewhere, which is never followed")


def survey(path: Path) -> dict[str, Variable]:
    with _open(path) as file:
        # Groups named #refs# and #subsystem# hold the contents of cells and objects.
        described = {name: _describe(_member(file, name)) for name in file if not name.startswith("#")}
    return {
        name: Variable(shape, kind, unpacked_size(shape), partial(_load, path, name))
        for name, (shape, kind) in described.items()
    }


def _open(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # network folders often refuse locks


def _load(path: Path, name: str, budget: Budget) -> Value:
    with _open(path) as file:
        return _convert(file, _member(file, name), budget, 0)


def _member(group: h5py.Group, name: str) -> Any:
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _reversed(node: Any) -> bool:
    return bool(node.file.userblock_size)  # which holds MATLAB's header


def _is_elsewhere(node: Any) -> bool:
    return node is None or (isinstance(node, h5py.Dataset) and bool(node.external or node.is_virtual))


def _describe(node: Any) -> tuple[Shape, str]:
    if _is_elsewhere(node):
        return (), "link"
    if (matlab_class := _class(node)) not in _CLASSES:
        return (), "object"
    if "MATLAB_sparse" in node.attrs:
        return (int(node.attrs["MATLAB_sparse"]), len(_member(node, "jc")) - 1), "float64"
    if isinstance(node, h5py.Group):
        return (), "struct"
    if node.attrs.get("MATLAB_empty"):
        return (0, 0), "text" if matlab_class == "char" else "float64"
    if h5py.check_string_dtype(node.dtype) or node.shape is None or len(node.dtype.names or "ri") != 2:
        return (), "object"
    kind = np.result_type(node.dtype[0], np.complex64) if node.dtype.names else node.dtype
    return node.shape[:: -1 if _reversed(node) else 1], {"char": "text", "logical": "bool"}.get(
        matlab_class, kind_of(kind)
    )


def _convert(file: h5py.File, node: Any, budget: Budget, depth: int) -> Value:
    check_depth(depth)
    budget.spend(BYTES_PER_CELL)
    shape, kind = _describe(node)
    if kind in ("link", "object"):
        return _ELSEWHERE if kind == "link" else MATLAB_OBJECT
    if kind == "struct":
        return {name: _convert(file, _member(node, name), budget, depth + 1) for name in node}
    if 0 in shape:
        return np.array("") if kind == "text" else np.empty(shape)
    if isinstance(node, h5py.Group):
        return _dense(node, shape, budget)
    data = _data(node, budget)
    if kind == "cell":
        budget.spend(unpacked_size(shape, BYTES_PER_CELL))
        return gather([_convert(file, file[reference], budget, depth + 1) for reference in data.flat], shape)
    if kind == "text":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in data.reshape(shape[0], -1)]
        return np.array(rows[0] if len(rows) == 1 else rows)
    return data.astype(bool) if kind == "bool" else data


def _data(node: Any, budget: Budget) -> np.ndarray:
    if _is_elsewhere(node):
        raise ValueError("part of an array is missing")
    budget.spend(max(unpacked_size(node.shape, node.dtype.itemsize), unpacked_size(node.chunks or ())))
    data = np.asarray(node[()])
    data = data.T if _reversed(node) else data
    if not data.dtype.names:
        return data
    (joined,) = joined_pairs({name: data[name] for name in data.dtype.names}).values()
    return np.asarray(joined)


def _dense(group: h5py.Group, shape: Shape, budget: Budget) -> np.ndarray:
    """A sparse matrix, from its compressed columns. One that is all zero has no `data`."""
    budget.spend(unpacked_size(shape))
    if "data" not in group:
        return np.zeros(shape)
    values, rows, starts = (_data(_member(group, name), budget).ravel() for name in ("data", "ir", "jc"))
    count = min(len(values), int(starts[-1]))
    dense = np.zeros(shape, values.dtype)
    dense[rows[:count], np.searchsorted(starts, np.arange(count), side="right") - 1] = values[:count]
    return dense
