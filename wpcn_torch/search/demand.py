"""What a draw asks of Phase II at each duration, as queries. Times are shares of the slot, and energies are over it."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, MOST_LEAK_SINR, Query
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, narrowed
from wpcn_torch.model.conditions import AP, PS, SIGN, Conditions, U, sinr_elasticity, sinr_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.tuning import MARGINS
from wpcn_torch.verify.dual_bound import NO_CAP
from wpcn_torch.verify.energy_bound import Stations
from wpcn_torch.verify.free_bound import MOST_SINR, Users, least_power, users_of

# The loosest Γ_tol rises in step once a user's SINR, times the share of jamming that they hear, passes this.
HEARD_SINR = 100.0
_LEAST_RATE = 1e-30  # smaller rates are raised to this, so that their powers stay in range


class Demand(NamedTuple):
    timed: Real  # (condition,) the rate that sets its Γ, negated for a leakage; 0 if there is none
    limits: Real  # (condition,) the constants, less their margins. The first two are the stations' caps, and finite
    heard_jamming: Real  # (condition,) the share of the AP's jamming that a user cannot cancel
    jams: bool
    users: Users
    stations: Stations
    inside: float  # one less the margin


@kernel
def make_demand(conditions: Conditions, stations: Stations, margin: float) -> Demand:
    """Each limit c without a beam becomes c − margin·|c|."""
    count = len(conditions.table)
    timed, limits, heard = np.zeros(count), conditions.constant.copy(), np.zeros(count)
    for c in range(count):
        sign = conditions.table[c, SIGN]
        if sign == 0:
            limits[c] = min(limits[c], 1e40 * NO_CAP) if c < 2 else limits[c]
            limits[c] *= 1.0 - margin * math.copysign(1.0, limits[c])
        elif limits[c] < math.inf:
            timed[c], heard[c] = sign * max(conditions.rate[c], _LEAST_RATE), max(-conditions.weights[c, U], 0.0)
    return Demand(timed, limits, heard, bool(conditions.sends[-2]), users_of(conditions), stations, 1.0 - margin)


@leaf
def _most_leak_sinr(demand: Demand, time: float) -> float:
    """The loosest Γ_tol that is solved for. It keeps a trace of jamming, too weak for any user to mind."""
    most = MOST_LEAK_SINR if demand.jams else MOST_SINR
    for c in demand.users.rows:
        if demand.heard_jamming[c] > 0.0:
            most = max(most, MOST_LEAK_SINR / HEARD_SINR * demand.heard_jamming[c] * sinr_for(demand.timed[c], time))
    return float(min(most, MOST_SINR))


@kernel
def make_query(demand: Demand, time: float, price: float, most_energy: float) -> Query:
    """Minimise the consumed watts, the AP's times `price`, for this duration. The AP spends at most `most_energy`."""
    query = Query(np.ones(len(demand.timed)), demand.limits.copy(), np.empty(2), np.zeros(len(demand.timed)))
    margin, stations = min(1.0 - demand.inside, MARGINS.given_times), demand.stations
    for c in range(len(demand.timed)):
        if demand.timed[c] > 0.0:
            query.sinr[c] = sinr_for(demand.timed[c], time) * (1.0 + margin)
        elif demand.timed[c] < 0.0:
            tolerated = min(-demand.timed[c], 1e3 * time)  # more would overflow
            query.sinr[c] = min(sinr_for(tolerated, time), _most_leak_sinr(demand, time)) * (1.0 - margin)
    query.constant[AP] = min(demand.limits[AP], (most_energy / time - stations.circuit_ap) * stations.efficiency_ap)
    query.cost[AP], query.cost[PS] = price / stations.efficiency_ap, 1.0 / stations.efficiency_ps
    return query


@leaf
def energies(stations: Stations, time: float, power: Real) -> tuple[float, float]:
    """The AP's and the PS's energy in Phase II, τ_II·(P/ε + P_circuit), from their radiated powers."""
    ap, ps = power[AP] / stations.efficiency_ap, power[PS] / stations.efficiency_ps
    return time * (ap + stations.circuit_ap), time * (ps + stations.circuit_ps)


@leaf
def elasticity(demand: Demand, c: int, time: float) -> float:
    """∂log Γ/∂log(rate/time) of a condition."""
    rate = demand.timed[c]
    if rate == 0.0 or (rate < 0.0 and -rate > time * math.log2(1.0 + _most_leak_sinr(demand, time))):
        return 0.0
    return sinr_elasticity(abs(rate), time)


@leaf
def haste_cost(demand: Demand, time: float, prices: Real) -> float:
    """−∂(a query's objective)/∂log time, from its answer's prices."""
    total = 0.0
    for c in range(len(demand.timed)):
        total += prices[BY_SINR, c] * elasticity(demand, c, time)
    return total


@leaf
def cost_of_margins(demand: Demand, time: float, price: float, ap_energy: float, prices: Real) -> float:
    """The energy that the margins cost a design, by its prices. It matters only where the problem is steep."""
    margin, by_limits, by_sinrs = 1.0 - demand.inside, (price - 1.0) * ap_energy, 0.0
    for c in range(len(demand.timed)):
        if demand.timed[c] != 0.0:
            by_sinrs += time * abs(prices[BY_SINR, c])
        elif abs(demand.limits[c]) < NO_CAP:
            by_limits += time * prices[BY_CONSTANT, c] * abs(demand.limits[c])
    return margin * by_limits + min(margin, MARGINS.given_times) * by_sinrs


@leaf
def least_ap_energy(demand: Demand, time: float) -> float:
    """The interference-free bound on the AP's energy, which is convex in the time."""
    return time * (least_power(demand.users, time) / demand.stations.efficiency_ap + demand.stations.circuit_ap)


@leaf
def possible_times(demand: Demand, most_yield: float) -> tuple[float, float]:
    """The durations of Phase II that the interference-free bound leaves, or a little more; NaN if it leaves none."""
    if not least_power(demand.users, 1.0) <= demand.limits[AP]:
        return math.nan, math.nan
    low, high = min(max(demand.users.rates[0], _LEAST_RATE) / math.log2(2.0 * MOST_SINR), 0.5), 1.0
    while high > low * (1.0 + 1e-3 * (1.0 - low)) + 1e-15 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if least_power(demand.users, middle) <= demand.limits[AP] else (middle, high)
    bracket, inside = golden(math.log(low), 0.0), 1.0
    for step in range(80):
        deficit = _deficit(demand, most_yield, inside)
        if deficit <= 0.0:
            return _edge(demand, most_yield, inside, low), _edge(demand, most_yield, inside, 1.0)
        bracket = narrowed(bracket, deficit) if step else bracket
        inside = math.exp(bracket.next)
    return math.nan, math.nan


@leaf
def _deficit(demand: Demand, most_yield: float, time: float) -> float:
    supply = demand.stations.battery + (1.0 - time) * most_yield
    return least_ap_energy(demand, time) - supply * max(demand.inside, 1.0)


@leaf
def _edge(demand: Demand, most_yield: float, inside: float, outside: float) -> float:
    """Bisect towards the time at which the AP's least need meets its most harvest. Returns a time just outside."""
    for _ in range(24 if _deficit(demand, most_yield, outside) > 0.0 else 0):
        middle = math.sqrt(inside) * math.sqrt(outside)
        inside, outside = (middle, outside) if _deficit(demand, most_yield, middle) <= 0.0 else (inside, middle)
    return outside
