"""`wpcn figures`."""

import sys
from typing import Any

import typer

from wpcn_torch.cli.groups import Problem
from wpcn_torch.cli.options import (
    CheckpointOption,
    CountOption,
    FolderOption,
    ForceOption,
    SchedulerOption,
    SeedOption,
    WorkersOption,
)
from wpcn_torch.cli.printing import counted


def figures(
    out: FolderOption,
    problem: Problem,
    count: CountOption = 100,
    checkpoint: CheckpointOption = None,
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    scheduler: SchedulerOption = None,
    force: ForceOption = False,
) -> None:
    """Draw the seven figures of the paper's Section V, each as PDF, PNG and CSV.

    Here the default scenario is paper. The same command resumes a run, and a larger --count extends it.
    """
    from wpcn_torch.studies.figures import run as study
    from wpcn_torch.studies.solver import Solver

    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": sys.stderr.isatty()}
    solver = Solver(checkpoint=checkpoint)
    rows = study.figures(problem.load("paper"), count, out, solver, seed=seed, force=force, **running)
    typer.echo(f"Wrote to {out}, each as .pdf, .png and .csv: {', '.join(study.FIGURES)}")
    totals = ", ".join(f"{sum(row[name] for row in rows):,} {name}" for name in ("infeasible", "violated", "failed"))
    typer.echo(f"{counted(len(rows) * count, 'answer')}: {totals}. See {out / 'sweeps'}/*/summary.csv")
