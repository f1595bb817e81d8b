"""Phase I as a curve: what each radiated power yields at the harvester, and what an energy costs to deliver.

The most RF power ϱ(P) that P radiated watts deliver is concave. Charging at P costs P/ε + P_circuit watts, and yields
Ξ(ϱ(P)). The curve interpolates exact solves, and only steers the search.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.harvester import Harvester, harvest_and_slope, received_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.tuning import CHARGING

POWER, RECEIVED, SLOPE = range(3)  # the rows of `Curve.nodes`
YIELD, MARGINAL = 1, 2  # with POWER, the rows of `Curve.samples`
_AROUND_THRESHOLD = (-6.0, -3.0, -1.0, 0.0, 1.0, 3.0, 6.0, 12.0)  # further samples, in units of 1/a
_BESIDE = 1e-7  # a table's points are sampled just to either side
_NO_YIELD = 1e-200


class Curve(NamedTuple):
    nodes: Real  # (3, node): P from 0 to the highest, ϱ, and its slope
    harvester: Harvester
    efficiency: float
    circuit: float
    samples: Real  # (3, sample): rising P between which the yield has no surprise, the yield, and `marginal_cost`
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
    """From the first `count` nodes of a table."""
    nodes = np.empty((3, count))
    for i in range(count):
        nodes[POWER, i], nodes[RECEIVED, i], nodes[SLOPE, i] = table[POWER, i], table[RECEIVED, i], table[SLOPE, i]
    peaks = _sample_powers(nodes, harvester)  # each is read before a peak can take its place
    samples, found, was_improving, best_price = np.empty((3, len(peaks))), 0, True, 0.0
    curve = Curve(nodes, harvester, efficiency, circuit, samples, peaks, 0.0, 0.0)
    for i in range(len(peaks)):
        samples[POWER, i], (samples[YIELD, i], slope) = peaks[i], yield_at(curve, peaks[i])
        samples[MARGINAL, i] = marginal_cost(curve, slope)
    for i in range(1, len(peaks) + 1):
        upper = min(i, len(peaks) - 1)
        low, high = samples[POWER, i - 1], samples[POWER, upper]
        improving = i == upper and cost_rate(curve, high) > samples[YIELD, i] * samples[MARGINAL, i]
        improving = improving or (i == upper and samples[YIELD, i] <= 0.0)
        if was_improving and not improving:
            while high - low > 1e-8 * high:
                middle = 0.5 * (low + high)
                low, high = (middle, high) if _is_improving(curve, middle) else (low, middle)
            harvested = yield_at(curve, high)[0]
            if harvested > _NO_YIELD:
                peaks[found], price = high, cost_rate(curve, high) / harvested
                if found == 0 or price < best_price:
                    peaks[0], peaks[found], best_price = high, peaks[0], price
                found += 1
        was_improving = improving
    most_yield = samples[YIELD, -1] if found else 0.0
    return Curve(nodes, harvester, efficiency, circuit, samples, peaks[:found], best_price, most_yield)


@kernel
def _sample_powers(nodes: Real, harvester: Harvester) -> Real:
    """Rising powers: a few between any two nodes, and those at which the harvester bends."""
    marks, taken, found = 2 * len(harvester.inputs) if len(harvester.inputs) else len(_AROUND_THRESHOLD), 0, 1
    samples = np.empty(CHARGING.samples * nodes.shape[1] + marks)
    samples[0] = 1e-12 * nodes[POWER, -1]
    for i in range(1, nodes.shape[1]):
        for part in range(CHARGING.samples - 1, -1, -1):
            power = nodes[POWER, i] - part / CHARGING.samples * (nodes[POWER, i] - nodes[POWER, i - 1])
            while taken < marks:
                if len(harvester.inputs):
                    mark = harvester.inputs[taken // 2] * (1.0 + _BESIDE * (2 * (taken % 2) - 1))
                else:
                    mark = harvester.threshold + _AROUND_THRESHOLD[taken] / harvester.steepness
                if mark >= received_at(nodes, power)[0]:
                    break
                samples[found], taken = power_for(nodes, mark) if mark > 0.0 else 0.0, taken + 1
                found += samples[found - 1] < samples[found] < power
            samples[found] = power
            found += samples[found - 1] < power
    return samples[:found]


@leaf
def _is_improving(curve: Curve, power: float) -> bool:
    harvested, slope = yield_at(curve, power)
    return harvested <= 0.0 or cost_rate(curve, power) * slope * curve.efficiency > harvested


@leaf
def interval_of(rising: Real, value: float) -> int:
    """The lower node of the first interval that reaches the value, or else of the last."""
    low, high = 0, len(rising) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] < value else (low, middle)
    return low


@leaf
def received_at(nodes: Real, power: float) -> tuple[float, float]:
    """ϱ and its slope: the cubic through the neighbouring nodes, held between their chord and tangents as ϱ is."""
    i = interval_of(nodes[POWER], power)
    width = nodes[POWER, i + 1] - nodes[POWER, i]
    u, chord = (power - nodes[POWER, i]) / width, (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i]) / width
    left, right = nodes[SLOPE, i], nodes[SLOPE, i + 1]
    second, third = 3.0 * chord - 2.0 * left - right, left + right - 2.0 * chord
    received = nodes[RECEIVED, i] + width * u * (left + u * (second + u * third))
    slope, lowest = left + u * (2.0 * second + 3.0 * u * third), nodes[RECEIVED, i] + width * u * chord
    rounding = 1e-13 * received
    if i > 0 and received - rounding > nodes[RECEIVED, i] + width * u * left:
        received, slope = nodes[RECEIVED, i] + width * u * left, left
    if received - rounding > nodes[RECEIVED, i + 1] - width * (1.0 - u) * right:
        received, slope = nodes[RECEIVED, i + 1] - width * (1.0 - u) * right, right
    if received + rounding < lowest:
        received, slope = lowest, chord
    return received, max(min(slope, left), right, 0.0)


@leaf
def power_for(nodes: Real, received: float) -> float:
    """The inverse of `received_at`, clipped to the highest power."""
    i = interval_of(nodes[RECEIVED], received)
    low, high = nodes[POWER, i], nodes[POWER, i + 1]
    if received >= nodes[RECEIVED, i + 1]:
        return float(high)
    power = low + (high - low) * (received - nodes[RECEIVED, i]) / (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i])
    for _ in range(40):
        value, slope = received_at(nodes, power)
        low, high = power if value < received else low, power if value > received else high
        step = (value - received) / slope if slope > 0.0 else math.inf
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
    """The watts that the PS consumes."""
    return power / curve.efficiency + curve.circuit


@leaf
def marginal_cost(curve: Curve, slope: float) -> float:
    """What one more harvested joule costs in the same time, where the yield has this slope."""
    return 1.0 / (curve.efficiency * max(slope, _NO_YIELD))


@leaf
def plan_charging(curve: Curve, need: float, time: float, fixed: bool) -> Charging:
    """The cheapest way to harvest `need` in exactly `time`, or in at most `time` unless `fixed`."""
    if need <= 0.0:
        return Charging(time * curve.circuit, 0.0, time, 0.0) if fixed else Charging(0.0, 0.0, 0.0, 0.0)
    if not need <= time * curve.most_yield:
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
    return best if best.cost <= cost else Charging(cost, marginal_cost(curve, yield_at(curve, power)[1]), time, power)
