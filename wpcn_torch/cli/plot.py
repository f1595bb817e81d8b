"""`wpcn plot`."""

from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.options import ForceOption
from wpcn_torch.runtime.errors import InputError

_X = "The varied key along the horizontal axis. By default, the one with most values."
_MEDIAN = "Draw the median, in which a draw that is not served needs infinite power."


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
    import wpcn_torch as wpcn

    if not path.expanduser().is_file():
        figures = wpcn.plot_sweep(path, out, x=x, y=y, cdf=cdf, power=power, median=median, plain=plain, force=force)
        names = [(out or path) / f"sweep-{name}" for name in figures]
    elif x or y or cdf or median:
        raise InputError(f"{path} is a file, but --x, --y, --cdf and --median need the folder of a sweep.")
    else:
        names = [(out or path.parent) / f"{path.stem}-pattern-{draw}"]
        wpcn.plot_beam_pattern(wpcn.Result.load(path), names[0], draw=draw, spacing=spacing, force=force)
    typer.echo(f"Wrote, each as .png and .pdf: {', '.join(map(str, names))}")
