"""The highest common rate over all durations of Phase II, by branch and bound.

A longer Phase II has less power and a tighter leakage bound, so its SINR is no higher: on [a, b] the rate is at most
b/a times that at a. That rules out wide intervals. On narrow ones the tangents at the ends take over.
"""

import math
from bisect import insort
from itertools import pairwise

import numpy as np

from wpcn_torch.model.conditions import AP
from wpcn_torch.search.demand import possible_times
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.rate_limit import ACCURACY, Limit, limit_at, rate_of, sinr_ceiling, widest_query

_NARROW = 1.5  # the ratio of an interval's ends, up to which it is taken to hold one peak at most
_MOST_TIMES = 300


def highest_rate(draw: Draw) -> float:
    """The draw must ask for one rate for all users, of any size. Zero where no rate can be served."""
    demand = draw.demand
    if draw.unservable or draw.most_energy(1.0) <= 0.0:
        return 0.0
    if draw.mains:
        return limit_at(draw, 1.0, rate_of(sinr_ceiling(draw, demand.pmax_ap), 1.0), 0.0).rate
    # From here on the AP's circuit takes all that it can gather.
    drain = demand.circuit_ap + draw.curve.most_yield * demand.inside
    exhausted = draw.most_energy(1.0) / drain if drain > 0.0 else math.inf
    ceiling, time = _ceiling(draw, exhausted)
    if ceiling == 0.0:
        return 0.0
    limits = [limit_at(draw, time, ceiling, 0.0)]
    while len(limits) < _MOST_TIMES:
        best = max(limit.rate for limit in limits)
        window = possible_times(demand._replace(rates=np.full(len(demand.rates), best)), draw.curve.most_yield)
        hopes = [_before(limits[0], window[0]), _after(limits[-1], window[1], exhausted)]
        hopes += [_between(*ends, exhausted) for ends in pairwise(limits)]
        bound, time = max(hopes)
        if bound <= best * (1.0 + ACCURACY):
            return best
        insort(limits, limit_at(draw, time, _guess(limits, time), best))
    raise ArithmeticError("the search over time did not converge")


def _ceiling(draw: Draw, exhausted: float) -> tuple[float, float]:
    """The highest rate of beams that meet no interference, roughly, and its duration."""
    shares = 1.0 / (1.0 + np.exp(np.linspace(-7.0, 14.0, 43)))
    times = np.minimum(min(exhausted, 2.0) * shares, 1.0).tolist()
    return max((rate_of(sinr_ceiling(draw, widest_query(draw, time).constant[AP]), time), time) for time in times)


def _before(first: Limit, shortest: float) -> tuple[float, float]:
    """Like the next two: a bound on the rate in an interval, and the duration to try there."""
    if not shortest < first.time:
        return 0.0, first.time
    if first.time > _NARROW * shortest:
        return math.inf, shortest
    return first.tangent(shortest), shortest


def _after(last: Limit, longest: float, exhausted: float) -> tuple[float, float]:
    if not longest > last.time:
        return 0.0, last.time
    bound = last.tangent(longest) if longest <= _NARROW * last.time else last.rate * longest / last.time
    return bound, min(longest, exhausted - (exhausted - last.time) * (0.2 if last.slope > 0.0 else 0.5), 1.0)


def _between(left: Limit, right: Limit, exhausted: float) -> tuple[float, float]:
    bound, width = left.rate * right.time / left.time, right.time - left.time
    if right.time > _NARROW * left.time:
        return bound, math.sqrt(left.time * right.time)
    if left.slope <= 0.0 or right.slope >= 0.0:
        return 0.0, left.time
    crossing = (right.tangent(left.time) - left.rate) / (left.slope - right.slope)
    time = left.time + min(max(crossing, 0.02 * width), 0.98 * width)
    bound = min(bound, max(left.tangent(time), right.tangent(time)))
    if exhausted - left.time > 3.0 * (exhausted - right.time):  # the rate falls ever more steeply towards that end
        time = exhausted - math.sqrt((exhausted - left.time) * (exhausted - right.time))
    return bound, time


def _guess(limits: list[Limit], time: float) -> float:
    """A cubic through the neighbours, kept within what a falling SINR allows."""
    left = max((limit for limit in limits if limit.time <= time), default=limits[0])
    right = min((limit for limit in limits if limit.time >= time), default=limits[-1])
    if left is right:
        guess = left.tangent(time) if time > left.time else left.rate * time / left.time
        return max(guess, 0.5 * left.rate * min(1.0, time / left.time))
    share = (time - left.time) / (right.time - left.time)
    chord = left.rate + share * (right.rate - left.rate)
    guess = chord + (1.0 - share) ** 2 * (left.tangent(time) - chord) + share**2 * (right.tangent(time) - chord)
    return min(max(guess, right.rate * time / right.time), left.rate * time / left.time)
