"""`wpcn bench`."""

from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.options import ForceOption, check_output

_PARTS = (
    "mix, paper, large, wider, grid, regimes, growth, layer, workers, breakdown, huge, distortion, count or "
    "compile. Repeatable; all by default."
)


def bench(
    only: Annotated[list[str] | None, typer.Option(metavar="PART", help=_PARTS)] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer draws, and rougher figures.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also save the figures as a .csv.")] = None,
    force: ForceOption = False,
) -> None:
    """Measure speed and memory. Run it on an idle machine."""
    from wpcn_torch.files.tables import write_csv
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
