"""How far an infeasible draw is from feasible: the largest share of its demand that it can carry.

The demand is every user's rate, every bystander's least and the AP's circuit power, so that some share always fits.
At a share, Phase II's margin is the multiple of the noise and of the leasts that it can meet with all the energy that
the AP can gather. The largest share has a margin of one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import BY_CONSTANT, Answer, Query
from wpcn_torch.model.conditions import AP, PS, sinr_for
from wpcn_torch.search.demand import NO_CAP, haste_cost, make_query
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.reach_model import LEAST_SHARE, Solved, Supply, affordable, best_share, share_at

_SHORTEST = 1e-7  # of the slot: a phase of no length is measured as this long, so that it has a slope
_LONGEST_LOGIT = -math.log(_SHORTEST)
_MOST_SOLVES, _MOST_UNITS = 80, 5
_FIRST_RETREAT = 0.05  # of the share, from where there is no margin
_ROUGH, _FINE = 1e-3, 1e-6  # gaps of a solve that only steers, and of one that may be the last
_NEAR, _STEEP = 2e-3, 2e-6  # a margin this near one, or a share this near its aim, ends the search
_STILL = 4e-3  # a move of the duration's logit that ends it
_TRUSTED, _CLOSE = 0.25, 0.03  # with the share this near its aim the duration may move, and the next solve is fine
_NO_MARGIN = 1e-2  # past the limit that interference sets it is zero, and its prices say nothing
_MOST_FALL = 1e3  # of the margin in one step, lest that limit be overshot
_AMPLE = 1e9  # times the power of beams that meet no interference: stands in for no cap


class Reach(NamedTuple):
    """Times are shares of the slot. They and the share are foretold from `here`, whose solve is `answer`."""

    share: float
    charge_time: float
    time: float
    here: Solved
    answer: Answer | None = None  # None if no share fits, or nothing is sent
    weight: float = 0.0  # ∂share/∂(the answer's margin)
    by_supply: float = 1.0  # how much of the price of the AP's cap is that of its energy


def share_query(draw: Draw, charge_time: float, here: Solved) -> Query:
    """Ask for the margin in units of the expected one, and plus one, so that sending nothing is inside the limits."""
    demand, (share, time, margin, _) = draw.demand, here
    query = make_query(
        demand._replace(timed=np.where(demand.timed > 0.0, share, 1.0) * demand.timed), time, 1.0, math.inf, time
    )
    wanted = np.maximum(-query.constant, 0.0) * np.where(demand.timed > 0.0, 1.0, share) * _unit(margin)
    constant = np.where(wanted > 0.0, wanted, query.constant)
    constant[AP] = min(constant[AP], affordable(demand, Supply(draw.curve.most_yield, charge_time), share, time))
    for station in (AP, PS):
        if constant[station] > 0.5 * NO_CAP:
            constant[station] = _AMPLE * ((sinr_for(share * demand.rates, time) / demand.gains).sum() or 1.0)
    return query._replace(constant=constant, demand=wanted)


def reach(draw: Draw, times: tuple[float, float] | None) -> Reach:
    """At these times, or else at the best. Raises `ArithmeticError` on a stall."""
    demand, is_free = draw.demand, times is None and not draw.mains
    charge_time, time = (max(share, _SHORTEST) for share in times or (0.0, 1.0))
    supply = Supply(draw.curve.most_yield, math.nan if is_free else charge_time)
    here, logit = Solved(1.0, time, math.nan, np.zeros((2, len(demand.timed)))), 0.0
    if is_free:
        logit = best_share(demand, supply, here, 1.0, -_LONGEST_LOGIT, _LONGEST_LOGIT)[1]
        time = float(expit(logit))
    share = 0.0 if draw.unservable else min(share_at(demand, supply, here, 1.0, time), 1.0)
    found = Reach(share, 1.0 - time if is_free else charge_time, time, here._replace(share=share, time=time))
    if draw.idle or share == 0.0:
        return found
    return _Search(draw, supply, logit, time).run(found, share)


class _Search:
    """Newton's method on the share, within a bracket, and on the duration's logit, within a trusted radius."""

    def __init__(self, draw: Draw, supply: Supply, logit: float, time: float) -> None:
        self.draw, self.supply, self.engine = draw, supply, NativeEngine(draw.conditions)
        self.logit, self.time, self.radius, self.last_move = logit, time, 1.0, 0.0
        self.expected, self.goal = 1.0, _ROUGH

    def run(self, found: Reach, share: float) -> Reach:
        demand, supply, step, retreat = self.draw.demand, self.supply, math.inf, _FIRST_RETREAT
        low, high = 0.0, math.inf  # shares that do and do not fit at this duration
        for _ in range(_MOST_SOLVES):
            here, answer, unit = self._solve(share)
            if math.isnan(here.margin):  # a stall says nothing of the share
                if step < _NEAR:
                    return found
                share = math.sqrt(low * share) or share * math.exp(-retreat)
                continue
            low, high, aim = (share, high, math.nan) if here.margin >= 1.0 else (low, share, math.nan)
            if here.margin > _NO_MARGIN:
                limit = share_at(demand, supply, here, 1.0, self.time)
                step, move = abs(limit / share - 1.0), 0.0
                if math.isnan(supply.charge_time) and step < _TRUSTED:
                    limit, move = self._best_move(here)
                found = _found(self.draw, supply, limit, here, answer, unit, float(expit(self.logit + move)))
                is_there = abs(here.margin - 1.0) <= _NEAR or step <= _STEEP
                if abs(move) > _STILL:
                    self._move(move)
                elif is_there and self.goal == _FINE:
                    return found
                low, high = (0.0, math.inf) if is_there or abs(move) > _STILL else (low, high)
                self.expected, self.goal = max(1.0, here.margin / _MOST_FALL), _FINE if step < _CLOSE else _ROUGH
                aim = share_at(demand, supply, here, self.expected, self.time)
                retreat = min(retreat, abs(move) + 2.0 * step + _STEEP)
            if high - low <= _STEEP * low or high < LEAST_SHARE:
                return found._replace(share=min(max(found.share, low), high)) if low else found._replace(share=0.0)
            if low < aim < high:
                share = aim
            elif low and high < math.inf:
                share = math.sqrt(low * high)
            else:
                share, retreat = share * math.exp(retreat if low else -retreat), 2.5 * retreat
        raise ArithmeticError("the search for the shortfall did not converge")

    def _solve(self, share: float) -> tuple[Solved, Answer, float]:
        """The engine starts from the expected margin, and resolves none that is far smaller."""
        trying = Solved(share, self.time, self.expected, np.empty((2, 0)))
        for _ in range(_MOST_UNITS):
            answer, unit = (
                self.engine.solve(share_query(self.draw, self.supply.charge_time, trying), self.goal),
                _unit(trying.margin),
            )
            margin = (answer.margin + 0.5 * answer.gap - 1.0) * unit
            if margin > _NO_MARGIN * unit or (unit == 1.0 and not math.isnan(margin)):
                return trying._replace(margin=margin, prices=answer.prices * unit), answer, unit
            trying = trying._replace(margin=unit * 1e4 if math.isnan(margin) else unit / 100.0)
        return trying._replace(margin=math.nan), answer, unit

    def _best_move(self, here: Solved) -> tuple[float, float]:
        low, high = max(self.logit - self.radius, -_LONGEST_LOGIT), min(self.logit + self.radius, _LONGEST_LOGIT)
        share, logit = best_share(self.draw.demand, self.supply, here, 1.0, low, high)
        return share, logit - self.logit

    def _move(self, move: float) -> None:
        self.radius = 0.5 * abs(move) if move * self.last_move < 0.0 else self.radius
        self.logit, self.last_move = self.logit + move, move
        self.time = float(expit(self.logit))


def _unit(margin: float) -> float:
    """A power of 100, since a change of the unit costs the engine its warm start."""
    return 100.0 ** round(math.log(margin, 100.0)) if margin > 1.0 else 1.0


def _found(
    draw: Draw, supply: Supply, share: float, here: Solved, answer: Answer, unit: float, best_time: float
) -> Reach:
    demand, time, is_free = draw.demand, here.time, math.isnan(supply.charge_time)
    watts, cap_price = affordable(demand, supply, share, best_time if is_free else time), here.prices[BY_CONSTANT, AP]
    by_supply = float(watts < demand.pmax_ap)
    shared = demand._replace(timed=np.where(demand.timed > 0.0, here.share, 1.0) * demand.timed)
    if is_free and abs(watts / demand.pmax_ap - 1.0) < _NEAR:  # at this corner, the mix that leaves time no slope
        lost = cap_price * draw.most_energy(1.0) * demand.efficiency_ap / time
        by_supply = min(max(haste_cost(shared, time, here.prices) / lost, 0.0), 1.0) if lost > 0.0 else 0.0
    leasts = (demand.timed == 0.0) & (demand.limits < 0.0)
    fall = haste_cost(shared, time, here.prices * (demand.timed > 0.0)) / here.share
    fall += by_supply * cap_price * demand.circuit_ap * demand.efficiency_ap
    fall -= here.prices[BY_CONSTANT, leasts] @ demand.limits[leasts]
    charge_time = 1.0 - best_time if is_free else supply.charge_time
    return Reach(min(share, 1.0), charge_time, best_time if is_free else time, here, answer, unit / fall, by_supply)
