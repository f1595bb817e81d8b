"""`label`: solves many draws, and picks up where an earlier run stopped."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from wpcn_torch.api.arguments import check_count
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.files.locking import sole_run
from wpcn_torch.learn.label_files import Labelled, load_labels, save_labels
from wpcn_torch.learn.mix import Problem
from wpcn_torch.learn.solving import FAILED, IDLE, INFEASIBLE, SOLVED, label_problem
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order

_CHUNK = 16
_SAVE_SECONDS = 10.0  # at least; a large file is saved less often, so that saving takes a twentieth of the time


class Tally(NamedTuple):
    """Draws in the file by outcome, and how many of them an earlier run had done."""

    labelled: int
    infeasible: int
    idle: int
    failed: int
    resumed: int


def label(channels: Channels, scenario: Scenario, out: PathLike, *, workers: int = 1, progress: bool = False) -> Tally:
    """Solve each draw, and write the labels that `train` reads to a `.npz` file.

    If `out` holds labels for the first of these draws, only the rest are computed. Returns the counts
    `labelled`, `infeasible`, `idle` (no user asks for a rate), `failed` and `resumed`.
    """
    if not (isinstance(channels, Channels) and isinstance(scenario, Scenario)):
        given = f"{type(channels).__name__}, {type(scenario).__name__}"
        raise InputError(f"label takes (Channels, Scenario, path), but got ({given}, ...).")
    scenario.rates(channels.users)
    return label_all(lambda index: Problem(channels[index], scenario), len(channels), out, workers, progress)


@safe_interrupts()
def label_all(problem_at: Callable[[int], Problem], count: int, out: PathLike, workers: int, progress: bool) -> Tally:
    check_count("workers", workers, 1, 1024)
    if count == 0:
        raise InputError("There are no draws to label.")
    check_writable(out, (".npz",))
    with sole_run("labelling run", Path(out)):
        return _complete(problem_at, count, out, workers, progress)


def _complete(problem_at: Callable[[int], Problem], count: int, out: PathLike, workers: int, progress: bool) -> Tally:
    known = _earlier_work(out, problem_at, count)
    resumed = saved = len(known)
    starts = range(resumed, count, _CHUNK)
    jobs = ([problem_at(i) for i in range(start, min(start + _CHUNK, count))] for start in starts)
    due = time.monotonic() + _SAVE_SECONDS
    try:
        with progress_bar("label", max(count - resumed, 0), progress) as advance:
            for done in map_in_order(_label_chunk, jobs, workers):
                known += done
                advance(len(done))
                if (now := time.monotonic()) > due:
                    save_labels(out, known)
                    saved, due = len(known), time.monotonic() + max(_SAVE_SECONDS, 20 * (time.monotonic() - now))
    finally:
        if len(known) > saved:
            save_labels(out, known)
    outcomes = [label.outcome for _, label in known]
    labelled, infeasible, idle, failed = map(outcomes.count, (SOLVED, INFEASIBLE, IDLE, FAILED))
    return Tally(labelled, infeasible, idle, failed, resumed)


def _label_chunk(problems: list[Problem]) -> list[Labelled]:
    return [Labelled(problem, label_problem(problem)) for problem in problems]


def _earlier_work(out: PathLike, problem_at: Callable[[int], Problem], count: int) -> list[Labelled]:
    if not Path(out).expanduser().exists():
        return []
    try:
        known = load_labels(out)
    except InputError as error:
        raise InputError(f"{error}. It was left as it is: choose another name.") from error
    for index, (stored, _) in enumerate(known[:count]):
        asked = problem_at(index)
        if changed := [key for key, value in asked.scenario if getattr(stored.scenario, key) != value]:
            difference = f"another scenario ({', '.join(changed)})"
        elif stored.channels.digest() != asked.channels.digest():
            difference = f"other channels (draw {index})"
        else:
            continue
        raise InputError(f"{out} holds labels for {difference}. Repeat that run's settings, or choose another name.")
    return known
