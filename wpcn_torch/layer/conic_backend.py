"""The `cvxpylayers` back end: the reference engine, with every solve and every response made by a CvxpyLayer."""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from wpcn_torch.engines.conic import reading, solver
from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.engines.conic.problem import Program
from wpcn_torch.engines.conic.units import antennas_of
from wpcn_torch.engines.conic.variables import real_form
from wpcn_torch.engines.protocol import Answer, Linearised, Query, Response, Verdict
from wpcn_torch.layer.clarabel_interface import ConeLayer
from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.conditions import BLOCK
from wpcn_torch.model.solution import Multipliers


class ConicBackend(CvxpyEngine):
    _attempts: "list[_Attempt] | None" = None  # kept only while linearising

    def linearise(self, query: Query) -> Linearised:
        """Raises `ArithmeticError` on a stall."""
        self._attempts = []
        answer, attempts, self._attempts = self.solve(query), self._attempts, None
        if answer.verdict != Verdict.SOLVED:
            raise ArithmeticError("Clarabel stalled")
        (best,) = (attempt for attempt in attempts if attempt.answer and attempt.answer.point is answer.point)
        return best.prepared()

    def _run(self, program: Program, settings: dict[str, Any]) -> Any:
        attempt = _Attempt(program, settings, movable=self._attempts is not None)
        if self._attempts is not None:
            self._attempts.append(attempt)
        return attempt.layer.solution

    def _answer(self, program: Program, *arguments: Any) -> tuple[Answer, float]:
        answer, violation = super()._answer(program, *arguments)
        if self._attempts:
            self._attempts[-1].answer = answer
        return answer, violation


class _Attempt:
    """One solve. If `movable`, each signal's cost has a tilt and each inequality a shift, as parameters at zero."""

    answer: Any = None

    def __init__(self, program: Program, settings: dict[str, Any], movable: bool) -> None:
        self._program, cost, cones = program, program.objective, {cone.id: cone for cone in program.constraints}
        self._tilts = {s: _zero(X.parts.shape) for s, X in program.signals.items() if movable}
        self._shifts: dict[tuple[int, int], cp.Parameter] = {}
        for s, tilt in self._tilts.items():
            cost = cost + tilt @ program.signals[s].parts
        for c, stated in program.inequalities.items() if movable else ():
            for i, each in enumerate(stated):
                self._shifts[c, i] = shift = _zero(each.left.shape)
                cones[each.constraint.id] = moved = each.constraint.copy(_shifted(each.constraint, shift))
                stated[i] = each._replace(constraint=moved)
        self._problem = cp.Problem(cp.Minimize(cost), list(cones.values()))
        self._data, self._chain, self._inverse = self._problem.get_problem_data(cp.CLARABEL, solver_opts={})
        self.layer = ConeLayer(self._data, settings)
        solver.unpack(self._problem, self._chain, self._inverse, self.layer.solution)

    def prepared(self) -> "_Attempt":
        """The multipliers must be the same linear function of the duals as their changes are."""
        self._like = self.answer.multipliers()
        self._frames = {place: self._frame(*place) for place in self._shifts}
        multipliers = self._multipliers()
        self.answer = self.answer._replace(multipliers=lambda: multipliers)
        return self

    def respond(self, covariances: Complex, distortion: Real, multipliers: Multipliers) -> Response:
        program, conditions = self._program, self._program.conditions
        owns = {s: antennas_of(conditions, program.stations[s]) for s in program.signals}
        values = []
        for s, X in program.signals.items():
            cost = (covariances[s] if s in program.covariances else np.diag(distortion))[owns[s], owns[s]]
            tilt = np.einsum("ab,iba->i", X.basis.conj().T @ cost @ X.basis, X.shapes).real
            values.append(tilt / program.units.objective)
        for (c, i), (frame, counted) in self._frames.items():
            shift = -counted * (frame.conj().T @ self._on_cases(c, multipliers) @ frame)
            values.append(real_form(shift) if self._shifts[c, i].shape else shift.real.item())
        size = max(np.abs(value).max() for value in values) or 1.0  # so that they survive being added to the data
        for parameter, value in zip([*self._tilts.values(), *self._shifts.values()], values, strict=True):
            parameter.value = value / size
        moved = self._problem.get_problem_data(cp.CLARABEL, solver_opts={})[0]
        x, z = self.layer.respond(*(size * (moved[name] - self._data[name]) for name in "cb"))
        solver.unpack(self._problem, self._chain, self._inverse, SimpleNamespace(x=x, z=z))
        changes, bounds = np.zeros_like(covariances), np.zeros_like(distortion)
        for s, X in program.covariances.items():
            changes[s, owns[s], owns[s]] = X.basis @ X.Y.value @ X.basis.conj().T
        for s, bound in program.distortions.items():
            bounds[owns[s]] = bound.unit * bound.y.value
        return Response(changes, bounds, self._multipliers())

    def _frame(self, c: int, i: int) -> tuple[Complex, Real]:
        """The worst case (u, δ) of each of an inequality's coordinates, and the entries of its dual that count."""
        program, order = self._program, self._like.blocks.shape[1]
        each, combiners = program.inequalities[c][i], program.units.listeners[c].combiners
        errors, own = (
            np.eye(order)[:, order - program.conditions.channels.shape[1] :],
            antennas_of(program.conditions, each.station),
        )
        if program.conditions.table[c, BLOCK] < 0:
            return combiners[:1, :1], np.ones((1, 1))
        if c in program.blind:
            return errors[:, own] @ each.frame, np.ones((len(each.frame),) * 2)
        frame = np.pad(combiners, ((0, order - len(combiners)), (0, 0)))
        frame = np.hstack([frame, each.reach * errors[:, own]]) if each.reach else frame
        shared = (np.arange(frame.shape[1]) < combiners.shape[1]) & (i > 0)  # both stations' duals hold that corner
        return frame, 1.0 - np.outer(shared, shared)

    def _on_cases(self, c: int, weights: Multipliers) -> Complex:
        """The adjoint of `_multipliers`, for one condition."""
        block = self._program.conditions.table[c, BLOCK]
        return (
            weights.prices[c] * np.eye(1)
            if block < 0
            else weights.blocks[block] + weights.prices[c] * np.diag(self._combiners())
        )

    def _multipliers(self) -> Multipliers:
        program, (prices, blocks) = self._program, map(np.zeros_like, self._like)
        for (c, i), (frame, counted) in self._frames.items():
            cases = (
                program.units.objective
                * frame
                @ (counted * reading.dual_of(program.inequalities[c][i]))
                @ frame.conj().T
            )
            if (block := program.conditions.table[c, BLOCK]) >= 0:
                blocks[block] += cases
            prices[c] += cases.diagonal().real @ (self._combiners() if block >= 0 else [1.0])
        return Multipliers(prices, blocks)

    def _combiners(self) -> Real:
        order = self._like.blocks.shape[1]
        return 1.0 * (np.arange(order) < order - self._program.conditions.channels.shape[1])


def _zero(shape: tuple[int, ...]) -> cp.Parameter:
    return cp.Parameter(shape, value=np.zeros(shape))


def _shifted(cone: cp.Constraint, shift: cp.Parameter) -> list[cp.Expression]:
    """The last argument is the larger side, of both `>>` and `>=`."""
    return [*cone.args[:-1], cone.args[-1] + shift]
