"""A surrogate model of the energy near one solve of Phase II, as a function of time and price, and its minimum.

Phase II is nearly log-linear in the haste δ = time₀/time − 1 and the shift ℓ = log(price/price₀). With the AP's
consumed watts a, and the objective o = price·a + the PS's consumed watts,

    a(δ, ℓ) = a₀·exp(α·δ − β·ℓ),    o(δ, ℓ) = o₀·exp(δ·(γ + δ·γ′/2)) + ∫ a d(price).

Phase I needs no model, since its curve is at hand.
"""

import math
from typing import NamedTuple

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, is_wider, narrowed
from wpcn_torch.model.conditions import AP, PS
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.search.curve import MARGINAL, POWER, YIELD, Curve, cost_rate, marginal_cost, yield_at
from wpcn_torch.search.demand import Demand, haste_cost
from wpcn_torch.search.tuning import MARGINS, NEWTON
from wpcn_torch.verify.energy_bound import Stations

Summary = tuple[Real, Real]  # a solve's powers and prices


class Surrogate(NamedTuple):
    time: float
    price: float  # μ: what one more joule at the AP costs in all
    ap: float  # a₀
    objective: float  # o₀
    ap_by_haste: float  # α
    ap_by_price: float  # β
    objective_by_haste: float  # γ
    objective_bend: float  # γ′


NO_MODEL = Surrogate._make([math.nan] * len(Surrogate._fields))


class Plan(NamedTuple):
    energy: float
    time: float
    price: float
    ap_energy: float  # all that the battery and the harvest give
    charge_power: float
    on_limit: bool  # Phase I's cost has a kink there, so the price is not its slope


class Supply(NamedTuple):
    """What a plan may use. A `charge_time` of NaN is any time up to the rest of the slot."""

    curve: Curve
    stations: Stations
    charge_time: float
    inside: float  # the share of a limit on the AP's energy that it may spend


@leaf
def fit_surrogate(
    demand: Demand, time: float, price: float, step: float, here: Summary, hasty: Summary, dear: Summary
) -> Surrogate:
    """From a solve's summary, and those at δ = step and at ℓ = step."""
    ap, ps = 1.0 / demand.stations.efficiency_ap, 1.0 / demand.stations.efficiency_ps
    objective = price * ap * here[0][AP] + ps * here[0][PS]
    first = haste_cost(demand, time, here[1]) / objective
    later = haste_cost(demand, time / (1.0 + step), hasty[1]) / (1.0 + step)
    later /= price * ap * hasty[0][AP] + ps * hasty[0][PS]
    rise, fall = hasty[0][AP] / here[0][AP], here[0][AP] / dear[0][AP]
    by_haste = math.log(rise) / step if 0.0 < rise < math.inf else first
    by_price = min(math.log(fall) / step + 1e-9, NEWTON.flattest) if fall > 1.0 else 1e-9
    bend = (later - first) / step if abs(later) < math.inf else 0.0
    return Surrogate(time, price, ap * here[0][AP], objective, by_haste, by_price, first, bend)


@leaf
def _hastened(model: Surrogate, time: float) -> Surrogate:
    """The model at another time and the same price: a, o and the slope γ + δ·γ′ of log o there."""
    haste, by_haste, bend = model.time / time - 1.0, model.objective_by_haste, model.objective_bend
    ap = model.ap * math.exp(model.ap_by_haste * haste)
    objective = model.objective * math.exp(haste * (by_haste + 0.5 * bend * haste))
    slope = by_haste + bend * haste
    return Surrogate(time, model.price, ap, objective, model.ap_by_haste, model.ap_by_price, slope, bend)


@leaf
def steepness(model: Surrogate) -> float:
    """The move of a power's logarithm for each unit of haste."""
    return max(abs(model.ap_by_haste), abs(model.objective_by_haste), 1.0)


@leaf
def best_plan(supply: Supply, model: Surrogate, times: tuple[float, float], radius: float, accuracy: float) -> Plan:
    """The minimum downhill from the model's time, within these times and `radius`. That and `accuracy` are moves."""
    steep = steepness(model)
    reach = min(radius / steep, 0.7 * steep / max(-model.objective_bend, 1e-9))
    low, high = max(times[0], model.time / (1.0 + reach)), min(times[1], model.time / max(1.0 - reach, 0.3))
    if not low < high:
        return plan_at(supply, model, min(max(high, times[0]), times[1]))
    best = last = plan_at(supply, model, min(max(model.time, low), high))
    step, left, right = 0.02 * best.time * min(1.0 / steep, 1.01 - best.time), math.nan, math.nan
    while math.isnan(left + right):  # walk in growing steps until the energy rises on both sides
        is_up = math.isnan(right)
        plan = plan_at(supply, model, min(best.time + step, high) if is_up else max(best.time - step, low))
        if plan.energy < best.energy:
            left, right = (best.time, right) if is_up else (left, best.time)
            best, step = plan, 3.0 * step
        else:
            left, right = (left, plan.time) if is_up else (plan.time, right)
    bracket, near_limit = golden(left, right), True
    # On a limit the energy has a kink, and an error in the time costs in proportion.
    while is_wider(bracket, accuracy * (1e-4 if near_limit else 1.0) * min(high / steep, 1.001 - bracket.high)):
        plan = plan_at(supply, model, bracket.next)
        bracket, best = narrowed(bracket, plan.energy), plan if plan.energy < best.energy else best
        near_limit, last = best.on_limit or plan.on_limit or last.on_limit, plan
    return _priced_by_time(supply, model, best) if low < best.time < high else best


@leaf
def _priced_by_time(supply: Supply, model: Surrogate, plan: Plan) -> Plan:
    """Where a limit holds the AP's energy and Phase II hardly answers to the price, only the time can reveal the price.

    It is the one at which the Lagrangian has no slope in τ_II. That slope is linear in the price.
    """
    curve, stations, at, ratio = supply.curve, supply.stations, _hastened(model, plan.time), model.time / plan.time
    by_price = at.ap * (1.0 - ratio * at.ap_by_haste)  # ∂(τ_II·a)/∂τ_II
    slope = at.objective * (1.0 - ratio * at.objective_by_haste) + stations.circuit_ps - model.price * by_price
    if plan.charge_power > 0.0:
        harvest = yield_at(curve, plan.charge_power)[0]
        if plan.ap_energy < stations.battery + 0.9999 * (1.0 - plan.time) * harvest:  # the slot is not full
            return plan
        slope, by_price = slope - cost_rate(curve, plan.charge_power) - harvest, by_price + harvest
    elif not plan.ap_energy > 0.0:
        return plan
    price = min(-slope / (by_price + stations.circuit_ap), model.price * math.exp(NEWTON.longest_shift))
    shift = abs(math.log(price / plan.price)) if price >= 1.0 else 0.0
    if not (shift > 1e-3 and shift * model.ap_by_price < 10.0 * MARGINS.landing):
        return plan
    return Plan(plan.energy, plan.time, price, plan.ap_energy, plan.charge_power, True)


@leaf
def plan_at(supply: Supply, model: Surrogate, time: float) -> Plan:
    """The best price and charging for this time: the cheapest of all places where both phases agree on the price.

    Prices are held to `longest_shift` above the model's. Where the AP cannot gather its need, that price acts as a
    penalty, which leads the search back.
    """
    curve, is_free = supply.curve, math.isnan(supply.charge_time)
    spare, at = 1.0 - time if is_free else supply.charge_time, _hastened(model, time)
    idle, highest = 0.0 if is_free else spare * curve.circuit, model.price * math.exp(NEWTON.longest_shift)
    most_need, least_need = _need(supply, at, 1.0), _need(supply, at, highest)
    if most_need <= 0.0:
        return _plan(supply, at, most_need, idle, 0.0, 1.0, 1.0)
    if spare <= 0.0 or len(curve.peaks) == 0:
        return _plan(supply, at, 0.0, idle, 0.0, 1.0, highest)
    best, lowest = Plan(math.inf, time, highest, math.inf, 0.0, True), 0.0
    for i in range(len(curve.peaks) if is_free else 0):  # charge at a peak, for as long as it takes
        rate = yield_at(curve, curve.peaks[i])[0]
        price = 1.0 + cost_rate(curve, curve.peaks[i]) / rate
        need = _need(supply, at, min(price, highest))
        if i == 0 and need <= 0.0:
            return _plan(supply, at, 0.0, 0.0, 0.0, 1.0, min(price, highest))
        if 0.0 < need <= spare * rate:
            plan = _plan(supply, at, need, need * (price - 1.0), curve.peaks[i], min(price, highest), 0.0)
            if i == 0:
                return plan
            best = plan if plan.energy < best.energy else best
        lowest = curve.peaks[0]
    if least_need <= 0.0 and not is_free:
        best = _plan(supply, at, 0.0, idle, 0.0, 1.0, highest)
    low, was_short = lowest, is_free or _need(supply, at, min(1.0 + curve.samples[MARGINAL, 0], highest)) > 0.0
    for i in range(curve.samples.shape[1]):  # charge all the time, at the power whose harvest meets the need
        power, harvest = curve.samples[POWER, i], spare * curve.samples[YIELD, i]
        price = min(1.0 + curve.samples[MARGINAL, i], highest)
        if power > lowest:
            is_short = harvest < least_need or (harvest < most_need and harvest < _need(supply, at, price))
            if was_short and not is_short:
                plan = _balanced(supply, at, spare, low, power, highest)
                best = plan if plan.energy < best.energy else best
            low, was_short = power, is_short
    if was_short:
        price = min(1.0 + curve.samples[MARGINAL, -1], highest)
        plan = _plan(supply, at, spare * curve.most_yield, spare * cost_rate(curve, low), low, price, highest)
        best = plan if plan.energy < best.energy else best
    return best


@leaf
def promise(supply: Supply, plan: Plan) -> float:
    """What a solve at the plan should cost.

    Every plan keeps some energy back, which a design spends unless on a limit.
    """
    if plan.on_limit or plan.energy == math.inf:
        return plan.energy
    return plan.energy - (plan.price - 1.0) * plan.ap_energy * (1.0 / _usable(supply) - 1.0)


@leaf
def _usable(supply: Supply) -> float:
    return supply.inside * (1.0 - MARGINS.landing)


@leaf
def _need(supply: Supply, at: Surrogate, price: float) -> float:
    """What the AP would want to harvest at this price."""
    watts = at.ap * (price / at.price) ** -at.ap_by_price + supply.stations.circuit_ap
    return at.time * watts / _usable(supply) - supply.stations.battery


@leaf
def _plan(supply: Supply, at: Surrogate, harvest: float, cost: float, power: float, low: float, high: float) -> Plan:
    """With this harvest and cost of charging. At a kink, the price between `low` and `high` at which the AP spends it.

    The energy is the Lagrangian, so a small error in the price or the harvest hardly changes it.
    """
    stations, price, on_limit = supply.stations, low, high > low * 1.001
    available = (stations.battery + harvest) * _usable(supply) if stations.battery < math.inf else 0.0
    if on_limit:
        allowed = max(available / at.time - stations.circuit_ap, 1e-300 * at.ap)
        shift = min(math.log(at.ap / allowed) / at.ap_by_price, NEWTON.longest_shift) if allowed > 0.0 else 0.0
        price = min(max(at.price * math.exp(shift), low), high)
    shift, give = math.log(price / at.price), 1.0 - at.ap_by_price
    objective = at.objective + at.price * at.ap * (math.expm1(give * shift) / give if give != 0.0 else shift)
    energy = at.time * (objective + price * stations.circuit_ap + stations.circuit_ps)
    return Plan(energy + cost - (price - 1.0) * available, at.time, price, available, power, on_limit)


@leaf
def _balanced(supply: Supply, at: Surrogate, spare: float, low: float, high: float, highest: float) -> Plan:
    """The power between these at which the harvest passes the need, by regula falsi in its Illinois form."""
    at_low, cheap = _surplus(supply, at, spare, low, highest)
    at_high, dear = _surplus(supply, at, spare, high, highest)
    if math.isnan(supply.charge_time) and low == supply.curve.peaks[0]:  # below it, charging would take less time
        at_low, cheap = at_low if at_low < 0.0 else -1e-12 * at_high, min(1.0 + supply.curve.best_price, highest)
    power, size = high, 1e-7 * at.time * at.ap
    for _ in range(50):
        if not (at_low < 0.0 <= at_high and high - low > 1e-8 * high):
            break
        previous, power = power, (low * at_high - high * at_low) / (at_high - at_low)
        surplus, price = _surplus(supply, at, spare, power, highest)
        if abs(surplus) <= size:
            cheap = dear = price
            break
        if surplus > 0.0:
            at_low, high, at_high, dear = at_low * (0.5 if previous == high else 1.0), power, surplus, price
        else:
            at_high, low, at_low, cheap = at_high * (0.5 if previous == low else 1.0), power, surplus, price
    harvest, cost = spare * yield_at(supply.curve, power)[0], spare * cost_rate(supply.curve, power)
    return _plan(supply, at, harvest, cost, power, min(cheap, dear), dear)


@leaf
def _surplus(supply: Supply, at: Surrogate, spare: float, power: float, highest: float) -> tuple[float, float]:
    """The harvest less the need at the power's own marginal price, and that price."""
    rate, slope = yield_at(supply.curve, power)
    price = min(1.0 + marginal_cost(supply.curve, slope), highest)
    return spare * rate - _need(supply, at, price), price
