"""Coordinates that follow the iterate, so that every block's slack stays near the identity.

The Newton matrix squares the spread of a slack's eigenvalues, and loses its digits unless that spread lies along the
axes. A change of coordinates alters no step. It moves the spread into the block's factor, which holds only its root.
Near-infeasible problems need this, because their iterates grow by many orders along the few beams that null well.
"""

import math

from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.blocks import add_row, combine, complete_direction, eliminate, set_identity
from wpcn_torch.linalg.vectors import compress, scale
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.sdp.cones import DENSE, FIRST_DIAGONAL, FOLLOWS, ROW, SIZE, SPAN, Cones
from wpcn_torch.sdp.program import Iterate, Work, measure_block

_SKEW = 10.0  # a diagonal entry this many times its pivot has cost a digit


@leaf
def start_following(cones: Cones) -> None:
    """Move each block's identity into its factor, which must have room for that many more rows."""
    for b in range(len(cones.factors)):
        size, dense, span = cones.layout[b, SIZE], cones.layout[b, DENSE], cones.layout[b, SPAN]
        for i in range(size):
            cones.factors[b, span + i, i] = cones.adjoints[b, i, span + i] = 1.0
        for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL]):
            cones.diagonals[e, ROW] += (dense + span) * (cones.diagonals[e, ROW] < dense)
        cones.layout[b, SPAN], cones.layout[b, FOLLOWS] = span + size, 1


@leaf
def rebase(cones: Cones, point: Iterate, work: Work) -> None:
    """Where a slack S = Rᴴ·R has grown skew, set S ← I, Y ← R·Y·Rᴴ and the block's factor K ← K·R⁻¹."""
    for b in range(len(cones.factors) * cones.layout[0, FOLLOWS]):
        size, span, root, adjoint = cones.layout[b, SIZE], cones.layout[b, SPAN], work.correction[b], cones.adjoints[b]
        if not _root_if_skew(point.block[b], size, root):
            continue
        set_identity(point.block[b], size)
        compress(work.scratch[0], -1.0, root[:size, :size], point.dual[b])
        complete_direction(root, root, work.scratch[0], 0.0, 0.0, point.dual[b], size)  # exactly Hermitian
        for i in range(size):  # forward substitution on Kᴴ
            for p in range(i):
                add_row(adjoint, i, -root[p, i].real, -root[p, i].imag, adjoint, p, span)
            scale(adjoint[i], 1.0 / root[i, i].real)
            for j in range(span):
                cones.factors[b, j, i] = adjoint[i, j].conjugate()
        if work.outside[b]:
            measure_block(cones, b, point, work)


@leaf
def _root_if_skew(slack: Complex, size: int, root: Complex) -> bool:
    """Write the conjugate of the Cholesky factor R, and say whether any of its pivots has lost a digit."""
    combine(slack, 0.0, slack, root, size)
    is_definite, is_skew = eliminate(root, size), False
    for p in range(size * is_definite):
        is_skew |= slack[p, p].real > _SKEW * root[p, p].real
        shrink = 1.0 / math.sqrt(root[p, p].real)
        for a in range(size):
            root[p, a] = complex(shrink * root[p, a].real * (a >= p), -shrink * root[p, a].imag * (a > p))
    return is_skew
