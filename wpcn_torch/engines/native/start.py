"""The hand-made starting point of Phase II: regularised zero-forcing beams under even jamming, on centre."""

import numpy as np

from wpcn_torch.engines.native.frame import Frame
from wpcn_torch.engines.native.geometry import NO_LEAK, ROBUST
from wpcn_torch.engines.native.rows import apply_form
from wpcn_torch.engines.protocol import Link, Query, Real
from wpcn_torch.linalg.blocks import combine, invert, longest_step
from wpcn_torch.runtime.compiled import inner, kernel
from wpcn_torch.sdp.cones import SIZE, Cones, evaluate_block
from wpcn_torch.sdp.newton import Iterate, Rows, Work, linearise_rows

_BEAM, _SPREAD = 1.3, 0.3  # W̃'s trace along the beam, and in all directions
_COVER = 2.0  # times the jamming that just hides the beams
_LEAST_SLACK = 0.1
_QUIET = 0.03  # the share of the noise that a distortion bound starts with


@kernel
def primal_start(link: Link, frame: Frame, cones: Cones, query: Query, reach: Real, work: Work) -> Real:
    """A point strictly inside every block. It may break the rows."""
    shape, n = frame.shape, frame.shape.ap_rank
    x = np.zeros(shape.unknowns)
    for k in range(shape.users):
        first = k * shape.own
        for i in range(n * n):
            # The signal's form is the outer product of the whitened channel, with off-diagonals counted twice.
            along = _BEAM * frame.signal[k, first + i] / query.sinr[k]
            x[first + i] = along + _SPREAD / n if i < n else 0.5 * along
    if shape.mode != NO_LEAK:
        jamming = np.zeros(shape.unknowns)
        even_jamming(link, frame, query, reach, jamming)
        level = _COVER * covering_level(cones, shape.users, x, jamming, work)
        for i in range(shape.unknowns):
            x[i] += level * jamming[i]
    bound_distortion(link, frame, query, x)
    if shape.unknowns > shape.margin:
        x[shape.margin] = 1.0
    return x


@inner
def even_jamming(link: Link, frame: Frame, query: Query, reach: Real, x: Real) -> None:
    """Set U, Z, t and γ to the cheapest multiples of the identity that give the worst eavesdropper unit noise."""
    shape, n = frame.shape, frame.shape.ap_rank
    ap, ps, t, gamma = 1.0, 0.0, 0.0, 0.0
    radius, lowest = np.sqrt(link.csi_error), np.inf
    ap_cost, ps_cost = n * query.ap_weight * frame.ap_unit, shape.ps_rank * query.ps_weight * frame.ps_unit
    for s in range(len(reach) if shape.mode == ROBUST else 0):
        share, spare = reach[s, 0], np.sqrt(reach[s, 1]) - radius
        cost = (share * ap_cost + (1.0 - share) * ps_cost) / spare**2
        if spare > 0.0 and cost < lowest:
            lowest, ap, ps = cost, share / spare**2, (1.0 - share) / spare**2
            # Raising t by this much uses at most half of the unit noise, and lets the PS hide the beams alone.
            t, gamma = ap * spare + 0.5 / max(radius, 0.1), ps * spare
    for i in range(n):
        x[shape.U + i] = ap
    for i in range(shape.ps_rank):
        x[shape.Z + i] = ps
    for k in range(shape.users):
        for side in range(shape.own - n * n):
            x[k * shape.own + n * n + side] = gamma if side else t


@inner
def covering_level(cones: Cones, users: int, beams: Real, jamming: Real, work: Work) -> float:
    """A multiple of `jamming`, near the least, that puts `beams` inside every leakage block."""
    level = 0.0
    for k in range(users):
        evaluate_block(cones, k, jamming, work.block[k], work.scratch)
        evaluate_block(cones, k, beams, work.block_step[k], work.scratch)
        step = longest_step(work.block[k], work.block_step[k], cones.layout[k, SIZE], 1e3, 3, work.scratch[0])
        level = max(level, 1.0 / step)
    return level


@inner
def bound_distortion(link: Link, frame: Frame, query: Query, x: Real) -> None:
    """Set ψ and θ, after turning all powers down to where distortion is no louder than the noise."""
    shape, shrink = frame.shape, 1.0
    for sweep in range(2):
        for bound in range(shape.psi, shape.margin):
            at_ap = bound < shape.theta
            antenna = bound - shape.psi if at_ap else len(link.G) + bound - shape.theta
            power = apply_form(frame, query, frame.antenna[antenna], x)
            unit, heard = frame.ap_unit if at_ap else frame.ps_unit, 1e-300
            for k in range(shape.users):
                heard = max(heard, frame.interference[k, bound] / unit)
            if sweep == 0:
                shrink = min(shrink, (min(1.0 / heard, power) / link.k1) ** (1.0 / link.k2) / power)
            else:
                x[bound] = max(_QUIET * min(1.0 / heard, power), min(2.0 * link.k1 * power**link.k2, power)) / unit
        for i in range(shape.psi if sweep == 0 else 0):
            x[i] *= max(shrink, 1e-3)


@kernel
def dual_start(cones: Cones, rows: Rows, x: Real, gap: float, work: Work) -> Iterate:
    """Multipliers that make all complementary products equal, with this sum."""
    count = len(rows.offset)
    point = Iterate(x, np.empty(count), np.empty(count), np.zeros(work.block.shape, np.complex128))
    degree = count
    for b in range(len(work.block)):
        degree += cones.layout[b, SIZE]
    linearise_rows(rows, x, work.value, work.jacobian)
    for r in range(count):
        size = rows.bend[r] * x[rows.bent[r]] ** rows.exponent if rows.bend[r] > 0.0 else 1.0
        point.slack[r] = max(abs(work.value[r]), _LEAST_SLACK * size)
        point.price[r] = gap / degree / point.slack[r]
    for b in range(len(work.block)):
        size = cones.layout[b, SIZE]
        evaluate_block(cones, b, x, work.block[b], work.scratch)
        invert(work.block[b], work.inverse[b], size, work.scratch[0], work.scratch[1])
        combine(point.dual[b], gap / degree, work.inverse[b], point.dual[b], size)
    return point
