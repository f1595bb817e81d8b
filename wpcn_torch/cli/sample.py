"""`wpcn sample`."""

from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.groups import Problem
from wpcn_torch.cli.options import CountOption, ForceOption, SeedOption, check_output, option


def sample(
    out: Annotated[Path, option("--out FILE", "A .npz or .mat file.")],
    problem: Problem,
    count: CountOption = 1000,
    seed: SeedOption = 0,
    force: ForceOption = False,
) -> None:
    """Draw random channels and save them."""
    from wpcn_torch.files.arrays import SUFFIXES

    scenario = problem.load()
    check_output(out, kind="channels", force=force, suffixes=SUFFIXES)
    channels = scenario.sample(count, seed=seed)
    channels.save(out)
    typer.echo(f"Wrote {channels} to {out}")
