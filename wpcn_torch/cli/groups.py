"""Options that several commands share, in groups.

A command's parameter whose type is one of these classes stands for all of its fields: see `with_groups`.
"""

import functools
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpcn_torch.cli.options import CheckpointOption, SeedOption, WorkersOption, option
from wpcn_torch.cli.printing import counted, describe_channels, describe_convention
from wpcn_torch.files.settings import key_name, parse_value
from wpcn_torch.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from wpcn_torch.model.channels import Channels
    from wpcn_torch.model.scenario import Scenario

_SCENARIO = "A TOML file or a preset: physical, which is the default, paper, printed or downlink."
_SET = "Change a scenario key, as in k3=2 or rate_req=[2,9]. Repeatable."
_NAME = "A link's name in the file, as in h=H or h=data.H; G=none if there is none. Repeatable."
_AXES = "A link's axis order, as in h=ap,user,draw or, for stacked users, h=ap,draw*user:2. Repeatable."
_CONVENTION = "y=Hx: each link is stored as receiver by transmitter, and not conjugated."
_CHANNELS = "A .npz, .npy, .mat, .pt, HDF5 or CSV file. Without one, channels are drawn."
_COUNT = "Channels to draw, or how many of the file's to use (all by default)."


@dataclass
class Problem:
    scenario: Annotated[str | None, option("--scenario NAME|FILE", _SCENARIO)] = None
    settings: Annotated[list[str] | None, option("--set KEY=VALUE", _SET)] = None

    def load(self, default: "Scenario | str" = "physical") -> "Scenario":
        """The scenario, with each --set applied in turn."""
        from wpcn_torch.model.scenario import Scenario

        base = self.scenario or default
        changes = {key_name(key): parse_value(text) for key, text in _pairs(self.settings, "--set k3=2")}
        scenario = (Scenario.load(base) if isinstance(base, str) else base).replace(**changes)
        if scenario.csi_error >= 1:
            warn(f"csi_error = {scenario.csi_error:g} makes the error as large as the channel. For 1%, write 0.01.")
        return scenario


class _Layout:
    def keywords(self) -> dict[str, Any]:
        """The options that were given, for `Channels.load` or `load_design`."""
        given = {key: value for key in ("names", "axes", "draw_axis", "convention") if (value := vars(self).get(key))}
        for key in given.keys() & {"names", "axes"}:
            pairs = _pairs(given[key], "--name h=H or --axes h=ap,user,draw")
            given[key] = dict(pairs)
            if clash := next((name for name, value in pairs if given[key][name] != value), None):
                raise InputError(f"{clash} is given twice, with different values")
        return given


@dataclass
class Reading(_Layout):
    names: Annotated[list[str] | None, option("--name LINK=ARRAY", _NAME)] = None
    axes: Annotated[list[str] | None, option("--axes LINK=AXES", _AXES)] = None
    draw_axis: Annotated[str | None, option("--draw-axis first|last", "Where the draws are, if in doubt.")] = None
    convention: Annotated[str | None, option("--convention paper|y=Hx", _CONVENTION)] = None

    def read(self, path: Path, scenario: "Scenario", for_beams: bool = True, count: int | None = None) -> "Channels":
        """Read the first `count` draws, and say how. A command that gives out no beams needs no convention."""
        from wpcn_torch.model.channels import Channels

        channels = Channels.load(path, scenario, **self.keywords(), for_beams=for_beams)
        if count is not None and count > len(channels):
            raise InputError(f"--count is {count}, but {path} holds only {counted(len(channels), 'draw')}.")
        links = ", ".join(name for name, link in channels.links.items() if link.size)
        typer.echo(f"Links found in {path}: {links}. {describe_channels(channels)}")
        typer.echo(describe_convention(self.convention or "paper") + "\n")
        return channels[:count]


@dataclass
class DesignReading(_Layout):
    names: Annotated[list[str] | None, option("--design-name PART=ARRAY", "As --name, for the design.")] = None
    axes: Annotated[list[str] | None, option("--design-axes PART=AXES", "As --axes, for the design.")] = None
    draw_axis: Annotated[str | None, option("--design-draw-axis first|last", "As --draw-axis.")] = None


@dataclass
class Draws(Reading, Problem):
    """A scenario, and its channels: those of a file, or else drawn ones."""

    path: Annotated[Path | None, typer.Argument(metavar="CHANNELS", help=_CHANNELS)] = None
    count: Annotated[int | None, option("--count N", _COUNT, min=1)] = None
    seed: SeedOption = 0

    def given(self, scenario: "Scenario", for_beams: bool = True, count: int | None = None) -> "Channels | None":
        if self.path is None and self.keywords():
            raise InputError("The options for reading a file need a CHANNELS file.")
        return None if self.path is None else self.read(self.path, scenario, for_beams, count)

    def channels(self, scenario: "Scenario", drawn: int, for_beams: bool = True) -> "Channels":
        """The first --count draws. By default, all of the file's, or `drawn`."""
        given = self.given(scenario, for_beams, self.count)
        return scenario.sample(self.count or drawn, self.seed) if given is None else given


@dataclass
class Solving:
    engine: Annotated[str, option("--engine NAME", "native or cvxpy.")] = "native"
    checkpoint: CheckpointOption = None
    grid_points: Annotated[int, option("--grid-points N", "Steps a side, for grid.", min=1)] = 20
    zoom: Annotated[int, option("--zoom N", "Rounds of zoom, for grid.", min=0)] = 0
    workers: WorkersOption = 1

    def keywords(self) -> dict[str, Any]:
        """For `solve` or `sweep`."""
        return vars(self) | {"progress": sys.stderr.isatty()}


@dataclass
class Proving(Solving):
    certify: Annotated[
        bool, option("--certify", "Prove a lower bound on the energy for the other methods too, as fast and exact do.")
    ] = False
    tolerance: Annotated[float, option("--tolerance SHARE", "How close that bound comes to the energy.")] = 1e-3


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it, with a parameter for each field of its groups."""
    groups, flat = {}, []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[name] = group
            flat += [each.replace(name=f"{name}_{key}") for key, each in inspect.signature(group).parameters.items()]
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(f"{name}_{key}") for key in inspect.signature(group).parameters})
        command(**given)

    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])
    vars(expanded)["__signature__"], expanded.__annotations__ = signature, {each.name: each.annotation for each in flat}
    return expanded


def _pairs(items: list[str] | None, example: str) -> list[tuple[str, str]]:
    pairs = [(key.strip(), value.strip()) for key, _, value in (item.partition("=") for item in items or [])]
    for item, (key, value) in zip(items or [], pairs, strict=True):
        if not key or not value or "=" in value:
            raise InputError(f"expected one KEY=VALUE, as in {example}, but got {item!r}.")
    return pairs
