"""A batch solved: each draw's energy or shortfall, its design, and the point at which the Lagrangian is stationary."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize_scalar

from wpcn_torch.engines.native import State, read_centre
from wpcn_torch.engines.protocol import Query
from wpcn_torch.layer.anchor import ON_LIMIT, Anchor, charge_at, charging_part
from wpcn_torch.layer.call import Given
from wpcn_torch.layer.shortfall import largest_share, margin_query, setting_of
from wpcn_torch.layer.solving import search
from wpcn_torch.methods.batch import CIRCUIT_PS, EFFICIENCY_PS, SLOT
from wpcn_torch.model.conditions import AP, of_draw
from wpcn_torch.model.statement import phase_one, phase_two
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.search.curve import POWER, YIELD, yield_at

_LEAST_SHORTFALL, _PLAIN = 1e-9, 1e-3  # an infeasible draw never reads as feasible, and no other as short of it
_FLAT = 1e-3  # ∂log energy/∂log τ_II at a smooth minimum, at most; in a full slot, ∂log energy/∂logit τ_II


class Optimum:
    """`energy` is inf for an infeasible draw, and NaN for one that failed. Only `held` draws have derivatives."""

    def __init__(self, given: Given, threads: int) -> None:
        self.given, self.threads, self.found = given, threads, (found := search(given, threads))
        (_, states, self.batch, self.paths), self.energy = found["attempt"], found["energy"]
        self.design = {name: np.nan_to_num(found[name]) for name in ("tau", *"wVUZ")}
        self.shortfall, self.anchor = np.zeros(len(self.energy)), Anchor.blank(len(self.energy))
        self.held = self.anchor.feasible[:] = np.isfinite(self.energy)
        for field in states:
            field[~self.held] = 0.0
        self.cost, self._charging_prices, self.ap_energy = State(*states[:4]), states[4], states[5]
        self.margin, self.margin_queries = State.blank(self.batch.two), dict[int, Query]()
        self._V, self._worth = self.design["V"].copy(), np.nan_to_num(found["price_energy"] - 1.0)
        self._is_free = math.isnan(given.times[0, 1])
        charge_time, time = self.design["tau"].T / self.batch.budgets[:, SLOT]
        self.anchor.put(slice(None), False, charge_time=charge_time, time=time, share=1.0)
        self.anchor.put(slice(None), self._worth > ON_LIMIT, price=self._worth)
        list(map_in_order(self._measure_shortfall, np.flatnonzero(~self.held).tolist(), threads))

    def is_sloping(self, slope: Any) -> Any:
        """Whether each energy, with this slope in τ_II, still falls with a time that is free."""
        at, free, feasible, _ = self.anchor
        return feasible & free.time & (abs(slope) * at.time * (1 - free.slot_price * at.time) > _FLAT * self.energy)

    @cached_property
    def phases(self) -> Any:
        return phase_one(self.given.problems, torch), phase_two(self.given.problems, torch)

    @cached_property
    def charging(self) -> State:
        """Phase I's part. This also completes the anchor."""
        anchor, at, budgets, prices = self.anchor, self.anchor.at, self.batch.budgets, self._charging_prices
        could_charge = anchor.feasible & (at.charge_time == 0) & (self._worth > 0) & (not self._is_free)
        for i in np.flatnonzero(could_charge).tolist():
            if power := _first_power(setting_of(self.batch, i)[1], self._worth[i]):
                self._V[i], prices[i] = charge_at(self.batch.one, i, power, self._V[i])
        cost = anchor.feasible / budgets[:, EFFICIENCY_PS]
        part, profit = charging_part(self.batch.one, self.batch.harvesters, anchor, self._V, prices, self._worth, cost)
        if self._is_free:
            moves = self.held & (at.time > 0) & ((at.charge_time > 0) | (at.time < 1 - ON_LIMIT))
            anchor.free.time[:], anchor.free.charge_time[:] = moves, moves & (at.charge_time > 0)
            is_full = moves & (at.charge_time + at.time >= 1 - 5 * ON_LIMIT)
            anchor.put(is_full, True, slot_price=(profit - anchor.feasible * budgets[:, CIRCUIT_PS]).clip(0)[is_full])
        return part

    def _measure_shortfall(self, i: int) -> None:
        """If this fails, an infeasible draw's is NaN. An undecided draw gets one only where it plainly falls short."""
        batch, anchor, slot, is_proved = self.batch, self.anchor, self.batch.budgets[i, SLOT], np.isinf(self.energy[i])
        times, self.shortfall[i] = self.given.times[i] / slot, math.nan if is_proved else 0.0
        with suppress(ArithmeticError, MemoryError):
            demand, curve = setting_of(batch, i)
            reach = largest_share(of_draw(batch.two, i), demand, curve.most_yield, times)
            if not is_proved and reach.share > 1.0 - _PLAIN:
                return
            (share, time, charge_time), by_supply, stations = reach.trial[:3], reach.by_supply, demand.stations
            if reach.share > 0 and curve.most_yield > 0:
                self._V[i], self._charging_prices[i] = charge_at(batch.one, i, curve.nodes[POWER, -1], self._V[i])
            self.shortfall[i], self.held[i] = max(1.0 - reach.share, _LEAST_SHORTFALL), reach.share > 0
            self.design["tau"][i] = slot * (np.array([1 - reach.time, reach.time]) if self._is_free else times)
            anchor.put(i, False, time=time, charge_time=1 - time if self._is_free else charge_time)
            anchor.put(i, self.held[i], share=share)
            if self.held[i] and reach.path is None:  # only the AP's circuit is to be fed
                self._worth[i] = 1.0 / (time * stations.circuit_ap)
                anchor.put(i, True, price=self._worth[i])
            elif self.held[i]:
                self.margin_queries[i] = margin_query(demand, reach.trial)
                read_centre(reach.path, self.margin, self.margin.covariances[:, 0].copy(), i)
                anchor.put(i, True, margin_price=reach.weight)
                anchor.put(i, 0 < by_supply < 1, by_supply=by_supply)
                self._worth[i] = reach.weight * by_supply * self.margin.prices[i, AP] * stations.efficiency_ap / time


def _first_power(curve: Any, worth: float) -> float:
    """With no time to charge V is zero, yet the first instant would run at the most profitable power, if any is."""
    powers, eta = curve.samples[POWER], curve.efficiency
    best = np.argmax(worth * curve.samples[YIELD] - powers / eta)
    bounds = powers[max(best - 1, 0)], powers[min(best + 1, len(powers) - 1)]
    found = minimize_scalar(lambda p: p / eta - worth * yield_at(curve, p)[0], bounds=bounds, options={"xatol": 0})
    return float(found.x) if found.fun < 0 else 0.0
