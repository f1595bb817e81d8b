"""`wpcn max-rate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wpcn_torch.cli.groups import Draws
from wpcn_torch.cli.options import (
    ForceOption,
    WorkersOption,
    check_output,
)
from wpcn_torch.cli.printing import SHOWN_DRAWS, counted, print_table

if TYPE_CHECKING:
    from wpcn_torch.model.arrays import Real

_FORMAT = ("max-rate", 1)


def max_rate(
    draws: Draws,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save as .npz, .mat or .csv.")] = None,
    workers: WorkersOption = 1,
    force: ForceOption = False,
) -> None:
    """Find each draw's highest rate that all users can get securely. By default, 10 channels are drawn."""
    import numpy as np

    import wpcn_torch as wpcn

    problem = draws.load()
    if out is not None:
        check_output(out, draws.path, kind=_FORMAT[0], force=force, suffixes=(".npz", ".mat", ".csv"))
    channels = draws.channels(problem, 10, for_beams=False)
    rates = wpcn.max_rate(channels, problem, workers=workers, progress=sys.stderr.isatty())
    # Saved first, so that a closed pipe cannot lose the work.
    if out is not None:
        _save(out, rates, {"scenario": problem.model_dump_json(), "channels_hash": channels.digest()})
    _summarise(rates)
    if out is not None:
        typer.echo(f"Wrote {out}")
    raise typer.Exit(int(np.isnan(rates).any()))


def _save(path: Path, rates: "Real", origin: dict[str, Any]) -> None:
    from wpcn_torch.files.arrays import write_arrays
    from wpcn_torch.files.tables import write_csv
    from wpcn_torch.files.versions import stamp

    if path.suffix.lower() == ".csv":
        write_csv(path, ({"draw": i, "max_rate": r} for i, r in enumerate(rates.tolist())), *_FORMAT)
    else:
        write_arrays(path, {"max_rate": rates} | origin | stamp(*_FORMAT))


def _summarise(rates: "Real") -> None:
    import numpy as np

    print_table(["draw", "highest rate (bit/s/Hz)"], list(enumerate(rates[:SHOWN_DRAWS].tolist())), total=len(rates))
    known = rates[~np.isnan(rates)]
    if len(known):
        least, tenth, median, most = np.percentile(known, [0, 10, 50, 100])
        typer.echo(
            f"{counted(len(known), 'draw')}: least {least:.5g}, 10th percentile {tenth:.5g}, median {median:.5g}, "
            f"most {most:.5g} bit/s/Hz."
        )
    if zeros := int(np.count_nonzero(rates == 0.0)):
        typer.echo(f"No rate can be served on {counted(zeros, 'draw')}. `wpcn solve` names the cause.")
    if len(known) < len(rates):
        first = np.argmax(np.isnan(rates))
        typer.echo(f"The solver gave up on {counted(len(rates) - len(known), 'draw')}, first on draw {first}.")
