"""The highest common rate at one duration of Phase II, where the PS charges at its cap for the rest of the slot."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Query, Verdict
from wpcn_torch.model.conditions import AP
from wpcn_torch.search.demand import haste_cost, margin_query
from wpcn_torch.search.draw import Draw

ACCURACY = 1e-4  # relative, in the rate
_MOST_SOLVES = 40
_LEAST_MARGIN = 1e-2  # sending nothing has a margin of zero, whose prices say nothing


class Limit(NamedTuple):
    time: float
    rate: float
    slope: float  # ∂rate/∂time

    def tangent(self, time: float) -> float:
        return self.rate + self.slope * (time - self.time)


def rate_of(sinr: float, time: float) -> float:
    return time * math.log1p(sinr) / math.log(2.0)


def widest_query(draw: Draw, time: float) -> Query:
    return draw.query(time, 1.0, draw.most_energy(1.0 - time))


def sinr_ceiling(draw: Draw, ap_cap: float) -> float:
    """The common SINR of beams that meet no interference and need no jamming."""
    return float(ap_cap / (ap_cap * draw.demand.receiver_distortion.min() + (1.0 / draw.demand.gains).sum()))


def limit_at(draw: Draw, time: float, guess: float, best: float) -> Limit:
    """Find the SINR at which the users can just bear the noise. A rate well below `best` is found only roughly.

    The bearable multiple of the noise is nearly linear in 1/SINR, so Newton's method works on that, within a bracket.
    """
    query, is_rate = margin_query(draw.demand, widest_query(draw, time)), draw.demand.timed > 0.0
    low, high = 0.0, sinr_ceiling(draw, query.constant[AP]) * (1.0 + ACCURACY)
    sinr = math.expm1(min(math.log(2.0) * guess / time, math.log1p(high)))
    for _ in range(_MOST_SOLVES):
        goal = min(0.2 * max(math.log1p(sinr), 1.0), 1.0) * ACCURACY  # a high SINR moves the rate less
        answer = draw.engine.solve(query._replace(sinr=np.where(is_rate, sinr, query.sinr)), goal)
        if answer.verdict == Verdict.INFEASIBLE:  # a bystander's least is out of reach
            return Limit(time, 0.0, 0.0)
        margin = answer.margin - 1.0
        if margin >= 1.0:
            low = sinr
        elif margin < 1.0:
            high = sinr
        root = math.nan
        if margin > _LEAST_MARGIN:
            steepness = float(answer.prices[BY_SINR, is_rate].sum())  # −∂margin/∂log SINR
            at_root = steepness + 1.0 - margin
            root = sinr * steepness / at_root if at_root > 0.0 else math.nan
            rate = rate_of(root, time)
            step = abs(rate - rate_of(sinr, time))
            if step <= max(ACCURACY * rate, min(0.1 * (best - rate), 0.03 * rate)):
                # What a longer Phase II takes from the log of the margin, through the leakage bound and the cap.
                loss = -haste_cost(draw.demand, time, answer.prices * ~is_rate)
                loss += answer.prices[BY_CONSTANT, AP] * _cap_loss(draw, query, time)
                return Limit(time, rate, rate / time - loss / (margin * at_root) * root / (1.0 + root) / math.log(2.0))
        if low < root < high:
            sinr = root
        else:
            sinr = math.sqrt(low * min(sinr if math.isnan(margin) else high, high)) or min(0.25 * sinr, math.sqrt(sinr))
    raise ArithmeticError("the search for the highest SINR did not converge")


def _cap_loss(draw: Draw, query: Query, time: float) -> float:
    """−∂(the AP's affordable watts)/∂log time."""
    if query.constant[AP] >= draw.demand.pmax_ap:
        return 0.0
    return draw.most_energy(1.0) * draw.demand.efficiency_ap / time
