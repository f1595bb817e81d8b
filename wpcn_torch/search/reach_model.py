"""The largest share of a draw's demand that fits, and at what duration, as one solve of its margin foretells them."""

import math
from typing import NamedTuple

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, is_wider, narrowed
from wpcn_torch.model.conditions import AP, sinr_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.demand import Demand, least_power, most_leak_sinr

LEAST_SHARE, _MOST_SHARE = 1e-15, 2.0
_PRECISION = 1e-10  # of the share, so that its flat peak in time can be found
_TIME_PRECISION = 1e-6  # of the logit


class Supply(NamedTuple):
    most_yield: float
    charge_time: float  # NaN for all that Phase II leaves


class Solved(NamedTuple):
    """The margin is the multiple of the noise, and of the bystanders' leasts, that can be met. NaN before any solve."""

    share: float
    time: float
    margin: float
    prices: Real  # of the margin itself


@leaf
def affordable(demand: Demand, supply: Supply, share: float, time: float) -> float:
    """The watts that the AP's energy lets it radiate."""
    charge_time = 1.0 - time if math.isnan(supply.charge_time) else supply.charge_time
    gathered = (demand.battery + charge_time * supply.most_yield) * demand.inside
    return (gathered / time - share * demand.circuit_ap) * demand.efficiency_ap


@leaf
def _excess(demand: Demand, supply: Supply, here: Solved, target: float, share: float, time: float) -> float:
    """Positive while the cheap bound allows the share, and its margin should exceed the target.

    The margin is nearly linear in each rate's 1/Γ, and in the cap. Its inverse is so in the leakages' 1/Γ and in the
    leasts, unless a leakage alone is about to leave no margin.
    """
    cap = min(demand.pmax_ap, affordable(demand, supply, share, time))
    bound = min(cap / max(least_power(demand, time / share), 1e-300), 2.0) if cap > 0.0 else 0.0
    if math.isnan(here.margin) or bound == 0.0:
        return bound - 1.0
    by_rates = by_leakage = leakage = by_leasts = 0.0
    most = most_leak_sinr(demand, here.time)
    for c in range(len(demand.timed)):
        rate, price = demand.timed[c], here.prices[BY_SINR, c]
        if rate > 0.0:
            by_rates += price * (sinr_for(here.share * rate, here.time) / sinr_for(share * rate, time) - 1.0)
        elif rate < 0.0:
            by_leakage += price * (min(sinr_for(-rate, here.time), most) / min(sinr_for(-rate, time), most) - 1.0)
            leakage -= price
        elif demand.limits[c] < 0.0:
            by_leasts -= here.prices[BY_CONSTANT, c] * demand.limits[c] * (share - here.share)
    inverse = by_leakage / max(leakage / here.margin, 1.0)
    more = cap - min(demand.pmax_ap, affordable(demand, supply, here.share, here.time))
    margin = (here.margin + by_rates + by_leakage - inverse) * max(
        1.0 + here.prices[BY_CONSTANT, AP] * more / here.margin, 0.0
    )
    return min(bound, max(margin, 0.0) / max(1.0 - inverse / here.margin + by_leasts, 1e-3) / target) - 1.0


@leaf
def share_at(demand: Demand, supply: Supply, here: Solved, target: float, time: float) -> float:
    """Bracket the root outwards from the last share, and close in by false position, halving every third step."""
    low = high = math.log(here.share)
    above = below = _excess(demand, supply, here, target, here.share, time)
    step = 0.02
    while above < 0.0 or below >= 0.0:
        if not LEAST_SHARE < math.exp(low) < _MOST_SHARE:
            return 0.0 if above < 0.0 else _MOST_SHARE
        if above < 0.0:
            high, below, low = low, above, low - step
            above = _excess(demand, supply, here, target, math.exp(low), time)
        else:
            low, above, high = high, below, high + step
            below = _excess(demand, supply, here, target, math.exp(high), time)
        step *= 3.0
    for i in range(120):
        if high - low <= _PRECISION or above <= _PRECISION:
            break
        middle = low + (high - low) * (0.5 if i % 3 == 2 else above / (above - below))
        excess = _excess(demand, supply, here, target, math.exp(middle), time)
        low, above, high, below = (middle, excess, high, 0.5 * below) if excess >= 0.0 else (low, above, middle, excess)
    return math.exp(low)


@kernel
def best_share(
    demand: Demand, supply: Supply, here: Solved, target: float, low: float, high: float
) -> tuple[float, float]:
    """The largest share, and the logit of its duration, which lies between `low` and `high`."""
    bracket = golden(low, high)
    while is_wider(bracket, _TIME_PRECISION):
        bracket = narrowed(bracket, -share_at(demand, supply, here, target, 1.0 / (1.0 + math.exp(-bracket.next))))
    return -bracket.value, bracket.best
