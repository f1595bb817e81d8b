"""A proven lower bound on what Phase I costs, from the multipliers of its solves at any radiated powers."""

import math
from typing import Any

import numpy as np

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.conditions import BLOCK, PS, Conditions
from wpcn_torch.model.harvester import Harvester, harvested
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.verify.dual_bound import cut, power_caps, repaired

# Shares of the most that is received. The bound's error falls with the square of their spacing, to about 1e-5.
_GRID = np.unique(np.r_[np.linspace(0, 1, 600), np.geomspace(1e-4, 1, 700), np.geomspace(1e-14, 1e-4, 200)])
_ROUNDING = 1e-14
# Around the logistic's threshold, in its own width, however steep it is. e^−40 is below rounding.
_STEP = 40.0 * np.sinh(np.arange(-60, 61) / 20) / np.sinh(3.0)


class ChargingBound:
    """Each solve proves a line above the RF power received for each power radiated.

    Harvesting y watts on average over all the time that is left then costs at least `costs` watts, which is linear
    between `yields`, and impossible beyond the last. Unless the time is `fixed`, charging may end early.
    """

    def __init__(self, conditions: Conditions, harvester: Harvester, efficiency: float, circuit: float, fixed: bool):
        self._conditions, self._harvester, self._fixed = conditions, harvester, fixed
        self._efficiency, self._circuit = efficiency, circuit
        self.cap = float(power_caps(conditions, conditions.constant)[PS])
        self._lines = np.empty((0, 2))
        # With no multiplier but that of what is received, the line is L's strongest gain.
        prices, order = np.eye(len(conditions.table))[-1], conditions.channels.shape[1]
        self.add(Multipliers(prices, np.zeros((conditions.table[:, BLOCK].max() + 1, order, order), complex)), 0.0)

    def add(self, multipliers: Multipliers, loads: Any) -> None:
        conditions = self._conditions
        multipliers = repaired(conditions, conditions.constant, multipliers)
        if (price := multipliers.prices[-1]) > 0:
            rates, floor, _ = cut(conditions, conditions.weights, conditions.constant, np.zeros(2), multipliers, loads)
            self._lines = np.vstack([self._lines, [-floor / price, rates[PS] / price]])
            self._tabulate()

    def most_received(self, power: float) -> float:
        return float(min(start + (slope * power if slope > 0 else 0.0) for start, slope in self._lines))

    def _tabulate(self) -> None:
        harvester, (starts, slopes) = self._harvester, self._lines[self._lines[:, 1] > 0].T
        # Between these bends the harvester is convex or concave, and beyond the last it gives no more.
        bends = harvester.inputs
        if not len(bends):
            bends = _STEP / harvester.steepness + harvester.threshold
        top = max(min(self.most_received(self.cap), bends[-1]), 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            kinks = starts + slopes * (starts[:, None] - starts) / (slopes - slopes[:, None])
        extra = np.r_[bends, starts, kinks.ravel()]
        received = np.unique(np.r_[top * _GRID, extra[(extra > 0) & (extra < top)]])
        powers = ((received[:, None] - starts) / slopes).max(1, initial=0.0)
        yields = harvested(harvester, received)
        # A concave function rises above its chord by at most twice as much as it does in the middle.
        bulge = 2 * harvested(harvester, (received[1:] + received[:-1]) / 2) - yields[1:] - yields[:-1]
        yields = yields + np.maximum(np.r_[0.0, bulge], np.r_[bulge, 0.0]).clip(0)
        steps = np.arange(len(yields))
        yields = np.maximum.accumulate(yields) * (1 + _ROUNDING * (1 + steps)) + 1e-200 * steps
        costs = powers * (1 - _ROUNDING) / self._efficiency + self._circuit
        if not self._fixed:  # any higher yield may be had for a shorter time
            unit = np.divide(costs, yields, out=np.full(len(costs), math.inf), where=yields > 0)
            least = np.minimum.accumulate(unit[::-1])[::-1]
            chosen = np.minimum.accumulate(np.where(unit == least, steps, steps[-1])[::-1])[::-1]
            bent = np.r_[True, least[:-2] < least[2:], True][: len(least)]
            yields, powers = np.r_[0.0, yields[bent]], np.r_[powers[chosen[0]], powers[chosen][bent]]
            costs = yields * np.r_[0.0, np.where(yields[1:] > 0, least[bent], 0.0)]
        self.yields: Real = yields
        self.costs: Real = costs
        self.powers: Real = powers  # radiated at each yield, by this bound
