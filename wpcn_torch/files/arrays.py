"""Named arrays from a file in any format, which its first bytes tell, and to .npz and .mat files."""

import importlib
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.files.atomic import PathLike, atomic_path, check_writable, readable
from wpcn_torch.files.variables import Budget, Value, Variable, decoding, joined_pairs, loaded
from wpcn_torch.runtime.errors import InputError

SUFFIXES = (".npz", ".mat")  # of what is written
_MATLAB_ARRAY_BYTES = 2**31
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"


class ArrayFile:
    """A file whose headers have been read. Data is read on request, within the limit on unpacked size.

    Its errors leave the file's name out: callers add it with `errors.naming`.
    """

    def __init__(self, path: PathLike) -> None:
        with decoding():
            module, self.description = _detect(path := readable(path))
            found = importlib.import_module(f"{__package__}.{module}").survey(path, Budget())
        found = {name: each._replace(load=cache(decoding()(each.load))) for name, each in found.items()}
        self.variables = joined_pairs(found)
        self.from_matlab = self.description.startswith("MATLAB")

    @cached_property
    def contents(self) -> dict[str, Variable]:
        """The variables, with the fields of structs as "struct.field". This reads every struct and cell array."""
        return dict(_flattened(self.variables))

    def read(self, names: Iterable[str]) -> dict[str, Value]:
        return {name: self.variables[name].load() for name in names}

    def scalar(self, name: str) -> Any:
        """A variable's one number or text, or None if the file has no such thing."""
        value = self.variables[name].load() if name in self.variables else None
        return value.item() if isinstance(value, np.ndarray) and value.size == 1 and value.dtype != object else None

    @property
    def kind(self) -> str:
        """What this package wrote it as, such as "result". Empty for anyone else's file."""
        return str(self.scalar("format")).partition("wpcn-")[2]


def write_arrays(path: PathLike, arrays: Mapping[str, ArrayLike]) -> None:
    """Write arrays atomically, in the format that the suffix names."""
    check_writable(path, SUFFIXES)
    named: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if Path(path).suffix.lower() == ".npz":
            return np.savez(file, **named)
        from scipy.io import savemat

        for name, array in named.items():
            if array.nbytes >= _MATLAB_ARRAY_BYTES:
                raise InputError(f"cannot write {path}: {name} is over the 2 GiB that a .mat array holds. Use .npz")
            if array.dtype.kind == "U" and array.ndim:
                named[name] = array.astype(object)  # cells, since a char matrix would pad with blanks
        savemat(file, named, oned_as="column", do_compression=True)  # compression brings a checksum


def _detect(path: Path) -> tuple[str, str]:
    """The module that reads this file, and the name of its format."""
    with path.open("rb") as file:
        start = file.read(520)
        members = zipfile.ZipFile(file).infolist() if start.startswith(b"PK") else []
    # Other methods of compression cannot be unpacked a little at a time.
    plain = all(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members)
    endings = {Path(member.filename).suffix for member in members if plain}
    signs = {
        ("pt", "PyTorch"): ".pkl" in endings or _OLD_TORCH in start[:32],
        ("npz", "NumPy"): ".npy" in endings or start.startswith(b"\x93NUMPY"),
        ("hdf5", "HDF5"): start.startswith(_HDF5),
        ("mat5", "MATLAB v5 to v7"): start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"),
        ("hdf5", "MATLAB v7.3"): start[512:] == _HDF5,
        ("csv_matrix", "CSV"): path.suffix.lower() in (".csv", ".tsv", ".txt") and b"by Octave" not in start,
    }
    if not any(signs.values()):
        raise InputError(
            "it is no .npz, .npy, .mat (v5 to v7.3), .pt, HDF5 or .csv file, or it is empty or damaged. "
            "From MATLAB or Octave, save it with save('-v7', ...), and from Python with numpy.savez"
        )
    return max(signs, key=signs.__getitem__)


def _flattened(variables: dict[str, Variable], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, variable in variables.items():
        if variable.kind in ("struct", "cell") and isinstance(fields := variable.load(), dict):
            yield from _flattened(joined_pairs({key: loaded(fields[key]) for key in fields}), f"{prefix}{name}.")
        else:
            yield (prefix + name).removesuffix("."), variable  # the pair H.real, H.imag is H
