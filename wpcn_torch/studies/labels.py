"""How scenario keys, their values, a table's columns and curves are written on a plot."""

from typing import Any

from matplotlib.ticker import EngFormatter

from wpcn_torch.model.resuming import value_text
from wpcn_torch.model.symbols import SUFFIXES, SYMBOLS, unit_of
from wpcn_torch.studies.solver import OWN_METHOD, Curve

_SYMBOLS = SYMBOLS | {
    "tau_I_s": ("Charging time", r"\tau_\mathrm{I}"),
    "tau_II_s": ("Transmission time", r"\tau_\mathrm{II}"),
    "trace_V_w": ("Charging power", r"\mathrm{tr}\,\mathbf{V}"),
    "trace_W_w": ("Beams' power", r"\Sigma_k\,\|\mathbf{w}_k\|^2"),
    "trace_U_w": ("AP's artificial noise", r"\mathrm{tr}\,\mathbf{U}"),
    "trace_Z_w": ("PS's artificial noise", r"\mathrm{tr}\,\mathbf{Z}"),
}
_WORDS = {"ps": "PS", "ap": "AP", "eve": "eavesdropper", "pmax": "power cap", "jam": "artificial noise"}
_SCHEMES = {"no-jamming": "No artificial noise", "matched": "Maximum-ratio transmission"}
_MEANS = ("power_", "paper_power", "tau_", "trace_", "secrecy_rate", "solves", "max_", "limit_")


def axis_label(*keys: str) -> str:
    """For a column, or for keys that move together."""
    text = f"{_SYMBOLS[keys[0]][0]} {_written(keys)}" if keys[0] in _SYMBOLS else _written(keys)
    return f"{text[0].upper()}{text[1:]} ({unit_of(keys[0])})".removesuffix(" ()")


def column_label(name: str, statistic: str = "") -> str:
    """For a column of a sweep's tables. `statistic` goes before those that the summary gives as means."""
    bare = name.removeprefix("median_")
    statistic = "Median " if bare != name else statistic * name.startswith(_MEANS)
    text = axis_label(bare.removeprefix("limit_")) + " at its limit" * bare.startswith("limit_")
    text = text.replace("Paper power", "Power of Phase I and battery")
    return statistic + (text[0].lower() + text[1:] if statistic and text[1].islower() else text)


def level_label(keys: tuple[str, ...], value: Any) -> str:
    unit, plain = unit_of(keys[0]), number(value)
    if plain is not None and unit in ("W", "J", "Hz", "m", "s"):
        return f"{_written(keys)} = {EngFormatter(unit)(plain)}"
    return f"{_written(keys)} = {value_label(value)}" + f" {unit}" * ("dB" in unit)


def value_label(value: Any) -> str:
    if (plain := number(value)) is None:
        return value_text(value).replace("-", "−")
    is_round = abs(plain) >= 1e4 and float(f"{plain:.0e}") == plain
    digits, _, exponent = format(plain, ".0e" if is_round else "g").partition("e")
    return rf"${digits}\cdot 10^{{{int(exponent)}}}$".replace(r"$1\cdot", "$") if exponent else digits.replace("-", "−")


def curve_label(curve: Curve, with_method: bool) -> str:
    scheme = (
        _SCHEMES.get(curve.scheme, curve.scheme.replace("-", " ").capitalize()) + f" ({curve.method})" * with_method
    )
    return curve.scheme.replace("$", r"\$") if curve.method == OWN_METHOD else scheme


def number(value: Any) -> float | None:
    """The value as a finite number; None for a list, a word or an infinity."""
    return float(text) if (text := value_text(value))[-1].isdigit() else None


def _written(keys: tuple[str, ...]) -> str:
    """The keys as symbols, or in words without their unit."""
    words = ([_WORDS.get(x, x) for i, x in enumerate(key.split("_")) if not (i and x in SUFFIXES)] for key in keys)
    return " = ".join(f"${_SYMBOLS[k][1]}$" if k in _SYMBOLS else " ".join(w) for k, w in zip(keys, words, strict=True))
