"""One draw's highest secrecy rate: the maximum of S(t) = R(t) − t, where R is the highest rate at a `rate_tol` of t.

R never falls, so S ≤ R(b) − a on [a, b], and a branch and bound over log t discards most of the range. S may have
several peaks. Each interval that is left is split until it is narrow, and is then climbed if S rises at its left end
and falls at its right. The multipliers give the slopes: dR/dt is the ratio of the room's slopes in t and in R.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from wpcn_torch.engines.protocol import BY_SINR
from wpcn_torch.methods.limits import ACCURACY, Dial, Edge, estimate_limit, find_limit
from wpcn_torch.methods.lockstep import Steps
from wpcn_torch.model.conditions import KINDS
from wpcn_torch.search.room import peak_between

_ANY_LEAKAGE = 1e3  # bit/s/Hz
_NARROW, _LEAP = 3.0, 16.0  # ratios of t: an interval that hides no peak, and a step to smaller t
_MOST_SAMPLES = 40


class _Sample(NamedTuple):
    z: float  # log t
    secrecy: float
    slope: float  # ∂S/∂z
    rate: float
    edge: Edge


def find_secrecy_rate(dial_at: Callable[[float], Dial]) -> Steps[tuple[float, float, bool]]:
    """`dial_at(t)` is the rate's dial. Returns S, t, and whether the rate at that t is proved to be the highest."""
    top = yield from _sample(dial_at, math.log(_ANY_LEAKAGE), Edge(math.log(4.0)))
    if top.rate == 0.0:
        inside, is_proved = yield from find_limit(dial_at(_ANY_LEAKAGE), Edge(dial_at(_ANY_LEAKAGE).easiest))
        return (0.0, 0.0, True) if is_proved and inside == -math.inf else (math.nan, math.nan, False)
    samples = [_Sample(top.edge.u, 0.0, -top.rate, top.rate, top.edge)]  # no larger t leaves any secrecy
    for _ in range(_MOST_SAMPLES):
        best, first = max(samples, key=lambda each: each.secrecy), samples[0]
        splits = [(first.rate, first.z - math.log(_LEAP), first), *(_split(*pair) for pair in pairwise(samples))]
        promise, z, near = max(splits, key=lambda split: split[0])
        if promise < best.secrecy + 0.2 * ACCURACY * max(best.rate * (best.secrecy > 0.0), 1e-2 * top.rate):
            break
        guess = max(near.rate + (near.slope + math.exp(near.z)) * (z - near.z), 0.1 * near.rate, 1e-9)
        start = Edge(math.log(guess), near.edge.time, any(each.edge.on_edge for each in samples))
        samples = sorted([*samples, (yield from _sample(dial_at, z, start))], key=lambda each: each.z)
    if best.secrecy <= 0.0:
        return 0.0, 0.0, True
    inside, is_proved = yield from find_limit(dial_at(math.exp(best.z)), best.edge)
    return max(math.exp(inside) - math.exp(best.z), 0.0), math.exp(best.z), is_proved


def _sample(dial_at: Callable[[float], Dial], z: float, start: Edge) -> Steps[_Sample]:
    edge = yield from estimate_limit(dial_at(math.exp(z)), start)
    rate, ratio = math.exp(edge.u), edge.room.slopes[BY_SINR, KINDS.index("leakage")] / edge.slope if edge.room else 0.0
    return _Sample(z, rate - math.exp(z), rate * ratio - math.exp(z), rate, edge)


def _split(left: _Sample, right: _Sample) -> tuple[float, float, _Sample]:
    """The most that S may be on an interval, where to look next, and the sample to start from there."""
    promise, z = right.rate - math.exp(left.z), 0.5 * (left.z + right.z)
    if (ratio := math.exp(right.z - left.z)) <= _NARROW:
        ends = (1.0, left.secrecy, left.slope), (ratio, right.secrecy, right.slope / ratio)  # in t, over the left one
        place, gain = peak_between(*ends) if left.slope > 0.0 > right.slope else (1.0, 0.0)
        promise, z = min(promise, max(left.secrecy, right.secrecy) + gain), left.z + math.log(place)
    return promise, z, left if z - left.z < right.z - z else right
