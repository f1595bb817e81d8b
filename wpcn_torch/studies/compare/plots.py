"""The pictures of `wpcn compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Polygon, Rectangle

from wpcn_torch.model.arrays import Real
from wpcn_torch.studies.compare.landscape import View
from wpcn_torch.studies.style import drawing, nth_look

_LEVELS = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 300.0, 1000.0)  # percent above the optimum
_NO_DESIGN: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}


def plot_dots(stem: Path, label: str, values: Mapping[str, Real], linear_below: float) -> None:
    """Every draw as a dot, with each method's median. The scale is logarithmic from `linear_below`."""
    with drawing(stem, (1.5 + 0.65 * len(values), 3.2), [".png"]) as figure:
        axes = figure.subplots()
        if linear_below:
            axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
        else:
            axes.set_yscale("log")
        for place, dots in enumerate(column[np.isfinite(column)] for column in values.values()):
            spread = np.linspace(-0.18, 0.18, len(dots) + 2)[1:-1]
            axes.plot(place + spread, dots, ".", color="#0072b2", alpha=0.55, markeredgewidth=0, markersize=6)
            if len(dots):
                axes.hlines(median := np.median(dots), place - 0.22, place + 0.22, color="black", zorder=3)
                axes.annotate(f" {float(f'{median:.2g}'):g}", (place + 0.22, median), va="center", fontsize=9)
        axes.set_xticks(range(len(values)), list(values), parse_math=False)
        axes.set(xlim=(-0.5, len(values) - 0.2), ylabel=label, title="The bar is the median")
        axes.grid(False, axis="x")


def plot_landscape(out: Path, views: Sequence[View], best: float, marks: Mapping[str, Any], grid_points: int) -> None:
    """`marks` gives each method's times and its excess in percent."""
    slot, steps = views[0].tau.sum(axis=-1).max(), np.arange(grid_points + 1)
    nodes = np.argwhere((steps[:, None] + steps <= grid_points) & (steps > 0)) * (slot / grid_points)
    colours = ListedColormap(colormaps["YlGnBu"](np.linspace(0.04, 0.95, len(_LEVELS))))
    norm = BoundaryNorm(_LEVELS, colours.N, extend="max")
    with drawing(out / "landscape", (7.6, 4.4), [".png"]) as figure:
        panels = figure.subplots(1, 2)
        for axes, view, title in zip(panels, views, ("The whole slot", "Near the optimum"), strict=True):
            axes.add_patch(Polygon([(0, 0), (slot, 0), (0, slot)], zorder=0, label="no design", **_NO_DESIGN))
            excess = np.ma.masked_invalid(np.clip(100.0 * (view.energy / best - 1.0), 1e-9, None))
            x, y = np.moveaxis(view.tau, -1, 0)
            filled = axes.contourf(x, y, excess, levels=_LEVELS, cmap=colours, norm=norm, extend="max")
            axes.plot([0, slot], [slot, 0], color="black", linewidth=0.8)
            axes.plot(*nodes.T, ".", color="0.45", markersize=2.5, label="the grid's points")
            for index, (name, (tau, above)) in enumerate(marks.items()):  # hollow and nested, since they often coincide
                outcome = "no design" if np.isnan(above) else f"{round(above, 2) + 0.0:+.2f}%"
                look = nth_look(index, len(marks)) | {"markersize": 5 + 2 * index, "markerfacecolor": "none"}
                axes.plot(*tau, linestyle="", label=f"{name}: {outcome}".replace("$", r"\$"), **look)
            pad = 0.04 * np.ptp(view.tau, axis=(0, 1)) * (view is views[0])
            axes.set(xlim=(x.min() - pad[0], x.max() + pad[0]), ylim=(y.min() - pad[1], y.max() + pad[1]), title=title)
            axes.set(xlabel=r"Charging time $\tau_\mathrm{I}$ (s)")
            axes.grid(False)
        panels[0].set(ylabel=r"Transmission time $\tau_\mathrm{II}$ (s)")
        corner, extent = views[1].tau.min(axis=(0, 1)), np.ptp(views[1].tau, axis=(0, 1))
        panels[0].add_patch(Rectangle(corner, *extent, fill=False, linewidth=0.7))
        figure.colorbar(filled, ax=panels, label="Energy above the optimum (%)", ticks=_LEVELS, pad=0.02, aspect=25)
        handles = panels[1].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside lower center", ncols=4, handlelength=1.6, columnspacing=1.2)
        figure.suptitle(f"Least energy at fixed times of the first feasible draw: the optimum is {1e3 * best:.4g} mJ")
