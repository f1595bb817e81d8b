"""`wpcn plot`."""

from pathlib import Path
from typing import Annotated

import typer

_X = "The varied key along the horizontal axis. By default, the one with most values."


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished sweep.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save in this folder instead.")] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="KEY", help=_X)] = None,
    power: Annotated[str, typer.Option(metavar="NAME", help="power, the objective, or paper_power.")] = "power",
) -> None:
    """Draw a finished sweep's power and outage again, without solving."""
    import wpcn_torch as wpcn

    figures = wpcn.plot_sweep(folder, out, x=x, power=power)
    typer.echo(f"Wrote to {out or folder}, each as .png and .pdf: {', '.join(f'sweep-{name}' for name in figures)}")
