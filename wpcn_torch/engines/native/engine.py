"""The native engine as Python sees it: a `Path` behind the engines' protocol."""

from functools import partial

import numpy as np

from wpcn_torch.engines.native.path import ROUGH, SMOOTH, Path, approach, approach_centre, new_path, outcome_of, work_of
from wpcn_torch.engines.native.response import multipliers_of, respond
from wpcn_torch.engines.native.start import HAND_MADE, Hint
from wpcn_torch.engines.native.turning import add_turning, outside_directions
from wpcn_torch.engines.protocol import (
    BY_CONSTANT,
    TIGHT,
    Answer,
    Linearised,
    Query,
    Response,
    Verdict,
    Work,
    asks_margin,
    unsolved,
)
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.model.solution import Multipliers, Point
from wpcn_torch.runtime.stopping import raise_if_stopped

_MARGIN_HINT = Hint(
    (False, True), gap=1e3
)  # the PS's distortion always matters to a margin, since jamming is free there
# Nearer the optimum, rounding spoils the Newton system; further away, the barrier bends the path.
_CENTRAL_GAPS = (1e-6, 1e-5, 1e-4)


class NativeEngine:
    """Each solve starts from the last one's point if that is near."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._path: Path = None

    @property
    def work(self) -> Work:
        return Work() if self._path is None else Work(*work_of(self._path))

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        hint = _MARGIN_HINT if asks_margin(query) else HAND_MADE
        if self._path is None:
            self._path = new_path(self._conditions, query, hint)
        approach(self._path, query, goal, hint)
        raise_if_stopped()
        answer = answer_of(self._path)
        is_poor = answer.verdict == Verdict.STALLED or answer.gap > ROUGH * (query.cost @ answer.power)
        return (self._roughly(query) or answer) if is_poor and goal < ROUGH and not asks_margin(query) else answer

    def _roughly(self, query: Query) -> Answer | None:
        """Rounding blurs a very deep null. A rough solve still works, and holds if it keeps that much room."""
        room = np.where(np.isfinite(query.constant), ROUGH * np.abs(query.constant), 0.0)
        if approach(self._path, query._replace(constant=query.constant - room), ROUGH, HAND_MADE) != Verdict.SOLVED:
            return None
        answer = answer_of(self._path)
        return answer._replace(gap=2.0 * answer.gap + float(room @ answer.prices[BY_CONSTANT]))

    def centre(self, query: Query) -> Answer:
        """A solve that ends on the central path, if it can."""
        if self._path is None:
            self._path = new_path(self._conditions, query, HAND_MADE)
        return answer_of(self._path) if approach_centre(self._path, query, HAND_MADE, SMOOTH) else self.solve(query)

    def linearise(self, query: Query) -> Linearised:
        """Raises `ArithmeticError` on a stall."""
        hint = (_MARGIN_HINT if asks_margin(query) else HAND_MADE)._replace(spare=True)
        for gap in _CENTRAL_GAPS:
            path = new_path(self._conditions, query, hint)
            if approach_centre(path, query, hint, gap):
                return _Centre(path)
        raise ArithmeticError("the solver stalled on the problem whose derivative is wanted")


class _Centre:
    def __init__(self, path: Path) -> None:
        self._path, self._outside, self.answer = path, outside_directions(path), answer_of(path, as_proof=False)

    def respond(self, covariances: Complex, distortion: Real, multipliers: Multipliers) -> Response:
        covariances, distortion = np.ascontiguousarray(covariances), np.ascontiguousarray(distortion)
        prices, blocks = np.ascontiguousarray(multipliers.prices), np.ascontiguousarray(multipliers.blocks)
        change, bounds, found = respond(self._path, covariances, distortion, prices, blocks)
        add_turning(self._path, self._outside, covariances, blocks, change, found[1])
        return Response(change, bounds, Multipliers(*found))


def answer_of(path: Path, as_proof: bool = True) -> Answer:
    outcome, multipliers = outcome_of(path), partial(Multipliers, *multipliers_of(path, as_proof))
    if outcome.verdict == Verdict.INFEASIBLE or not (outcome.verdict == Verdict.SOLVED or outcome.holds):
        return unsolved(Verdict(outcome.verdict), multipliers)
    point = partial(Point, outcome.factors, outcome.distortion)
    return Answer(Verdict.SOLVED, outcome.power, outcome.margin, outcome.gap, outcome.prices, point, multipliers)
