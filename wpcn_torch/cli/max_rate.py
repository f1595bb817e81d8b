"""`wpcn max-rate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from wpcn_torch.cli.printing import SHOWN_DRAWS, counted, print_table
from wpcn_torch.cli.study_options import (
    chosen_draws,
    count_help,
)

if TYPE_CHECKING:
    from wpcn_torch.model.arrays import Real

_DRAWN = 10
_FORMAT = ("max-rate", 1)


@reads_channels
def max_rate(
    path: ChannelsArgument = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save as .npz, .mat or .csv.")] = None,
    scenario: ScenarioOption = "physical",
    settings: SetOption = None,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help=count_help(_DRAWN))] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    force: ForceOption = False,
    *,
    reading: Reading,
) -> None:
    """Find each draw's highest rate that all users can get securely."""
    import numpy as np

    import wpcn_torch as wpcn

    problem = load_scenario(scenario, settings)
    if out is not None:
        check_output(out, path, kind=_FORMAT[0], force=force, suffixes=(".npz", ".mat", ".csv"))
    channels = chosen_draws(path, reading, count, problem, seed, _DRAWN, for_beams=False)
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
