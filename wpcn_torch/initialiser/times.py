"""From the network's outputs to τ.

The network corrects the sketch's picture of Phase II, and says how unsure it is. Phase I's exact curve does
the rest, so a harvester or a battery that training never saw needs nothing new.
"""

import math
from typing import NamedTuple

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.search.curve import Curve, plan_charging
from wpcn_torch.search.demand import Demand
from wpcn_torch.search.outlook import Outlook, Plan, best_plan

# The outputs. The first six correct `Outlook`'s fields; the last is the logarithm of the mean error of the first.
AP, OBJECTIVE, AP_BY_HASTE, AP_BY_PRICE, OBJECTIVE_BY_HASTE, OBJECTIVE_BEND, SPREAD, TIME_OUTPUTS = range(8)
FINE, MOST_OUTPUT = 0.05, 5.0  # a correction is FINE·sinh(output), which resolves small ones and reaches large ones
LEAST_SPREAD, USUAL_SPREAD = 1e-4, 0.02

# In mean errors of the AP's power. Too little charging is infeasible, and too much only wasteful.
_LEAN, _MARGIN = 0.3, 3.0
_MOST_DOUBT = 0.01
_MOST_WASTE = 0.02  # of the energy, for that margin, where it has to come out of Phase II's time
_HIGHEST_PRICE = 20.0  # times the best, roughly; beyond it the draw is at its limit, and the price says nothing


class Setting(NamedTuple):
    curve: Curve
    demand: Demand
    shortest: float
    longest: float


class Times(NamedTuple):
    charge_time: float
    time: float
    price: float


@leaf
def choose_times(setting: Setting, sketched: Outlook, steepness: float, outputs: Real, cautious: bool) -> Times:
    """The plan for the corrected outlook. If `cautious`, the AP can afford some mean errors more."""
    spread = LEAST_SPREAD + USUAL_SPREAD * math.exp(min(outputs[SPREAD], 3.0))
    lean = math.exp(_LEAN * spread * cautious)
    ap = sketched.ap * math.exp(_correction(outputs[AP])) * lean
    outlook = Outlook(
        sketched.time,
        sketched.price,
        ap,
        max(sketched.objective * math.exp(_correction(outputs[OBJECTIVE])) * lean, sketched.price * ap),
        sketched.ap_by_haste + steepness * _correction(outputs[AP_BY_HASTE]),
        min(sketched.ap_by_price * math.exp(10.0 * FINE * min(max(outputs[AP_BY_PRICE], -20.0), 20.0)), 0.95),
        sketched.objective_by_haste + steepness * _correction(outputs[OBJECTIVE_BY_HASTE]),
        sketched.objective_bend + steepness**2 * _correction(outputs[OBJECTIVE_BEND]),
    )
    if not 0.0 < outlook.objective * (steepness + abs(outlook.objective_bend)) + abs(outlook.ap_by_haste) < math.inf:
        return filling(sketched.time, sketched.price)
    plan = best_plan(setting.curve, setting.demand, outlook, setting.shortest, setting.longest)
    if not (setting.shortest <= plan.time <= setting.longest and plan.price >= 1.0 and plan.charge_time >= 0.0):
        return filling(sketched.time, sketched.price)
    price = min(plan.price, _HIGHEST_PRICE * (100.0 + setting.curve.best_price))
    if setting.curve.most_yield == 0.0 or not cautious:
        return Times(plan.charge_time, plan.time, price)
    # On a battery the AP's energy is still cheap, so it can meet an error with more jamming and no charging.
    bearable = max(price, min(10.0 * price, 1.0 + setting.curve.best_price))
    # The sketch is often exact, and a network outside its range can be sure of a saving that is not there.
    doubt = min(max(-_correction(outputs[AP]), 0.0), _MOST_DOUBT)
    ap *= (bearable / outlook.price) ** -outlook.ap_by_price * math.exp((_MARGIN - _LEAN) * spread + doubt)
    safe_time = _need(setting.demand, outlook, ap, plan.time) / setting.curve.most_yield
    if safe_time <= 1.0 - plan.time:
        return Times(min(max(plan.charge_time, safe_time), 1.0 - plan.time), plan.time, price)
    shortest = max(setting.shortest, plan.time / (1.0 + 1.0 / max(steepness, 1.0)))
    return filling(_shortened(setting, outlook, plan, price, ap, shortest), price)


@leaf
def _shortened(setting: Setting, outlook: Outlook, plan: Plan, price: float, safe_ap: float, low: float) -> float:
    """Shorten Phase II until the safe charging fits, or until that no longer helps or wastes too much."""
    time, most = plan.time, setting.curve.most_yield
    for _ in range(20):
        middle = 0.5 * (low + time)
        need, later = _need(setting.demand, outlook, safe_ap, middle), middle * (1.0 + 1e-7)
        helps = _need(setting.demand, outlook, safe_ap, later) - need > (middle - later) * most
        wastes = (1.0 + _MOST_WASTE) * plan.energy < _energy(setting, outlook, price, middle) < math.inf
        low, time = (low, middle) if need > (1.0 - middle) * most and helps and not wastes else (middle, time)
    return time


@leaf
def _energy(setting: Setting, outlook: Outlook, price: float, time: float) -> float:
    """With charging for all the rest of the slot. Infinite if that does not suffice."""
    demand, haste, ratio = setting.demand, outlook.time / time - 1.0, price / outlook.price
    ap = outlook.ap * math.exp(outlook.ap_by_haste * haste)
    growth = math.exp(haste * (outlook.objective_by_haste + 0.5 * outlook.objective_bend * haste))
    give = 1.0 - outlook.ap_by_price
    jamming = outlook.objective * growth + outlook.price * ap * ((ratio**give - 1.0) / give - ratio**give)
    ap_energy = time * (ap * ratio**-outlook.ap_by_price + demand.circuit_ap)
    charging = plan_charging(setting.curve, ap_energy - demand.battery, 1.0 - time, True)
    return charging.cost + ap_energy + time * (jamming + demand.circuit_ps)


@leaf
def _correction(output: float) -> float:
    return FINE * math.sinh(min(max(output, -MOST_OUTPUT), MOST_OUTPUT))


@leaf
def filling(time: float, price: float) -> Times:
    return Times(1.0 - time, time, price)


@leaf
def _need(demand: Demand, outlook: Outlook, ap: float, time: float) -> float:
    return (
        time * (ap * math.exp(outlook.ap_by_haste * (outlook.time / time - 1.0)) + demand.circuit_ap) - demand.battery
    )
