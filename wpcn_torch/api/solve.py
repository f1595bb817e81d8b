"""`solve`: checks the arguments, and runs the chosen method over the draws."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.api.arguments import check_count, check_name
from wpcn_torch.api.certify import TOLERANCE, check_certify
from wpcn_torch.api.constraints import Constraints, check_constraints, read_constraints, with_constraints
from wpcn_torch.api.schemes import Scheme, solve_scheme
from wpcn_torch.initialiser import load_initialiser
from wpcn_torch.methods.collect import Columns, gather, solve_columns
from wpcn_torch.methods.dispatch import ALTERNATING, ENGINES, LEARNED, METHODS, Settings
from wpcn_torch.model.arrays import Real, with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.problem import Restriction
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.uncompiled import sparing_compilation
from wpcn_torch.runtime.workers import map_in_order

_CHUNK = {"fast": 128, "predict": 128, "exact": 16, "grid": 2, "certify": 4}  # about a tenth of a second of work
_MOST_GRID_POINTS = 2000
_MOST_ZOOM = 20
_FEW_DRAWS, _FEW_ANTENNAS = 8, 8  # a solve this small is done without compiling sooner than with


@safe_interrupts()
def solve(
    channels: Channels,
    scenario: Scenario,
    method: str = "fast",
    *,
    engine: str = "native",
    tau: ArrayLike | None = None,
    scheme: Scheme = "optimal",
    directions: ArrayLike | None = None,
    constraints: Constraints | None = None,
    certify: bool = False,
    tolerance: float = TOLERANCE,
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
    directions: (draw, user, ap); each beam lies along its own, and all else is optimal.
    constraints: a function (x, draw) that returns CVXPY constraints on Phase II's `x.W[k]`, `x.U` and `x.Z`, in watts.
        `draw` is the draw's index, and has its links as `draw.h` and so on. It selects the `cvxpy` engine.
    certify: fill `lower_bound` with a proven energy that no design beats, within `tolerance` of the least if it can.
    checkpoint: the network of `fast` and `predict`: a file, "shipped", which is the default, or "none".
    workers: threads to use. The result does not depend on it.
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
    scenario.resolved(channels)
    if scenario.mains and method in ("grid", *ALTERNATING):
        raise InputError(f"The method {method} searches over times, but under mains they are (0, slot_s). Use fast.")
    if tau is not None and callable(scheme):
        raise InputError("A scheme that is a function chooses tau itself. Leave out either tau or the scheme.")
    check_constraints(constraints, scheme)
    check_certify(certify, tolerance, scheme, constraints)
    engine = engine if constraints is None else "cvxpy"
    times = None if tau is None else _checked_times(tau, len(channels), scenario, method)
    learned = method in LEARNED and tau is None
    # A checkpoint that is named is read even where it goes unused, so that a wrong path does not pass unseen.
    initialiser = load_initialiser(checkpoint) if learned or checkpoint is not None else None
    settings = Settings(method, engine, int(grid_points), int(zoom), initialiser if learned else None)
    settings = settings._replace(tolerance=float(tolerance) if certify else None)
    solver = partial(
        _solve_all, settings=settings, constraints=constraints, times=times, workers=int(workers), progress=progress
    )
    work = partial(solve_scheme, channels, scenario, scheme, solver, directions)
    is_small = method in LEARNED and len(channels) <= _FEW_DRAWS and channels.ap_antennas <= _FEW_ANTENNAS
    result = sparing_compilation(work) if is_small else work()
    return result if constraints is None else replace(result, scheme=with_constraints(result.scheme))


def _solve_all(
    channels: Channels,
    scenario: Scenario,
    restriction: Restriction,
    *,
    settings: Settings,
    constraints: Constraints | None,
    times: Real | None,
    workers: int,
    progress: bool,
) -> Result:
    draws = len(channels)
    size = 1 if settings.engine == "cvxpy" else max(1, min(_CHUNK.get(settings.method, 16), -(-draws // (4 * workers))))
    if settings.tolerance is not None:
        size = min(size, _CHUNK["certify"])
    if draws <= size or (workers == 1 and not (progress or constraints) and draws <= _CHUNK["fast"]):
        columns = _solve_chunk(scenario, settings, constraints, (0, channels, restriction, times))
    else:
        starts, columns = range(0, draws, size), {}
        chunks = (slice(start, start + size) for start in starts)
        jobs = ((at.start, channels[at], restriction.select(at), None if times is None else times[at]) for at in chunks)
        with progress_bar(settings.method, draws, progress) as advance:
            parts = map_in_order(partial(_solve_chunk, scenario, settings, constraints), jobs, workers)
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


def _solve_chunk(
    scenario: Scenario,
    settings: Settings,
    constraints: Constraints | None,
    job: tuple[int, Channels, Restriction, Real | None],
) -> Columns:
    start, channels, restriction, times = job
    if constraints is not None and len(channels):
        restriction = restriction._replace(own=read_constraints(constraints, channels, start))
    taus: Sequence[Any] = [None] * len(channels) if times is None else list(map(tuple, times.tolist()))
    return solve_columns(channels, scenario, restriction, settings, taus)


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
    if scenario.mains and times[:, 0].any():
        raise InputError("Under mains nothing is charged, so the first time in tau must be 0.")
    return np.broadcast_to(times, (draws, 2))
