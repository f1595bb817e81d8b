"""The network of checkpoint formats 1 to 3, which gives only τ and the price. Nothing else needs this module.

It read features of Phase II's analytic approximation at one time and price, and corrected the surrogate model that
the approximation implies. The plan for the corrected model gave the times. Stored weights depend on every number here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.approximate import beams, leaks, phase_two
from wpcn_torch.approximate import link as columns
from wpcn_torch.approximate.combiners import find_combiners
from wpcn_torch.engines.solver import NATIVE
from wpcn_torch.methods.batch import Batch
from wpcn_torch.methods.driver import Options, is_searchable, open_search
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import AP, FIRST, PS, SIGN, Conditions, of_draw, sinr_elasticity, sinr_for
from wpcn_torch.model.problem import Problems
from wpcn_torch.network.checkpoint import Checkpoint, check_shapes
from wpcn_torch.search.demand import Demand, make_demand, possible_times
from wpcn_torch.search.guess import first_look
from wpcn_torch.search.state import charging_for, settled_plan, supply_of
from wpcn_torch.search.surrogate import Surrogate
from wpcn_torch.search.tuning import MARGINS

_LOOKS, _NEAR = 7, 0.15  # it looks again, at the planned time and price, while they move a power by more than this


class _Draw(NamedTuple):
    search: Any  # compiled, so Python cannot read its fields
    conditions: Conditions
    demand: Demand
    window: tuple[float, float]


def earlier_times(checkpoint: Checkpoint, problems: Problems) -> np.ndarray:
    """(draw, 3): τ_I/T with its margin, τ_II/T and μ. A draw that no τ can serve gets halves of the slot."""
    weights, batch, free = _checked(checkpoint), Batch.of(problems), np.full((problems.draws, 2), np.nan)
    if problems.numbers["mains"][0] or not problems.numbers["rate_req"].any():
        return np.tile([0.0, problems.numbers["mains"][0], 1.0], (problems.draws, 1))
    options = Options(math.nan, math.nan, True, False, False, (NATIVE, NATIVE))
    times = np.tile([0.5, 0.5, math.nan], (problems.draws, 1))
    for i in range(problems.draws):
        if is_searchable(search := open_search(batch, free, options, i)):
            conditions, (curve, stations, *_) = of_draw(batch.two, i), supply_of(search)
            demand = make_demand(conditions, stations, MARGINS.free_times)
            with np.errstate(all="ignore"):
                times[i] = _times(weights, _Draw(search, conditions, demand, possible_times(demand, curve.most_yield)))
    return times


def _checked(checkpoint: Checkpoint) -> dict[str, np.ndarray]:
    """The tensors that τ depends on. Formats 1 and 2 read only the first 32 and 20 features."""
    tensors, (shared, own) = checkpoint.tensors or {}, (40, 24) if checkpoint.notes["format_version"] == 3 else (32, 20)
    user, draw = (np.size(tensors.get(f"{name}.0.bias", ())) for name in ("user", "draw"))
    layers = {"user.0": (user, shared + own), "user.1": (user, user), "draw.0": (draw, shared + 2 * user)}
    shapes: dict[str, tuple[int, ...]] = {"mean": (shared + own,), "scale": (shared + own,)}
    for name, shape in (layers | {"draw.1": (draw, draw), "time": (7, draw)}).items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    check_shapes({name: array for name, array in tensors.items() if name in shapes}, shapes)
    return tensors


def _times(weights: dict[str, np.ndarray], case: _Draw) -> tuple[float, float, float]:
    link, stations, longest = columns.make_link(case.conditions), case.demand.stations, case.window[1]
    combiners = find_combiners(link, np.zeros(len(link.h)), np.ones(link.E.shape[1]))
    (time, price), efficiency = first_look(supply_of(case.search), case.demand, case.window), stations.efficiency_ap
    times, low, high = (1 - time, time, price), 0.0, math.inf
    for look in range(1, _LOOKS + 1):
        ps_price, disturbed = efficiency / (price * stations.efficiency_ps), bool(weights.get("disturbed", [0])[0])
        found = phase_two.approximate_phase_two(link, combiners, time, ps_price, disturbed)
        if not found.feasible:
            time = min(time * (1 + 0.01 * 2.5**look), 0.5 * (time + longest))
            times = (1 - time, time, price)
            continue
        ap, objective, by_haste, by_price, slope, bend = phase_two.local_model(link, found, time, ps_price)
        draw, users, steepness = _features(case, link, found, time, ps_price)
        outputs = _forward(weights, draw, users)
        fine, spread = 0.05 * np.sinh(outputs.clip(-5, 5)), 1e-4 + 0.02 * math.exp(min(outputs[6], 3.0))
        ap, objective = (ap, objective * price) * np.exp(fine[:2] + 0.3 * spread) / efficiency
        answers = by_haste + steepness * fine[2], min(by_price * math.exp(0.5 * outputs[3].clip(-20, 20)), 0.95)
        growth = slope + steepness * fine[4], bend + steepness**2 * fine[5]
        model = Surrogate(time, price, ap, max(objective, price * ap), *answers, *growth)
        times = _with_margin(case, model, steepness, math.exp(2.7 * spread + min(max(-fine[0], 0.0), 0.01)))
        move = abs(time / times[1] - 1) * steepness
        if not move + abs(math.log(times[2] / price)) * max(math.sqrt(by_price), 0.4) > _NEAR:
            break
        # On a limit the price can jump to and fro, so the looks at one time bracket it.
        low, high = (0.0, math.inf) if move > _NEAR else (price, high) if times[2] > price else (low, price)
        time, price = times[1:]
        if low > 0 and high < math.inf:
            price = min(max(price, low**0.75 * high**0.25), low**0.25 * high**0.75)
    return times


def _with_margin(case: _Draw, model: Surrogate, steepness: float, margin: float) -> tuple[float, float, float]:
    """The best plan, with enough charging for an AP that needs `margin` times the model's power."""
    plan, stations = settled_plan(case.search, model, case.window, 1.5, 1e-4), case.demand.stations
    curve, time = supply_of(case.search).curve, plan.time
    charging = charging_for(case.search, time, plan.ap_energy, 1e-5).duration
    price = min(plan.price, 20 * (100 + curve.best_price))
    bearable = max(price, min(10 * price, 1 + curve.best_price))  # on a battery, more jamming can meet an error
    # Shorten Phase II until the charging fits, but only while that helps.
    shorter = np.linspace(time, max(case.window[0], time / (1 + 1 / max(steepness, 1.0))), 2**14)
    watts = model.ap * margin * np.exp(model.ap_by_haste * (model.time / shorter - 1))
    need = shorter * (watts * (bearable / model.price) ** -model.ap_by_price + stations.circuit_ap) - stations.battery
    late = need / max(curve.most_yield, 1e-300) + shorter - 1
    if late[0] <= 0 or curve.most_yield == 0:
        return min(max(charging, late[0] + 1 - time) * (curve.most_yield > 0), 1 - time), time, price
    time = shorter[np.maximum(late, 0).argmin()]
    return 1 - time, time, price


def _forward(weights: dict[str, np.ndarray], draw: np.ndarray, users: np.ndarray) -> np.ndarray:
    """Two layers on each user, pooled by their first feature and by the mean, and three layers on the draw."""

    def dense(name: str, inputs: np.ndarray) -> np.ndarray:
        total = inputs @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]
        return total if name == "time" else total / (1 + np.exp(-total))

    shared, own = (40, 24) if "disturbed" in weights else (32, 20)
    seen = (np.hstack([np.tile(draw[:shared], (len(users), 1)), users[:, :own]]) - weights["mean"]) / weights["scale"]
    each = dense("user.1", dense("user.0", seen))
    pooled = np.concatenate([seen[0, :shared], users[:, 0] @ each, each.mean(0)])
    return dense("time", dense("draw.1", dense("draw.0", pooled)))


def _features(case: _Draw, link: Any, found: Any, time: float, ps_price: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The 40 features of the draw, the 24 of each user, and how steeply the SINRs make the cost rise with haste."""
    row, combiners, (eve, ap), ps = found.beams.table.T, found.combiners, link.G.shape, link.E.shape[1]
    power, signal, noise, jamming = row[beams.POWER], row[beams.SIGNAL], row[beams.NOISE], row[leaks.JAMMING]
    (rate, tolerated, receiver, residual, radius), error, users = link.numbers.T, link.csi_error, len(power)
    at_ap, at_ps, sent, required = found.ap_jamming, found.ps_jamming, power.sum(), sinr_for(rate, time)
    prices, ap_power, ps_cost = row[beams.PRICE] * power * signal / required, sent + at_ap, ps_price * at_ps
    ps_paid, costs = ps_cost * found.surcharge / combiners.radiated, found.beams.costs**2
    paid = ap_power + (ps_cost if noise.max() > 1 else ps_paid)
    steepness = prices @ [sinr_elasticity(each, time) for each in rate] / paid
    jam_price, by_ap, blocks = ps_price / combiners.ps_gain, costs @ combiners.gains[0], np.arange(eve) // link.width
    grams = [
        link.G.conj() @ link.G.T,
        link.E.conj() @ combiners.inverse[:, :ps] @ link.E.T / max(combiners.ps_gain, 1e-200),
    ]
    weakest = [np.linalg.eigvalsh(gram * (blocks == blocks[:, None]))[0].clip(0) for gram in (*grams, sum(grams))]
    trusted, drowned = _log(weakest[1] / combiners.ps_error, 0.1, 1e3), link.eve_noise * costs.sum()
    drowned, directions = drowned / (at_ap + ps_paid + 1e-3 * sent), found.beams.directions
    # The share of each further limit, of antennas and bystanders, that the approximation takes.
    limits = np.flatnonzero(case.conditions.table[:, SIGN] == 0)[2:]
    near, far = np.split(case.conditions.channels[case.conditions.table[limits, FIRST]], [ap], 1)
    heard = abs(near.conj() @ (directions @ link.basis).T) ** 2 @ power
    heard += at_ap * _gain(near) / ap + at_ps * _gain(far) / max(ps, 1)
    taken = heard / case.conditions.constant[limits]
    draw = [1 / ap, 1 / max(ps, 0.5), 1 / eve, 1 / users]
    draw += [*np.tanh(0.3 * np.array([ps - eve, ap - eve, ap - users, ps - eve - users]))]
    draw += [_log(error, 1e-5, 1), _log(sinr_for(tolerated.mean(), time), 1e-3, 1e3), _log(jam_price, 1e-5, 1e2)]
    draw += [_log(found.surcharge, 1, 1e4), _log(weakest[0] / error, 0.1, 1e3), trusted]
    draw += [_log(weakest[2] / error, 0.1, 1e3), np.tanh(0.5 * trusted), _log(weakest[1] * eve, 1e-3, 1)]
    draw += [_log(error * costs.sum(), 1e-6, 10), _log(costs.sum() / jam_price, 0.1, 1e4), _log(by_ap, 1e-4, 10)]
    draw += [min(by_ap, 5), at_ap / ap_power, _log(at_ap / sent, 1e-3, 1e3), ps_paid / (ap_power + ps_paid)]
    draw += [_log(ps_cost / (ap_power + ps_cost), 1e-4, 1), _log(prices.sum() / paid, 0.1, 1e3)]
    draw += [sinr_elasticity(tolerated.mean(), time) / steepness, _log(at_ps / case.demand.limits[PS], 0.1, 10)]
    draw += [_log(ap_power / case.demand.limits[AP], 0.1, 10), (link.amplifiers[PS, 0] > 0) / link.amplifiers[PS, 1]]
    draw += [_log(receiver.mean(), 1e-6, 1), 1.0, _log(1 / combiners.radiated, 0.1, 1e3)]
    draw += [_log(combiners.ps_error / error, 0.1, 1e2), _log(drowned, 1e-2, 1e2), drowned / (1 + drowned)]
    draw += [1 / max(link.eavesdroppers, 0.5), _log(taken.max(initial=0), 0.1, 1e2)]
    draw += [_log((-1 / taken).max(initial=0), 0.1, 1e3), noise.max() > 1]
    # What each user would hear of either station's jamming, and of its distortion, if nothing avoided it.
    gain, ps_gain, ps_load = _gain(link.h), _gain(link.f), at_ps / max(ps, 1)
    ap_heard, ap_distorted = residual * gain * at_ap / ap, gain * distortion(ap_power / ap, *link.amplifiers[AP])
    ps_distorted = ps_gain * distortion(ps_load, *link.amplifiers[PS])
    disturbed = ap_heard + ap_distorted + ps_distorted + combiners.disturbs * at_ps / combiners.radiated
    each = [prices / prices.sum(), power / sent, _log(required, 0.1, 1e5), _log(signal / gain, 1e-4, 1)]
    each += [_log(power * signal / row[beams.SINR], 1, 1e3), _log(row[beams.PRICE] / power, 0.1, 1e3)]
    each += [row[leaks.ESTIMATE], row[leaks.ERROR], _log(row[leaks.ESTIMATE] / row[leaks.ERROR], 1e-2, 1e2)]
    each += [_log(jamming, 1e-5, 1), _log(jamming / row[leaks.EARLIER_JAMMING], 0.3, 3)]
    each += [_log(1 + row[beams.COVER], 1, 1e3), _log(row[beams.EXPOSURE], 1e-5, 10)]
    each += [found.beams.shares[:users].trace(0, 1, 2).real / eve]
    each += [power / (abs(directions.conj() @ directions.T) ** 2 @ power), _log(row[beams.SINR] / required, 1, 1e2)]
    each += [_log(1 + value, 1, 1e3) for value in (ap_heard, residual * ps_gain * ps_load, ap_distorted)]
    each += [_log(ps_distorted, 1e-6, 1e3), _log(noise, 0, 1e2), _log((1 + disturbed) / noise, 0.3, 10)]
    each += [_log(radius**2 * (sent - power), 1e-3, 1e2), _log(radius / np.sqrt(signal), 1e-2, 1)]
    shared, own = (np.where(np.abs(values) < 1e3, values, 0.0) for values in (np.array(draw), np.transpose(each)))
    return shared, own, steepness


def _gain(rows: np.ndarray) -> np.ndarray:
    return (abs(rows) ** 2).sum(1)


def _log(value: Any, least: float, most: float) -> Any:
    """The logarithm, softly bounded."""
    return -np.log(1 / (np.fmax(value, 0) + least) + 1 / most)
