"""`wpcn sample`."""

from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.options import CountOption, ScenarioOption, SeedOption, SetOption, load_scenario


def sample(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    count: CountOption = 1000,
    scenario: ScenarioOption = "paper",
    settings: SetOption = None,
    seed: SeedOption = 0,
) -> None:
    """Draw random channels and save them."""
    from wpcn_torch.files.arrays import check_array_path

    problem = load_scenario(scenario, settings)
    check_array_path(out)
    channels = problem.sample(count, seed=seed)
    channels.save(out)
    typer.echo(f"Wrote {channels} to {out}")
