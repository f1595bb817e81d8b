"""`wpcn sample`."""

from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.options import (
    CountOption,
    ForceOption,
    ScenarioOption,
    SeedOption,
    SetOption,
    check_output,
    load_scenario,
)


def sample(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    count: CountOption = 1000,
    scenario: ScenarioOption = "physical",
    settings: SetOption = None,
    seed: SeedOption = 0,
    force: ForceOption = False,
) -> None:
    """Draw random channels and save them."""
    from wpcn_torch.files.arrays import SUFFIXES

    problem = load_scenario(scenario, settings)
    check_output(out, kind="channels", force=force, suffixes=SUFFIXES)
    channels = problem.sample(count, seed=seed)
    channels.save(out)
    typer.echo(f"Wrote {channels} to {out}")
