"""One frame with its current point: a Phase II solve that can be paused, moved to a nearby query, and probed."""

import math
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from wpcn_torch.engines.native.frame import Frame, build_frame
from wpcn_torch.engines.native.leakage import build_cones
from wpcn_torch.engines.native.rows import (
    AP_CAP_PRICE,
    AP_POWER,
    LEAK_PRICE,
    PS_CAP_PRICE,
    PS_POWER,
    SINR_PRICES,
    build_rows,
    cost_at,
    ignored_distortion,
    summarise,
    to_watts,
)
from wpcn_torch.engines.native.start import dual_start, primal_start
from wpcn_torch.engines.protocol import Answer, Link, Query, Real, Relaxed, Verdict
from wpcn_torch.linalg.blocks import combine
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.sdp.arrow import solve_arrow
from wpcn_torch.sdp.cones import SIZE, Cones
from wpcn_torch.sdp.interior import follow_path
from wpcn_torch.sdp.newton import Iterate, Rows, Work, allocate_work, linearise_rows

_MOST_BYTES = 4e9  # of the Newton matrix
_START_GAP = 5.0
_ROOM = 0.3  # the gap that a change of the problem needs, for each unit of distance
_FRAME_RANGE = math.log(4.0)  # how far the SINRs may move before the whitening no longer fits


class Start(Protocol):
    """Where a solve begins. The path has its link, query, reach, frame, cones and work; for `dual` its rows too."""

    @property
    def distorts(self) -> tuple[bool, bool]:
        """Whether the AP's and the PS's distortion are expected to matter."""
        ...

    @property
    def gap(self) -> float:
        """The relative gap at the start; known after `primal`."""
        ...

    def primal(self, path: "Path") -> Real:
        """A point strictly inside every block."""
        ...

    def dual(self, path: "Path", x: Real) -> Iterate:
        """Positive slacks and multipliers for x, in units where its cost is one."""
        ...


class HandMadeStart(NamedTuple):
    gap: float = _START_GAP
    distorts: tuple[bool, bool] = (False, False)

    def primal(self, path: "Path") -> Real:
        return primal_start(path.link, path.frame, path.cones, path.query, path.reach, path.work)

    def dual(self, path: "Path", x: Real) -> Iterate:
        return dual_start(path.cones, path.rows, x, self.gap, path.work)


class Path:
    """`distorts` says whether the AP's and the PS's distortion are modelled, which takes all their antennas."""

    def __init__(
        self,
        link: Link,
        query: Query,
        reach: Real,
        mode: int,
        distorts: tuple[bool, bool],
        start: Start,
        margin: bool = False,
    ) -> None:
        self.link, self.query, self.reach, self.distorts, self.is_margin = link, query, reach, distorts, margin
        self.frame = frame = build_frame(link, query.sinr, query.leak_sinr, mode, *distorts, margin)
        shape = frame.shape
        needed = 8.0 * shape.users * (shape.own + shape.unknowns - shape.U) ** 2
        if needed > _MOST_BYTES:
            raise MemoryError(f"the Newton matrix would take {needed / 1e9:.0f} GB; use fewer antennas or users")
        self.cones = build_cones(link, frame)
        constraints = shape.users + 2 + shape.margin - shape.psi
        self.work = allocate_work(self.cones, shape.users, shape.own, shape.unknowns, constraints)
        x = start.primal(self)
        self.cost_unit = 1.0 if margin else cost_at(frame, query, x)
        self.rows = build_rows(link, frame, query, self.cost_unit)
        self.point = start.dual(self, x)
        self.start_gap = start.gap
        self.objective, self.error = 1.0, math.inf
        self.summary = np.empty(SINR_PRICES + shape.users)

    def advance(self, goal: float, centre: bool = False, pause: float = 0.0) -> tuple[int, int]:
        """Follow the path to this relative error, or only as far as `pause`. Returns the outcome and the iterations."""
        query = self.query
        ceiling = (query.ap_weight * query.ap_cap + query.ps_weight * query.ps_cap) / self.cost_unit
        outcome, iterations, self.objective, self.error = follow_path(
            self.cones, self.rows, self.point, self.work, goal, pause, math.inf if self.is_margin else ceiling, centre
        )
        summarise(self.frame, query, self.rows, self.point.x, self.point.price, self.cost_unit, self.summary)
        return outcome, iterations

    def distance(self, query: Query) -> float:
        """Roughly the relative change of the scaled problem; infinite where the frame does not fit."""
        return _distance(self.frame.sinr, self.query, query, self.summary)

    def retarget(self, query: Query, distance: float) -> None:
        """Move to another query, stepping back into the interior far enough to have room for the change."""
        if _ROOM * distance > self.error:
            _blend(self.cones, self.point, self._deep_inside, min(_ROOM * distance / _START_GAP, 0.9))
        self.cost_unit = cost_at(self.frame, query, self.point.x) / self.objective
        self.query, self.rows = query, build_rows(self.link, self.frame, query, self.cost_unit)

    @cached_property
    def _deep_inside(self) -> Iterate:
        """The hand-made start. A learned one lies too near the boundary to make room for a change."""
        x = HandMadeStart().primal(self)
        return HandMadeStart(_START_GAP * cost_at(self.frame, self.query, x) / self.cost_unit).dual(self, x)

    def probe(self, query: Query) -> Real:
        """The summary for a very near query, to first order, from the last factored Newton system."""
        return _probe(self.link, self.frame, query, self.rows, self.point, self.work, self.cost_unit)

    def ignored_distortion(self) -> tuple[float, float]:
        return ignored_distortion(self.link, self.frame, self.query, self.point.x)

    def answer(self) -> Answer:
        summary = self.summary.tolist()
        return Answer(
            Verdict.SOLVED,
            summary[AP_POWER],
            summary[PS_POWER],
            self.error * abs(self.objective) * self.cost_unit,
            self.summary[SINR_PRICES:].copy(),
            summary[LEAK_PRICE],
            summary[AP_CAP_PRICE],
            summary[PS_CAP_PRICE],
            partial(_relaxed, self.frame, self.query, self.point.x.copy()),
        )


def _relaxed(frame: Frame, query: Query, x: Real) -> Relaxed:
    return Relaxed(*to_watts(frame, query, x))


@kernel
def _distance(frame_sinr: Real, old: Query, new: Query, summary: Real) -> float:
    change = abs(math.log(new.leak_sinr / old.leak_sinr))
    change += abs(math.log(new.ap_weight * old.ps_weight / (old.ap_weight * new.ps_weight)))
    for k in range(len(frame_sinr)):
        if abs(math.log(new.sinr[k] / frame_sinr[k])) > _FRAME_RANGE:
            return math.inf
        change += abs(math.log(new.sinr[k] / old.sinr[k])) / len(frame_sinr)
    if summary[AP_POWER] > 0.5 * min(old.ap_cap, new.ap_cap):
        change += abs(math.log(new.ap_cap / old.ap_cap))
    return change


@kernel
def _blend(cones: Cones, point: Iterate, other: Iterate, share: float) -> None:
    for i in range(len(point.x)):
        point.x[i] += share * (other.x[i] - point.x[i])
    for r in range(len(point.price)):
        point.slack[r] += share * (other.slack[r] - point.slack[r])
        point.price[r] += share * (other.price[r] - point.price[r])
    for b in range(len(point.dual)):
        combine(point.dual[b], -share, point.dual[b], point.dual[b], cones.layout[b, SIZE])
        combine(point.dual[b], share, other.dual[b], point.dual[b], cones.layout[b, SIZE])


@kernel
def _probe(link: Link, frame: Frame, query: Query, rows: Rows, point: Iterate, work: Work, cost_unit: float) -> Real:
    moved = build_rows(link, frame, query, cost_unit)
    count, unknowns = work.jacobian.shape
    value, jacobian, step = np.empty(count), np.empty((count, unknowns)), np.empty(unknowns + count)
    linearise_rows(moved, point.x, value, jacobian)
    for i in range(unknowns):
        step[i] = rows.cost[i] - moved.cost[i]
    for r in range(count):
        step[unknowns + r] = work.value[r] - value[r]
        for i in range(unknowns):
            step[i] += point.price[r] * (jacobian[r, i] - work.jacobian[r, i])
    solve_arrow(work.arrow, step)
    for i in range(unknowns):
        step[i] += point.x[i]
    for r in range(count):
        step[unknowns + r] = point.price[r] - step[unknowns + r]
    summary = np.empty(SINR_PRICES + frame.shape.users)
    summarise(frame, query, moved, step[:unknowns], step[unknowns:], cost_unit, summary)
    return summary
