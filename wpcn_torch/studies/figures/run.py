"""Section V's seven figures, each as PDF, PNG and CSV, from sweeps that resume."""

from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files.overwrite import check_figure, check_replaceable
from wpcn_torch.files.tables import write_csv
from wpcn_torch.model.arrays import Real, same_width
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.studies.figures import plots
from wpcn_torch.studies.figures.plans import STUDIES
from wpcn_torch.studies.solver import Row, Solver
from wpcn_torch.studies.sweep.folder import Folder
from wpcn_torch.studies.sweep.records import Chunk
from wpcn_torch.studies.sweep.run import complete
from wpcn_torch.studies.sweep.summary import group_points, mean_dbm, summarise, with_text_keys

ITERATIONS = 10
# Each figure's name, its sweep, and what draws it.
FIGURES = {
    "convergence": ("convergence", plots.convergence),
    "power-vs-rate": ("rate", plots.power),
    "time-split": ("rate", plots.time_split),
    "power-split": ("rate", plots.power_split),
    "power-vs-antennas": ("antennas", plots.power),
    "power-vs-k1": ("distortion", plots.power),
    "power-vs-csi-error": ("csi", plots.power),
}


def open_sweeps(scenario: Scenario, out: Path, solver: Solver, seed: int, force: bool = False) -> dict[str, Folder]:
    plans = {name: study.plan(scenario, solver, seed) for name, study in STUDIES.items()}
    return {name: Folder(out / "sweeps" / name, plan, force) for name, plan in plans.items()}


def figures(scenario: Scenario, count: int, out: Path, solver: Solver, seed: int, force: bool, **how: Any) -> list[Row]:
    """Draw each figure as soon as its sweep is done, and return the rows of all the sweeps.

    `how` holds the options of `complete`.
    """
    out, everything = out.expanduser(), []
    for figure in FIGURES:
        check_replaceable(out / f"{figure}.csv", "figure", force)
        check_figure(out / figure, force)
    for name, folder in open_sweeps(scenario, out, solver, seed, force).items():
        study, plan = STUDIES[name], folder.plan
        # All that is drawn above one value of the horizontal axis is a mean over the same draws.
        groups = group_points(plan, [study.series] if study.series else [])
        everything += (summary := complete(folder, count, groups, **how, kept=True))
        for figure, plot in ((figure, plot) for figure, (source, plot) in FIGURES.items() if source == name):
            if plot is plots.convergence:
                rows = convergence_rows(folder, count)
            else:  # the splits show the first level alone
                rows = summary if plot is plots.power else summarise(folder, count, [group[:1] for group in groups])
            write_csv(out / f"{figure}.csv", [with_text_keys(row, plan.keys) for row in rows], "figure")
            chart, drawn = plot(study, rows)
            chart.draw(drawn, out / figure)
    return everything


def convergence_rows(folder: Folder, count: int) -> list[Row]:
    """The mean power after each iteration. A draw that has stopped keeps its last, and the optimum is constant."""
    rows = []
    for index, point in enumerate(folder.plan.points):
        energy = np.concatenate([energy_by_iteration(chunk) for _, chunk in folder.chunks(index, count)], axis=1)
        common = np.isfinite(energy).all(axis=(0, 2))
        for curve, power in zip(point.curves, energy[:, common] / point.scenario.slot_s, strict=True):
            shared = point.changes | curve._asdict() | {"draws": count, "mean_draws": len(power)}
            rows += [shared | {"iteration": step} | mean_dbm("power", each) for step, each in enumerate(power.T, 1)]
    return rows


def energy_by_iteration(chunk: Chunk) -> Real:
    """(curve, draw, iteration) J. The final energy stands where a method has stopped, or does not iterate."""
    history = same_width([chunk.history, np.empty(ITERATIONS)])[0][..., :ITERATIONS]
    return np.where(np.isfinite(history), history, chunk.records["energy"][..., None])
