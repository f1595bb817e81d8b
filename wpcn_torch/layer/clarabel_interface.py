"""Clarabel behind a CvxpyLayer, through the library's hook for custom solvers."""

from functools import cached_property
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import torch
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from cvxpylayers.interfaces.base import SolverInterface
from cvxpylayers.torch import CvxpyLayer
from scipy import sparse

from wpcn_torch.engines.conic import solver
from wpcn_torch.layer.cone_derivative import ConeDerivative
from wpcn_torch.model.arrays import Real


class ClarabelInterface(SolverInterface):
    """Takes the `solver_args` "settings", for Clarabel, and "solutions", a list that collects its solutions.

    The caller must read their status: a CvxpyLayer returns numbers for an infeasible problem too.
    """

    canon_solver = "CLARABEL"

    def setup(self, ctx: Any) -> None:
        # cvxpylayers hands over the entries of [−A, b], column by column.
        self._rows, starts, self._shape = ctx.reduced_A.problem_data_index
        self._columns = np.repeat(np.arange(self._shape[1]), np.diff(starts))

    def solve_numpy(self, P: Any, q: Real, A: Real, dims: Any, solver_args: dict, needs_grad: bool) -> Any:
        data = sparse.csc_array((A, (self._rows, self._columns)), shape=self._shape)
        data.eliminate_zeros()
        solved = _Solved(np.array(q[:-1]), -data[:, :-1], data[:, -1].toarray(), dims, solver_args["settings"])
        solver_args["solutions"].append(solved.solution)
        return solved.x, solved.y, solved

    def derivative_numpy(self, dprimal: Real, ddual: Real, saved_state: "_Solved") -> Any:
        """The optimality conditions are symmetric, so their adjoint is a response too."""
        dx, dy = saved_state.derivative.respond(dprimal, -ddual)
        x, y, dx = np.append(saved_state.x, 1.0), saved_state.y, np.append(dx, 0.0)
        return None, dx, -y[self._rows] * dx[self._columns] - dy[self._rows] * x[self._columns]


class _Solved:
    def __init__(self, c: Real, A: sparse.csc_array, b: Real, dims: Any, changes: dict[str, Any]) -> None:
        settings = clarabel.DefaultSettings()
        for name, value in (solver.SETTINGS | changes | {"verbose": False}).items():
            setattr(settings, name, value)
        no_quadratic = sparse.csc_array((len(c), len(c)))
        with solver.panics_as_errors():
            solution = clarabel.DefaultSolver(no_quadratic, c, A, b, dims_to_solver_cones(dims), settings).solve()
        self.solution = solution
        self.x, self.y, self._s = np.array(solution.x), np.array(solution.z), np.array(solution.s)
        self._A, self._dims = A, dims

    @cached_property
    def derivative(self) -> ConeDerivative:
        return ConeDerivative(self._A.toarray(), self._s, self.y, self._dims)


class ConeLayer:
    """CVXPY's form of a problem, min cᵀx with b − Ax in the cones, solved by a CvxpyLayer whose parameters are c and b.

    The problem itself cannot go in, since a CvxpyLayer takes no complex variable.
    """

    def __init__(self, data: dict[str, Any], settings: dict[str, Any]) -> None:
        A, dims = sparse.csr_array(data["A"]), data["dims"]
        x, c, b = cp.Variable(A.shape[1]), cp.Parameter(A.shape[1]), cp.Parameter(A.shape[0])
        sizes = [dims.zero, dims.nonneg, *(order * (order + 1) // 2 for order in dims.psd), 3 * len(dims.p3d)]
        zero, nonneg, *semidefinite, power = (
            b[rows] - A[rows] @ x if size else None
            for size, end in zip(sizes, np.cumsum(sizes), strict=True)
            for rows in [slice(end - size, end)]
        )
        cones = [] if zero is None else [-zero == 0]
        cones += [] if nonneg is None else [nonneg >= 0]
        cones += [_symmetric(part, order) >> 0 for part, order in zip(semidefinite, dims.psd, strict=True)]
        cones += [] if power is None else [cp.PowCone3D(power[::3], power[1::3], power[2::3], dims.p3d)]
        duals = [dual for cone in cones for dual in cone.dual_variables]
        layer = CvxpyLayer(cp.Problem(cp.Minimize(c @ x), cones), [c, b], [x, *duals], solver=ClarabelInterface())
        self._data, solutions = [torch.tensor(data[name], requires_grad=True) for name in "cb"], list[Any]()
        primal, *found = layer(*self._data, solver_args={"settings": settings, "solutions": solutions})
        self.solution, self._optimum = solutions[0], (primal, torch.cat([_as_solved(dual) for dual in found]))

    def respond(self, dc: Real, db: Real) -> tuple[Real, Real]:
        """Return the change of x and of the duals, which by symmetry is the layer's backward pass."""
        dx, dy = torch.autograd.grad(
            self._optimum, self._data, [torch.tensor(dc), torch.tensor(-db)], retain_graph=True
        )
        return dx.numpy(), -dy.numpy()


def _symmetric(vector: Any, order: int) -> cp.Expression:
    """From Clarabel's packing: the lower triangle by rows, times √2 off the diagonal."""
    row, column = np.tril_indices(order)
    entries = (np.r_[row * order + column, column * order + row], np.tile(np.arange(len(row)), 2))
    unpack = sparse.csr_array((np.tile(np.where(row == column, 0.5, np.sqrt(0.5)), 2), entries))
    return cp.reshape(unpack @ vector, (order, order), "C")


def _as_solved(dual: torch.Tensor) -> torch.Tensor:
    """Undo the unpacking by cvxpylayers, which takes Clarabel's rows of a triangle for columns."""
    if dual.ndim < 2:
        return dual.reshape(-1)
    row, column = np.triu_indices(len(dual))
    return dual[row, column] * torch.asarray(np.where(row == column, 1.0, np.sqrt(2.0)))
