"""NumPy's .npz archives and .npy files, without pickle."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from wpcn_torch.files.variables import UNNAMED, Budget, Unreadable, Value, Variable, kind_of, unpacked_size

_PICKLED = Unreadable("pickled Python objects, which are never loaded because they can run code. Save plain arrays")


def survey(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            return {UNNAMED: _variable(file, lambda: path.open("rb"), path.stat().st_size)}
        archive = zipfile.ZipFile(file)
        return {
            member.filename[:-4]: _variable(archive.open(member), partial(_member, path, member), member.file_size)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }


def _member(path: Path, member: zipfile.ZipInfo) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(member)  # which keeps the file open until it is closed itself


def _variable(head: IO[bytes], opened: Callable[[], IO[bytes]], stored: int) -> Variable:
    """The array whose header starts `head`. `opened` gives its `stored` bytes afresh, when its data is wanted."""
    old = npy.read_magic(head) == (1, 0)
    start = io.BytesIO(head.read(2**16))  # the header's own length is untrusted too, so NumPy sees only this
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(start)
    size = unpacked_size(shape, dtype.itemsize)

    def load(budget: Budget) -> Value:
        budget.spend(size)
        if math.prod(shape) * dtype.itemsize > stored:
            raise ValueError("an array is shorter than its header says")
        with opened() as file:
            array: Value = npy.read_array(file, allow_pickle=False)
            if file.read(1):  # the checksum is tested only at the member's end
                raise ValueError("an array is longer than its header says")
        return array

    return (
        Variable(shape, "pickled objects", 0, lambda _: _PICKLED)
        if dtype.hasobject
        else Variable(shape, kind_of(dtype), size, load)
    )
