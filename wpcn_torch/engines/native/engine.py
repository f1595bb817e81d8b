"""The native engine as Python sees it: a `Path` behind the engines' protocol."""

from functools import partial
from typing import Any

from wpcn_torch.engines.native.path import Path, approach, approach_centre, new_path, outcome_of, work_of
from wpcn_torch.engines.native.response import multipliers_of
from wpcn_torch.engines.protocol import TIGHT, Answer, Query, Verdict, Work, unsolved
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.model.solution import Multipliers, Point

# Nearer the optimum, rounding spoils the Newton system; further away, the barrier bends the path.
_CENTRAL_GAPS = (1e-6, 1e-5, 1e-4)


class NativeEngine:
    """Each solve starts from the last one's point if that is near."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.path: Any = None

    @property
    def work(self) -> Work:
        return Work() if self.path is None else Work(*work_of(self.path))

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        if self.path is None:
            self.path = new_path(self.conditions, query, (False, False))
        approach(self.path, query, goal)
        return answer_of(self.path)


def central_path(conditions: Conditions, query: Query) -> Any:
    """A path that has ended on its centre, and so can `respond`; None on a stall."""
    for gap in _CENTRAL_GAPS:
        if approach_centre(path := new_path(conditions, query, (False, False)), query, gap):
            return path
    return None


def answer_of(path: Path) -> Answer:
    outcome, multipliers = outcome_of(path), partial(Multipliers, *multipliers_of(path, True))
    if outcome.verdict != Verdict.SOLVED:
        return unsolved(Verdict(outcome.verdict), multipliers)
    point = partial(Point, outcome.factors, outcome.distortion)
    return Answer(Verdict.SOLVED, outcome.power, outcome.margin, outcome.gap, outcome.prices, point, multipliers)
