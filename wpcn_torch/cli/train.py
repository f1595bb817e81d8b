"""`wpcn train`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpcn_torch.cli.options import ForceOption, SetOption, WorkersOption, check_output, load_scenario
from wpcn_torch.cli.printing import counted, print_table
from wpcn_torch.runtime.errors import InputError

if TYPE_CHECKING:
    from wpcn_torch.learn.scoring import Standing

_SCENARIO = "Label draws of this preset or TOML file, and train on them."
_TUNE = "Further passes that lower the energy itself, through the differentiable layer."
_FROM = "Go on from a file, `shipped` (the default with --scenario) or `none` (random weights; the default otherwise)."
_QUICKER = 1.1  # a smaller gain in time is hardly felt
_LEAST_EXCESS = 1e-3  # and neither is a saving on less than this share of the energy
_LEANER = 0.7  # a percentile of a few hundred draws is rough, so the median must agree
_ENOUGH_DRAWS = 30


def train(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The checkpoint to write, a .safetensors file.")],
    scenario: Annotated[str | None, typer.Option(metavar="NAME|FILE", help=_SCENARIO)] = None,
    settings: SetOption = None,
    count: Annotated[int | None, typer.Option(min=2, metavar="N", help="Draws to label: 5,000 by default.")] = None,
    labels: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Or a file from wpcn label. Repeatable.")
    ] = None,
    epochs: Annotated[int, typer.Option(min=0, metavar="N", help="Passes of the fit to the labels.")] = 40,
    tune_epochs: Annotated[int, typer.Option(min=0, metavar="N", help=_TUNE)] = 0,
    backend: Annotated[str, typer.Option(metavar="NAME", help="The layer's: native or cvxpylayers.")] = "native",
    checkpoint: Annotated[str | None, typer.Option(metavar="FILE", help=_FROM)] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the draws, their order and the weights.")] = 0,
    workers: WorkersOption = 1,
    force: ForceOption = False,
) -> None:
    """Train the network that fast and predict start from, and say whether it is worth using."""
    from wpcn_torch.learn import training

    if labels and (scenario or settings or count):
        raise InputError(
            "A file of --labels holds its own draws and scenario. Leave out --scenario, --set and --count."
        )
    if not (labels or scenario or settings):
        raise InputError("Give --scenario to label draws and train on them, or --labels from wpcn label.")
    picture = out.expanduser().with_name(f"{out.stem}-loss")
    check_output(out, *(labels or ()), scenario, checkpoint, kind="initialiser", force=force)
    check_output(Path(f"{picture}.png"), kind="plot", force=force)
    outcome = training.train(
        labels or load_scenario(scenario or "physical", settings),
        out,
        epochs=epochs,
        tune_epochs=tune_epochs,
        backend=backend,
        checkpoint=checkpoint,
        seed=seed,
        count=count or training.DRAWN,
        workers=workers,
        progress=sys.stderr.isatty(),
    )
    _plot_losses(picture, outcome.losses)
    held_out = counted(outcome.scores["start"].draws, "other")
    typer.echo(
        f"Trained on {counted(outcome.trained_on, 'draw')}. Work of fast, and excess energy of predict, on {held_out}:"
    )
    print_table(
        ["network", "time (ms)", "iterations", "median excess", "99th percentile", "without a design"],
        [
            [
                name,
                f"{1e3 * seconds:.3g}",
                f"{steps:.1f}",
                f"{score.median:.3%}",
                f"{score.percentile_99:.3%}",
                score[-1],
            ]
            for name, (seconds, steps, score) in outcome.standings.items()
        ],
    )
    typer.echo(f"Wrote {out} and {picture}.png.")
    typer.echo(verdict(outcome.standings["shipped"], outcome.standings["yours"], out))


def verdict(shipped: "Standing", yours: "Standing", out: Path) -> str:
    if yours.excess.draws < _ENOUGH_DRAWS:
        return f"Too few draws were held out to tell whether yours is worth using. Label at least {10 * _ENOUGH_DRAWS}."
    ratio, before, after = shipped.seconds / yours.seconds, shipped.excess.percentile_99, yours.excess.percentile_99
    if ratio >= _QUICKER and yours.iterations < shipped.iterations:
        return (
            f"Yours is worth using: fast is {ratio:.2f} times as quick as with the shipped one. Add --checkpoint {out}."
        )
    if before > _LEAST_EXCESS and after < _LEANER * before and yours.excess.median <= shipped.excess.median:
        return f"Yours is worth using for predict, whose worst draws waste less. Add --checkpoint {out}."
    return f"Yours is not worth using: fast is {ratio:.2f} times as quick, and predict gains little."


def _plot_losses(stem: Path, losses: list[tuple[float, float]]) -> None:
    from wpcn_torch.studies.style import drawing, nth_dashes, nth_look

    with drawing(stem, (4.5, 3.2), [".png"]) as figure:
        axes = figure.subplots()
        for index, name in enumerate(("draws trained on", "held-out draws")):
            axes.plot(
                [pair[index] for pair in losses], label=name, color=nth_look(index, 2)["color"], **nth_dashes(index)
            )
        axes.set(xlabel="Passes over the labels", ylabel="Loss")
        axes.locator_params("x", integer=True)
        axes.legend()
