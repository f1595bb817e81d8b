"""What files of earlier format versions mean today. Each reader passes what it found through one function here."""

from pathlib import Path
from typing import Any

_TABLES = {"draw,status,energy,tau_I,tau_II,": "result", "draw,max_rate,format_version": "max-rate"}
_IN_A_SWEEP = {"summary": "sweep-summary", "sweep-power": "plot", "sweep-outage": "plot"}
_RESULT_ARRAYS_SINCE = {"lower_bound": 2, "price_energy": 3}


def scenario_keys(keys: dict[str, Any], version: int) -> dict[str, Any]:
    """Before version 3, a file that named no preset held its differences from `paper`."""
    return keys if version >= 3 else {"preset": "paper"} | keys


def result_has(array: str, version: int) -> bool:
    """Whether results of this version hold the array. One that they lack reads as NaN."""
    return version >= _RESULT_ARRAYS_SINCE.get(array, 1)


def sweep_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """Version 1 knew given channels only by their hash, and gave the scheme `isotropic` caps of 40 dBm."""
    if version >= 2:
        return settings
    isotropic = any(scheme == "isotropic" for point in settings["points"] for _, scheme in point["curves"])
    return {"channels": None, "computed": {}, "isotropic_cap_dbm": 40.0 if isotropic else None} | settings


def sweep_chunk(arrays: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no computed quantities, and its earliest folders have no bounds."""
    import numpy as np  # only now, since it would slow every command's help

    shape = arrays["reason"].shape
    return {"lower_bound": np.full(shape, np.nan), "computed": np.empty((*shape, 0))} | arrays


def unstamped_kind(path: Path) -> str:
    """The kind of a table or a plot from before release 2.0, which did not stamp them. Empty for any other file."""
    if path.stem in _IN_A_SWEEP and (manifest := path.with_name("sweep.json")).is_file():
        return _IN_A_SWEEP[path.stem] if '"release": "1.' in manifest.read_text(encoding="utf-8") else ""
    with path.open("rb") as file:
        header = file.readline(2**16).decode("ascii").strip()
    kinds = (kind for start, kind in _TABLES.items() if header.startswith(start) and header.endswith("format_version"))
    return next(kinds, "")
