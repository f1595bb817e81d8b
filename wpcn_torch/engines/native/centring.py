"""From the signals of a start to an interior point: slacks, and multipliers whose products with them are all μ."""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import LMI, ConicForm, ball_variable
from wpcn_torch.engines.native.geometry import Geometry
from wpcn_torch.engines.native.posing import Posed
from wpcn_torch.engines.protocol import asks_margin
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.blocks import combine, dot, invert, is_definite, parts
from wpcn_torch.model.conditions import AP, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import SIZE, Cones, evaluate_block
from wpcn_torch.sdp.interior import barrier_degree
from wpcn_torch.sdp.program import Iterate, Work, allocate_iterate, linearise_rows, row_size

# The cold start, in the units of the conic form. They change how many iterations a solve takes, and never its answer.
COLD_GAP, _MARGIN_GAP = 5.0, 1e3  # relative
_BALL = 3.0  # each ball's multiplier, at most
_SHIFT = 0.1  # at least, on a block's diagonal
_COVER = 2.0  # times the artificial noise that just hides the beams
_LEAST_SLACK = 0.05  # of a row's terms


@kernel
def centred_point(
    conditions: Conditions, geometry: Geometry, conic: ConicForm, posed: Posed, work: Work, hides: bool
) -> Iterate:
    """The point of the cold start. A block's slack is the block, shifted until it lies well inside its cone.

    If it `hides` the beams, the leakage blocks hold from the start. Some have too thin an interior to be found later.
    """
    cones, point = posed.cones, allocate_iterate(posed.cones, posed.rows)
    for v in range(len(conic.orders)):
        point.x[conic.firsts[v] : conic.firsts[v] + conic.orders[v]] = 1.0 if v < len(conditions.sends) + 3 else _BALL
    hides = hides and (geometry.useful[-2] or geometry.useful[-1])
    if hides:
        _hide_beams(conditions, geometry, conic, cones, point.x, work)
    for b in range(len(cones.factors)):
        slack, size, shift = point.block[b], cones.layout[b, SIZE], _SHIFT
        evaluate_block(cones, b, point.x, 1.0, slack, work.scratch[0])
        is_inside = hides and is_definite(slack, 0.0, slack, size, work.scratch[0])
        while not is_inside and shift < math.inf:
            is_inside = is_definite(slack, 0.0, slack, size, work.scratch[0])
            for i in range(size):
                slack[i, i] += shift
            shift *= 3.0
    gap, cost = _MARGIN_GAP if asks_margin(posed.query) else COLD_GAP, dot(posed.rows.cost, point.x, len(conic.owners))
    complete_point(posed, point, work, gap * abs(cost) / barrier_degree(cones, point), 0.0)
    return point


@kernel
def _hide_beams(
    conditions: Conditions, geometry: Geometry, conic: ConicForm, cones: Cones, x: Real, work: Work
) -> None:
    """Change x until every leakage block (C2) holds.

    A block's ball multipliers fall, in the mix that no error cancels, until the artificial noise alone lies inside it.
    That noise then rises, and the multipliers with it, until it covers the beams in every block.
    """
    beams, (jammed, leaked, spare), level = np.zeros(len(x)), parts(work.scratch), 1.0
    for i in range(len(conic.owners)):
        beams[i], x[i] = (x[i], 0.0) if conic.owners[i] < len(conditions.sends) - 2 else (0.0, x[i])
    for c in range(len(conditions.table)):
        b, t, is_inside = conic.places[c, LMI], 3.0 * _BALL, False
        if b < 0 or conditions.table[c, SIGN] >= 0:
            continue
        while not is_inside and t > 1e-70:
            t /= 3.0
            for station, share in ((AP, geometry.shares[c]), (PS, 1.0 - geometry.shares[c] + 1e-9)):
                ball = ball_variable(conditions, b, station)
                x[conic.firsts[ball] : conic.firsts[ball] + conic.orders[ball]] = t * share
            evaluate_block(cones, b, x, 1.0, jammed, spare)
            is_inside = is_definite(jammed, 0.0, jammed, cones.layout[b, SIZE], spare)
        evaluate_block(cones, b, beams, 0.0, leaked, spare)
        while level < 1e60 * is_inside and not is_definite(
            leaked, level / _COVER, jammed, cones.layout[b, SIZE], spare
        ):
            level *= 1.5
    for i in range(len(conic.owners)):
        x[i] = beams[i] + x[i] * (level if conic.owners[i] != len(conditions.sends) + 2 else 1.0)


@leaf
def complete_point(posed: Posed, point: Iterate, work: Work, product: float, objective: float) -> float:
    """Given x, the blocks' slacks and Y = 0, set the rest so that λ·s = μ and Y = μ·S⁻¹, where μ is `product`.

    A row whose multiplier is already positive keeps it. Returns what the rows' residuals are worth in an objective of
    this size, or NaN if the point is not interior.
    """
    cones, rows, count, miss = posed.cones, posed.rows, len(work.value), 0.0
    linearise_rows(rows, point.x, work.value)
    for r in range(len(point.slack)):
        if r >= count:
            point.slack[r] = point.x[rows.scalars[r - count]]
        elif point.price[r] > 0.0:
            point.slack[r] = product / point.price[r]
            miss += abs(point.slack[r] - work.value[r]) * point.price[r]
        else:
            point.slack[r] = max(abs(work.value[r]), _LEAST_SLACK * row_size(rows, point.x, r, 1.0))
            miss += min(max(-work.value[r], 0.0), 0.5) * objective
        point.price[r] = product / point.slack[r]
        miss = miss if 0.0 < point.price[r] < math.inf else math.nan
    for b in range(len(point.block)):
        inverse, size = work.inverse[b], cones.layout[b, SIZE]
        if b >= len(cones.factors):
            evaluate_block(cones, b, point.x, 1.0, point.block[b], work.scratch[0])
        miss = miss if invert(point.block[b], inverse, size, work.scratch[0], work.scratch[1]) else math.nan
        combine(point.dual[b], product, inverse, point.dual[b], size)
    return miss
