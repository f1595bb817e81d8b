"""Turns a refused scenario, or channels that do not fit it, into one message that says what was probably meant."""

import math
import re
import reprlib
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from wpcn_torch.model.scenario_keys import PER_BYSTANDER, PER_GROUP, PER_USER, TABLE

# A key's unit follows from its name.
_UNITS = {
    r".*_dbm": "dBm",
    r".*_dbi": "dBi",
    r".*_db": "dB",
    r".*_w|eh_m|eh_b": "W",
    r"eh_a": "1/W",
    r".*_j": "J",
    r".*_s": "s",
    r".*_hz": "Hz",
    r".*_m": "m",
    r"rate_.*": "bit/s/Hz",
    r"efficiency_.*|.*csi_error|jamming_residual": "fraction",
    r"k3": "%",
}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*?)\s*")

# Symbols of the paper, and other names that no spelling distance would find.
_ALIASES = {
    "k": "users",
    "n_ps": "ps_antennas",
    "n_ap": "ap_antennas",
    "n_ev": "eve_antennas",
    "rate": "rate_req",
    "r_req": "rate_req",
    "r_tol": "rate_tol",
    "t": "slot_s",
    "t_max": "slot_s",
    "sigma2": "noise_dbm",
    "epsilon": "csi_error",
    "m": "eh_m",
    "a": "eh_a",
    "b": "eh_b",
    "e_res": "residual_energy_j",
    "battery": "residual_energy_j",
    "frequency": "carrier_hz",
}

_WITHOUT_LINK = {
    "L": "Nothing charges the access point: for one on mains power, set mains = true or use the preset 'downlink'.",
    "f": "Without f, the power station's artificial noise and distortion would not disturb the users.",
    "G": "Without G, nothing would be kept secret: if there is no eavesdropper, set eavesdroppers = 0.",
    "p": "The scenario sets bystander_max_dbm or bystander_min_dbm: give p, or set `bystanders` to draw some.",
    "q": "Without q, the power station would not count towards bystander_max_dbm.",
}


def missing_links(names: list[str]) -> str:
    """Say which links the channels lack, and why the first of them matters."""
    why = _WITHOUT_LINK.get(names[0], "")
    return f"The channels have no link {', '.join(names)}. {why} Give a blocked link as zeros.".replace("  ", " ")


def unit_of(key: str) -> str:
    """Return a scenario key's unit; empty for a plain number."""
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, key)), "")


def unknown_name(kind: str, name: str, known: Collection[str]) -> str:
    """Say that a name is unknown, and offer the nearest."""
    if nearest := _nearest(name, known):
        return f"Unknown {kind} {reprlib.repr(name)}. Did you mean '{nearest}'?"
    return f"Unknown {kind} {reprlib.repr(name)}. Choose from: {', '.join(known)}."


def explain(error: ValidationError, given: Mapping[str, Any], keys: Collection[str]) -> str:
    """Describe each refused key once."""
    faults: dict[str, Mapping[str, Any]] = {}
    for fault in error.errors():
        key = str(fault["loc"][0])
        # A key for each user fails once as a number and once as a list: keep the fault that fits what was given.
        if key not in faults or isinstance(faults[key]["input"], list | tuple):
            faults[key] = fault
    return " ".join(
        _bad_value(key, given[key], fault) if key in keys else _bad_key(key, keys) for key, fault in faults.items()
    )


def _nearest(name: str, known: Collection[str]) -> str:
    name = name.lower().replace("-", "_")
    if _ALIASES.get(name) in known:
        return _ALIASES[name]
    return next(iter(get_close_matches(name, known, n=1)), "")


def _bad_key(key: str, keys: Collection[str]) -> str:
    message = unknown_name("scenario key", key, keys)
    unit = unit_of(_nearest(key, keys))
    return f"{message} Its unit is {unit}." if unit and unit != unit_of(key) else message


def _bad_value(key: str, value: Any, fault: Mapping[str, Any]) -> str:
    rule = fault["msg"].removeprefix("Value error, ").split(", unable to")[0].replace(" after validation", "")
    rule = re.sub(r"^(Input|Tuple) should", "it must", rule).replace("valid tuple", "list")
    return f"{key} = {reprlib.repr(value)} is refused: {rule}. {_hint(key, fault['input'])}".rstrip()


def _hint(key: str, value: Any) -> str:
    unit = unit_of(key)
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return _text_hint(key, unit, value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return ""
    if (key.startswith("k2") and value < 1) or (key == "k3" and value > 100):
        return "Beyond that the convex relaxation is not exact."
    if unit == "fraction" and 1 < value <= 100:
        return f"It is a fraction: for {value:g}%, write {value / 100:g}."
    if unit == "fraction" and -100 < value <= -3:
        return f"It is a fraction: for {value:g} dB, write {10 ** (value / 10):.4g}."
    if unit == "W" and value > 0:
        return f"Its unit is W: for {value:g} mW, write {value / 1e3:g}; for {value:g} µW, write {value / 1e6:g}."
    if unit == "W" and value < 0:
        return f"Its unit is W: for {value:g} dBm, write {10 ** (value / 10 - 3):.4g}."
    if key.endswith("noise_dbm") and value > 100:
        return f"Did you mean {-value:g}?"
    if unit == "dBm" and value > 100:
        return f"Its unit is dBm: for {value:g} mW, write {10 * math.log10(value):.4g}."
    if unit == "Hz" and 0 < value < 1e5:
        return f"Its unit is Hz: for {value:g} MHz, write {value:g}e6; for {value:g} GHz, write {value:g}e9."
    if unit == "bit/s/Hz" and value > 0:
        return "Its unit is bit/s/Hz: divide a rate in bit/s by the bandwidth."
    return f"Its unit is {unit}." if unit not in ("", "fraction") else ""


def _text_hint(key: str, unit: str, text: str) -> str:
    if re.fullmatch(r"\s*-?\d+,\d+\s*", text):
        lists = ", and square brackets for a list" if key in PER_USER + PER_BYSTANDER + PER_GROUP + TABLE else ""
        return f"Use a decimal point{lists}."
    match = _QUANTITY.fullmatch(text)
    number = _convert(float(match[1]), match[2], unit) if match else None
    if number is not None:
        return f"Write the bare number{'' if unit == 'fraction' else f', in {unit}'}: {key} = {number:.6g}."
    return f"Write a bare number, in {unit}." if unit not in ("", "fraction") else ""


def _convert(number: float, source: str, target: str) -> float | None:
    """Express a quantity in the key's unit, if it is of the same kind."""
    if source.lower() == target.lower() and source != "M":
        return number
    if source == "%" and target == "fraction":
        return number / 100
    if source.lower() in ("dbm", "dbw") and abs(number) < 1000:
        return _convert(10 ** (number / 10), "mW" if source.lower() == "dbm" else "W", target)
    base = "W" if target == "dBm" else target
    if not base or not source.endswith(base) or source.removesuffix(base) not in _PREFIXES:
        return None
    number *= _PREFIXES[source.removesuffix(base)]
    if target == "dBm":
        return 10 * math.log10(number) + 30 if number > 0 else None
    return number
