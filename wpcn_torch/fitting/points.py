"""Measured points from a CSV file or a workbook, in watts: which two columns, and in which units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.quantities import RATIO_UNITS, WATTS, Quantity, decimal_mark, quantity, unit_in, unit_named
from wpcn_torch.files.sheets import MISSING, Sheet, read_sheet
from wpcn_torch.fitting.series import choose, refuse_several
from wpcn_torch.model.arrays import Real
from wpcn_torch.runtime.errors import InputError, naming, warn

_LEAST_WATTS, _MOST_WATTS = 1e-30, 1e6
# How far below zero a digitiser or a meter's offset may put a point, as a share of the column's largest number.
_BELOW_ZERO = {"input": 0.005, "output": 0.02}
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|avg|min|max)\W*", re.IGNORECASE)


class Curve(NamedTuple):
    """The words in the headings of a model's two columns, and what a ratio in the second one means."""

    input_words: str
    output_words: str
    ratio_name: str
    ratio_exponent: int  # 1 for a ratio of powers, 2 for one of amplitudes


HARVESTER = Curve(
    "p?in|input|p?rf|p?rx|received|incident|available", "p?out|output|p?dc|harvested|eff.*|pce|eta|η", "Efficiency", 1
)
DISTORTION = Curve("signal|p?out|output|p?tx|transmit.*", "p?dist.*|evm|ac[lp]r|imd?|sn?dr|noise", "EVM", 2)


class Column(NamedTuple):
    """What the user said of a column: its heading or its number from 1, and its unit."""

    name: str | None = None
    unit: str | None = None


def read_points(
    path: PathLike,
    curve: Curve,
    said: tuple[Column, Column],
    decimal: str | None = None,
    where: Sequence[str] = (),
    page: str | None = None,
) -> tuple[Real, Real, str]:
    """The inputs in rising order, the outputs, and how the file was read, for the user to check.

    `where` holds conditions COLUMN=VALUE, which choose one of several curves. `page` names a workbook's sheet.
    """
    with naming(path):
        sheet, pooled = choose(read_sheet(path, page), where)
        columns = _columns(sheet, curve, said)
        points = _complete_rows(sheet, columns)
        mark = decimal_mark([number for pair in points.values() for number in pair], sheet.separator, decimal)
        watts, sources = [np.empty(0)], []
        for side, role in enumerate(_BELOW_ZERO):
            cells, label = {line: pair[side] for line, pair in points.items()}, sheet.label(columns[side])
            units = _units(list(cells.values()), sheet.headings[columns[side]], label, role, said[side].unit)
            values = np.array([cell.value(mark, line) for line, cell in cells.items()])
            watts.append(_checked(_watts(values, units, curve, watts[-1]), values, units, cells, label, role))
            meaning = f" ({curve.ratio_name})" * bool(set(units) & {"%", "fraction"})
            sources.append(f"{role} from {label} in {', '.join(dict.fromkeys(units))}{meaning}")
        if curve is DISTORTION and _mentions(sheet.headings[columns[0]], "p?in|input"):
            warn(
                f"{sheet.label(columns[0])} seems to be the amplifier's input. The model needs the power that it sends"
            )
        _, x, y = watts
        refuse_several(sheet, dict(zip(points, x.tolist(), strict=True)), {*columns, *pooled})
    order, chosen = np.lexsort([y, x]), "".join(f" where {condition}" for condition in where)
    return x[order], y[order], f"{len(order)} points{chosen}: {'; '.join(sources)}"


def _mentions(heading: str, words: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\bin (?=\S+$)", "", heading))  # not the "in" of "P in mW"
    return any(re.fullmatch(words, word) for word in re.findall(r"[^\W\d_]+", spaced.lower()))


def _columns(sheet: Sheet, curve: Curve, said: tuple[Column, Column]) -> tuple[int, int]:
    """The pair that the units and the words in the headings speak for most. Of two bare columns, the first is input."""
    inputs, outputs = ([sheet.column(each.name)] if each.name else sheet.numeric for each in said)
    if not (pairs := [(x, y) for x in inputs for y in outputs if x != y]):
        raise InputError("the input and the output must be two columns")

    def shown_unit(column: int) -> str | None:
        in_cells = (number.unit for cells in sheet.rows.values() if (number := quantity(cells[column])))
        return unit_in(sheet.headings[column]) or next(in_cells, None)

    def evidence(pair: tuple[int, int]) -> tuple[int, ...]:
        (x, y), (x_unit, y_unit) = (sheet.headings[column] for column in pair), map(shown_unit, pair)
        words = _mentions(x, curve.input_words) + _mentions(y, curve.output_words)
        words -= _mentions(x, curve.output_words) + _mentions(y, curve.input_words)
        # A power is preferred to a ratio only as the same named output, never to settle which column is meant.
        return x_unit not in RATIO_UNITS, bool(x_unit) + bool(y_unit), words, words == 2 and y_unit in WATTS

    best = max(pairs, key=evidence)
    if any(evidence(pair) == evidence(best) and set(pair) != set(best) for pair in pairs):
        listed = sheet.listed(sheet.numeric)
        raise InputError(f"it has several columns of numbers: {listed}. Choose with --input-column and --output-column")
    return best


def _complete_rows(sheet: Sheet, columns: tuple[int, int]) -> dict[int, list[Quantity]]:
    """The two columns' numbers, by line. A row is left out only with a warning, and other text is refused."""
    found = {line: [x for c in columns if (x := quantity(cells[c]))] for line, cells in sheet.rows.items()}
    last, skipped = max((line for line in found if len(found[line]) == 2), default=0), []
    for line, cells in sheet.rows.items():
        words = [cells[c] for c in columns if not quantity(cells[c]) and not MISSING.fullmatch(cells[c])]
        is_summary = line >= last and any(map(_SUMMARY.fullmatch, cells))
        if is_summary or (len(found[line]) < 2 and (found[line] or line < last)):  # notes may follow the table
            if words and not is_summary:
                raise InputError(f"line {line}: {words[0][:40]!r} is not a number")
            skipped.append(line)
    if skipped:
        warn(f"left out, as a summary or for a missing value: {_lines(skipped)}")
    return {line: numbers for line, numbers in found.items() if numbers and line not in skipped}


def _units(cells: list[Quantity], heading: str, label: str, role: str, stated: str | None) -> list[str]:
    """Each cell's unit: its own, or the stated one, or the heading's."""
    allowed, shown = (*WATTS, *RATIO_UNITS * (role == "output")), unit_in(heading)
    default = shown if stated is None else unit_named(stated)
    units = [cell.unit or default or "" for cell in cells]
    if not set(units) <= set(allowed):
        raise InputError(f"{label} has no unit that an {role} can have. Add --{role}-unit with {', '.join(allowed)}")
    if shown not in (None, default):
        warn(f"{label} is read in {default}, as --{role}-unit says, although its heading says {shown}")
    return units


@np.errstate(over="ignore", invalid="ignore")
def _watts(values: Real, units: list[str], curve: Curve, input_w: Real) -> Real:
    """A ratio is one of `input_w`. Negative numbers count as 0, unless they are decibels."""
    watts = np.empty_like(values)
    for unit in set(units):
        numbers = values[chosen := np.array(units) == unit]
        if unit in ("dB", "dBc") and (numbers > 0).all() and curve is DISTORTION:
            warn(f"the values in {unit} are all positive, so they are read as that far below the signal")
            numbers = -numbers
        if unit == "%" and curve is HARVESTER and numbers.max() <= 1:
            warn("no efficiency is above 1%. If they are fractions, add --output-unit fraction")
        linear = numbers.clip(0) / (100 if unit == "%" else 1)
        scaled = 10 ** (numbers / 10) if "dB" in unit else linear if unit in WATTS else linear**curve.ratio_exponent
        watts[chosen] = scaled * (WATTS[unit] if unit in WATTS else input_w[chosen])
    return watts


def _checked(watts: Real, values: Real, units: list[str], cells: dict[int, Quantity], label: str, role: str) -> Real:
    zeroed = []
    for (line, cell), value, unit, power in zip(cells.items(), values, units, watts, strict=True):
        if power and not _LEAST_WATTS <= power <= _MOST_WATTS:
            raise InputError(f"line {line}: {cell.text!r} would be {power:.3g} W. Check the unit of {label}")
        if value < 0 and "dB" not in unit:
            if -value > _BELOW_ZERO[role] * values[np.array(units) == unit].max():
                raise InputError(f"line {line}: {cell.text!r} is negative. Is {label} in dBm or dB?")
            zeroed.append(line)
    if zeroed:
        warn(f"read as 0, being just below zero in {label}: {_lines(zeroed)}")
    return watts


def _lines(lines: list[int]) -> str:
    return ", ".join(f"line {line}" for line in lines[:10]) + ", ..." * (len(lines) > 10)
