"""Lines through a summary's rows. Dashes tell the curves apart and markers the levels, so grey loses nothing."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.resuming import value_text
from wpcn_torch.studies.labels import axis_label, number, value_label
from wpcn_torch.studies.solver import Curve, Row
from wpcn_torch.studies.style import Look, drawing, nth_look

_WIDTH, _PLOT_HEIGHT, _LEGEND_LINE = 4.5, 3.5, 0.175  # inches
_MOST_TICKS = 10
_MOST_NAMED_LEVELS = 12
_LOGARITHMIC_SPAN = 50  # largest over smallest value, where most values are small
_BAND_DB = 5.0  # shown beyond the lines: the interval of a few draws would flatten them
_MARK: Look = {"linestyle": "", "marker": "x", "color": "#d7191c", "markersize": 7, "zorder": 3}
_STEPS: Look = {"drawstyle": "steps-post", "markevery": 0.15}


class Level(NamedTuple):
    """One line for each curve: this column, of the rows that have these values."""

    label: str
    column: str
    where: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Chart:
    x: tuple[str, ...]  # keys that move together; with none, each curve has a place of its own
    y_label: str
    curves: Mapping[Curve, Look]
    levels: Sequence[Level]
    banded: Container[Curve] = ()  # drawn with the interval beside their column
    counted: bool = False  # whether the top axis says how many draws the means are over
    marks: Mapping[str, Callable[[Row], float]] = field(default_factory=dict)  # label → a cross's height, or NaN
    y_axis: Mapping[str, Any] = field(default_factory=dict)  # for Axes.set

    def draw(self, rows: Sequence[Row], stem: Path | None, plain: bool = False) -> Figure:
        """Draw the rows, and save them as PDF and PNG if there is a `stem`. A `plain` chart has only lines."""
        return (replace(self, banded=(), counted=False, marks={}) if plain else self)._draw(rows, stem, plain)

    def _draw(self, rows: Sequence[Row], stem: Path | None, plain: bool) -> Figure:
        with _canvas(self.legend(rows), stem, plain) as (figure, axes):
            places = self._horizontal_axis(axes, rows)
            for index, level in enumerate(self.levels):
                for curve, look in self.curves.items():
                    chosen = sorted(select(rows, **curve._asdict(), **level.where), key=lambda r: places[self._at(r)])
                    x = np.array([places[self._at(row)] for row in chosen])
                    (line,) = axes.plot(x, column(chosen, level.column), **nth_look(index, len(self.levels)) | look)
                    if curve in self.banded:
                        _band(axes, x, chosen, level.column, line.get_color())
            for height in self.marks.values():
                axes.plot([places[self._at(row)] for row in rows], list(map(height, rows)), **_MARK)
            axes.set_ylabel(self.y_label)
            heights = np.concatenate([line.get_ydata() for line in axes.lines])
            if np.isfinite(heights).any():
                if self.banded:
                    low, high = axes.get_ylim()
                    axes.set_ylim(max(low, np.nanmin(heights) - _BAND_DB), min(high, np.nanmax(heights) + _BAND_DB))
                axes.set(**self.y_axis)
            else:
                axes.set_yticks([])
                axes.text(0.5, 0.5, "Nothing to draw", ha="center", transform=axes.transAxes)
        return figure

    def _at(self, row: Row) -> str:
        return value_text(row[self.x[0]]) if self.x else f"{row['method']} {row['scheme']}"

    def _horizontal_axis(self, axes: Axes, rows: Sequence[Row]) -> dict[str, float]:
        """Label the axis, and return each value's place on it. Values that are not all numbers are spaced evenly."""
        numbers = {self._at(row): number(self._at(row)) for row in rows}
        places = {text: value for text, value in numbers.items() if value is not None}
        if len(places) < len(numbers):
            places = {text: float(place) for place, text in enumerate(numbers)}
        spots = np.sort(list(places.values()))
        if spots[0] > 0 and spots[-1] >= _LOGARITHMIC_SPAN * spots[0] and spots[(len(spots) - 1) // 2] < spots[-1] / 5:
            axes.set_xscale("log")
        scale = axes.xaxis.get_transform()
        ends = scale.transform(spots[[0, -1]])
        margin = (0.04 * np.ptp(ends) or 0.5) if self.x else 0.5
        axes.set_xlim(*scale.inverted().transform(ends + margin * np.array([-1, 1])))
        ticks = _spaced(dict(zip(places, scale.transform(np.array([*places.values()])), strict=True)))
        if not self.x:
            axes.set_xticks([])
        elif axes.get_xscale() == "log" and all(np.log10(spots) % 1 == 0):
            axes.set_xticks([places[text] for text in ticks])
        else:
            axes.set_xticks([places[text] for text in ticks], list(map(value_label, ticks)))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel(axis_label(self.x) if self.x else "")
        if self.counted:
            top = axes.secondary_xaxis("top")
            counts = [_counts([row for row in rows if self._at(row) == text]) for text in ticks]
            top.set_xticks([places[text] for text in ticks], counts, fontsize=8)
            top.xaxis.set_minor_locator(NullLocator())
            top.set_xlabel(f"Draws in the means, of {rows[0]['draws']:,.0f}", fontsize=8)
        return places

    def legend(self, rows: Sequence[Row]) -> list[list[Look]]:
        """Its columns, of one height: what the dashes mean, and what the markers mean."""
        left = [{"color": "0.25", "marker": "o"} | look for look in self.curves.values()]
        left += [
            _MARK | {"label": label} for label, height in self.marks.items() if np.isfinite([*map(height, rows)]).any()
        ]
        count = len(self.levels)
        named = np.linspace(0, count - 1, min(count, _MOST_NAMED_LEVELS)).round().astype(int)
        right = [nth_look(at, count) | {"linestyle": "", "label": self.levels[at].label} for at in named]
        if not self.levels[0].label:
            return [left]
        blank: Look = {"linestyle": "", "label": " "}
        return [side + [blank] * (max(len(left), len(right)) - len(side)) for side in (left, right)]


def draw_distributions(chart: Chart, rows: Sequence[Row], stem: Path | None, plain: bool) -> Figure:
    """The empirical CDF of each row's list of values. One that is NaN or inf counts as a draw, but is never reached."""
    with _canvas(chart.legend(rows), stem, plain) as (figure, axes):
        for index, level in enumerate(chart.levels):
            for curve, look in chart.curves.items():
                for row in select(rows, **curve._asdict(), **level.where):
                    values = np.sort(row[level.column])
                    shares = np.arange(1, len(values) + 1) / len(values)
                    x, y = values[np.isfinite(values)], shares[np.isfinite(values)]
                    steps = nth_look(index, len(chart.levels)) | look | _STEPS
                    axes.plot(np.r_[x[:1], x], np.r_[y[:1] - 1 / len(values), y], **steps)
        axes.set(xlabel=chart.y_label, ylabel="Cumulative share of the draws", ylim=(-0.02, 1.02))
    return figure


@contextmanager
def _canvas(legend: list[list[Look]], stem: Path | None, inside: bool) -> Iterator[tuple[Figure, Axes]]:
    with drawing(stem, (_WIDTH, _PLOT_HEIGHT + _LEGEND_LINE * len(legend[0]) * (not inside))) as figure:
        axes = figure.subplots()
        yield figure, axes
        handles = [Line2D([], [], **look) for side in legend for look in side]
        labels = [str(handle.get_label()) for handle in handles]
        if inside:
            axes.legend(handles, labels, ncols=len(legend), labelspacing=0.3, frameon=True, edgecolor="none")
        else:
            figure.legend(handles, labels, loc="outside lower center", ncols=len(legend), labelspacing=0.3)


def select(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Sequence[Row], name: str) -> Real:
    values = np.array([row[name] for row in rows], np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _band(axes: Axes, x: Real, rows: Sequence[Row], name: str, colour: Any) -> None:
    low, high = (column(rows, name.replace("_dbm", f"_{end}_dbm")) for end in ("low", "high"))
    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    known = np.pad(np.isfinite(low), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a band would have no width there
    axes.vlines(x[alone], low[alone], high[alone], color=colour, alpha=0.3, linewidth=4)


def _spaced(along: dict[str, float]) -> list[str]:
    """The values that get a tick: as many as have room for their labels."""
    room, ticks = (max(along.values()) - min(along.values())) / (1.01 * _MOST_TICKS), list[str]()
    for text in sorted(along, key=along.__getitem__):
        if not ticks or along[text] - along[ticks[-1]] >= room:
            ticks.append(text)
    return ticks


def _counts(rows: Sequence[Row]) -> str:
    counts = sorted({int(row["mean_draws"]) for row in rows} - {0}) or [0]
    return f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,}\nto {counts[-1]:,}"
