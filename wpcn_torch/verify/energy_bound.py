"""A proven lower bound on the energy of every design whose Phase II lasts between two times a and b.

Times are shares of the slot, and energies are divided by the slot. In s = 1/τ_II both Γ_req and 1/Γ_tol are convex, so
their tangents only relax the rate (C1) and leakage (C2) conditions, whose weights are then linear in s. With
multipliers that are linear in s too, the Lagrangian is quadratic in s, and its three Bézier control points bound it on
all of [a, b]. Times τ_II, each cut then says r_AP·e_AP + r_PS·e_PS ≥ ℓ(τ_II) of the radiated energies, with ℓ linear.
Under such cuts and Phase I's piecewise-linear bound, the least energy lies at a vertex. The bound's error falls as (b −
a)².
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, BEAM, FIRST, PS, PSI, SIGN, Conditions, sinr_for
from wpcn_torch.model.precision import ROUNDING_LEAK
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.verify.charging_bound import ChargingBound
from wpcn_torch.verify.dual_bound import NO_CAP, power_caps
from wpcn_torch.verify.free_bound import Users, least_power
from wpcn_torch.verify.lagrangian import Lagrangian, cut

WHOLE, OWN = range(2)  # a condition's factors: on all its weights and its constant, and the addition to its beam's
MIDDLE = 2  # the control point after those at a and at b
_ROUNDING = 1e-13
_MOST_NATS = 600.0  # beyond it Γ overflows


class Stations(NamedTuple):
    efficiency_ap: float
    efficiency_ps: float
    circuit_ap: float  # W
    circuit_ps: float
    battery: float  # E_res/T; infinite on mains power


class TimeCut(NamedTuple):
    """ap·e_AP + ps·e_PS ≥ ℓ(τ_II), where ℓ runs linearly from `at_shortest` to `at_longest`."""

    ap: float
    ps: float
    at_shortest: float
    at_longest: float


class Vertex(NamedTuple):
    """The lower bound, and where it is reached."""

    energy: float
    time: float
    ap_energy: float
    charging_cost: float
    radiated: tuple[float, float]  # e_AP and e_PS


_NOWHERE = Vertex(math.inf, math.nan, math.nan, math.nan, (math.nan, math.nan))


@leaf
def linearise(conditions: Conditions, times: tuple[float, float], touch: float, factors: Real) -> None:
    """Fill `factors` (end, 2, condition) at a and at b, from tangents at this share of the way from b to a.

    A rate's condition is multiplied by Γ_req's tangent, and its beam gains 1. A leakage's beam gains minus the tangent
    of 1/Γ_tol. A tangent that would turn negative touches nearer to that end.
    """
    fastest, slowest = 1.0 / times[0], 1.0 / times[1]
    for c in range(len(conditions.table)):
        sign, nats = conditions.table[c, SIGN], math.log(2.0) * conditions.rate[c]
        point = value = slope = 0.0
        if sign > 0 and nats > 0.0:
            point = slowest + min(touch * (fastest - slowest), -0.7 * math.expm1(-nats * slowest) / nats)
            value = math.expm1(min(nats * point, _MOST_NATS))
            slope = nats * (value + 1.0) if nats * point < _MOST_NATS else 0.0
            point, value = (point, value) if slope > 0.0 else (slowest, math.expm1(min(nats * slowest, _MOST_NATS)))
        elif sign < 0 and 0.0 < nats * fastest < _MOST_NATS:
            point = fastest - min((1.0 - touch) * (fastest - slowest), -0.5 * math.expm1(-nats * fastest) / nats)
            value = 1.0 / max(math.expm1(nats * point), 1e-100)
            slope = -nats * value * (1.0 + value) if value < 1e100 else 0.0
        for end in range(2):
            tangent = (value + slope * ((slowest if end else fastest) - point)) * (1.0 - 10.0 * _ROUNDING)
            factors[end, WHOLE, c] = tangent if sign > 0 else 1.0
            # The statement keeps ROUNDING_LEAK for its designs' sake, and it is no part of the problem.
            factors[end, OWN, c] = 1.0 + ROUNDING_LEAK * tangent if sign > 0 else -tangent


@leaf
def control_point(conditions: Conditions, factors: Real, shares: Real, point: int, terms: Lagrangian) -> None:
    """Make `terms` a control point of the Lagrangian: L(Y_a, a), L(Y_b, b), or the mean of L(Y_a, b) and L(Y_b, a).

    `factors` are from `linearise`. `shares` (end, 2, condition) are the multipliers Y, as shares of two certificates.
    """
    for part in range(2):
        for c in range(2, len(conditions.table)):
            whole = own = 0.0
            for end in range(2 * (conditions.constant[c] < math.inf)):
                share = 0.5 * shares[1 - end, part, c] if point == MIDDLE else shares[end, part, c] * (point == end)
                if share > 0.0:
                    whole, own = whole + share * factors[end, WHOLE, c], own + share * factors[end, OWN, c]
            terms.constants[part, c] = whole * conditions.constant[c] if whole != 0.0 else 0.0
            for column in range(conditions.weights.shape[1]):
                terms.weights[part, c, column] = whole * conditions.weights[c, column]
            if conditions.table[c, BEAM] >= 0:
                terms.weights[part, c, conditions.table[c, BEAM]] += own


@leaf
def dual_cut(
    conditions: Conditions,
    terms: Lagrangian,
    times: tuple[float, float],
    factors: Real,
    shares: Real,
    loads: Real,
    levels: tuple[float, float],
    stiffest: float,
    accuracy: float,
) -> tuple[TimeCut, float]:
    """The cut on [a, b] with a > 0, and its `Cut.gross`. `loads` (3, antenna) are those of each `control_point`.

    The quadratic floor lies above its chord less half the sag.
    """
    ap = ps = gross = at_shortest = at_longest = sag = 0.0
    for point in range(3 if times[0] < times[1] else 1):
        control_point(conditions, factors, shares, point, terms)
        found = cut(conditions, terms, levels, loads[point], stiffest, accuracy)
        if not abs(found.floor) + found.ap + found.ps < math.inf:
            return TimeCut(1.0, 1.0, 0.0, 0.0), 1.0
        ap, ps, gross = max(ap, found.ap), max(ps, found.ps), max(gross, found.gross)
        if point == MIDDLE:
            sag = 0.5 * max(0.5 * (at_shortest + at_longest) - found.floor, 0.0)
        else:
            at_shortest, at_longest = at_shortest if point else found.floor, found.floor
    return TimeCut(ap, ps, times[0] * (at_shortest - sag), times[1] * (at_longest - sag)), gross


@leaf
def free_cut(users: Users, times: tuple[float, float], touch: float) -> TimeCut:
    """The tangent of the interference-free bound τ·P(τ), which is convex, at the time `touch` or else at b."""
    if least_power(users, times[1]) == math.inf:
        return TimeCut(0.0, 0.0, 1.0, 1.0)
    touch = touch if touch > 0.0 and least_power(users, touch) < math.inf else times[1]
    power = fall = 0.0  # P and −∂P/∂log τ
    for k in range(len(users.rows)):
        sinr = sinr_for(users.rates[k], touch)
        headroom = 1.0 - users.distortion[k] * sinr
        power += sinr / (headroom * users.gains[k])
        fall += math.log(2.0) * users.rates[k] / touch * (1.0 + sinr) / (headroom**2 * users.gains[k])
    power, fall = power * (1.0 - 10.0 * _ROUNDING), fall * (1.0 - 10.0 * _ROUNDING)
    return TimeCut(1.0, 0.0, times[0] * power + (touch - times[0]) * fall, times[1] * power + (touch - times[1]) * fall)


@kernel
def least_energy(
    conditions: Conditions,
    stations: Stations,
    charging: ChargingBound,
    times: tuple[float, float],
    charge_time: float,
    cuts: Real,
) -> Vertex:
    """Minimise the energy over τ_II and e_AP under `cuts` (cut, 4). A `charge_time` of NaN is the rest of the slot.

    With θ = (τ_II − a)/(b − a), the energy is linear between the lines α·e_AP = β + γ·θ that are listed here, and those
    on which the harvest is at a node of `charging`.
    """
    (a, b), caps = times, power_caps(conditions, conditions.constant)
    lines = np.empty((4 + len(cuts) * (len(cuts) + 2), 3))
    count = _list(lines, _list(lines, _list(lines, 0, 0.0, 0.0, 1.0), 0.0, 1.0, 0.0), 1.0, 0.0, 0.0)
    count = _list(lines, count, 1.0, caps[AP] * a, caps[AP] * b) if caps[AP] < NO_CAP else count
    for i in range(len(cuts)):
        ap, ps, low, high = cuts[i, 0], cuts[i, 1], cuts[i, 2], cuts[i, 3]
        count = _list(lines, count, ap, low, high)  # e_PS = 0
        if ps > 0.0 and caps[PS] < NO_CAP:
            count = _list(lines, count, ap, low - ps * caps[PS] * a, high - ps * caps[PS] * b)
        for other in cuts[: i if ps > 0.0 else 0]:
            if other[1] > 0.0:  # both cuts ask for the same e_PS
                ratio = ps / other[1]
                count = _list(lines, count, ap - ratio * other[0], low - ratio * other[2], high - ratio * other[3])
    setting, best = (a, b, charge_time, caps[AP], caps[PS]), _NOWHERE
    nodes = len(charging.yields) if stations.battery < math.inf else 0
    for i in range(count):
        alpha, beta, gamma = lines[i, 0], lines[i, 1], lines[i, 2]
        for j in range(-i, nodes):
            if j < 0:
                other = lines[i + j, 0], lines[i + j, 1], lines[i + j, 2]
            else:
                low = _affordable(stations, a, charge_time, charging.yields[j])
                other = 1.0, low, _affordable(stations, b, charge_time, charging.yields[j]) - low
            turn = alpha * other[2] - other[0] * gamma
            share = (other[0] * beta - alpha * other[1]) / turn if turn != 0.0 else math.nan
            if -_ROUNDING <= share <= 1.0 + _ROUNDING:
                share = min(max(share, 0.0), 1.0)
                radiated = (beta + gamma * share) / alpha if alpha != 0.0 else (other[1] + other[2] * share) / other[0]
                found = _energy_at(stations, charging, setting, cuts, share, radiated, j)
                best = found if found.energy < best.energy else best
    return Vertex(best.energy * (1.0 - 10.0 * _ROUNDING), best.time, best.ap_energy, best.charging_cost, best.radiated)


@leaf
def _list(lines: Real, count: int, alpha: float, at_shortest: float, at_longest: float) -> int:
    lines[count, 0], lines[count, 1], lines[count, 2] = alpha, at_shortest, at_longest - at_shortest
    return count + 1


@leaf
def most_power(conditions: Conditions, stations: Stations, charging: ChargingBound, shortest: float) -> float:
    """The most signal power on one of the AP's antennas, in any Phase II of at least this length.

    The cap and the harvest bound it. So does C2 if nothing but its own noise disturbs an eavesdropper: an error of
    squared radius r along antenna n then gives r·(W_k)_nn ≤ Γ_tol·σ_E².
    """
    hidden, is_jammed = 0.0, conditions.sends[-2] or conditions.sends[-1]
    for beam in range(len(conditions.sends) - 2):
        most = math.inf if conditions.sends[beam] else 0.0
        for c, row in enumerate(conditions.table):
            is_bare = row[BEAM] == beam and row[SIGN] < 0 and not (is_jammed or conditions.weights[c, PSI] > 0.0)
            if is_bare and conditions.radii[row[FIRST], AP] > 0.0 and conditions.rate[c] < 1e2 * shortest:
                leak = sinr_for(conditions.rate[c], shortest) * conditions.constant[c] * (1.0 + _ROUNDING)
                most = min(most, leak / conditions.radii[row[FIRST], AP])
        hidden += most
    affordable = (stations.battery + charging.yields[-1]) * stations.efficiency_ap / shortest
    return float(min(conditions.constant[AP], affordable, hidden))


@leaf
def _affordable(stations: Stations, time: float, charge_time: float, harvest: float) -> float:
    """The e_AP that the battery and a harvest of these watts pay for (C4)."""
    left = 1.0 - time if math.isnan(charge_time) else charge_time
    return (stations.battery + left * harvest - time * stations.circuit_ap) * stations.efficiency_ap


@leaf
def _energy_at(
    stations: Stations,
    charging: ChargingBound,
    setting: tuple[float, float, float, float, float],
    cuts: Real,
    share: float,
    radiated: float,
    node: int,
) -> Vertex:
    """The energy at θ and the feasible e_AP nearest to this one. Each limit yields a little, so that no vertex is lost.

    `node` is that of the harvest, or negative if it is not known.
    """
    (a, b, charge_time, ap_cap, ps_cap), jamming, least = setting, 0.0, 0.0
    time, yields = a + (b - a) * share, charging.yields
    left = 1.0 - time if math.isnan(charge_time) else charge_time
    slack = _ROUNDING * (stations.battery + yields[-1] * (left + b - a) + b * stations.circuit_ap)
    most = min(ap_cap * time * (1.0 + _ROUNDING), _affordable(stations, time, charge_time, yields[-1]) + slack)
    for cut_ in cuts:
        short = _floor_at(cut_, share) - (cut_[1] * ps_cap * time if cut_[1] > 0.0 and time > 0.0 else 0.0)
        if short > 0.0:
            least = max(least, short / cut_[0] if cut_[0] > 0.0 else math.inf)
    if least > most or least == math.inf:
        return _NOWHERE
    if not least <= radiated <= most:
        radiated, node = min(radiated, most) if radiated > least else least, -1
    for cut_ in cuts:
        if cut_[1] > 0.0:
            jamming = max(jamming, (_floor_at(cut_, share) - cut_[0] * radiated) / cut_[1])
    ap_energy = radiated / stations.efficiency_ap + time * stations.circuit_ap
    need, cost = ap_energy * (1.0 - _ROUNDING) - stations.battery, charging.costs[max(node, 0)]
    if node < 0 and need > left * yields[0] and len(yields) > 1:
        low, high = 0, len(yields) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if left * yields[middle] < need else (low, middle)
        rise = left * (yields[high] - yields[low])
        part = min((need - left * yields[low]) / rise, 1.0) if rise > 0.0 else 0.0
        cost = charging.costs[low] + part * (charging.costs[high] - charging.costs[low])
    energy = left * cost + ap_energy + jamming / stations.efficiency_ps + time * stations.circuit_ps
    return Vertex(energy, time, ap_energy, left * cost, (radiated, jamming))


@leaf
def _floor_at(cut_: Real, share: float) -> float:
    return float(cut_[2] + (cut_[3] - cut_[2]) * share - _ROUNDING * (abs(cut_[2]) + abs(cut_[3])))
