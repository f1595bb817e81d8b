"""One draw's limit: the hardest value of a key at which a design exists, perhaps within a budget of energy.

The hardness u is the key's logarithm, with the sign that makes a larger u harder. Newton's method finds the u at which
no `Room` is left. Then come an audited design just inside, and a proof just outside. The proof covers all times, so if
it finds a design that the local searches missed, every further step searches all times.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from wpcn_torch.methods.lockstep import Step, Steps
from wpcn_torch.search.room import Room

ACCURACY = 1e-4  # in u
_RESOLUTION = 2e-5  # the least change of the room that a proof can show
_WIDEST = 1e-2  # in u: the furthest that a proof is placed from the design
_MOST_STEPS, _MOST_DESIGNS, _MOST_PROOFS = 40, 12, 3
_FIRST_LEAP, _LEAP_GROWTH = 1.5, 2.5  # in u, where there is no slope to follow


class Dial(NamedTuple):
    """A key, as a function of its hardness."""

    keys: Callable[[float], dict[str, Any]]
    easiest: float
    hardest: float
    priced: tuple[int, int] | None  # its place in `Room.slopes`, if the multipliers give its slope
    power: float  # the usual c of `_newton_step`


class Edge(NamedTuple):
    """A limit as the local searches see it."""

    u: float  # −inf if even the easiest value seems to have no design
    time: float = math.nan
    on_edge: bool = False  # as in a `Step`
    room: Room | None = None  # the last measure of the room that runs out
    slope: float = math.inf  # −∂room/∂u


def find_limit(dial: Dial, start: Edge) -> Steps[tuple[float, bool]]:
    """The hardest u with an audited design, or −inf, and whether the proof beyond it holds."""
    inside, last = -math.inf, math.nan
    for rounds in range(_MOST_PROOFS):
        edge = yield from estimate_limit(dial, start, proves=rounds > 0)
        if edge.u <= last + 0.2 * ACCURACY and start.u <= last:  # the relaxation outruns its designs
            break
        inside, last = max(inside, (yield from _design_near(dial, edge))), edge.u
        if inside == dial.hardest:
            return inside, True
        width = min(max(0.99 * ACCURACY, _RESOLUTION / edge.slope), _WIDEST)
        u = min(max(inside + width, dial.easiest), dial.hardest)
        *_, time, exists = yield Step(dial.keys(u), edge.time, edge.on_edge, proves=True)
        if not exists:
            return inside, exists is not None
        start = Edge(u, time, edge.on_edge)
    return inside, False


def estimate_limit(dial: Dial, start: Edge, accuracy: float = 0.1 * ACCURACY, proves: bool = False) -> Steps[Edge]:
    """Newton's method on each room, within a bracket. It recovers no design."""
    (u, time, on_edge), low, high, leap, last_step = start[:3], -math.inf, math.inf, _FIRST_LEAP, math.inf
    histories: tuple[list[tuple[float, Room]], ...] = [], []
    edge = Edge(-math.inf, time, True)
    for _ in range(_MOST_STEPS):
        energy, margin, time, exists = yield Step(dial.keys(u), time, on_edge, proves)
        # Past the edge of feasibility there is no energy to measure, so the budget is tested just inside.
        on_edge, lacks_energy = margin is not None, bool(energy and margin and margin.size < 0.0)
        sizes = [room.size for room in (energy, margin) if room and (room.size > -math.inf or room is margin)]
        is_inside = bool(sizes) and min(sizes) >= 0.0 if exists is None else exists
        low, high = (u, high) if is_inside else (low, u)
        step, error, near = math.inf, math.inf, Edge(u, time, on_edge or not sizes)
        for history, room in zip(histories, (energy, margin), strict=True):
            if room and math.isfinite(room.size):
                history.append((u, room))
                if (newton := _newton_step(dial, history[-3:]))[0] < step:
                    step, slope, error = newton
                    near = Edge(u + step, room.time, room is margin, room, slope)
        if error < accuracy and low - accuracy <= near.u <= min(high + accuracy, dial.hardest) and not lacks_energy:
            return near
        edge, step = near._replace(u=u) if is_inside else edge, step - accuracy * lacks_energy
        if (proves and exists is None) or high - low < accuracy or low == dial.hardest or high == dial.easiest:
            break
        if not (low < u + step < high and abs(step) < min(2.0 * leap, max(0.7 * last_step, 1.0))):
            step = math.copysign(leap, is_inside - 0.5) if math.isinf(high - low) else 0.5 * (low + high) - u
            leap *= _LEAP_GROWTH
        u, last_step = min(max(u + step, dial.easiest), dial.hardest), abs(step)
    return edge


def _newton_step(dial: Dial, history: list[tuple[float, Room]]) -> tuple[float, float, float]:
    """The step in u after which the last room r is zero, −∂r/∂u, and the step's likely error; infinite if unknown.

    It takes e^(c·r) to be linear in x = e^u. Where the margin or the energy is proportional to a key or its inverse, c
    is −1. For a rate it is 0, and where interference ends the margin it nears 1. Since g = −∂x/∂r is then proportional
    to e^(c·r), two values of g give c, and the step in x is ∫ g dr. Secants stand in for multipliers that are
    missing, or that contradict them, as they may at a corner.
    """
    u, room = history[-1]
    slopes = [  # each is an r, with −∂r/∂x there, in units of the last x
        (0.5 * (one.size + two.size), (one.size - two.size) / (math.exp(b - u) - math.exp(a - u)))
        for (a, one), (b, two) in pairwise(history)
        if abs(a - b) > 1e-12 and max(abs(a - u), abs(b - u)) < 20.0
    ]
    exact = [(each.size, each.slopes[dial.priced] * math.exp(u - at)) for at, each in history[-2:] if dial.priced]
    ends = sorted(slope for _, slope in exact)
    is_exact = bool(ends) and (not slopes or 0.9 * ends[0] < slopes[-1][1] < 1.1 * ends[-1])
    slopes = exact if is_exact else slopes
    if not (slopes and slopes[-1][1] > 0.0):
        return math.copysign(math.inf, room.size), math.inf, math.inf
    (size, slope), (size_before, slope_before), power = slopes[-1], slopes[-2:][0], dial.power
    if slope_before > 0.0 and abs(size - size_before) > 1e-3:
        power = min(max(math.log(slope_before / slope) / (size - size_before), -3.0), 1.0)
    slope *= math.exp(min(power * (size - room.size), 50.0))
    reach = -math.expm1(min(-power * room.size, 50.0)) / power if power else room.size
    step = math.log1p(reach / slope) if reach > -slope else -math.inf
    # Newton's error is the square of its step, and the secant's the product of the last two, in u or in r.
    return step, slope, abs(step * (step if is_exact else u - history[-2][0])) * max(1.0, slope)


def _design_near(dial: Dial, edge: Edge) -> Steps[float]:
    """The hardest u at which an audited design is found. After a failure it retreats ever faster, and then bisects."""
    inside, failed, back = -math.inf, math.inf, 0.3 * ACCURACY
    u = edge.u if edge.u == dial.hardest else max(edge.u - back, dial.easiest)
    if edge.u == -math.inf or (yield Step(dial.keys(u), edge.time, edge.on_edge, designs=True)):
        return min(u, edge.u)
    for attempt in range(_MOST_DESIGNS):  # the first searches all times, which is slow where there is no design
        if (yield Step(dial.keys(u), edge.time, edge.on_edge, proves=attempt == 0, designs=True)):
            inside = u
        else:
            failed, back = u, 5.0 * back
        if failed in (math.inf, dial.easiest) or failed - inside < max(0.5 * ACCURACY, 0.2 * (edge.u - failed)):
            break
        u = max(edge.u - back, dial.easiest) if inside == -math.inf else 0.5 * (inside + failed)
    return inside
