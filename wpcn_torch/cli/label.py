"""`wpcn label`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.channel_options import Reading, load_channels, reads_channels
from wpcn_torch.cli.options import (
    ChannelsArgument,
    ForceOption,
    ScenarioOption,
    SeedOption,
    SetOption,
    WorkersOption,
    check_output,
    load_scenario,
)
from wpcn_torch.cli.printing import counted
from wpcn_torch.runtime.errors import InputError

_DRAWN = 2000
_COUNT = f"Channels to draw ({_DRAWN} by default), or how many of the file's to label (all by default)."
_MIX = "Give each draw its own sizes and rates, and some their own hardware, as for the shipped network."


@reads_channels
def label(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz file of labels. An unfinished one is resumed.")],
    path: ChannelsArgument = None,
    scenario: ScenarioOption = "physical",
    settings: SetOption = None,
    mix: Annotated[bool, typer.Option("--mix", help=_MIX)] = False,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help=_COUNT)] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    force: ForceOption = False,
    *,
    reading: Reading,
) -> None:
    """Label draws with their optimum, for wpcn train."""
    from wpcn_torch.learn import labelling
    from wpcn_torch.learn.mix import drawn_problem, mixed_problem

    problem, progress = load_scenario(scenario, settings), sys.stderr.isatty()
    check_output(out, path, kind="labels", force=force)
    if path is None:
        if reading:
            raise InputError("The options for reading a file need a CHANNELS file.")
        source = partial(mixed_problem, problem, seed) if mix else partial(drawn_problem, problem, seed)
        tally = labelling.label_all(source, count or _DRAWN, out, workers, progress)
    else:
        if mix:
            raise InputError("--mix draws its own channels. Leave out either it or the CHANNELS file.")
        channels = load_channels(path, reading, problem)
        if count is not None and count > len(channels):
            raise InputError(f"--count is {count}, but {path} holds only {counted(len(channels), 'draw')}.")
        tally = labelling.label(channels[:count], problem, out, workers=workers, progress=progress)
    counts = tally._asdict()
    resumed = counts.pop("resumed")
    outcomes = ", ".join(f"{number:,} {name}" for name, number in counts.items() if number or name == "labelled")
    earlier = f" {resumed:,} were there already." if resumed else ""
    typer.echo(f"{out} holds {counted(sum(counts.values()), 'draw')}: {outcomes}.{earlier}")
