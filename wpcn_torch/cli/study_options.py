"""Options of the commands that solve: on which draws, by which engine and scheme, and into which folder."""

import runpy
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpcn_torch.cli.channel_options import Reading, load_channels
from wpcn_torch.runtime.errors import InputError

if TYPE_CHECKING:
    from wpcn_torch.model.channels import Channels
    from wpcn_torch.model.scenario import Scenario

SCHEMES = (
    "optimal, zero-forcing, matched, no-jamming, isotropic, perfect-hardware, ignore-impairments, linear-harvester, "
    "or your own as FILE.py:FUNCTION."
)

FolderOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
EngineOption = Annotated[str, typer.Option("--engine", metavar="NAME", help="native or cvxpy.")]
GridPointsOption = Annotated[int, typer.Option("--grid-points", min=1, metavar="N", help="Steps a side, for grid.")]
ZoomOption = Annotated[int, typer.Option("--zoom", min=0, metavar="N", help="Rounds of zoom, for grid.")]
CertifyOption = Annotated[bool, typer.Option("--certify", help="Prove a lower bound on the energy, over all times.")]
ToleranceOption = Annotated[
    float, typer.Option("--tolerance", metavar="SHARE", help="How close --certify brings its bound to the energy.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster, as in tcp://HOST:8786."),
]


def count_help(drawn: int) -> str:
    return f"Channels to draw ({drawn} by default), or how many of the file's to use (all by default)."


def optional_channels(
    path: Path | None, reading: Reading, scenario: "Scenario", for_beams: bool = True, count: int | None = None
) -> "Channels | None":
    if path is None and reading:
        raise InputError("The options for reading a file need a CHANNELS file.")
    return None if path is None else load_channels(path, reading, scenario, for_beams, count)


def chosen_draws(
    path: Path | None,
    reading: Reading,
    count: int | None,
    scenario: "Scenario",
    seed: int,
    drawn: int,
    for_beams: bool = True,
) -> "Channels":
    """The first `count` draws of the file, or else of the scenario. By default, all of the file's, or `drawn`."""
    channels = optional_channels(path, reading, scenario, for_beams, count)
    return scenario.sample(count or drawn, seed) if channels is None else channels


def read_scheme(text: str) -> Any:
    """A built-in scheme's name as it is, or the function that FILE.py:FUNCTION names."""
    if ".py" not in text:
        return text
    file, _, name = text.rpartition(":")
    if not file or not Path(file).expanduser().is_file():
        raise InputError(f"Your own scheme is FILE.py:FUNCTION, for a file that exists, but got {text!r}.")
    try:
        # Not imported as a module, so that it travels to workers by value and they need no copy of the file.
        function = runpy.run_path(str(Path(file).expanduser())).get(name)
    except Exception as error:
        raise InputError(f"Running {file} raised {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"{file} defines no function {name!r}.")
    return function
