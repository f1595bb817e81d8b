"""How far an infeasible draw is from feasible: the largest share α of its demand that it can carry.

The demand is every user's rate, every received-power floor and the AP's circuit power, so that some share always fits.
At a share, Phase II's margin m is the multiple of the noise and of the floors that it can meet with all the energy
that the AP can gather. The largest share has m = 1. Each solve gives m and its slopes, a model built on them foretells
the share and the duration to try next, and a bracket on the share guards it. Times are shares of the slot.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Query
from wpcn_torch.engines.solver import NATIVE
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, is_wider, narrowed
from wpcn_torch.methods.batch import Batch
from wpcn_torch.methods.driver import Options, open_search
from wpcn_torch.model.conditions import AP, Conditions, sinr_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Curve
from wpcn_torch.search.demand import Demand, make_query
from wpcn_torch.search.margin import NO_MARGIN
from wpcn_torch.verify.dual_bound import NO_CAP
from wpcn_torch.verify.free_bound import MOST_SINR, least_power

_LEAST_SHARE, _LONGEST_LOGIT, _MOST_SOLVES = 1e-15, 16.0, 80
_SHORTEST = 1e-7  # a phase of no length is measured as this long, so that it has a slope
_NEAR, _STEEP, _STILL = 2e-3, 2e-6, 1e-3  # the search ends this near: in the margin or the share, and in time's logit
_AMPLE = 1e9  # times the power of beams that meet no interference: stands in for no cap


class Trial(NamedTuple):
    """A share and times, with the margin there and its prices. The margin is NaN before a solve."""

    share: float
    time: float
    charge_time: float  # NaN for all that Phase II leaves
    most_yield: float  # the most watts that the AP can harvest
    margin: float = math.nan
    prices: Real = np.zeros((2, 0))


class Reach(NamedTuple):
    """The largest share and its duration, as foretold from the last trial."""

    share: float
    time: float
    trial: Trial
    path: Any = None  # that solved the trial's `margin_query`; None if no share fits, or nothing is sent
    weight: float = 0.0  # ∂share/∂(that query's margin)
    by_supply: float = 1.0  # how far the AP's cap is what its energy affords, and not pmax_ap


@kernel
def setting_of(batch: Batch, i: int) -> tuple[Demand, Curve]:
    """Draw i's demand, with no margins, and its Phase I."""
    options = Options(math.nan, 0.0, False, False, False, (NATIVE, NATIVE))
    search = open_search(batch, np.ones((i + 1, 2)), options, i)
    return search.demand, search.phase_one.curve


def margin_query(demand: Demand, at: Trial) -> Query:
    """Ask for the margin in `_unit`s of the expected one, plus one, so that sending nothing is inside the limits."""
    timed = np.where(demand.timed > 0.0, at.share, 1.0) * demand.timed
    query = make_query(demand._replace(timed=timed), at.time, 1.0, math.inf)
    wanted = np.maximum(-query.constant, 0.0) * np.where(timed > 0.0, 1.0, at.share) * _unit(at.margin)
    constant = np.where(wanted > 0.0, wanted, query.constant)
    constant[AP] = _cap(demand, at, at.share, at.time)
    constant[:2][constant[:2] >= NO_CAP] = _AMPLE * (least_power(demand.users, at.time / at.share) or 1.0)
    return query._replace(constant=constant, demand=wanted)


def largest_share(conditions: Conditions, demand: Demand, most_yield: float, times: Real) -> Reach:
    """At these times, or at the best if they are NaN. Raises `ArithmeticError` on a stall."""
    (charge_time, time), is_free = np.maximum(times, _SHORTEST).tolist(), math.isnan(times[1])
    trial = Trial(1.0, 0.5 if is_free else time, charge_time, most_yield)
    share, time, _ = _best(demand, trial, _LONGEST_LOGIT * is_free)
    engine, share = NativeEngine(conditions), min(share, 1.0)
    found = Reach(share, time, trial._replace(share=share, time=time))
    low, high, expected, retreat, radius, last_move = 0.0, math.inf, 1.0, 0.05, 1.0 * is_free, 0.0
    for solves in range(_MOST_SOLVES):
        if share < _LEAST_SHARE or not (conditions.constant < 0.0).any():
            return found._replace(share=share * (share >= _LEAST_SHARE))
        trial, aim = _solved(engine, demand, trial._replace(share=share, time=time, margin=expected)), math.nan
        low, high = (share, high) if trial.margin >= 1.0 else (low, share)
        if trial.margin > NO_MARGIN:
            step = abs(_share_at(demand, trial, 1.0, time) / share - 1.0)
            limit, later, move = _best(demand, trial, radius * (step < 0.25 and 2 * solves < _MOST_SOLVES))
            found = Reach(limit, later, trial, engine.path, *_slopes(demand, trial, limit, later))
            if abs(move) > _STILL:
                radius, last_move = 0.5 * abs(move) if move * last_move < 0.0 else radius, move
                time, low, high = later, 0.0, math.inf
            elif abs(trial.margin - 1.0) <= _NEAR or step <= _STEEP:
                return found
            expected = max(1.0, 1e-3 * trial.margin)  # a longer step would overshoot the limit of interference
            aim, retreat = _share_at(demand, trial, expected, time), min(retreat, abs(move) + 2.0 * step + _STEEP)
        if high - low <= _STEEP * low:
            return found._replace(share=min(max(found.share, low), high))
        if not low < aim < high:
            aim = math.sqrt(low * high) if low and high < math.inf else share * math.exp(retreat if low else -retreat)
            retreat *= 2.5
        share = aim
    raise ArithmeticError("the search for the shortfall did not converge")


def _solved(engine: NativeEngine, demand: Demand, trial: Trial) -> Trial:
    """The engine starts from the expected margin, and resolves none that is far smaller."""
    for _ in range(5):
        answer, unit = engine.solve(margin_query(demand, trial)), _unit(trial.margin)
        margin = (answer.margin + 0.5 * answer.gap - 1.0) * unit
        if margin > NO_MARGIN * unit or (unit == 1.0 and not math.isnan(margin)):
            break
        trial = trial._replace(margin=unit * 1e4 if math.isnan(margin) else unit / 100.0)
    return trial._replace(margin=margin, prices=answer.prices * unit)


def _unit(margin: float) -> float:
    """A power of 100, since a change of the unit costs the engine its warm start."""
    return 100.0 ** round(math.log(margin, 100.0)) if margin > 1.0 else 1.0


def _slopes(demand: Demand, at: Trial, share: float, time: float) -> tuple[float, float]:
    """`Reach.weight` and `Reach.by_supply`. Where both caps meet, the latter leaves a free time no slope."""
    by_share = (_foretold(demand, at, at.share * (1 - 1e-7), at.time, 1.0) - at.margin) / 1e-7
    by_time = (_foretold(demand, at, at.share, at.time * (1 + 1e-7), 1.0) - at.margin) / 1e-7
    afforded, price = _cap(demand._replace(limits=np.full(1, math.inf)), at, share, time), at.prices[BY_CONSTANT, AP]
    by_supply, price = float(afforded < demand.limits[AP]), price * demand.stations.efficiency_ap
    if math.isnan(at.charge_time) and abs(afforded / demand.limits[AP] - 1.0) < _NEAR and price > 0.0:
        by_supply = min(max(by_time * at.time / (price * (demand.stations.battery + at.most_yield)), 0.0), 1.0)
    return _unit(at.margin) / (by_share / at.share + by_supply * price * demand.stations.circuit_ap), by_supply


@leaf
def _cap(demand: Demand, at: Trial, share: float, time: float) -> float:
    """The watts that the AP may radiate: pmax_ap, or what its energy affords."""
    stations, charge_time = demand.stations, 1.0 - time if math.isnan(at.charge_time) else at.charge_time
    watts = (stations.battery + charge_time * at.most_yield) / time - share * stations.circuit_ap
    return min(demand.limits[AP], watts * stations.efficiency_ap)


@leaf
def _foretold(demand: Demand, at: Trial, share: float, time: float, more: float) -> float:
    """The margin with `more` times the cap: linear in each rate's 1/Γ, and a power of the cap, Γ_tol and the floors."""
    linear, logarithm = at.margin, at.prices[BY_CONSTANT, AP] * _cap(demand, at, at.share, at.time) * math.log(more)
    for c, rate in enumerate(demand.timed):
        if rate > 0.0:
            linear += at.prices[BY_SINR, c] * (sinr_for(at.share * rate, at.time) / sinr_for(share * rate, time) - 1.0)
        elif rate < 0.0:
            ratio = min(sinr_for(-rate, at.time), MOST_SINR) / min(sinr_for(-rate, time), MOST_SINR)
            logarithm += at.prices[BY_SINR, c] * math.log(ratio)
        elif demand.limits[c] < 0.0:
            floor = demand.limits[c] * at.share * at.margin
            logarithm += at.prices[BY_CONSTANT, c] * floor * math.log(share / at.share)
    return float(linear * math.exp(logarithm / at.margin))


@leaf
def _share_at(demand: Demand, at: Trial, margin: float, time: float) -> float:
    """The largest share up to 2 that the interference-free bound allows and that should have this margin."""
    low, high = 0.5 * _LEAST_SHARE, 2.0
    for _ in range(40):
        share = math.sqrt(low * high)
        cap = _cap(demand, at, share, time)
        fits = cap > least_power(demand.users, time / share)
        if fits and not math.isnan(at.margin):
            fits = _foretold(demand, at, share, time, cap / _cap(demand, at, at.share, at.time)) >= margin
        low, high = (share, high) if fits else (low, share)
    return low


@kernel
def _best(demand: Demand, at: Trial, radius: float) -> tuple[float, float, float]:
    """The largest share within this radius of the logit of the trial's time; its time, and the logit's move."""
    odds = 1.0 / at.time - 1.0
    room = max(math.log(odds / _SHORTEST), 0.0) if radius > 0.0 else 0.0  # before Phase I has no length left
    bracket = golden(-radius, min(radius, room))
    while is_wider(bracket, 1e-5):
        bracket = narrowed(bracket, -_share_at(demand, at, 1.0, 1.0 / (1.0 + odds * math.exp(-bracket.next))))
    move = 0.0 if math.isnan(bracket.best) else bracket.best
    time = 1.0 / (1.0 + odds * math.exp(-move)) if move else at.time
    return _share_at(demand, at, 1.0, time), time, move
