"""Numbers as spreadsheets write them: with either decimal mark, digit groups, and perhaps a unit."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from wpcn_torch.runtime.errors import InputError

WATTS = {"kW": 1e3, "W": 1.0, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12, "dBm": 1e-3, "dBW": 1.0}
RATIO_UNITS = ("%", "fraction", "dB", "dBc")

_SPELLINGS = {unit.lower(): unit for unit in (*WATTS, *RATIO_UNITS)}
_SPELLINGS |= {"µw": "uW", "μw": "uW", "dbmw": "dBm", "percent": "%", "pct": "%"}
_SPELLINGS |= {"watt": "W", "milliwatt": "mW", "microwatt": "uW", "nanowatt": "nW"}
_CELL = re.compile(r"([-+]?) ?([.,]?\d(?:[\d.,' ]*[\d.,])?)([eE][-+]?\d+)? ?(\D*)", re.ASCII)
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(\2\d{{3}})*)(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
# Pieces of one unit: "m W", "micro-watts", "dB (m)", "$\mu$W". A lone p is pico only in brackets, and else a power.
_SPLIT_UNITS = {
    r"\$?\\(mu|micro)[\s${}]*|(?<![a-z])mu[\s_-]*(?=W)": "u",
    r"(?<=[\W_])([kmunµμ]|milli|micro|nano|(?<=[(\[])p)[\s_.·*-]+(?=(W|watts?)(?![a-z]))": r"\1",
    r"(?<![a-z])d ?B[\s_(\[-]*(mW|m|W|c)(?![a-z])": r"dB\1",
}
# A density, a factor such as 10^-3, or a prefix that was lost or is unknown: the unit's name does not give the watts.
_NOT_PLAIN = re.compile(
    r"/\s*(c?m\^?[2²]|[kM]?Hz)|10\s*(\^|\*\*|[⁻⁰¹²³⁴-⁹])|\de[-+]?\d|[x×*/]\s*10|[?\ufffd]\s*W|[(\[][a-z]\s+W",
    re.IGNORECASE,
)
_MARK_NAMES = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


class Quantity(NamedTuple):
    """A cell's value under each decimal mark that can explain it."""

    text: str
    values: dict[str, float]
    unit: str | None

    def value(self, mark: str | None, line: int) -> float:
        readings = {self.values[mark]} if mark in self.values else set() if mark else set(self.values.values())
        if len(readings) != 1:
            meaning = " or ".join(f"{value:g}" for value in sorted(readings))
            fault = f"may mean {meaning}. Add --decimal point or comma" if readings else f"lacks the decimal '{mark}'"
            raise InputError(f"line {line}: {self.text!r} {fault}")
        return readings.pop()


def unit_named(text: str) -> str | None:
    return _SPELLINGS.get(text.strip("()[]{}<> ").replace(" ", "").lower().replace("watts", "watt"))


def unit_in(heading: str) -> str | None:
    """The unit in a heading such as "Pin (dBm)", "P/mW" or "pout_uw"."""
    for pieces, joined in _SPLIT_UNITS.items():
        heading = re.sub(pieces, joined, heading, flags=re.IGNORECASE)
    if _NOT_PLAIN.search(heading):
        return None
    # A unit after a number states a condition, as in "Efficiency at 0 dBm".
    heading = re.sub(r"(?<!\w)[\d.]+\s*[^\W\d_]+", " ", heading)
    units = {unit for word in re.findall(r"[^\W\d_]+|%", heading) if (unit := unit_named(word))}
    if not units and (suffix := re.search(r"(dBm|dBW|dBc|[munµμ]W)$", heading)):
        return unit_named(suffix[1])
    return units.pop() if len(units) == 1 else None


@lru_cache(maxsize=2**12)
def quantity(cell: str) -> Quantity | None:
    # Spreadsheets guard text with '1.5 or ="1.5".
    match = _CELL.fullmatch(cell.lstrip("'=").strip('"')) if len(cell) < 100 else None
    if not match or (match[4] and not unit_named(match[4])):
        return None
    sign, digits, exponent, unit = match.groups("")
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(mark, ".") + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    return Quantity(cell, values, unit_named(unit)) if values and all(map(math.isfinite, values.values())) else None


def decimal_mark(quantities: list[Quantity], separator: str, stated: str | None) -> str | None:
    """The mark that was stated, or else the one that the numbers show. None if they show both, or neither."""
    if stated is not None:
        if stated.lower() not in _MARK_NAMES:
            raise InputError(f"--decimal must be point or comma, not {stated!r}")
        return _MARK_NAMES[stated.lower()]
    if shown := {mark for number in quantities if len(number.values) == 1 for mark in number.values}:
        return shown.pop() if len(shown) == 1 else None
    # 1.234 is a decimal between commas, and also where no whole number such as 500 suggests digit groups.
    commas, points = ([mark in number.text for number in quantities] for mark in ",.")
    return "." if not any(commas) and (separator == "," or all(points)) else None
