"""A sweep's pictures, from its rows or from the summary in its folder."""

import csv
import os
from collections.abc import Iterable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wpcn_torch.api.arguments import check_name
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.text import read_lines
from wpcn_torch.runtime.errors import InputError, naming
from wpcn_torch.studies.chart import Chart, Level
from wpcn_torch.studies.labels import curve_label, level_label
from wpcn_torch.studies.solver import OWN_METHOD, Curve, Row, value_text
from wpcn_torch.studies.style import Look, nth_dashes, nth_look
from wpcn_torch.studies.sweep.folder import MANIFEST, SUMMARY, read_manifest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POWER_LABELS = {"power": "Mean power (dBm)", "paper_power": "Mean power: Phase I and battery (dBm)"}
_NUMBERS = (
    *("draws", "solved", "violated", "failed", "mean_draws"),
    *(f"{power}{end}_dbm" for power in POWER_LABELS for end in ("", "_low", "_high")),
)


def plot_sweep(
    sweep: PathLike | Iterable[Mapping[str, Any]],
    out: PathLike | None = None,
    *,
    x: str | None = None,
    power: str = "power",
) -> dict[str, "Figure"]:
    """Draw every curve's mean power, with its 95% band, and its outage. Returns the figures "power" and "outage".

    sweep: a finished sweep's folder, or rows that `sweep` returned. Nothing is solved.
    out: the folder for sweep-power and sweep-outage, as PNG and PDF. By default the sweep's own; for rows, none.
    x: the varied key along the horizontal axis; by default the one with most values. The others get a line a value.
    power: "power", the objective, or "paper_power".
    """
    check_name("power", power, tuple(POWER_LABELS))
    if isinstance(sweep, str | os.PathLike):
        rows, out = _read_summary(Path(sweep).expanduser()), sweep if out is None else out
    else:
        rows = _checked(sweep)
    horizontal, others = _axes(rows, x)
    curves = _looks(rows, coloured=not others)

    def levels(column: str) -> list[Level]:
        places = dict.fromkeys(tuple(row[keys[0]] for keys in others) for row in rows)
        firsts = [keys[0] for keys in others]
        return [
            Level(", ".join(map(level_label, others, at)), column, dict(zip(firsts, at, strict=True))) for at in places
        ]

    broken = {"Some designs break a limit": lambda row: row[f"{power}_dbm"] if row["violated"] else np.nan}
    failed = {"The part that failed": lambda row: 100 * row["failed"] / row["draws"] or np.nan}
    worst = max(1.0, *(row["outage_percent"] for row in rows))
    outage_label, limits = f"Outage (% of {rows[0]['draws']:,.0f} draws)", {"ylim": (-0.04 * worst, 1.04 * worst)}
    charts = {
        "power": Chart(horizontal, POWER_LABELS[power], curves, levels(f"{power}_dbm"), banded=curves, marks=broken),
        "outage": Chart(horizontal, outage_label, curves, levels("outage_percent"), (), False, failed, limits),
    }
    return {
        name: chart.draw(rows, None if out is None else Path(out).expanduser() / f"sweep-{name}")
        for name, chart in charts.items()
    }


def _read_summary(folder: Path) -> list[Row]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not the folder of a sweep: it has no {MANIFEST}.")
    read_manifest(folder)
    if not (folder / SUMMARY).exists():
        raise InputError(f"The sweep in {folder} is unfinished. Run it again; a lower count stops at what is done.")
    with naming(folder / SUMMARY):
        # A cell that a spreadsheet would take for a formula was saved behind an apostrophe.
        table = csv.DictReader(read_lines(folder / SUMMARY))
        return _checked({name: str(cell).removeprefix("'") for name, cell in row.items()} for row in table)


def _checked(given: Iterable[Mapping[str, Any]]) -> list[Row]:
    """The keys' values as text and the statistics as numbers, whether they come from Python or from a file."""
    rows = []
    try:
        for row in given:
            numbers = {name: float(row[name]) for name in _NUMBERS}
            # From the counts, since the column `outage` of release 1.0 leaves out the failed draws.
            numbers["outage_percent"] = 100 * (1 - numbers["solved"] / numbers["draws"])
            keys = {key: value_text(row[key]) for key in _varied(row)}
            rows.append(keys | {name: str(row[name]) for name in Curve._fields} | numbers)
    except (KeyError, TypeError, ValueError, ZeroDivisionError, csv.Error) as error:
        cause = f"it lacks the column {error}" if isinstance(error, KeyError) else error
        raise InputError(f"this is not a sweep's summary: {cause}") from error
    if len({tuple(row) for row in rows}) != 1:
        raise InputError("the rows do not all vary the same keys" if rows else "there are no rows to draw")
    if len({tuple(row[name] for name in (*_varied(row), *Curve._fields)) for row in rows}) < len(rows):
        raise InputError("two rows are of the same point and curve. Give one of them another `scheme`")
    return rows


def _varied(row: Mapping[str, Any]) -> list[str]:
    return list(takewhile(lambda name: name != "method", row))


def _axes(rows: list[Row], x: str | None) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """The keys of the horizontal axis, and the other varied ones. Those that move together are one tuple."""
    together: dict[tuple[str, ...], tuple[str, ...]] = {}
    for key in _varied(rows[0]):
        values = tuple(row[key] for row in rows)
        together[values] = (*together.get(values, ()), key)
    counts = {keys: len(set(values)) for values, keys in together.items()}
    horizontal = max(counts, key=counts.__getitem__, default=())
    if x is not None and not (horizontal := next((keys for keys in counts if x in keys), ())):
        raise InputError(
            f"x must be a varied key, not {x!r}. This sweep varies {', '.join(_varied(rows[0])) or 'none'}."
        )
    return horizontal, [keys for keys, count in counts.items() if keys != horizontal and count > 1]


def _looks(rows: list[Row], coloured: bool) -> dict[Curve, Look]:
    """With no levels to show, colours and markers repeat what the dashes say."""
    curves = list(dict.fromkeys(Curve(row["method"], row["scheme"]) for row in rows))
    with_method = bool({curve.method for curve in curves} - {OWN_METHOD, "fast"})
    return {
        curve: (nth_look(index, len(curves)) if coloured else {})
        | nth_dashes(index)
        | {"label": curve_label(curve, with_method)}
        for index, curve in enumerate(curves)
    }
