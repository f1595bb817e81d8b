"""A fit as a scenario file, and as a plot against its points."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files.atomic import atomic_path
from wpcn_torch.files.overwrite import picture_metadata
from wpcn_torch.files.scenario_files import VERSION, write_keys
from wpcn_torch.files.settings import read_settings
from wpcn_torch.files.text import read_text
from wpcn_torch.fitting.amplifier import CAPS
from wpcn_torch.fitting.fits import Fit
from wpcn_torch.fitting.points import Points
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming, warn


def save_keys(path: Path, fit: Fit, base: Scenario | None, comments: list[str], model: str, force: bool) -> None:
    """Set the fitted keys in a scenario file, and those of `base`. The file's other keys and its comments stay.

    `force` allows changing other keys that the file states, and replacing a file that cannot be edited.
    """
    try:
        with naming(f"will not replace {path} without --force"):
            _edit(path, fit, base, comments, model, path.is_file(), force)
    except InputError:
        if not force:
            raise
        _edit(path, fit, base, comments, model, False, force)


def _edit(
    path: Path, fit: Fit, base: Scenario | None, comments: list[str], model: str, keep: bool, force: bool
) -> None:
    stated = read_settings(path) if keep else {}
    stored = Scenario.load(path) if stated else Scenario()
    base = base or stored
    changes = {key: value for key, value in base if value != getattr(stored, key) and key not in fit.keys}
    if not force and (lost := changes.keys() & stated.keys()):
        raise InputError(f"--scenario would change its {', '.join(sorted(lost))}")
    if own := [key for key, value in base if key[:-3] in ("k1", "k2") and key[:-3] in fit.keys and value is not None]:
        warn(f"the scenario also sets {' and '.join(own)}, which that station uses in place of the fit")
    lower = {key: cap for key in CAPS if (cap := getattr(base, key)) is not None and cap < fit.keys.get(key, cap)}
    text = read_text(path) if keep else f"format_version = {VERSION}\n"
    notes = "".join(f"# wpcn fit {model}: {comment}\n" for comment in comments)
    write_keys(path, changes | fit.keys | lower, notes + re.sub(rf"(?m)^# wpcn fit {model}: .*\n", "", text))


def save_plot(path: Path, fit: Fit, points: Points) -> None:
    """Two panels: the curve itself, and its ratio to the input, where a misfit at low power shows."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.5, 4), dpi=150, layout="constrained")
    numbers = [
        f"{key} = {value:.4g}" for key, value in fit.keys.items() if isinstance(value, float) and key not in CAPS
    ]
    figure.suptitle(", ".join(numbers) or "The measured table")
    panels = figure.subplots(1, 2)
    (_draw_distortion if "k1" in fit.keys else _draw_harvester)(panels, fit, points)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.legend()
    with atomic_path(path) as temporary:
        figure.savefig(temporary, metadata=picture_metadata(path.suffix, "fit"))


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
    for panel in panels:
        panel.axvline(fit.keys[CAPS[0]], color="C3", linestyle="--", linewidth=1, label="cap")


def _draw(panel: Any, measured: tuple[Any, Any], fitted: tuple[Any, Any], x_label: str, y_label: str) -> None:
    panel.plot(*fitted, color="C0", label="fit")
    panel.plot(*measured, "o", color="black", markersize=4, markerfacecolor="none", label="measured")
    panel.set(xlabel=x_label, ylabel=y_label)
