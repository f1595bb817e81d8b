"""`wpcn compare`."""

import sys

import typer

from wpcn_torch.cli.groups import Draws, Solving
from wpcn_torch.cli.options import (
    FolderOption,
)
from wpcn_torch.cli.printing import counted, print_table

_DRAWN = 20
_COLUMNS = {
    "solved": "solved",
    "infeasible": "infeasible",
    "failed": "failed",
    "excess_median_percent": "median excess (%)",
    "excess_max_percent": "worst excess (%)",
    "above_bound_max_percent": "worst over bound (%)",
    "time_median_ms": "median time (ms)",
    "solves_mean": "mean solves",
}


def compare(
    out: FolderOption,
    draws: Draws,
    solving: Solving,
) -> None:
    """Put fast, predict, exact, grid and fast without its network side by side on the same draws."""
    from wpcn_torch.studies.compare.run import compare as run
    from wpcn_torch.studies.solver import Solver

    problem = draws.load()
    channels = draws.channels(problem, _DRAWN)
    solver = Solver(
        engine=solving.engine, checkpoint=solving.checkpoint, grid_points=solving.grid_points, zoom=solving.zoom
    )
    rows, pictured = run(channels, problem, out, solver, workers=solving.workers, progress=sys.stderr.isatty())
    print_table(["method", *_COLUMNS.values()], [[row["method"], *(_short(row[c]) for c in _COLUMNS)] for row in rows])
    typer.echo(f"{counted(len(channels), 'draw')}. The excess is the energy above exact's, where both have a design.")
    typer.echo("The bound is proved: no design needs less. Its tolerance of 0.1% is part of the distance from it.")
    pictures = "excess.png, time.png, solves.png" + ("" if pictured is None else f", landscape.png (draw {pictured})")
    typer.echo(f"Wrote to {out}: summary.csv, draws.csv, {pictures}")
    if pictured is None:
        typer.echo("There is no landscape.png, since no draw has a design that uses energy.")


def _short(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.3g}")
