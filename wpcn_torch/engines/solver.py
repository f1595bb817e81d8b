"""One phase of one draw as a kernel solves it: by the native engine, or by any `Engine` that lives in Python."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from wpcn_torch.engines.native import (
    SMOOTH,
    Outcome,
    Path,
    WarmStart,
    approach,
    approach_centre,
    multipliers_of,
    new_path,
    outcome_of,
    probe,
    warm_path,
    work_of,
)
from wpcn_torch.engines.protocol import TIGHT, Engine, Query, Verdict
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.model.conditions import Conditions, block_shape
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.interpreted import interpreted
from wpcn_torch.runtime.records import record

NATIVE = 0  # the key of the native engine
_engines: dict[int, Engine] = {}


@record
class Solver:
    conditions: Conditions
    key: int  # of its engine
    paths: list[Path]  # the native engine's, once it has started. Each solve goes on from the last one's point
    multipliers: tuple[Real, Complex]  # of the last solve in Python
    work: tuple[int, int]  # solves and iterations in Python
    is_central: bool  # whether the last solve ended on the central path


@contextmanager
def registered(engine: Engine) -> Iterator[int]:
    """The key by which kernels reach this engine."""
    _engines[id(engine)] = engine
    try:
        yield id(engine)
    finally:
        del _engines[id(engine)]


@kernel
def new_solver(conditions: Conditions, key: int) -> Solver:
    nothing = Query(conditions.rate, conditions.rate, conditions.rate, conditions.rate)
    paths = [new_path(conditions, nothing, (False, False)) for _ in range(0)]  # a typed empty list
    return Solver(conditions, key, paths, (np.zeros(0), np.zeros((0, 0, 0), np.complex128)), (0, 0), False)


@kernel
def begin(solver: Solver, query: Query, seed: WarmStart, cap_price: float) -> float:
    """Put the start of the first solve, which must be of this query, at a warm start. Returns its relative gap.

    `cap_price` is the part of the AP's cost in the warm start that the query leaves to the AP's cap.
    """
    if solver.key != NATIVE:
        return math.inf
    path, gap = warm_path(solver.conditions, query, seed, cap_price)
    solver.paths.append(path)
    return gap


@kernel
def run(solver: Solver, query: Query, goal: float, central: bool) -> Outcome:
    """Solve to a relative gap. A stall whose point meets the conditions counts as solved, with its larger gap.

    A `central` solve ends on the central path if it can. Anywhere else, the point jitters with the root of the gap.
    """
    if solver.key != NATIVE:
        return _run_in_python(solver, query, goal, True)
    if len(solver.paths) == 0:
        solver.paths.append(new_path(solver.conditions, query, (False, False)))
    path = solver.paths[-1]
    solver.is_central = central and approach_centre(path, query, SMOOTH * goal / TIGHT)
    if not solver.is_central:
        approach(path, query, goal)
    return outcome_of(path)


@kernel
def predict(solver: Solver, query: Query, is_first: bool) -> tuple[Real, Real]:
    """The powers and prices of a query within `probe_step` of the last one solved. Say which is the first since."""
    if solver.key == NATIVE:
        return probe(solver.paths[-1], query, is_first)
    outcome = _run_in_python(solver, query, TIGHT, False)
    return outcome.power, outcome.prices


@kernel
def probe_step(solver: Solver) -> float:
    """The native engine differentiates its Newton system.

    Any other must solve again, and its errors need a long step.
    """
    return 1e-4 if solver.key == NATIVE else 1e-2


@kernel
def certificate(solver: Solver) -> tuple[Real, Complex]:
    """The fields of the last solve's `Multipliers`."""
    return multipliers_of(solver.paths[-1], True) if solver.key == NATIVE else solver.multipliers


@kernel
def work_done(solver: Solver) -> tuple[int, int]:
    """Solves and interior-point iterations."""
    return work_of(solver.paths[-1]) if len(solver.paths) else solver.work


@kernel
def _run_in_python(solver: Solver, query: Query, goal: float, keeps: bool) -> Outcome:
    """Call the registered engine. Its multipliers replace the solver's if it `keeps` them."""
    conditions, (blocks, widest) = solver.conditions, block_shape(solver.conditions)
    count, antennas = len(conditions.table), conditions.channels.shape[1]
    multipliers = np.zeros(count), np.zeros((blocks, widest + antennas, widest + antennas), np.complex128)
    numbers, power, prices = np.zeros(4), np.full(2, math.nan), np.zeros((2, count))
    factors, distortion = np.zeros((len(conditions.sends), antennas, antennas), np.complex128), np.zeros(antennas)
    _answer(solver.key, query, goal, (numbers, power, prices, factors, distortion), multipliers)
    solver.multipliers = multipliers if keeps else solver.multipliers
    solver.work = solver.work[0] + 1, solver.work[1] + int(numbers[3])
    return Outcome(int(numbers[0]), power, numbers[1], numbers[2], prices, factors, distortion)


@interpreted
def _answer(key: int, query: Query, goal: float, out: tuple[Real, ...], multipliers: tuple[Real, Complex]) -> None:
    (numbers, power, prices, factors, distortion), before = out, _engines[key].work.iterations
    answer = _engines[key].solve(query, goal)
    numbers[:] = answer.verdict, answer.margin, answer.gap, _engines[key].work.iterations - before
    if answer.verdict == Verdict.SOLVED:
        point = answer.point()
        power[:], prices[:], distortion[:] = answer.power, answer.prices, point.distortion
        factors[..., : point.factors.shape[2]] = point.factors
    if answer.verdict != Verdict.STALLED:
        multipliers[0][:], multipliers[1][:] = answer.multipliers()
