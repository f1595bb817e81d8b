"""NumPy's .npz archives and .npy files, without pickle."""

import io
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from wpcn_torch.files.variables import BYTES_PER_NUMBER, UNNAMED, Budget, Value, Variable, kind_of

_PICKLED = "pickled Python objects, which are never loaded because they can run code. Save plain arrays"


def survey(path: Path, budget: Budget) -> dict[str, Variable]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            return {UNNAMED: _variable(file, path, None, budget)}
        archive = zipfile.ZipFile(file)
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        return {name.removesuffix(".npy"): _variable(archive.open(name), path, name, budget) for name in members}


def _variable(head: IO[bytes], path: Path, member: str | None, budget: Budget) -> Variable:
    """The array whose header starts `head`. The file is opened afresh when its data is wanted."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(io.BytesIO(head.read(2**16)))  # the header's own length is untrusted too

    def load() -> Value:
        budget.spend(shape, max(dtype.itemsize, BYTES_PER_NUMBER))
        with path.open("rb") as outer, zipfile.ZipFile(outer).open(member) if member else outer as file:
            array = npy.read_array(file, allow_pickle=False)
            if file.read(1):  # the checksum is tested only at the member's end
                raise ValueError("an array is longer than its header says")
        return array

    return Variable(shape, "pickled", lambda: _PICKLED) if dtype.hasobject else Variable(shape, kind_of(dtype), load)
