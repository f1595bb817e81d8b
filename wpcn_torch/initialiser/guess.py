"""One draw's guess: look at Phase II, let the network correct the picture, move to its optimum, look again."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.initialiser.combiners import Combiners, find_combiners
from wpcn_torch.initialiser.features import Survey, survey
from wpcn_torch.initialiser.forward import Outputs, Weights, forward
from wpcn_torch.initialiser.link import Link, make_link
from wpcn_torch.initialiser.sketch import sketch_phase_two
from wpcn_torch.initialiser.times import Setting, Times, choose_times, filling
from wpcn_torch.linalg.scalar import golden, narrowed
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import plan_charging
from wpcn_torch.search.demand import Demand, least_power

_MOST_LOOKS = 7
_NEAR = 0.15  # a move up to this, in the logarithm of a power, needs no second look
_PRICE_WEIGHT = 0.4  # a price shapes the jamming even where the AP's power hardly answers to it
_DEAREST = 10.0  # times the best price


class Estimate(NamedTuple):
    times: Times
    link: Link
    survey: Survey  # the last, from which the times came
    outputs: Outputs


@kernel
def estimate(weights: Weights, conditions: Conditions, setting: Setting, cautious: bool) -> Estimate:
    """Look at Phase II where the optimum seems to be, until the optimum is where it looked."""
    link, looks, low, high = make_link(conditions), 0, 0.0, math.inf
    combiners, (time, price) = _plain_combiners(link), _first_look(setting)
    while True:
        seen, looks = _look(conditions, link, combiners, setting.demand, time, price, weights.disturbed), looks + 1
        outputs = forward(weights, seen.draw, seen.users)
        if seen.sketch.feasible:
            times = choose_times(setting, seen.outlook, seen.steepness, outputs.time, cautious)
        else:
            times = filling(min(time * (1.0 + 0.01 * 2.5**looks), 0.5 * (time + setting.longest)), price)
        move = abs(time / times.time - 1.0) * seen.steepness
        move += abs(math.log(times.price / price)) * max(math.sqrt(seen.outlook.ap_by_price), _PRICE_WEIGHT)
        if looks == _MOST_LOOKS or (seen.sketch.feasible and not move > _NEAR):
            return Estimate(times, link, seen, outputs)
        if abs(time / times.time - 1.0) * seen.steepness > _NEAR:
            low, high = 0.0, math.inf
        else:  # on a limit the price can jump to and fro, so the looks bracket it
            low, high = (price, high) if times.price > price else (low, price)
        time, price = times.time, times.price
        if low > 0.0 and high < math.inf:
            price = min(max(price, low**0.75 * high**0.25), low**0.25 * high**0.75)


@kernel
def estimate_at(weights: Weights, conditions: Conditions, demand: Demand, time: float, price: float) -> Estimate:
    """Phase II at this time and price, wherever the optimum may be."""
    link = make_link(conditions)
    seen = _look(conditions, link, _plain_combiners(link), demand, time, price, weights.disturbed)
    return Estimate(filling(time, price), link, seen, forward(weights, seen.draw, seen.users))


@kernel
def _plain_combiners(link: Link) -> Combiners:
    return find_combiners(link, np.zeros(len(link.h)), np.ones(link.E.shape[1]))


@kernel
def _look(
    conditions: Conditions,
    link: Link,
    combiners: Combiners,
    demand: Demand,
    time: float,
    price: float,
    disturbed: bool,
) -> Survey:
    ps_price = demand.efficiency_ap / (price * demand.efficiency_ps)
    sketch = sketch_phase_two(link, combiners, time, ps_price, disturbed)
    return survey(conditions, link, demand, sketch, time, price)


@leaf
def _first_look(setting: Setting) -> tuple[float, float]:
    """The best time and price if the channels were typical of their sizes, and needed no jamming."""
    bracket = golden(math.log(setting.shortest), math.log(setting.longest))
    for _ in range(15):
        bracket = narrowed(bracket, _typical(setting, math.exp(bracket.next))[0])
    time = min(max(math.exp(bracket.best), setting.shortest), setting.longest)
    return time, 1.0 + min(_typical(setting, time)[1], _DEAREST * setting.curve.best_price)


@leaf
def _typical(setting: Setting, time: float) -> tuple[float, float]:
    """The energy and the marginal cost of charging. Where it cannot be done, a huge energy that leads back."""
    demand, users, load = setting.demand, len(setting.demand.rates), 0.0
    for k in range(users):
        load += (1.0 - 2.0 ** (-demand.rates[k] / time)) / demand.ap_antennas
    room = 1.0 - load * (1.0 if users > demand.ap_antennas else 1.0 - 1.0 / users)
    if room <= 0.0:
        return 1e250 / time, math.inf
    ap_energy = time * (least_power(demand, time) / (room * demand.efficiency_ap) + demand.circuit_ap)
    charging = plan_charging(setting.curve, ap_energy - demand.battery, 1.0 - time, False)
    if not charging.cost < math.inf:
        return 1e100 * ap_energy / (demand.battery + (1.0 - time) * setting.curve.most_yield + 1e-100), math.inf
    return charging.cost + ap_energy + time * demand.circuit_ps, charging.marginal
