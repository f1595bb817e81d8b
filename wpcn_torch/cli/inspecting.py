"""`wpcn inspect`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli.options import Problem, Reading
from wpcn_torch.cli.printing import counted, describe_channels, print_result, print_rows
from wpcn_torch.runtime.errors import naming, warn


def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A file of arrays, or a .safetensors checkpoint.")],
    given: Problem,
    reading: Reading,
) -> None:
    """Show what a file holds: channels and how they would be read, a result, labels or a checkpoint.

    A scenario says which links to look for. By default they are the paper's five.
    """
    from wpcn_torch.files.arrays import ArrayFile
    from wpcn_torch.files.layout import show
    from wpcn_torch.files.lookup import printable

    problem = given.load() if given.scenario or given.settings else None
    if path.suffix.lower() == ".safetensors":
        return _describe_checkpoint(path)
    with naming(path):
        kind = (file := ArrayFile(path)).kind
    if kind == "result":
        result = wpcn.Result.load(path)
        origin = f"the scheme {result.scheme!r} and the engine {result.engine!r}, with seed {result.seed}"
        typer.echo(f"{path}: It is a result of {origin}.\n{result.design!r}\n{result.scenario!r}\n")
        return print_result(result)
    if kind == "labels":
        return _describe_labels(path)
    with naming(path):
        typer.echo(f"{path}: {file.description}, {counted(len(file.contents), 'array')}\n")
        rows = ([printable(name), show(each.shape), each.kind, _note(each)] for name, each in file.contents.items())
        print_rows(["name", "size", "type", "content"], rows)
        if kind in ("", "channels"):
            _describe_channels(file, reading, problem)


def _note(variable: Any) -> str:
    """A single number or text, or the sizes of the cells. The links' contents are described later."""
    if variable.kind not in ("cell", "text") and math.prod(variable.shape) != 1:
        return ""
    if getattr(value := variable.load(), "dtype", None) != "O":
        return ascii(value.tolist() if hasattr(value, "tolist") else value).strip("[]")[:48]
    sizes = dict.fromkeys(" x ".join(map(str, getattr(cell, "shape", "?"))) for cell in value.flat)
    return f"cells of {', '.join([*sizes][:4])}{', ...' * (len(sizes) > 4)}"


def _describe_channels(file: Any, reading: Reading, scenario: "wpcn.Scenario | None") -> None:
    from wpcn_torch.files import channel_files, channel_gains, lookup
    from wpcn_torch.model.channels import needs_of
    from wpcn_torch.model.limits import check_sizes

    try:
        read = channel_files.read_links(file, check_sizes, needs_of(scenario), **reading.keywords(), for_beams=False)
    except lookup.MissingArrays as error:
        if reading.names:
            raise
        # Looking into a file to learn its names is what this command is for, so that is no fault.
        return typer.echo(f"It cannot be read as channels yet: {error}")
    channels = wpcn.Channels(**read.links)
    typer.echo(f"As channels: {describe_channels(channels, reading.convention)}\n")
    rows, doubts = [], read.doubts + channel_gains.unit_doubts(channels.links)
    for name, source in read.sources.items():
        link, stored = channels.links[name], " x ".join(f"{n} {axis}" for axis, n in read.layout.axes[name])
        rows.append([name, source, stored, *(f"{gain:.1f}" for gain in channel_gains.gains_db(link))])
        if silent := (~link.reshape(len(link), -1).any(axis=1)).sum():
            doubts.append(f"{name} is zero in {silent:,} of {len(channels):,} draws")
    print_rows(["link", "from", "axes as stored", "gain (dB)", "least", "greatest"], rows)
    for doubt in doubts:
        warn(doubt)


def _describe_labels(path: Path) -> None:
    from wpcn_torch.learn.label_files import load_labels

    parts = load_labels(path)
    draws, scenarios = sum(len(part.channels) for part in parts), {part.scenario for part in parts}
    typer.echo(f"{path}: It holds labels for {counted(draws, 'draw')} of {counted(len(scenarios), 'scenario')}.")
    if len(scenarios) == 1:
        typer.echo(f"Scenario: {scenarios.pop()!r}")


def _describe_checkpoint(path: Path) -> None:
    from wpcn_torch.network.checkpoint import load_checkpoint

    checkpoint = load_checkpoint(path)
    numbers = counted(sum(tensor.size for tensor in (checkpoint.tensors or {}).values()), "number")
    typer.echo(f"{path}: It is a checkpoint of the initialiser, with {numbers}.\nSHA-256: {checkpoint.digest}")
    typer.echo(json.dumps(checkpoint.notes, indent=2))
