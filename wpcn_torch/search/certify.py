"""Branch and bound over the duration of Phase II. It only chooses intervals and solves: `verify` proves every bound."""

import math
from typing import Any

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.search.certify_witnesses import Goal, Witnesses
from wpcn_torch.search.draw import Draw

_MOST_ROUNDS, _MOST_PROBES, _MOST_INTERVALS = 60, 120, 40_000
_MOST_MISSES = 3  # solves that prove too little, before the aim is lowered to what they do prove
_PARTS = 4  # of an interval that is split
_NARROWEST = 1e-11
_SAMPLES = 6  # of the intervals between two witnesses, at which the multipliers are judged
# Of the tolerance, what the multipliers may lose; the rest is for the intervals' width. Less, for a crowd of intervals.
_LOSS, _CROWD = (0.6, 0.15), 24


def certify(draw: Draw, exact: Conditions, goal: Goal, time: float) -> float:
    """Raise a lower bound until the best design known is within the tolerance of it, or the effort is spent.

    `exact` are the conditions without margins, and `time` is that of the design known, or NaN. Times are shares of the
    slot, and energies are divided by it.
    """
    if goal.energy == 0.0 or (draw.unservable and not draw.idle):
        return 0.0 if goal.energy == 0.0 else math.inf
    witnesses = Witnesses(draw, exact, goal)
    if goal.charge_time is not None:
        return witnesses.probe(max(time, 1e-300))
    return _over_all_times(witnesses, goal.tolerance, time)


def _over_all_times(witnesses: Witnesses, tolerance: float, time: float) -> float:
    intervals, settled, reachable, spent = _around(time, tolerance), math.inf, math.inf, 0
    bounds, misses = np.zeros(len(intervals)), 0
    if 0.0 < time <= 1.0:
        witnesses.probe(time, measure=False)
    for _ in range(_MOST_ROUNDS):
        bounds, spent = np.maximum(bounds, witnesses.over(intervals)[0]), spent + len(intervals)
        aim = min(witnesses.energy, reachable)
        done = (bounds * (1 + 0.99 * tolerance) >= aim) | (np.diff(intervals)[:, 0] < _NARROWEST * intervals[:, 1])
        settled, intervals, bounds = bounds[done].min(initial=settled), intervals[~done], bounds[~done]
        if not len(intervals) or spent + _PARTS * len(intervals) > _MOST_INTERVALS:
            break
        # Where the multipliers would not do even for an interval of no width, a solve is needed, and not a split.
        between, waiting = witnesses.between(intervals), np.zeros(len(intervals), bool)
        gaps = [np.flatnonzero(between == each) for each in np.unique(between)]
        samples = [gap[len(gap) // _SAMPLES // 2 :: -(-len(gap) // _SAMPLES)] for gap in gaps]
        middles = _inside(intervals[np.concatenate(samples)], 2)[:, 1]
        points = np.column_stack([middles, *witnesses.over(np.column_stack([middles, middles]))])
        for gap, tried in zip(
            gaps, np.split(points, np.cumsum([len(each) for each in samples[:-1]], dtype=int)), strict=True
        ):
            # The weakest may lie on the very edge of feasibility, where no solve would find a first design.
            rank = np.isfinite(tried[:, 1]).sum() // 2 if witnesses.energy == math.inf else 0
            middle, point, power = tried[tried[:, 1].argsort()[rank]].tolist()
            if point * (1 + _LOSS[len(gap) > _CROWD] * tolerance) >= aim:
                continue
            if witnesses.probe_charging(power):
                waiting[gap] = len(gap) > _SAMPLES
            elif witnesses.probes >= _MOST_PROBES:
                reachable = min(reachable, point)
            elif not witnesses.has(middle):
                best = witnesses.probe(middle)
                waiting[gap] = len(gap) > _SAMPLES and witnesses.has(middle)
                if best * (1 + _LOSS[0] * tolerance) < witnesses.energy and (misses := misses + 1) > _MOST_MISSES:
                    reachable = min(reachable, best)  # not even a solve at this very time proves more
        edges = _inside(intervals[~waiting], _PARTS)
        intervals = np.vstack([intervals[waiting], np.stack([edges[:, :-1], edges[:, 1:]], 2).reshape(-1, 2)])
        bounds = np.r_[bounds[waiting], bounds[~waiting].repeat(_PARTS)]
        order = intervals[:, 0].argsort()
        intervals, bounds = intervals[order], bounds[order]
    return float(bounds.min(initial=settled))


def _around(time: float, tolerance: float) -> Real:
    """Intervals that cover the slot, and narrow towards the best time known."""
    edges: Any = [0.0, 0.01, 0.1, 0.3, 0.6, 0.9, 1.0]
    if 0.0 < time <= 1.0:
        steps = np.geomspace(0.05 * tolerance, 1.0, 12)
        edges = np.r_[0.0, time * (1 - steps), time, time * (1 + steps), 1.0].clip(0, 1)
    edges = np.unique(edges)
    return np.column_stack([edges[:-1], edges[1:]])


def _inside(intervals: Real, parts: int) -> Real:
    """Each interval's ends, and the times that split it evenly in the logarithm."""
    low, high = intervals[:, :1], intervals[:, 1:]
    start = np.where(low > 0, low, high / 4.0**parts)
    return np.hstack([low, (start * (high / start) ** (np.arange(1, parts) / parts)).clip(low, high), high])
