"""`fast`, `predict` or given times on a whole batch in one kernel. It leaves all but plain draws to the dispatcher."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from wpcn_torch.engines.native import HAND_MADE, multipliers_of, outcome_of, work_of
from wpcn_torch.initialiser.forward import Weights
from wpcn_torch.initialiser.guess import Estimate, estimate, estimate_at
from wpcn_torch.initialiser.start import warm_start
from wpcn_torch.initialiser.times import Setting, filling
from wpcn_torch.linalg.arrays import Flags, Real, Whole
from wpcn_torch.methods.dispatch import Times
from wpcn_torch.methods.found import Found, States, enter_design, enter_states
from wpcn_torch.model.conditions import SIGN, Conditions, of_draw
from wpcn_torch.model.harvester import Harvester
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.search.basins import has_one_dip, is_on_hull, is_regular
from wpcn_torch.search.curve import Curve, make_curve
from wpcn_torch.search.demand import (
    BATTERY,
    MARGIN,
    ROOM,
    SLOT,
    Demand,
    least_energy,
    least_power,
    make_demand,
    possible_times,
)
from wpcn_torch.search.draw import Batch
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.given_times import agree_on_price, gap_over_prices, marginal_price
from wpcn_torch.search.steer import solve_once, steer
from wpcn_torch.search.table import WHOLE_CURVE, Table, fill_natively, mark_blurred_peaks, open_table


class PlainDraws:
    """Fills `found`, and for derivatives `states`, for the draws that it marks as `settled`.

    Threads may settle different draws at once. Derivatives at free times are left to the dispatcher.
    """

    def __init__(self, batch: Batch, times: Sequence[Times], found: Found, states: States) -> None:
        self._batch, self.found, self.states = batch, found, states
        self._times = np.array([tau or (math.nan, math.nan) for tau in times], float).reshape(-1, 2)
        mains = np.isnan(self._times[:, 1]) & (batch.budgets[:, BATTERY] == math.inf)
        self._times[mains] = batch.budgets[mains, SLOT, None] * (0.0, 1.0)
        two = batch.two
        # The cheap bound does not see these obstacles.
        leaks = (two.table[:, SIGN] < 0) & (two.constant < np.inf)
        self._is_plain = ~(leaks & ((two.rate == 0.0) | ((two.constant == 0.0) & ~two.sends[:, -2:-1]))).any(axis=1)
        self._is_plain &= ~np.isnan(self._times[:, 1]) | (len(states.scalars) == 0)
        self.settled = np.zeros(len(times), bool)

    def settle(self, draws: Sequence[int], weights: Weights, once: bool = False) -> None:
        """With `once`, by a single solve at the guessed times."""
        batch, chosen = self._batch, np.array([i for i in draws if self._is_plain[i]], np.int64)
        problems = (batch.two, batch.one, batch.budgets, batch.harvesters, self._times)
        with suppress(MemoryError):  # the dispatcher meets it again, and names the draw
            if len(chosen):
                _settle_each(*problems, weights, once, chosen, self.settled, self.found, self.states)


@kernel
def _settle_each(
    two: Conditions,
    one: Conditions,
    budgets: Real,
    harvesters: Harvester,
    times: Real,
    weights: Weights,
    once: bool,
    draws: Whole,
    settled: Flags,
    out: Found,
    states: States,
) -> None:
    for i in draws:
        saturation, steepness, threshold, inputs, outputs = harvesters
        harvester = Harvester(saturation[i], steepness[i], threshold[i], inputs[i], outputs[i])
        conditions, budget, free = of_draw(two, i), budgets[i], math.isnan(times[i, 1])
        demand = make_demand(conditions, budget, ROOM if free else MARGIN)
        table = open_table(of_draw(one, i), harvester, budget[BATTERY] < math.inf)
        is_filled = len(demand.rates) > 0 and fill_natively(table, WHOLE_CURVE)
        while is_filled:
            curve = make_curve(table.nodes, table.slots[-1], harvester, demand.efficiency_ps, demand.circuit_ps)
            if not mark_blurred_peaks(table, curve):
                break
            is_filled = fill_natively(table, WHOLE_CURVE)
        if not is_filled:
            continue
        if free:
            settled[i] = _at_best_times(conditions, budget, demand, table, curve, weights, once, out, i)
        elif _at_given_times(conditions, budget, demand, table, curve, weights, times[i], out, states, i):
            settled[i], out.tau[i, 0], out.tau[i, 1] = True, times[i, 0], times[i, 1]


@kernel
def _at_best_times(
    conditions: Conditions,
    budget: Real,
    demand: Demand,
    table: Table,
    curve: Curve,
    weights: Weights,
    once: bool,
    out: Found,
    i: int,
) -> bool:
    window = possible_times(demand, curve.most_yield)
    if math.isnan(window[0]):
        return False
    found = estimate(weights, conditions, Setting(curve, demand, window[0], window[1]), once)
    guess, seed = Guess(found.times.time, found.times.price), warm_start(conditions, demand, found)
    if once:
        end, path = solve_once(conditions, demand, curve, guess, seed)
    else:
        end, path = steer(conditions, demand, curve, window, guess, seed)
    if not end.is_minimum or not (
        once or is_on_hull(curve, demand, end.time, end.ap_energy, end.charging, end.price, end.energy)
    ):
        return False
    outcome = outcome_of(path)
    is_alone = once or is_regular(demand, end.time, end.prices, end.energy - end.charging.cost)
    if not (is_alone or has_one_dip(path, curve, demand, window, end.time, end.price, end.energy, HAND_MADE)):
        return False
    out.gap[i], (out.solves[i], out.iterations[i]) = end.gap / end.energy, work_of(path)
    return enter_design(conditions, budget, demand, table, curve, end, outcome, True, out, i)


@kernel
def _at_given_times(
    conditions: Conditions,
    budget: Real,
    demand: Demand,
    table: Table,
    curve: Curve,
    weights: Weights,
    tau: Real,
    out: Found,
    states: States,
    i: int,
) -> bool:
    charge_time, time, smooth = tau[0] / budget[SLOT], tau[1] / budget[SLOT], len(states.scalars) > 0
    price = marginal_price(curve, demand, charge_time, least_energy(demand, time))
    if not (time > 0.0 and least_power(demand, time) < demand.pmax_ap and price < math.inf):
        return False
    _, link, seen, outputs = estimate_at(weights, conditions, demand, time, price)
    sketched = marginal_price(curve, demand, charge_time, time * (seen.outlook.ap + demand.circuit_ap))
    price = sketched if seen.sketch.feasible and sketched < math.inf else price
    seed = warm_start(conditions, demand, Estimate(filling(time, price), link, seen, outputs))
    end, path, hint, curve = agree_on_price(
        conditions, demand, table, curve, charge_time, Guess(time, price), seed, smooth
    )
    if not end.is_minimum:
        return False
    outcome, multipliers = outcome_of(path), multipliers_of(path, True)
    out.gap[i], (out.solves[i], out.iterations[i]) = (
        gap_over_prices(path, hint, demand, curve, end) / end.energy,
        work_of(path),
    )
    if not (
        out.gap[i] < math.inf and enter_design(conditions, budget, demand, table, curve, end, outcome, False, out, i)
    ):
        return False
    return not smooth or enter_states(table, curve, end, outcome, multipliers, out.V[i], states, i)
