"""Results to .npz, .mat and a summary .csv, and back from the first two."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files import legacy
from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.files.axes import DESIGN
from wpcn_torch.files.layout import show
from wpcn_torch.files.tables import rows_by_draw, write_csv
from wpcn_torch.files.variables import decoding
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError

FORMAT = ("result", 3)
SUFFIXES = (".npz", ".mat", ".csv")
PER_USER = ("rate", "leakage", "secrecy_rate", "price_rate")
COUNTS = ("solves", "iterations", "fallbacks")

_INNER_AXES = DESIGN | dict.fromkeys(PER_USER, ("user",)) | {"history": ("iteration",)}
_TYPES = {"status": str, "reason": str} | dict.fromkeys("wVUZ", complex) | dict.fromkeys(COUNTS, np.int64)
_NO_SEED = -1


def write_result(path: PathLike, arrays: dict[str, np.ndarray], metadata: dict[str, Any]) -> None:
    """In `metadata` the scenario is JSON text."""
    check_writable(path, SUFFIXES)
    if Path(path).suffix.lower() != ".csv":
        seed = _NO_SEED if metadata["seed"] is None else int(metadata["seed"])
        return write_arrays(path, arrays | metadata | {"seed": seed if seed < 2**63 else str(seed)} | stamp(*FORMAT))
    arrays = arrays | {"tau_I": arrays["tau"][:, 0], "tau_II": arrays["tau"][:, 1]}
    plain = (name for name in arrays if name not in (*_INNER_AXES, "reason"))
    columns = {name: arrays[name] for name in ("status", "energy", "tau_I", "tau_II", *plain, *PER_USER, "reason")}
    constants = {"method": metadata["method"], "scheme": metadata["scheme"]}
    write_csv(path, (row | constants for row in rows_by_draw(columns)), *FORMAT)


def open_result(path: PathLike) -> tuple[ArrayFile, bool]:
    """A file that should hold designs, and whether it is a result that this package saved."""
    if Path(path).suffix.lower() == ".csv":
        raise InputError("a .csv is a summary without the designs. Save the result as .npz or .mat")
    file = ArrayFile(path)
    return file, has_stamp(file.scalar, *FORMAT)


def read_result(path: PathLike, arrays: Sequence[str], metadata: Sequence[str]) -> dict[str, Any]:
    """The named arrays and metadata, with the scenario as a dict of its keys."""
    file, stamped = open_result(path)
    if not stamped:
        raise InputError("it is not a result that this package saved")
    sizes, version = {"phase": 2}, file.scalar("format_version")
    with decoding("the result is damaged"):
        stored = file.read(name for name in arrays if legacy.result_has(name, version))
        content = {name: value.item() for name, value in file.read(metadata).items()}
        content |= {name: _restored(name, array, sizes) for name, array in stored.items()}
        keys, seed = dict(json.loads(content["scenario"])), int(content["seed"])
    return content | {"scenario": keys, "seed": None if seed == _NO_SEED else seed}


def _restored(name: str, array: np.ndarray, sizes: dict[str, int]) -> np.ndarray:
    """The array with the type and the axes of length one that a .mat file loses. Its sizes must agree with `sizes`."""
    axes = ("draw", *_INNER_AXES.get(name, ()))
    shape = (*array.shape, 1, 1, 1)[: len(axes)]
    if any(sizes.setdefault(axis, length) != length for axis, length in zip(axes, shape, strict=True)):
        raise InputError(f"{name} is {show(array.shape)}, which does not fit the rest as ({', '.join(axes)})")
    return np.ascontiguousarray(array.reshape(shape), _TYPES.get(name, float))
