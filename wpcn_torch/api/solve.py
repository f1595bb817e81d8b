"""`solve`: checks the arguments, and runs the chosen method over the draws."""

import os
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.api.arguments import check_count, check_name, check_problem
from wpcn_torch.api.certify import check_certify
from wpcn_torch.api.chunks import in_chunks
from wpcn_torch.api.constraints import Constraints, check_constraints, read_constraints, with_constraints
from wpcn_torch.api.learned import audited_columns, inferred, learned_start
from wpcn_torch.api.schemes import MEASURED, Scheme, check_has_problem, solve_scheme
from wpcn_torch.api.start import StartLike, read_start
from wpcn_torch.engines.memory import check_memory
from wpcn_torch.methods.alternating import alternate
from wpcn_torch.methods.batch import Start
from wpcn_torch.methods.pipeline import Columns, solve_problems
from wpcn_torch.methods.settings import ALTERNATING, ENGINES, METHODS, PROVING, TOLERANCE, Settings, engine_named
from wpcn_torch.methods.zero_prices import price_zeros
from wpcn_torch.model.arrays import Real, with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import Design
from wpcn_torch.model.problem import Problems, Restriction
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.network.checkpoint import Checkpoint, load_checkpoint
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.uncompiled import sparing_compilation
from wpcn_torch.verify.audit import audit

_CHUNK = {"fast": 128, "predict": 128, "infer": 1024, "exact": 8, "grid": 2}  # about a tenth of a second of work
_MOST_GRID_POINTS = 2000
_MOST_ZOOM = 20
_FEW = 8  # a solve with no more draws and antennas is done sooner without compiling than with


class _Request(NamedTuple):
    """A call's checked arguments."""

    settings: Settings
    engine: str
    constraints: Constraints | None
    times: Real  # (draw, 2); NaN where they are free
    start: Start
    network: Checkpoint | None  # if the method uses one
    certify: bool
    workers: int
    progress: bool


@safe_interrupts()
def solve(
    channels: Channels,
    scenario: Scenario,
    method: str = "fast",
    *,
    engine: str = "native",
    tau: ArrayLike | None = None,
    start: StartLike | None = None,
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
    """Find each draw's design of least energy, audit it, and prove that no design needs much less.

    method: `fast`, `predict`, `infer`, `exact`, `grid`, `ao` or `ao-printed`. Only `fast` and `exact` claim the
        optimum.
    engine: who solves the semidefinite programs, `native` or `cvxpy`.
    tau: (2,) or (draw, 2) seconds of charging and transmission; by default the method chooses them.
    start: where `fast` and `predict` begin: times like `tau`, a `Design` or a `Result`. A bad one costs only time.
    scheme: `optimal`, a comparison scheme's name, or a function from channels and scenario to a `Design`.
    directions: (draw, user, ap); each beam lies along its own, and all else is optimal.
    constraints: a function (x, draw) that returns CVXPY constraints on Phase II's `x.W[k]`, `x.U` and `x.Z`, in watts.
        `draw` is the draw's index, and has its links as `draw.h` and so on. It selects the `cvxpy` engine.
    certify: fill `lower_bound` for the other methods too.
    tolerance: the share of `lower_bound` by which an `optimal` energy may exceed it.
    checkpoint: a file, "shipped", or "none". `infer` and `predict` use the shipped network by default, and `fast` none.
    workers: threads to use. The result does not depend on it.
    grid_points, zoom: the steps along each side of the grid of `grid` and `exact`, and the rounds of zoom of `grid`.
    progress: show a bar on standard error.
    """
    check_problem("solve", channels, scenario, workers)
    check_name("method", method, METHODS)
    check_name("engine", engine, ENGINES)
    check_count("grid_points", grid_points, 1, _MOST_GRID_POINTS)
    check_count("zoom", zoom, 0, _MOST_ZOOM)
    if scenario.mains and method in ("grid", *ALTERNATING):
        raise InputError(f"The method {method} searches over times, but under mains they are (0, slot_s). Use fast.")
    if callable(scheme) and not (tau is None and start is None):
        raise InputError("A scheme that is a function makes its own design. Leave out either it, or tau and start.")
    check_constraints(constraints, scheme)
    check_certify(certify, tolerance, method)
    if certify:
        check_has_problem(scheme)
    engine = engine if constraints is None else "cvxpy"
    # A checkpoint that is named is read even where it goes unused, so that a wrong path does not pass unseen.
    network = load_checkpoint(checkpoint) if checkpoint is not None or method in ("infer", "predict") else None
    is_started = method in ("fast", "predict") and tau is None and start is None and network and network.digest
    request = _Request(
        Settings(method, engine_named(engine), float(tolerance), int(grid_points), int(zoom)),
        engine,
        constraints,
        np.full((len(channels), 2), np.nan) if tau is None else _checked_times(tau, len(channels), scenario, method),
        read_start(start, channels, scenario, method),
        network if is_started or method == "infer" else None,
        bool(certify) and method not in PROVING,
        int(workers),
        progress,
    )
    work = partial(solve_scheme, channels, scenario, scheme, partial(_solve_all, request), directions)
    is_small = method in ("fast", "predict", "infer") and max(len(channels), channels.ap_antennas) <= _FEW
    result = sparing_compilation(work) if is_small else work()
    return result if constraints is None else replace(result, scheme=with_constraints(result.scheme))


def _solve_all(request: _Request, channels: Channels, scenario: Scenario, restriction: Restriction) -> Result:
    problems, method = Problems.of(channels, scenario, restriction), request.settings.method
    # The network sees all the draws at once, since its rounding depends on the batch and must not on the workers.
    is_plain = restriction.directions is None and restriction == Restriction() and request.constraints is None
    network, designs = request.network if is_plain else None, None
    if method == "infer":
        if network is None:
            raise InputError("The method infer knows no restricted scheme and no own constraints. Use predict or fast.")
        designs = inferred(network, channels, scenario)[0]
    else:
        check_memory(problems)
        request = request._replace(start=learned_start(network, channels, scenario, problems)) if network else request
    work, size = partial(_solve_chunk, request, channels, scenario, problems, designs), _CHUNK.get(method, 16)
    size = 1 if request.settings.engine else size
    columns = in_chunks(work, channels, size, request.workers, method * request.progress, size >= _CHUNK["fast"])
    columns |= {name: np.array(columns[name], np.str_) for name in ("status", "reason")}
    columns.setdefault("history", np.empty((len(channels), 0)))
    return Result(
        **columns,
        scenario=scenario,
        method=method,
        engine=request.engine,
        scheme="optimal",
        channels_hash=channels.digest(),
        checkpoint_hash=network.digest if network else "",
    )


def _solve_chunk(
    request: _Request, channels: Channels, scenario: Scenario, problems: Problems, designs: Design | None, rows: slice
) -> Columns:
    settings, times, start = request.settings, request.times[rows], request.start.select(rows)
    if len(times) < len(channels):
        channels, problems = channels[rows], problems.select(rows)
    if request.constraints is not None and len(channels):
        own = read_constraints(request.constraints, channels, rows.start)
        problems = problems._replace(restriction=problems.restriction._replace(own=own))

    def check(draws: Any, design: Design) -> Columns:
        report = audit(channels if len(design) == len(channels) else channels[draws], scenario, design)
        return {name: getattr(report, name) for name in ("holds", "reason", *MEASURED)}

    if designs is not None:
        columns = audited_columns(designs[rows], check)
    elif settings.method in ALTERNATING:
        columns = alternate(problems, settings, check)
    else:
        columns = solve_problems(problems, settings, times, start, check)
        price_zeros(problems, settings, times, columns)
    if request.certify:  # the method keeps its own design, and the bound shows what it loses
        start = Start.of(columns["tau"], scenario.slot_s)
        proved = solve_problems(problems, settings._replace(method="fast"), times, start, check)
        columns["lower_bound"] = proved["lower_bound"]
        for i in np.flatnonzero((proved["energy"] == np.inf) & np.isnan(columns["energy"])):
            columns["status"][i], columns["reason"][i], columns["energy"][i] = "infeasible", proved["reason"][i], np.inf
    return columns


def _checked_times(tau: ArrayLike, draws: int, scenario: Scenario, method: str) -> Real:
    if method not in PROVING:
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
    return np.array(np.broadcast_to(times, (draws, 2)), order="C")
