"""A sweep's pictures, from its rows or from the tables in its folder."""

import csv
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wpcn_torch.api.arguments import check_name
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.overwrite import check_figure
from wpcn_torch.files.variables import decoding
from wpcn_torch.model.resuming import value_text
from wpcn_torch.runtime.errors import InputError, naming
from wpcn_torch.studies.chart import Chart, Level, column
from wpcn_torch.studies.labels import column_label, curve_label, level_label
from wpcn_torch.studies.solver import OWN_METHOD, Curve, Row
from wpcn_torch.studies.style import Look, nth_dashes, nth_look
from wpcn_torch.studies.sweep.folder import DRAWS, MANIFEST, SUMMARY, read_manifest

_FOREIGN = "this is not a sweep's table"
_COUNTS = ("draws", "solved", "violated", "failed", "mean_draws")
_TEXTS = (*Curve._fields, "mean_over", "first_failure", "status", "reason", "format", "format_version")


def plot_sweep(
    sweep: PathLike | Iterable[Mapping[str, Any]],
    out: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    cdf: str | None = None,
    power: str = "power",
    median: bool = False,
    plain: bool = False,
    force: bool = False,
) -> dict[str, Figure]:
    """Draw a finished sweep, and return the figures by name. Nothing is solved.

    By default they are "power", every curve's mean with its 95% band, and "outage".

    sweep: a sweep's folder, or rows that `sweep` returned.
    out: the folder for sweep-NAME.png and .pdf. By default the sweep's own; for rows, none.
    x: the varied key along the horizontal axis; by default the one with most values. The others get a line a value.
    y: a column of summary.csv to draw instead. The figure takes its name.
    cdf: a column of the folder's draws.csv, whose distribution over the draws is drawn instead, as "cdf-COLUMN".
    power: "power", the objective, or "paper_power".
    median: draw the median in place of the mean, as "median_COLUMN". A draw that is not served needs infinite power.
    plain: leave out the bands, the crosses and the axis of counts, and put the legend inside.
    force: replace files that this package did not draw.
    """
    check_name("power", power, ("power", "paper_power"))
    folder = Path(sweep).expanduser() if isinstance(sweep, str | os.PathLike) else None
    with naming("the rows" if folder is None else folder / SUMMARY), decoding(_FOREIGN):
        rows = _checked(sweep if folder is None else _table(folder, SUMMARY))  # type: ignore[arg-type]
    (horizontal, others), charts = _axes(rows, x), {}
    if y or median or not cdf:
        drawn = _column_named(y or power, rows[0], "median_" * median)
        charts[drawn if y or median else "power"] = _chart(rows, horizontal, others, drawn), rows
    if not (y or median or cdf):
        charts["outage"] = _chart(rows, horizontal, others, "outage"), rows
    if cdf:
        name, samples = _samples(folder, cdf)
        varied = [keys for keys in (horizontal, *others) if len({row[keys[0]] for row in rows if keys}) > 1]
        charts[f"cdf-{name}"] = Chart(None, column_label(name), *_lines(rows, varied, name)), samples
    target = folder if out is None else Path(out).expanduser()
    stems = {name: target and target / f"sweep-{name}" for name in charts}
    for stem in filter(None, stems.values()):
        check_figure(stem, force)
    return {name: chart.draw(table, stems[name], plain) for name, (chart, table) in charts.items()}


def _chart(rows: list[Row], horizontal: tuple[str, ...], others: list[tuple[str, ...]], name: str) -> Chart:
    curves, levels = _lines(rows, others, name)
    if name == "outage":
        failed = {"The part that failed": lambda row: 100 * row["failed"] / row["draws"] or np.nan}
        worst = max(1.0, *column(rows, name))
        label, limits = f"Outage (% of {rows[0]['draws']:,.0f} draws)", {"ylim": (-0.04 * worst, 1.04 * worst)}
        return Chart(horizontal, label, curves, levels, marks=failed, y_axis=limits)
    if name not in ("power_dbm", "paper_power_dbm"):
        return Chart(horizontal, column_label(name, "Mean "), curves, levels)
    broken = {"Some designs break a limit": lambda row: row[name] if row["violated"] else np.nan}
    return Chart(horizontal, column_label(name, "Mean "), curves, levels, banded=curves, counted=True, marks=broken)


def _lines(rows: list[Row], varied: Sequence[tuple[str, ...]], name: str) -> tuple[dict[Curve, Look], list[Level]]:
    """A level for each combination of the `varied` keys. With none, colours and markers repeat what the dashes say."""
    curves = list(dict.fromkeys(Curve(row["method"], row["scheme"]) for row in rows))
    with_method, firsts = bool({curve.method for curve in curves} - {OWN_METHOD, "fast"}), [keys[0] for keys in varied]
    looks = {curve: nth_dashes(i) | {"label": curve_label(curve, with_method)} for i, curve in enumerate(curves)}
    looks |= {curve: nth_look(i, len(curves)) | looks[curve] for i, curve in enumerate(curves) if not varied}
    places = [dict(zip(firsts, at, strict=True)) for at in dict.fromkeys(tuple(map(row.get, firsts)) for row in rows)]
    return looks, [Level(", ".join(map(level_label, varied, at.values())), name, at) for at in places]


def _column_named(name: str, row: Mapping[str, Any], prefix: str = "") -> str:
    """A column of numbers. Its unit may be left out, as in `power` for `power_dbm`."""
    known = [each for each in row if each.startswith(prefix) and each not in (*_varied(row), *_TEXTS)]
    for each in (prefix + name + unit for unit in ("", "_dbm", "_s", "_w")):
        if each in known:
            return each
    advice = f"Choose from: {', '.join(known)}" if known else "Run the sweep again to renew its summary"
    raise InputError(f"There is no column {prefix + name!r} to draw. {advice}.")


def _table(folder: Path, name: str) -> Iterator[Row]:
    if not ((folder / MANIFEST).exists() and read_manifest(folder) and (folder / name).exists()):
        raise InputError(
            f"it or {MANIFEST} is missing. If the sweep is unfinished or of an earlier release, run it again."
        )
    with (folder / name).open(newline="", encoding="utf-8-sig", errors="replace") as file:
        # A cell that a spreadsheet would take for a formula was saved behind an apostrophe.
        yield from ({name: str(cell).removeprefix("'") for name, cell in row.items()} for row in csv.DictReader(file))


def _samples(folder: Path | None, name: str) -> tuple[str, list[Row]]:
    """The column's full name, with a row for each point and curve, which holds its draws' values: NaN if not served."""
    if folder is None:
        raise InputError("A distribution needs every draw: run the sweep with out=, and give that folder.")
    values: dict[tuple[str, ...], list[float]] = defaultdict(list)
    with naming(folder / DRAWS), decoding(_FOREIGN):
        for row in _table(folder, DRAWS):
            if not values:
                name, labels = _column_named(name, row), (*_varied(row), *Curve._fields)
                computed = name in read_manifest(folder)["settings"].get("computed", ())
            served = computed or row["status"] in ("optimal", "feasible")
            values[tuple(row[label] for label in labels)].append(float(row[name]) if served else np.nan)
        return name, [dict(zip(labels, place, strict=True)) | {name: each} for place, each in values.items()]


def _checked(given: Iterable[Mapping[str, Any]]) -> list[Row]:
    """The keys' values and the curves' names as text, whether they come from Python or from a file."""
    rows = []
    for row in given:
        counts = {name: float(row[name]) for name in _COUNTS}
        texts = {key: value_text(row[key]) for key in _varied(row)} | {key: str(row[key]) for key in Curve._fields}
        # In percent, and from the counts, since an early release left the failed draws out of this column.
        rows.append({**row, **texts, **counts, "outage": 100 * (1 - counts["solved"] / counts["draws"])})
    if len({tuple(_varied(row)) for row in rows}) != 1:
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
        raise InputError(f"x must be a varied key, not {x!r}. This sweep varies {', '.join(_varied(rows[0]))}.")
    return horizontal, [keys for keys, count in counts.items() if keys != horizontal and count > 1]
