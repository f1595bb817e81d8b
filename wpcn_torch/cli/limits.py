"""`wpcn limit`, `wpcn max-rate` and `wpcn max-secrecy-rate`."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli.options import SUFFIXES, Draws, ForceOption, WorkersOption, check_output, option
from wpcn_torch.cli.printing import counted, print_table
from wpcn_torch.files.scenario_files import key_name

_VERSION = 1  # of the three formats, each of which has its command's name
_SCHEMES = "optimal, zero-forcing, matched, no-jamming, isotropic or perfect-hardware."


@dataclass
class Asking(Draws):
    energy: Annotated[float, option("--energy JOULES", "A budget for the energy of the slot.")] = math.inf
    scheme: Annotated[str, option("--scheme NAME", _SCHEMES)] = "optimal"
    out: Annotated[Path | None, option("--out FILE", "Save as .npz, .mat or .csv.")] = None
    workers: WorkersOption = 1
    force: ForceOption = False


def limit(key: Annotated[str, typer.Argument(help="A scenario key, such as csi_error.")], asking: Asking) -> None:
    """Find each draw's hardest value of a key at which a design exists. By default, 10 channels are drawn."""
    _answer("limit", asking, partial(wpcn.limit, key=key_name(key)), key_name(key))


def max_rate(asking: Asking) -> None:
    """Find each draw's highest rate that all users can get securely. By default, 10 channels are drawn."""
    _answer("max-rate", asking, wpcn.max_rate, "max_rate")


def max_secrecy_rate(asking: Asking) -> None:
    """Find each draw's highest secrecy rate, and the rate_tol that reaches it. By default, 10 channels are drawn."""
    find = partial(wpcn.max_secrecy_rate, return_rate_tol=True)
    _answer("max-secrecy-rate", asking, find, "max_secrecy_rate", "rate_tol")


def _answer(kind: str, asking: Asking, find: Callable[..., Any], *names: str) -> None:
    """`find` gives an array for each name, and the first is the answer."""
    from wpcn_torch.files.arrays import write_arrays
    from wpcn_torch.files.tables import rows_by_draw, write_csv
    from wpcn_torch.files.versions import stamp

    scenario, out, asked = asking.load(), asking.out, dict[str, Any](energy=asking.energy, scheme=asking.scheme)
    if out is not None:
        check_output(out, asking.path, kind=kind, force=asking.force, suffixes=SUFFIXES)
    channels = asking.channels(scenario, 10, for_beams=False)
    found = find(channels, scenario, **asked, workers=asking.workers, progress=sys.stderr.isatty())
    arrays = dict(zip(names, found if len(names) > 1 else [found], strict=True))
    rows = list(rows_by_draw(arrays))
    # Saved first, so that a closed pipe cannot lose the work.
    if out is not None and out.suffix.lower() == ".csv":
        write_csv(out, rows, kind, _VERSION)
    elif out is not None:
        origin = {"scenario": scenario.model_dump_json(), "channels_hash": channels.digest()}
        write_arrays(out, arrays | origin | asked | stamp(kind, _VERSION))
    print_table({name: [row[name] for row in rows] for name in rows[0]})
    has_failed = _summarise([*rows[0]][1], arrays[names[0]].reshape(len(rows), -1)[:, 0], is_rate=kind != "limit")
    if out is not None:
        typer.echo(f"Wrote {out}")
    raise typer.Exit(int(has_failed))


def _summarise(name: str, values: Any, is_rate: bool) -> bool:
    """Says whether the solver gave up on a rate."""
    import numpy as np

    if len(known := values[~np.isnan(values)]):
        shown = np.percentile(known, [0, 10, 50, 100], method="linear" if np.isfinite(known).all() else "nearest")
        text = "least {:.5g}, 10th percentile {:.5g}, median {:.5g}, most {:.5g}".format(*shown)
        typer.echo(f"{name} on {counted(len(known), 'draw')}: {text}{' bit/s/Hz' * is_rate}.")
    if is_rate and (zeros := int(np.count_nonzero(values == 0.0))):
        typer.echo(f"No rate can be served on {counted(zeros, 'draw')}. `wpcn solve --explain` says what to relax.")
    if missing := len(values) - len(known):
        what = "The solver gave up" if is_rate else "No value has a design"
        typer.echo(f"{what} on {counted(missing, 'draw')}, first on draw {np.argmax(np.isnan(values))}.")
    return is_rate and missing > 0
