"""Results to .npz, .mat and a summary .csv, and back from the first two."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, join_text, write_arrays
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.files.design_files import RESULT_FORMAT, load_design
from wpcn_torch.files.layout import show
from wpcn_torch.files.tables import write_csv
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.model.design import AXES
from wpcn_torch.model.result import ARRAYS, METADATA, STATUSES, Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming

__all__ = ["check_result_path", "load_design", "load_result", "save_result"]

_PER_USER = ("rate", "leakage", "secrecy_rate", "price_rate")
_INNER_AXES = AXES | dict.fromkeys(_PER_USER, ("user",)) | {"history": ("iteration",)}
_TYPES: dict[str, type] = {
    **dict.fromkeys(("status", "reason"), str),
    **dict.fromkeys(("w", "V", "U", "Z"), np.complex128),
    **dict.fromkeys(("solves", "iterations", "fallbacks"), np.int64),
}
_NO_SEED = -1


def check_result_path(path: PathLike) -> None:
    """Refuse a path that `save_result` would refuse, before the work is done."""
    check_writable(path, (".npz", ".mat", ".csv"))


def save_result(result: Result, path: PathLike) -> None:
    check_result_path(path)
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, _summary(result))
        return
    content = {name: getattr(result, name) for name in (*ARRAYS, *METADATA)}
    seed = _NO_SEED if result.seed is None else int(result.seed)
    content |= {"scenario": result.scenario.model_dump_json(), "seed": seed if seed < 2**63 else str(seed)}
    write_arrays(path, content | stamp(*RESULT_FORMAT))


def load_result(path: PathLike) -> Result:
    with naming(path):
        if Path(path).suffix.lower() == ".csv":
            raise InputError("a .csv is a summary without the designs. Save the result as .npz or .mat")
        file = ArrayFile(path)
        if not has_stamp(file.scalar, *RESULT_FORMAT):
            raise InputError("it is not a result that this package saved")
        if missing := [name for name in (*ARRAYS, *METADATA) if name not in file.variables]:
            raise InputError(f"the result lacks {', '.join(missing)}")
        stored = file.read(ARRAYS)
        sizes = {"phase": 2}
        content: dict[str, Any] = {name: _restored(name, stored.get(name), sizes) for name in ARRAYS}
        if unknown := set(content["status"].tolist()) - set(STATUSES):
            raise InputError(f"status holds {min(unknown)!r}, which is none of {', '.join(STATUSES)}")
        return Result(**content, **_metadata(file))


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


def _metadata(file: ArrayFile) -> dict[str, Any]:
    metadata = {name: file.scalar(name) for name in METADATA}
    if wrong := [name for name, value in metadata.items() if name != "seed" and not isinstance(value, str)]:
        raise InputError(f"{wrong[0]} does not hold text")
    try:
        keys, seed = dict(json.loads(metadata["scenario"])), int(metadata["seed"])
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"its scenario or seed is damaged ({error})") from error
    return metadata | {"scenario": Scenario(**keys), "seed": None if seed == _NO_SEED else seed}


def _summary(result: Result) -> Iterator[dict[str, object]]:
    columns: dict[str, Any] = {"draw": np.arange(len(result)), "status": result.status, "energy": result.energy}
    columns |= {"tau_I": result.tau[:, 0], "tau_II": result.tau[:, 1]}
    columns |= {name: getattr(result, name) for name in ARRAYS if name not in _INNER_AXES and name != "reason"}
    for name in _PER_USER:
        columns |= {f"{name}_{user}": column for user, column in enumerate(getattr(result, name).T)}
    columns["reason"] = result.reason
    constants = {"method": result.method, "scheme": result.scheme, "format_version": RESULT_FORMAT[1]}
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, row, strict=True)) | constants
