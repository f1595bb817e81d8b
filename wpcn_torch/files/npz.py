"""NumPy's .npz archives, without pickle."""

import io
import math
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from wpcn_torch.files.variables import Budget, Unreadable, Value, Variable, kind_of, unpacked_size

_PICKLED = Unreadable("pickled Python objects, which are never loaded because they can run code. Save plain arrays")


def survey(path: Path) -> dict[str, Variable]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                # The header's own length is untrusted too, so NumPy sees only the member's start.
                start = io.BytesIO(file.read(2**16))
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(start)
            size = unpacked_size(shape, dtype.itemsize)
            if dtype.hasobject:
                variable = Variable(shape, "pickled objects", 0, lambda _: _PICKLED)
            else:
                stored = math.prod(shape) * dtype.itemsize
                variable = Variable(shape, kind_of(dtype), size, partial(_load, path, member, size, stored))
            variables[member.filename.removesuffix(".npy")] = variable
    return variables


def _load(path: Path, member: zipfile.ZipInfo, size: int, stored: int, budget: Budget) -> Value:
    budget.spend(size)
    if stored > member.file_size:
        raise ValueError(f"{member.filename} is shorter than its header says")
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        array: np.ndarray = npy.read_array(file, allow_pickle=False)
        if file.read(1):  # the checksum is tested only at the member's end
            raise ValueError(f"{member.filename} is longer than its header says")
    return array
