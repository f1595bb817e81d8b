"""The global search, which is also the proof: branch and bound over τ_II.

The weakest interval is split until each one's lower bound is within the tolerance of the best design. Phase II is
solved again only where even the bound at a single time falls short, and a better design found there starts a new
descent. With no design the aim is infinite, and the same loop proves that there is none. Given times are an interval of
no width.
"""

import math

import numpy as np

from wpcn_torch.engines.protocol import TIGHT, Verdict
from wpcn_torch.engines.solver import work_done
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.search.bounds import Bounds, bound_on, is_beside_ray, new_bounds
from wpcn_torch.search.demand import energies, make_query
from wpcn_torch.search.local import descend
from wpcn_torch.search.margin import margin_at
from wpcn_torch.search.state import Search, charging_for, most_ap_energy, remember, settled_plan, solve, supply_of
from wpcn_torch.search.surrogate import promise
from wpcn_torch.search.tuning import NEWTON, PROOF

# The columns of an open interval. Where solves have stopped helping, CEILING is the bound that they reached.
_BOUND, _LOW, _HIGH, _STRIKES, _CEILING = range(5)
_MOST_PARTS = 24  # of one interval
_PRICE_STEP = 3.0


@kernel
def prove(search: Search, tolerance: float, is_given: bool, most_solves: int) -> float:
    """A lower bound on the energy, at the given times or at any. It may improve the search's best design on its way."""
    bounds, intervals = new_bounds(search, tolerance), np.empty((PROOF.most_intervals + 2 * _MOST_PARTS, 5))
    allowed = max(0.99 * tolerance - NEWTON.gain, 0.5 * tolerance)  # the audited energy is a little above the search's
    most_solves += _solves(search)
    intervals[0, _BOUND], intervals[0, _STRIKES], intervals[0, _CEILING] = 0.0, 0.0, math.inf
    intervals[0, _LOW], intervals[0, _HIGH] = search.window if is_given else (0.0, 1.0)
    count, lower = 1 if is_given else _partition(search, bounds.tolerance, intervals, 0), math.inf
    for _ in range(PROOF.most_intervals):
        if count == 0 or count > PROOF.most_intervals or stop_requested():
            break
        count -= 1
        _move_weakest(intervals, count)
        row = intervals[count]
        low, high, aim = row[_LOW], row[_HIGH], min(search.best.energy, row[_CEILING]) / (1.0 + allowed)
        if row[_BOUND] < aim:
            vertex = bound_on(bounds, (low, high), aim)
            row[_BOUND] = max(row[_BOUND], vertex.energy)
            if aim <= vertex.energy < search.best.energy and _solves(search) < most_solves:
                _try_near_tie(search, vertex.time)
        if row[_BOUND] >= aim or (high - low < 1e-10 * high and not is_given):
            lower = min(lower, row[_BOUND])
            continue
        middle = math.sqrt(low * high) if 0.0 < low < high else 0.5 * (low + high)
        share = allowed if is_given else PROOF.point_share * tolerance
        may_solve = row[_STRIKES] < PROOF.most_strikes and _solves(search) < most_solves
        reached = _examine(bounds, middle, row[_CEILING], share, may_solve)
        if is_given:
            return max(reached, row[_BOUND])
        if reached < min(search.best.energy, row[_CEILING]) / (1.0 + share):
            row[_STRIKES] += 1.0
            row[_CEILING] = row[_CEILING] if may_solve else reached
        count = _partition(search, bounds.tolerance, intervals, count)
    for row in intervals[:count]:
        lower = min(lower, row[_BOUND])
    return lower


@kernel
def _try_near_tie(search: Search, time: float) -> None:
    """The tolerance could hide a dip that is only a little deeper. Descend if the best design's model sees one."""
    is_near = abs(search.model.time / time - 1.0) * _steepness(search, search.best.time) < NEWTON.longest_move
    if is_near and search.basin[0] < time < search.basin[1]:
        plan = settled_plan(search, search.model, (time, time), math.inf, 1.0)
        if promise(supply_of(search), plan) < search.best.energy * (1.0 - 10.0 * NEWTON.gain):
            descend(search, time, plan.price, math.inf, TIGHT, search.window)


@kernel
def _solves(search: Search) -> int:
    return work_done(search.solver)[0] + work_done(search.margin_solver)[0]


@leaf
def _move_weakest(intervals: Real, last: int) -> None:
    """Swap the interval of the lowest bound with the last."""
    weakest = 0
    for i in range(last + 1):
        weakest = i if intervals[i, _BOUND] < intervals[weakest, _BOUND] else weakest
    for column in range(intervals.shape[1]):
        intervals[last, column], intervals[weakest, column] = intervals[weakest, column], intervals[last, column]


@kernel
def _partition(search: Search, tolerance: float, intervals: Real, last: int) -> int:
    """Split the last interval, and return the new count.

    The energy rises with the square of the distance from the best design, and the bound's error with that of the width.
    So the parts around that design widen geometrically. The first split is at the ends of the window too.
    """
    low, high, best, count = intervals[last, _LOW], intervals[last, _HIGH], search.best.time, last + 1
    if low == 0.0 and high == 1.0 and search.window[0] > 0.0:
        low, high = search.window
        count = _split(intervals, last, _split(intervals, last, count, low), high)
    if low < best < high or (low < high and count > last + 1 and best > 0.0):
        count = _split(intervals, last, count, best)
        step = PROOF.first_width * math.sqrt(tolerance) / _steepness(search, best)
        for _ in range(_MOST_PARTS // 2 - 2):
            for time in (best * math.exp(-step), best * math.exp(step)):
                if low * (1.0 + 0.5 * step) < time < high / (1.0 + 0.5 * step):
                    count = _split(intervals, last, count, time)
            step = min(step * PROOF.widening, 300.0)
    middle = math.sqrt(low * high) if low > 0.0 else 0.5 * high
    return count if count > last + 1 else _split(intervals, last, count, middle)


@leaf
def _split(intervals: Real, first: int, count: int, time: float) -> int:
    """Split whichever of the intervals from `first` on has this time inside it."""
    for i in range(first, count):
        if intervals[i, _LOW] < time < intervals[i, _HIGH]:
            for column in range(intervals.shape[1]):
                intervals[count, column] = intervals[i, column]
            intervals[i, _HIGH] = intervals[count, _LOW] = time
            return count + 1
    return count


@kernel
def _steepness(search: Search, time: float) -> float:
    """∂log Γ_req/∂log τ_II, roughly."""
    steepness = 1.0
    for rate in search.demand.users.rates:
        steepness = max(steepness, math.log(2.0) * rate / time)
    return steepness


@kernel
def _examine(bounds: Bounds, time: float, ceiling: float, share: float, may_solve: bool) -> float:
    """The bound at one time. Until it is within `share` of the best design, solve there for the cut that it lacks.

    Each priced solve is a tangent of the PS's energy against the AP's, so the next price lies between those of the
    solves on either side of the bound's minimum. Where no price gives an affordable design, the margin decides.
    """
    search, tried, count = bounds.search, np.empty((PROOF.most_attempts + 1, 2)), 0
    demand, best, curve = search.demand, search.best, search.phase_one.curve
    price, goal, wants_margin = 1.0 + curve.best_price, NEWTON.middle_gap, is_beside_ray(search.certificates, time)
    if best.energy < math.inf:
        price, far = best.price, math.log(time / best.time) * _steepness(search, search.best.time)
        goal = min(max(NEWTON.rough_gap * far**2, 0.15 * bounds.tolerance), NEWTON.rough_gap)
        tried[0, 0], tried[0, 1], count = price, best.ap_energy, int(time == best.time)
    has_margin = False
    for attempt in range(PROOF.most_attempts + 1):
        aim = min(search.best.energy, ceiling) / (1.0 + share)
        vertex = bound_on(bounds, (time, time), aim)
        if vertex.energy >= aim or not may_solve or attempt == PROOF.most_attempts or stop_requested():
            break
        most = most_ap_energy(search, time)
        if wants_margin:
            if has_margin:
                break
            wants_margin, has_margin = not margin_at(search, time, most).margin >= 1.0, True
            if not wants_margin and attempt > 0:  # there is a design, which the prices missed
                descend(search, time, price, most, TIGHT, search.window)
            continue
        if attempt == PROOF.most_attempts - 1:  # no price reaches the bound's minimum, so ask for it
            descend(search, time, 1.0, vertex.ap_energy, TIGHT, search.window)
            continue
        price = _next_price(tried[:count], vertex.ap_energy, price) if count else price
        query = make_query(demand, time, price, math.inf)
        outcome = solve(search, time, query, goal, False)
        remember(search, search.solver, time, query, outcome)
        if outcome.verdict != Verdict.SOLVED:
            wants_margin = True
            continue
        ap_energy, jam_energy = energies(demand.stations, time, outcome.power)
        charging = charging_for(search, time, ap_energy, goal)
        tried[count, 0], tried[count, 1], count = price, ap_energy, count + 1
        if charging.cost + ap_energy + jam_energy < search.best.energy * (1.0 - 10.0 * NEWTON.gain):
            descend(search, time, price, math.inf, goal, search.window)
        wants_margin = charging.cost == math.inf and count > 1 and not has_margin
        price = 1.0 + charging.marginal if charging.cost < math.inf else 30.0 * price
        goal = max(0.1 * goal, 0.03 * bounds.tolerance)
    return vertex.energy


@leaf
def _next_price(tried: Real, ap_energy: float, agreed: float) -> float:
    """Phase I's own price, if that can move the AP's energy towards this.

    `tried` has rows of a price and its energy.
    """
    low, high = 0.0, math.inf
    for price, energy in tried:
        low, high = (max(low, price), high) if energy > ap_energy else (low, min(high, price))
    if 1.02 * low < agreed < 0.98 * high:
        return agreed
    if low > 0.0 and high < math.inf:
        return math.sqrt(low * high)
    return _PRICE_STEP * low if low > 0.0 else max(high / _PRICE_STEP, 1.0)
