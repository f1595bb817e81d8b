"""A cheap lower bound on the whole energy: Phase I in full, with beams that meet no interference."""

import math
from typing import NamedTuple

from wpcn_torch.linalg.scalar import golden, narrowed
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.search.curve import Curve, plan_charging
from wpcn_torch.search.demand import Demand, least_energy

_DEAREST_GUESS = 10.0  # times the best price


class Guess(NamedTuple):
    """Where a search starts: Phase II's share of the slot, and the price μ of the AP's energy."""

    time: float
    price: float


@leaf
def energy_floor(curve: Curve, demand: Demand, time: float) -> float:
    ap_energy = least_energy(demand, time)
    charging = plan_charging(curve, ap_energy - demand.battery, 1.0 - time, False)
    return charging.cost + ap_energy + time * demand.circuit_ps


@leaf
def rough_guess(curve: Curve, demand: Demand, shortest: float, longest: float) -> Guess:
    """The minimum of that bound, to a few digits."""
    bracket = golden(math.log(shortest), math.log(longest))
    for _ in range(20):
        bracket = narrowed(bracket, energy_floor(curve, demand, math.exp(bracket.next)))
    time = min(max(math.exp(bracket.best), shortest), longest)
    marginal = plan_charging(curve, least_energy(demand, time) - demand.battery, 1.0 - time, False).marginal
    return Guess(time, 1.0 + min(marginal, _DEAREST_GUESS * curve.best_price))
