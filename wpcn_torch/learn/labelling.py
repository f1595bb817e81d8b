"""`label`: solves many draws, and picks up where an earlier run stopped."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wpcn_torch.api.arguments import check_count, check_name
from wpcn_torch.api.solve import solve
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.locking import sole_run
from wpcn_torch.files.overwrite import check_replaceable, written_kind
from wpcn_torch.learn.label_files import FIELDS, Part, load_labels, merged, save_labels
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.resuming import differences, identity
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order

Source = tuple[Channels, Scenario]

_CHUNK = 16
_SAVE_SECONDS = 10.0  # at least; a large file is saved less often, so that saving takes a twentieth of the time


class Tally(NamedTuple):
    """Draws in the file by outcome, and how many of them an earlier run had done."""

    labelled: int
    infeasible: int
    idle: int
    failed: int
    resumed: int


def label(
    channels: Channels,
    scenario: Scenario,
    out: PathLike,
    *,
    method: str = "exact",
    workers: int = 1,
    progress: bool = False,
    force: bool = False,
) -> Tally:
    """Solve each draw, and write the labels that `train` reads to a `.npz` file.

    method: `exact`, the paper's grid search zoomed to the optimum, or the quicker `fast`.
    force: replace a file that holds something other than labels.

    If `out` holds labels for the first of these draws, only the rest are computed. Returns the counts
    `labelled`, `infeasible`, `idle` (no user asks for a rate), `failed` and `resumed`.
    """
    if not (isinstance(channels, Channels) and isinstance(scenario, Scenario)):
        given = f"{type(channels).__name__}, {type(scenario).__name__}"
        raise InputError(f"label takes (Channels, Scenario, path), but got ({given}, ...).")
    return label_all([(channels, scenario)], out, method, workers, progress, force)


def label_all(
    sources: Sequence[Source], out: PathLike, method: str, workers: int, progress: bool, force: bool
) -> Tally:
    check_name("method", method, ("exact", "fast"))
    check_count("workers", workers, 1, 1024)
    if not (count := sum(len(channels) for channels, _ in sources)):
        raise InputError("There are no draws to label.")
    check_replaceable(out, "labels", force, (".npz",))
    with sole_run("labelling run", path := Path(out).expanduser()):
        known = load_labels(path) if written_kind(path) == "labels" else []
        chunks = list(_remaining(sources, known, out))
        resumed, saved = sum(len(part.channels) for part in known), len(known)
        due = time.monotonic() + _SAVE_SECONDS
        try:
            with progress_bar("label", max(count - resumed, 0), progress) as advance:
                for part in map_in_order(partial(_solved, method), chunks, workers):
                    known.append(part)
                    advance(len(part.channels))
                    if (now := time.monotonic()) > due:
                        save_labels(path, known)
                        saved, due = len(known), time.monotonic() + max(_SAVE_SECONDS, 20 * (time.monotonic() - now))
        finally:
            if len(known) > saved:
                save_labels(path, known)
    outcomes = np.concatenate([part.labels["outcome"] for part in known]).tolist()
    return Tally._make([*map(outcomes.count, range(4)), resumed])


def _solved(method: str, source: Source) -> Part:
    result = solve(*source, method)
    energy = result.energy  # the cases are in the order of `Tally`, and a failed draw has NaN
    outcome = np.select([(energy > 0) & (energy < np.inf), energy == np.inf, energy == 0], [0, 1, 2], 3)
    return Part(*source, {"outcome": outcome} | {name: getattr(result, name) for name in FIELDS})


def _remaining(sources: Sequence[Source], known: list[Part], out: PathLike) -> Iterator[Source]:
    """The draws that the file lacks, in chunks. Those that it has must be the first of the ones asked for."""
    for index, (channels, scenario, _) in enumerate(merged([Part(*source, {}) for source in sources])):
        done = min(len(known[index].channels), len(channels)) if index < len(known) else 0
        if done:
            stored = identity(known[index].scenario, known[index].channels[:done])
            found = differences(stored, identity(scenario, channels[:done]))
            if found or (done < len(channels) and index + 1 < len(known)):
                cause = "; ".join(found[:3]) or "it used other channels"
                raise InputError(
                    f"{out} holds another run's labels: {cause}. Repeat its settings, or choose another name."
                )
        yield from ((channels[first : first + _CHUNK], scenario) for first in range(done, len(channels), _CHUNK))
