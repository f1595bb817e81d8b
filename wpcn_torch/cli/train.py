"""`wpcn label` and `wpcn train`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from wpcn_torch.cli.options import Draws, ForceOption, WorkersOption, check_output
from wpcn_torch.cli.printing import counted, print_rows
from wpcn_torch.runtime.errors import InputError

_DRAWN = 2000
_MIX = "Vary the sizes, the rates and the hardware from one batch of draws to the next."
_METHOD = "How labels are found: exact, the paper's grid zoomed to the optimum, or the quicker fast."
MethodOption = Annotated[str, typer.Option("--method", metavar="NAME", help=_METHOD)]
_LABELS = "In place of those, a file from wpcn label. Repeatable."
_TUNE = "Further passes that lower the energy itself."
_FROM = "The weights to go on from: a file, `shipped`, or `none` for the untrained layers."
_BACKEND = "Also train τ through the differentiable layer: native or cvxpylayers."
_LEANER, _ENOUGH_DRAWS = 0.9, 30  # a smaller gain, or one on fewer draws, may be chance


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
    count = draws.count or _DRAWN
    sources = mixed_draws(problem, count, draws.seed) if mix else [(draws.channels(problem, _DRAWN), problem)]
    counts = label_all(sources, out, method, workers, sys.stderr.isatty(), force)._asdict()
    resumed = counts.pop("resumed")
    outcomes = ", ".join(f"{number:,} {name}" for name, number in counts.items() if number or name == "labelled")
    earlier = f" {resumed:,} were there already." if resumed else ""
    typer.echo(f"{out} holds {counted(sum(counts.values()), 'draw')}: {outcomes}.{earlier}")


def train(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The checkpoint to write, a .safetensors file.")],
    draws: Draws,
    method: MethodOption = "exact",
    labels: Annotated[list[Path] | None, typer.Option(metavar="FILE", help=_LABELS)] = None,
    epochs: Annotated[int, typer.Option(min=0, metavar="N", help="Passes of the fit to the labels.")] = 1,
    tune_epochs: Annotated[int, typer.Option(min=0, metavar="N", help=_TUNE)] = 40,
    backend: Annotated[str | None, typer.Option(metavar="NAME", help=_BACKEND)] = None,
    checkpoint: Annotated[str, typer.Option(metavar="FILE", help=_FROM)] = "shipped",
    workers: WorkersOption = 1,
    force: ForceOption = False,
) -> None:
    """Train the network of infer and predict, and say whether it is worth using.

    By default, 2,000 channels are drawn. The same command resumes.
    """
    from wpcn_torch.learn import training

    chosen = draws.path or draws.scenario or draws.settings
    if labels and (chosen or draws.count):
        raise InputError("A file of --labels holds its own draws. Leave out --scenario, --set, --count and CHANNELS.")
    if not (labels or chosen):
        raise InputError("Give --scenario or a CHANNELS file to label and train on, or --labels from wpcn label.")
    picture = out.expanduser().with_name(f"{out.stem}-loss")
    check_output(out, *(labels or ()), draws.path, draws.scenario, checkpoint, kind="initialiser", force=force)
    check_output(Path(f"{picture}.png"), kind="plot", force=force)
    problem = draws.load()
    outcome = training.train(
        labels or problem,
        out,
        channels=draws.given(problem, for_beams=False, count=draws.count),
        count=draws.count or training.DRAWN,
        method=method,
        epochs=epochs,
        tune_epochs=tune_epochs,
        checkpoint=checkpoint,
        backend=backend,
        seed=draws.seed,
        workers=workers,
        progress=sys.stderr.isatty(),
        force=force,
    )
    _plot_losses(picture, outcome.losses)
    held_out = counted(outcome.scores["start"].draws, "other")
    typer.echo(f"Trained on {counted(outcome.trained_on, 'draw')}. On {held_out}, infer and fast do this:")
    rows = [
        [name, score.without_design, f"{score.median:.3%}", f"{score.percentile_99:.3%}", f"{iterations:.1f}"]
        for name, (_, iterations, score) in outcome.standings.items()
    ]
    print_rows(["network", "not served", "median excess", "99th percentile", "iterations of fast"], rows)
    typer.echo(f"Wrote {out} and {picture}.png.")
    typer.echo(verdict(outcome.standings["shipped"].excess, outcome.standings["yours"].excess, out))


def verdict(shipped: Any, yours: Any, out: Path) -> str:
    if yours.draws < _ENOUGH_DRAWS:
        return f"Too few draws were held out to tell whether yours is worth using. Label at least {10 * _ENOUGH_DRAWS}."
    gained = (shipped.without_design - yours.without_design) / yours.draws
    if gained > 0.01 or (gained >= -0.01 and yours.median < _LEANER * shipped.median):
        return f"Yours is worth using. Add --checkpoint {out} to --method infer or predict."
    return "Yours is not worth using: the shipped one does as well here."


def _plot_losses(stem: Path, losses: list[tuple[float, float]]) -> None:
    from wpcn_torch.studies.style import drawing, nth_dashes, nth_look

    with drawing(stem, (4.5, 3.2), [".png"]) as figure:
        axes = figure.subplots()
        for i, name in enumerate(("draws trained on", "held-out draws")):
            axes.plot([100 * pair[i] for pair in losses], label=name, color=nth_look(i, 2)["color"], **nth_dashes(i))
        axes.set(xlabel="Passes over the draws", ylabel="Mean excess energy of infer (%)")
        axes.locator_params("x", integer=True)
        axes.legend()
