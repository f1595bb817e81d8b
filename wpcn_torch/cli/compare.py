"""`wpcn compare`."""

from typing import Annotated

import typer

from wpcn_torch.cli.groups import Draws, Solving
from wpcn_torch.cli.options import FolderOption, ForceOption, option, read_scheme
from wpcn_torch.cli.printing import counted, print_table

_DRAWN = 200
_METHODS = "The rows, with commas: infer, predict, fast, ao, grid, untrained, exact, ao-printed, FILE.py:FUNCTION."
_COLUMNS = {
    "served_percent": "served (%)",
    "excess_median_percent": "median excess (%)",
    "excess_p99_percent": "99th percentile (%)",
    "time_mean_ms": "time a draw (ms)",
    "solves_mean": "solves a draw",
}


def compare(
    out: FolderOption,
    draws: Draws,
    solving: Solving,
    method: Annotated[list[str] | None, option("--method NAMES", _METHODS)] = None,
    force: ForceOption = False,
) -> None:
    """Put the network, the exact methods, the paper's schemes and your own side by side on 200 draws, or yours."""
    from wpcn_torch.studies.compare.run import compare as run

    problem = draws.load()
    methods = [read_scheme(name.strip()) for names in method or () for name in names.split(",")]
    channels = draws.channels(problem, _DRAWN, for_beams=False)
    rows = run(channels, problem, methods, out=out, force=force, **solving.keywords())
    cells = [[row["method"], *(float(f"{round(row[name], 4) + 0.0:.3g}") for name in _COLUMNS)] for row in rows]
    print_table(["method", *_COLUMNS.values()], cells)
    typer.echo(f"{counted(len(channels), 'draw')} in one batch, with every design audited.")
    typer.echo("Served is a share of the feasible draws, and the excess is the energy above the proved optimum.")
    typer.echo(f"Wrote the tables and plots to {out}.")
