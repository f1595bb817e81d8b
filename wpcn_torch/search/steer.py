"""Newton's method on time and price, along one central path of the native engine.

Phase II is solved only as far as the next correction needs, and goes on from there after each one.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import (
    LOOSE,
    Path,
    Seed,
    approach,
    gap_of,
    summary_of,
)
from wpcn_torch.engines.protocol import BY_CONSTANT, TIGHT, Query, Verdict
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Charging, Curve, best_profit, plan_charging, profit, yield_at
from wpcn_torch.search.demand import Demand, energies, least_power, make_query
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.outlook import CAUTION, PROBE, Plan, best_plan, fit_outlook
from wpcn_torch.search.probing import battery_cap, begin_at, look_around, priced_query

TOLERANCE = 3e-6  # the share of the energy that the last plan may still promise
DUAL_TOLERANCE = 1e-5
_SAME_PRICE, _NEAR_PRICE = 1e-5, 1e-2
_MOST_STEPS = 12
_HOPELESS_PRICE = 1e4  # times the best: the draw is at its limit or beyond
_AT_CORNER = 1e-4  # of the AP's energy
_LANDING, _ARRIVED = 1e-3, 0.02  # moves small enough to land on a limit, and to stop
_LAST_MOVE, _MIDDLE_MOVE = 0.06, 0.3  # after which the next solve is tight, and of middling accuracy
_GOOD_START, _FAIR_START = 0.02, 0.5  # gaps of a start, after which the first solve is tight, and of middling accuracy
_ONCE = 5e-5  # the gap of a solve at a guess, whose time is no better
_UNDERBID = 0.98  # of the planned price, so that a limit binds


class Steered(NamedTuple):
    """Where steering ended. The rest describes the path's last solve, and counts only if that is a local minimum."""

    is_minimum: bool
    time: float
    price: float
    energy: float
    gap: float
    ap_energy: float
    charging: Charging
    query: Query
    weight: float  # on the solve's multipliers
    prices: Real  # carried over to the plan


@kernel
def steer(
    conditions: Conditions, demand: Demand, curve: Curve, window: tuple[float, float], guess: Guess, seed: Seed
) -> tuple[Steered, Path]:
    time, price, last_shift = guess.time, guess.price, 0.0
    prices, most = np.zeros((2, len(demand.timed))), battery_cap(demand, curve, time, price)
    path, hint, gap = begin_at(conditions, demand, guess, most, seed)
    # A guess that comes with a good start is usually right already, so it is solved in full at once.
    goal, may_cap = TIGHT if gap < _GOOD_START else 0.1 * LOOSE if gap < _FAIR_START else LOOSE, True
    query = priced_query(demand, time, price, most)
    for _ in range(_MOST_STEPS):
        query = priced_query(demand, time, price, most)
        if not (least_power(demand, time) <= demand.pmax_ap and price <= _HOPELESS_PRICE * (1.0 + curve.best_price)):
            break
        verdict = approach(path, query, goal, hint)
        if verdict == Verdict.INFEASIBLE and most < math.inf and curve.most_yield > 0.0:
            price, most, may_cap, goal = 1.0 + curve.best_price, math.inf, False, 0.1 * LOOSE
            continue
        if verdict != Verdict.SOLVED:
            break
        price, here, hasty, dear = look_around(path, demand, time, price, most)
        outlook = fit_outlook(demand, time, price, here, hasty, dear)
        plan = best_plan(curve, demand, outlook, window[0], window[1])
        if not (0.0 < plan.energy < math.inf and plan.price < math.inf):
            break
        haste, shift = time / plan.time - 1.0, math.log(plan.price / price)
        move = abs(haste) * max(abs(outlook.ap_by_haste), 1.0) + abs(shift) * math.sqrt(outlook.ap_by_price)
        _carry_over(here[1], hasty[1], haste / PROBE, dear[1], math.expm1(shift) / PROBE, prices)
        was_capped, most = most < math.inf, battery_cap(demand, curve, plan.time, plan.price) if may_cap else math.inf
        if was_capped and most < math.inf and plan.on_limit:
            gain = best_plan(curve, demand, outlook, time, time).energy - plan.energy
            if goal == TIGHT and gain <= TOLERANCE * plan.energy and move < _ARRIVED:
                found = _assess(
                    demand, curve, path, query, Plan(math.inf, time, plan.price, 0.0, 0.0, True), time, prices
                )
                return found, path
        elif goal == TIGHT and plan.on_limit and move < _LANDING and abs(shift) < _NEAR_PRICE:
            # No price lands exactly on a limit, so the last solve carries the limit as a constraint.
            time, most = plan.time, (demand.battery + plan.charge_time * curve.most_yield) * demand.inside
            query = make_query(demand, time, max(1.0, _UNDERBID * plan.price), most, time)
            if approach(path, query, TIGHT, hint) != Verdict.SOLVED:
                break
            return _assess(demand, curve, path, query, plan, time, prices), path
        if goal == TIGHT and not plan.on_limit and move < _ARRIVED:
            # Away from the limits a design spends the whole battery, of which the plan keeps a little back.
            promised = plan.energy - (plan.price - 1.0) * demand.battery * (1.0 - 1.0 / CAUTION)
            plan = Plan(promised, plan.time, plan.price, plan.charge_time, plan.charge_power, False)
            found = _assess(demand, curve, path, query, plan, time, prices)
            if _is_at_corner(demand, curve, time, found.ap_energy):
                break  # at a corner the price lies between those of its two sides, which a bracket finds
            if found.energy < plan.energy * (1.0 - DUAL_TOLERANCE):
                break  # the outlook is wrong, as when it follows another dip of Phase I
            # The outlook cannot see the AP's energy jump at another price, but the dual bound at this one can.
            missed = forgone(curve, demand, time, found.ap_energy, found.charging, price)
            if found.is_minimum and (abs(shift) < _SAME_PRICE or missed <= DUAL_TOLERANCE * found.energy):
                return found, path
        if (
            most == math.inf
            and plan.on_limit
            and (plan.time == time or shift * last_shift < -0.25)
            and move >= _LANDING
        ):
            break  # the price is jumping across the limit, which the price search handles better
        time, price, last_shift = plan.time, plan.price, shift
        goal = (
            TIGHT
            if move < _LAST_MOVE or (most < math.inf and haste == 0.0)
            else 0.1 * LOOSE
            if move < _MIDDLE_MOVE
            else LOOSE
        )
    nan = math.nan
    return Steered(False, time, price, nan, nan, nan, Charging(nan, nan, nan, nan), query, nan, prices), path


@kernel
def solve_once(conditions: Conditions, demand: Demand, curve: Curve, guess: Guess, seed: Seed) -> tuple[Steered, Path]:
    """One solve at the guess, and then the charging that it needs. `is_minimum` only says that there is a design."""
    time, most, nan = guess.time, battery_cap(demand, curve, guess.time, guess.price), math.nan
    path, hint, _ = begin_at(conditions, demand, guess, most, seed)
    query, price = priced_query(demand, time, guess.price, most), guess.price if most == math.inf else 1.0
    is_solved = least_power(demand, time) < query.constant[AP] and approach(path, query, _ONCE, hint) == Verdict.SOLVED
    power, prices = summary_of(path)
    if query.constant[AP] < demand.pmax_ap:
        price, prices[BY_CONSTANT, AP] = price + prices[BY_CONSTANT, AP] * demand.efficiency_ap, 0.0
    ap_energy, jam_energy = energies(demand, time, power)
    charging = plan_charging(curve, ap_energy - demand.battery, 1.0 - time, False)
    energy, gap = charging.cost + ap_energy + jam_energy, time * gap_of(path)
    gap += forgone(curve, demand, time, ap_energy, charging, price)
    return Steered(
        is_solved and energy < math.inf, time, price, energy, gap, ap_energy, charging, query, nan, prices
    ), path


@leaf
def _is_at_corner(demand: Demand, curve: Curve, time: float, ap_energy: float) -> bool:
    """Whether the AP spends just its battery, or that and a full Phase I at the highest power or at a peak."""
    need = ap_energy - demand.battery
    distance = min(abs(need), abs(need - (1.0 - time) * curve.most_yield))
    for peak in curve.peaks:  # a harvester's table, or a limit, can put a kink there
        distance = min(distance, abs(need - (1.0 - time) * yield_at(curve, peak)[0]))
    return distance < _AT_CORNER * ap_energy


@leaf
def _carry_over(here: Real, hasty: Real, by_haste: float, dear: Real, by_price: float, out: Real) -> None:
    for i in range(2):
        for c in range(here.shape[1]):
            there = here[i, c] + by_haste * (hasty[i, c] - here[i, c]) + by_price * (dear[i, c] - here[i, c])
            out[i, c] = there if there * here[i, c] > 0.0 else 0.0


@kernel
def _assess(demand: Demand, curve: Curve, path: Path, query: Query, plan: Plan, time: float, prices: Real) -> Steered:
    """The last solve as a design. It is a minimum if it costs what the plan promised, or if there is no plan."""
    power, own_prices = summary_of(path)
    ap_energy, jam_energy = energies(demand, time, power)
    charging = plan_charging(curve, ap_energy - demand.battery, 1.0 - time, False)
    energy, weight = charging.cost + ap_energy + jam_energy, 1.0
    promised = plan.energy if plan.energy < math.inf else energy
    if plan.on_limit:  # where the AP's energy is rigid the cap has no price, and the multipliers grow with the plan's
        objective = query.cost[0] * power[0] + query.cost[1] * power[1]
        paid = objective + own_prices[BY_CONSTANT, AP] * power[AP] * (query.constant[AP] < demand.pmax_ap)
        weight = (objective + (plan.price / demand.efficiency_ap - query.cost[AP]) * power[AP]) / paid
    gap = max(energy - promised, 0.0) + time * gap_of(path)
    is_minimum = -DUAL_TOLERANCE <= energy / promised - 1.0 <= TOLERANCE and gap <= DUAL_TOLERANCE * energy
    return Steered(is_minimum, time, plan.price, energy, gap, ap_energy, charging, query, weight, prices)


@leaf
def forgone(curve: Curve, demand: Demand, time: float, ap_energy: float, charging: Charging, price: float) -> float:
    """The duality gap of a design's Phase I: what it misses if the AP's energy is worth this price."""
    worth = price - 1.0
    gained = charging.duration * profit(curve, worth, charging.power)
    unspent = max(demand.battery * demand.inside - ap_energy, 0.0) if worth > 0.0 else 0.0
    return (1.0 - time) * best_profit(curve, worth) - gained + worth * unspent
