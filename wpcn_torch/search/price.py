"""The search over the price of the AP's energy, at one duration of Phase II.

A root search on the price can end at a wrong root or at a jump. This one keeps a lower and an upper bound on
the energy (`envelope.py`), and picks prices until they meet.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, TIGHT, Answer, Query, Verdict
from wpcn_torch.model.conditions import AP
from wpcn_torch.search.curve import Charging, Curve, best_profit, profit
from wpcn_torch.search.demand import MARGIN, energies, haste_cost, least_energy, least_power
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.envelope import lower_bound, upper_bound
from wpcn_torch.search.trial import Trial

TOLERANCE = 1e-6
_MOST_SOLVES = 40
_OF_ENERGY, _FINEST = 2e-5, 1e-3  # the most that a solve's gap may be, and the least share of a tight gap to ask for
_NEAR_PRICE = 2e-3
_SAME_PRICE = 5e-5  # the slope in time is a small difference of terms that each carry the price
_HIGHEST_PRICE = 1e3  # times the best; a dearer query would drown the jamming in the AP's rounding


class _Point(NamedTuple):
    ap_energy: float
    jam_energy: float
    tangent: float  # −∂(jam energy)/∂(AP energy)
    price: float  # the tangent, less the part that pmax_ap causes
    query: Query
    answer: Answer


def best_at(
    draw: Draw, time: float, charge_time: float | None = None, price: float | None = None, tolerance: float = TOLERANCE
) -> Trial:
    """The best design for this duration of Phase II, with the given charging time or else the best one."""
    search = _Search(draw, time, charge_time, tolerance)
    if not least_power(draw.demand, time) <= draw.demand.pmax_ap or not search.least < search.most:
        return Trial(Verdict.INFEASIBLE, time)
    verdict = search.solve(price or search.marginal_price(min(1.2 * search.least, search.most)), search.most)
    return search.run() if verdict == Verdict.SOLVED else Trial(verdict, time)


def cut_short(curve: Curve, charging: Charging, charge_time: float, price: float) -> float:
    """The profit of the charging that a longer Phase II would displace."""
    if charging.duration == 0.0:
        return best_profit(curve, price - 1.0)
    return (
        max(0.0, profit(curve, price - 1.0, charging.power)) if charging.duration >= charge_time * (1.0 - 1e-3) else 0.0
    )


class _Search:
    def __init__(self, draw: Draw, time: float, charge_time: float | None, tolerance: float) -> None:
        self.draw, self.time, self.tolerance, self.fixed = draw, time, tolerance, charge_time is not None
        self.charge_time = 1.0 - time if charge_time is None else charge_time
        self.least, self.most = least_energy(draw.demand, time), draw.most_energy(self.charge_time)
        self.battery = draw.demand.battery * draw.demand.inside
        self.points: list[_Point] = []
        self._battery_tried, self._last_price = False, math.nan

    def marginal_price(self, ap_energy: float) -> float:
        marginal = self.draw.charging(ap_energy, self.charge_time, self.fixed).marginal
        return 1.0 + min(marginal, _HIGHEST_PRICE * self.draw.curve.best_price)

    def solve(self, price: float, most: float) -> Verdict:
        draw = self.draw
        query = draw.query(self.time, price, most)
        answer = draw.engine.solve(query)
        if answer.verdict == Verdict.SOLVED:
            # Where the battery pays for most, the priced energy is far above the true one, and so is its gap.
            allowed = _OF_ENERGY * self._energy(*energies(draw.demand, self.time, answer.power)) / self.time
            if allowed < answer.gap <= 2.0 * TIGHT * (query.cost @ answer.power):
                finer = draw.engine.solve(query, TIGHT * max(0.3 * allowed / answer.gap, _FINEST))
                answer = finer if finer.gap < answer.gap else answer
            ap_energy, jam_energy = energies(draw.demand, self.time, answer.power)
            tangent = price + answer.prices[BY_CONSTANT, AP] * draw.demand.efficiency_ap
            by_energy = query.constant[AP] < draw.demand.pmax_ap
            point = _Point(ap_energy, jam_energy, tangent, tangent if by_energy else price, query, answer)
            self.points.insert(bisect_left(self.points, ap_energy, key=lambda p: p.ap_energy), point)
        return answer.verdict

    def run(self) -> Trial:
        if self.points[0].tangent == 1.0 and self.points[0].ap_energy <= self.battery:  # nothing is cheaper than free
            return self._trial([(1.0, self.points[0])], math.inf)
        demand, curve = self.draw.demand, self.draw.curve
        setting = (demand.battery, self.charge_time, self.fixed, max(demand.inside, 1.0))
        at_pmax = energies(self.draw.demand, self.time, self.draw.demand.limits)[0]
        polishes, stuck, aimed = 0, False, False
        while True:
            points = self.points
            table = np.array([point[:3] for point in points])
            lower, lowest_at = lower_bound(curve, setting, table, self.least, min(self.most, at_pmax))
            upper, first, share = upper_bound(curve, setting, table)
            if not upper < math.inf:
                return Trial(Verdict.STALLED, self.time)
            good_enough = lower + self.tolerance * upper
            singles = [point for point in points if self._energy(point.ap_energy, point.jam_energy) <= good_enough]
            if singles:
                # The energy is settled, but the slope and the prices are right only at the true price.
                best = min(singles, key=self._mismatch)
                if self._mismatch(best) <= (_NEAR_PRICE if self.fixed else _SAME_PRICE) or polishes == 3 or stuck:
                    return self._trial([(1.0, best)], lower)
                polishes += 1
                stuck = self.solve(self.marginal_price(best.ap_energy), self.most) != Verdict.SOLVED
                continue
            mix = [(1.0 - share, points[first]), (share, points[min(first + 1, len(points) - 1)])]
            mix = [(weight, point) for weight, point in mix if weight > 0.0]
            ap_energy = sum(weight * point.ap_energy for weight, point in mix)
            if stuck or len(points) >= _MOST_SOLVES or (upper <= good_enough and aimed):
                return self._trial(mix, lower)
            if upper <= good_enough:
                # A mix has no multipliers of its own, and so no true slope. Ask for its energy as a cap.
                aimed = True
                self.solve(max(1.0, 0.5 * mix[-1][1].price), ap_energy * (1.0 - 0.5 * MARGIN))
            else:
                stuck = not self._tighten(lowest_at, ap_energy)

    def _tighten(self, lowest_at: float, best_at: float) -> bool:
        """Solve where the lower bound is lowest. False if the engine gave up, or would only repeat its last solve."""
        points, battery = self.points, self.battery
        straddled = len(points) > 1 and self.least < battery < points[-1].ap_energy
        if straddled and not self._battery_tried and abs(lowest_at - battery) <= 1e-4 * battery:
            self._battery_tried = True  # no price finds this kink exactly, so it is asked for as a cap
            if self.solve(1.0, battery) == Verdict.INFEASIBLE:
                self.least = battery
            return True
        after = bisect_left(points, lowest_at, key=lambda point: point.ap_energy)
        # Not just the neighbours: where the AP's energy is rigid, rounding decides the points' order.
        above = min((point.tangent for point in points[:after]), default=math.inf)
        below = max((point.tangent for point in points[after:]), default=0.0)
        price = self.marginal_price(best_at)
        if not below * (1.0 + _NEAR_PRICE) < price < above * (1.0 - _NEAR_PRICE):
            if after == 0:
                price = 2.0 * below
            elif after == len(points):
                price = max(1.0, 0.5 * above)
            else:
                left, right = points[after - 1], points[after]
                chord = (left.jam_energy - right.jam_energy) / (right.ap_energy - left.ap_energy)
                price = chord if below < chord < above else math.sqrt(below * above)
        is_new, self._last_price = price != self._last_price, price
        return is_new and self.solve(price, self.most) == Verdict.SOLVED

    def _energy(self, ap_energy: float, jam_energy: float) -> float:
        return self.draw.charging(ap_energy, self.charge_time, self.fixed).cost + ap_energy + jam_energy

    def _mismatch(self, point: _Point) -> float:
        """How far the point's price is from Phase I's marginal cost; on a limit, any price in between is right."""
        marginal, battery = self.marginal_price(point.ap_energy), self.battery
        room = self.most - point.ap_energy if point.price > marginal else math.inf
        if point.price <= self.marginal_price(self.draw.demand.battery * (1.0 + MARGIN)):
            room = min(room, abs(battery - point.ap_energy))
        if room * abs(point.price - marginal) <= 2.0 * TOLERANCE * self._energy(point.ap_energy, point.jam_energy):
            return 0.0
        return abs(math.log(point.price / marginal))

    def _trial(self, mix: list[tuple[float, _Point]], lower: float) -> Trial:
        draw, time = self.draw, self.time
        ap_energy = jam_energy = price = slope = gap = 0.0
        prices = np.zeros((2, len(draw.demand.timed)))
        for weight, point in mix:
            answer = point.answer
            ap_energy, jam_energy = ap_energy + weight * point.ap_energy, jam_energy + weight * point.jam_energy
            price, gap = price + weight * point.price, gap + weight * time * answer.gap
            slope += weight * (point.price * point.ap_energy + point.jam_energy) / time
            slope -= weight * haste_cost(draw.demand, time, answer.prices)
            prices += weight * answer.prices
            prices[BY_CONSTANT, AP] -= weight * answer.prices[BY_CONSTANT, AP] * (point.price == point.tangent)
        charging = draw.charging(ap_energy, self.charge_time, self.fixed)
        slope += cut_short(draw.curve, charging, self.charge_time, price)
        energy = charging.cost + ap_energy + jam_energy
        answers = tuple((weight, point.answer) for weight, point in mix)
        gap += max(0.0, energy - lower)
        return Trial(
            Verdict.SOLVED,
            time,
            energy,
            gap,
            slope,
            price,
            ap_energy,
            charging,
            mix[-1][1].query,
            answers,
            answers,
            prices,
        )
