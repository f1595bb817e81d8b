"""A proven lower bound on the energy of every design whose Phase II lasts between two times.

Times are shares of the slot, and energies are divided by it. Take a design that lasts τ in [a, b], and scale its
signals by τ/b. Sent for b they radiate the same energy, and as τ·Γ(τ) falls with τ, they carry the rates of b. They
also meet every cap, the leakage bound of a, and a/b of any least. So a cut of those conditions holds for all of [a, b].
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.conditions import AP, BEAM, BLOCK, FIRST, PS, SIGN, WIDTH, Conditions, sinr_for, weights_at
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.verify.charging_bound import ChargingBound
from wpcn_torch.verify.dual_bound import cut, power_caps, repaired

_ROUNDING = 1e-12
_SINRS = 1e-100, 1e300  # Γ is raised to the first where it bounds leakage, and lowered to the second where it is a rate


class Stations(NamedTuple):
    efficiency: Real  # (station,)
    circuit: Real  # (station,)
    battery: float  # infinite on mains power


class Mixes(NamedTuple):
    """Each gives one interval a cut. Any non-negative mix of valid multipliers is valid, condition by condition."""

    places: tuple[Any, ...]  # each (mix,): the interval, and which of its cuts
    witnesses: Any  # (part, mix) their numbers
    shares: Real  # (part, mix)
    scales: Real  # (part, mix, condition) further factors


def relaxed(conditions: Conditions, shortest: Real, longest: Real) -> tuple[Real, Real]:
    """The weights and constants that hold over these intervals."""
    signs = conditions.table[:, SIGN]
    time = np.where(signs > 0, longest[:, None], shortest[:, None])
    with np.errstate(all="ignore"):
        sinr = np.where(conditions.rate > 0, sinr_for(conditions.rate, time), 0.0)
    sinr = np.where(signs > 0, sinr.clip(1 / _SINRS[1], _SINRS[1]), np.maximum(sinr, _SINRS[0]))
    least = (signs == 0) & (conditions.constant < 0)
    constant = conditions.constant * np.where(least, (shortest / longest)[:, None], 1.0)
    return weights_at(conditions, np.where(np.isfinite(conditions.constant), sinr, 1.0)), constant


class EnergyBound:
    """`conditions` are the exact ones, with no margins. `charging` is None where nothing can be harvested.

    Charging has the rest of the slot, unless `charge_time` is given.
    """

    def __init__(
        self, conditions: Conditions, stations: Stations, charging: ChargingBound | None, charge_time: float | None
    ) -> None:
        self.conditions, self.stations, self.charging, self.charge_time = conditions, stations, charging, charge_time
        self._rates = np.flatnonzero((conditions.table[:, SIGN] > 0) & np.isfinite(conditions.constant))
        self._witnesses: list[tuple[Any, ...]] = []
        self._stacked: list[Any] = []

    def add(self, cost: Real, multipliers: Multipliers, loads: Real) -> int:
        """Keep a solve of Phase II as a witness, and return its number. A proof of infeasibility has no cost."""
        prices, blocks = repaired(self.conditions, self.conditions.constant, multipliers)
        size = (cost + prices[:2]).sum() or 1.0  # so that neighbours mix evenly
        self._witnesses.append((cost / size, prices / size, blocks / size, loads))
        self._stacked = [np.array(field) for field in zip(*self._witnesses, strict=True)]
        return len(self._witnesses) - 1

    def over(self, intervals: Real, mixes: Mixes) -> tuple[Real, Real]:
        """For each interval of time, (interval, 2): the bound, and the power that Phase I radiates where it is met."""
        (shortest, longest), (owners, places) = intervals.T, mixes.places
        with np.errstate(all="ignore"):
            weights, constant = relaxed(self.conditions, shortest, longest)
            cuts = np.zeros((len(intervals), places.max(initial=-1) + 2, 3))
            cuts[:, -1, AP], cuts[:, -1, -1] = 1.0, self._free_of_interference(weights)
            if len(owners):
                cuts[owners, places] = self._cuts(weights[owners], constant[owners], mixes)
            bound, power = self._cheapest(cuts[..., AP], cuts[..., PS], cuts[..., -1], shortest, longest)
        return bound * (1 - _ROUNDING), power

    def _free_of_interference(self, weights: Real) -> Real:
        """The AP's least power: each beam must outdo its user's noise, even if it is all that the user hears."""
        conditions, rows, ap = self.conditions, self.conditions.table[self._rates], self.conditions.ap
        own = weights[:, self._rates, rows[:, BEAM]]
        if not len(rows) or (conditions.weights[self._rates] > 0).any() or (rows[:, WIDTH] != 1).any():
            return np.zeros(len(weights))
        channels = conditions.channels[rows[:, FIRST], :ap, None]
        channels = conditions.spaces[rows[:, BEAM]] @ channels if len(conditions.spaces) else channels
        gains = (np.linalg.norm(channels, axis=(1, 2)) - np.sqrt(conditions.radii[rows[:, FIRST], AP])).clip(0) ** 2
        power = (-conditions.constant[self._rates] / (own.clip(0) * gains)).sum(1)
        # By uplink-downlink duality, the users' shares of wanted in received power sum to at most the antennas.
        others = np.where(np.eye(len(rows), dtype=bool), math.inf, -conditions.weights[self._rates][:, rows[:, BEAM]])
        crowded = (1 / (1 + own.clip(0) / others.min(1))).sum(1) > ap * (1 + _ROUNDING)
        return np.where(crowded, math.inf, power)

    def _cuts(self, weights: Real, constant: Real, mixes: Mixes) -> Real:
        cost, prices, blocks, loads = (field[mixes.witnesses] for field in self._stacked)
        shares = mixes.shares[..., None]
        scales = np.where(shares * mixes.scales > 0, shares * mixes.scales, 0.0)
        blocks = scales[..., self.conditions.table[:, BLOCK] >= 0, None, None] * blocks
        mix = Multipliers((scales * prices).sum(0), blocks.sum(0))
        rates, floor, _ = cut(self.conditions, weights, constant, (shares * cost).sum(0), mix, (shares * loads).sum(0))
        cuts = np.column_stack([rates, floor])
        return np.where(np.isfinite(cuts).all(1, keepdims=True), cuts, 0.0)

    def _cheapest(self, by_ap: Real, by_ps: Real, floor: Real, shortest: Real, longest: Real) -> tuple[Real, Real]:
        """The least energy that the cuts, (interval, cut), allow. It is piecewise linear in the AP's power."""
        efficiency, circuit, battery = self.stations
        left = 1 - shortest if self.charge_time is None else np.full(len(floor), self.charge_time)
        caps, charging = power_caps(self.conditions, self.conditions.constant), self.charging
        yields, costs = (charging.yields, charging.costs) if charging else (np.zeros(1), np.zeros(1))
        idle, slope, left = shortest[:, None] * circuit, longest[:, None] / efficiency, left[:, None]
        short = floor - np.where(by_ps > 0, by_ps * caps[PS], 0.0)
        least = np.where(short > 0, short / by_ap, 0.0).max(1, keepdims=True)
        nodes = (battery + left * yields - idle[:, [AP]]) / slope[:, [AP]]
        most = np.minimum(nodes[:, -1:], caps[AP])
        tilt, height = (np.where(by_ps > 0, part / by_ps, 0.0) for part in (by_ap, floor))
        kinks = (height[:, None] - height[..., None]) / (tilt[:, None] - tilt[..., None])
        power = np.hstack([least, nodes, kinks.reshape(len(floor), -1)])
        power = np.minimum(np.where(np.isfinite(power) & (power > least), power, least), most)
        jamming = (height.T[..., None] - tilt.T[..., None] * power).max(0).clip(0)
        spent = idle[:, [AP]] + slope[:, [AP]] * power
        wanted = np.where(spent > battery, (spent - battery) / left, 0.0)
        energy = spent + idle[:, [PS]] + slope[:, [PS]] * jamming + left * np.interp(wanted, yields, costs)
        energy = np.where((least <= most * (1 + _ROUNDING)) & (least < math.inf), np.nan_to_num(energy), math.inf)
        best = np.arange(len(energy)), energy.argmin(1)
        radiated = np.interp(wanted[best], yields, charging.powers) if charging else 0.0
        return energy[best], np.where(wanted[best] > 0, radiated, 0.0)
