"""The native engine: warm starts, the choice of frame, and what to do about a stall."""

import math
from typing import NoReturn

import numpy as np

from wpcn_torch.engines.native.charging import best_charge
from wpcn_torch.engines.native.charging_beam import best_beam
from wpcn_torch.engines.native.geometry import jamming_reach, leakage_mode
from wpcn_torch.engines.native.path import HandMadeStart, Path, Start
from wpcn_torch.engines.protocol import Answer, Charge, Complex, Engine, Link, Query, Verdict
from wpcn_torch.sdp.interior import CERTIFIED_INFEASIBLE, REACHED

TIGHT = 1e-6  # the relative gap of a finished solve
LOOSE = 3e-2  # enough to tell whether distortion matters
_TRUSTED_GAP = 0.2  # a start this near the optimum knows that already
_ACCEPTABLE = 5e-6  # a stall this near the optimum is still an answer
_NEGLIGIBLE = 1e-7  # distortion below this share of the noise hides in the search's margins
_WARM_DISTANCE = 1.0
_MARGIN_GOALS = (1e-4, 2e-6)  # the rough one never stalls, and nearly always decides
_MOST_REFERENCE_ANTENNAS = 24  # CVXPY works on all antennas, and beyond this could exhaust the memory
_CHARGE_GOAL = 1e-7
HAND_MADE = HandMadeStart()


class NativeEngine:
    """`start` serves the next query alone, since a predicted start fits only the query that it was made for."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.solves = self.iterations = self.fallbacks = 0
        self.start: Start = HAND_MADE
        self.path: Path | None = None
        self._reach = jamming_reach(link.G, link.E, link.csi_error)
        self._mode = leakage_mode(link.G, self._reach, link.csi_error)
        self._last_covariance: Complex | None = None
        self._stalled_near = math.inf  # about the most that the last stalled solve could cost
        self._reference: Engine | None = None

    def charge(self, power: float) -> Charge:
        L, k1, k2 = self.link.L, self.link.k1, self.link.k2
        received = math.nan
        if self._last_covariance is not None:
            received, slope, covariance = best_beam(L, power, k1, k2, _CHARGE_GOAL, self._last_covariance)
        if math.isnan(received):
            received, slope, covariance, error = best_charge(L, power, k1, k2, _CHARGE_GOAL)
            if not error <= _ACCEPTABLE:
                return self._fall_back().charge(power)
        self._last_covariance = covariance
        return Charge(received, slope, covariance)

    def transmit(self, query: Query) -> Answer:
        answer = self.approach(query, TIGHT)
        if answer.verdict != Verdict.STALLED:
            return answer
        for goal in _MARGIN_GOALS:
            multiple, _ = self.margin(query, goal)
            if multiple < 1.0 - 4.0 * goal:
                return _no_answer(Verdict.INFEASIBLE)
            if not multiple < 1.0 + 4.0 * goal:
                break
        if max(self.link.L.shape) > _MOST_REFERENCE_ANTENNAS:
            return _no_answer(Verdict.STALLED)
        answer = self._fall_back().transmit(query)
        # On badly scaled problems Clarabel can call a point optimal that the stalled solve had already beaten.
        cost = query.ap_weight * answer.ap_power + query.ps_weight * answer.ps_power
        return _no_answer(Verdict.STALLED) if cost > self._stalled_near else answer

    def approach(self, query: Query, goal: float) -> Answer:
        """Solve to a relative gap, from the last point if that is near. No fall-back."""
        self.solves += 1
        path, self.path = self.path, None
        distance = path.distance(query) if path else math.inf
        distorts = self.start.distorts
        if path and distance < _WARM_DISTANCE:
            path.retarget(query, distance)
            answer = self._finish(path, goal)
            if answer.verdict != Verdict.STALLED:
                return answer
            distorts = path.distorts
        answer = self._finish(self._open(query, distorts), goal)
        if self.start is not HAND_MADE:
            self.start = HAND_MADE
            if answer.verdict == Verdict.STALLED:
                return self._finish(self._open(query, distorts), goal)
        return answer

    def central(self, query: Query, gap: float) -> Path | None:
        """The central path's point at this gap, on all antennas, with its Newton system factored."""
        self.solves += 1
        path = Path(self.link, query, self._reach, self._mode, (self.link.k1 > 0.0,) * 2, HAND_MADE)
        return path if self._advance(path, gap, centre=True) == REACHED else None

    def margin(self, query: Query, goal: float = 2.0 * TIGHT) -> tuple[float, Path]:
        """The largest multiple of the noise at which the query can be met, to 2·goal·(1 + multiple); NaN on a stall.

        The path's prices are those of minimising the negated multiple.
        """
        self.solves += 1
        distorts = self.link.k1 > 0.0
        # The AP's distortion seldom matters. The PS's always does here, because jamming costs nothing.
        for at_ap, gap in ((False, 1e3), (distorts, 1e3), (distorts, 30.0), (distorts, 1e5)):
            path = Path(self.link, query, self._reach, self._mode, (at_ap, distorts), HandMadeStart(gap), margin=True)
            self._advance(path, goal)
            if path.error <= 2.0 * goal and path.ignored_distortion()[0] <= 0.1 * goal:
                return -path.objective - 1.0, path
        return math.nan, path

    def _open(self, query: Query, distorts: tuple[bool, bool]) -> Path:
        return Path(self.link, query, self._reach, self._mode, distorts, self.start)

    def _advance(self, path: Path, goal: float, centre: bool = False, pause: float = 0.0) -> int:
        outcome, iterations = path.advance(goal, centre, pause)
        self.iterations += iterations
        return outcome

    def _finish(self, path: Path, goal: float) -> Answer:
        """Leaving distortion out is a relaxation, so its optimum stands wherever the distortion is negligible."""
        while True:
            is_rough = path.error > LOOSE > goal and path.start_gap > _TRUSTED_GAP
            unsure = is_rough and not all(path.distorts) and self.link.k1 > 0.0
            outcome = self._advance(path, goal, pause=LOOSE if unsure else 0.0)
            if outcome == CERTIFIED_INFEASIBLE:
                return _no_answer(Verdict.INFEASIBLE)
            if outcome != REACHED and not path.error <= _ACCEPTABLE:
                is_near = path.error < LOOSE and sum(path.ignored_distortion()) <= _NEGLIGIBLE
                self._stalled_near = path.objective * path.cost_unit * (1.0 + path.error) if is_near else math.inf
                return _no_answer(Verdict.STALLED)
            at_ap, at_ps = path.ignored_distortion()
            if at_ap + at_ps > _NEGLIGIBLE:
                ap, ps = path.distorts
                path = self._open(path.query, (ap or at_ap > _NEGLIGIBLE / 2, ps or at_ps > _NEGLIGIBLE / 2))
            elif not unsure:
                self.path = path
                return path.answer()

    def _fall_back(self) -> Engine:
        self.fallbacks += 1
        if self._reference is None:
            from wpcn_torch.engines.conic.engine import CvxpyEngine

            self._reference = CvxpyEngine(self.link)
        return self._reference


def _no_answer(verdict: Verdict) -> Answer:
    return Answer(verdict, math.nan, math.nan, math.nan, np.empty(0), math.nan, math.nan, math.nan, _no_point)


def _no_point() -> NoReturn:
    raise ArithmeticError("an unsolved query has no point")
