"""Files from torch.save, through torch's restricted loader, which runs nothing from the file."""

import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from wpcn_torch.files.variables import UNNAMED, Budget, Value, Variable, gather, loaded
from wpcn_torch.runtime.errors import InputError

_NUMPY = ["numpy.ndarray", "numpy.dtype"]
_NUMPY += [f"numpy.{core}.multiarray.{name}" for core in ("core", "_core") for name in ("_reconstruct", "scalar")]
_NO_NUMBERS = "neither a dense tensor nor an array of numbers"


class _Recorded:
    """Stands in for NumPy's constructors, which could build object arrays from raw bytes, and records their input."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = self.state = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


def survey(path: Path, budget: Budget) -> dict[str, Variable]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            Budget().spend([sum(member.file_size for member in archive.infolist())], 1)
            if damaged := archive.testzip():  # torch does not test checksums
                raise ValueError(f"{damaged} fails its checksum")
    Budget().spend([path.stat().st_size], 1)
    # The user's own list may name NumPy's real constructors, and torch would choose between the two at random.
    users_list = torch.serialization.get_safe_globals()
    allowed = torch.serialization.safe_globals([(_Recorded, name) for name in _NUMPY])
    torch.serialization.clear_safe_globals()
    try:
        with warnings.catch_warnings(action="ignore"), allowed, path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            "it holds pickled Python objects, which are never loaded because they can run code. "
            "Save a plain dict of tensors with torch.save"
        ) from error
    finally:
        torch.serialization.add_safe_globals(users_list)
    named = content if isinstance(content, dict) else {UNNAMED: content}
    return {str(name): loaded(_convert(value, budget, 0)) for name, value in named.items()}


def _convert(value: Any, budget: Budget, depth: int) -> Value:
    budget.spend(getattr(value, "shape", ()), depth=depth)  # an expanded tensor is far larger than its file
    match value:
        case dict():
            return {str(name): _convert(item, budget, depth + 1) for name, item in value.items()}
        case list() | tuple():
            return gather([_convert(item, budget, depth + 1) for item in value], (len(value),))
        case torch.Tensor(layout=torch.strided):
            return value.to(torch.promote_types(value.dtype, torch.float32)).numpy(force=True)  # NumPy has no bfloat16
        case _Recorded(state=(_Recorded() as dtype, bytes() as data)):
            return _array(data, dtype, (), False, budget)
        case _Recorded(state=(_, shape, _Recorded() as dtype, fortran, bytes() as data)):
            return _array(data, dtype, shape, fortran, budget)
    return np.array(value) if isinstance(value, int | float | complex | str) else _NO_NUMBERS


def _array(data: bytes, dtype: _Recorded, shape: Any, fortran: bool, budget: Budget) -> Value:
    """The NumPy array or scalar that was recorded, if it holds plain numbers."""
    budget.spend(shape)
    if not re.fullmatch(r"[iufc]\d+", code := dtype.arguments[0]):
        return _NO_NUMBERS
    return np.frombuffer(data, dtype.state[1] + code).reshape(shape, order="F" if fortran else "C")
