"""The first solve: at the time and price that Phase II's analytic approximation suggests, from its warm start."""

import math

import numpy as np

from wpcn_torch.approximate.combiners import find_combiners
from wpcn_torch.approximate.link import make_link
from wpcn_torch.approximate.phase_two import approximate_phase_two, local_model
from wpcn_torch.approximate.warm_start import warm_start
from wpcn_torch.engines.native import NO_WARM_START, WarmStart
from wpcn_torch.engines.protocol import TIGHT
from wpcn_torch.engines.solver import NATIVE, begin
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.scalar import golden, narrowed
from wpcn_torch.model.conditions import AP
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import plan_charging
from wpcn_torch.search.demand import Demand, make_query
from wpcn_torch.search.local import descend
from wpcn_torch.search.state import Search, settled_plan, supply_of
from wpcn_torch.search.surrogate import Supply, Surrogate, steepness
from wpcn_torch.search.tuning import NEWTON, START
from wpcn_torch.verify.free_bound import least_power


@kernel
def descend_from_guess(search: Search, time: float, price: float, covariances: Complex, once: bool) -> None:
    """A caller's `time`, `price` and `covariances` (signal, n, n) replace the approximation's, unless NaN or empty.

    With `once`, the time stays where it starts.
    """
    demand, (low, high), seed, most = search.demand, search.window, NO_WARM_START, math.inf
    is_given = low <= time <= high and least_power(demand.users, time) < demand.limits[AP]
    if is_given and not once and len(covariances) > len(search.conditions.sends):
        # The network's start, which has multipliers too, is the better only where the approximation is rough.
        guess = first_look(supply_of(search), demand, search.window)
        is_given = not _approximate(search, guess[0], guess[1], search.window, False)[3].gap < START.given_gap
    if not is_given or not 1.0 <= price < math.inf:
        is_priced, times = False, (time, time) if is_given else (low, high)
        time, price = first_look(supply_of(search), demand, times)
    else:
        is_priced, times = True, (time, time)
    if not least_power(demand.users, time) < demand.limits[AP]:
        return
    if len(demand.users.rows):
        time, price, most, seed = _approximate(search, time, price, times, is_priced)
    if is_given and len(covariances) and seed.gap > 0.0:
        seed = _with_design(seed, covariances)
    paid, price = price, price if most == math.inf else 1.0  # a cap carries all of the price
    query, gap = make_query(demand, time, price, most), math.inf
    if least_power(demand.users, time) < query.constant[AP]:  # or else there will be no such solve
        gap = begin(search.solver, query, seed, (paid - price) / demand.stations.efficiency_ap)
    is_trusted = is_given and not (search.smooth and search.solver.key == NATIVE)  # no other has a cheap rough solve
    # Under mains there is neither a time nor a price to find.
    is_final = gap < START.good_gap or is_trusted or demand.stations.battery == math.inf
    goal = TIGHT if is_final else NEWTON.middle_gap if gap < START.fair_gap else NEWTON.rough_gap
    descend(search, time, price, most, search.gain if once else goal, (time, time) if once else search.window)


@kernel
def _approximate(
    search: Search, time: float, price: float, times: tuple[float, float], is_priced: bool
) -> tuple[float, float, float, WarmStart]:
    """Approximate Phase II where the optimum seems to be, until the optimum is where it was approximated.

    Returns the time, the price, a cap on the AP's energy if it lives on its battery and can give way, and the warm
    start.
    """
    link, stations, low, high, most = make_link(search.conditions), search.demand.stations, 0.0, math.inf, math.inf
    combiners = find_combiners(link, np.zeros(len(link.h)), np.ones(link.E.shape[1]))
    efficiency = stations.efficiency_ap
    for look in range(1, START.most_looks + 1):
        ps_price, seen_time, seen_price = efficiency / (price * stations.efficiency_ps), time, price
        found = approximate_phase_two(link, combiners, time, ps_price, True)
        ap, objective, by_haste, by_price, first, bend = local_model(link, found, time, ps_price)
        model = Surrogate(time, price, ap / efficiency, objective * price / efficiency, by_haste, by_price, first, bend)
        if not (found.feasible and 0.0 < objective * (1.0 + abs(bend)) + abs(by_haste) < math.inf):
            time = min(time * (1.0 + 0.01 * 2.5**look), 0.5 * (time + times[1]))
            if time == seen_time:
                break
            continue
        plan = settled_plan(search, model, times, NEWTON.longest_move, 1e-3)
        is_capped = plan.on_limit and plan.charge_power == 0.0 and by_price > START.flexible and not search.smooth
        most = plan.ap_energy if is_capped else math.inf
        if is_priced or not 0.0 < plan.energy < math.inf:
            break
        move = abs(time / plan.time - 1.0) * steepness(model)
        # On a limit the price can jump to and fro, so the looks at one time bracket it.
        low, high = (0.0, math.inf) if move > START.near else (price, high) if plan.price > price else (low, price)
        move += abs(math.log(plan.price / price)) * max(math.sqrt(by_price), START.price_weight)
        time, price = plan.time, min(plan.price, 2.0 * START.dearest * (100.0 + search.phase_one.curve.best_price))
        if not move > START.near or (price == seen_price and time == seen_time):
            break
        if low > 0.0 and high < math.inf:
            price = min(max(price, low**0.75 * high**0.25), low**0.25 * high**0.75)
    growth = math.exp(min(by_haste * (seen_time / time - 1.0), NEWTON.longest_move))
    cost = price / efficiency, 1.0 / stations.efficiency_ps
    return time, price, most, warm_start(search.conditions, link, found, ps_price, cost, growth)


@kernel
def _with_design(seed: WarmStart, covariances: Complex) -> WarmStart:
    """A caller's design, with the approximation's multipliers unless the caller's follow it. See `Start`."""
    signals = len(seed.peaks)
    rows = (len(covariances) - 2 * signals) // 2
    _overwrite(covariances[:signals], seed.peaks, True)
    if rows <= 0:
        return seed
    _overwrite(covariances[signals : 2 * signals], seed.spreads, False)
    _overwrite(covariances[2 * signals : 2 * signals + rows], seed.mixes, False)
    _overwrite(covariances[2 * signals + rows :], seed.shares, False)
    return WarmStart(min(seed.gap, START.given_gap), seed.peaks, seed.spreads, seed.mixes, seed.shares)


@leaf
def _overwrite(given: Complex, out: Complex, with_zeros: bool) -> None:
    size = min(given.shape[1], out.shape[1])
    for s in range(min(len(given), len(out))):
        for m in range(size if with_zeros or given[s, 0, 0].real > 0.0 else 0):
            for n in range(size):
                out[s, m, n] = given[s, m, n]


@leaf
def first_look(supply: Supply, demand: Demand, times: tuple[float, float]) -> tuple[float, float]:
    """The best time and price if the channels were typical of their sizes, and needed no jamming."""
    bracket, time = golden(math.log(times[0]), math.log(times[1])), times[0]
    for _ in range(15 if times[0] < times[1] else 0):
        bracket = narrowed(bracket, _typical(supply, demand, math.exp(bracket.next))[0])
        time = min(max(math.exp(bracket.best), times[0]), times[1])
    return time, 1.0 + min(_typical(supply, demand, time)[1], START.dearest * supply.curve.best_price)


@leaf
def _typical(supply: Supply, demand: Demand, time: float) -> tuple[float, float]:
    """The energy and the marginal cost of charging. Where it cannot be done, a huge energy that leads back."""
    (curve, stations, charge_time, _), users, load = supply, demand.users, 0.0
    for rate in users.rates:
        load += (1.0 - 2.0 ** (-rate / time)) / users.antennas
    room = 1.0 - load * (1.0 if len(users.rates) > users.antennas else 1.0 - 1.0 / max(len(users.rates), 1))
    if room <= 0.0:
        return 1e250 / time, math.inf
    ap_energy = time * (least_power(users, time) / (room * stations.efficiency_ap) + stations.circuit_ap)
    spare = 1.0 - time if math.isnan(charge_time) else charge_time
    charging = plan_charging(curve, ap_energy - stations.battery, spare, not math.isnan(charge_time))
    if not charging.cost < math.inf:
        return 1e100 * ap_energy / (stations.battery + spare * curve.most_yield + 1e-100), math.inf
    return charging.cost + ap_energy + time * stations.circuit_ps, charging.marginal
