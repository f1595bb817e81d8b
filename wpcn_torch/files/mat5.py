"""MATLAB files from v5 to v7.

SciPy decodes them, but it trusts their headers: it allocates what they claim, and a bad type code can crash the
process. So each variable's tags are walked first, and SciPy sees one checked variable at a time.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat, matlab
from scipy.sparse import issparse

from wpcn_torch.files.variables import BYTES_PER_CELL, MATLAB_OBJECT, Budget, Shape, Value, Variable, gather

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _OPAQUE = 5, 17
_NUMBERS = ("float64", "float32", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_KINDS = {1: "cell", 2: "struct", 4: "text", _SPARSE: "float64", **dict(enumerate(_NUMBERS, 6))}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

Elements = Iterator[tuple[int, memoryview]]


def survey(path: Path, budget: Budget) -> dict[str, Variable]:
    data = np.memmap(path, mode="r").data
    order, variables = "<" if data[126:128] == b"IM" else ">", {}

    def load(stored: memoryview, length: int | None, kind: str) -> Value:
        """`length` is that of a compressed variable when it is unpacked."""
        if length is not None:
            Budget().spend([length], 1)
            stored = memoryview((stream := zlib.decompressobj()).decompress(stored, length + 16))[8:]
            if not stream.eof:  # which is also where the checksum is tested
                raise ValueError("a compressed variable does not end where it should")
        _check(stored, order, budget, 0)
        alone = b"".join([data[:128], struct.pack(order + "II", _MATRIX, len(stored)), stored])
        with warnings.catch_warnings(action="error"):  # SciPy only warns of a variable that it cannot read
            *_, value = loadmat(io.BytesIO(alone), spmatrix=False).values()
        return _convert(value.astype(bool) if kind == "bool" else value)  # SciPy returns these as integers

    for code, stored in _elements(data[128:], order):
        head, length = stored, None
        if code == _COMPRESSED:
            head = memoryview(zlib.decompressobj().decompress(stored[: 2**16], 2**12))
            length, head = struct.unpack_from(order + "I", head, 4)[0], head[8:]
        name, shape, kind, _ = _header(_elements(head, order), order)
        if name:  # MATLAB keeps its objects' data in a nameless variable
            variables[name] = Variable(shape, kind, partial(load, stored, length, kind))
    return variables


def _elements(data: memoryview, order: str) -> Elements:
    """Each tagged element's type code and bytes."""
    while data:
        code, length = struct.unpack_from(order + "II", data)
        start, step = 8, 8 + length + (-length % 8) * (code != _COMPRESSED)
        if code >> 16:  # up to four bytes share a word with their tag
            code, length, start, step = code & 0xFFFF, code >> 16, 4, 8
        if start + length > min(len(data), step):
            raise ValueError("an array is incomplete")
        yield code, data[start : start + length]
        data = data[step:]


def _header(elements: Elements, order: str) -> tuple[str, Shape, str, int]:
    """A matrix's name, shape and kind, and how many elements of plain data follow. Cells and structs have none."""
    flags = struct.unpack(order + "II", next(elements)[1])[0]
    code, is_complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
    shape = () if code == _OPAQUE else tuple(np.frombuffer(next(elements)[1], order + "i4").tolist())
    kind = _KINDS.get(code, "object")
    parts = 0 if kind in ("cell", "struct", "object") else 1 + is_complex + 2 * (code == _SPARSE)
    kind = kind if not parts else "complex" if is_complex else "bool" if flags & _LOGICAL_FLAG else kind
    return bytes(next(elements)[1]).decode("latin-1"), shape, kind, parts


def _check(matrix: memoryview, order: str, budget: Budget, depth: int) -> None:
    _, shape, _, parts = _header(elements := _elements(matrix, order), order)
    if parts:
        budget.spend(shape, depth=depth)
        if [code in _DATA_TYPES for code, _ in elements] != [True] * parts:
            raise ValueError("an array's data is malformed")
        return
    budget.spend(shape, BYTES_PER_CELL, depth)
    for code, inner in elements:
        if code == _MATRIX and inner:
            _check(inner, order, budget, depth + 1)


def _convert(value: Value) -> Value:
    if issparse(value):
        value.check_format(full_check=True)
        return value.toarray()
    if value is None or isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        return MATLAB_OBJECT if value is not None else {}  # None is a struct without fields
    if value.dtype.names:
        return gather([{name: _convert(item[name]) for name in value.dtype.names} for item in value.flat], value.shape)
    if value.dtype == object:
        return gather([_convert(item) for item in value.flat], value.shape)
    return np.array("".join(value.flat)) if value.dtype.kind == "U" and value.size <= 1 else value
