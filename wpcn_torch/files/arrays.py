"""Named arrays from every format that `detect` knows, and to .npz and .mat files."""

import importlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.files.atomic import PathLike, atomic_path, check_writable, readable
from wpcn_torch.files.detect import detect
from wpcn_torch.files.variables import Budget, Unreadable, Value, Variable, decoding, joined_pairs
from wpcn_torch.runtime.errors import InputError, naming

SUFFIXES = (".npz", ".mat")  # of what is written
_MATLAB_ARRAY_BYTES = 2**31


class ArrayFile:
    """A file whose headers have been read. Data is read on request, within the limit on unpacked size.

    Its errors leave the file's name out: callers add it with `errors.naming`.
    """

    def __init__(self, path: PathLike) -> None:
        with decoding():
            module, self.description = detect(path := readable(path))
            self.variables: dict[str, Variable] = importlib.import_module(f"{__package__}.{module}").survey(path)
        self.variables = joined_pairs(self.variables)
        self.from_matlab = self.description.startswith("MATLAB")
        self._budget = Budget()
        self._loaded: dict[str, Value] = {}

    def read(self, names: Iterable[str]) -> dict[str, np.ndarray | Unreadable]:
        """These variables, with a struct's fields as "struct.field", and cell arrays as arrays of objects."""
        names = list(dict.fromkeys(names))
        Budget().spend(sum(self.variables[name].size for name in {*names, *self._loaded}))
        with decoding():
            self._loaded |= {
                name: self.variables[name].load(self._budget) for name in names if name not in self._loaded
            }
        return dict(_flatten({name: self._loaded[name] for name in names}))

    def scalar(self, name: str) -> Any:
        """A variable's one number or text, or None if the file has no such thing."""
        if name not in self.variables or self.variables[name].size > 2**24:
            return None
        value = self.read([name]).get(name)
        return value.item() if isinstance(value, np.ndarray) and value.size == 1 and value.dtype != object else None

    @property
    def kind(self) -> str:
        """What this package wrote it as, such as "result". Empty for anyone else's file."""
        name = str(self.scalar("format"))
        return name.removeprefix("wpcn-") if name.startswith("wpcn-") else ""


def read_arrays(path: PathLike) -> dict[str, np.ndarray]:
    """Every array of a file. Those from .mat files have two axes or more, and text in cells becomes a str array."""
    with naming(path):
        file = ArrayFile(path)
        found = file.read(file.variables)
    return {name: join_text(value) for name, value in found.items() if isinstance(value, np.ndarray)}


def write_arrays(path: PathLike, arrays: Mapping[str, ArrayLike]) -> None:
    """Write arrays atomically, in the format that the suffix names."""
    check_writable(path, SUFFIXES)
    named: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
    if objects := [name for name, array in named.items() if array.dtype.hasobject]:
        raise TypeError(f"{objects[0]} holds Python objects, which would need pickle")
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if Path(path).suffix.lower() == ".npz":
            np.savez(file, **named)
            return
        from scipy.io import savemat

        for name, array in named.items():
            if array.nbytes >= _MATLAB_ARRAY_BYTES:
                raise InputError(f"cannot write {path}: {name} is over the 2 GiB that a .mat array holds. Use .npz")
            if array.dtype.kind == "U" and array.ndim:
                named[name] = array.astype(object)  # cells, since a char matrix would pad with blanks
        savemat(file, named, oned_as="column", do_compression=True)  # compression brings a checksum


def _flatten(struct: dict[str, Value], prefix: str = "") -> Iterator[tuple[str, np.ndarray | Unreadable]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten(joined_pairs(value), f"{prefix}{name}.")
        else:
            yield (prefix + name).removesuffix("."), value  # the pair H.real, H.imag is H


def join_text(array: np.ndarray) -> np.ndarray:
    """A cell array of text as a str array; any other array unchanged."""
    is_text = (isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and not cell.ndim for cell in array.flat)
    if array.dtype == object and all(is_text):
        return np.array([cell.item() for cell in array.flat], str).reshape(array.shape)
    return array
