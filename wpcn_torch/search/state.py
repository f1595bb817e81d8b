"""What is known about one draw while it is searched: the best design so far, and every solve's dual certificate."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import Outcome
from wpcn_torch.engines.protocol import Query, Verdict
from wpcn_torch.engines.solver import Solver, certificate, new_solver, run
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.model.conditions import AP, Conditions
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.records import record
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.search.certificates import Certificates, keep, new_certificates
from wpcn_torch.search.curve import Charging
from wpcn_torch.search.demand import Demand, possible_times
from wpcn_torch.search.phase_one import PhaseOne, redraw, refine, settled_charging
from wpcn_torch.search.surrogate import NO_MODEL, Plan, Supply, Surrogate, best_plan
from wpcn_torch.search.tuning import CHARGING, NEWTON
from wpcn_torch.verify.free_bound import least_power


class Trial(NamedTuple):
    """A design of the relaxation. The energy is infinite until there is one."""

    energy: float
    gap: float  # how much lower the energy might be nearby
    time: float
    price: float  # μ
    ap_energy: float
    charging: Charging
    factors: Complex  # the fields of a `Point`
    distortion: Real
    prices: Real  # as `Answer.prices`. A cap on the AP's energy has none, since its price is part of μ
    multipliers: tuple[Real, Complex]  # likewise


@record
class Search:
    conditions: Conditions  # of Phase II, with the margins that the statement keeps for rounding
    demand: Demand
    phase_one: PhaseOne
    solver: Solver
    margin_solver: Solver
    certificates: Certificates
    charge_time: float  # NaN if it is free
    window: tuple[float, float]  # the durations of Phase II that may work; NaN if there is none
    gain: float  # the share of the energy that a local search may leave
    smooth: bool  # whether the design must be a smooth function of the data
    best: Trial
    model: Surrogate  # of the best design's solve
    basin: tuple[float, float]  # the times around it that are not known to fail
    has_served: bool  # whether some solve met all of Phase II's conditions, affordably or not


_NO_CHARGING = Charging(math.nan, math.nan, math.nan, math.nan)


@kernel
def new_search(
    conditions: Conditions, exact: Conditions, demand: Demand, one: PhaseOne, engine: int, times: tuple[float, float]
) -> Search:
    """`times` are the phases' shares of the slot. NaN leaves one to the search."""
    window, nan, count = (times[1], times[1]), math.nan, len(conditions.table)
    if math.isnan(times[1]):
        window = possible_times(demand, one.curve.most_yield) if len(demand.users.rows) else (0.0, 0.0)
    antennas, multipliers = conditions.channels.shape[1], (np.zeros(count), np.zeros((0, 0, 0), np.complex128))
    silence, prices = np.zeros((len(conditions.sends), antennas, 0), np.complex128), np.zeros((2, count))
    best = Trial(math.inf, nan, nan, nan, nan, _NO_CHARGING, silence, np.zeros(antennas), prices, multipliers)
    priced, margin, kept = new_solver(conditions, engine), new_solver(conditions, engine), new_certificates(exact)
    return Search(
        conditions,
        demand,
        one,
        priced,
        margin,
        kept,
        times[0],
        window,
        NEWTON.gain,
        False,
        best,
        NO_MODEL,
        window,
        False,
    )


@kernel
def supply_of(search: Search) -> Supply:
    return Supply(search.phase_one.curve, search.demand.stations, search.charge_time, search.demand.inside)


@kernel
def charging_time(search: Search, time: float) -> float:
    """The longest that Phase I may last."""
    return 1.0 - time if math.isnan(search.charge_time) else search.charge_time


@kernel
def most_ap_energy(search: Search, time: float) -> float:
    harvest = charging_time(search, time) * search.phase_one.curve.most_yield
    return (search.demand.stations.battery + harvest) * search.demand.inside


@kernel
def charging_for(search: Search, time: float, ap_energy: float, accuracy: float) -> Charging:
    need = ap_energy / max(search.demand.inside, 1.0) - search.demand.stations.battery
    is_fixed = not math.isnan(search.charge_time)
    return settled_charging(search.phase_one, need, charging_time(search, time), is_fixed, accuracy)


@kernel
def settled_plan(search: Search, model: Surrogate, times: tuple[float, float], radius: float, accuracy: float) -> Plan:
    """`best_plan`, with Phase I's curve refined where the plan charges."""
    while True:
        plan = best_plan(supply_of(search), model, times, radius, accuracy)
        if not refine(search.phase_one, plan.charge_power, CHARGING.widest_doubt):
            return plan
        redraw(search.phase_one)


@kernel
def solve(search: Search, time: float, query: Query, goal: float, central: bool) -> Outcome:
    """Phase II at a price. There is no solve, and so no certificate, where the interference-free bound rules it out."""
    if stop_requested() or not least_power(search.demand.users, time) < query.constant[AP]:
        factors, nothing, prices = search.best.factors, search.best.distortion, search.best.prices
        return Outcome(Verdict.STALLED.value, nothing, math.nan, math.nan, prices, factors, nothing)
    outcome = run(search.solver, query, goal, central)
    search.has_served = search.has_served or outcome.verdict == Verdict.SOLVED
    return outcome


@kernel
def remember(search: Search, solver: Solver, time: float, query: Query, outcome: Outcome) -> tuple[Real, Complex]:
    """Keep the certificate of this solver's last solve, if it has one. Returns its multipliers."""
    if outcome.verdict == Verdict.STALLED:
        return search.best.multipliers
    prices, blocks = certificate(solver)
    keep(search.certificates, time, query, outcome, prices, blocks)
    return prices, blocks
