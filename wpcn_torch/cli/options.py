"""Options that several commands share, singly and in groups.

A command's parameter whose type is one of the classes here stands for all of its fields: see `app.with_groups`.
"""

import runpy
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli.printing import counted, describe_channels
from wpcn_torch.files.overwrite import check_replaceable
from wpcn_torch.files.scenario_files import key_name, parse_value
from wpcn_torch.runtime.errors import InputError, warn

SCHEMES = (
    "optimal, zero-forcing, matched, no-jamming, isotropic, perfect-hardware, ignore-impairments, linear-harvester, "
    "or your own as FILE.py:FUNCTION."
)
SUFFIXES = (".npz", ".mat", ".csv")  # of a result, or of limits
_SCENARIO = "A TOML file or a preset: physical, which is the default, paper, printed or downlink."
_SET = "Change a scenario key, as in k3=2 or rate_req=[2,9]. Repeatable."
_NAME = "A link's name in the file, as in h=H or h=data.H; G=none if there is none. Repeatable."
_AXES = "A link's axis order, as in h=ap,user,draw or, for stacked users, h=ap,draw*user:2. Repeatable."
_CONVENTION = "y=Hx: each link is stored as receiver by transmitter, and not conjugated."
_CHANNELS = "A .npz, .npy, .mat, .pt, HDF5 or CSV file. Without one, channels are drawn."
_COUNT = "Channels to draw, or how many of the file's to use (all by default)."


def option(usage: str, text: str, **limits: Any) -> Any:
    """An option as its help shows it: `usage` is the flag and then its value's name, as in "--count N"."""
    flag, _, value = usage.partition(" ")
    return typer.Option(flag, metavar=value or None, help=text, **limits)


SeedOption = Annotated[int, option("--seed N", "Seed of the random draws.", min=0)]
WorkersOption = Annotated[int, option("--workers N", "Threads to solve on.", min=1)]
CountOption = Annotated[int, option("--count N", "Channels to draw.", min=1)]
CheckpointOption = Annotated[str | None, option("--checkpoint FILE", "The network: a file, `shipped` or `none`.")]
ForceOption = Annotated[bool, option("--force", "Replace files that this command did not write.")]
FolderOption = Annotated[Path, option("--out DIR", "The folder to write to.")]
SchedulerOption = Annotated[str | None, option("--scheduler ADDRESS", "A Dask cluster, as in tcp://HOST:8786.")]


@dataclass
class Problem:
    scenario: Annotated[str | None, option("--scenario NAME|FILE", _SCENARIO)] = None
    settings: Annotated[list[str] | None, option("--set KEY=VALUE", _SET)] = None

    def load(self, default: "wpcn.Scenario | str" = "physical") -> "wpcn.Scenario":
        """The scenario, with each --set applied in turn."""
        base = self.scenario or default
        changes = {key_name(key): parse_value(text) for key, text in _pairs(self.settings, "--set k3=2")}
        scenario = (wpcn.Scenario.load(base) if isinstance(base, str) else base).replace(**changes)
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

    def read(self, path: Path, scenario: Any, for_beams: bool = True, count: int | None = None) -> "wpcn.Channels":
        """Read the first `count` draws, and say how. A command that gives out no beams needs no convention."""
        channels = wpcn.Channels.load(path, scenario, **self.keywords(), for_beams=for_beams)
        if count is not None and count > len(channels):
            raise InputError(f"--count is {count}, but {path} holds only {counted(len(channels), 'draw')}.")
        typer.echo(f"{path}: {describe_channels(channels, self.convention)}\n")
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

    def given(self, scenario: Any, for_beams: bool = True, count: int | None = None) -> "wpcn.Channels | None":
        if self.path is None and self.keywords():
            raise InputError("The options for reading a file need a CHANNELS file.")
        return None if self.path is None else self.read(self.path, scenario, for_beams, count)

    def channels(self, scenario: "wpcn.Scenario", drawn: int, for_beams: bool = True) -> "wpcn.Channels":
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
    certify: Annotated[bool, option("--certify", "Prove a lower bound for any method, as fast and exact do.")] = False
    tolerance: Annotated[float, option("--tolerance SHARE", "How close that bound comes to the energy.")] = 1e-3


def check_output(path: Path, *inputs: Path | str | None, kind: str, force: bool, suffixes: Any = ()) -> None:
    """Apply `check_replaceable`. Even with --force, a command never replaces its own input."""
    target, sources = path.expanduser(), [Path(name).expanduser() for name in inputs if name]
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise InputError(f"Writing {path} would replace an input of this command. Choose another name.")
    check_replaceable(path, kind, force, suffixes)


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


def listed(options: list[str] | None, *default: str) -> list[str]:
    """The values of an option that can be repeated, or can list several with commas."""
    return [name.strip() for option in options or default for name in option.split(",")]


def _pairs(items: list[str] | None, example: str) -> list[tuple[str, str]]:
    pairs = [(key.strip(), value.strip()) for key, _, value in (item.partition("=") for item in items or [])]
    if not all(key and value and "=" not in value for key, value in pairs):
        raise InputError(f"expected one KEY=VALUE at a time, as in {example}, but got {items}.")
    return pairs
