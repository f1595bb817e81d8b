"""The solves whose multipliers prove a draw's lower bound, and which of them to use for an interval of times."""

import math
from bisect import insort
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.phase_one import CHARGE_GOAL, charging_query
from wpcn_torch.engines.protocol import TIGHT, Answer, Engine, Query, Verdict, Work
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, PS, Conditions
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.search.bracket import descend
from wpcn_torch.search.certify_mixing import Mixer
from wpcn_torch.search.curve import received_at
from wpcn_torch.search.demand import least_power
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.price import best_at
from wpcn_torch.search.trial import Trial
from wpcn_torch.verify.charging_bound import ChargingBound
from wpcn_torch.verify.dual_bound import NO_CAP, proves_infeasible, unjammed
from wpcn_torch.verify.energy_bound import EnergyBound, Stations, relaxed

_SLIGHT = 0.03  # of the tolerance: a gap, a saving or a change of price that is not worth a solve or a cut
_CHEAPER = 3e-5  # a smaller saving is within what a search may leave
_FREE, _LOUD = 1e-5, 1e4  # a PS jams for nothing below this share of the cost, if its gain is this many times the AP's
_OVERSHOOTS = 1.0005, 1.03, 1.5  # of the loads: a station without a cap bears no tangent that is too flat
_EASED = 3e-6  # of each SINR, more than the solver's margin, so that a refutation holds for the exact ones with room
_OPTIMUM, _UNJAMMED, _REFUTATION = range(3)
_MOST_TANGENTS = 8  # of Phase I, for one time
_MOST_ENTRIES = 2e6  # of the matrices and tables that are evaluated at once


class Goal(NamedTuple):
    tolerance: float
    energy: float  # of the best design known; inf if there is none
    charge_time: float | None  # with it, both times are fixed
    judge: Callable[[Trial], float]  # is shown each trial that seems cheaper, and returns its true energy


class _Witness(NamedTuple):
    number: int
    tilt: float  # the logarithm of what a watt costs at the AP, over one at the PS
    kind: int


class _Recorder:
    """An engine that remembers its answers."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.answers: list[tuple[Query, Answer]] = []

    @property
    def work(self) -> Work:
        return self._engine.work

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        self.answers.append((query, self._engine.solve(query, goal)))
        return self.answers[-1][1]


class Witnesses:
    """`energy` is that of the best design known."""

    def __init__(self, draw: Draw, exact: Conditions, goal: Goal) -> None:
        tolerance, self.energy, charge_time, self._judge = goal
        self._draw, self._slight, self._charge_time = draw, _SLIGHT * tolerance, charge_time
        self.probes, self._lowest = 0, self.energy  # of the trials, whose energy rests on Phase I's table
        draw.engine = self._engine = _Recorder(draw.engine)
        demand, charging = draw.demand, None
        if not draw.mains and draw.phase_one.conditions.channels.shape[1] > exact.ap:
            hardware = draw.curve.harvester, demand.efficiency_ps, demand.circuit_ps
            charging = ChargingBound(draw.phase_one.conditions, *hardware, fixed=charge_time is not None)
        efficiency, circuit = [demand.efficiency_ap, demand.efficiency_ps], [demand.circuit_ap, demand.circuit_ps]
        stations = Stations(np.array(efficiency), np.array(circuit), demand.battery)
        self._bound, self._mixer = EnergyBound(exact, stations, charging, charge_time), Mixer(exact)
        self._loud_ps = exact.sends[-1] and _is_loud(exact)
        self._times: list[float] = []
        self._at: dict[float, list[_Witness]] = {}
        self._powers: list[float] = []

    def has(self, time: float) -> bool:
        return time in self._at

    def between(self, intervals: Real) -> Any:
        """How many of the times solved lie before each interval's middle."""
        return np.searchsorted(self._times, intervals.mean(axis=1), "right")

    def over(self, intervals: Real) -> tuple[Real, Real]:
        """As `EnergyBound.over`, with the witnesses on either side."""
        places, which = np.unique(self.between(intervals), return_inverse=True)
        chosen = [self._pairs(place) for place in places.tolist()]
        pairs = np.full((len(chosen), max(map(len, chosen)), 2), -1)
        for row, each in zip(pairs, chosen, strict=True):
            row[: len(each)] = np.reshape(each, (-1, 2))
        conditions = self._bound.conditions
        entries = (pairs.shape[1] + 1) * (2e3 + len(conditions.table) * conditions.channels.shape[1] ** 2)
        step = max(1, int(_MOST_ENTRIES / entries))
        chunks = ((intervals[i : i + step], pairs[which[i : i + step]]) for i in range(0, len(which), step))
        parts = [self._bound.over(times, self._mixer.mixes(times, each)) for times, each in chunks]
        bounds, powers = np.hstack(parts)
        return bounds, powers

    def _pairs(self, place: int) -> list[tuple[int, int]]:
        """Each witness with the one across the gap whose price is nearest. Near an edge, each also stands alone."""
        sides = [self._at[time] for time in self._times[max(place - 1, 0) : place + 1]]
        pairs = set()
        for side, across in zip(sides, sides[::-1], strict=True):
            for witness in side:
                partner = min(across, key=lambda other: (other.kind != witness.kind, abs(other.tilt - witness.tilt)))
                pairs.add((min(witness.number, partner.number), max(witness.number, partner.number)))
                if _REFUTATION in (witness.kind, partner.kind):
                    pairs.add((witness.number, witness.number))
        return sorted(pairs)

    def probe(self, time: float, measure: bool = True) -> float:
        """Solve for the best design at this time, and return the bound there."""
        draw, answers, self.probes = self._draw, self._engine.answers, self.probes + 1
        answers.clear()
        if not draw.idle:
            trial = best_at(draw, time, self._charge_time, tolerance=self._slight)
            if not trial.solved and math.isfinite(least_power(draw.demand, time)):
                self._refute(time)
            if self._keep(time, answers):
                return math.inf
            if trial.solved:
                self.probe_charging(trial.charging.power)
            if trial.energy < self._lowest * (1 - _CHEAPER):
                trial = trial if self._charge_time is not None else descend(draw, trial)
                self._lowest, self.energy = trial.energy, min(self.energy, self._judge(trial))
        for _ in range(_MOST_TANGENTS if measure else 0):
            (bound,), (power,) = self.over(np.full((1, 2), time))
            if bound * (1 + self._slight) >= self.energy or not self.probe_charging(power):
                break
        return float(bound) if measure else 0.0

    def _refute(self, time: float) -> None:
        """Ask what share of the demands can be met. Unlike a ray, that has a point at which η's tangents can touch."""
        draw = self._draw
        query = draw.query(time, 1.0, draw.most_energy(1.0 - time if self._charge_time is None else self._charge_time))
        query = query if query.constant[AP] > 0.0 else draw.query(time, 1.0)
        query = query._replace(sinr=query.sinr * (1.0 - _EASED * np.sign(draw.demand.timed)))
        self._engine.solve(query._replace(constant=np.abs(query.constant), demand=np.maximum(-query.constant, 0.0)))

    def _keep(self, time: float, answers: list[tuple[Query, Answer]]) -> bool:
        """Make witnesses of these answers. True if the times are fixed, and one of them shows that nothing works."""
        kept: list[_Witness] = []
        exact = self._bound.conditions
        solved = [each for each in answers if each[1].verdict == Verdict.SOLVED]
        for query, answer in solved[::-1] + [each for each in answers if each[1].verdict == Verdict.INFEASIBLE][-1:]:
            factors = answer.point().factors if answer.verdict == Verdict.SOLVED else None
            loads = np.zeros(exact.channels.shape[1]) if factors is None else _loads(answer)
            kind, cost, multipliers = _OPTIMUM, query.cost, answer.multipliers()
            if factors is None or query.demand.any():
                kind, cost, loads = _REFUTATION, np.zeros(2), loads * _OVERSHOOTS[0]
                capped = (np.arange(len(query.constant)) >= 2) | (query.constant < NO_CAP)
                multipliers = multipliers._replace(prices=multipliers.prices * capped)
                if self._charge_time is not None and self._excludes(time, multipliers, loads):
                    return True
            level = np.maximum(cost + multipliers.prices[:2], 1e-150)
            tilt, kinds = math.log(level[AP] / level[PS]), [kind]
            if kind == _OPTIMUM and self._loud_ps and cost[PS] * answer.power[PS] < _FREE * cost @ answer.power:
                kinds.append(_UNJAMMED)
            for kind in kinds:
                if all(abs(tilt - other.tilt) > self._slight or kind != other.kind for other in kept):
                    multipliers = unjammed(exact, multipliers) if kind == _UNJAMMED else multipliers
                    self._mixer.add(time, multipliers, None if kind == _REFUTATION else factors)
                    kept.append(_Witness(self._bound.add(cost, multipliers, loads), tilt, kind))
        if kept and time not in self._at:
            insort(self._times, time)
            self._at[time] = kept
        return False

    def _excludes(self, time: float, multipliers: Multipliers, loads: Real) -> bool:
        exact = self._bound.conditions
        weights = relaxed(exact, *np.full((2, 1), time))[0][0]
        return any(proves_infeasible(exact, weights, exact.constant, multipliers, loads * by) for by in _OVERSHOOTS)

    def probe_charging(self, power: float) -> bool:
        """Solve Phase I for this power, unless its bound is as good there as it can be."""
        charging, draw = self._bound.charging, self._draw
        if not (charging and 0.0 < power < math.inf) or any(
            abs(power / old - 1) < self._slight for old in self._powers
        ):
            return False
        (received, slope), conditions = received_at(draw.curve.nodes, power), draw.phase_one.conditions
        if charging.most_received(power) - received < self._slight * slope * power:
            return False
        self._powers.append(power)
        engine = draw.batch.make_engine(conditions)
        answer = engine.solve(charging_query(conditions, power), CHARGE_GOAL)
        if answer.verdict == Verdict.SOLVED:
            charging.add(answer.multipliers(), _loads(answer))
        return answer.verdict == Verdict.SOLVED


def _loads(answer: Answer) -> Real:
    return (np.abs(answer.point().factors) ** 2).sum(axis=(0, 2))


def _is_loud(conditions: Conditions) -> bool:
    at_ap, at_ps = np.hsplit(np.abs(conditions.channels) ** 2, [conditions.ap])
    return bool((at_ps.sum(axis=1) > _LOUD * at_ap.sum(axis=1)).any())
