"""HDF5 files, whose groups are structs. MATLAB v7.3 files are among them.

MATLAB marks its arrays with a class, reverses their axes, and stores cells and struct arrays as references.
"""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from wpcn_torch.files.variables import BYTES_PER_CELL, MATLAB_OBJECT, Budget, Shape, Value, Variable, gather, kind_of

_NUMBERS = ("double", "single", "int", "uint", "cell", "struct", "canonical empty")
_COMPLEX = (("real", "imag"), ("re", "im"))  # fields of a compound type; h5py itself knows ("r", "i")
_UNREAD = {"link": "a link to data elsewhere, which is never followed", "object": MATLAB_OBJECT}
_open = partial(h5py.File, mode="r", locking=False)  # network folders often refuse locks


def survey(path: Path, budget: Budget) -> dict[str, Variable]:
    def load(name: str) -> Value:
        with _open(path) as file:
            return _convert(_member(file, name), budget, 0)

    with _open(path) as file:
        # Groups named #refs# and #subsystem# hold the contents of cells and objects.
        names = [name for name in file if not name.startswith("#")]
        return {name: Variable(*_describe(_member(file, name)), partial(load, name)) for name in names}


def _member(group: h5py.Group, name: str) -> Any:
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _describe(node: Any) -> tuple[Shape, str]:
    if node is None or (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
        return (), "link"
    matlab_class = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
    kind = {"char": "text", "logical": "bool"}.get(matlab_class)
    if not (kind or matlab_class.startswith(_NUMBERS)):
        return (), "object"
    if "MATLAB_sparse" in node.attrs:
        return (int(node.attrs["MATLAB_sparse"]), len(_member(node, "jc")) - 1), "float64"
    if isinstance(node, h5py.Group):
        return (), "struct"
    if node.attrs.get("MATLAB_empty"):
        return (0, 0), kind or "float64"
    fields = tuple(name.lower() for name in node.dtype.names or ())
    if h5py.check_string_dtype(node.dtype) or node.shape is None or fields not in (*_COMPLEX, ()):
        return (), "object"
    is_matlab = node.file.userblock_size  # which holds MATLAB's header
    return node.shape[:: -1 if is_matlab else 1], "complex" if fields else kind or kind_of(node.dtype)


def _convert(node: Any, budget: Budget, depth: int) -> Value:
    shape, kind = _describe(node)
    budget.spend(shape, BYTES_PER_CELL if kind == "cell" else 16, depth)
    if kind in _UNREAD:
        return _UNREAD[kind]
    if 0 in shape:
        return np.array("") if kind == "text" else np.empty(shape)
    if isinstance(node, h5py.Group):
        fields = {name: _convert(_member(node, name), budget, depth + 1) for name in node}
        return fields if kind == "struct" else _dense(fields, shape)
    Budget().spend(np.maximum(node.shape, node.chunks or 0), node.dtype.itemsize)  # a chunk is unpacked whole
    data = np.asarray(node[()]).T if node.file.userblock_size else np.asarray(node[()])
    if kind == "cell":
        return gather([_convert(node.file[reference], budget, depth + 1) for reference in data.flat], shape)
    if kind == "text":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in data.reshape(shape[0], -1)]
        return np.array(rows[0] if len(rows) == 1 else rows)
    if parts := data.dtype.names:
        return np.asarray(data[parts[0]] + 1j * data[parts[1]])
    return data.astype(bool) if kind == "bool" else data


def _dense(fields: dict[str, Value], shape: Shape) -> np.ndarray:
    """A sparse matrix, from its compressed columns. One that is all zero has no `data`."""
    sparse = csc_array(tuple(np.ravel(fields.get(name, [])) for name in ("data", "ir", "jc")), shape)
    sparse.check_format(full_check=True)
    return np.asarray(sparse.toarray())
