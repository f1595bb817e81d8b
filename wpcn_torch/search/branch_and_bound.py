"""The global search, which is also the proof: branch and bound over τ_II.

The weakest interval is split until each one's lower bound is within the tolerance of the best design. Phase II is
solved again only where even the bound at a single time falls short, and a better design found there starts a new
descent. With no design the aim is infinite, and the same loop proves that there is none. Given times are an interval of
no width.
"""

import math
from heapq import heappop, heappush
from typing import NamedTuple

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


class _Interval(NamedTuple):
    """Times that are still open. The bound comes first, so that a heap gives the weakest."""

    bound: float  # so far
    low: float
    high: float
    strikes: float  # the times in this branch at which solving did not help
    ceiling: float  # the bound that solves reached, once they have stopped helping; inf until then


@kernel
def prove(search: Search, tolerance: float, is_given: bool, most_solves: int) -> float:
    """A lower bound on the energy, at the given times or at any. It may improve the search's best design on its way."""
    bounds, lower, most_solves = new_bounds(search, tolerance), math.inf, most_solves + _solves(search)
    allowed = max(0.99 * tolerance - NEWTON.gain, 0.5 * tolerance)  # the audited energy is a little above the search's
    if is_given:
        attempts = min(PROOF.most_strikes * PROOF.most_attempts, most_solves - _solves(search))
        return _examine(bounds, search.window[1], math.inf, allowed, attempts)
    first, last = search.window if search.window[0] > 0.0 else (0.5, 1.0)
    pending = [_Interval(0.0, 0.0, first, 0.0, math.inf), _Interval(0.0, last, 1.0, 0.0, math.inf)][: 1 + (last < 1.0)]
    _split(bounds, _Interval(0.0, first, last, 0.0, math.inf), pending)
    for _ in range(PROOF.most_intervals):
        if len(pending) == 0 or stop_requested():
            break
        bound, low, high, strikes, ceiling = heappop(pending)
        aim = min(search.best.energy, ceiling) / (1.0 + allowed)
        if bound < aim:
            vertex = bound_on(bounds, (low, high), aim)
            bound = max(bound, vertex.energy)
            if aim <= vertex.energy < search.best.energy and _solves(search) < most_solves:
                _try_near_tie(search, vertex.time)
        if bound >= aim or high - low < 1e-10 * high:
            lower = min(lower, bound)
            continue
        share, may_solve = PROOF.point_share * tolerance, strikes < PROOF.most_strikes and _solves(search) < most_solves
        reached = _examine(bounds, _middle(low, high), ceiling, share, PROOF.most_attempts * may_solve)
        if reached < min(search.best.energy, ceiling) / (1.0 + share):
            strikes, ceiling = strikes + 1.0, ceiling if may_solve else reached
        _split(bounds, _Interval(bound, low, high, strikes, ceiling), pending)
    return min(lower, pending[0].bound) if len(pending) else lower


@kernel
def _split(bounds: Bounds, interval: _Interval, pending: list[_Interval]) -> None:
    """Push the parts of an interval: two halves, or parts that widen geometrically around the best design.

    The energy rises with the square of the distance from that design, and the bound's error with that of the width.
    """
    (bound, low, high, strikes, ceiling), best = interval, bounds.search.best.time
    ends, first = [low], PROOF.first_width * math.sqrt(bounds.tolerance) / _steepness(bounds.search, best)
    for ring in range(-PROOF.rings, PROOF.rings + 1 if low <= best <= high else -PROOF.rings):
        distance = min(first * PROOF.widening ** (abs(ring) - 1), 300.0) if ring else 0.0
        time = best * math.exp(math.copysign(distance, ring))
        if ends[-1] < time and low * (1.0 + 0.5 * distance) < time < high / (1.0 + 0.5 * distance):
            ends.append(time)
    ends += [high] if len(ends) > 1 else [_middle(low, high), high]
    for i in range(1, len(ends)):
        heappush(pending, _Interval(bound, ends[i - 1], ends[i], strikes, ceiling))


@leaf
def _middle(low: float, high: float) -> float:
    return math.sqrt(low * high) if low > 0.0 else 0.5 * high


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


@kernel
def _steepness(search: Search, time: float) -> float:
    """∂log Γ_req/∂log τ_II, roughly."""
    steepness = 1.0
    for rate in search.demand.users.rates:
        steepness = max(steepness, math.log(2.0) * rate / time)
    return steepness


@kernel
def _examine(bounds: Bounds, time: float, ceiling: float, share: float, attempts: int) -> float:
    """The bound at one time. Until it is within `share` of the best design, solve there for the cut that it lacks.

    Each priced solve is a tangent of the PS's energy against the AP's, so the next price lies between those of the
    solves on either side of the bound's minimum. Where no price gives an affordable design, the margin decides.
    """
    search, tried, count = bounds.search, np.empty((attempts + 1, 2)), 0
    demand, best, curve = search.demand, search.best, search.phase_one.curve
    price, goal, wants_margin = 1.0 + curve.best_price, NEWTON.middle_gap, is_beside_ray(search.certificates, time)
    if best.energy < math.inf:
        price, far = best.price, math.log(time / best.time) * _steepness(search, search.best.time)
        goal = min(max(NEWTON.rough_gap * far**2, 0.15 * bounds.tolerance), NEWTON.rough_gap)
        tried[0, 0], tried[0, 1], count = price, best.ap_energy, int(time == best.time)
    has_margin, reached = False, 0.0
    for attempt in range(attempts + 1):
        aim = min(search.best.energy, ceiling) / (1.0 + share)
        vertex = bound_on(bounds, (time, time), aim)
        reached = max(reached, vertex.energy)
        if reached >= aim or attempt == attempts or stop_requested():
            break
        most = most_ap_energy(search, time)
        if wants_margin:
            if has_margin:
                break
            wants_margin, has_margin = not margin_at(search, time, most).margin >= 1.0, True
            if not wants_margin and attempt > 0:  # there is a design, which the prices missed
                descend(search, time, price, most, TIGHT, search.window)
            continue
        if (attempt + 1) % PROOF.most_attempts == 0:  # no price reaches the bound's minimum, so ask for it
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
    return reached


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
    return PROOF.price_step * low if low > 0.0 else max(high / PROOF.price_step, 1.0)
