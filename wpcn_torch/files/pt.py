"""Files from torch.save, through torch's restricted loader, which runs nothing from the file."""

import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from wpcn_torch.files.variables import (
    BYTES_PER_CELL,
    UNNAMED,
    Budget,
    Unreadable,
    Value,
    Variable,
    check_depth,
    gather,
    loaded,
    unpacked_size,
)
from wpcn_torch.runtime.errors import InputError


class _Recorded:
    """Stands in for NumPy's constructors, which could build object arrays from raw bytes, and records their input."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


def _stand_ins() -> list[Any]:
    names = ["numpy.ndarray", "numpy.dtype"]
    names += [f"numpy.{core}.multiarray.{name}" for core in ("core", "_core") for name in ("_reconstruct", "scalar")]
    return [(_Recorded, name) for name in names]


def survey(path: Path) -> dict[str, Variable]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            Budget().spend(sum(member.file_size for member in archive.infolist()))
            if damaged := archive.testzip():  # torch does not test checksums
                raise ValueError(f"{damaged} fails its checksum")
    else:
        Budget().spend(path.stat().st_size)
    # The user's own list may name NumPy's real constructors, and torch would choose between the two at random.
    users_list = torch.serialization.get_safe_globals()
    torch.serialization.clear_safe_globals()
    try:
        with warnings.catch_warnings(), torch.serialization.safe_globals(_stand_ins()), path.open("rb") as file:
            warnings.simplefilter("ignore")
            content = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        culprit = re.search(r"GLOBAL ([\w.]+)", str(error))
        raise InputError(
            f"it holds pickled Python objects{f' ({culprit[1]})' if culprit else ''}, which are never loaded because "
            "they can run code. Save a plain dict of tensors with torch.save"
        ) from error
    finally:
        torch.serialization.add_safe_globals(users_list)
    named, budget = content if isinstance(content, dict) else {UNNAMED: content}, Budget()
    return {str(name): loaded(_convert(value, 0, budget)) for name, value in named.items()}


def _convert(value: Any, depth: int, budget: Budget) -> Value:
    check_depth(depth)
    budget.spend(BYTES_PER_CELL)
    if isinstance(value, dict):
        return {str(name): _convert(item, depth + 1, budget) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return gather([_convert(item, depth + 1, budget) for item in value], (len(value),))
    if isinstance(value, torch.Tensor):
        budget.spend(unpacked_size(value.shape))  # an expanded or sparse tensor is far larger than its file
        if value.layout != torch.strided:
            return Unreadable("a sparse tensor. Save it with .to_dense()")
        if value.is_complex() and value.element_size() < 8:
            value = value.to(torch.complex64)
        elif value.is_floating_point() and value.element_size() < 4:
            value = value.float()
        return np.asarray(value.numpy(force=True))
    if isinstance(value, _Recorded) and (array := _rebuild(value)) is not None:
        budget.spend(unpacked_size(array.shape))
        return array
    if isinstance(value, int | float | complex | str):
        return np.array(value)
    return Unreadable("neither a tensor nor an array of numbers")


def _rebuild(record: _Recorded) -> np.ndarray | None:
    """The NumPy array or scalar that was recorded, if it holds plain numbers."""
    match record.state or record.arguments:
        case (_, shape, _Recorded() as dtype, fortran, bytes() as data):
            pass
        case (_Recorded() as dtype, bytes() as data):
            shape, fortran = (), False
        case _:
            return None
    if not re.fullmatch(r"[iufc]\d+", code := dtype.arguments[0]):
        return None
    return np.frombuffer(data, dtype.state[1] + code).reshape(shape, order="F" if fortran else "C").copy()
