"""The `cvxpylayers` back end: Phase II's optimum and its responses come from a CvxpyLayer.

The native engine only poses the problem. It finds the channels' span and well-scaled units, and gives the cone program

    minimise cᵀx   such that   b + A·x lies in   (rows ≥ 0) × (semidefinite blocks, in real form) × (η's power cones).

A CvxpyLayer with the parameters c, A and b is compiled once for each set of cones.
"""

from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from scipy import sparse

from wpcn_torch.engines.conic.solver import verdict_of
from wpcn_torch.engines.conic.variables import real_form
from wpcn_torch.engines.native import NativeEngine, Path, State, answer_of, enter_term, programme_of, read_state
from wpcn_torch.engines.protocol import TIGHT, Answer, Query, Verdict
from wpcn_torch.layer.clarabel_interface import ClarabelInterface
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.conditions import Conditions

_ROOM = 4e-9  # kept in each block, so that Clarabel's tolerance leaves it true


class ConicEngine(NativeEngine):
    """If Clarabel stalls, the native engine's answer stands and `program` is None."""

    program: "ConeProgram | None" = None

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        self.path = self.program = None
        answer = super().solve(query)
        if answer.verdict != Verdict.SOLVED:
            return answer
        try:
            self.program = ConeProgram(self.path)
        except ArithmeticError:
            return answer
        return answer_of(self.path)


def conic_engine(conditions: Conditions) -> Any:
    """None for Phase I, which has no beams, and stays with the native engine."""
    return ConicEngine(conditions) if len(conditions.sends) > 2 else None


class ConeProgram:
    """Solves a path's programme, and puts the solution in place of the path's own point."""

    def __init__(self, path: Path) -> None:
        rows, sizes, slopes, point, self._work = programme_of(path)
        unknowns, curved = slopes.shape[1] - 1, (rows.bend > 0) & (rows.exponent < 1)
        self._path, self._sizes, self._rows = path, sizes.tolist(), np.flatnonzero(~curved)
        linear, unit = np.column_stack([rows.matrix[:, :unknowns], rows.offset]), np.eye(unknowns + 1)
        linear[curved, rows.bent[curved]] = 0.0  # where the engine keeps the bend's tangent
        cones: list[Any] = [linear[~curved], unit[rows.scalars]]
        for block, size in zip(slopes, self._sizes, strict=True):
            cones.append(_packed(block[:, :size, :size] - _ROOM * unit[-1, :, None, None] * np.eye(size)).T)
        cones += [[unit[rows.bent[r]], unit[-1], -linear[r]] for r in np.flatnonzero(curved)]
        data, solutions = np.vstack(cones), list[Any]()
        self._ends = np.cumsum([len(cone) for cone in cones[: len(sizes) + 2]])[1:]
        layer = _layer(unknowns, self._ends[0], tuple(self._sizes), tuple(rows.exponent[curved]))
        self._data = [torch.tensor(part, requires_grad=True) for part in (rows.cost[:unknowns], data[:, -1])]
        x, *duals = layer(*self._data, torch.tensor(data[:, :-1]), solver_args={"solutions": solutions})
        if verdict_of(solutions[0]) != Verdict.SOLVED:
            raise ArithmeticError("Clarabel stalled")
        self._optimum = x, torch.cat([_as_solved(dual) for dual in duals])
        self._write(point, *(part.detach().numpy() for part in self._optimum))

    def respond(self, term: State, out: State, i: int) -> None:
        """As `native.respond`. By symmetry the response is the CvxpyLayer's backward pass."""
        enter_term(self._path, term, i)
        work, (x, duals) = self._work, self._optimum
        by_duals = np.zeros(len(duals))
        by_duals[: len(self._rows)] = work.step.slack[self._rows]
        for b in np.flatnonzero(work.outside):
            by_duals[self._ends[b] : self._ends[b + 1]] = _packed(work.residual[b, : self._sizes[b], : self._sizes[b]])
        weights = [-torch.tensor(work.step.x[: len(x)]), -torch.tensor(by_duals)]
        dx, dy = torch.autograd.grad(self._optimum, self._data, weights, retain_graph=True)
        self._write(work.step, dx.numpy(), -dy.numpy())
        read_state(self._path, work.step, out, i)

    def _write(self, point: Any, x: Real, duals: Real) -> None:
        point.x[: len(x)], point.price[self._rows] = x, duals[: len(self._rows)]
        for b, n in enumerate(self._sizes):
            Y = (_unpacking(2 * n) @ duals[self._ends[b] : self._ends[b + 1]]).reshape(2, n, 2, n)
            point.dual[b, :n, :n] = Y[0, :, 0] + Y[1, :, 1] + 1j * (Y[1, :, 0] - Y[0, :, 1])


@lru_cache(maxsize=16)
def _layer(unknowns: int, rows: int, sizes: tuple[int, ...], exponents: tuple[float, ...]) -> CvxpyLayer:
    ends = np.cumsum([rows, *(n * (2 * n + 1) for n in sizes), 3 * len(exponents)])
    x, c = cp.Variable(unknowns), cp.Parameter(unknowns)
    A, b = cp.Parameter((ends[-1], unknowns)), cp.Parameter(ends[-1])
    slack = b + A @ x
    cones = [slack[:rows] >= 0]
    for n, start, end in zip(sizes, ends, ends[1:], strict=False):
        cones.append(cp.reshape(_unpacking(2 * n) @ slack[start:end], (2 * n, 2 * n), "C") >> 0)
    if exponents:
        power = slack[ends[-2] :]
        cones.append(cp.PowCone3D(power[::3], power[1::3], power[2::3], np.array(exponents)))
    duals = [dual for cone in cones for dual in cone.dual_variables]
    return CvxpyLayer(cp.Problem(cp.Minimize(c @ x), cones), [c, b, A], [x, *duals], solver=ClarabelInterface())


@lru_cache(maxsize=64)
def _unpacking(order: int) -> sparse.csr_array:
    """From Clarabel's packing of a symmetric matrix: the lower triangle by rows, times √2 off the diagonal."""
    row, column = np.tril_indices(order)
    entries = (np.r_[row * order + column, column * order + row], np.tile(np.arange(len(row)), 2))
    return sparse.csr_array((np.tile(np.where(row == column, 0.5, np.sqrt(0.5)), 2), entries))


def _packed(hermitian: Any) -> Real:
    return real_form(hermitian).reshape(*hermitian.shape[:-2], -1) @ _unpacking(2 * hermitian.shape[-1])


def _as_solved(dual: torch.Tensor) -> torch.Tensor:
    """Undo the unpacking by cvxpylayers, which takes Clarabel's rows of a triangle for columns."""
    if dual.ndim < 2:
        return dual.reshape(-1)
    row, column = np.triu_indices(len(dual))
    return dual[row, column] * torch.asarray(np.where(row == column, 1.0, np.sqrt(2.0)))
