"""The layer's way into the search of `solve`, with the same proof, the same further attempts and the same audit."""

from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

from wpcn_torch.engines.memory import check_memory
from wpcn_torch.layer.call import Given
from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.methods.batch import Start
from wpcn_torch.methods.pipeline import Columns, solve_problems
from wpcn_torch.methods.settings import Settings
from wpcn_torch.model.design import Design
from wpcn_torch.model.problem import Problems, Restriction
from wpcn_torch.verify.audit import audit


def search(given: Given, threads: int) -> Columns:
    """The `cvxpylayers` back end searches again with its own engine, from the native optimum."""
    arrays = {name: constant(tensor) for name, tensor in given.tensors.items()}
    links, numbers = ({name: constant(tensor).copy() for name, tensor in part.items()} for part in given.problems[:2])
    check_memory(problems := Problems(links, numbers, Restriction(arrays.get("directions"))))
    design, times = SimpleNamespace(**arrays) if "w" in arrays else None, given.times
    start = Start.of(arrays.get("start", times), numbers["slot_s"], design)
    start = start if arrays.keys() & {"start", "w"} else Start.none(problems.draws)

    def check(draws: Any, design: Design) -> Columns:
        chosen, reports = np.arange(problems.draws)[draws], []
        for scenario, group in groupby(range(len(chosen)), lambda j: given.scenarios[chosen[j]]):
            reports.append(audit(given.channels[chosen[own := list(group)]], scenario, design[own]))
        return {name: np.concatenate([getattr(r, name) for r in reports]) for name in ("holds", "energy", "reason")}

    found = solve_problems(problems, Settings(states=True, smooth=True, workers=threads), times, start, check)
    if given.call.backend == "native":
        return found
    from wpcn_torch.layer.conic_engine import conic_engine  # only now, since CVXPY is slow to load

    start = Start.of(found["tau"], numbers["slot_s"], price=found["price_energy"])
    return solve_problems(problems, Settings(engine=conic_engine, states=True, smooth=True), times, start, check)
