"""Newton's method on time and price, along one path of the interior-point method.

Each step solves Phase II only as far as the next correction needs, fits a surrogate model to the solve, and moves to
that model's minimum. The safeguard is a trust region, which shrinks when a step fails or turns back.
"""

import math
from typing import NamedTuple

from wpcn_torch.engines.native import Outcome
from wpcn_torch.engines.protocol import BY_CONSTANT, TIGHT, Query, Verdict
from wpcn_torch.engines.solver import NATIVE, predict, probe_step
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.model.conditions import AP
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.runtime.records import record
from wpcn_torch.search.demand import energies, least_ap_energy, make_query
from wpcn_torch.search.margin import Margin, find_edge
from wpcn_torch.search.state import Search, Trial, charging_for, remember, settled_plan, solve, supply_of
from wpcn_torch.search.surrogate import NO_MODEL, Plan, Summary, Surrogate, fit_surrogate, plan_at, promise, steepness
from wpcn_torch.search.tuning import CHARGING, MARGINS, NEWTON


class Step(NamedTuple):
    """One solve of Phase II."""

    time: float
    price: float
    most: float  # energy at the AP; inf for no cap
    goal: float  # its relative gap
    central: bool  # whether it ends on the central path


@record
class _Descent:
    search: Search
    rival: float  # the best energy before it began
    times: tuple[float, float]  # those that may work
    edge: Margin  # of the feasible times, if one has been found
    model: Surrogate  # of the last solve that worked
    plan: Plan  # that model's minimum
    radius: float  # the longest move
    last_haste: float
    may_cap: bool  # until the battery alone has failed
    tight_solves: int
    misses: int  # solves in a row that failed, or changed nothing


@kernel
def descend(search: Search, time: float, price: float, most: float, goal: float, times: tuple[float, float]) -> float:
    """Go to a local minimum within these times, and keep any design that beats the best. Returns its estimated energy.

    The first solve goes to the relative gap `goal`, with at most `most` energy at the AP.
    """
    nan, best = math.nan, search.best
    edge, plan = Margin(nan, nan, nan, best.prices, best.multipliers), Plan(math.inf, nan, nan, nan, nan, False)
    descent = _Descent(search, best.energy, times, edge, NO_MODEL, plan, NEWTON.longest_move, 0.0, True, 0, 0)
    step = Step(time, price, most, goal, search.smooth)
    for _ in range(NEWTON.most_steps):
        query = make_query(search.demand, step.time, step.price, step.most)
        outcome = solve(search, step.time, query, step.goal, step.central and step.goal <= _tight(search))
        if outcome.verdict == Verdict.SOLVED:
            if _learn(descent, step, query, outcome):
                break
            step = _next_step(descent, step)
        else:
            remember(search, search.solver, step.time, query, outcome)
            step = _retreat(descent, step)
            if math.isnan(step.time):
                break
    return promise(supply_of(search), descent.plan)


@kernel
def polish(search: Search) -> None:
    """Descend again from the best design, if there is one."""
    best, battery = search.best, search.demand.stations.battery * search.demand.inside
    if best.energy < math.inf:
        price, most = (1.0, battery) if best.charging.power == 0.0 else (best.price, math.inf)
        descend(search, best.time, price, most, TIGHT, search.window)


@kernel
def _tight(search: Search) -> float:
    """The gap of a solve that may become the design."""
    return TIGHT if search.gain <= NEWTON.gain else search.gain


@kernel
def _learn(descent: _Descent, step: Step, query: Query, outcome: Outcome) -> bool:
    """Fit the model to a solve, plan the next, and keep the design if it is the best. True if the descent is over."""
    search, time, is_tight = descent.search, step.time, step.goal <= _tight(descent.search)
    ap_energy, jam_energy = energies(search.demand.stations, time, outcome.power)
    accuracy = CHARGING.design_accuracy if search.smooth else CHARGING.search_accuracy
    charging = charging_for(search, time, ap_energy, accuracy if is_tight else 0.1 * step.goal)
    model, here, hasty, dear = _look_around(search, time, query, step.most, outcome)
    energy, is_held = charging.cost + ap_energy + jam_energy, _plan_within_trust(descent, model)
    plan, least = descent.plan, promise(supply_of(search), descent.plan)
    is_done = is_tight and not is_held and _has_arrived(search, model, plan, energy, step.most < math.inf)
    descent.misses = descent.misses + 1 if is_tight and _move(model, plan) < 1e-8 else 0  # it would repeat itself
    descent.tight_solves += is_tight
    is_over = is_done or _is_hopeless(descent, step.goal, least, charging.cost < math.inf)
    if not (is_tight or is_over):
        return False
    multipliers = remember(search, search.solver, time, query, outcome)
    # Only at the minimum are the prices right, so its design may replace one that rounding makes a little cheaper.
    is_preferred = is_done and (search.best.energy < descent.rival or descent.times[0] < descent.times[1])
    if is_tight and energy < search.best.energy * (1.0 + 3.0 * NEWTON.gain * is_preferred):
        # Beside an edge the barrier bends the model, whose plan then stops short of it.
        at_edge = plan.time == descent.edge.time or abs(time / descent.edge.time - 1.0) < NEWTON.beside_edge
        is_carried = is_done and not at_edge
        prices = _carried(model, plan, probe_step(search.solver), here, hasty, dear) if is_carried else here[1]
        multipliers[0][AP] *= query.constant[AP] >= search.demand.limits[AP]
        if at_edge:
            _add_edge(search, model, descent.edge, prices, multipliers)
        gap, price = time * outcome.gap + max(energy - least, 0.0), plan.price if is_done else model.price
        point, search.model, search.basin = (outcome.factors, outcome.distortion), model, descent.times
        search.best = Trial(energy, gap, time, price, ap_energy, charging, *point, prices, multipliers)
    return is_over


@kernel
def _is_hopeless(descent: _Descent, goal: float, least: float, is_affordable: bool) -> bool:
    """Whether to give up, after a solve to the gap `goal` whose plan promises the energy `least`."""
    model, plan, best_price = descent.model, descent.plan, descent.search.phase_one.curve.best_price
    is_beaten = least * (1.0 - 2.0 * goal - _move(model, plan) ** 2) > descent.rival * (1.0 + 3.0 * NEWTON.gain)
    # What the AP cannot afford even at a far higher price is for the proof to look into.
    is_dear = model.price > best_price and plan.price > model.price * math.exp(0.99 * NEWTON.longest_shift)
    is_short = is_dear and plan.on_limit and not is_affordable and abs(model.time / plan.time - 1.0) < NEWTON.last_move
    return is_beaten or is_short or descent.misses > 2 or not 0.0 < least < math.inf


@kernel
def _plan_within_trust(descent: _Descent, model: Surrogate) -> bool:
    """Take a new model, and plan with it. True if the trust region holds the plan back.

    A step that undoes over half of the last shows a model that is too stiff, and the region then shrinks.
    """
    search, last_haste = descent.search, descent.last_haste
    plan = settled_plan(search, model, descent.times, descent.radius, 1e-6 if search.smooth else 1e-4)
    haste = model.time / plan.time - 1.0
    has_turned = haste * last_haste < -0.5 * last_haste**2
    if has_turned:
        descent.radius = 0.5 * abs(last_haste) * steepness(model)
        plan = settled_plan(search, model, descent.times, descent.radius, 1e-4)
    is_held = not has_turned and abs(haste) * steepness(model) > 0.9 * descent.radius
    descent.model, descent.plan = model, plan
    descent.radius = min(2.0 * descent.radius, NEWTON.longest_move) if is_held else descent.radius
    return is_held


@kernel
def _next_step(descent: _Descent, last: Step) -> Step:
    """The solve at the plan. The shorter the move, the tighter the solve."""
    search, model, plan = descent.search, descent.model, descent.plan
    move, time, shift = _move(model, plan), plan.time, math.log(plan.price / model.price)
    gain = abs(plan_at(supply_of(search), model, model.time).energy / plan.energy - 1.0)
    if time == descent.edge.time:  # a solve on the edge itself would have no interior
        time += max(min(NEWTON.to_edge, move), 0.3 * search.gain / (gain + search.gain)) * (model.time - time)
    descent.last_haste = model.time / time - 1.0 if move > 10.0 * last.goal else 0.0  # or it is noise
    # The priced objective, and so a solve's gap, can be far above the energy where the battery pays for most.
    goal = _tight(search) * min(max(10.0 * plan.energy / (model.time * model.objective), 1e-3), 1.0)
    if move > NEWTON.last_move:
        wanted = NEWTON.rough_gap if move > NEWTON.middle_move else NEWTON.middle_gap
        goal = wanted if last.goal > _tight(search) or gain > wanted else goal
    # A price lands on a limit only from the central path, and finds no energy on a straight piece of the trade-off
    # between the stations. A cap does both.
    has_missed = search.solver.key != NATIVE or (descent.tight_solves > 2 and not search.smooth)
    is_landing = plan.on_limit and (last.most < math.inf or (has_missed and move < NEWTON.final_move))
    if (is_landing or model.ap_by_price > 1.0) and plan.price > 1.0 and shift < 0.99 * NEWTON.longest_shift:
        was_slack = last.most < math.inf and model.price < 1.001 * last.price  # so the price must be right by itself
        bid = plan.price if was_slack else max(min(NEWTON.underbid * plan.price, last.price), 1.0)
        return Step(time, bid, plan.ap_energy / (1.0 - MARGINS.landing * was_slack), goal, search.smooth)
    # Below the price of charging the AP lives on its battery, and its energy may jump past that at any price.
    battery, best_price = search.demand.stations.battery * search.demand.inside, search.phase_one.curve.best_price
    is_drawn = not search.smooth and (plan.charge_power == 0.0 or (model.price < best_price and last.most == math.inf))
    may_suffice = descent.may_cap and least_ap_energy(search.demand, time) < battery
    if may_suffice and (is_drawn or plan.price == 1.0 < model.price):
        return Step(time, 1.0, battery, goal, search.smooth)
    return Step(time, plan.price, math.inf, goal, search.smooth or plan.on_limit)


@kernel
def _retreat(descent: _Descent, failed: Step) -> Step:
    """The step after a failed solve: without its cap, or else on this side of the edge. Its time is NaN if none."""
    search, model, (low, high) = descent.search, descent.model, descent.times
    if failed.most < math.inf:
        descent.may_cap = False
        price = model.price if model.price > failed.price else 1.0 + search.phase_one.curve.best_price
        return Step(failed.time, price, math.inf, failed.goal, failed.central)
    descent.misses += 1
    if low == high or failed.time == model.time or descent.misses > 4:
        return Step(math.nan, failed.price, math.inf, failed.goal, False)
    edge = find_edge(search, failed.time, model.time, descent.times)
    if not math.isnan(edge.time):
        descent.edge, descent.times = edge, (edge.time, high) if edge.slope > 0.0 else (low, edge.time)
    if math.isnan(model.time):
        time = (
            edge.time if math.isnan(edge.time) else min(max(edge.time * (1.0 + NEWTON.to_edge / edge.slope), low), high)
        )
        return Step(time, failed.price, math.inf, failed.goal, failed.central)
    if math.isnan(edge.time):
        descent.radius = 0.5 * abs(model.time / failed.time - 1.0) * steepness(model)
    descent.plan = settled_plan(search, model, descent.times, descent.radius, 1e-4)
    return _next_step(descent, failed)


@leaf
def _move(model: Surrogate, plan: Plan) -> float:
    """How far the plan is from the model's solve, in the logarithm of a power."""
    by_price = max(math.sqrt(model.ap_by_price), model.ap_by_price)
    return abs(model.time / plan.time - 1.0) * steepness(model) + abs(math.log(plan.price / model.price)) * by_price


@kernel
def _has_arrived(search: Search, model: Surrogate, plan: Plan, energy: float, is_capped: bool) -> bool:
    """Whether a tight solve with this energy is the local minimum."""
    move, shift = _move(model, plan), abs(math.log(plan.price / model.price))
    if not energy <= promise(supply_of(search), plan) * (1.0 + search.gain):
        return False
    if search.gain > NEWTON.gain:
        return True
    if search.smooth:  # under a cap the AP's energy takes the price's place
        return move < 10.0 * NEWTON.smooth_move and (is_capped or shift < 10.0 * NEWTON.smooth_move)
    turn = abs((model.time / plan.time - 1.0) * model.objective_bend) / steepness(model)  # large beside an edge
    return max(move, turn) < NEWTON.final_move and shift < NEWTON.final_shift


@kernel
def _look_around(
    search: Search, time: float, query: Query, most: float, outcome: Outcome
) -> tuple[Surrogate, Summary, Summary, Summary]:
    """The model of a solve, and the summaries that it is fitted to. A cap's price counts as part of the AP's cost."""
    demand, step, here = search.demand, probe_step(search.solver), (outcome.power, outcome.prices)
    efficiency, growth = demand.stations.efficiency_ap, math.exp(step)
    price, is_capped = query.cost[AP] * efficiency, query.constant[AP] < demand.limits[AP]
    if is_capped and search.solver.key != NATIVE:  # a long step of the cap could be infeasible
        price, most, is_capped = price + efficiency * here[1][BY_CONSTANT, AP], math.inf, False
        here[1][BY_CONSTANT, AP] = 0.0
    hasty = predict(search.solver, make_query(demand, time / (1.0 + step), price, most), True)
    dear = predict(search.solver, make_query(demand, time, price * growth, most / growth), False)
    if is_capped:
        # Both probes moved the cap's price. Mix them into one at the same whole price, and one at `growth` times it.
        if_hasty = efficiency * (hasty[1][BY_CONSTANT, AP] - here[1][BY_CONSTANT, AP])
        if_dear = efficiency * (dear[1][BY_CONSTANT, AP] - here[1][BY_CONSTANT, AP]) + price * (growth - 1.0)
        price += efficiency * here[1][BY_CONSTANT, AP]
        if_dear = max(if_dear, price * step / NEWTON.flattest)
        _add_change(hasty, -if_hasty / if_dear, dear, here)
        _add_change(dear, price * (growth - 1.0) / if_dear - 1.0, dear, here)
        here[1][BY_CONSTANT, AP] = hasty[1][BY_CONSTANT, AP] = dear[1][BY_CONSTANT, AP] = 0.0
    return fit_surrogate(demand, time, price, step, here, hasty, dear), here, hasty, dear


@leaf
def _add_change(summary: Summary, factor: float, there: Summary, here: Summary) -> None:
    """summary += factor·(there − here)."""
    for i in range(2):
        summary[0][i] += factor * (there[0][i] - here[0][i])
        for c in range(summary[1].shape[1]):
            summary[1][i, c] += factor * (there[1][i, c] - here[1][i, c])


@kernel
def _carried(model: Surrogate, plan: Plan, step: float, here: Summary, hasty: Summary, dear: Summary) -> Real:
    """The solve's prices at the plan's time and price, to first order."""
    there = here[0].copy(), here[1].copy()
    _add_change(there, (model.time / plan.time - 1.0) / step, hasty, here)
    _add_change(there, (plan.price / model.price - 1.0) / math.expm1(step), dear, here)
    for i in range(2):
        for c in range(here[1].shape[1]):
            there[1][i, c] = there[1][i, c] if there[1][i, c] * here[1][i, c] > 0.0 else 0.0
    return there[1]


@kernel
def _add_edge(search: Search, model: Surrogate, edge: Margin, prices: Real, multipliers: tuple[Real, Complex]) -> None:
    """On an edge of the feasible times, add the margin's multipliers until the energy has no slope in τ_II."""
    supply, step = supply_of(search), math.copysign(1e-9, edge.slope)
    here, beside = plan_at(supply, model, model.time), plan_at(supply, model, model.time * (1.0 + step))
    weight = (beside.energy - here.energy) / (step * model.time * edge.slope)
    for c in range(prices.shape[1]):
        prices[0, c] += weight * edge.prices[0, c]
        prices[1, c] += weight * edge.prices[1, c]
        multipliers[0][c] += weight * edge.multipliers[0][c]
    for b in range(len(multipliers[1])):
        for m in range(multipliers[1].shape[1]):
            for n in range(multipliers[1].shape[1]):
                multipliers[1][b, m, n] += weight * edge.multipliers[1][b, m, n]
