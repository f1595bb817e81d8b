"""Results to .npz, .mat and a summary .csv, and back from the first two."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files import legacy
from wpcn_torch.files.arrays import ArrayFile, join_text, write_arrays
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.files.axes import DESIGN
from wpcn_torch.files.layout import show
from wpcn_torch.files.tables import write_csv
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError

FORMAT = ("result", 3)
SUFFIXES = (".npz", ".mat", ".csv")

_PER_USER = ("rate", "leakage", "secrecy_rate", "price_rate")
_INNER_AXES = DESIGN | dict.fromkeys(_PER_USER, ("user",)) | {"history": ("iteration",)}
_TYPES: dict[str, type] = {
    **dict.fromkeys(("status", "reason"), str),
    **dict.fromkeys(("w", "V", "U", "Z"), np.complex128),
    **dict.fromkeys(("solves", "iterations", "fallbacks"), np.int64),
}
_NO_SEED = -1


def write_result(path: PathLike, arrays: dict[str, np.ndarray], metadata: dict[str, Any]) -> None:
    """In `metadata` the scenario is JSON text."""
    check_writable(path, SUFFIXES)
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, _summary(arrays, metadata), *FORMAT)
        return
    seed = _NO_SEED if metadata["seed"] is None else int(metadata["seed"])
    write_arrays(path, arrays | metadata | {"seed": seed if seed < 2**63 else str(seed)} | stamp(*FORMAT))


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
    arrays = [name for name in arrays if legacy.result_has(name, file.scalar("format_version"))]
    if missing := [name for name in (*arrays, *metadata) if name not in file.variables]:
        raise InputError(f"the result lacks {', '.join(missing)}")
    stored, sizes = file.read(arrays), {"phase": 2}
    return {name: _restored(name, stored.get(name), sizes) for name in arrays} | _metadata(file, metadata)


def _restored(name: str, array: object, sizes: dict[str, int]) -> np.ndarray:
    """The array with the type and the axes of length one that a .mat file loses. Its sizes must agree with `sizes`."""
    axes, kind = ("draw", *_INNER_AXES.get(name, ())), _TYPES.get(name, np.float64)
    allowed = {str: "U", np.complex128: "iufc"}.get(kind, "iuf")
    if not isinstance(array, np.ndarray) or (array := join_text(array)).dtype.kind not in allowed:
        raise InputError(f"{name} does not hold {'text' if kind is str else 'numbers of the right kind'}")
    shape = (*array.shape, 1, 1, 1)[: len(axes)]
    agrees = all(sizes.setdefault(axis, length) == length for axis, length in zip(axes, shape, strict=True))
    if not agrees or np.prod(shape) != array.size:
        raise InputError(f"{name} is {show(array.shape)}, which does not fit the rest as ({', '.join(axes)})")
    return np.ascontiguousarray(array.reshape(shape), kind)


def _metadata(file: ArrayFile, names: Sequence[str]) -> dict[str, Any]:
    metadata = {name: file.scalar(name) for name in names}
    if wrong := [name for name, value in metadata.items() if name != "seed" and not isinstance(value, str)]:
        raise InputError(f"{wrong[0]} does not hold text")
    try:
        keys, seed = dict(json.loads(metadata["scenario"])), int(metadata["seed"])
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"its scenario or seed is damaged ({error})") from error
    return metadata | {"scenario": keys, "seed": None if seed == _NO_SEED else seed}


def _summary(arrays: dict[str, np.ndarray], metadata: dict[str, Any]) -> Iterator[dict[str, object]]:
    columns = {"draw": np.arange(len(arrays["status"])), "status": arrays["status"], "energy": arrays["energy"]}
    columns |= {"tau_I": arrays["tau"][:, 0], "tau_II": arrays["tau"][:, 1]}
    columns |= {name: array for name, array in arrays.items() if name not in _INNER_AXES and name != "reason"}
    columns |= {f"{name}_{user}": column for name in _PER_USER for user, column in enumerate(arrays[name].T)}
    columns["reason"] = arrays["reason"]
    constants = {"method": metadata["method"], "scheme": metadata["scheme"]}
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, row, strict=True)) | constants
