"""One draw's solve as a single object for kernels: it can be paused, moved to a nearby query, and probed."""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.experimental import structref

from wpcn_torch.engines.native.centring import centred_point
from wpcn_torch.engines.native.frame import Frame, build_frame, turn_frame
from wpcn_torch.engines.native.geometry import Geometry, find_spaces, survey
from wpcn_torch.engines.native.posing import NO_CAP, Posed, pose
from wpcn_torch.engines.native.reading import (
    distortion_effect,
    is_crowded,
    powers_and_prices,
    powers_of,
    signal_factors,
)
from wpcn_torch.engines.native.start import HAND_MADE, Hint, hand_made
from wpcn_torch.engines.protocol import BY_CONSTANT, Query, asks_margin
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import combine, dot
from wpcn_torch.model.conditions import AP, PS, SIGN, Conditions
from wpcn_torch.model.precision import ROUNDING_NULL
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.sdp.arrow import Arrow
from wpcn_torch.sdp.barrier import STRETCH, follow_barrier, shrink_inside
from wpcn_torch.sdp.cones import FOLLOWS, SIZE, evaluate_block
from wpcn_torch.sdp.interior import CERTIFIED_INFEASIBLE, REACHED, STALLED, Aim, Progress, follow_path
from wpcn_torch.sdp.measures import add_reduced_cost, objectives, proves_bound, row_violation
from wpcn_torch.sdp.newton import clear_step, factor_system, solve_step
from wpcn_torch.sdp.program import Iterate, Work, allocate_work, linearise_rows, move
from wpcn_torch.sdp.rebase import start_following

LOOSE = 3e-2  # a gap that is enough to tell whether distortion matters
ROUGH = 2e-4  # the largest gap that the multipliers of a hard solve must bear out
SMOOTH = 4e-7  # the gap of a solve whose design must be smooth in the data
_BEFORE_CENTRING = 100.0  # times a centre's gap: near enough to tell what distortion and caps do
_ACCEPTABLE = 5e-6  # a stall this near the optimum is still an answer
_VIOLATION = 5e-8  # of a row, and so well within the search's margins
NEGLIGIBLE = 5e-8  # distortion below this share of the noise hides in those margins too
_WARM_DISTANCE = 1.0
_NEAR_WHEN_HARD = 0.02  # coordinates that have moved on cannot make room by stepping back to the start
_ROOM = 0.06  # the share of the start that a change of the problem needs, for each unit of distance
_LEEWAY = 0.02  # a gap of this times the distance cubed is room enough, and stepping back would only spoil the centring
_FRAME_RANGE = math.log(4.0)  # how far the SINRs may move before the bases no longer fit
_FARTHEST = 1e24  # times the start's cost: double precision could not hold a design beyond it
_IMPOSSIBLE_MARGIN = 1e6  # the objective is −m ≤ 0, so any positive bound refutes; a large one drowns the cost
_FIRST_PENALTY = 100.0  # times the start's cost, for dropping all the demands
_RESTATEMENTS, _DRIFT = 3, 0.3  # how often rows are stated afresh, until that moves this share of the gap
_OF_ROOM, _MOST_BLUR = 0.3, 0.1
_PROVEN, _PLAINLY_PROVEN = 2e-5, 1e-3  # the gap that the multipliers of a hard solve must prove, and of any other
_UNSOLVED = Progress(STALLED, 0, 1.0, math.inf, math.inf)
# Go on as set up, go on from a near query, start afresh, do so in coordinates that follow, also stay inside, and do
# that from far above the start. The last four are tried in a circle, from the one that last worked.
_OPEN, _WARM, _COLD, _FOLLOWING, _CAREFUL, _LOFTY = range(6)
_LOFT = 1e3


class Setup(NamedTuple):
    """All that a new start replaces."""

    frame: Frame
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


@structref.register
class _PathType(types.StructRef):
    def preprocess_fields(self, fields: Any) -> Any:
        return tuple((name, types.unliteral(kind)) for name, kind in fields)


_FIELDS = ["conditions", "geometry", "setup", "posed", "progress"]
_FIELDS += ["needs", "crowded", "first_way", "solves", "iterations"]


class _Path(structref.StructRefProxy):
    def __new__(cls, *values: Any) -> Any:
        """Only a kernel that runs as plain Python comes here."""
        return SimpleNamespace(**dict(zip(_FIELDS, values, strict=True)))


structref.define_proxy(_Path, _PathType, _FIELDS)
Path = Any  # a `_Path`, whose fields only kernels can reach


@kernel
def new_path(conditions: Conditions, query: Query, hint: Hint) -> Path:
    """The first `approach` must be to the same query."""
    geometry = survey(conditions)
    setup, posed = _set_up(conditions, geometry, query, hint, (False, False), _COLD)
    return _Path(conditions, geometry, setup, posed, _UNSOLVED, setup.distorts, (False, False), _COLD, 0, 0)


@kernel
def _set_up(
    conditions: Conditions, geometry: Geometry, query: Query, hint: Hint, crowded: tuple[bool, bool], way: int
) -> tuple[Setup, Posed]:
    k1 = conditions.amplifiers[:, 0]
    distorts = hint.distorts[AP] and k1[AP] > 0.0, hint.distorts[PS] and k1[PS] > 0.0
    spaces = find_spaces(conditions, geometry, (distorts[AP] or crowded[AP], distorts[PS] or crowded[PS]), hint.spare)
    start = hand_made(conditions, geometry, spaces, query, hint)
    frame = build_frame(
        conditions, geometry, spaces, query, start, way >= _CAREFUL and not asks_margin(query), way > _COLD
    )
    posed = pose(conditions, frame, query, math.nan, _FIRST_PENALTY)
    work, arrow = allocate_work(posed.cones, posed.rows, frame.bounds)
    point = centred_point(conditions, geometry, frame, posed, work, hint.gap)
    if way > _COLD:
        start_following(posed.cones, work)
    return Setup(frame, point, work, arrow, distorts), posed


@kernel
def approach(path: Path, query: Query, goal: float, hint: Hint) -> int:
    """Solve to a relative gap: from the last point if that is near, else from the hint, else with care.

    Returns a `Verdict`.
    """
    path.solves += 1
    way, stalls = _OPEN if path.solves == 1 else path.first_way, 0
    way = _WARM if path.progress.outcome == REACHED and _retarget(path, query) else way
    distorts, k1 = (
        (hint.distorts[AP] or path.needs[AP], hint.distorts[PS] or path.needs[PS]),
        path.conditions.amplifiers[:, 0],
    )
    while True:
        if way >= _COLD:
            begin = Hint(distorts, hint.spare, hint.gap, _LOFT if way == _LOFTY else hint.boost)
            path.setup, path.posed = _set_up(path.conditions, path.geometry, query, begin, path.crowded, way)
            path.progress = _UNSOLVED
        # Leaving distortion and antennas' caps out is a relaxation, so its optimum stands where they do not matter.
        modelled, crowded = path.setup.distorts, path.crowded
        may_matter = (k1[AP] > 0.0 and not modelled[AP]) or (k1[PS] > 0.0 and not modelled[PS])
        pauses = may_matter and way in (_OPEN, _COLD) and path.progress.error > LOOSE > goal
        progress = _advance(path, Aim(goal, LOOSE if pauses else 0.0, math.inf, False), way >= _CAREFUL)
        if progress.outcome == CERTIFIED_INFEASIBLE or stop_requested():
            return progress.outcome
        if way != _WARM or progress.outcome == REACHED:
            _listen(path)
        if (path.needs[AP] and not modelled[AP]) or (path.needs[PS] and not modelled[PS]) or path.crowded != crowded:
            distorts = modelled[AP] or path.needs[AP], modelled[PS] or path.needs[PS]
            way, stalls = way if way >= _COLD else path.first_way, 0
        elif progress.outcome == REACHED and pauses:
            way = _OPEN
        elif progress.outcome == REACHED or stalls == _LOFTY - _COLD:
            path.first_way = min(way, _FOLLOWING) if way >= _COLD else path.first_way
            return progress.outcome
        elif way == _WARM:
            way = path.first_way
        else:
            way, stalls = max(way, _COLD) + 1 if way < _LOFTY else _COLD, stalls + 1


@kernel
def glance(path: Path, query: Query, goal: float, hint: Hint) -> int:
    """A rough solve that is to serve as a lower bound. It goes on to a tight one unless its multipliers bear it out."""
    verdict = approach(path, query, goal, hint)
    if verdict == REACHED and goal > ROUGH and not _bears_out(path, 2.0 * goal):
        return approach(path, query, ROUGH, hint)
    return verdict


@kernel
def approach_centre(path: Path, query: Query, hint: Hint, gap: float) -> bool:
    """End on the central path. Wherever else a solve stops, the design jitters with the root of its gap."""
    is_near = approach(path, query, _BEFORE_CENTRING * gap, hint) == REACHED
    return is_near and _advance(path, Aim(gap, 0.0, math.inf, True), False).outcome == REACHED


@kernel
def _listen(path: Path) -> None:
    """Note which stations' distortion matters, and whose antennas' caps."""
    conditions, posed, (frame, point, work, _, _) = path.conditions, path.posed, path.setup
    factors = signal_factors(conditions, frame, posed, point.x, work.scratch[0])[0]
    at_ap, at_ps = (
        distortion_effect(conditions, posed.query, factors, AP),
        distortion_effect(conditions, posed.query, factors, PS),
    )
    path.needs = at_ap > NEGLIGIBLE, at_ps > NEGLIGIBLE
    path.crowded = (
        path.crowded[AP] or is_crowded(conditions, frame, posed.query.constant, factors, AP),
        path.crowded[PS] or is_crowded(conditions, frame, posed.query.constant, factors, PS),
    )


@kernel
def whole_stations(path: Path) -> tuple[bool, bool]:
    """Whether each was given all its antennas."""
    return path.setup.distorts[AP] or path.crowded[AP], path.setup.distorts[PS] or path.crowded[PS]


@kernel
def _advance(path: Path, aim: Aim, careful: bool) -> Progress:
    (_, point, work, arrow, _), (query, cones, rows, _, _, cost_unit) = path.setup, path.posed
    ceiling = query.cost[AP] * min(query.constant[AP], NO_CAP) + query.cost[PS] * min(query.constant[PS], NO_CAP)
    aim = Aim(
        aim.goal,
        aim.pause,
        _IMPOSSIBLE_MARGIN if asks_margin(query) else min(ceiling / cost_unit, _FARTHEST),
        aim.centre,
    )
    extra, progress = _extra_unknown(path), _UNSOLVED
    elastic = -1 if asks_margin(query) else extra
    if careful:
        point.x[extra] = 2.0 if elastic >= 0 else 0.5
        if shrink_inside(cones, rows, point, work, extra):
            progress = follow_barrier(cones, rows, point, work, arrow, aim, elastic)
    else:
        progress = follow_path(cones, rows, point, work, arrow, aim)
    if cones.layout[0, FOLLOWS]:
        progress = _confirm(path, aim, progress)
    elif progress.outcome != CERTIFIED_INFEASIBLE and not _is_proven(path, aim, progress, _PLAINLY_PROVEN):
        progress = Progress(STALLED, progress.iterations, progress.objective, math.inf, progress.violation)
    outcome, violation = progress.outcome, max(progress.violation, point.x[elastic] if elastic >= 0 else 0.0)
    if outcome == REACHED and elastic >= 0 and point.x[elastic] > max(_VIOLATION, STRETCH * aim.goal):
        outcome = STALLED
    elif (
        outcome == STALLED
        and progress.error <= max(_ACCEPTABLE, aim.goal)
        and violation <= _VIOLATION
        and not aim.centre
    ):
        outcome = REACHED
    path.progress = Progress(outcome, progress.iterations, progress.objective, progress.error, violation)
    path.iterations += progress.iterations
    return path.progress


@kernel
def _confirm(path: Path, aim: Aim, progress: Progress) -> Progress:
    """Rows lose their deep nulls as the coordinates move. State them afresh, and go on if that changes the outcome."""
    (frame, point, work, arrow, _), iterations = path.setup, progress.iterations
    for attempt in range(_RESTATEMENTS):
        turn_frame(path.conditions, frame, work.turns)
        turned, path.posed = path.posed.rows, _pose_again(path, path.posed.query, path.posed.cost_unit)
        cones, rows, drift = path.posed.cones, path.posed.rows, 0.0
        linearise_rows(turned, point.x, work.value)
        linearise_rows(rows, point.x, work.value)
        for r in range(len(rows.offset)):
            for i in range(len(frame.owners)):
                drift += point.price[r] * abs((rows.matrix[r, i] - turned.matrix[r, i]) * point.x[i])
        violation, blur = max(progress.violation, row_violation(rows, point, work)), _blur(path, progress)
        if progress.outcome == CERTIFIED_INFEASIBLE:
            stands = proves_bound(cones, rows, point, work, objectives(cones, rows, point)[1], aim.ceiling)
        else:
            stands = drift <= max(_DRIFT * aim.goal, blur) * abs(progress.objective)
            stands = stands and violation <= max(progress.violation, _VIOLATION, blur)
            stands = stands and _is_proven(path, aim, progress, max(_PROVEN, blur))
        if stands:
            error = max(progress.error, drift / abs(progress.objective))
            violation = progress.violation if violation <= blur else violation
            return Progress(progress.outcome, iterations, progress.objective, error, violation)
        if attempt < _RESTATEMENTS - 1:
            progress = follow_path(cones, rows, point, work, arrow, aim)
            iterations += progress.iterations
    return Progress(STALLED, iterations, progress.objective, math.inf, math.inf)


@kernel
def _blur(path: Path, progress: Progress) -> float:
    """The share of the objective by which rounding may move the beams' nulls. The rows keep more room than that."""
    (power, prices), table, worth = summary_of(path), path.conditions.table, 0.0
    for c in range(2, len(table)):
        if table[c, SIGN] >= 0 and path.posed.query.constant[c] < math.inf:
            worth += prices[BY_CONSTANT, c] * path.geometry.gains[c, AP]
    blur = _OF_ROOM * ROUNDING_NULL * worth * power[AP] / abs(progress.objective * path.posed.cost_unit)
    return float(min(blur, _MOST_BLUR)) if blur > 0.0 else 0.0


@kernel
def _is_proven(path: Path, aim: Aim, progress: Progress, gap: float) -> bool:
    """Only a tight solve needs a proof."""
    if aim.centre or asks_margin(path.posed.query) or max(aim.goal, progress.error) > ROUGH:
        return True
    return _bears_out(path, max(gap, 2.0 * aim.goal))


@kernel
def _bears_out(path: Path, gap: float) -> bool:
    """Whether the multipliers prove this gap. A solve's error misses a gain along a direction that is still tiny."""
    (_, cones, rows, _, _, _), (_, point, work, _, _) = path.posed, path.setup
    objective, bound = objectives(cones, rows, point)
    return proves_bound(cones, rows, point, work, bound, (1.0 - gap) * objective)


@kernel
def _extra_unknown(path: Path) -> int:
    """The margin or the elastic unknown; −1 if there is neither."""
    frame, variable = path.setup.frame, len(path.conditions.sends) + 2
    return frame.firsts[variable] if frame.orders[variable] else -1


@kernel
def _pose_again(path: Path, query: Query, cost_unit: float) -> Posed:
    return pose(path.conditions, path.setup.frame, query, cost_unit, path.posed.rows.cost[_extra_unknown(path)])


@kernel
def _retarget(path: Path, query: Query) -> bool:
    """Move to a near query, stepping back into the interior far enough to have room for the change."""
    conditions, (frame, point, work, _, _), old = path.conditions, path.setup, path.posed.query
    by_cost = abs(math.log(query.cost[AP] * old.cost[PS] / (old.cost[AP] * query.cost[PS])))
    by_rates = by_leakage = by_limits = 0.0
    for c in range(len(conditions.table)):
        change, sign = abs(math.log(query.sinr[c] / old.sinr[c])), conditions.table[c, SIGN]
        if query.demand[c] != old.demand[c] or (
            sign > 0 and abs(math.log(query.sinr[c] / frame.sinr[c])) > _FRAME_RANGE
        ):
            return False
        by_rates, by_leakage = max(by_rates, change * (sign > 0)), max(by_leakage, change * (sign < 0))
        if query.constant[c] != old.constant[c]:
            ratio = min(query.constant[c], NO_CAP) / min(old.constant[c], NO_CAP)
            if c >= 2 or 1.0 - point.slack[c] > 0.5 * min(ratio, 1.0):
                by_limits += abs(math.log(ratio))
    distance = by_cost + by_rates + by_leakage + by_limits
    if not distance < _WARM_DISTANCE:
        return False
    follows = frame.cones.layout[0, FOLLOWS]
    if follows and distance > _NEAR_WHEN_HARD:
        return False
    if _LEEWAY * distance**3 > path.progress.error and not follows:
        deep = centred_point(conditions, path.geometry, frame, path.posed, work, HAND_MADE.gap)
        move(path.posed.cones, deep, point, -1.0, -1.0, len(frame.owners))
        move(path.posed.cones, point, deep, _ROOM * distance, _ROOM * distance, len(frame.owners))
    # The cost's unit moves with the query, so that the multipliers need not.
    before, posed = (
        dot(path.posed.rows.cost, point.x, len(frame.owners)),
        _pose_again(path, query, path.posed.cost_unit),
    )
    path.posed = _pose_again(path, query, posed.cost_unit * dot(posed.rows.cost, point.x, len(frame.owners)) / before)
    return True


@kernel
def outcome_of(path: Path) -> Outcome:
    conditions, (frame, point, work, _, _), posed, progress = path.conditions, path.setup, path.posed, path.progress
    power, prices = summary_of(path)
    factors, bounds = signal_factors(conditions, frame, posed, point.x, work.scratch[0])
    margin = -progress.objective if asks_margin(posed.query) else math.nan
    holds = progress.violation <= _VIOLATION and progress.error < LOOSE
    return Outcome(progress.outcome, holds, power, margin, gap_of(path), prices, factors, bounds)


@kernel
def summary_of(path: Path) -> tuple[Real, Real]:
    """The powers and the prices."""
    return powers_and_prices(
        path.conditions, path.setup.frame, path.posed, path.setup.point, path.setup.work.scratch[0]
    )


@kernel
def gap_of(path: Path) -> float:
    """With all that the floor on the PS's cost adds to the objective."""
    query, objective = path.posed.query, path.progress.objective * path.posed.cost_unit
    gap = path.progress.error * abs(objective)
    if not asks_margin(query):
        power = powers_of(path.conditions, path.setup.frame, path.posed, path.setup.point.x)
        gap = max(gap, objective - query.cost[AP] * power[AP] - query.cost[PS] * power[PS])
    return float(gap)


@kernel
def work_of(path: Path) -> tuple[int, int]:
    return path.solves, path.iterations


@kernel
def probe(path: Path, query: Query, refactor: bool) -> tuple[Real, Real]:
    """The powers and prices for a very near query, to first order. The first probe of a point must refactor."""
    conditions, (frame, point, work, arrow, _), here = path.conditions, path.setup, path.posed
    if refactor:
        factor_system(here.cones, here.rows, point, work, arrow)
    there, value, unknowns = (
        _pose_again(path, query, here.cost_unit),
        np.empty(len(work.value)),
        len(frame.owners),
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
    return powers_and_prices(conditions, frame, there, work.step, work.scratch[0])
