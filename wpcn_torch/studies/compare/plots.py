"""The pictures of `wpcn compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch, Polygon, Rectangle

from wpcn_torch.model.arrays import Real
from wpcn_torch.studies.compare.landscape import View
from wpcn_torch.studies.style import drawing, nth_look

_NEGLIGIBLE = 1e-3  # percent: the solver's own accuracy
_LEVELS = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 300.0, 1000.0)  # percent above the optimum
_NO_DESIGN: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}


def plot_methods(
    out: Path, excess: Mapping[str, Real], seconds: Mapping[str, float], solves: Mapping[str, Any]
) -> None:
    """Every draw as a dot, with each method's median."""
    names, draws = list(excess), len(next(iter(excess.values())))
    for name, label, values, linear_below in (
        ("excess", "Energy above the optimum (%)", excess, _NEGLIGIBLE),
        ("time", "Time a draw in the batch (ms)", {name: np.array([1e3 * seconds[name]]) for name in names}, 0.0),
        ("solves", "Phase II solves a draw", solves, 1.0),
    ):
        with drawing(out / name, (1.5 + 0.65 * len(names), 3.2), [".png"]) as figure:
            axes = figure.subplots()
            if linear_below:
                axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
            else:
                axes.set_yscale("log")
            for place, column in enumerate(values.values()):
                _strip(axes, place, column[np.isfinite(column)])
            axes.set_xticks(range(len(names)), names, parse_math=False)
            axes.set(xlim=(-0.5, len(names) - 0.2), ylabel=label)
            axes.set_title(f"{draws:,} draws; the bar is the median")
            axes.grid(False, axis="x")


def _strip(axes: Axes, place: int, values: Real) -> None:
    if not len(values):
        axes.text(place, 0.5, "no design", ha="center", transform=axes.get_xaxis_transform())
        return
    median = np.median(values)
    spread = np.linspace(-0.18, 0.18, len(values) + 2)[1:-1]
    axes.plot(place + spread, values, ".", color="#0072b2", alpha=0.55, markeredgewidth=0, markersize=6)
    axes.plot([place - 0.22, place + 0.22], [median, median], color="black", linewidth=1.6)
    axes.annotate(f" {float(f'{median:.2g}'):g}", (place + 0.22, median), va="center", fontsize=9)


def plot_landscape(
    out: Path, views: Sequence[View], best: float, marks: Mapping[str, tuple[Real, float]], grid_points: int, draw: int
) -> None:
    """`marks` gives each method's times and its excess in percent."""
    slot = views[0].tau.sum(axis=-1).max()
    steps = np.arange(grid_points + 1)
    nodes = np.argwhere((steps[:, None] + steps <= grid_points) & (steps > 0)) * (slot / grid_points)
    colours = ListedColormap(colormaps["YlGnBu"](np.linspace(0.04, 0.95, len(_LEVELS))))
    norm = BoundaryNorm(_LEVELS, colours.N, extend="max")
    with drawing(out / "landscape", (7.6, 4.4), [".png"]) as figure:
        panels = figure.subplots(1, 2)
        for axes, view, title in zip(panels, views, ("The whole slot", "Near the optimum"), strict=True):
            axes.add_patch(Polygon([(0, 0), (slot, 0), (0, slot)], zorder=0, **_NO_DESIGN))
            excess = np.ma.masked_invalid(np.clip(100.0 * (view.energy / best - 1.0), 1e-9, None))
            x, y = np.moveaxis(view.tau, -1, 0)
            filled = axes.contourf(x, y, excess, levels=_LEVELS, cmap=colours, norm=norm, extend="max")
            axes.plot([0, slot], [slot, 0], color="black", linewidth=0.8)
            (dots,) = axes.plot(*nodes.T, ".", color="0.45", markersize=2.5, label="the grid's points")
            handles = [_mark(axes, index, len(marks), name, *marks[name]) for index, name in enumerate(marks)]
            pad = 0.04 * np.ptp(view.tau, axis=(0, 1)) * (view is views[0])
            axes.set(xlim=(x.min() - pad[0], x.max() + pad[0]), ylim=(y.min() - pad[1], y.max() + pad[1]), title=title)
            axes.set(xlabel=r"Charging time $\tau_\mathrm{I}$ (s)")
            axes.grid(False)
        panels[0].set(ylabel=r"Transmission time $\tau_\mathrm{II}$ (s)")
        corner, extent = views[1].tau.min(axis=(0, 1)), np.ptp(views[1].tau, axis=(0, 1))
        panels[0].add_patch(Rectangle(corner, *extent, fill=False, linewidth=0.7))
        figure.colorbar(filled, ax=panels, label="Energy above the optimum (%)", ticks=_LEVELS, pad=0.02, aspect=25)
        handles += [dots, Patch(label="no design", **_NO_DESIGN)]
        figure.legend(handles=handles, loc="outside lower center", ncols=4, handlelength=1.6, columnspacing=1.2)
        figure.suptitle(f"Least energy at fixed times, draw {draw}: the optimum is {1e3 * best:.4g} mJ")


def _mark(axes: Axes, index: int, count: int, name: str, tau: Real, excess: float) -> Any:
    """Several methods often share one spot, so the markers are hollow and nest."""
    outcome = "no design" if np.isnan(excess) else f"{round(excess, 2) + 0.0:+.2f}%"
    look: Any = nth_look(index, count) | {"markersize": 5 + 2 * index, "markerfacecolor": "none", "linestyle": ""}
    return axes.plot(*tau, label=f"{name}: {outcome}".replace("$", r"\$"), **look)[0]
