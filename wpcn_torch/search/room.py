"""How far a draw is from its limit, by local searches, and how fast each kind of constraint uses that room up.

Within a budget the room is log(budget / least energy). Without one it is the logarithm of the widest margin over all
times, with the PS charging at its highest power. Either is zero at the limit.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, KIND, KINDS
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.search.causes import Cause, obstacle
from wpcn_torch.search.demand import elasticity, make_query
from wpcn_torch.search.guess import descend_from_guess
from wpcn_torch.search.margin import margin_at
from wpcn_torch.search.state import Search, most_ap_energy

_KINDS = len(KINDS)
_FAINT = 1e-5  # a smaller margin cannot be told from none
_MOST_TIMES, _FIRST_LOGIT, _LONGEST_LOGIT, _FIRST_STEP, _LONGEST_STEP = 24, 1.5, 30.0, 0.02, 3.0  # of `margin_room`
_WIDE = 0.5  # of a bracket, on a scale where the function bends over distances of one
_FINEST, _OF_DISTANCE = 1e-6, 0.02  # it may leave the first of the room, or the second times min(|room|, room²)

Tangent = tuple[float, float, float]  # a place, a function's value there, and its slope


class Room(NamedTuple):
    size: float  # −inf if no design, or no margin at all, was found
    time: float  # τ_II, as a share of the slot
    slopes: Real  # (2, kind): |∂size/∂log| of the kind's rates, and of its constants


@kernel
def has_room(search: Search) -> bool:
    """Whether Phase II has something to send, and nothing rules that out at every power."""
    return search.window[1] != 0.0 and not search.phase_one.stalled and obstacle(search)[0] == Cause.NONE


@kernel
def energy_room(search: Search, budget: float, time: float, descends: bool) -> Room:
    """That of the best design so far, perhaps after a descent from `time` or NaN. `budget` is in watts."""
    if descends and search.window[0] > 0.0:
        descend_from_guess(search, time, math.nan, search.best.factors[:0], False)
    best, energy = search.best, max(search.best.energy, 1e-300)
    return Room(np.log(budget / energy), best.time, _slopes(search, best.time, best.prices, best.time / energy, 1.0))


@kernel
def margin_room(search: Search, budget: float, time: float) -> Room:
    """At a local maximum over z = logit(τ_II/longest), sought from `time` unless that is NaN.

    Under mains, twice the budget stands in for the harvest. It rules out no design, and gives the solve its scale.
    """
    stations, demand = search.demand.stations, search.demand
    if stations.battery == math.inf:
        return _room_at(search, 1.0, 2.0 * budget)[0]
    drain = stations.circuit_ap + search.phase_one.curve.most_yield * demand.inside
    longest = min(most_ap_energy(search, 0.0) / drain, 1.0) if drain > 0.0 else 1.0  # then the circuit takes all
    logit = math.log(time / (longest - time)) if 0.0 < time < longest else _FIRST_LOGIT
    best = Room(-math.inf, math.nan, np.zeros((2, _KINDS)))
    sides, slopes = [(math.nan, math.nan, math.nan)] * 2, [best.slopes] * 2  # left and right of the maximum
    for _ in range(_MOST_TIMES if longest > 0.0 else 0):
        time = longest / (1.0 + math.exp(-logit))
        room, slope = _room_at(search, time, most_ap_energy(search, time))
        if room.size > -math.inf:
            slope *= 1.0 - room.time / longest
        else:  # with no margin at all, turn towards the best time, or else to longer ones, which need lower SINRs
            slope = -math.inf if room.time > best.time else math.inf
        best, side = room if room.size > best.size else best, int(slope <= 0.0)
        bend = (sides[side][2] - slope) / (logit - sides[side][0])  # NaN at first, and then the step only looks around
        step = min(abs(slope) / max(bend, 1e-300) if bend < math.inf else abs(slope) + _FIRST_STEP, _LONGEST_STEP)
        sides[side], slopes[side] = (logit, room.size, slope), room.slopes
        place, gain = logit + math.copysign(step, slope), abs(slope) * (step if bend < math.inf else 1.0)
        place, gain = peak_between(sides[0], sides[1]) if sides[0][0] < sides[1][0] else (place, gain)
        if gain < max(_FINEST, _OF_DISTANCE * min(abs(best.size), best.size**2)) or abs(place) > _LONGEST_LOGIT:
            break
        logit = place
    if min(sides[0][1], sides[1][1]) > -math.inf and sides[0][0] < sides[1][0]:
        # At a kink neither side's multipliers are the maximum's. Its own are the mixture that has no slope in z.
        share = sides[1][2] / (sides[1][2] - sides[0][2])
        for row, kind in np.ndindex(2, _KINDS):
            best.slopes[row, kind] = share * slopes[0][row, kind] + (1.0 - share) * slopes[1][row, kind]
    return best


@kernel
def peak_between(left: Tangent, right: Tangent) -> tuple[float, float]:
    """Where a function that rises at `left` and falls at `right` may peak, and by how much above both.

    The tangents of a parabola meet halfway, and its slope is linear. Tangents that meet elsewhere suggest a kink.
    """
    width = right[0] - left[0]
    share = (right[1] - left[1] - right[2] * width) / ((left[2] - right[2]) * width)
    if not 0.0 < share < 1.0:  # it is not concave, or not even finite
        return left[0] + 0.5 * width, min(left[2], -right[2]) * width
    gain = left[1] + left[2] * share * width - max(left[1], right[1])
    if abs(share - 0.5) < 0.1:
        share = left[2] / (left[2] - right[2])
        gain = min(left[2] * share, -right[2] * (1.0 - share)) * width
    # A distant tangent may cut through a function that is not concave, so a wide bracket always has to shrink.
    return left[0] + min(max(share, 0.05), 0.95) * width, max(gain, min(left[2], -right[2]) * (width - _WIDE))


@kernel
def _room_at(search: Search, time: float, most: float) -> tuple[Room, float]:
    """The room in the margin at one time, and ∂size/∂log time, which counts the harvest that a longer time loses."""
    found, stations = margin_at(search, time, most), search.demand.stations
    if not found.margin > _FAINT:
        return Room(-math.inf, time, np.zeros((2, _KINDS))), 0.0
    slopes, slope = _slopes(search, time, found.prices, 1.0 / found.margin, found.margin), found.slope
    if make_query(search.demand, time, 1.0, most).constant[AP] < search.demand.limits[AP]:  # the harvest is the cap
        slope -= found.prices[BY_CONSTANT, AP] * stations.efficiency_ap * most_ap_energy(search, 0.0) / time
        slopes[BY_CONSTANT, AP] = 0.0
    return Room(math.log(found.margin), time, slopes), slope / found.margin


@kernel
def _slopes(search: Search, time: float, prices: Real, scale: float, margin: float) -> Real:
    """`Room.slopes` from a solve's multipliers, by the envelope theorem. A margin multiplies the negative constants."""
    slopes = np.zeros((2, _KINDS))
    for c, constant in enumerate(search.demand.limits):
        if abs(constant) < math.inf:
            kind, size = search.conditions.table[c, KIND], max(constant, -margin * constant)
            slopes[BY_SINR, kind] += scale * abs(prices[BY_SINR, c]) * elasticity(search.demand, c, time)
            slopes[BY_CONSTANT, kind] += scale * prices[BY_CONSTANT, c] * size
    return slopes
