"""Phase II at a time and price, along a path: its query, its start, and how it responds to both."""

import math

from wpcn_torch.engines.native import (
    Hint,
    Path,
    Seed,
    hint_for,
    new_path,
    plant,
    probe,
    summary_of,
)
from wpcn_torch.engines.protocol import BY_CONSTANT, Query
from wpcn_torch.model.conditions import AP, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Curve
from wpcn_torch.search.demand import Demand, least_energy, make_query
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.outlook import PROBE, Summary

_SAME_PRICE = 1e-5


@leaf
def battery_cap(demand: Demand, curve: Curve, time: float, price: float) -> float:
    """Below the price of charging the AP lives on its battery. No price lands on that exactly, so it becomes a cap."""
    charges = curve.most_yield > 0.0 and price >= (1.0 + curve.best_price) * (1.0 - _SAME_PRICE)
    most = demand.battery * demand.inside
    return most if least_energy(demand, time) < most and not charges else math.inf


@kernel
def priced_query(demand: Demand, time: float, price: float, most: float) -> Query:
    """A cap carries all of the price."""
    return make_query(demand, time, price if most == math.inf else 1.0, most, time)


@kernel
def begin_at(conditions: Conditions, demand: Demand, guess: Guess, most: float, seed: Seed) -> tuple[Path, Hint, float]:
    """A path at the guess, the hint for its restarts, and its gap."""
    query = priced_query(demand, guess.time, guess.price, most)
    hint = hint_for(conditions, query, seed)
    path = new_path(conditions, query, hint)
    return path, hint, plant(path, seed, guess.price / demand.efficiency_ap - query.cost[AP])


@kernel
def look_around(
    path: Path, demand: Demand, time: float, price: float, most: float
) -> tuple[float, Summary, Summary, Summary]:
    """The price, and the summaries that `fit_outlook` takes. A cap's price counts as part of the AP's cost."""
    price, growth, here = price if most == math.inf else 1.0, math.exp(PROBE), summary_of(path)
    hasty = probe(path, make_query(demand, time / (1.0 + PROBE), price, most, time / (1.0 + PROBE)), True)
    dear = probe(path, make_query(demand, time, price * growth, most / growth, time), False)
    if not make_query(demand, time, price, most, time).constant[AP] < demand.pmax_ap:
        return price, here, hasty, dear
    paid = price + demand.efficiency_ap * here[1][BY_CONSTANT, AP]
    if_hasty = demand.efficiency_ap * (hasty[1][BY_CONSTANT, AP] - here[1][BY_CONSTANT, AP])
    if_dear = demand.efficiency_ap * (dear[1][BY_CONSTANT, AP] - here[1][BY_CONSTANT, AP]) + price * (growth - 1.0)
    _shift(hasty, -if_hasty / if_dear, dear, here)
    _shift(dear, paid * (growth - 1.0) / if_dear - 1.0, dear, here)
    here[1][BY_CONSTANT, AP] = hasty[1][BY_CONSTANT, AP] = dear[1][BY_CONSTANT, AP] = 0.0
    return paid, here, hasty, dear


@leaf
def _shift(summary: Summary, factor: float, there: Summary, here: Summary) -> None:
    for i in range(2):
        summary[0][i] += factor * (there[0][i] - here[0][i])
        for c in range(summary[1].shape[1]):
            summary[1][i, c] += factor * (there[1][i, c] - here[1][i, c])
