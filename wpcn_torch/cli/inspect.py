"""`wpcn inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpcn_torch.cli.groups import Problem, Reading
from wpcn_torch.cli.printing import counted, describe_channels, describe_convention, print_result, print_table
from wpcn_torch.runtime.errors import naming, warn

if TYPE_CHECKING:
    from wpcn_torch.files.arrays import ArrayFile
    from wpcn_torch.model.scenario import Scenario

_SHOWN_ARRAYS = 60


def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A file of arrays, or a .safetensors checkpoint.")],
    given: Problem,
    reading: Reading,
) -> None:
    """Show what a file holds: channels and how they would be read, a result, labels or a checkpoint.

    A scenario says which links to look for. By default they are the paper's five.
    """
    from wpcn_torch.cli.preview import preview
    from wpcn_torch.files.arrays import ArrayFile

    problem = given.load() if given.scenario or given.settings else None
    if path.suffix.lower() == ".safetensors":
        return _describe_checkpoint(path)
    with naming(path):
        file = ArrayFile(path)
        kind = file.kind
    if kind == "result":
        return _describe_result(path)
    if kind == "labels":
        return _describe_labels(path)
    with naming(path):
        rows = list(preview(ArrayFile(path)))  # a reader of its own, with its own limit
        typer.echo(f"{path}: {file.description}, {counted(len(rows), 'array')}\n")
        print_table(["name", "size", "type", "content"], rows[:_SHOWN_ARRAYS], total=len(rows))
        if kind in ("", "channels"):
            _describe_channels(file, reading, problem)


def _describe_channels(file: "ArrayFile", reading: Reading, scenario: "Scenario | None") -> None:
    from wpcn_torch.files.channel_files import read_links
    from wpcn_torch.files.channel_gains import decibels, path_gains, unit_doubts
    from wpcn_torch.files.layout import show
    from wpcn_torch.files.lookup import MissingArrays
    from wpcn_torch.model.channels import Channels, needs_of
    from wpcn_torch.model.limits import check_sizes

    try:
        read = read_links(file, check_sizes, needs_of(scenario), **reading.keywords(), for_beams=False)
    except MissingArrays as error:
        if reading.names:
            raise
        # Looking into a file to learn its names is what this command is for, so that is no fault.
        typer.echo(f"It cannot be read as channels yet: {error}")
        return
    channels = Channels(**read.links)
    typer.echo(f"As channels: {describe_channels(channels)}\n")
    rows, doubts = [], read.doubts + unit_doubts(channels.links)
    for name, source in read.sources.items():
        link = channels.links[name]
        stored = zip(read.layout.orders[name], read.layout.lengths[name], strict=True)
        gains = path_gains(link)
        levels = [f"{decibels(gain):.1f}" for gain in (gains.mean(), gains.min(), gains.max())]
        rows.append([name, source, show([f"{length} {axis}" for axis, length in stored]), *levels])
        if silent := (gains == 0).sum():
            doubts.append(f"{name} is zero in {silent:,} of {len(channels):,} draws")
    print_table(["link", "from", "axes as stored", "gain (dB)", "least", "greatest"], rows)
    typer.echo(describe_convention(read.convention))
    for doubt in doubts:
        warn(doubt)


def _describe_result(path: Path) -> None:
    from wpcn_torch.files.lookup import printable
    from wpcn_torch.model.result import Result

    result = Result.load(path)
    _, users, ap = result.w.shape
    typer.echo(
        f"{path}: It is a result for {counted(users, 'user')}, with {result.V.shape[1]} antennas at the power station "
        f"and {ap} at the access point.\nScenario: {result.scenario!r}\n"
        f"Scheme: {printable(result.scheme)}. Engine: {printable(result.engine)}."
        + ("\n" if result.seed is None else f" Channels drawn with seed {result.seed}.\n")
    )
    print_result(result)


def _describe_labels(path: Path) -> None:
    from wpcn_torch.learn.label_files import load_labels

    parts = load_labels(path)
    draws, scenarios = sum(len(part.channels) for part in parts), {part.scenario for part in parts}
    typer.echo(f"{path}: It holds labels for {counted(draws, 'draw')} of {counted(len(scenarios), 'scenario')}.")
    if len(scenarios) == 1:
        typer.echo(f"Scenario: {scenarios.pop()!r}")


def _describe_checkpoint(path: Path) -> None:
    import json

    from wpcn_torch.network.checkpoint import load_checkpoint

    checkpoint = load_checkpoint(path)
    numbers = counted(sum(tensor.size for tensor in (checkpoint.tensors or {}).values()), "number")
    typer.echo(f"{path}: It is a checkpoint of the initialiser, with {numbers}.\nSHA-256: {checkpoint.digest}")
    typer.echo(json.dumps(checkpoint.notes, indent=2))
