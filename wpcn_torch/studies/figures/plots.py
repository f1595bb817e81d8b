"""Section V's kinds of figure. Each function says how a study's rows are drawn."""

from collections.abc import Sequence

import numpy as np

from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.studies.chart import Chart, Level, column, select
from wpcn_torch.studies.figures.plans import ALTERNATING, ISOTROPIC, OPTIMAL, PERFECT, PRINTED, Study
from wpcn_torch.studies.labels import axis_label, column_label, level_label
from wpcn_torch.studies.solver import Curve, Row
from wpcn_torch.studies.style import Look

_SPLIT: dict[Curve, Look] = {
    OPTIMAL: {"label": "Optimal", "linestyle": "-"},
    ALTERNATING: {"label": "Alternating", "linestyle": "", "marker": "x", "markersize": 9, "markeredgewidth": 0.7},
    ISOTROPIC: {"label": "Baseline 1 (isotropic)", "linestyle": "--", "markerfacecolor": "white"},
}
_PERFECT: Look = {"label": "Perfect hardware", "linestyle": ":", "markerfacecolor": "white", "markersize": 3.5}
_ITERATED: dict[Curve, Look] = {
    ALTERNATING: {"label": "Alternating", "linestyle": "-"},
    PRINTED: {"label": "Alternating, as printed", "linestyle": "--", "markerfacecolor": "white"},
    OPTIMAL: {"label": "Optimal", "linestyle": ":", "marker": ""},
}
_SIGNALS = {name: axis_label(f"trace_{name}_w").removesuffix(" (W)") for name in "VWZU"}
_NO_JAMMING = 1e-5  # of the beams' power: an interior-point method leaves about 1e-7 in a U that is zero

Drawing = tuple[Chart, Sequence[Row]]


def power(study: Study, rows: Sequence[Row]) -> Drawing:
    key = str(study.series)
    levels = [Level(level_label((key,), value), "paper_power_dbm", {key: value}) for value in study.levels]
    label, curves = column_label("paper_power_dbm", "Mean "), _SPLIT | {PERFECT: _PERFECT}
    return Chart(study.axis, label, curves, levels, banded=[OPTIMAL], counted=True), rows


def convergence(study: Study, rows: Sequence[Row]) -> Drawing:
    levels = []
    for value in study.values:
        where = {study.axis[0]: value}
        label = f"{level_label(study.axis, value)} ({select(rows, **where)[0]['mean_draws']:,} draws)"
        levels.append(Level(label, "power_dbm", where))
    return Chart(("iteration",), "Mean power: all three terms (dBm)", _ITERATED, levels), rows


def time_split(study: Study, rows: Sequence[Row]) -> Drawing:
    levels = [Level(r"Charging, $\tau_\mathrm{I}$", "tau_I_s"), Level(r"Transmission, $\tau_\mathrm{II}$", "tau_II_s")]
    return Chart(study.axis, "Mean duration (s)", _SPLIT, levels, counted=True, y_axis={"yscale": "log"}), rows


def power_split(study: Study, rows: Sequence[Row]) -> Drawing:
    rows = [row | {name: watts_to_dbm(max(row[f"trace_{name}_w"], 0.0)) for name in _SIGNALS} for row in rows]
    rows = [row | {"U": np.nan} if row["trace_U_w"] < _NO_JAMMING * row["trace_W_w"] else row for row in rows]
    absent = {name: ": none" * bool(np.isnan(column(rows, name)).all()) for name in _SIGNALS}
    levels = [Level(label + absent[name], name) for name, label in _SIGNALS.items()]
    return Chart(study.axis, "Mean signal power in its phase (dBm)", _SPLIT, levels, counted=True), rows
