"""The reference engine: it states a query in CVXPY, and solves it again in better units until the answer is accurate.

A point must meet the conditions on our own data. The gap and infeasibility are Clarabel's word here. They only steer
the search, whose proof checks the multipliers for itself.
"""

import cvxpy as cp
import numpy as np

from wpcn_torch.engines.conic import reading, solver
from wpcn_torch.engines.conic.own import OwnConstraints
from wpcn_torch.engines.conic.problem import Program
from wpcn_torch.engines.conic.units import units_for
from wpcn_torch.engines.protocol import TIGHT, Answer, Query, Verdict, Work, unsolved
from wpcn_torch.model.conditions import AP, Conditions
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.runtime.stopping import raise_if_stopped

_ATTEMPTS = 5
_WITHOUT_PS = 2  # this attempt hides the beams without the PS where that avoids a thin interior: see `blindness.py`
_ROOM, _MOST_ROOM = 4e-9, 1e-5  # kept in each condition's own unit; the first is a few times Clarabel's tolerance
_STRETCH = 1e3  # of the units, to confirm that there is no solution


class CvxpyEngine:
    """Solves any query of one phase of one draw with Clarabel."""

    def __init__(self, conditions: Conditions, own: OwnConstraints | None = None) -> None:
        self.conditions, self.work = conditions, Work()
        self.own = own if len(conditions.sends) > 2 else None  # Phase I has no beam, and is not theirs
        self.curved = False  # without η's cones the problem is a relaxation, solved faster, and often the answer

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        self.work = self.work.plus(Work(solves=1))
        if (query.constant[:2] < 0).any():
            return unsolved(Verdict.INFEASIBLE, lambda: Multipliers(0.0, 0.0))
        best, stalls, is_refused = unsolved(Verdict.STALLED), 0, False
        spent, watts, room = 0.0, np.inf, _ROOM
        for attempt in range(_ATTEMPTS):
            raise_if_stopped()
            try:
                with np.errstate(all="raise", under="ignore"):
                    program = self._program(query, spent, watts, room, attempt == _WITHOUT_PS and not self.own)
                    answer, violation = self._run(program, query, stalls)
            except (ArithmeticError, np.linalg.LinAlgError):
                answer = unsolved(Verdict.STALLED)
            if answer.verdict == Verdict.STALLED:
                stalls += 1
                continue
            if answer.verdict == Verdict.INFEASIBLE:
                if is_refused or not self.own:  # no proof checks own constraints, so it must say so twice
                    return best if best.verdict == Verdict.SOLVED else answer
                is_refused, spent = True, float(program.units.budget @ query.cost) * _STRETCH
                continue
            cost, value = float(query.cost @ answer.power), _objective(answer, query)
            if violation <= 0 and not value > _objective(best, query):
                best = answer
            if violation <= 0 and answer.gap <= goal * abs(value) and (self.own or attempt != _WITHOUT_PS):
                return answer
            if not self.curved and reading.distorts(program, answer.point()):
                self.curved, spent = True, cost if cost < program.units.budget @ query.cost else 0.0
            else:
                spent, watts = answer.power.sum() if query.demand.any() else cost, answer.power.sum() or np.inf
                room = min(3 * (room + violation), _MOST_ROOM) if violation > 0 else room / 4
        return best

    def _program(self, query: Query, spent: float, watts: float, room: float, at_ap: bool) -> Program:
        """In units that suit an optimum which costs `spent` and radiates `watts`. Before a solve, `spent` is 0."""
        units = units_for(self.conditions, query, spent or None, watts)
        if self.own and not spent and self.own.watts > units.budget.sum():
            units = units_for(self.conditions, query, self.own.watts * query.cost[AP])
        program = Program(self.conditions, query, units, room, self.curved, at_ap)
        program.constraints += self.own.stated(program) if self.own else []
        return program

    def _run(self, program: Program, query: Query, stalls: int) -> tuple[Answer, float]:
        """Clarabel's answer, and by how much its point misses the conditions."""
        problem = cp.Problem(cp.Minimize(program.objective), program.constraints)
        solution = solver.run(problem, **solver.ATTEMPTS[stalls % len(solver.ATTEMPTS)])
        self.work = self.work.plus(Work(iterations=solution.iterations))
        multipliers = reading.multipliers_of(program)
        if (verdict := solver.verdict_of(solution)) != Verdict.SOLVED:
            return unsolved(verdict, lambda: multipliers), 0.0
        point, unit = reading.point_of(program), program.units.objective
        radiated = (np.abs(point.factors) ** 2).sum((0, 2)) + point.distortion
        power = np.array([part.sum() for part in np.split(radiated, [self.conditions.ap])])
        gap = abs(solution.obj_val - solution.obj_val_dual) + reading.cost_of_room(program)
        violation, prices = reading.violation_of(program), reading.prices_of(program, query, multipliers)
        if self.own and self.own.broken(reading.covariances_of(self.conditions, point)) is not None:
            violation = max(violation, program.room)
        margin = float(program.margin.value) * unit
        return Answer(verdict, power, margin, gap * unit, prices, lambda: point, lambda: multipliers), violation


def _objective(answer: Answer, query: Query) -> float:
    return -answer.margin if query.demand.any() else float(query.cost @ answer.power)
