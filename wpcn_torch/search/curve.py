"""Phase I as a curve: what each radiated power yields at the harvester, and what an energy costs to deliver."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.harvester import Harvester, harvest_and_slope, received_for
from wpcn_torch.runtime.compiled import kernel, leaf

POWER, RECEIVED, SLOPE = range(3)
_SAMPLES = 4  # for each interval between nodes, when looking over the whole curve
_AROUND_THRESHOLD = (-6.0, -3.0, -1.0, 0.0, 1.0, 3.0, 6.0, 12.0)  # further samples, in units of 1/a
_BESIDE = 1e-7  # a table's points are sampled just to either side
_NO_YIELD = 1e-200


class Curve(NamedTuple):
    nodes: Real  # (3, node): radiated power from 0 to the highest, received power, and its slope
    harvester: Harvester
    efficiency: float
    circuit: float
    samples: Real  # rising powers, between which the yield has no surprise
    peaks: Real  # the powers at which cost per yield has a local minimum, the cheapest first; none without a yield
    best_price: float  # the least cost of a harvested joule
    most_yield: float  # harvested watts at the highest power


class Charging(NamedTuple):
    cost: float  # infinite where the need cannot be met
    marginal: float  # ∂cost/∂need
    duration: float
    power: float  # radiated


@kernel
def make_curve(table: Real, count: int, harvester: Harvester, efficiency: float, circuit: float) -> Curve:
    nodes = np.empty((3, count))
    for i in range(count):
        nodes[POWER, i], nodes[RECEIVED, i], nodes[SLOPE, i] = table[POWER, i], table[RECEIVED, i], table[SLOPE, i]
    samples = _samples(nodes, harvester)
    curve, peaks, found = Curve(nodes, harvester, efficiency, circuit, samples, samples, 0.0, 0.0), samples.copy(), 0
    improving, best_price = True, 0.0
    for i in range(1, len(samples) + 1):
        low, high = samples[i - 1], samples[min(i, len(samples) - 1)]
        was_improving, improving = improving, i < len(samples) and _is_improving(curve, high)
        if was_improving and not improving:
            while high - low > 1e-9 * high:
                middle = 0.5 * (low + high)
                low, high = (middle, high) if _is_improving(curve, middle) else (low, middle)
            harvested = yield_at(curve, high)[0]
            if harvested > _NO_YIELD:
                peaks[found], price = high, cost_rate(curve, high) / harvested
                if found == 0 or price < best_price:
                    peaks[0], peaks[found], best_price = high, peaks[0], price
                found += 1
    most_yield = yield_at(curve, samples[-1])[0] if found else 0.0
    return Curve(nodes, harvester, efficiency, circuit, samples, peaks[:found], best_price, most_yield)


@kernel
def _samples(nodes: Real, harvester: Harvester) -> Real:
    marks, taken, found = 2 * len(harvester.inputs) if len(harvester.inputs) else len(_AROUND_THRESHOLD), 0, 1
    samples = np.empty(_SAMPLES * nodes.shape[1] + marks)
    samples[0] = 1e-9 * nodes[POWER, 1]
    for i in range(1, nodes.shape[1]):
        for part in range(_SAMPLES - 1, -1, -1):
            power = nodes[POWER, i] - part / _SAMPLES * (nodes[POWER, i] - nodes[POWER, i - 1])
            while taken < marks:
                if len(harvester.inputs):
                    mark = harvester.inputs[taken // 2] * (1.0 + _BESIDE * (2 * (taken % 2) - 1))
                else:
                    mark = harvester.threshold + _AROUND_THRESHOLD[taken] / harvester.steepness
                if mark >= received_at(nodes, power)[0]:
                    break
                samples[found], taken = power_for(nodes, mark) if mark > 0.0 else 0.0, taken + 1
                found += samples[found - 1] < samples[found] < power
            samples[found], found = power, found + 1
    return samples[:found]


@leaf
def _is_improving(curve: Curve, power: float) -> bool:
    harvested, slope = yield_at(curve, power)
    return harvested <= 0.0 or cost_rate(curve, power) * slope * curve.efficiency > harvested


@leaf
def _interval(rising: Real, value: float) -> int:
    """The lower node of the first interval that reaches the value, or else of the last."""
    low, high = 0, len(rising) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] < value else (low, middle)
    return low


@leaf
def received_at(nodes: Real, power: float) -> tuple[float, float]:
    """The cubic through the neighbouring nodes' values and slopes, and its slope."""
    i = _interval(nodes[POWER], power)
    width = nodes[POWER, i + 1] - nodes[POWER, i]
    u, chord = (power - nodes[POWER, i]) / width, (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i]) / width
    left, right = nodes[SLOPE, i], nodes[SLOPE, i + 1]
    second, third = 3.0 * chord - 2.0 * left - right, left + right - 2.0 * chord
    received = nodes[RECEIVED, i] + width * u * (left + u * (second + u * third))
    # Where the curve turns flat the cubic overshoots, and would promise what no power delivers.
    return min(received, nodes[RECEIVED, i + 1]), max(left + u * (2.0 * second + 3.0 * u * third), 0.0)


@leaf
def power_for(nodes: Real, received: float) -> float:
    """The inverse of `received_at`, clipped to the highest power."""
    i = _interval(nodes[RECEIVED], received)
    low, high = nodes[POWER, i], nodes[POWER, i + 1]
    if received >= nodes[RECEIVED, i + 1]:
        return float(high)
    power = low + (high - low) * (received - nodes[RECEIVED, i]) / (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i])
    for _ in range(40):
        value, slope = received_at(nodes, power)
        low, high, step = (
            power if value < received else low,
            power if value > received else high,
            (value - received) / slope,
        )
        power = power - step if low <= power - step <= high else 0.5 * (low + high)
        if abs(step) <= 1e-7 * power:
            break
    return float(power)


@leaf
def yield_at(curve: Curve, power: float) -> tuple[float, float]:
    """The harvested watts, and their slope in the radiated power."""
    received, by_power = received_at(curve.nodes, power)
    harvested, by_received = harvest_and_slope(curve.harvester, received)
    return harvested, by_received * by_power


@leaf
def cost_rate(curve: Curve, power: float) -> float:
    return power / curve.efficiency + curve.circuit


@leaf
def plan_charging(curve: Curve, need: float, time: float, fixed: bool) -> Charging:
    """The cheapest way to harvest `need` in exactly `time`, or in at most `time` unless `fixed`."""
    if need <= 0.0:
        return Charging(time * curve.circuit, 0.0, time, 0.0) if fixed else Charging(0.0, 0.0, 0.0, 0.0)
    if need > time * curve.most_yield:
        return Charging(math.inf, math.inf, time, curve.nodes[POWER, -1])
    best = Charging(math.inf, math.inf, time, 0.0)
    for i in range(0 if fixed else len(curve.peaks)):
        harvested = yield_at(curve, curve.peaks[i])[0]
        price = cost_rate(curve, curve.peaks[i]) / harvested
        if need <= time * harvested and need * price <= best.cost:
            best = Charging(need * price, price, need / harvested, curve.peaks[i])
            if i == 0:
                return best
    power = power_for(curve.nodes, received_for(curve.harvester, need / time))
    cost = time * cost_rate(curve, power)
    return (
        best if best.cost <= cost else Charging(cost, 1.0 / (curve.efficiency * yield_at(curve, power)[1]), time, power)
    )


@leaf
def profit(curve: Curve, worth: float, power: float) -> float:
    """What a moment of charging gains, when harvested energy is worth this much."""
    return worth * yield_at(curve, power)[0] - cost_rate(curve, power)


@leaf
def best_power(curve: Curve, worth: float) -> float:
    """The power of the most `profit` over the whole curve, or 0 where it is best not to charge."""
    samples, best, most, rising = curve.samples, 0.0, 0.0, False
    for i in range(len(samples) + 1 if worth > curve.best_price else 0):
        low, high = samples[max(i - 1, 0)], samples[min(i, len(samples) - 1)]
        was_rising, rising = rising, i < len(samples) and worth * curve.efficiency * yield_at(curve, high)[1] > 1.0
        if was_rising and not rising:
            while high - low > 1e-5 * high:
                middle = 0.5 * (low + high)
                rises = worth * curve.efficiency * yield_at(curve, middle)[1] > 1.0
                low, high = (middle, high) if rises else (low, middle)
            for power in (low, high):
                if profit(curve, worth, power) > most:
                    best, most = power, profit(curve, worth, power)
    return best


@leaf
def best_profit(curve: Curve, worth: float) -> float:
    return max(profit(curve, worth, best_power(curve, worth)), 0.0)
