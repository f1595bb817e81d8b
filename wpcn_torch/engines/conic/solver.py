"""Clarabel, with settings that suit these problems."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from wpcn_torch.engines.protocol import Verdict

SETTINGS: dict[str, Any] = {
    "dynamic_regularization_enable": False,  # with it, Clarabel ends "inaccurate" or fails
    "static_regularization_constant": 1e-7,  # with less, its factorisation often breaks down
    "chordal_decomposition_enable": False,
    "max_threads": 1,
    "max_iter": 100,
    "tol_gap_abs": 1e-9,
    "tol_gap_rel": 1e-9,
    "tol_feas": 1e-9,
    # What "AlmostSolved" promises, when rounding stops the solver short of the above.
    "reduced_tol_gap_abs": 5e-7,
    "reduced_tol_gap_rel": 5e-7,
    "reduced_tol_feas": 1e-7,
}
# Changes to try in turn when the solver gives up.
ATTEMPTS: tuple[dict[str, Any], ...] = ({}, {"max_step_fraction": 0.8, "equilibrate_enable": False})
_VERDICTS = {"Solved": Verdict.SOLVED, "PrimalInfeasible": Verdict.INFEASIBLE}


def verdict_of(solution: Any) -> Verdict:
    return _VERDICTS.get(str(solution.status).removeprefix("Almost"), Verdict.STALLED)


@contextmanager
def panics_as_errors() -> Iterator[None]:
    """Clarabel panics when an eigensolver fails. That is no `Exception`, so it would end the whole batch."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise ArithmeticError(f"Clarabel broke down ({error})") from None


def run(problem: cp.Problem, **settings: Any) -> Any:
    """Return Clarabel's own solution. Whatever its status, the problem holds the last iterate, which may be a ray."""
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    with panics_as_errors():
        solution = chain.solve_via_data(problem, data, solver_opts=SETTINGS | settings)
    x, z = np.array(solution.x), np.array(solution.z)
    if not (np.isfinite(x).all() and np.isfinite(z).all()):
        raise ArithmeticError("Clarabel broke down")
    iterate = SimpleNamespace(status="Solved", x=x, z=z, obj_val=0.0, solve_time=0.0, iterations=0)
    problem.unpack(chain.invert(iterate, inverse))
    return solution
