"""Clarabel behind a CvxpyLayer, through the library's hook for custom solvers."""

from functools import cache
from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from cvxpylayers.interfaces.base import SolverInterface
from scipy import sparse

from wpcn_torch.engines.conic import solver
from wpcn_torch.layer.cone_derivative import ConeDerivative
from wpcn_torch.model.arrays import Real


class ClarabelInterface(SolverInterface):
    """Takes the solver argument "solutions", a list that collects Clarabel's own.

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
        c, matrix, settings = np.array(q[:-1]), -data[:, :-1], clarabel.DefaultSettings()
        for name, value in (solver.SETTINGS | {"verbose": False}).items():
            setattr(settings, name, value)
        problem = sparse.csc_array((len(c), len(c))), c, matrix, data[:, -1].toarray(), dims_to_solver_cones(dims)
        with solver.panics_as_errors():
            solver_args["solutions"].append(found := clarabel.DefaultSolver(*problem, settings).solve())
        x, y = np.array(found.x), np.array(found.z)
        return x, y, (x, y, cache(lambda: ConeDerivative(matrix.toarray(), np.array(found.s), y, dims)))

    def derivative_numpy(self, dprimal: Real, ddual: Real, saved_state: Any) -> Any:
        """The optimality conditions are symmetric, so their adjoint is a response too."""
        x, y, derivative = saved_state
        dx, dy = derivative().respond(dprimal, -ddual)
        x, dx = np.append(x, 1.0), np.append(dx, 0.0)
        return None, dx, -y[self._rows] * dx[self._columns] - dy[self._rows] * x[self._columns]
