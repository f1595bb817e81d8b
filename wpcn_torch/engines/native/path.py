"""One draw's solves as a single object for kernels: it can be paused, moved to a nearby query, and probed."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.centring import centred_point
from wpcn_torch.engines.native.cold_start import COLD_START, Hint, cold_start
from wpcn_torch.engines.native.conic_form import ConicForm, build_conic_form, turn_conic_form
from wpcn_torch.engines.native.geometry import Geometry, find_spaces, survey
from wpcn_torch.engines.native.posing import HIGHEST_CAP, Posed, pose
from wpcn_torch.engines.native.reading import (
    distortion_effect,
    is_crowded,
    powers_and_prices,
    powers_of,
    signal_factors,
)
from wpcn_torch.engines.protocol import Query, asks_margin
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import combine, dot
from wpcn_torch.model.conditions import AP, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.records import record
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.sdp.arrow import Arrow
from wpcn_torch.sdp.cones import FOLLOWS, SIZE, evaluate_block
from wpcn_torch.sdp.interior import CERTIFIED_INFEASIBLE, REACHED, STALLED, Aim, Progress, follow_path
from wpcn_torch.sdp.measures import add_reduced_cost, objectives, proves_bound, row_violation
from wpcn_torch.sdp.newton import clear_step, factor_system, solve_step
from wpcn_torch.sdp.program import Iterate, Work, allocate_work, linearise_rows, move
from wpcn_torch.sdp.rebase import start_following

# Relative gaps.
LOOSE = 3e-2  # enough to tell whether distortion matters
ROUGH = 2e-4  # a solve to this or less ends only when its multipliers prove its gap
SMOOTH = 4e-7  # of a solve whose design must be smooth in the data
_PROVEN = 2e-5  # the most that they need prove
_ACCEPTABLE = 5e-6  # a stall this near the optimum is still an answer

# Well within the margins that the search keeps.
_VIOLATION = 5e-8  # of a row
NEGLIGIBLE = 5e-8  # distortion, as a share of the noise

# Warm starts. The distance between two queries is the sum of the changes in the logarithms of their data.
_WARM_DISTANCE = 1.0
_ROOM = 0.06  # the share of the start that a change of the problem needs, for each unit of distance
_LEEWAY = 0.02  # a gap of this times the distance cubed is room enough, and stepping back would only spoil the centring
_BASES_RANGE = math.log(4.0)  # how far the SINRs may move before the bases no longer fit

# What a dual bound must exceed to prove that no point exists.
_FARTHEST = 1e24  # without caps, times the start's cost: double precision could not hold a design beyond it
_IMPOSSIBLE_MARGIN = 1e6  # the objective is −m ≤ 0, so any positive bound refutes; a large one drowns the cost

# The engine's retries: whether the coordinates follow the iterate (`sdp/rebase.py`), and a factor on the start's
# powers. A stall moves on to the next row, in a circle, until each has been tried.
_ATTEMPTS = (
    (False, 1.0),  # nearly every solve
    (True, 1.0),  # deep nulls, and certificates that hold only with them
    (True, 1e3),  # an optimum far above the start
)
_UNSOLVED = Progress(STALLED, 0, 1.0, math.inf, math.inf)


class Setup(NamedTuple):
    """All that a new start replaces."""

    conic: ConicForm
    point: Iterate
    work: Work
    arrow: Arrow
    distorts: tuple[bool, bool]  # whether each station's distortion is modelled, which takes all its antennas


class Outcome(NamedTuple):
    """The numbers of an `Answer`, and the fields of its `Point`."""

    verdict: int
    holds: bool  # whether the point meets the conditions, as it may after a stall too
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
    needs: tuple[bool, bool]  # whether each station's distortion mattered at the last point
    crowded: tuple[bool, bool]  # whether one of its antennas has come near its cap
    attempt: int  # the row of `_ATTEMPTS` in use
    solves: int
    iterations: int


@kernel
def new_path(conditions: Conditions, query: Query, hint: Hint) -> Path:
    """The first `approach` must be to the same query."""
    geometry = survey(conditions)
    setup, posed = _set_up(conditions, geometry, query, hint, (False, False), False)
    return Path(conditions, geometry, setup, posed, _UNSOLVED, setup.distorts, (False, False), 0, 0, 0)


@kernel
def _set_up(
    conditions: Conditions, geometry: Geometry, query: Query, hint: Hint, crowded: tuple[bool, bool], follows: bool
) -> tuple[Setup, Posed]:
    """Subspaces, a cold start in them, the conic form around that start, and an interior point of it."""
    k1 = conditions.amplifiers[:, 0]
    distorts = hint.distorts[AP] and k1[AP] > 0.0, hint.distorts[PS] and k1[PS] > 0.0
    spaces = find_spaces(conditions, geometry, (distorts[AP] or crowded[AP], distorts[PS] or crowded[PS]))
    start = cold_start(conditions, geometry, spaces, query, hint)
    conic = build_conic_form(conditions, geometry, spaces, query, start, follows)
    posed = pose(conditions, conic, query, math.nan)
    work, arrow = allocate_work(posed.cones, posed.rows, conic.bounds)
    point = centred_point(conditions, geometry, conic, posed, work, hint.gap)
    if follows:
        start_following(posed.cones, work)
    return Setup(conic, point, work, arrow, distorts), posed


@kernel
def approach(path: Path, query: Query, goal: float, hint: Hint) -> int:
    """Solve to a relative gap, and return a `Verdict`. Start from the last point if that is near, else from the hint.

    Distortion and the antennas' caps are left out until a point shows that they matter. That is a relaxation, so its
    optimum stands where they do not.
    """
    path.solves += 1
    is_warm = path.progress.outcome == REACHED and _retarget(path, query)
    is_ready, stalls, k1 = is_warm or path.solves == 1, 0, path.conditions.amplifiers[:, 0]
    distorts = hint.distorts[AP] or path.needs[AP], hint.distorts[PS] or path.needs[PS]
    while True:
        if not is_ready:
            follows, boost = _ATTEMPTS[path.attempt]
            begin, is_warm = Hint(distorts, hint.gap, boost * hint.boost), False
            path.setup, path.posed = _set_up(path.conditions, path.geometry, query, begin, path.crowded, follows)
            path.progress = _UNSOLVED
        modelled, crowded, is_ready = path.setup.distorts, path.crowded, False
        may_matter = (k1[AP] > 0.0 and not modelled[AP]) or (k1[PS] > 0.0 and not modelled[PS])
        pauses = may_matter and not is_warm and path.attempt == 0 and path.progress.error > LOOSE > goal
        outcome = _advance(path, goal, LOOSE if pauses else 0.0, False)
        if outcome == CERTIFIED_INFEASIBLE or stop_requested():
            break
        if outcome == REACHED or not is_warm:
            _find_what_matters(path)
        if (path.needs[AP] and not modelled[AP]) or (path.needs[PS] and not modelled[PS]) or path.crowded != crowded:
            distorts, stalls = (modelled[AP] or path.needs[AP], modelled[PS] or path.needs[PS]), 0
        elif outcome == REACHED and pauses:
            is_ready = True
        elif outcome == REACHED or stalls == len(_ATTEMPTS) - 1:
            break
        elif not is_warm:
            path.attempt, stalls = (path.attempt + 1) % len(_ATTEMPTS), stalls + 1
    path.attempt = min(path.attempt, 1) * (outcome == REACHED)  # the next query probably has the same nulls
    return outcome


@kernel
def approach_centre(path: Path, query: Query, hint: Hint, gap: float) -> bool:
    """End on the central path. Wherever else a solve stops, the design jitters with the root of its gap."""
    is_near = approach(path, query, 100.0 * gap, hint) == REACHED
    return is_near and _advance(path, gap, 0.0, True) == REACHED


@kernel
def _find_what_matters(path: Path) -> None:
    """Note which stations' distortion matters, and whose antennas' caps."""
    conditions, posed, (conic, point, work, _, _) = path.conditions, path.posed, path.setup
    factors = signal_factors(conditions, conic, posed, point.x, work.scratch[0])[0]
    at_ap, at_ps = (
        distortion_effect(conditions, posed.query, factors, AP),
        distortion_effect(conditions, posed.query, factors, PS),
    )
    path.needs = at_ap > NEGLIGIBLE, at_ps > NEGLIGIBLE
    path.crowded = (
        path.crowded[AP] or is_crowded(conditions, conic, posed.query.constant, factors, AP),
        path.crowded[PS] or is_crowded(conditions, conic, posed.query.constant, factors, PS),
    )


@kernel
def whole_stations(path: Path) -> tuple[bool, bool]:
    """Whether each was given all its antennas."""
    return path.setup.distorts[AP] or path.crowded[AP], path.setup.distorts[PS] or path.crowded[PS]


@kernel
def _advance(path: Path, goal: float, pause: float, centre: bool) -> int:
    """Run the interior-point method from the path's point, and judge where it ends. The arguments are an `Aim`'s."""
    (_, point, work, arrow, _), (query, cones, rows, _, _, cost_unit) = path.setup, path.posed
    most = query.cost[AP] * min(query.constant[AP], HIGHEST_CAP) + query.cost[PS] * min(query.constant[PS], HIGHEST_CAP)
    ceiling = _IMPOSSIBLE_MARGIN if asks_margin(query) else min(most / cost_unit, _FARTHEST)
    needs_proof = max(goal, pause) <= ROUGH and not (centre or asks_margin(query))
    progress = follow_path(cones, rows, point, work, arrow, Aim(goal, pause, ceiling, centre, _PROVEN * needs_proof))
    outcome, iterations, objective, error, violation = progress
    if cones.layout[0, FOLLOWS]:  # rows lose their deep nulls as the coordinates move, so judge them afresh
        turn_conic_form(path.conditions, path.setup.conic, work.turns)
        path.posed = _pose_again(path, query, cost_unit)
        cones, rows = path.posed.cones, path.posed.rows
        linearise_rows(rows, point.x, work.value)
        if outcome == CERTIFIED_INFEASIBLE:
            stands = proves_bound(cones, rows, point, work, objectives(cones, rows, point)[1], ceiling)
        else:
            stands = row_violation(rows, point, work) <= max(2.0 * violation, _VIOLATION)
        outcome, error = (outcome, error) if stands else (STALLED, math.inf)
    if outcome == STALLED and error <= max(_ACCEPTABLE, goal) and violation <= _VIOLATION and not centre:
        outcome = REACHED
    path.progress = Progress(outcome, iterations, objective, error, violation)
    path.iterations += iterations
    return outcome


@kernel
def _pose_again(path: Path, query: Query, cost_unit: float) -> Posed:
    return pose(path.conditions, path.setup.conic, query, cost_unit)


@kernel
def _retarget(path: Path, query: Query) -> bool:
    """Move to a near query, stepping back into the interior far enough to have room for the change."""
    conditions, (conic, point, work, _, _), old = path.conditions, path.setup, path.posed.query
    by_cost = abs(math.log(query.cost[AP] * old.cost[PS] / (old.cost[AP] * query.cost[PS])))
    by_rates = by_leakage = by_limits = 0.0
    for c in range(len(conditions.table)):
        change, sign = abs(math.log(query.sinr[c] / old.sinr[c])), conditions.table[c, SIGN]
        if query.demand[c] != old.demand[c] or (
            sign > 0 and abs(math.log(query.sinr[c] / conic.sinr[c])) > _BASES_RANGE
        ):
            return False
        by_rates, by_leakage = max(by_rates, change * (sign > 0)), max(by_leakage, change * (sign < 0))
        if query.constant[c] != old.constant[c]:
            ratio = min(query.constant[c], HIGHEST_CAP) / min(old.constant[c], HIGHEST_CAP)
            if c >= 2 or 1.0 - point.slack[c] > 0.5 * min(ratio, 1.0):
                by_limits += abs(math.log(ratio))
    distance = by_cost + by_rates + by_leakage + by_limits
    # Coordinates that have followed the iterate cannot make room by stepping back to the start.
    if not distance < _WARM_DISTANCE or (conic.cones.layout[0, FOLLOWS] and distance > 0.0):
        return False
    if _LEEWAY * distance**3 > path.progress.error:
        deep = centred_point(conditions, path.geometry, conic, path.posed, work, COLD_START.gap)
        move(path.posed.cones, deep, point, -1.0, -1.0, len(conic.owners))
        move(path.posed.cones, point, deep, _ROOM * distance, _ROOM * distance, len(conic.owners))
    # The cost's unit moves with the query, so that the multipliers need not.
    before, posed = (
        dot(path.posed.rows.cost, point.x, len(conic.owners)),
        _pose_again(path, query, path.posed.cost_unit),
    )
    path.posed = _pose_again(path, query, posed.cost_unit * dot(posed.rows.cost, point.x, len(conic.owners)) / before)
    return True


@kernel
def outcome_of(path: Path) -> Outcome:
    """The last solve's answer, in watts."""
    conditions, (conic, point, work, _, _), posed, progress = path.conditions, path.setup, path.posed, path.progress
    power, prices = summary_of(path)
    factors, bounds = signal_factors(conditions, conic, posed, point.x, work.scratch[0])
    margin = -progress.objective if asks_margin(posed.query) else math.nan
    holds = progress.violation <= _VIOLATION and progress.error < LOOSE
    return Outcome(progress.outcome, holds, power, margin, gap_of(path), prices, factors, bounds)


@kernel
def summary_of(path: Path) -> tuple[Real, Real]:
    """The powers and the prices."""
    return powers_and_prices(
        path.conditions, path.setup.conic, path.posed, path.setup.point, path.setup.work.scratch[0]
    )


@kernel
def gap_of(path: Path) -> float:
    """With all that the floor on the PS's cost adds to the objective."""
    query, objective = path.posed.query, path.progress.objective * path.posed.cost_unit
    gap = path.progress.error * abs(objective)
    if not asks_margin(query):
        power = powers_of(path.conditions, path.setup.conic, path.posed, path.setup.point.x)
        gap = max(gap, objective - query.cost[AP] * power[AP] - query.cost[PS] * power[PS])
    return float(gap)


@kernel
def work_of(path: Path) -> tuple[int, int]:
    return path.solves, path.iterations


@kernel
def probe(path: Path, query: Query, refactor: bool) -> tuple[Real, Real]:
    """The powers and multipliers for a very near query, to first order: one Newton step on the change of the data.

    The first probe of a point must refactor.
    """
    conditions, (conic, point, work, arrow, _), here = path.conditions, path.setup, path.posed
    if refactor:
        factor_system(here.cones, here.rows, point, work, arrow)
    there, value, unknowns = (
        _pose_again(path, query, here.cost_unit),
        np.empty(len(work.value)),
        len(conic.owners),
    )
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
