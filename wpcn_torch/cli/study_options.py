"""Options that compare, sweep and figures share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpcn_torch.cli.channel_options import Reading
from wpcn_torch.runtime.errors import InputError

if TYPE_CHECKING:
    from wpcn_torch.model.channels import Channels

FolderOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
EngineOption = Annotated[str, typer.Option("--engine", metavar="NAME", help="native or cvxpy.")]
GridPointsOption = Annotated[int, typer.Option("--grid-points", min=1, metavar="N", help="Steps a side, for grid.")]
ZoomOption = Annotated[int, typer.Option("--zoom", min=0, metavar="N", help="Rounds of zoom, for grid.")]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster, as in tcp://HOST:8786."),
]


def optional_channels(path: Path | None, reading: Reading) -> "Channels | None":
    from wpcn_torch.model.channels import Channels

    if path is None and reading:
        raise InputError("The options for reading a file need a CHANNELS file.")
    return None if path is None else Channels.load(path, **reading)
