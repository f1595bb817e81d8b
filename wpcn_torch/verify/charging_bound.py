"""A proven lower bound on what Phase I costs, from the multipliers of its solves at any radiated powers.

Each solve proves a line ϱ ≤ start + slope·P above the RF power ϱ that P radiated watts can deliver. Between two
neighbouring values of ϱ, one such line bounds P from below, and another line bounds the harvester Ξ(ϱ) from above.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import PS, Conditions
from wpcn_torch.model.harvester import Harvester, harvested, saturating_input
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.verify.lagrangian import Lagrangian, cut, store

_ROUNDING = 1e-13
_STIFFEST, _ACCURACY = 1e9, 1e-7


class ChargingBound(NamedTuple):
    """Harvesting y watts on average over the charging time costs at least `costs` watts, linearly between `yields`.

    No more than the last yield can be harvested. Each array is (node,).
    """

    yields: Real
    costs: Real
    received: Real  # the ϱ behind each


@kernel
def received_line(conditions: Conditions, prices: Real, loads: Real, terms: Lagrangian) -> tuple[float, float]:
    """(start, slope) from Phase I's prices, in received watts. `terms` is scratch, and `loads` as for `cut`."""
    prices = prices.copy()
    prices[-1] = 1.0
    store(conditions, prices, np.zeros((0, 0, 0), np.complex128), np.ones(len(prices)), terms, 0)
    for c in range(len(prices)):
        terms.constants[0, c] = conditions.constant[c]
        for column in range(conditions.weights.shape[1]):
            terms.weights[0, c, column] = conditions.weights[c, column]
    found = cut(conditions, terms, (0.0, prices[PS]), loads, _STIFFEST, _ACCURACY)
    return (-found.floor, found.ps) if abs(found.floor) + found.ps < math.inf else (math.inf, 0.0)


@kernel
def bound_charging(
    harvester: Harvester, lines: Real, cap: float, efficiency: float, circuit: float, fixed: bool, proposed: Real
) -> ChargingBound:
    """`lines` is (line, 2), and `cap` the PS's. Unless the time is `fixed`, charging may end early.

    The bound holds for any `proposed` values of ϱ, and its error falls with the square of their spacing.
    """
    top = saturating_input(harvester)
    for line in lines:
        top = min(top, line[0] + line[1] * cap if line[1] > 0.0 else line[0])
    received, count = np.zeros(len(proposed) + len(harvester.inputs) + len(lines) + 3), 1
    for line in lines:  # where it passes under a flatter one
        kink = top
        for other in lines:
            if other[1] < line[1]:
                kink = min(kink, line[0] + line[1] * (other[0] - line[0]) / (line[1] - other[1]))
        count = _insert(received, count, kink)
    for value in proposed:
        count = _insert(received, count, min(value, top))
    for value in harvester.inputs:  # between these and the threshold, Ξ is convex or concave
        count = _insert(received, count, min(value, top))
    count = _insert(received, _insert(received, count, min(harvester.threshold, top)), top)
    yields, costs = np.zeros(count), np.full(count, math.inf)
    costs[0], left = circuit, 0.0
    for i in range(1, count):
        low, high, right = received[i - 1], received[i], harvested(harvester, received[i])
        # A concave function rises above its chord by at most twice as much as it does in the middle.
        bulge = max(2.0 * harvested(harvester, 0.5 * (low + high)) - left - right, 0.0)
        yields[i - 1] = max(yields[i - 1], (left + bulge) * (1.0 + _ROUNDING))
        yields[i], left = max(yields[i - 1], (right + bulge) * (1.0 + _ROUNDING)), right
        at_low, at_high = _least_powers(lines, low, high)
        costs[i - 1], costs[i] = min(costs[i - 1], at_low / efficiency + circuit), at_high / efficiency + circuit
    unit = math.inf  # the least cost of a joule at any higher yield, which may be had for a shorter time
    for i in range(-1 if fixed else count - 1, -1, -1):
        unit = min(unit, costs[i] / yields[i]) if yields[i] > 0.0 else unit
        costs[i] = unit * yields[i] if yields[i] > 0.0 else min(costs[i], 0.0)
    costs[0] = costs[0] if fixed else min(costs[0], 0.0)
    return ChargingBound(yields, costs, received[:count])


@leaf
def _insert(rising: Real, count: int, value: float) -> int:
    """Add a positive value that is not yet there, and return the new count."""
    place = count
    while place > 0 and not rising[place - 1] <= value:
        place -= 1
    if place == 0 or rising[place - 1] == value:
        return count
    for i in range(count, place, -1):
        rising[i] = rising[i - 1]
    rising[place] = value
    return count + 1


@leaf
def _least_powers(lines: Real, low: float, high: float) -> tuple[float, float]:
    """P at both values of ϱ by the one line that asks most just above `low`. A missed kink only weakens the bound."""
    at_low, at_high, most, inside = 0.0, 0.0, 0.0, low + 1e-6 * (high - low)
    for line in lines:
        if line[1] > 0.0 and inside - line[0] > line[1] * most:
            most = (inside - line[0]) / line[1]
            at_low, at_high = (low - line[0]) / line[1], (high - line[0]) / line[1]
    return at_low, at_high
