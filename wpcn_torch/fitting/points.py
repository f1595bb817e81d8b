"""Measured points from a CSV file or a workbook, in watts: which two columns, and in which units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.quantities import (
    DECIBEL_WATTS,
    POWER_UNITS,
    RATIO_UNITS,
    WATTS,
    Quantity,
    decimal_mark,
    quantity,
    unit_in,
    unit_named,
)
from wpcn_torch.files.sheets import Sheet, read_sheet
from wpcn_torch.fitting.series import choose, refuse_several
from wpcn_torch.model.arrays import Real
from wpcn_torch.runtime.errors import InputError, naming, warn

_PLAUSIBLE_WATTS = (1e-30, 1e6)
# How far below zero a digitiser or a meter's offset may put a point, as a share of the column's largest number.
_BELOW_ZERO = {"input": 0.005, "output": 0.02}


@dataclass(frozen=True)
class Curve:
    """What a model's two columns are called, and what a ratio in the second one means."""

    input_words: str
    output_words: str
    ratio_name: str
    ratio_exponent: int  # 1 for a ratio of powers, 2 for one of amplitudes


HARVESTER = Curve(
    "p?in|input|p?rf|p?rx|received|incident|available",
    "p?out|output|p?dc|harvested|eff|efficiency|pce|eta|η",
    "efficiency",
    1,
)
DISTORTION = Curve(
    "signal|p?out|output|p?tx|transmit(ted)?", "p?dist|distortion|evm|ac[lp]r|imd?|sn?dr|noise", "EVM", 2
)


@dataclass(frozen=True)
class Column:
    """What the user said of a column: its heading or its number from 1, and its unit."""

    name: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Points:
    input_w: Real
    output_w: Real
    source: str  # how the file was read, for the user to check


def read_points(
    path: PathLike,
    curve: Curve,
    first: Column,
    second: Column,
    decimal: str | None = None,
    where: Sequence[str] = (),
    page: str | None = None,
) -> Points:
    """`where` holds conditions COLUMN=VALUE, which choose one of several curves. `page` names a workbook's sheet."""
    with naming(path):
        sheet, pooled = choose(read_sheet(path, page), where)
        columns = _columns(sheet, curve, first, second)
        points = sheet.points(columns)
        mark = decimal_mark((number for pair in points.values() for number in pair), sheet.separator, decimal)
        watts: list[Real] = []
        sources = []
        for side, (role, said) in enumerate((("input", first), ("output", second))):
            heading, label = sheet.heading(columns[side]), sheet.label(columns[side])
            cells = {line: pair[side] for line, pair in points.items()}
            units = _units(list(cells.values()), heading, label, role, said.unit)
            values = np.array([_value(line, cell, mark) for line, cell in cells.items()])
            values = _without_negatives(values, units, cells, label, _BELOW_ZERO[role])
            watts.append(_to_watts(values, units, curve, watts[0] if side else None))
            _check_range(watts[-1], cells, label)
            meaning = f" of {curve.ratio_name}" if set(units) & {"%", "fraction"} else ""
            sources.append(f"{role} from {label} in {', '.join(dict.fromkeys(units))}{meaning}")
            if curve is DISTORTION and not side and _mentions(heading, "p?in|input"):
                warn(f"{label} seems to be the amplifier's input. The model needs the signal power that it transmits")
        refuse_several(sheet, dict(zip(points, watts[0].tolist(), strict=True)), columns, pooled)
    order = np.lexsort(watts[::-1])
    chosen = f" where {' and '.join(where)}" if where else ""
    return Points(watts[0][order], watts[1][order], f"{len(order)} points{chosen}: {'; '.join(sources)}")


def _mentions(heading: str, words: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\bin (?=\S+$)", "", heading))  # not the "in" of "P in mW"
    return any(re.fullmatch(words, word) for word in re.findall(r"[^\W\d_]+", spaced.lower()))


def _columns(sheet: Sheet, curve: Curve, first: Column, second: Column) -> tuple[int, int]:
    units = {column: _shown_unit(sheet, column) for column in sheet.numeric}
    inputs, outputs = ([sheet.column(said.name)] if said.name else sheet.numeric for said in (first, second))
    pairs = [(x, y) for x in inputs for y in outputs if x != y]
    if not pairs:
        raise InputError("the input and the output must be two columns")

    def evidence(pair: tuple[int, int]) -> tuple[int, ...]:
        x, y = map(sheet.heading, pair)
        for_it = _mentions(x, curve.input_words) + _mentions(y, curve.output_words)
        against = _mentions(x, curve.output_words) + _mentions(y, curve.input_words)
        x_unit, y_unit = (units.get(column) for column in pair)
        return x_unit not in RATIO_UNITS, bool(x_unit) + bool(y_unit), for_it - against, y_unit in POWER_UNITS

    # A power is preferred to a ratio only as the same named output, never to settle which column is meant.
    best = max(map(evidence, pairs))
    tied = [pair for pair in pairs if evidence(pair)[:3] == best[:3]]
    if best[2] == 2:
        tied = [pair for pair in tied if evidence(pair) == best]
    if len({frozenset(pair) for pair in tied}) > 1:
        listed = sheet.listed(sheet.numeric)
        raise InputError(f"it has several columns of numbers: {listed}. Choose with --input-column and --output-column")
    return tied[0]


def _shown_unit(sheet: Sheet, column: int) -> str | None:
    in_cells = (number.unit for row in sheet.rows if (number := quantity(row.cell(column))))
    return unit_in(sheet.heading(column)) or next(in_cells, None)


def _units(cells: list[Quantity], heading: str, label: str, role: str, stated: str | None) -> list[str]:
    """Each cell's unit: its own, or the stated one, or the heading's."""
    allowed = POWER_UNITS if role == "input" else (*POWER_UNITS, *RATIO_UNITS)
    choices = ", ".join(allowed)
    default = shown = unit_in(heading)
    if stated is not None:
        if (default := unit_named(stated)) not in allowed:
            raise InputError(f"--{role}-unit must be one of {choices}, not {stated!r}")
        if shown not in (None, default):
            warn(f"{label} is read in {default}, as --{role}-unit says, although its heading says {shown}")
    units = [cell.unit or default or "" for cell in cells]
    if not set(units) <= set(allowed):
        raise InputError(f"{label} shows no unit that the {role} can have. Add --{role}-unit with one of {choices}")
    return units


def _value(line: int, cell: Quantity, mark: str | None) -> float:
    with naming(f"line {line}"):
        return cell.value(mark)


def _without_negatives(values: Real, units: list[str], cells: dict[int, Quantity], label: str, share: float) -> Real:
    negative = (values < 0) & np.array(["dB" not in unit for unit in units], bool)
    found = []
    for (line, cell), value, unit in compress(zip(cells.items(), values, units, strict=True), negative):
        if -value > share * values[np.array(units) == unit].max():
            kind, decibels = ("power", "dBm") if unit in WATTS else ("ratio", "dB")
            raise InputError(f"line {line}: {cell.text!r} is a negative {kind}. Is {label} in {decibels}?")
        found.append(f"{cell.text!r} on line {line}")
    if found:
        warn(f"read as 0, being just below zero in {label}: {', '.join(found[:5])}{', ...' * (len(found) > 5)}")
    return np.where(negative, 0.0, values)


def _to_watts(values: Real, units: list[str], curve: Curve, input_w: Real | None) -> Real:
    watts = np.empty_like(values)
    for unit in dict.fromkeys(units):
        chosen = np.array(units) == unit
        numbers = values[chosen]
        if unit in ("dB", "dBc") and (numbers > 0).all() and curve is DISTORTION:
            warn(f"the values in {unit} are all positive, so they are read as that far below the signal")
            numbers = -numbers
        if unit == "%" and curve is HARVESTER and numbers.max() <= 1:
            warn("no efficiency is above 1%. If they are fractions, add --output-unit fraction")
        with np.errstate(over="ignore", invalid="ignore"):
            if unit in WATTS:
                watts[chosen] = numbers * WATTS[unit]
            elif unit in DECIBEL_WATTS:
                watts[chosen] = 10 ** (numbers / 10) * DECIBEL_WATTS[unit]
            else:
                assert input_w is not None
                share = numbers / 100 if unit == "%" else numbers
                ratio = 10 ** (numbers / 10) if "dB" in unit else share**curve.ratio_exponent
                watts[chosen] = ratio * input_w[chosen]
    return watts


def _check_range(watts: Real, cells: dict[int, Quantity], label: str) -> None:
    low, high = _PLAUSIBLE_WATTS
    for power, (line, cell) in zip(watts, cells.items(), strict=True):
        if power != 0 and not low <= power <= high:
            raise InputError(f"line {line}: {cell.text!r} would be {power:.3g} W. Check the unit of {label}")
