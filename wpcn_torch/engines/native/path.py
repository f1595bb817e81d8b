"""One draw's solves as a single object for kernels: it can be paused, moved to a nearby query, and probed."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.centring import centred_point
from wpcn_torch.engines.native.cold_start import cold_start
from wpcn_torch.engines.native.conic_form import ConicForm, build_conic_form
from wpcn_torch.engines.native.geometry import Geometry, find_spaces, survey
from wpcn_torch.engines.native.posing import HIGHEST_CAP, Posed, pose
from wpcn_torch.engines.native.reading import powers_and_prices, signal_factors
from wpcn_torch.engines.native.relaxation import distorts, is_crowded
from wpcn_torch.engines.protocol import Query, asks_margin
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import combine, dot
from wpcn_torch.linalg.vectors import total_power
from wpcn_torch.model.conditions import AP, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.records import record
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.sdp.arrow import Arrow
from wpcn_torch.sdp.cones import SIZE, evaluate_block
from wpcn_torch.sdp.interior import CERTIFIED_INFEASIBLE, REACHED, STALLED, Aim, Progress, follow_path
from wpcn_torch.sdp.measures import add_reduced_cost
from wpcn_torch.sdp.newton import clear_step, factor_system, solve_step
from wpcn_torch.sdp.program import Iterate, Work, allocate_work, linearise_rows, move
from wpcn_torch.sdp.rebase import start_following

# Relative gaps.
SMOOTH = 4e-7  # of a solve whose design must be smooth in the data
_ACCEPTABLE = 5e-6  # a stall this near the optimum has reached it
_USABLE = 3e-2  # a stall this near is still an answer, with its gap
_VIOLATION = 5e-8  # of a row, in either case: well within the margins that the search keeps

# Warm starts. The distance between two queries is the sum of the changes in the logarithms of their data.
_WARM_DISTANCE = 1.0
_ROOM = 0.03  # the share of the start that a change of the problem needs, for each unit of distance
_LEEWAY = 0.02  # a gap of this times the distance cubed is room enough, and stepping back would only spoil the centring
_BASES_RANGE = math.log(4.0)  # how far the SINRs may move before the bases no longer fit

# What a dual bound must exceed to prove that no point exists.
_FARTHEST = 1e24  # without caps, times the start's cost: double precision could not hold a design beyond it
_IMPOSSIBLE_MARGIN = 1e6  # the objective is −m ≤ 0, so any positive bound refutes; a large one drowns the cost

_UNSOLVED = Progress(STALLED, 0, 1.0, math.inf, math.inf)


class Setup(NamedTuple):
    """All that a new start replaces."""

    conic: ConicForm
    point: Iterate
    work: Work
    arrow: Arrow


class Outcome(NamedTuple):
    """The numbers of an `Answer`, and the fields of its `Point`."""

    verdict: int
    power: Real
    margin: float
    gap: float
    prices: Real
    factors: Complex
    distortion: Real


@record
class Path:
    """Only kernels can reach its fields."""

    conditions: Conditions
    geometry: Geometry
    setup: Setup
    posed: Posed
    progress: Progress  # of the last solve
    whole: tuple[bool, bool]  # whether each station is solved on all its antennas (`relaxation.py`)
    follows: bool  # whether the coordinates follow the iterate (`sdp/rebase.py`)
    solves: int
    iterations: int


@kernel
def new_path(conditions: Conditions, query: Query, whole: tuple[bool, bool]) -> Path:
    """The first `approach` must be to the same query. `whole` says whose distortion is expected to matter."""
    # Jamming is free to a margin, so the PS's distortion always matters there.
    whole = whole[AP], whole[PS] or (asks_margin(query) and conditions.amplifiers[PS, 0] > 0.0)
    geometry = survey(conditions)
    setup, posed = _set_up(conditions, geometry, query, whole, False)
    return Path(conditions, geometry, setup, posed, _UNSOLVED, whole, False, 0, 0)


@kernel
def _set_up(
    conditions: Conditions, geometry: Geometry, query: Query, whole: tuple[bool, bool], follows: bool
) -> tuple[Setup, Posed]:
    """Subspaces, a cold start in them, the conic form around that start, and an interior point of it."""
    spaces = find_spaces(conditions, geometry, whole)
    start = cold_start(conditions, geometry, spaces, query, whole)
    conic = build_conic_form(conditions, geometry, spaces, query, start, follows)
    posed = pose(conditions, conic, query, math.nan)
    work, arrow = allocate_work(posed.cones, posed.rows, conic.bounds)
    point = centred_point(conditions, geometry, conic, posed, work, True)
    if follows:
        start_following(posed.cones)
    return Setup(conic, point, work, arrow), posed


@kernel
def approach(path: Path, query: Query, goal: float) -> int:
    """Solve to a relative gap, and return a `Verdict`. Start from the last point if that is near, and else cold.

    A solve starts again when it shows that a station needs all its antennas. After a stall from a cold start it
    starts again once, in the other kind of coordinates.
    """
    is_warm = path.progress.outcome == REACHED and _retarget(path, query)
    is_ready, has_stalled = is_warm or path.solves == 0, False
    path.solves += 1
    while True:
        if not is_ready:
            path.setup, path.posed = _set_up(path.conditions, path.geometry, query, path.whole, path.follows)
        outcome = _advance(path, goal, False)
        if outcome == CERTIFIED_INFEASIBLE or stop_requested():
            return outcome
        if (outcome == REACHED or not is_warm) and _widen(path):
            has_stalled = False
        elif outcome == REACHED or has_stalled:
            return outcome
        elif not is_warm:
            path.follows, has_stalled = not path.follows, True
        is_warm = is_ready = False


@kernel
def approach_centre(path: Path, query: Query, gap: float) -> bool:
    """End on the central path. Wherever else a solve stops, the design jitters with the root of its gap."""
    return approach(path, query, 100.0 * gap) == REACHED and _advance(path, gap, True) == REACHED


@kernel
def _widen(path: Path) -> bool:
    """Give all its antennas to a station whose distortion or antenna caps matter at the point. True if one did."""
    conditions, posed, (conic, point, work, _), before = path.conditions, path.posed, path.setup, path.whole
    factors = signal_factors(conditions, conic, posed, point.x, work.scratch[0])[0]
    loads, query = np.array([total_power(factors[:, n]) for n in range(factors.shape[1])]), posed.query
    at_ap, at_ps = [
        before[at] or distorts(conditions, query, loads, at) or is_crowded(conditions, conic, query, loads, at)
        for at in (AP, PS)
    ]
    path.whole = at_ap, at_ps
    return path.whole != before


@kernel
def _advance(path: Path, goal: float, centre: bool) -> int:
    """Run the interior-point method from the path's point, and judge where it ends. The arguments are an `Aim`'s."""
    (_, point, work, arrow), (query, cones, rows, _, _, cost_unit) = path.setup, path.posed
    most = query.cost[AP] * min(query.constant[AP], HIGHEST_CAP) + query.cost[PS] * min(query.constant[PS], HIGHEST_CAP)
    aim = Aim(goal, _IMPOSSIBLE_MARGIN if asks_margin(query) else min(most / cost_unit, _FARTHEST), centre)
    outcome, iterations, objective, error, violation = follow_path(cones, rows, point, work, arrow, aim)
    if outcome == STALLED and error <= max(_ACCEPTABLE, goal) and violation <= _VIOLATION and not centre:
        outcome = REACHED
    path.progress = Progress(outcome, iterations, objective, error, violation)
    path.iterations += iterations
    return outcome


@kernel
def _retarget(path: Path, query: Query) -> bool:
    """Move to a near query, stepping back into the interior far enough to have room for the change."""
    conditions, (conic, point, work, _), old = path.conditions, path.setup, path.posed.query
    by_cost = abs(math.log(query.cost[AP] * old.cost[PS] / (old.cost[AP] * query.cost[PS])))
    by_rates = by_leakage = by_limits = 0.0
    for c in range(len(conditions.table)):
        change, sign = abs(math.log(query.sinr[c] / old.sinr[c])), conditions.table[c, SIGN]
        has_outgrown = sign > 0 and abs(math.log(query.sinr[c] / conic.sinr[c])) > _BASES_RANGE
        if has_outgrown or query.demand[c] != old.demand[c]:
            return False
        by_rates, by_leakage = max(by_rates, change * (sign > 0)), max(by_leakage, change * (sign < 0))
        if query.constant[c] != old.constant[c]:
            ratio = min(query.constant[c], HIGHEST_CAP) / min(old.constant[c], HIGHEST_CAP)
            if c >= 2 or 1.0 - point.slack[c] > 0.5 * min(ratio, 1.0):
                by_limits += abs(math.log(ratio))
    distance = by_cost + by_rates + by_leakage + by_limits
    # Coordinates that have followed the iterate cannot make room by stepping back to the start.
    if not distance < _WARM_DISTANCE or (path.follows and distance > 0.0):
        return False
    if _LEEWAY * distance**3 > path.progress.error:
        deep = centred_point(conditions, path.geometry, conic, path.posed, work, False)
        move(path.posed.cones, deep, point, -1.0, -1.0, len(conic.owners))
        move(path.posed.cones, point, deep, _ROOM * distance, _ROOM * distance, len(conic.owners))
    # The cost's unit moves with the query, so that the multipliers need not.
    cost = dot(pose(conditions, conic, query, path.posed.cost_unit).rows.cost, point.x, len(conic.owners))
    growth = cost / dot(path.posed.rows.cost, point.x, len(conic.owners))
    path.posed = pose(conditions, conic, query, growth * path.posed.cost_unit)
    return True


@kernel
def outcome_of(path: Path) -> Outcome:
    """The last solve's answer, in watts. A stall whose point meets the conditions counts as solved, with its gap."""
    conditions, (conic, point, work, _), posed, progress = path.conditions, path.setup, path.posed, path.progress
    power, prices = summary_of(path)
    factors, bounds = signal_factors(conditions, conic, posed, point.x, work.scratch[0])
    margin = -progress.objective if asks_margin(posed.query) else math.nan
    holds = progress.violation <= _VIOLATION and progress.error < _USABLE
    verdict = REACHED if holds and progress.outcome == STALLED else progress.outcome
    gap = progress.error * abs(progress.objective) * posed.cost_unit
    if not asks_margin(posed.query):  # the floor on the PS's cost adds to the objective
        cost = posed.query.cost
        gap = max(gap, progress.objective * posed.cost_unit - cost[AP] * power[AP] - cost[PS] * power[PS])
    return Outcome(verdict, power, margin, gap, prices, factors, bounds)


@kernel
def summary_of(path: Path) -> tuple[Real, Real]:
    """The powers and the prices."""
    conic, point, work, _ = path.setup
    return powers_and_prices(path.conditions, conic, path.posed, point, work.scratch[0])


@kernel
def work_of(path: Path) -> tuple[int, int]:
    """Solves and interior-point iterations."""
    return path.solves, path.iterations


@kernel
def probe(path: Path, query: Query, refactor: bool) -> tuple[Real, Real]:
    """The powers and multipliers for a very near query, to first order: one Newton step on the change of the data.

    The first probe of a point must refactor.
    """
    conditions, (conic, point, work, arrow), here = path.conditions, path.setup, path.posed
    if refactor:
        factor_system(here.cones, here.rows, point, work, arrow)
    there, value, unknowns = pose(conditions, conic, query, here.cost_unit), work.value.copy(), len(conic.owners)
    linearise_rows(there.rows, point.x, value)
    clear_step(work)
    add_reduced_cost(here.cones, here.rows, point, work, 1.0, 1.0)
    add_reduced_cost(there.cones, there.rows, point, work, 1.0, -1.0)
    for r in range(len(value)):
        work.step.x[unknowns + r], work.step.slack[r] = work.value[r] - value[r], value[r] - work.value[r]
    for b in range(len(here.cones.factors)):
        evaluate_block(there.cones, b, point.x, 1.0, work.residual[b], work.scratch[0])
        evaluate_block(here.cones, b, point.x, 1.0, work.scratch[1], work.scratch[0])
        combine(work.residual[b], -1.0, work.scratch[1], work.residual[b], here.cones.layout[b, SIZE])
        work.outside[b] = True
    solve_step(here.cones, here.rows, point, work, arrow, 0.0, 0.0, 0.0)
    move(here.cones, work.step, point, 1.0, 1.0, unknowns)
    return powers_and_prices(conditions, conic, there, work.step, work.scratch[0])
