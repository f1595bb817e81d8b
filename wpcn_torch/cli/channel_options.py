"""The options that say how a file's arrays are read, for every command that takes CHANNELS.

@reads_channels
def command(path: Path, *, reading: Reading) -> None:
    channels = load_channels(path, reading, scenario)
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpcn_torch.cli.printing import counted
from wpcn_torch.runtime.errors import InputError

if TYPE_CHECKING:
    from wpcn_torch.model.channels import Channels
    from wpcn_torch.model.scenario import Scenario

Reading = dict[str, Any]
Command = Callable[..., None]


def _option(kind: Any, flag: str, metavar: str, text: str) -> Any:
    option = typer.Option(flag, metavar=metavar, help=text, show_default=False, rich_help_panel="Reading files")
    return Annotated[kind | None, option]


_CHANNEL_OPTIONS = {
    "names": _option(
        list[str],
        "--name",
        "LINK=ARRAY",
        "A link's name in the file, as in h=H or h=data.H; G=none if there is none. Repeatable.",
    ),
    "axes": _option(
        list[str],
        "--axes",
        "LINK=AXES",
        "A link's axis order, as in h=ap,user,draw or, for stacked users, h=ap,draw*user:2. Repeatable.",
    ),
    "draw_axis": _option(str, "--draw-axis", "first|last", "Where the draws are, if the sizes do not tell."),
    "convention": _option(str, "--convention", "paper|y=Hx", "y=Hx: each link is stored as receiver by transmitter."),
}
_DESIGN_OPTIONS = {
    "names": _option(list[str], "--design-name", "PART=ARRAY", "As --name, for the design: w=beams."),
    "axes": _option(list[str], "--design-axes", "PART=AXES", "As --axes, for the design: w=ap,user,draw."),
    "draw_axis": _option(str, "--design-draw-axis", "first|last", "As --draw-axis, for the design."),
}


def reads_channels(command: Command) -> Command:
    """Replace the command's parameter `reading` by options; it receives them as keywords for `Channels.load`."""
    return _expand(command, "reading", _CHANNEL_OPTIONS)


def reads_design(command: Command) -> Command:
    """Replace the command's parameter `design_reading` by options; it receives them as keywords for `load_design`."""
    return _expand(command, "design_reading", _DESIGN_OPTIONS)


def load_channels(
    path: Path, reading: Reading, scenario: "Scenario", for_beams: bool = True, count: int | None = None
) -> "Channels":
    """Read the first `count` draws of CHANNELS, and say how. A command that gives no beams needs no convention."""
    from wpcn_torch.model.channels import Channels

    channels = Channels.load(path, scenario, **reading, for_beams=for_beams)
    if count is not None and count > len(channels):
        raise InputError(f"--count is {count}, but {path} holds only {counted(len(channels), 'draw')}.")
    links = ", ".join(name for name, link in channels.links.items() if link.size)
    typer.echo(f"Links found in {path}: {links}. {describe_channels(channels)}")
    typer.echo(describe_convention(reading.get("convention", "paper")) + "\n")
    return channels[:count]


def describe_convention(convention: str) -> str:
    if convention.strip().lower() == "paper":
        return (
            "Convention: paper. A user receives the conjugate of its row of h times x. The other is --convention y=Hx."
        )
    return "Convention: y=Hx. A user receives its row of the stored matrix times x."


def describe_channels(channels: "Channels") -> str:
    ps, eve = channels.ps_antennas, channels.eve_antennas
    parts = [
        counted(len(channels), "draw"),
        counted(channels.users, "user"),
        f"{counted(channels.ap_antennas, 'antenna')} at the access point (ap)",
        f"{ps} at the power station (ps)" if ps else "no power station",
        *[counted(channels.bystanders, "bystander")] * (channels.bystanders > 0),
        f"{counted(channels.eavesdroppers, 'eavesdropper')} with {counted(eve, 'antenna')} (eve)"
        if eve
        else "no eavesdropper: without G, secrecy is not checked",
    ]
    return f"{', '.join(parts[:-1])}, and {parts[-1]}."


def _expand(command: Command, target: str, options: dict[str, Any]) -> Command:
    @functools.wraps(command)
    def expanded(*args: Any, **kwargs: Any) -> None:
        given = {key: kwargs.pop(f"{target}_{key}", None) for key in options}
        reading = {key: _pairs(value) if isinstance(value, list) else value for key, value in given.items() if value}
        command(*args, **{target: reading, **kwargs})

    signature = inspect.signature(command, eval_str=True)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != target]
    parameters += [
        inspect.Parameter(f"{target}_{key}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for key, annotation in options.items()
    ]
    expanded.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _pairs(items: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value or "=" in value:
            raise InputError(f"expected one KEY=VALUE, as in --name h=H or --axes h=ap,user,draw, but got {item!r}")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{key} is given twice, as {pairs[key]!r} and as {value!r}")
    return pairs
