"""Lines through a summary's rows. Dashes tell the curves apart and markers the levels, so grey loses nothing."""

from collections.abc import Callable, Container, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.resuming import value_text
from wpcn_torch.studies.labels import axis_label, number, value_label
from wpcn_torch.studies.solver import Curve, Row
from wpcn_torch.studies.style import Look, drawing, nth_look

_WIDTH, _PLOT_HEIGHT, _LEGEND_LINE = 4.5, 3.5, 0.175  # inches
_MOST_TICKS, _MOST_NAMED_LEVELS = 10, 12
_LOGARITHMIC_SPAN = 50  # largest over smallest value, where most values are small
_BAND_DB = 5.0  # shown beyond the lines: the interval of a few draws would flatten them
_MARK: Look = {"linestyle": "", "marker": "x", "color": "#d7191c", "markersize": 7, "zorder": 3}


class Level(NamedTuple):
    """One line for each curve: this column, of the rows that have these values."""

    label: str
    column: str
    where: Mapping[str, Any] = {}


class Chart(NamedTuple):
    # Keys that move together. With no key each curve has a place of its own. With None, a row's column is a list of
    # draws, whose distribution is drawn.
    x: tuple[str, ...] | None
    label: str  # of the column
    curves: Mapping[Curve, Look]
    levels: Sequence[Level]
    banded: Container[Curve] = ()  # drawn with the interval beside their column
    counted: bool = False  # whether the top axis says how many draws the means are over
    marks: Mapping[str, Callable[[Row], float]] = {}  # label → a cross's height, or NaN
    y_axis: Mapping[str, Any] = {}  # for Axes.set

    def draw(self, rows: Sequence[Row], stem: Path | None, plain: bool = False) -> Figure:
        """Draw the rows, and save them as PDF and PNG if there is a `stem`. A `plain` chart has only lines."""
        chart = self._replace(banded=(), counted=False, marks={}) if plain else self
        legend = chart._legend(rows)
        with drawing(stem, (_WIDTH, _PLOT_HEIGHT + _LEGEND_LINE * len(legend[0]) * (not plain))) as figure:
            axes = figure.subplots()
            lines = [
                (
                    curve,
                    level.column,
                    nth_look(index, len(self.levels)) | look,
                    select(rows, **curve._asdict(), **level.where),
                )
                for index, level in enumerate(self.levels)
                for curve, look in self.curves.items()
            ]
            (chart._distributions if self.x is None else chart._means)(axes, rows, lines)
            handles = [Line2D([], [], **look) for side in legend for look in side]
            place: Any = {"frameon": True, "edgecolor": "none"} if plain else {"loc": "outside lower center"}
            labels = [str(handle.get_label()) for handle in handles]
            (axes if plain else figure).legend(handles, labels, ncols=len(legend), labelspacing=0.3, **place)
        return figure

    def _distributions(self, axes: Axes, _: Sequence[Row], lines: list[Any]) -> None:
        """Empirical CDFs. A value that is NaN or inf counts as a draw, but is never reached."""
        for name, look, row in ((name, look, row) for _, name, look, chosen in lines for row in chosen):
            values = np.sort(row[name])
            shares = np.arange(1, len(values) + 1) / len(values)
            x, y = values[np.isfinite(values)], shares[np.isfinite(values)]
            axes.step(np.r_[x[:1], x], np.r_[y[:1] - shares[0], y], where="post", markevery=0.15, **look)
        axes.set(xlabel=self.label, ylabel="Cumulative share of the draws", ylim=(-0.02, 1.02))

    def _means(self, axes: Axes, rows: Sequence[Row], lines: list[Any]) -> None:
        places = self._horizontal_axis(axes, rows)
        for curve, name, look, chosen in lines:
            chosen.sort(key=lambda row: places[self._at(row)])
            x = np.array([places[self._at(row)] for row in chosen])
            (line,) = axes.plot(x, column(chosen, name), **look)
            if curve in self.banded:
                low, high = (column(chosen, name.replace("_dbm", f"_{end}_dbm")) for end in ("low", "high"))
                # The outline shows the interval of a point that has no neighbour.
                axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=2)
        for height in self.marks.values():
            axes.plot([places[self._at(row)] for row in rows], list(map(height, rows)), **_MARK)
        heights, (bottom, top) = np.concatenate([line.get_ydata() for line in axes.lines]), axes.get_ylim()
        if not np.isfinite(heights).any():
            axes.text(0.5, 0.5, "Nothing to draw", ha="center", transform=axes.transAxes)
        elif self.banded:
            axes.set_ylim(max(bottom, np.nanmin(heights) - _BAND_DB), min(top, np.nanmax(heights) + _BAND_DB))
        axes.set(ylabel=self.label, **self.y_axis if np.isfinite(heights).any() else {"yticks": []})

    def _at(self, row: Row) -> str:
        return value_text(row[self.x[0]]) if self.x else f"{row['method']} {row['scheme']}."

    def _horizontal_axis(self, axes: Axes, rows: Sequence[Row]) -> dict[str, Any]:
        """Label the axis, and return each value's place on it. Values that are not all numbers are spaced evenly."""
        places: dict[str, Any] = {self._at(row): number(self._at(row)) for row in rows}
        if None in places.values():
            places = {text: place for place, text in enumerate(places)}
        texts, spots = sorted(places, key=places.__getitem__), np.sort([*places.values()])
        if spots[0] > 0 and spots[-1] >= _LOGARITHMIC_SPAN * spots[0] and spots[(len(spots) - 1) // 2] < spots[-1] / 5:
            axes.set_xscale("log")
        axes.update_datalim(np.c_[spots, spots], updatey=False)  # also where no curve has a value
        axes.set_xmargin(0.04 if self.x else 0.5)
        along, ticks = axes.xaxis.get_transform().transform(spots), [0]
        for index, place in enumerate(along[1:], 1):  # as many ticks as have room for their labels
            ticks += [index] * bool(place - along[ticks[-1]] >= np.ptp(along) / (1.01 * _MOST_TICKS))
        axes.set_xticks(spots[ticks], [value_label(texts[index]) if self.x else "" for index in ticks])
        axes.set_xticks([], minor=True)
        axes.set_xlabel(axis_label(*self.x) if self.x else "")
        if self.counted:
            top = axes.secondary_xaxis("top")
            counts = [_counts([row for row in rows if self._at(row) == texts[index]]) for index in ticks]
            top.set_xticks(spots[ticks], counts, fontsize=8)
            top.set_xticks([], minor=True)
            top.set_xlabel(f"Draws in the means, of {rows[0]['draws']:,.0f}", fontsize=8)
        return places

    def _legend(self, rows: Sequence[Row]) -> list[list[Look]]:
        """Its columns, of one height: what the dashes mean, and what the markers mean."""
        left, count = [{"color": "0.25", "marker": "o"} | look for look in self.curves.values()], len(self.levels)
        left += [_MARK | {"label": label} for label, y in self.marks.items() if np.isfinite([*map(y, rows)]).any()]
        named = np.linspace(0, count - 1, min(count, _MOST_NAMED_LEVELS)).round().astype(int)
        right = [nth_look(at, count) | {"linestyle": "", "label": self.levels[at].label} for at in named]
        sides = [left, right] if self.levels[0].label else [left]
        return [side + [{"linestyle": "", "label": " "}] * (max(map(len, sides)) - len(side)) for side in sides]


def select(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Sequence[Row], name: str) -> Real:
    values = np.array([row[name] for row in rows], np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _counts(rows: Sequence[Row]) -> str:
    counts = sorted({int(row["mean_draws"]) for row in rows} - {0}) or [0]
    return f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,}\nto {counts[-1]:,}"
