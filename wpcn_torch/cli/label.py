"""`wpcn label`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.groups import Draws
from wpcn_torch.cli.options import (
    ForceOption,
    WorkersOption,
    check_output,
)
from wpcn_torch.cli.printing import counted
from wpcn_torch.runtime.errors import InputError

_DRAWN = 2000
_MIX = "Vary the sizes, the rates and the hardware from one batch of draws to the next."
_METHOD = "How labels are found: exact, the paper's grid zoomed to the optimum, or the quicker fast."
MethodOption = Annotated[str, typer.Option("--method", metavar="NAME", help=_METHOD)]


def label(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz file of labels. An unfinished one is resumed.")],
    draws: Draws,
    mix: Annotated[bool, typer.Option("--mix", help=_MIX)] = False,
    method: MethodOption = "exact",
    workers: WorkersOption = 1,
    force: ForceOption = False,
) -> None:
    """Label draws with their optimum, for wpcn train. By default, 2,000 channels are drawn."""
    from wpcn_torch.learn.labelling import label_all
    from wpcn_torch.learn.mix import mixed_draws

    problem = draws.load()
    check_output(out, draws.path, kind="labels", force=force)
    if mix and (draws.path or draws.keywords()):
        raise InputError("--mix draws its own channels. Leave out either it or the CHANNELS file.")
    if mix:
        sources = mixed_draws(problem, draws.count or _DRAWN, draws.seed)
    else:
        sources = [(draws.channels(problem, _DRAWN), problem)]
    tally = label_all(sources, out, method, workers, sys.stderr.isatty(), force)
    counts = tally._asdict()
    resumed = counts.pop("resumed")
    outcomes = ", ".join(f"{number:,} {name}" for name, number in counts.items() if number or name == "labelled")
    earlier = f" {resumed:,} were there already." if resumed else ""
    typer.echo(f"{out} holds {counted(sum(counts.values()), 'draw')}: {outcomes}.{earlier}")
