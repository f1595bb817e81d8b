"""`wpcn compare`."""

import sys
from typing import Annotated

import typer

from wpcn_torch.cli.channel_options import Reading, reads_channels
from wpcn_torch.cli.options import (
    ChannelsArgument,
    CheckpointOption,
    ScenarioOption,
    SeedOption,
    SetOption,
    WorkersOption,
    load_scenario,
)
from wpcn_torch.cli.printing import counted, print_table
from wpcn_torch.cli.study_options import (
    EngineOption,
    FolderOption,
    GridPointsOption,
    ZoomOption,
    chosen_draws,
    count_help,
)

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


@reads_channels
def compare(
    out: FolderOption,
    path: ChannelsArgument = None,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help=count_help(_DRAWN))] = None,
    scenario: ScenarioOption = "physical",
    settings: SetOption = None,
    engine: EngineOption = "native",
    checkpoint: CheckpointOption = None,
    grid_points: GridPointsOption = 20,
    zoom: ZoomOption = 0,
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    *,
    reading: Reading,
) -> None:
    """Put fast, predict, exact, grid and fast without its network side by side on the same draws."""
    from wpcn_torch.studies.compare.run import compare as run
    from wpcn_torch.studies.solver import Solver

    problem = load_scenario(scenario, settings)
    channels = chosen_draws(path, reading, count, problem, seed, _DRAWN)
    solver = Solver(engine=engine, checkpoint=checkpoint, grid_points=grid_points, zoom=zoom)
    rows, pictured = run(channels, problem, out, solver, workers=workers, progress=sys.stderr.isatty())
    print_table(["method", *_COLUMNS.values()], [[row["method"], *(_short(row[c]) for c in _COLUMNS)] for row in rows])
    typer.echo(f"{counted(len(channels), 'draw')}. The excess is the energy above exact's, where both have a design.")
    typer.echo("The bound is proved: no design needs less. Its tolerance of 0.1% is part of the distance from it.")
    pictures = "excess.png, time.png, solves.png" + ("" if pictured is None else f", landscape.png (draw {pictured})")
    typer.echo(f"Wrote to {out}: summary.csv, draws.csv, {pictures}")
    if pictured is None:
        typer.echo("There is no landscape.png, since no draw has a design that uses energy.")


def _short(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.3g}")
