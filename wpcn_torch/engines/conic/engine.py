"""The reference engine. It believes no status: a point must meet the conditions, and a bound be proved by `verify`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from wpcn_torch.engines.conic import reading, solver
from wpcn_torch.engines.conic.blindness import cancelling
from wpcn_torch.engines.conic.own import OwnConstraints
from wpcn_torch.engines.conic.problem import Program
from wpcn_torch.engines.conic.units import Units, antennas_of, units_for
from wpcn_torch.engines.protocol import TIGHT, Answer, Query, Verdict, Work, unsolved
from wpcn_torch.model.arrays import Complex
from wpcn_torch.model.conditions import AP, BLOCK, PS, WIDTH, Conditions, weights_at
from wpcn_torch.model.solution import Multipliers, stations_of
from wpcn_torch.runtime.stopping import raise_if_stopped
from wpcn_torch.verify.dual_bound import least_cost, most_margin, proves_infeasible

_ATTEMPTS, _REFUSALS = 5, 2
_ROOM, _MOST_ROOM = 4e-9, 1e-5  # kept in each condition's own unit; the first is a few times Clarabel's tolerance
_SLIGHT = 0.0, 1e-7, 0.03  # of a certificate: its parts below these may be all that keeps it from holding exactly
_STRETCH = 1e3  # of the units, after an attempt that found nothing
_ROUGH = 1e-3  # a point that misses by less still shows what the optimum costs
_NEARBY = 10.0  # a margin's gap is taken over points with at most this many times the power


class _Attempt(NamedTuple):
    spent: float | None = None  # what the optimum costs, once that is known
    watts: float = np.inf  # what both stations then radiate; a cheap one may be too limited to spend its share
    room: float = _ROOM
    settings: int = 0
    refusals: int = 0  # how often Clarabel has said infeasible, each time in other units


class CvxpyEngine:
    """Solves any query of one phase of one draw with Clarabel.

    `verify` knows nothing of `own` constraints. Where they bind, the gap and infeasibility are Clarabel's word.
    """

    def __init__(self, conditions: Conditions, own: OwnConstraints | None = None) -> None:
        self.conditions, self.work = conditions, Work()
        self.own = own if len(conditions.sends) > 2 else None  # Phase I has no beam, and is not theirs
        self.curved = False  # without η's cones the problem is a relaxation, solved faster, and often the answer
        self._blind = True  # whether to start with the form for listeners who are blind to the AP

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        self.work = self.work.plus(Work(solves=1))
        if (query.constant[:2] < 0).any():
            return unsolved(Verdict.INFEASIBLE, self._no_multipliers)
        best, attempt = unsolved(Verdict.STALLED), _Attempt()
        for _ in range(_ATTEMPTS):
            raise_if_stopped()
            try:
                with np.errstate(all="raise", under="ignore"):
                    answer, attempt = self._try(query, attempt, goal)
            except (ArithmeticError, np.linalg.LinAlgError):
                attempt = attempt._replace(settings=attempt.settings + 1)
                continue
            if answer.verdict == Verdict.SOLVED:
                best = answer if best.verdict == Verdict.STALLED else _better(best, answer, query)
            if answer.verdict == Verdict.INFEASIBLE and best.verdict == Verdict.STALLED:
                return answer
            if _is_within(best, query, goal):
                break
        return best

    def _try(self, query: Query, attempt: _Attempt, goal: float) -> tuple[Answer, _Attempt]:
        """Solve once, and say how to try again."""
        units = units_for(self.conditions, query, attempt.spent, attempt.watts)
        if self.own and attempt.spent is None and self.own.watts > units.budget.sum():
            units = units_for(self.conditions, query, self.own.watts * query.cost[AP])
        blind = dict(self._blind_listeners(units, self._blind))
        program = Program(self.conditions, query, units, attempt.room, self.curved, blind)
        program.constraints += self.own.stated(program) if self.own else []
        solution = self._run(program, solver.ATTEMPTS[attempt.settings % len(solver.ATTEMPTS)])
        self.work = self.work.plus(Work(iterations=solution.iterations))
        answer, violation, spent = unsolved(Verdict.STALLED), 0.0, float(units.budget @ query.cost) * _STRETCH
        if "Infeasible" not in str(solution.status):
            answer, violation = self._answer(program, query, blind)
        if self.own and solver.verdict_of(solution) == Verdict.SOLVED:
            claimed = abs(solution.obj_val - solution.obj_val_dual) + reading.cost_of_room(program)
            answer = answer._replace(gap=min(answer.gap, claimed * units.objective))
        if self.own and solver.verdict_of(solution) == Verdict.INFEASIBLE:
            attempt = attempt._replace(refusals=attempt.refusals + 1)
            if attempt.refusals == _REFUSALS:
                return unsolved(Verdict.INFEASIBLE, self._no_multipliers), attempt
        if violation <= 0 and _is_within(answer, query, goal):
            return answer, attempt
        if answer.verdict != Verdict.SOLVED or violation > 0:
            weights, loads = weights_at(self.conditions, query.sinr), reading.tangent_loads(program)
            for ray in (reading.multipliers_of(program, blind, least) for least in _SLIGHT):
                if proves_infeasible(self.conditions, weights, query.constant, ray, loads):
                    return unsolved(Verdict.INFEASIBLE, lambda ray=ray: ray), attempt  # type: ignore[misc]
        watts = np.inf
        if answer.verdict == Verdict.SOLVED and violation < _ROUGH:
            watts = float(answer.power.sum()) or np.inf
            spent = float(answer.power.sum() if query.demand.any() else query.cost @ answer.power)
        bends = answer.verdict == Verdict.SOLVED and not self.curved and reading.distorts(program, answer.point())
        if violation > 0:
            answer = unsolved(Verdict.STALLED)
        if bends:
            self.curved = True
            return answer, attempt._replace(spent=spent if spent < units.budget @ query.cost else None)
        if blind and len(dict(self._blind_listeners(units, False))) < len(blind):
            self._blind = False
            return answer, attempt
        room = min(3 * (attempt.room + violation), _MOST_ROOM) if violation > 0 else attempt.room / 4
        return answer, _Attempt(spent or None, watts, room, attempt.settings + 1, attempt.refusals)

    def _run(self, program: Program, settings: dict[str, Any]) -> Any:
        return solver.run(cp.Problem(cp.Minimize(program.objective), program.constraints), **settings)

    def _answer(self, program: Program, query: Query, blind: dict[int, tuple[Complex, float]]) -> tuple[Answer, float]:
        """The solver's point as an answer, and by how much it misses the conditions."""
        conditions, point = self.conditions, reading.point_of(program)
        radiated = (np.abs(point.factors) ** 2).sum((0, 2)) + point.distortion
        power = np.array([radiated[antennas_of(conditions, station)].sum() for station in (AP, PS)])
        multipliers, loads = reading.multipliers_of(program, blind), reading.tangent_loads(program)
        weights, margin = weights_at(conditions, query.sinr), float(program.margin.value) * program.units.objective
        if query.demand.any():
            nearby = np.r_[np.minimum(query.constant[:2], _NEARBY * power.sum()), query.constant[2:]]
            gap = most_margin(conditions, weights, nearby, query.demand, multipliers, loads) - margin
        else:
            gap = query.cost @ power - least_cost(conditions, weights, query.constant, query.cost, multipliers, loads)
        prices = reading.prices_of(program, query, multipliers)
        answer = Answer(Verdict.SOLVED, power, margin, max(gap, 0.0), prices, lambda: point, lambda: multipliers)
        violation = reading.violation_of(program)
        if self.own and self.own.broken(reading.covariances_of(conditions, point)) is not None:
            violation = max(violation, program.room)
        return answer, violation

    def _blind_listeners(self, units: Units, to_ap_alone: bool) -> Iterator[tuple[int, tuple[Complex, float]]]:
        """Those who can cancel all that is sent, or else the AP: the PS's jamming may be too dear to matter."""
        conditions, stations = self.conditions, stations_of(self.conditions)
        for c, listener in units.listeners.items():
            if conditions.table[c, BLOCK] < 0 or not listener.balls[AP].any() or listener.demand.any():
                continue
            heard = sorted(
                {stations[s] for s in units.bases if listener.weights[s] and listener.balls[stations[s]].any()}
            )
            if heard[:1] != [AP] or listener.constant.min() < 0:
                continue
            channels = [listener.channels[antennas_of(conditions, station)] for station in heard]
            found = None
            if to_ap_alone or listener.constant.max() < _ROOM:
                found = cancelling(channels, list(listener.balls[heard]))
            if to_ap_alone:
                found = found or cancelling(channels[:1], [listener.balls[AP]])
            if found:
                yield c, found

    def _no_multipliers(self) -> Multipliers:
        table = self.conditions.table
        order = table[table[:, BLOCK] >= 0, WIDTH].max(initial=0) + self.conditions.channels.shape[1]
        return Multipliers(np.zeros(len(table)), np.zeros((table[:, BLOCK].max() + 1, order, order), complex))


def _objective(answer: Answer, query: Query) -> float:
    return -answer.margin if query.demand.any() else float(query.cost @ answer.power)


def _is_within(answer: Answer, query: Query, goal: float) -> bool:
    return answer.gap <= goal * abs(_objective(answer, query))


def _better(first: Answer, second: Answer, query: Query) -> Answer:
    """The better point of the two, with the better bound."""
    point = min(first, second, key=lambda answer: _objective(answer, query))
    bound = max(first, second, key=lambda answer: _objective(answer, query) - answer.gap)
    gap = max(_objective(point, query) - _objective(bound, query) + bound.gap, 0.0)
    return point._replace(gap=gap, prices=bound.prices, multipliers=bound.multipliers)
