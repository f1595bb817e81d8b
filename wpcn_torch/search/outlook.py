"""The energy near one Phase II solve, as a function of time and price, and that function's minimum.

Phase II is modelled from the solve's Newton system, in the variables in which it is nearly log-linear: the
haste δ = time₀/time − 1 and ℓ = log(price/price₀). Phase I needs no model, since its curve is at hand.
"""

import math
from typing import NamedTuple

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, is_wider, narrowed
from wpcn_torch.model.conditions import AP, PS
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.search.curve import POWER, Curve, cost_rate, yield_at
from wpcn_torch.search.demand import ROOM, Demand, haste_cost

Summary = tuple[Real, Real]  # a solve's powers and prices

PROBE = 1e-4  # the δ and the ℓ of the two probes
_TRUST = 1.5  # the most that one step may change the logarithm of a power
_PRICE_TRUST = 3.0
CAUTION = 1.0 + ROOM + 1e-6  # on the AP's energy, so that a plan on the harvest's limit lands inside it
_FLAT, _SHARP = 1e-4, 1e-8  # how well the time is found at a smooth minimum, and at one on a limit


class Outlook(NamedTuple):
    time: float
    price: float
    ap: float  # consumed watts, less the circuit's
    objective: float  # price·ap + the PS's consumed watts
    ap_by_haste: float  # ∂log ap/∂δ
    ap_by_price: float  # −∂log ap/∂ℓ
    objective_by_haste: float  # ∂log objective/∂δ
    objective_bend: float  # ∂²log objective/∂δ²


class Plan(NamedTuple):
    energy: float
    time: float
    price: float
    charge_time: float
    charge_power: float
    on_limit: bool  # the AP spends exactly its battery, or all that it can harvest


@leaf
def fit_outlook(demand: Demand, time: float, price: float, here: Summary, hasty: Summary, dear: Summary) -> Outlook:
    """From the solve's summary, and the summaries that it predicts at δ = PROBE and at ℓ = PROBE."""
    objective = price * here[0][AP] / demand.efficiency_ap + here[0][PS] / demand.efficiency_ps
    first = haste_cost(demand, time, here[1]) / objective
    later = haste_cost(demand, time / (1.0 + PROBE), hasty[1]) / (1.0 + PROBE)
    later /= price * hasty[0][AP] / demand.efficiency_ap + hasty[0][PS] / demand.efficiency_ps
    return Outlook(
        time,
        price,
        here[0][AP] / demand.efficiency_ap,
        objective,
        math.log(hasty[0][AP] / here[0][AP]) / PROBE,
        min(max(-math.log(dear[0][AP] / here[0][AP]) / PROBE, 1e-9), 0.95),
        first,
        (later - first) / PROBE,
    )


@leaf
def best_plan(curve: Curve, demand: Demand, outlook: Outlook, shortest: float, longest: float) -> Plan:
    steepness = max(abs(outlook.ap_by_haste), abs(outlook.objective_by_haste), 1.0)
    reach = min(_TRUST / steepness, 0.7 * steepness / max(abs(outlook.objective_bend), 1e-9))
    low, high = max(shortest, outlook.time / (1.0 + reach)), min(longest, outlook.time / max(1.0 - reach, 0.3))
    best = last = _plan_at(curve, demand, outlook, high)
    bracket, near_limit = golden(low, high), True
    while is_wider(bracket, (_SHARP if near_limit else _FLAT) * min(bracket.high / steepness, 1.001 - bracket.high)):
        plan = _plan_at(curve, demand, outlook, bracket.next)
        bracket, best = narrowed(bracket, plan.energy), plan if plan.energy < best.energy else best
        near_limit, last = best.on_limit or plan.on_limit or last.on_limit, plan
    return best


@leaf
def _plan_at(curve: Curve, demand: Demand, outlook: Outlook, time: float) -> Plan:
    haste, spare = outlook.time / time - 1.0, 1.0 - time
    ap = outlook.ap * math.exp(outlook.ap_by_haste * haste)
    price, duration, power, harvested, on_limit = 1.0, 0.0, 0.0, 0.0, False
    if _need(demand, outlook, time, ap, price) > 0.0:
        on_limit, ceiling = True, math.inf
        if len(curve.peaks) > 0:
            power = curve.peaks[0]
            best_yield, ceiling = cost_rate(curve, power) / curve.best_price, 1.0 + curve.best_price
            need = _need(demand, outlook, time, ap, ceiling)
            if need > spare * best_yield:
                power, duration, ceiling = _power_in_time(curve, demand, outlook, time, ap), spare, math.inf
                rate, slope = yield_at(curve, power)
                price, harvested = 1.0 + 1.0 / (curve.efficiency * slope), spare * rate
                on_limit = power == curve.nodes[POWER, -1]
            elif need > 0.0:
                price, duration, harvested, on_limit = ceiling, need / best_yield, need, False
        if on_limit:
            available = (demand.battery + harvested) / CAUTION
            allowed = max(available / time - demand.circuit_ap, 1e-300)
            shift = min(math.log(ap / allowed) / outlook.ap_by_price, _PRICE_TRUST)
            price = min(max(outlook.price * math.exp(shift), 1.0), ceiling)
    shift, give = math.log(price / outlook.price), 1.0 - outlook.ap_by_price
    objective = outlook.objective * math.exp(
        haste * (outlook.objective_by_haste + 0.5 * outlook.objective_bend * haste)
    )
    objective += outlook.price * ap * math.expm1(give * shift) / give
    # The Lagrangian: where the need is out of reach, the price acts as a penalty that leads back.
    energy = time * (objective + price * demand.circuit_ap + demand.circuit_ps)
    energy += duration * cost_rate(curve, power) - (price - 1.0) * (demand.battery + harvested) / CAUTION
    return Plan(energy, time, price, duration, power, on_limit)


@leaf
def _need(demand: Demand, outlook: Outlook, time: float, ap: float, price: float) -> float:
    power = ap * (price / outlook.price) ** -outlook.ap_by_price + demand.circuit_ap
    return CAUTION * time * power - demand.battery


@leaf
def _power_in_time(curve: Curve, demand: Demand, outlook: Outlook, time: float, ap: float) -> float:
    """The charging power whose harvest, in all the time that is left, meets the need at its own marginal price."""
    low, high = curve.peaks[0], curve.nodes[POWER, -1]
    at_high = _surplus(curve, demand, outlook, time, ap, high)
    if at_high <= 0.0 or low == high:
        return float(high)
    at_low, power = min(_surplus(curve, demand, outlook, time, ap, low), -1e-300), high
    for _ in range(60):  # regula falsi, in its Illinois form
        previous, power = power, (low * at_high - high * at_low) / (at_high - at_low)
        surplus = _surplus(curve, demand, outlook, time, ap, power)
        if abs(power - previous) <= 1e-6 * power:
            break
        if surplus > 0.0:
            at_low *= 0.5 if previous == high else 1.0
            high, at_high = power, surplus
        else:
            at_high *= 0.5 if previous == low else 1.0
            low, at_low = power, surplus
    return float(power)


@leaf
def _surplus(curve: Curve, demand: Demand, outlook: Outlook, time: float, ap: float, power: float) -> float:
    rate, slope = yield_at(curve, power)
    return (1.0 - time) * rate - _need(demand, outlook, time, ap, 1.0 + 1.0 / (curve.efficiency * max(slope, 1e-100)))
