"""`fast` or `predict` on a whole batch in one kernel. It leaves all but the plain draws to the dispatcher."""

import math
from typing import NamedTuple

from wpcn_torch.engines.native import HAND_MADE, outcome_of, work_of
from wpcn_torch.initialiser.forward import Weights
from wpcn_torch.initialiser.guess import estimate
from wpcn_torch.initialiser.start import warm_start
from wpcn_torch.initialiser.times import Setting
from wpcn_torch.linalg.arrays import Complex, Flags, Real, Whole
from wpcn_torch.model.conditions import Conditions, of_draw
from wpcn_torch.model.harvester import Harvester, received_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.basins import has_one_dip, is_on_hull, is_steep
from wpcn_torch.search.curve import make_curve
from wpcn_torch.search.demand import BATTERY, MARGIN, ROOM, SLOT, make_demand, possible_times
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.signals import charging_signal, charging_time, phase_two_signals, scenario_prices
from wpcn_torch.search.steer import solve_once, steer
from wpcn_torch.search.table import WHOLE_CURVE, fill_natively, mixed_covariance, open_table


class Found(NamedTuple):
    """A result's arrays before the audit, draws first."""

    tau: Real
    w: Complex
    V: Complex
    U: Complex
    Z: Complex
    price_rate: Real
    price_leakage: Real
    price_pmax_ps: Real
    price_pmax_ap: Real
    gap: Real
    solves: Whole
    iterations: Whole
    fallbacks: Whole


@kernel
def settle_batch(
    two: Conditions,
    one: Conditions,
    budgets: Real,
    harvesters: Harvester,
    weights: Weights,
    once: bool,
    pending: Flags,
    out: Found,
) -> None:
    """Fill in the `pending` draws that steering settles, or with `once` a single solve, and strike them off."""
    for i in range(len(pending)):
        if pending[i]:
            saturation, steepness, threshold, inputs, outputs = harvesters
            harvester = Harvester(saturation[i], steepness[i], threshold[i], inputs[i], outputs[i])
            pending[i] = not _settle(of_draw(two, i), of_draw(one, i), budgets[i], harvester, weights, once, out, i)


@kernel
def _settle(
    conditions: Conditions,
    one: Conditions,
    budget: Real,
    harvester: Harvester,
    weights: Weights,
    once: bool,
    out: Found,
    i: int,
) -> bool:
    free = budget[BATTERY] < math.inf
    demand, table = make_demand(conditions, budget, ROOM if free else MARGIN), open_table(one, harvester, free)
    if len(demand.rates) == 0 or not fill_natively(table, WHOLE_CURVE):
        return False
    curve = make_curve(table.nodes, table.slots[-1], harvester, demand.efficiency_ps, demand.circuit_ps)
    window = possible_times(demand, curve.most_yield)
    if math.isnan(window[0]):
        return False
    found = estimate(weights, conditions, Setting(curve, demand, window[0], window[1]), once)
    guess = Guess(found.times.time, found.times.price)
    seed = warm_start(conditions, demand, found)
    if once:
        end, path = solve_once(conditions, demand, curve, guess, seed)
    else:
        end, path = steer(conditions, demand, curve, window, guess, seed)
    if not end.is_minimum or not (
        once or is_on_hull(curve, demand, end.time, end.ap_energy, end.charging, end.price, end.energy)
    ):
        return False
    outcome = outcome_of(path)
    is_alone = once or not free or is_steep(demand, end.time, end.prices)
    if not (is_alone or has_one_dip(path, curve, demand, window, end.time, end.price, end.energy, HAND_MADE)):
        return False
    w, U, Z, radiated = phase_two_signals(conditions, outcome.factors, outcome.distortion, budget, False)
    duration, rate = charging_time(demand, end.time, end.charging.duration, radiated, free)
    wanted = received_for(harvester, rate) if rate > 0.0 else 0.0
    if wanted > 0.0 and not fill_natively(table, wanted):
        return False
    prices = scenario_prices(conditions, demand, curve, budget, end.time, end.price, end.charging, end.prices)
    out.tau[i, 0], out.tau[i, 1], out.gap[i] = duration * budget[SLOT], end.time * budget[SLOT], end.gap / end.energy
    _put(w, out.w[i])
    _put(charging_signal(conditions, mixed_covariance(table, wanted)), out.V[i])
    _put(U, out.U[i])
    _put(Z, out.Z[i])
    for k in range(len(w)):
        out.price_rate[i, k] = prices.rate[k]
    out.price_leakage[i], out.price_pmax_ps[i], out.price_pmax_ap[i] = prices.leakage, prices.pmax_ps, prices.pmax_ap
    out.solves[i], out.iterations[i] = work_of(path)
    return True


@leaf
def _put(matrix: Complex, out: Complex) -> None:
    for m in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            out[m, n] = matrix[m, n]
