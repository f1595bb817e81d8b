"""Section V's seven figures, each as PDF, PNG and CSV, from sweeps that resume."""

from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.files.overwrite import check_figure, check_replaceable
from wpcn_torch.files.tables import write_csv
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.studies.figures import plots
from wpcn_torch.studies.figures.plans import STUDIES
from wpcn_torch.studies.solver import Row, Solver
from wpcn_torch.studies.sweep.folder import Folder
from wpcn_torch.studies.sweep.run import complete
from wpcn_torch.studies.sweep.summary import Moments, group_cases, has_design, read_cases, summarise, with_text_keys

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
    return {
        name: Folder(out / "sweeps" / name, study.plan(scenario, solver, seed), force)
        for name, study in STUDIES.items()
    }


def figures(
    scenario: Scenario, count: int, out: Path, solver: Solver, *, seed: int = 0, force: bool = False, **running: Any
) -> list[Row]:
    """Draw each figure as soon as its sweep is done, and return the rows of all the sweeps.

    `running` holds the options of `complete`.
    """
    out, everything = out.expanduser(), []
    for figure in FIGURES:
        check_replaceable(out / f"{figure}.csv", "figure", force)
        check_figure(out / figure, force)
    for name, folder in open_sweeps(scenario, out, solver, seed, force).items():
        study, plan = STUDIES[name], folder.plan
        # All that is drawn above one value of the horizontal axis is a mean over the same draws.
        groups = group_cases(plan, [study.series] if study.series else [])
        summary = complete(folder, count, groups, **running)
        everything += summary
        for figure, (source, plot) in FIGURES.items():
            if source != name:
                continue
            rows = summary
            if plot is plots.convergence:
                rows = convergence_rows(folder, count)
            elif plot is not plots.power:
                first = [[case for case in cases if case.point == cases[0].point] for cases in groups]
                rows = summarise(folder, count, first)
            write_csv(out / f"{figure}.csv", [with_text_keys(row, plan.keys) for row in rows], "figure")
            chart, drawn = plot(study, rows)
            chart.draw(drawn, out / figure)
    return everything


def convergence_rows(folder: Folder, count: int) -> list[Row]:
    """The mean power after each iteration. A draw that has stopped keeps its last, and the optimum is constant."""
    rows = []
    for cases in group_cases(folder.plan):
        point, moments = folder.plan.points[cases[0].point], [Moments() for _ in cases]
        for block in read_cases(folder, cases, count):
            common = np.all([has_design(draws.records) for draws in block], axis=0)
            for moment, draws in zip(moments, block, strict=True):
                moment.add(
                    energy_by_iteration(draws.history[common], draws.records["energy"][common]) / point.scenario.slot_s
                )
        for curve, moment in zip(point.curves, moments, strict=True):
            shared = point.changes | curve._asdict() | {"draws": count, "mean_draws": moment.count}
            rows += [shared | {"iteration": step + 1} | moment.dbm("power", step) for step in range(ITERATIONS)]
    return rows


def energy_by_iteration(history: Real, final: Real) -> Real:
    """(draw, iteration) J. A method that does not iterate has its final energy throughout."""
    steps = np.isfinite(history).sum(axis=1)
    if not steps.all() or not len(steps):
        return np.repeat(final[:, None], ITERATIONS, axis=1)
    return np.take_along_axis(history, np.minimum(np.arange(ITERATIONS), steps[:, None] - 1), axis=1)
