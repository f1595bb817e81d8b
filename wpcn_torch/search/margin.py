"""How far a time is from feasible.

Its margin is the multiple of the users' noise, and of the bystanders' received-power floors, that Phase II can meet. A
design exists where the margin is at least one.
"""

import math
from typing import NamedTuple

from wpcn_torch.engines.protocol import TIGHT, Verdict
from wpcn_torch.engines.solver import run
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.search.demand import haste_cost, make_query
from wpcn_torch.search.state import Search, remember
from wpcn_torch.verify.dual_bound import NO_CAP
from wpcn_torch.verify.free_bound import least_power

_AMPLE = 1e9  # times the interference-free power: stands in for no cap
NO_MARGIN = 1e-2  # past the limit that interference sets the margin is zero, and its prices say nothing
_NEAR = 1e-3  # from a margin this near one, Newton's step is right to the solver's accuracy
_MOST_STEPS = 8


class Margin(NamedTuple):
    time: float
    margin: float  # NaN on a stall
    slope: float  # ∂margin/∂log time
    prices: Real  # of the objective −margin
    multipliers: tuple[Real, Complex]


@kernel
def margin_at(search: Search, time: float, most_energy: float) -> Margin:
    """The engine is asked for the margin plus one, so that sending nothing lies inside the limits."""
    demand, best = search.demand, search.best
    query, least = make_query(demand, time, 1.0, most_energy), least_power(demand.users, time)
    if not (least < math.inf and query.constant[0] > 0.0):
        return Margin(time, 0.0, 0.0, best.prices, best.multipliers)
    for c in range(len(query.constant)):
        if c < 2 and query.constant[c] >= NO_CAP:
            query.constant[c] = _AMPLE * (least if least > 0.0 else 1.0)
        query.demand[c], query.constant[c] = max(-query.constant[c], 0.0), abs(query.constant[c])
    outcome = run(search.margin_solver, query, TIGHT, False)
    multipliers = remember(search, search.margin_solver, time, query, outcome)
    margin = outcome.margin - 1.0 if outcome.verdict == Verdict.SOLVED else math.nan
    return Margin(time, margin, haste_cost(demand, time, outcome.prices), outcome.prices, multipliers)


@kernel
def find_edge(search: Search, outside: float, inside: float, times: tuple[float, float]) -> Margin:
    """Newton's method from a time that does not work to the nearest that does, whatever its energy.

    `inside` is one that works, or NaN. The time returned is NaN if there is no edge to be found this way.
    """
    found = margin_at(search, outside, math.inf)
    for _ in range(_MOST_STEPS if found.margin < 1.0 else 0):
        if not (found.margin > NO_MARGIN and found.slope != 0.0):
            break
        time = found.time * math.exp(min(max((1.0 + 4.0 * TIGHT - found.margin) / found.slope, -1.0), 1.0))
        if abs(found.margin - 1.0) < _NEAR and times[0] <= time <= times[1]:
            return Margin(time, 1.0, found.slope, found.prices, found.multipliers)
        is_past_best = (time - found.time) * (found.time - outside) < 0.0
        outside, inside = (found.time, inside) if found.margin < 1.0 else (outside, found.time)
        if math.isnan(inside):
            time = min(max(time, times[0]), times[1])
            if time == found.time or is_past_best:
                break
        elif not (time - outside) * (inside - time) > 0.0:
            time = math.sqrt(outside * inside)
        found = margin_at(search, time, math.inf)
    return Margin(math.nan, found.margin, found.slope, found.prices, found.multipliers)
