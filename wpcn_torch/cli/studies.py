"""`wpcn compare`, `wpcn plot`, `wpcn figures` and `wpcn bench`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli import options
from wpcn_torch.cli.options import Draws, FolderOption, ForceOption, Problem, Solving, check_output, option
from wpcn_torch.cli.printing import counted, print_table
from wpcn_torch.files.tables import write_csv
from wpcn_torch.runtime.errors import InputError

_METHODS = "The rows, with commas: infer, predict, fast, ao, grid, untrained, exact, ao-printed, FILE.py:FUNCTION."
_COLUMNS = {
    "served_percent": "served (%)",
    "excess_median_percent": "median excess (%)",
    "excess_p99_percent": "99th percentile (%)",
    "time_mean_ms": "time a draw (ms)",
    "solves_mean": "solves a draw",
}
_X = "The varied key along the horizontal axis. By default, the one with most values."
_MEDIAN = "Draw the median, in which a draw that is not served needs infinite power."
_PARTS = (
    "mix, paper, large, wider, grid, regimes, growth, layer, workers, breakdown, huge, distortion, count or "
    "compile. Repeatable; all by default."
)


def compare(
    out: FolderOption,
    draws: Draws,
    solving: Solving,
    method: Annotated[list[str] | None, option("--method NAMES", _METHODS)] = None,
    force: ForceOption = False,
) -> None:
    """Put the network, the exact methods, the paper's schemes and your own side by side on 200 draws, or yours."""
    problem, methods = draws.load(), list(map(options.read_scheme, options.listed(method)))
    channels = draws.channels(problem, 200, for_beams=False)
    rows = wpcn.compare(channels, problem, methods, out=out, force=force, **solving.keywords())
    rounded = {label: [float(f"{round(row[name], 4) + 0.0:.3g}") for row in rows] for name, label in _COLUMNS.items()}
    print_table({"method": [row["method"] for row in rows]} | rounded, len(rows))
    typer.echo(f"{counted(len(channels), 'draw')} in one batch, with every design audited.")
    typer.echo("Served is a share of the feasible draws, and the excess is the energy above the proved optimum.")
    typer.echo(f"Wrote the tables and plots to {out}.")


def plot(
    path: Annotated[Path, typer.Argument(metavar="DIR|RESULT", help="A finished sweep's folder, or a result's file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save in this folder instead.")] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="KEY", help=_X)] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="COLUMN", help="Draw this column of summary.csv.")] = None,
    cdf: Annotated[str | None, typer.Option(metavar="COLUMN", help="Draw its distribution in draws.csv.")] = None,
    power: Annotated[str, typer.Option(metavar="NAME", help="power, the objective, or paper_power.")] = "power",
    median: Annotated[bool, typer.Option("--median", help=_MEDIAN)] = False,
    plain: Annotated[bool, typer.Option("--plain", help="Only the lines, with the legend inside.")] = False,
    draw: Annotated[int, typer.Option(min=0, metavar="N", help="The draw of a result, from 0.")] = 0,
    spacing: Annotated[float, typer.Option(metavar="WAVELENGTHS", help="Between a result's antennas.")] = 0.5,
    force: ForceOption = False,
) -> None:
    """Draw a finished sweep, by default its power and outage, or the beam pattern of a result. Nothing is solved."""
    if not path.expanduser().is_file():
        figures = wpcn.plot_sweep(path, out, x=x, y=y, cdf=cdf, power=power, median=median, plain=plain, force=force)
        names = [(out or path) / f"sweep-{name}" for name in figures]
    elif x or y or cdf or median:
        raise InputError(f"{path} is a file, but --x, --y, --cdf and --median need the folder of a sweep.")
    else:
        names = [(out or path.parent) / f"{path.stem}-pattern-{draw}"]
        wpcn.plot_beam_pattern(wpcn.Result.load(path), names[0], draw=draw, spacing=spacing, force=force)
    typer.echo(f"Wrote, each as .png and .pdf: {', '.join(map(str, names))}")


def figures(
    out: FolderOption,
    problem: Problem,
    count: options.CountOption = 100,
    checkpoint: options.CheckpointOption = None,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = 1,
    scheduler: options.SchedulerOption = None,
    force: ForceOption = False,
) -> None:
    """Draw the seven figures of the paper's Section V, each as PDF, PNG and CSV.

    Here the default scenario is paper. The same command resumes a run, and a larger --count extends it.
    """
    from wpcn_torch.studies.figures import run as study
    from wpcn_torch.studies.solver import Solver

    how = {"workers": workers, "scheduler": scheduler, "progress": sys.stderr.isatty()}
    rows = study.figures(problem.load("paper"), count, out, Solver(checkpoint=checkpoint), seed, force, **how)
    typer.echo(f"Wrote to {out}, each as .pdf, .png and .csv: {', '.join(study.FIGURES)}")
    totals = ", ".join(f"{sum(row[name] for row in rows):,} {name}" for name in ("infeasible", "violated", "failed"))
    typer.echo(f"{counted(len(rows) * count, 'answer')}: {totals}. See {out / 'sweeps'}/*/summary.csv")


def bench(
    only: Annotated[list[str] | None, typer.Option(metavar="PART", help=_PARTS)] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer draws, and rougher figures.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also save the figures as a .csv.")] = None,
    force: ForceOption = False,
) -> None:
    """Measure speed and memory. Run it on an idle machine."""
    from wpcn_torch.studies.bench import run_benchmark

    if out is not None:
        check_output(out, kind="bench", force=force)
    rows = []
    for figure in run_benchmark(only or [], quick):
        value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
        typer.echo(f"{figure.name:<64}{value:>9} {figure.unit}".rstrip())
        rows.append({"figure": figure.name, "value": figure.value, "unit": figure.unit})
    if out is not None:
        write_csv(out, rows, "bench")
