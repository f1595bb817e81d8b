"""`wpcn figures`."""

import sys

import typer

from wpcn_torch.cli.options import (
    CheckpointOption,
    CountOption,
    ForceOption,
    ScenarioOption,
    SeedOption,
    SetOption,
    WorkersOption,
    load_scenario,
)
from wpcn_torch.cli.printing import counted
from wpcn_torch.cli.study_options import FolderOption, SchedulerOption


def figures(
    out: FolderOption,
    count: CountOption = 100,
    scenario: ScenarioOption = "paper",
    settings: SetOption = None,
    checkpoint: CheckpointOption = None,
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    scheduler: SchedulerOption = None,
    force: ForceOption = False,
) -> None:
    """Draw the seven figures of the paper's Section V, each as PDF, PNG and CSV.

    The same command resumes a run, and a larger --count extends it.
    """
    from wpcn_torch.studies.figures import run as study
    from wpcn_torch.studies.solver import Solver

    rows = study.figures(
        load_scenario(scenario, settings),
        count,
        out,
        Solver(checkpoint=checkpoint),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=sys.stderr.isatty(),
        force=force,
    )
    typer.echo(f"Wrote to {out}, each as .pdf, .png and .csv: {', '.join(study.FIGURES)}")
    totals = ", ".join(f"{sum(row[name] for row in rows):,} {name}" for name in ("infeasible", "violated", "failed"))
    typer.echo(f"{counted(len(rows) * count, 'answer')}: {totals}. See {out / 'sweeps'}/*/summary.csv")
