"""The search stops once the energy is settled. A derivative needs the price, the time and the design settled too."""

import math
from collections.abc import Callable

import numpy as np

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import BY_CONSTANT, Verdict
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP
from wpcn_torch.search.demand import energies, haste_cost
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.price import cut_short
from wpcn_torch.search.table import sharpened
from wpcn_torch.search.trial import Trial

_MOST_STEPS = 7
_SETTLED, _ENOUGH = 2e-6, 3e-4  # the relative step at which Newton's method stops, and the last that is accepted
_PROBE, _FAR = 3e-4, 0.5  # the step of a difference, and one that shows a wrong guess of what binds
_NO_DEARER = 5e-6  # the share by which a settled trial's energy may exceed the search's: two solves' gaps
_NEAR_PRICE = 1e-2  # a price further from Phase I's marginal cost is that of a limit
_NEAR_LIMIT, _ON_LIMIT, _WITHIN_ROOM = 2e-3, 1e-4, 1e-6
_SHORT_OF_LIMIT = 5 * _SETTLED
_BATTERY, _HARVEST, _PMAX_AP = range(3)  # what may limit the AP's energy


def settle(draw: Draw, trial: Trial, charge_time: float | None) -> Trial:
    """`charge_time` is None where the times are free. At a kink nothing better is found, and the trial stands."""
    if not trial.mix:
        return trial
    trial = _sharpened(draw, trial, charge_time)
    if charge_time is not None or trial.time == 1.0:
        attempts = (way(draw, trial, charge_time) for way in (_by_price, _by_cap))
    else:
        binding = np.flatnonzero(np.abs(_limits(draw, trial.time, None) / trial.ap_energy - 1.0) < _NEAR_LIMIT).tolist()
        attempts = (_by_time_and_price(draw, trial, limit) for limit in (*binding, None))
    for found in attempts:
        if found and found.energy - _unspent(trial, found) <= trial.energy * (1.0 + _NO_DEARER):
            return found._replace(gap=trial.gap + max(found.energy - trial.energy, 0.0))
    return trial


def _unspent(trial: Trial, found: Trial) -> float:
    """Newton's method ends a little short of a limit. What that costs does not show a wrong guess of what binds."""
    short = trial.ap_energy - found.ap_energy
    return (found.price - 1.0) * short if 0.0 < short < _SHORT_OF_LIMIT * trial.ap_energy else 0.0


def _by_price(draw: Draw, trial: Trial, charge_time: float | None) -> Trial | None:
    def miss(price: Real) -> tuple[Trial, list[float]]:
        found = _solve(draw, trial.time, charge_time, math.exp(price[0]))
        return found, [_price_miss(found)]

    return _newton(miss, [1.0 + trial.charging.marginal], -np.eye(1))


def _by_cap(draw: Draw, trial: Trial, charge_time: float | None) -> Trial | None:
    """A limit singles out the design, or the AP's energy jumps at the price. Any lower price leaves a cap binding."""

    def capped(most: float) -> Trial:
        return _solve(draw, trial.time, charge_time, max(1.0, 0.5 * trial.price), most)

    for most in _limits(draw, trial.time, charge_time)[:_PMAX_AP].tolist():
        if abs(most / trial.ap_energy - 1.0) < _ON_LIMIT:
            return capped(most)
    if not abs(_price_miss(trial)) < _NEAR_PRICE:
        return capped(trial.ap_energy)
    return _newton(lambda most: (found := capped(math.exp(most[0])), [_price_miss(found)]), [trial.ap_energy])


def _by_time_and_price(draw: Draw, trial: Trial, limit: int | None) -> Trial | None:
    """A limit is met by the price, and not as a cap. So each solve has an interior, also at an edge of the times."""

    def misses(point: Real) -> tuple[Trial, list[float]]:
        time = 1.0 / (1.0 + math.exp(-point[0]))
        found = _solve(draw, time, None, math.exp(point[1]), limit=limit)
        miss = _price_miss(found) if limit is None else found.ap_energy / _limits(draw, time, None)[limit] - 1.0
        return found, [found.slope, miss]

    price = 1.0 + trial.charging.marginal if limit is None else trial.price
    price += trial.prices[BY_CONSTANT, AP] * draw.demand.efficiency_ap * (limit == _PMAX_AP)
    found = _newton(misses, [trial.time / (1.0 - trial.time), price])
    if found is None or limit is None:
        return found
    binds = found.price >= 1.0 + found.charging.marginal and found.prices[BY_CONSTANT, AP] >= 0.0
    return found if binds and found.ap_energy <= _limits(draw, found.time, None)[limit] * (1.0 + _WITHIN_ROOM) else None


def _limits(draw: Draw, time: float, charge_time: float | None) -> Real:
    harvest = draw.most_energy(1.0 - time if charge_time is None else charge_time)
    return np.array([draw.most_energy(0.0), harvest, energies(draw.demand, time, draw.demand.limits)[0]])


def _price_miss(trial: Trial) -> float:
    return (1.0 + trial.charging.marginal) / trial.price - 1.0


def _solve(
    draw: Draw, time: float, charge_time: float | None, price: float, most: float = math.inf, limit: int | None = None
) -> Trial:
    """Phase II at this price, with Phase I planned for the limit if there is one."""
    demand, engine, query = draw.demand, draw.engine, draw.query(time, price, most)
    query.constant[AP] *= 2.0 if limit == _PMAX_AP else 1.0
    answer = engine.centre(query) if isinstance(engine, NativeEngine) else engine.solve(query)
    if answer.verdict != Verdict.SOLVED:
        return Trial(Verdict.STALLED, time)
    (ap_energy, jam_energy), prices = energies(demand, time, answer.power), answer.prices.copy()
    duration = 1.0 - time if charge_time is None else charge_time
    planned = ap_energy if limit is None else _limits(draw, time, charge_time)[limit]
    charging = draw.charging(planned, duration, charge_time is not None)
    if limit == _PMAX_AP:
        price, prices[BY_CONSTANT, AP] = (
            1.0 + charging.marginal,
            (price - 1.0 - charging.marginal) / demand.efficiency_ap,
        )
    elif query.constant[AP] < demand.pmax_ap:
        price, prices[BY_CONSTANT, AP] = price + prices[BY_CONSTANT, AP] * demand.efficiency_ap, 0.0
    slope = (price * ap_energy + jam_energy) / time - haste_cost(demand, time, prices)
    slope += cut_short(draw.curve, charging, duration, price)
    energy, mix = charging.cost + ap_energy + jam_energy, ((1.0, answer),)
    return Trial(Verdict.SOLVED, time, energy, 0.0, slope, price, ap_energy, charging, query, mix, mix, prices)


def _newton(
    misses: Callable[[Real], tuple[Trial, list[float]]], start: list[float], jacobian: Real | None = None
) -> Trial | None:
    """Broyden's method on the logarithms of `start`. Without a Jacobian, the first comes from differences."""
    point = np.log(start)
    (best, miss), least = misses(point), math.inf
    if jacobian is None and np.isfinite(miss).all():
        jacobian = np.transpose(
            [np.subtract(misses(point + move)[1], miss) / _PROBE for move in _PROBE * np.eye(len(start))]
        )
    found = best
    for _ in range(_MOST_STEPS):
        if jacobian is None or not (np.isfinite(miss).all() and abs(np.linalg.det(jacobian)) > 0.0):
            break
        step = -np.linalg.solve(jacobian, miss)
        if (size := np.abs(step).max()) < least:
            best, least = found, size
        elif least < _ENOUGH:  # the solves' own errors are reached
            break
        if not _SETTLED < size < _FAR:
            break
        found, miss = misses(point := point + step)
        jacobian = jacobian + np.outer(miss, step) / (step @ step)
    return best if least < _ENOUGH else None


def _sharpened(draw: Draw, trial: Trial, charge_time: float | None) -> Trial:
    phase_one, fixed = draw.phase_one, charge_time is not None
    duration = 1.0 - trial.time if charge_time is None else charge_time
    need = trial.ap_energy / max(draw.demand.inside, 1.0) - draw.demand.battery
    phase_one.curve = sharpened(phase_one.table, phase_one.curve, need, duration, fixed)[0]
    charging = draw.charging(trial.ap_energy, duration, fixed)
    return trial._replace(charging=charging, energy=trial.energy + charging.cost - trial.charging.cost)
