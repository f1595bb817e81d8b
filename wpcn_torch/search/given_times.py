"""At given times, along one path of the native engine: the price that both phases agree on, and how good it is."""

import math

import numpy as np

from wpcn_torch.engines.native import SMOOTH, Hint, Path, Seed, approach, approach_centre, gap_of, glance, summary_of
from wpcn_torch.engines.protocol import TIGHT, Verdict
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Curve, plan_charging
from wpcn_torch.search.demand import Demand, energies, least_energy, make_query
from wpcn_torch.search.envelope import AP_ENERGY, JAM_ENERGY, TANGENT, lower_bound
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.probing import begin_at
from wpcn_torch.search.steer import DUAL_TOLERANCE, Steered
from wpcn_torch.search.table import Table, sharpened

_FIRST_GOAL = 1e-3  # enough to tell the price
_SAME_PRICE = 1e-5
_STILL_SHARP = 3e-3  # of the energy for which the curve was sharpened
_MOST_PRICES, _MOST_GLANCES = 6, 6
_WIDEST, _NARROWING = 0.6, 0.3  # a glance's step in the price's logarithm, and its factor for the next on that side
_GLANCE = 1e-2  # a glance's gap, over the square of its step


@leaf
def marginal_price(curve: Curve, demand: Demand, charge_time: float, ap_energy: float) -> float:
    """Infinite where the AP cannot gather this much."""
    return 1.0 + plan_charging(curve, ap_energy - demand.battery, charge_time, True).marginal


@kernel
def agree_on_price(
    conditions: Conditions,
    demand: Demand,
    table: Table,
    curve: Curve,
    charge_time: float,
    guess: Guess,
    seed: Seed,
    smooth: bool,
) -> tuple[Steered, Path, Hint, Curve]:
    """`is_minimum` is false where a limit or a corner sets the price. A `smooth` solve ends on the central path."""
    time, price, last_price, last_miss, sharp_at = guess.time, guess.price, math.nan, math.inf, 0.0
    path, hint, _ = begin_at(conditions, demand, guess, math.inf, seed)
    for step in range(_MOST_PRICES):
        query, is_last = make_query(demand, time, price, math.inf, time), step > 0 or demand.battery == math.inf
        if is_last and smooth:
            is_solved = approach_centre(path, query, hint, SMOOTH)
        else:
            is_solved = approach(path, query, TIGHT if is_last else _FIRST_GOAL, hint) == Verdict.SOLVED
        power, prices = summary_of(path)
        ap_energy, jam_energy = energies(demand, time, power)
        need = ap_energy - demand.battery
        if is_solved and abs(need - sharp_at) > _STILL_SHARP * need:
            (curve, is_solved), sharp_at = sharpened(table, curve, need, charge_time, True), need
        charging = plan_charging(curve, need, charge_time, True)
        miss, energy = math.log((1.0 + charging.marginal) / price), charging.cost + ap_energy + jam_energy
        is_agreed = is_solved and is_last and abs(miss) < _SAME_PRICE
        end = Steered(is_agreed, time, price, energy, time * gap_of(path), ap_energy, charging, query, 1.0, prices)
        if is_agreed or not (is_solved and energy < math.inf and abs(miss) < max(abs(last_miss), 10.0 * _FIRST_GOAL)):
            break
        secant = math.log(price / last_price) / (last_miss - miss) if step > 1 else 1.0
        last_price, last_miss, price = price, miss, max(price * math.exp(miss * min(max(secant, 0.1), 10.0)), 1.0)
    return end, path, hint, curve


@kernel
def gap_over_prices(path: Path, hint: Hint, demand: Demand, curve: Curve, end: Steered) -> float:
    """How much less any price could cost; infinite if that is too much. Moves the path.

    Phase I's cost need not be convex, so rough solves at other prices add tangents until they rule out a second dip.
    """
    time, charge_time, points = end.time, end.charging.duration, np.empty((_MOST_GLANCES + 1, 3))
    if end.charging.power == 0.0:  # nothing is cheaper than free
        return end.gap
    jam_energy, steps = end.energy - end.charging.cost - end.ap_energy, np.full(2, _WIDEST)
    points[0, AP_ENERGY], points[0, JAM_ENERGY], points[0, TANGENT] = end.ap_energy, jam_energy - end.gap, end.price
    # Beyond this energy the AP would have saved more jamming than there is.
    most = end.ap_energy + (jam_energy - time * demand.circuit_ps) / end.price
    most = min(most, demand.battery + charge_time * curve.most_yield)
    for count in range(1, len(points) + 1):
        setting = (demand.battery, charge_time, True, 1.0)
        lower, lowest_at = lower_bound(curve, setting, points[:count], least_energy(demand, time), most)
        if lower >= (1.0 - DUAL_TOLERANCE) * end.energy:
            return max(end.energy - lower, end.gap)
        side = int(lowest_at < end.ap_energy)
        price = max(end.price * math.exp(steps[side] * (2 * side - 1)), 1.0)
        query, goal = make_query(demand, time, price, math.inf, time), _GLANCE * steps[side] ** 2
        if count == len(points) or glance(path, query, max(goal, TIGHT), hint) != Verdict.SOLVED:
            break
        ap_energy, jam_energy = energies(demand, time, summary_of(path)[0])
        points[count, AP_ENERGY], points[count, TANGENT] = ap_energy, price
        points[count, JAM_ENERGY], steps[side] = jam_energy - time * gap_of(path), _NARROWING * steps[side]
    return math.inf
