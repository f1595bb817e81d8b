"""A fit as a scenario file, and as a plot against its points."""

from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files.atomic import atomic_path, check_writable
from wpcn_torch.files.scenario_files import write_keys
from wpcn_torch.files.settings import read_settings
from wpcn_torch.fitting.fits import Fit
from wpcn_torch.fitting.points import Points
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming, warn

PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def save_keys(path: Path, fit: Fit, base: Scenario, comment: str) -> None:
    """Write the fitted keys, with those in which `base` differs from the default. No other setting may be lost."""
    replaced = {*fit.keys, *fit.replaces}

    def others(scenario: Scenario) -> dict[str, Any]:
        return {k: value for k, value in scenario if k not in replaced and value != Scenario.model_fields[k].default}

    kept = others(base)
    if path.expanduser().is_file():
        with naming(f"will not replace {path}"):
            if read_settings(path).keys() - {"format_version", *replaced} and others(Scenario.load(path)) != kept:
                raise InputError(f"its other keys would be lost. To keep them, add --scenario {path}")
    if own := [key for key in kept if key.removesuffix("_ps").removesuffix("_ap") in fit.keys]:
        warn(f"the scenario also sets {' and '.join(own)}, which that station uses in place of the fit")
    write_keys(path, kept | fit.keys, comment)


def save_plot(path: Path, fit: Fit, points: Points) -> None:
    """Two panels: the curve itself, and its ratio to the input, where a misfit at low power shows."""
    from matplotlib.figure import Figure

    check_writable(path, PLOT_SUFFIXES)
    figure = Figure(figsize=(9.5, 4), dpi=150, layout="constrained")
    numbers = [f"{key} = {value:.4g}" for key, value in fit.keys.items() if not np.ndim(value)]
    figure.suptitle(", ".join(numbers) or "The measured table")
    panels = figure.subplots(1, 2)
    (_draw_distortion if "k1" in fit.keys else _draw_harvester)(panels, fit, points)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.legend()
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def _draw_harvester(panels: Any, fit: Fit, points: Points) -> None:
    x, y = points.input_w, points.output_w
    lit = x > 0
    line = np.geomspace(x[lit].min() / 2, x.max() * 1.1, 600)
    model = fit.model(line)
    _draw(panels[0], (1e3 * x, 1e3 * y), (1e3 * line, 1e3 * model), "Received RF power (mW)", "Harvested power (mW)")
    measured = (watts_to_dbm(x[lit]), 100 * y[lit] / x[lit])
    _draw(panels[1], measured, (watts_to_dbm(line), 100 * model / line), "Received RF power (dBm)", "Efficiency (%)")
    panels[1].axhline(100, color="C3", linestyle="--", linewidth=1, label="output = input")
    panels[1].set_ylim(bottom=0)


def _draw_distortion(panels: Any, fit: Fit, points: Points) -> None:
    usable = (points.input_w > 0) & (points.output_w > 0)
    x, y = points.input_w[usable], points.output_w[usable]
    line = np.geomspace(x.min() / 1.1, x.max() * 1.1, 200)
    model = fit.model(line)
    label, levels, line_levels = "Signal power per antenna (dBm)", watts_to_dbm(x), watts_to_dbm(line)
    _draw(panels[0], (levels, watts_to_dbm(y)), (line_levels, watts_to_dbm(model)), label, "Distortion power (dBm)")
    _draw(panels[1], (levels, 100 * np.sqrt(y / x)), (line_levels, 100 * np.sqrt(model / line)), label, "EVM (%)")
    panels[1].set_ylim(bottom=0)


def _draw(panel: Any, measured: tuple[Any, Any], fitted: tuple[Any, Any], x_label: str, y_label: str) -> None:
    panel.plot(*fitted, color="C0", label="fit")
    panel.plot(*measured, "o", color="black", markersize=4, markerfacecolor="none", label="measured")
    panel.set(xlabel=x_label, ylabel=y_label)
