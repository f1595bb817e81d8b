"""The learned warm start: a primal and dual point near the native engine's central path, at a small gap.

The sketch gives the matrices' shapes and the network corrects their few scalars. The start is checked against
the real leakage blocks, and the more jamming that takes, the larger the gap at which it begins.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.frame import Frame
from wpcn_torch.engines.native.geometry import NO_LEAK
from wpcn_torch.engines.native.path import HandMadeStart, Path
from wpcn_torch.engines.native.rows import cost_at
from wpcn_torch.engines.native.start import bound_distortion, dual_start, even_jamming
from wpcn_torch.engines.protocol import Link, Query, Real
from wpcn_torch.initialiser.combiners import Combiners
from wpcn_torch.initialiser.sketch import sketch_phase_two
from wpcn_torch.initialiser.start_cover import central_level, is_inside, mix_to_cover
from wpcn_torch.initialiser.start_shapes import (
    AP_JAMMING,
    BEAM_POWER,
    PS_JAMMING,
    SINR_PRICE,
    corrected_scalars,
    place_beams,
    place_jamming,
)
from wpcn_torch.runtime.compiled import inner, kernel
from wpcn_torch.sdp.cones import SIZE, Cones
from wpcn_torch.sdp.newton import Iterate, Work

_LEAST_GAP, _DISTORTED_GAP = 0.003, 0.3  # of the predicted optimum
_CAUTION = 4.0  # the gap added for each unit by which the point misses that optimum or the SINRs
_ROUNDNESS = 5.0  # matrices rounder than on the central path tolerate errors in their shape
_SECOND_TRY = 0.15  # a point that missed by far is placed again, for this share of its gap


class LearnedStart:
    """`corrections` are the network's outputs. Where it can place no point, the hand-made start stands in."""

    def __init__(self, combiners: Combiners, corrections: Real, distorts: tuple[bool, bool]) -> None:
        self.distorts, self.gap = distorts, HandMadeStart().gap
        self._combiners, self._corrections = combiners, corrections
        self._prices: Real | None = None

    def primal(self, path: Path) -> Real:
        placed = _primal(
            path.link, path.frame, path.cones, path.query, path.reach, path.work, self._combiners, self._corrections
        )
        if not 0.0 < placed.gap < math.inf:
            self.gap, self._prices = HandMadeStart().gap, None
            return HandMadeStart().primal(path)
        self.gap, self._prices = placed.gap, placed.prices
        return placed.x

    def dual(self, path: Path, x: Real) -> Iterate:
        point = dual_start(path.cones, path.rows, x, self.gap, path.work)
        if self._prices is not None:
            users = len(self._prices)
            point.slack[:users] *= point.price[:users] / self._prices
            point.price[:users] = self._prices
        return point


class _Placed(NamedTuple):
    x: Real
    gap: float  # NaN if x is not inside the blocks
    prices: Real  # of the SINRs; like the gap, in units of x's cost


@kernel
def _primal(
    link: Link, frame: Frame, cones: Cones, query: Query, reach: Real, work: Work, combiners: Combiners, outputs: Real
) -> _Placed:
    """Costs and gaps are in watts at the AP."""
    shape, ps_price = frame.shape, query.ps_weight / query.ap_weight
    sketch = sketch_phase_two(link, combiners, query.sinr, query.leak_sinr, ps_price)
    scalars = corrected_scalars(link, combiners, sketch, query.leak_sinr, ps_price, outputs)
    optimum, degree = 0.0, float(len(work.value))
    for k in range(shape.users):
        optimum += scalars[k, BEAM_POWER] + (scalars[k, AP_JAMMING] + ps_price * scalars[k, PS_JAMMING]) / shape.users
    for b in range(len(work.block)):
        degree += cones.layout[b, SIZE]
    gap = (_DISTORTED_GAP if shape.margin > shape.psi else _LEAST_GAP) * optimum
    for attempt in range(2):
        x, jamming, even = np.zeros(shape.unknowns), np.zeros(shape.unknowns), np.zeros(shape.unknowns)
        planned, barrier = gap, _ROUNDNESS * gap / degree
        place_beams(frame, combiners, sketch, scalars, barrier, x)
        if shape.mode != NO_LEAK:
            place_jamming(link, frame, combiners, sketch, scalars, ps_price, barrier, jamming)
            even_jamming(link, frame, query, reach, even)
            cost = _cost(frame, query, jamming)
            least = mix_to_cover(cones, shape.users, x, jamming, even, cost / _cost(frame, query, even), work)
            gap += _CAUTION * max(_cost(frame, query, x) + least * cost - optimum, 0.0)
            level = central_level(cones, shape.users, least, gap / degree / cost, work)
            for i in range(len(x)):
                x[i] += level * jamming[i]
        bound_distortion(link, frame, query, x)
        for k in range(shape.users):
            gap += _CAUTION * scalars[k, SINR_PRICE] * _missing_signal(frame, query, k, x)
        if attempt == 1 or not _SECOND_TRY * gap > 1.5 * planned:
            break
        gap *= _SECOND_TRY
    unit, prices = _cost(frame, query, x), np.empty(shape.users)
    for k in range(shape.users):
        prices[k] = scalars[k, SINR_PRICE] / unit
        gap = gap if 0.0 < prices[k] < math.inf else math.nan
    return _Placed(x, gap / unit if sketch.feasible and is_inside(cones, x, work) else math.nan, prices)


@inner
def _cost(frame: Frame, query: Query, x: Real) -> float:
    return cost_at(frame, query, x) / query.ap_weight


@inner
def _missing_signal(frame: Frame, query: Query, user: int, x: Real) -> float:
    """The sketch leaves out the noise that distortion adds."""
    missing = 1.0
    for i in range(len(x)):
        missing += (frame.interference[user, i] - frame.signal[user, i] / query.sinr[user]) * x[i]
    return max(missing, 0.0)
