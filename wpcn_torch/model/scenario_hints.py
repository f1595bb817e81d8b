"""Turns a refused scenario, or channels that do not fit it, into one message that says what was probably meant."""

import re
import reprlib
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from wpcn_torch.model.physics import dbm_to_watts, watts_to_dbm
from wpcn_torch.model.symbols import SYMBOLS, unit_of

# The paper's symbols, as in N_AP or sigma2, which no spelling distance would find.
_ALIASES = {re.sub(r"mathrm|var|[\W_]", "", symbol).lower(): key for key, (_, symbol) in SYMBOLS.items()}
_FRACTIONS = ("efficiency_ps", "efficiency_ap", "csi_error", "user_csi_error", "jamming_residual")
# A key's unit → a unit that a number may have been meant in → that number in the key's unit.
_MEANT: dict[str, dict[str, Callable[[float], float]]] = {
    "fraction": {"%": lambda x: x / 100, "dB": lambda x: 10 ** (x / 10)},
    "W": {"mW": lambda x: x / 1e3, "µW": lambda x: x / 1e6, "dBm": dbm_to_watts},
    "dBm": {"W": watts_to_dbm, "mW": lambda x: watts_to_dbm(x / 1e3)},
    "Hz": {"MHz": lambda x: x * 1e6, "GHz": lambda x: x * 1e9},
    "s": {"ms": lambda x: x / 1e3},
    "J": {"mJ": lambda x: x / 1e3, "µJ": lambda x: x / 1e6},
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


def unknown_name(kind: str, name: str, known: Collection[str]) -> str:
    """Say that a name is unknown, and offer the nearest."""
    if nearest := _nearest(name, known):
        return f"Unknown {kind} {reprlib.repr(name)}. Did you mean '{nearest}'?"
    return f"Unknown {kind} {reprlib.repr(name)}. Choose from: {', '.join(known)}."


def explain(error: ValidationError, given: Mapping[str, Any], keys: Collection[str]) -> str:
    """Describe each refused key once."""
    faults: dict[str, Any] = {}
    for fault in error.errors():
        key = str(fault["loc"][0])
        # A key for each user fails once as a number and once as a list: keep the fault that fits what was given.
        if key not in faults or isinstance(faults[key]["input"], list | tuple):
            faults[key] = fault
    return " ".join(_bad_value(k, given[k], faults[k]) if k in keys else _bad_key(k, keys) for k in faults)


def _nearest(name: str, known: Collection[str]) -> str:
    alias = _ALIASES.get(re.sub(r"[\W_]", "", name.lower()), "")
    return alias if alias in known else "".join(get_close_matches(name.lower().replace("-", "_"), known, n=1))


def _bad_key(key: str, keys: Collection[str]) -> str:
    unit = unit_of(_nearest(key, keys))
    return unknown_name("scenario key", key, keys) + f" Its unit is {unit}." * (unit not in ("", unit_of(key)))


def _bad_value(key: str, value: Any, fault: Mapping[str, Any]) -> str:
    rule = fault["msg"].removeprefix("Value error, ").split(", unable to")[0].replace(" after validation", "")
    rule = re.sub(r"^(Input|Tuple) should", "it must", rule).replace("valid tuple", "list")
    unit = "fraction" if key in _FRACTIONS else unit_of(key)
    hints = ["It is a fraction." if key in _FRACTIONS else f"It is a bare number in {unit}."] if unit else []
    if key.startswith(("k2", "k3")) and "_than" in fault["type"]:
        hints.append("With k2 below 1 or k3 above 100, the convex relaxation is not exact.")
    if isinstance(value, str) and "," in value:
        hints.append("Use a decimal point, and square brackets for a list.")
    if typed := re.fullmatch(r"(-?\d+(?:\.\d+)?) *(\D*)", str(fault["input"]).replace("u", "µ").replace("μ", "µ")):
        number, said = float(typed[1]), typed[2]
        for name, convert in _MEANT.get(unit, {}).items():
            # Only decibels can be negative. Without a unit, a positive number is not taken for them.
            possible = number > 0 if "dB" not in name else number < (100 if said else 0)
            hints += [f"For {number:g} {name}, write {convert(number):.4g}."] if possible and said in (name, "") else []
    return " ".join([f"{key} = {reprlib.repr(value)} is refused: {rule}.", *hints])
