"""The driver: one draw from its conditions to a design and a lower bound, for free and given times, feasible or not."""

import math
from typing import NamedTuple

from wpcn_torch.engines.native import Path, summary_of
from wpcn_torch.engines.solver import work_done
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.vectors import overlap
from wpcn_torch.methods.batch import BATTERY, NULLS, SLOT, Batch, Found, Start, States
from wpcn_torch.model.conditions import AP, of_draw
from wpcn_torch.model.harvester import Harvester, received_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.search.branch_and_bound import prove
from wpcn_torch.search.causes import Cause, cause_of, obstacle
from wpcn_torch.search.demand import cost_of_margins, energies, make_demand
from wpcn_torch.search.guess import descend_from_guess
from wpcn_torch.search.local import polish
from wpcn_torch.search.phase_one import covariance_for, open_phase_one, solve_at
from wpcn_torch.search.recovery import charging_signal, phase_two_signals, scenario_prices
from wpcn_torch.search.state import Search, Trial, charging_for, new_search
from wpcn_torch.search.tuning import CHARGING, MARGINS, NEWTON, PROOF
from wpcn_torch.verify.energy_bound import Stations


class Options(NamedTuple):
    tolerance: float  # of the proof; NaN for none
    margin: float  # NaN for the usual one
    once: bool  # keep the start's time, and solve only roughly
    smooth: bool  # settle the time, the price and the design until they are smooth in the data
    has_own: bool  # the engine adds the user's constraints, of which the proof knows nothing
    engines: tuple[int, int]  # the keys of Phase I's and Phase II's


@kernel
def search_draws(
    batch: Batch, times: Real, start: Start, options: Options, found: Found, states: States, rows: Whole
) -> list[tuple[int, Path]]:
    """`times` (draw, 2) are in seconds, and NaN where they are free. Threads may search different rows at once.

    Returns the draws whose path ended on the centre of a smooth design, with that path: it can differentiate the
    design.
    """
    centred = []
    for i in rows:
        if stop_requested():
            break
        search = open_search(batch, times, options, i)
        if is_searchable(search):
            covariances = start.covariances[i] if len(start.covariances) else found.V[:0]
            descend_from_guess(search, start.time[i], start.price[i], covariances, options.once)
        conclude(search, batch, times, options, i, found, states)
        if options.smooth and search.solver.is_central:
            path, best = search.solver.paths[-1], search.best
            is_capped = path.posed.query.constant[AP] < search.demand.limits[AP]
            if not is_capped and energies(search.demand.stations, best.time, summary_of(path)[0])[0] == best.ap_energy:
                centred.append((i, path))
    return centred


@kernel
def open_search(batch: Batch, times: Real, options: Options, i: int) -> Search:
    """Draw i with its window of times and Phase I's first solves, before any solve of Phase II."""
    budget, (saturation, steepness, threshold, inputs, outputs) = batch.budgets[i], batch.harvesters
    stations, conditions = Stations(budget[0], budget[1], budget[2], budget[3], budget[BATTERY]), of_draw(batch.two, i)
    harvester = Harvester(saturation[i], steepness[i], threshold[i], inputs[i], outputs[i])
    shares = times[i, 0] / budget[SLOT], times[i, 1] / budget[SLOT]
    usual = MARGINS.free_times if math.isnan(shares[1]) else MARGINS.given_times
    demand = make_demand(conditions, stations, usual if math.isnan(options.margin) else options.margin)
    phase_one = open_phase_one(of_draw(batch.one, i), harvester, stations, options.engines[0])
    search = new_search(conditions, of_draw(batch.exact, i), demand, phase_one, options.engines[1], shares)
    search.smooth, search.gain = options.smooth, NEWTON.gain_once if options.once else NEWTON.gain
    return search


@kernel
def is_searchable(search: Search) -> bool:
    """Whether Phase II has something to send, and no cheap test rules it out."""
    is_open = search.window[0] > 0.0 and not search.phase_one.stalled
    return is_open and not _is_idle(search) and obstacle(search)[0] == Cause.NONE


@kernel
def _is_idle(search: Search) -> bool:
    """With no rate to serve, a Phase II of no length meets every limit."""
    wanted = False
    for constant in search.conditions.constant:
        wanted = wanted or constant < 0.0
    return len(search.demand.users.rows) == 0 and (search.window[1] == 0.0 or not wanted)


@kernel
def conclude(search: Search, batch: Batch, times: Real, options: Options, i: int, found: Found, states: States) -> None:
    """Prove what can be proved of a draw after its local or grid search, and enter its answers."""
    slot, is_given, is_idle = batch.budgets[i, SLOT], not math.isnan(times[i, 1]), _is_idle(search)
    (cause, detail), lower = obstacle(search), math.nan
    if is_idle:
        _send_nothing(search)
    elif search.best.energy < math.inf and not math.isnan(options.tolerance):
        _drop_dear_margins(search)
    if cause != Cause.NONE:
        lower = math.inf
    elif search.window[1] == 0.0:
        lower = search.best.energy
    elif not (search.phase_one.stalled or math.isnan(options.tolerance)):
        lower = prove(search, options.tolerance, is_given, 0 if is_idle or options.has_own else PROOF.most_solves)
    is_hopeless = math.isnan(options.tolerance) and math.isnan(search.window[0]) and not search.phase_one.stalled
    if cause == Cause.NONE and (lower == math.inf or is_hopeless) and search.best.energy == math.inf:
        (cause, detail), lower = cause_of(search, is_given), math.inf
    priced, margins = work_done(search.solver), work_done(search.margin_solver)
    found.solves[i], found.iterations[i] = priced[0] + margins[0], priced[1] + margins[1]
    if search.best.energy < math.inf:
        _enter_design(search, slot, batch.budgets[i, NULLS] > 0.0, options.has_own, i, found)
        if is_given:
            found.tau[i, 0], found.tau[i, 1] = times[i, 0], times[i, 1]
        if len(states.ap_energy):
            _enter_states(search, i, states)
    found.lower_bound[i], found.cause[i], found.detail[i] = lower * slot, cause, detail


@kernel
def _drop_dear_margins(search: Search) -> None:
    """Where the problem is so steep that the margins cost too much, descend again without them."""
    best, demand = search.best, search.demand
    if cost_of_margins(demand, best.time, best.price, best.ap_energy, best.prices) > MARGINS.dear * best.energy:
        search.demand = make_demand(search.conditions, demand.stations, 0.0)
        polish(search)


@kernel
def _send_nothing(search: Search) -> None:
    """Only the AP's circuit needs charging."""
    time, stations, none = search.window[1], search.demand.stations, search.best
    need = time * stations.circuit_ap
    charging = charging_for(search, time, need, CHARGING.design_accuracy)
    energy, price = charging.cost + need + time * stations.circuit_ps, 1.0 + charging.marginal
    search.best = Trial(
        energy, 0.0, time, price, need, charging, none.factors, none.distortion, none.prices, none.multipliers
    )


@kernel
def _enter_design(search: Search, slot: float, nulls: bool, has_own: bool, i: int, out: Found) -> None:
    """Recover the signals, and charge for exactly what they need: τ_I·Ξ(ϱ) = τ_II·P_AP − E_res (C4)."""
    conditions, best, stations, phase = search.conditions, search.best, search.demand.stations, search.phase_one
    w, U, Z, radiated = phase_two_signals(
        conditions, best.factors, best.distortion, nulls, has_own and conditions.sends[-2]
    )
    duration, need = best.charging.duration, best.time * (radiated / stations.efficiency_ap + stations.circuit_ap)
    if math.isnan(search.charge_time):  # a little longer, so that the times found leave the PS's cap some room
        duration = min(duration * (1.0 + MARGINS.free_times), 1.0 - best.time)
    harvest = (need - stations.battery) / duration if duration > 0.0 else 0.0
    received = received_for(phase.curve.harvester, harvest) if harvest > 0.0 else 0.0
    out.tau[i, 0], out.tau[i, 1] = duration * slot, best.time * slot
    _put(w, out.w[i])
    _put(charging_signal(conditions, covariance_for(phase, received)), out.V[i])
    _put(U, out.U[i])
    _put(Z, out.Z[i])
    leakage, ps_cap, ap_cap = scenario_prices(search, out.price_rate[i])
    for k in range(len(w)):
        out.price_rate[i, k] *= slot
    out.price_leakage[i], out.price_energy[i] = math.nan if nulls else slot * leakage, best.price
    out.price_pmax_ps[i], out.price_pmax_ap[i] = slot * ps_cap, slot * ap_cap
    out.gap[i], out.relaxed[i] = best.gap / best.energy if best.gap > 0.0 else 0.0, slot * best.energy


@kernel
def _enter_states(search: Search, i: int, out: States) -> None:
    """The relaxation's covariances X_s = F_s·F_sᴴ from their factors, and both phases' multipliers."""
    best = search.best
    for s in range(len(best.factors)):
        for m in range(best.factors.shape[1]):
            out.distortion[i, m] = best.distortion[m]
            for n in range(best.factors.shape[1]):
                out.covariances[i, s, m, n] = overlap(best.factors[s, n], best.factors[s, m])
    for c in range(len(best.multipliers[0])):
        out.prices[i, c] = best.multipliers[0][c]
    for b in range(len(best.multipliers[1])):
        _put(best.multipliers[1][b], out.blocks[i, b])
    out.ap_energy[i] = best.ap_energy
    if best.charging.power > 0.0:
        for c, price in enumerate(solve_at(search.phase_one, best.charging.power).prices):
            out.charging_prices[i, c] = price


@leaf
def _put(matrix: Complex, out: Complex) -> None:
    for m in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            out[m, n] = matrix[m, n]
