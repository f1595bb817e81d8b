"""What a draw asks of Phase II at each duration, and the cheap bound of beams that meet no interference."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Query
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, narrowed
from wpcn_torch.linalg.vectors import overlap, squared_norm
from wpcn_torch.model.amplifier import load_for
from wpcn_torch.model.conditions import AP, BEAM, FIRST, PS, SIGN, Conditions, U, sinr_elasticity, sinr_for
from wpcn_torch.runtime.compiled import kernel, leaf

MARGIN = 3e-7  # kept on every bound, so that a design holds exactly and not only within the audit's tolerance
# Kept on the limits while the times are free, so that the problem at the times found still has an interior.
ROOM = 3e-6
# Where given times leave no room for the margin, a design may use this much of the audit's tolerance instead.
LENIENT = -6e-7
_DEAR = 2e-5  # of the energy: margins that cost more are dropped
MOST_LEAK_SINR = 2.0**27  # with jamming, a looser bound would save under 1e-9 of the energy
HEARD_SINR = 100.0  # that bound rises in step once a user's SINR, times the share of jamming it hears, passes this
MOST_SINR = 1e60
_LEAST_RATE = 1e-30  # smaller rates are raised to this, so that their powers stay in range
NO_CAP = 1e90  # W
_UNREACHED = 1e-26  # of a channel's gain: what rounding leaves of it in a space that it misses
_QUIET = 1e-2  # of a user's noise
# The columns of a draw's budget.
EFFICIENCY_AP, EFFICIENCY_PS, CIRCUIT_AP, CIRCUIT_PS, BATTERY, SLOT, VEILED = range(7)


class Demand(NamedTuple):
    """Energies and times are shares of the slot."""

    timed: Real  # (condition,) the rate that sets its Γ, negated for a leakage; 0 if there is none
    limits: Real  # (condition,) the constants, less their margins
    rates: Real  # of the users who ask for one
    gains: Real  # the most SINR that a watt could give each, over the noise
    receiver_distortion: Real  # (k3/100)²
    heard_jamming: Real  # the share that each cannot cancel
    jams: bool
    efficiency_ap: float
    efficiency_ps: float
    circuit_ap: float
    circuit_ps: float
    pmax_ap: float  # less its margin
    battery: float  # E_res/T; infinite under mains
    inside: float  # the share of the AP's supply that may be spent
    ap_antennas: int
    quiet_power: float  # up to this, users hear next to nothing of either station's jamming and distortion


@kernel
def make_demand(conditions: Conditions, budget: Real, margin: float) -> Demand:
    count, ap, served, quiet_power = len(conditions.table), conditions.ap, 0, math.inf
    timed, limits, users = np.zeros(count), conditions.constant.copy(), np.empty((4, count))
    for c in range(count):
        sign, beam, column = conditions.table[c, SIGN], conditions.table[c, BEAM], conditions.table[c, FIRST]
        if sign == 0:
            limits[c] = min(limits[c], NO_CAP) if c < 2 else limits[c]
            limits[c] *= 1.0 - margin * math.copysign(1.0, limits[c])
        elif limits[c] < math.inf:
            timed[c] = sign * max(conditions.rate[c], _LEAST_RATE)
        if timed[c] > 0.0:
            channel = conditions.channels[column, :ap]
            gain = whole = squared_norm(channel)
            if len(conditions.spaces):
                gain = 0.0
                for i in range(ap):
                    gain += abs(overlap(conditions.spaces[beam, :, i], channel)) ** 2
            amplitude = max(
                math.sqrt(gain * (gain > _UNREACHED * whole)) - math.sqrt(conditions.radii[column, AP]), 0.0
            )
            users[0, served], users[1, served] = timed[c], amplitude**2 / -limits[c]
            users[2, served], users[3, served] = -conditions.weights[c, beam], -conditions.weights[c, U]
            served += 1
            quiet_power = min(quiet_power, _quiet_power(conditions, c, AP), _quiet_power(conditions, c, PS))
    return Demand(
        timed,
        limits,
        users[0, :served],
        users[1, :served],
        users[2, :served],
        users[3, :served],
        bool(conditions.sends[-2]),
        budget[EFFICIENCY_AP],
        budget[EFFICIENCY_PS],
        budget[CIRCUIT_AP],
        budget[CIRCUIT_PS],
        limits[AP],
        budget[BATTERY],
        1.0 - margin,
        ap,
        quiet_power,
    )


@leaf
def _quiet_power(conditions: Conditions, c: int, station: int) -> float:
    """For the user whose rate is condition c."""
    column, k1, k2 = conditions.table[c, FIRST], conditions.amplifiers[station, 0], conditions.amplifiers[station, 1]
    channel = (
        conditions.channels[column, : conditions.ap] if station == AP else conditions.channels[column, conditions.ap :]
    )
    gain = squared_norm(channel) + conditions.radii[column, station]
    if gain == 0.0:
        return math.inf
    unheard, heard_share = _QUIET * -conditions.constant[c] / gain, -conditions.weights[c, U + station]
    jamming = unheard / heard_share if heard_share > 0.0 and conditions.sends[station - 2] else math.inf
    return float(min(jamming, load_for(unheard, k1, k2) if k1 > 0.0 else math.inf))


@leaf
def most_leak_sinr(demand: Demand, time: float) -> float:
    """The loosest leakage bound that is solved for. It keeps a trace of jamming, too weak for any user to mind."""
    most = MOST_LEAK_SINR if demand.jams else MOST_SINR
    for k in range(len(demand.rates)):
        if demand.heard_jamming[k] > 0.0:
            most = max(most, MOST_LEAK_SINR / HEARD_SINR * demand.heard_jamming[k] * sinr_for(demand.rates[k], time))
    return float(min(most, MOST_SINR))


@kernel
def make_query(demand: Demand, time: float, price: float, most_energy: float, shortest: float) -> Query:
    """Phase II for this duration, or a relaxation of it for every duration from `shortest` up to this."""
    query = Query(np.ones(len(demand.timed)), demand.limits.copy(), np.empty(2), np.zeros(len(demand.timed)))
    margin = min(1.0 - demand.inside, MARGIN)
    for c in range(len(demand.timed)):
        if demand.timed[c] > 0.0:
            query.sinr[c] = sinr_for(demand.timed[c], time) * (1.0 + margin)
        elif demand.timed[c] < 0.0:
            query.sinr[c] = min(sinr_for(-demand.timed[c], shortest), most_leak_sinr(demand, shortest)) * (1.0 - margin)
    query.constant[AP] = min(demand.pmax_ap, (most_energy / shortest - demand.circuit_ap) * demand.efficiency_ap)
    query.cost[AP], query.cost[PS] = price / demand.efficiency_ap, 1.0 / demand.efficiency_ps
    return query


def margin_query(demand: Demand, query: Query) -> Query:
    """Ask for one more than the multiple of their noise that the users can bear. Sending nothing gives one."""
    noise = np.where(demand.timed > 0.0, -query.constant, 0.0)
    return query._replace(constant=query.constant + 2.0 * noise, demand=noise)


@leaf
def energies(demand: Demand, time: float, power: Real) -> tuple[float, float]:
    """The AP's and the PS's energy in Phase II, from their radiated powers."""
    ap, ps = power[AP] / demand.efficiency_ap, power[PS] / demand.efficiency_ps
    return time * (ap + demand.circuit_ap), time * (ps + demand.circuit_ps)


@leaf
def elasticity(demand: Demand, c: int, time: float) -> float:
    """∂log Γ/∂log(rate/time) of a condition."""
    rate = demand.timed[c]
    if rate == 0.0 or (rate < 0.0 and sinr_for(-rate, time) > most_leak_sinr(demand, time)):
        return 0.0
    return sinr_elasticity(abs(rate), time)


@leaf
def haste_cost(demand: Demand, time: float, prices: Real) -> float:
    """−∂(Phase II's objective)/∂log time, from its prices."""
    total = 0.0
    for c in range(len(demand.timed)):
        total += prices[BY_SINR, c] * elasticity(demand, c, time)
    return total


@leaf
def dear_margins(demand: Demand, time: float, price: float, ap_energy: float, prices: Real, energy: float) -> float:
    """What the margins cost a design, by its prices; 0 unless that matters, as it does where the problem is steep."""
    margin, by_limits, by_sinrs = 1.0 - demand.inside, (price - 1.0) * ap_energy / time, 0.0
    for c in range(len(demand.timed)):
        if demand.timed[c] != 0.0:
            by_sinrs += abs(prices[BY_SINR, c])
        elif abs(demand.limits[c]) < 0.5 * NO_CAP:
            by_limits += prices[BY_CONSTANT, c] * abs(demand.limits[c])
    cost = time * (margin * by_limits + min(margin, MARGIN) * by_sinrs)
    return cost if cost > _DEAR * energy else 0.0


@leaf
def least_power(demand: Demand, time: float) -> float:
    """No design radiates less at the AP. Infinite where distortion, or a lack of antennas, forbids the rates."""
    total = dimensions = 0.0
    for k in range(len(demand.rates)):
        share = 1.0 / sinr_for(demand.rates[k], time)
        headroom = share - demand.receiver_distortion[k]
        if not (headroom > 0.0 and share > 1.0 / MOST_SINR):
            return math.inf
        total += 1.0 / (headroom * demand.gains[k])
        # By uplink-downlink duality, the users' shares of wanted in received power sum to at most the antennas.
        dimensions += (1.0 + demand.receiver_distortion[k]) / (1.0 + share)
    return total if dimensions <= demand.ap_antennas else math.inf


@leaf
def least_energy(demand: Demand, time: float) -> float:
    """A lower bound on the AP's energy, convex in the time."""
    return time * (least_power(demand, time) / demand.efficiency_ap + demand.circuit_ap)


@leaf
def _deficit(demand: Demand, most_yield: float, time: float) -> float:
    return least_energy(demand, time) - (demand.battery + (1.0 - time) * most_yield) * max(demand.inside, 1.0)


@leaf
def possible_times(demand: Demand, most_yield: float) -> tuple[float, float]:
    """The interval outside which the cheap bound rules Phase II's duration out; NaN if it is empty."""
    if not least_power(demand, 1.0) <= demand.pmax_ap:
        return math.nan, math.nan
    if demand.battery == math.inf or len(demand.rates) == 0:
        return 1.0, 1.0
    low, high = min(demand.rates[0] / math.log2(2.0 * MOST_SINR), 0.5), 1.0
    while high > low * (1.0 + 1e-3 * (1.0 - low)) + 1e-15 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if least_power(demand, middle) <= demand.pmax_ap else (middle, high)
    bracket, inside = golden(math.log(low), 0.0), 1.0
    for _ in range(80):
        deficit = _deficit(demand, most_yield, inside)
        if deficit <= 0.0:
            return _edge(demand, most_yield, inside, low), _edge(demand, most_yield, inside, 1.0)
        bracket = bracket if inside == 1.0 and math.isnan(bracket.best) else narrowed(bracket, deficit)
        inside = math.exp(bracket.next)
    return math.nan, math.nan


@leaf
def _edge(demand: Demand, most_yield: float, inside: float, outside: float) -> float:
    if _deficit(demand, most_yield, outside) > 0.0:
        for _ in range(24):
            middle = math.sqrt(inside) * math.sqrt(outside)
            inside, outside = (middle, outside) if _deficit(demand, most_yield, middle) <= 0.0 else (inside, middle)
    return outside
