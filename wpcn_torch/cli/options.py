"""Single options that several commands share, and how they are read."""

import runpy
from pathlib import Path
from typing import Annotated, Any

import typer

from wpcn_torch.files.overwrite import check_replaceable
from wpcn_torch.runtime.errors import InputError

SCHEMES = (
    "optimal, zero-forcing, matched, no-jamming, isotropic, perfect-hardware, ignore-impairments, linear-harvester, "
    "or your own as FILE.py:FUNCTION."
)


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


def check_output(
    path: Path, *inputs: Path | str | None, kind: str, force: bool = False, suffixes: tuple[str, ...] = ()
) -> None:
    """Apply `check_replaceable`. Even with --force, a command never replaces its own input."""
    target = path.expanduser()
    for source in (Path(name).expanduser() for name in inputs if name):
        if target.exists() and source.exists() and target.samefile(source):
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
