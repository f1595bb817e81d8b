"""MATLAB files from v5 to v7.

SciPy decodes them, but it trusts their headers: it allocates what they claim, and a bad type code can crash the
process. So each variable's tags are walked first, and SciPy sees one checked variable at a time.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.sparse import issparse

from wpcn_torch.files.variables import (
    BYTES_PER_CELL,
    MATLAB_OBJECT,
    Budget,
    Shape,
    Value,
    Variable,
    check_depth,
    gather,
    unpacked_size,
)

_FILE_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMBERS = ("float64", "float32", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_KINDS = {_CELL: "cell", _STRUCT: "struct", _CHAR: "text", _SPARSE: "float64", **dict(enumerate(_NUMBERS, 6))}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

Elements = Iterator[tuple[int, memoryview]]


@dataclass(frozen=True)
class _Header:
    name: str
    shape: Shape
    flags: int

    @property
    def code(self) -> int:
        return self.flags & 0xFF

    @property
    def kind(self) -> str:
        kind = _KINDS.get(self.code, "object")
        if self.flags & _COMPLEX_FLAG:
            return "complex64" if kind == "float32" else "complex128"
        return "bool" if self.flags & _LOGICAL_FLAG else kind


def survey(path: Path) -> dict[str, Variable]:
    variables = {}
    end = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_FILE_HEADER)[-2:] == b"IM" else ">"
        while (start := file.tell()) < end:
            code, stored = struct.unpack(order + "II", file.read(8))
            if code not in (_MATRIX, _COMPRESSED) or start + 8 + stored > end:
                raise ValueError("a variable is incomplete")
            head, length = file.read(min(stored, 2**16)), stored
            if code == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, 2**12)
                length, head = struct.unpack_from(order + "I", head, 4)[0], head[8:]
            header = _header(_elements(memoryview(head), order), order)
            if header.name:  # MATLAB keeps its objects' data in a nameless variable
                size = max(length, unpacked_size(header.shape))
                load = partial(_load, path, start, length, order) if header.code in _KINDS else lambda _: MATLAB_OBJECT
                variables[header.name] = Variable(header.shape, header.kind, size, load)
            file.seek(start + 8 + stored)
    return variables


def _load(path: Path, start: int, length: int, order: str, budget: Budget) -> Value:
    with path.open("rb") as file:
        file_header = file.read(_FILE_HEADER)
        file.seek(start)
        code, stored = struct.unpack(order + "II", file.read(8))
        body = memoryview(file.read(stored))
    if code == _COMPRESSED:
        stream = zlib.decompressobj()
        body = memoryview(stream.decompress(body, length + 16))[8:]
        if not stream.eof:  # which is also where the checksum is tested
            raise ValueError("a compressed variable does not end where it should")
    checked = _checked(body, order, budget, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
        loaded = loadmat(io.BytesIO(b"".join([file_header, *checked])), spmatrix=False)
    value = _convert(next(value for name, value in loaded.items() if not name.startswith("__")))
    logical = _header(_elements(body, order), order).kind == "bool"  # SciPy returns these as integers
    return np.asarray(value, bool) if logical else value


def _elements(data: memoryview, order: str) -> Elements:
    """Each tagged element's type code and bytes."""
    position = 0
    while position < len(data):
        code, length = struct.unpack_from(order + "II", data, position)
        if code >> 16:  # up to four bytes share a word with their tag
            code, length, start, step = code & 0xFFFF, code >> 16, position + 4, 8
        else:
            start, step = position + 8, 8 + length + -length % 8
        if start + length > min(len(data), position + step):
            raise ValueError("an array is incomplete")
        yield code, data[start : start + length]
        position += step


def _header(elements: Elements, order: str) -> _Header:
    flags = struct.unpack(order + "II", next(elements)[1])[0]
    shape = () if flags & 0xFF == _OPAQUE else tuple(np.frombuffer(next(elements)[1], order + "i4").tolist())
    return _Header(bytes(next(elements)[1]).decode("latin-1"), shape, flags)


def _checked(body: memoryview, order: str, budget: Budget, depth: int) -> list[bytes | memoryview]:
    """The pieces of one matrix element, after checking its tags. An object within it is replaced by an empty array."""
    check_depth(depth)
    elements = _elements(body, order)
    if not body or (header := _header(elements, order)).code not in _KINDS:
        return [struct.pack(order + "II", _MATRIX, 0)]
    if header.code not in (_CELL, _STRUCT):
        budget.spend(unpacked_size(header.shape))
        expected = (3 if header.code == _SPARSE else 1) + bool(header.flags & _COMPLEX_FLAG)
        parts = list(islice(elements, expected + 1))
        if len(parts) != expected or any(code not in _DATA_TYPES for code, _ in parts):
            raise ValueError("an array's data is malformed")
        return [struct.pack(order + "II", _MATRIX, len(body) + -len(body) % 8), body, bytes(-len(body) % 8)]
    fields = 1
    if header.code == _STRUCT:
        (_, width), (_, names) = islice(elements, 2)
        fields = len(names) // max(1, struct.unpack(order + "i", width)[0])
    budget.spend(unpacked_size(header.shape, BYTES_PER_CELL * max(1, fields)))
    parts = list(islice(elements, fields * math.prod(header.shape) + 1))
    if len(parts) != fields * math.prod(header.shape) or any(code != _MATRIX for code, _ in parts):
        raise ValueError("a cell array or struct is malformed")
    pieces: list[bytes | memoryview] = [body[: len(body) - sum(8 + len(part) + -len(part) % 8 for _, part in parts)]]
    for _, part in parts:
        pieces += _checked(part, order, budget, depth + 1)
    return [struct.pack(order + "II", _MATRIX, sum(map(len, pieces))), *pieces]


def _convert(value: Any) -> Value:
    if issparse(value):
        value.check_format(full_check=True)
        return np.asarray(value.toarray())
    if not isinstance(value, np.ndarray):  # a struct without fields
        return {}
    if value.dtype.names:
        structs: list[Value] = [{name: _convert(item[name]) for name in value.dtype.names} for item in value.flat]
        return gather(structs, value.shape)
    if value.dtype == object:
        return gather([_convert(item) for item in value.flat], value.shape)
    if value.dtype.kind == "U" and value.size <= 1:
        return np.array("".join(value.flat))
    return value
