"""`wpcn label`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.channel_options import Reading, reads_channels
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
from wpcn_torch.cli.study_options import chosen_draws, count_help
from wpcn_torch.runtime.errors import InputError

_DRAWN = 2000
_MIX = "Vary the sizes, the rates and the hardware from one batch of draws to the next."
_METHOD = "How labels are found: exact, the paper's grid zoomed to the optimum, or the quicker fast."
MethodOption = Annotated[str, typer.Option("--method", metavar="NAME", help=_METHOD)]


@reads_channels
def label(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz file of labels. An unfinished one is resumed.")],
    path: ChannelsArgument = None,
    scenario: ScenarioOption = "physical",
    settings: SetOption = None,
    mix: Annotated[bool, typer.Option("--mix", help=_MIX)] = False,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help=count_help(_DRAWN))] = None,
    method: MethodOption = "exact",
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    force: ForceOption = False,
    *,
    reading: Reading,
) -> None:
    """Label draws with their optimum, for wpcn train."""
    from wpcn_torch.learn.labelling import label_all
    from wpcn_torch.learn.mix import mixed_draws

    problem = load_scenario(scenario, settings)
    check_output(out, path, kind="labels", force=force)
    if mix and (path or reading):
        raise InputError("--mix draws its own channels. Leave out either it or the CHANNELS file.")
    if mix:
        sources = mixed_draws(problem, count or _DRAWN, seed)
    else:
        sources = [(chosen_draws(path, reading, count, problem, seed, _DRAWN), problem)]
    tally = label_all(sources, out, method, workers, sys.stderr.isatty(), force)
    counts = tally._asdict()
    resumed = counts.pop("resumed")
    outcomes = ", ".join(f"{number:,} {name}" for name, number in counts.items() if number or name == "labelled")
    earlier = f" {resumed:,} were there already." if resumed else ""
    typer.echo(f"{out} holds {counted(sum(counts.values()), 'draw')}: {outcomes}.{earlier}")
