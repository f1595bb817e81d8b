"""The time that a general conic solver needs for one Phase II problem, for the benchmark.

The peer gets every advantage that was found: the well-scaled form, the native engine's accuracy in place
of its own stricter default, no cones for η where distortion is negligible, and no iterative refinement.
"""

import os
from typing import Any

from wpcn_torch.engines.conic import solver as clarabel
from wpcn_torch.engines.conic.data import Scaled, plain_parameters
from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.engines.conic.problem import transmission
from wpcn_torch.engines.protocol import Link, Query, Verdict
from wpcn_torch.runtime.errors import InputError

_ACCURACY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-6)
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [clarabel.SETTINGS | _ACCURACY | {"iterative_refinement_enable": refine} for refine in (False, True)],
    "MOREAU": [{"device": "cpu", "ipm_settings": _ACCURACY}],
}


def solver_seconds(link: Link, query: Query, solver: str) -> float:
    """Return the solve time that "CLARABEL" or "MOREAU" reports itself, on one thread.

    Raises `ArithmeticError` unless it reaches the reference engine's optimum.
    """
    if solver not in _OPTIONS:
        raise InputError(f"solver must be one of {', '.join(_OPTIONS)}, not {solver!r}")
    os.environ.setdefault("RAYON_NUM_THREADS", "1")  # Moreau has no setting for it
    engine = CvxpyEngine(link)
    answer = engine.transmit(query)
    if answer.verdict != Verdict.SOLVED:
        raise ArithmeticError(f"there is no optimum to time: the problem is {answer.verdict.name.lower()}")
    scaled = Scaled(link, query, curved=engine.curved)
    optimum = (query.ap_weight * answer.ap_power + query.ps_weight * answer.ps_power) / scaled.objective_unit
    with clarabel.LOCK:
        problem = transmission(scaled.shape).problem
        data, chain, _ = clarabel.canonical(problem, plain_parameters(scaled), solver)
        for options in _OPTIONS[solver]:
            solution = chain.solve_via_data(problem, data, solver_opts=dict(options))
            if clarabel.verdict_of(solution) == Verdict.SOLVED and abs(solution.obj_val / optimum - 1) < 1e-4:
                return float(solution.solve_time)
    raise ArithmeticError(f"{solver} did not reach the optimum; it ended with {solution.status}")
