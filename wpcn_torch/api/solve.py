"""`solve`: checks the arguments, and runs the chosen method over the draws."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.api.arguments import check_count, check_name
from wpcn_torch.api.schemes import Scheme, solve_scheme
from wpcn_torch.initialiser import load_initialiser
from wpcn_torch.methods.collect import Columns, audited_columns, gather
from wpcn_torch.methods.dispatch import ENGINES, LEARNED, METHODS, Settings, solve_again, solve_draw
from wpcn_torch.model.arrays import Real, with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order

_CHUNK = {"fast": 128, "predict": 128, "exact": 16, "grid": 2}  # about a tenth of a second of work
_MOST_GRID_POINTS = 2000
_MOST_ZOOM = 20


@safe_interrupts()
def solve(
    channels: Channels,
    scenario: Scenario,
    method: str = "fast",
    *,
    engine: str = "native",
    tau: ArrayLike | None = None,
    scheme: Scheme = "optimal",
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int = 1,
    grid_points: int = 20,
    zoom: int = 0,
    progress: bool = False,
) -> Result:
    """Find each draw's design of least energy, and audit it.

    method: `fast`, `predict`, `exact`, `grid`, `ao` or `ao-printed`.
    engine: who solves the semidefinite programs, `native` or `cvxpy`.
    tau: (2,) or (draw, 2) seconds of charging and transmission; by default the method chooses them.
    scheme: `optimal`, a comparison scheme's name, or a function from channels and scenario to a `Design`.
    checkpoint: an initialiser for `fast` and `predict`, in place of the shipped one.
    workers: processes to use. The result does not depend on it.
    grid_points, zoom: the steps along each side of `grid`, and its rounds of zoom.
    progress: show a bar on standard error.
    """
    if not (isinstance(channels, Channels) and isinstance(scenario, Scenario)):
        given = f"{type(channels).__name__}, {type(scenario).__name__}"
        raise InputError(f"solve takes (Channels, Scenario), but got ({given}).")
    check_name("method", method, METHODS)
    check_name("engine", engine, ENGINES)
    check_count("workers", workers, 1, 1024)
    check_count("grid_points", grid_points, 1, _MOST_GRID_POINTS)
    check_count("zoom", zoom, 0, _MOST_ZOOM)
    scenario.rates(channels.users)
    if tau is not None and callable(scheme):
        raise InputError("A scheme that is a function chooses tau itself. Leave out either tau or the scheme.")
    times = None if tau is None else _checked_times(tau, len(channels), scenario, method)
    learned = method in LEARNED and tau is None
    # A checkpoint that is named is read even where it goes unused, so that a wrong path does not pass unseen.
    initialiser = load_initialiser(checkpoint) if learned or checkpoint is not None else None
    settings = Settings(method, engine, int(grid_points), int(zoom), initialiser if learned else None)
    solver = partial(_solve_all, settings=settings, times=times, workers=int(workers), progress=progress)
    return solve_scheme(channels, scenario, scheme, solver)


def _solve_all(
    channels: Channels, scenario: Scenario, settings: Settings, times: Real | None, workers: int, progress: bool
) -> Result:
    draws = len(channels)
    size = 1 if settings.engine == "cvxpy" else max(1, min(_CHUNK.get(settings.method, 16), -(-draws // (4 * workers))))
    if draws <= size or (workers == 1 and not progress and draws <= _CHUNK["fast"]):
        columns = _solve_chunk(scenario, settings, (channels, times))
    else:
        starts, columns = range(0, draws, size), {}
        jobs = ((channels[i : i + size], None if times is None else times[i : i + size]) for i in starts)
        with progress_bar(settings.method, draws, progress) as advance:
            parts = map_in_order(partial(_solve_chunk, scenario, settings), jobs, workers)
            for start, part in zip(starts, parts, strict=True):
                gather(columns, part, start, draws)
                advance(len(part["status"]))
    columns |= {name: np.array(columns[name], np.str_) for name in ("status", "reason")}
    return Result(
        **columns,
        scenario=scenario,
        method=settings.method,
        engine=settings.engine,
        scheme="optimal",
        channels_hash=channels.digest(),
        checkpoint_hash=settings.initialiser.digest if settings.initialiser else "",
    )


def _solve_chunk(scenario: Scenario, settings: Settings, job: tuple[Channels, Real | None]) -> Columns:
    channels, times = job
    taus: Sequence[Any] = [None] * len(channels) if times is None else list(map(tuple, times.tolist()))
    findings = [solve_draw(channels, i, scenario, settings, tau) for i, tau in enumerate(taus)]
    columns = audited_columns(channels, scenario, findings, settings.history)
    if settings.method != "fast" or times is not None or "failed" not in columns["status"]:
        return columns
    for i, status in enumerate(columns["status"]):
        if status == "failed":
            findings[i] = solve_again(channels, i, scenario, settings, findings[i])
    return audited_columns(channels, scenario, findings, settings.history)


def _checked_times(tau: ArrayLike, draws: int, scenario: Scenario, method: str) -> Real:
    if method not in ("fast", "exact"):
        raise InputError(f"The method {method} chooses tau itself. Leave out either tau or the method.")
    times = with_draw_axis("tau", tau, ("phase",))
    if times.shape[1] != 2 or len(times) not in (1, draws) or np.iscomplexobj(times):
        raise InputError(f"tau needs two real times, or two for each of {draws} draws, but has shape {times.shape}.")
    times = times.astype(np.float64)
    # The allowance on the sum is for times that were rounded to single precision.
    bad = ~((times >= 0.0).all(axis=1) & (times.sum(axis=1) <= scenario.slot_s * (1.0 + 5e-7)))
    if bad.any():
        where = f" of draw {np.argmax(bad)}" if len(times) > 1 else ""
        raise InputError(
            f"tau{where} is {tuple(times[np.argmax(bad)].tolist())}, but must be two non-negative times in seconds "
            f"that fit in the slot of {scenario.slot_s:g} s."
        )
    return np.broadcast_to(times, (draws, 2))
