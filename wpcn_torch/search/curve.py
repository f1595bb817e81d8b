"""Phase I as a curve: what each radiated power yields at the harvester, and what an energy costs to deliver."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Real
from wpcn_torch.runtime.compiled import kernel, leaf

POWER, RECEIVED, SLOPE = range(3)
_SAMPLES = 8  # for each interval between nodes, when looking over the whole curve


class Curve(NamedTuple):
    nodes: Real  # (3, node): radiated power from 0 to the cap, received power, and its slope
    saturation: float  # the harvester's M, a and b
    steepness: float
    threshold: float
    efficiency: float
    circuit: float
    peaks: Real  # the radiated powers at which cost per yield has a local minimum


class Charging(NamedTuple):
    cost: float  # infinite where the need cannot be met
    marginal: float  # ∂cost/∂need
    duration: float
    power: float  # radiated


@leaf
def received_at(nodes: Real, power: float) -> tuple[float, float]:
    """The cubic through the neighbouring nodes' values and slopes, and its slope."""
    i = 0
    while i + 2 < nodes.shape[1] and nodes[POWER, i + 1] < power:
        i += 1
    width = nodes[POWER, i + 1] - nodes[POWER, i]
    u, chord = (power - nodes[POWER, i]) / width, (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i]) / width
    left, right = nodes[SLOPE, i], nodes[SLOPE, i + 1]
    second, third = 3.0 * chord - 2.0 * left - right, left + right - 2.0 * chord
    received = nodes[RECEIVED, i] + width * u * (left + u * (second + u * third))
    return received, left + u * (2.0 * second + 3.0 * u * third)


@leaf
def yield_at(curve: Curve, power: float) -> tuple[float, float]:
    """The harvested watts, and their slope in the radiated power."""
    received, slope = received_at(curve.nodes, power)
    excess = curve.steepness * (curve.threshold - received)
    tail = math.exp(-abs(excess))
    awake, asleep = (
        (tail / (1.0 + tail), 1.0 / (1.0 + tail)) if excess > 0.0 else (1.0 / (1.0 + tail), tail / (1.0 + tail))
    )
    filled = -math.expm1(-curve.steepness * received)
    rise = math.exp(-curve.steepness * received) + filled * asleep
    return curve.saturation * filled * awake, curve.saturation * curve.steepness * awake * rise * slope


@leaf
def cost_rate(curve: Curve, power: float) -> float:
    return power / curve.efficiency + curve.circuit


@leaf
def received_for(curve: Curve, harvested: float) -> float:
    """The inverse of the harvester."""
    share = harvested / curve.saturation
    if share >= 1.0:
        return math.inf
    exponent = math.log(share) + curve.steepness * curve.threshold
    soft = math.log1p(math.exp(exponent)) if exponent < 40.0 else exponent
    return (soft - math.log1p(-share)) / curve.steepness


@leaf
def power_for(nodes: Real, received: float) -> float:
    """The inverse of `received_at`, clipped to the cap."""
    i = 0
    while i + 2 < nodes.shape[1] and nodes[RECEIVED, i + 1] < received:
        i += 1
    low, high = nodes[POWER, i], nodes[POWER, i + 1]
    if received >= nodes[RECEIVED, i + 1]:
        return float(high)
    power = low + (high - low) * (received - nodes[RECEIVED, i]) / (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i])
    for _ in range(8):
        value, slope = received_at(nodes, power)
        step = (value - received) / slope
        power = min(max(power - step, low), high)
        if abs(step) <= 1e-7 * power:
            break
    return float(power)


@leaf
def plan_charging(curve: Curve, need: float, time: float, fixed: bool) -> Charging:
    """The cheapest way to harvest `need` in exactly `time`, or in at most `time` unless `fixed`."""
    if need <= 0.0:
        return Charging(time * curve.circuit, 0.0, time, 0.0) if fixed else Charging(0.0, 0.0, 0.0, 0.0)
    cap = curve.nodes[POWER, -1]
    if need > time * yield_at(curve, cap)[0]:
        return Charging(math.inf, math.inf, time, cap)
    power = power_for(curve.nodes, received_for(curve, need / time))
    best = Charging(time * cost_rate(curve, power), 1.0 / (curve.efficiency * yield_at(curve, power)[1]), time, power)
    for i in range(0 if fixed else len(curve.peaks)):
        peak = curve.peaks[i]
        if peak >= power:
            harvested = yield_at(curve, peak)[0]
            price = cost_rate(curve, peak) / harvested
            if need * price <= best.cost:
                best = Charging(need * price, price, need / harvested, peak)
    return best


@leaf
def _sample(nodes: Real, index: int) -> float:
    interval, part = divmod(index, _SAMPLES)
    if interval == nodes.shape[1] - 1:
        return float(nodes[POWER, interval])
    share = part / _SAMPLES if index > 0 else 1e-9
    return float(nodes[POWER, interval] + share * (nodes[POWER, interval + 1] - nodes[POWER, interval]))


@leaf
def _is_improving(curve: Curve, power: float) -> bool:
    harvested, slope = yield_at(curve, power)
    return harvested <= 0.0 or cost_rate(curve, power) * slope * curve.efficiency > harvested


@kernel
def find_peaks(curve: Curve) -> Real:
    """Every local minimum of cost per yield, the cheapest first. Empty if nothing can be harvested."""
    count = _SAMPLES * (curve.nodes.shape[1] - 1) + 1
    peaks, found = np.empty(count + 1), 0
    improving, low = True, _sample(curve.nodes, 0)
    for index in range(count + 1):
        high = _sample(curve.nodes, min(index, count - 1))
        was_improving, improving, previous = improving, index < count and _is_improving(curve, high), high
        if was_improving and not improving:
            while high - low > 1e-9 * high:
                middle = 0.5 * (low + high)
                low, high = (middle, high) if _is_improving(curve, middle) else (low, middle)
            if yield_at(curve, high)[0] > 1e-200:
                peaks[found] = high
                if unit_cost(curve, high) < unit_cost(curve, peaks[0]):
                    peaks[0], peaks[found] = high, peaks[0]
                found += 1
        low = previous
    return peaks[:found]


@leaf
def unit_cost(curve: Curve, power: float) -> float:
    return cost_rate(curve, power) / yield_at(curve, power)[0]


@leaf
def profit(curve: Curve, worth: float, power: float) -> float:
    """What a moment of charging gains, when harvested energy is worth this much."""
    return worth * yield_at(curve, power)[0] - cost_rate(curve, power)


@leaf
def best_profit(curve: Curve, worth: float) -> float:
    """The most `profit` over the whole curve, or 0 for not charging."""
    count, best, rising = _SAMPLES * (curve.nodes.shape[1] - 1) + 1, 0.0, False
    for index in range(count + 1):
        low, high = _sample(curve.nodes, max(index - 1, 0)), _sample(curve.nodes, min(index, count - 1))
        was_rising, rising = rising, index < count and worth * curve.efficiency * yield_at(curve, high)[1] > 1.0
        if was_rising and not rising:
            while high - low > 1e-5 * high:
                middle = 0.5 * (low + high)
                rises = worth * curve.efficiency * yield_at(curve, middle)[1] > 1.0
                low, high = (middle, high) if rises else (low, middle)
            best = max(best, profit(curve, worth, high))
    return best
