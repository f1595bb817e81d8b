"""The edge of the feasible times, where the users can bear just their own noise."""

import math
from typing import NamedTuple

from wpcn_torch.engines.protocol import BY_CONSTANT, Answer, Engine, Verdict
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP
from wpcn_torch.search.demand import haste_cost, margin_query
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.trial import Trial

_MOST_STEPS = 7
_ARRIVED = 3e-4  # of the time; Newton's method leaves about the square of its last step
_AT_EDGE = 1e-2  # of the noise


class _Margin(NamedTuple):
    bearable: float  # times the noise
    rise: float  # its slope in the time's logarithm
    ray: Answer
    prices: Real  # the ray's, without that of the AP's energy
    energy_price: float


def find_edge(draw: Draw, time: float) -> float:
    """A proposal, or else 0. By Newton's method: the bearable noise's logarithm is nearly linear in 1/time."""
    engine, (low, high), edge = draw.batch.make_engine(draw.conditions), draw.window, 0.0
    for _ in range(_MOST_STEPS):
        if not ((here := _margin(draw, engine, time)) and here.bearable > 0.0 and here.rise):
            break
        step = math.log(here.bearable) * here.bearable / here.rise
        before, time = time, min(max(time / (1.0 + max(step, -0.5)), low), high)
        if abs(step) < _ARRIVED or time == before:
            edge = time if abs(step) < _ARRIVED else 0.0
            break
    draw.other_work = draw.other_work.plus(engine.work)
    return edge


def at_edge(draw: Draw, best: Trial) -> Trial:
    """At the edge the multipliers may run along a ray. Go along it to where the slope is zero."""
    here = _margin(draw, engine := draw.batch.make_engine(draw.conditions), best.time)
    draw.other_work = draw.other_work.plus(engine.work)
    if not (here and here.bearable < 1.0 + _AT_EDGE and here.rise * best.slope > 0.0):
        return best
    distance = best.slope / here.rise
    duals, price = (*best.duals, (distance, here.ray)), best.price + distance * here.energy_price
    return best._replace(prices=best.prices + distance * here.prices, price=price, duals=duals)


def _margin(draw: Draw, engine: Engine, time: float) -> _Margin | None:
    demand, query = draw.demand, draw.query(time, 1.0, draw.most_energy(1.0 - time))
    if not (query.constant[AP] > 0.0 and (ray := engine.solve(margin_query(demand, query))).verdict == Verdict.SOLVED):
        return None
    prices, by_energy = ray.prices.copy(), query.constant[AP] < demand.pmax_ap
    energy_price = prices[BY_CONSTANT, AP] * demand.efficiency_ap * by_energy
    prices[BY_CONSTANT, AP] *= not by_energy
    rise = haste_cost(demand, time, prices) - energy_price * draw.most_energy(1.0) / time
    return _Margin(ray.margin - 1.0, rise, ray, prices, energy_price)
