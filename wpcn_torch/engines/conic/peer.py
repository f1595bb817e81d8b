"""The time that a general conic solver needs for one query, for the benchmark.

The peer gets every advantage that was found: the well-scaled form, the native engine's accuracy in place of its own
stricter default, no distortion where that leaves the optimum as it is, and no iterative refinement.
"""

import math
import os
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, orth

from wpcn_torch.engines.conic import solver as clarabel
from wpcn_torch.engines.conic.problem import Program
from wpcn_torch.engines.conic.units import units_for
from wpcn_torch.engines.protocol import TIGHT, Query, Verdict
from wpcn_torch.model.conditions import Conditions

_SAME = 2e-5  # of the optimum
_ACCURACY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TIGHT)
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [clarabel.SETTINGS | _ACCURACY | {"iterative_refinement_enable": refine} for refine in (False, True)],
    "MOREAU": [{"device": "cpu", "ipm_settings": _ACCURACY}],
}


def solver_seconds(conditions: Conditions, query: Query, optimum: float, solver: str) -> float:
    """The time that "CLARABEL" or "MOREAU" reports itself, on one thread; NaN unless it reaches this optimum."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")  # Moreau has no setting for it
    for stated in (_undistorted(conditions), conditions):
        units = units_for(stated, query, optimum)
        program = Program(stated, query, units, room=0.0, curved=True, at_ap=False)
        problem = cp.Problem(cp.Minimize(program.objective), program.constraints)
        data, chain, _ = problem.get_problem_data(solver, solver_opts={})
        for options in _OPTIONS[solver]:
            solution = chain.solve_via_data(problem, data, solver_opts=dict(options))
            solved = clarabel.verdict_of(solution) == Verdict.SOLVED
            if solved and abs(solution.obj_val * units.objective / optimum - 1) < _SAME:
                return float(solution.solve_time)
    return math.nan


def in_span(conditions: Conditions) -> Conditions:
    """Each station reduced to the span of its channels, as the native engine solves while distortion is negligible."""
    parts = np.hsplit(conditions.channels, [conditions.ap])
    at_ap, at_ps = (orth((part / np.linalg.norm(part, axis=1, keepdims=True).clip(1e-300)).T) for part in parts)
    channels, spaces = conditions.channels @ block_diag(at_ap, at_ps).conj(), at_ap.conj().T @ conditions.spaces @ at_ap
    return _undistorted(conditions)._replace(ap=at_ap.shape[1], channels=channels, spaces=spaces)


def _undistorted(conditions: Conditions) -> Conditions:
    return conditions._replace(amplifiers=conditions.amplifiers * [0.0, 1.0])
