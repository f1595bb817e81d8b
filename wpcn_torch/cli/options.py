"""Options that several commands share, and how they are read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpcn_torch.files.overwrite import check_replaceable
from wpcn_torch.files.settings import key_name, parse_value
from wpcn_torch.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from wpcn_torch.model.scenario import Scenario

ScenarioOption = Annotated[
    str,
    typer.Option(
        "--scenario", metavar="NAME|FILE", help="A preset (physical, paper, printed, downlink) or a TOML file."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in k3=2 or rate_req=[2,9]. Repeatable."),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="Seed of the random draws.")]
WorkersOption = Annotated[int, typer.Option("--workers", min=1, metavar="N", help="Threads to solve on.")]
CountOption = Annotated[int, typer.Option("--count", min=1, metavar="N", help="Channels to draw.")]
CheckpointOption = Annotated[
    str | None,
    typer.Option("--checkpoint", metavar="FILE", help="A trained network, `shipped` (the default) or `none`."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace files that this command did not write.")]
ChannelsArgument = Annotated[
    Path | None,
    typer.Argument(metavar="CHANNELS", help="A .npz, .npy, .mat, .pt, HDF5 or CSV file. Without one, they are drawn."),
]


def load_scenario(name_or_path: str, settings: list[str] | None) -> "Scenario":
    """Combine --scenario and --set."""
    from wpcn_torch.model.scenario import Scenario

    return apply_settings(Scenario.load(name_or_path), settings)


def apply_settings(scenario: "Scenario", settings: list[str] | None) -> "Scenario":
    """Apply each KEY=VALUE of --set; a later one overrides an earlier."""
    changes = {}
    for setting in settings or []:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f"--set needs KEY=VALUE, as in --set k3=2, but got {setting!r}.")
        changes[key_name(key)] = parse_value(text)
    scenario = scenario.replace(**changes)
    if scenario.csi_error >= 1:
        warn(f"csi_error = {scenario.csi_error:g} makes the error as large as the channel. For 1%, write 0.01.")
    return scenario


def check_output(
    path: Path, *inputs: Path | str | None, kind: str, force: bool = False, suffixes: tuple[str, ...] = ()
) -> None:
    """Apply `check_replaceable`. Even with --force, a command never replaces its own input."""
    target = path.expanduser()
    for source in (Path(name).expanduser() for name in inputs if name):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"Writing {path} would replace an input of this command. Choose another name.")
    check_replaceable(path, kind, force, suffixes)
