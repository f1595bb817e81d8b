"""Conjugate gradients on the entries that `tangent.py` leaves out, with its factored system eliminated exactly.

A vector holds the unknowns and then the rows. It is either a step, or a linear form on steps.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.blocks import add_multiple, clear_rows, complete_direction, dot, inner_product, multiply, parts
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.sdp.arrow import Arrow, solve_arrow
from wpcn_torch.sdp.cones import (
    COLUMN,
    FIRST_DIAGONAL,
    FIRST_PAIR,
    ROW,
    SIZE,
    UNKNOWN,
    Cones,
    add_adjoint,
    evaluate_block,
    pack,
    unpack,
)
from wpcn_torch.sdp.program import Iterate, Rows, Work

# The residual moves into the variables' duals. Its squared size may be this share of one complementary product, which
# leaves them inside their cones, and this share of the first, which makes centring converge and a response accurate.
_OF_PRODUCT, _OF_FIRST = 0.5, 0.03
_MOST_STEPS = 100


class Bases(NamedTuple):
    """One for each matrix variable. The matrices are padded."""

    starts: Whole
    ranks: Whole  # how many of the columns are in use
    columns: Complex
    adjoints: Complex
    rest: Complex  # the variable, on the other columns alone
    rest_dual: Complex  # the inverse of its dual, likewise


class Tangent(NamedTuple):
    bases: Bases
    cones: Cones  # in those bases, with only the entries of the rows in use
    scalars: Whole  # each one's number in that system
    unknowns: int  # of the whole system
    arrow: Arrow


_System = tuple[Cones, Rows, Iterate, Work, Tangent]


@kernel
def solve_by_conjugates(cones: Cones, rows: Rows, point: Iterate, work: Work, tangent: Tangent) -> None:
    """Deflated, preconditioned conjugate gradients. The right side in `work.step.x` becomes the step.

    `_relax` is the preconditioner, and `_complete` makes each search direction conjugate to the whole tangent space.
    """
    x, residual, size = work.step.x, work.step.x.copy(), len(work.step.x)
    relaxed, search, step, image = parts(np.zeros((4, size)))
    _relax(cones, tangent.bases, residual, relaxed, work.scratch)
    first, previous, product = dot(residual, relaxed, size), np.inf, _mean_product(cones, point)
    _complete((cones, rows, point, work, tangent), relaxed, residual, x, image)
    add_multiple(residual, -1.0, image, size)
    for taken in range(_MOST_STEPS):
        _relax(cones, tangent.bases, residual, relaxed, work.scratch)
        error = dot(residual, relaxed, size)
        first = first if taken else max(first, error)
        if not error > min(_OF_PRODUCT * product, _OF_FIRST * first) or stop_requested():
            break
        for i in range(size):
            search[i], image[i] = relaxed[i] + error / previous * search[i], 0.0
        _complete((cones, rows, point, work, tangent), search, image, step, relaxed)
        curvature, previous = dot(search, relaxed, size), error
        if not curvature > 0.0:
            break
        add_multiple(x, error / curvature, step, size)
        add_multiple(residual, -error / curvature, relaxed, size)
    _leave_residual(cones, point, work, tangent.bases, residual)


@leaf
def _mean_product(cones: Cones, point: Iterate) -> float:
    """μ = tr(X·Y)/order, over the variables' own cones."""
    total = degree = 0.0
    for b in range(len(cones.factors), len(point.block)):
        size = cones.layout[b, SIZE]
        total, degree = total + inner_product(point.block[b], point.dual[b], size), degree + size
    return total / degree


@leaf
def _complete(system: _System, rest: Real, wanted: Real, out: Real, image: Real) -> None:
    """out = `rest`, plus the tangent step with which its image agrees there with the form `wanted`."""
    cones, rows, _, work, tangent = system
    small, small_unknowns = tangent.arrow.vectors[2], tangent.arrow.bounds[-2]
    _apply(system, rest, image)
    for i in range(len(out)):
        out[i], image[i] = 0.0, wanted[i] - image[i]
    small[:] = 0.0
    restrict(cones, rows, tangent, image, small, work.scratch)
    for r in range(len(rows.offset)):
        small[small_unknowns + r] = image[tangent.unknowns + r]
    solve_arrow(tangent.arrow, small)
    _expand(cones, rows, tangent, small, out, work.scratch)
    add_multiple(out, 1.0, rest, len(out))
    for r in range(len(rows.offset)):
        out[tangent.unknowns + r] = small[small_unknowns + r]
    _apply(system, out, image)


@leaf
def _apply(system: _System, step: Real, out: Real) -> None:
    """The Newton matrix times a step, but for the diagonal terms of scalars and rows, which only the tangent meets."""
    cones, rows, point, work, tangent = system
    first, second, third, unknowns = work.scratch[0], work.scratch[1], work.scratch[2], tangent.unknowns
    out[:] = 0.0
    for b in range(len(point.block)):
        size = cones.layout[b, SIZE]
        evaluate_block(cones, b, step, 0.0, first, second)
        multiply(point.dual[b], first, second, size, size, size)
        multiply(second, work.inverse[b], first, size, size, size)
        complete_direction(first, first, first, 0.0, 0.0, third, size)
        add_adjoint(cones, b, third, -1.0, out, first)
    for r in range(len(rows.offset)):
        add_multiple(out, step[unknowns + r], rows.matrix[r], unknowns * (step[unknowns + r] != 0.0))
    for r in range(len(rows.offset)):
        out[unknowns + r] = dot(rows.matrix[r], step, unknowns)


@leaf
def _relax(cones: Cones, bases: Bases, form: Real, out: Real, scratch: Complex) -> None:
    """ΔX = the Hermitian part of X·(form)·Y⁻¹ outside the tangent space: each variable feels only its cone."""
    out[:] = 0.0
    for v in range(len(bases.starts)):
        order = cones.layout[len(cones.factors) + v, SIZE]
        unpack(form, bases.starts[v], order, 0.5, scratch[0])
        multiply(bases.rest[v], scratch[0], scratch[1], order, order, order)
        multiply(scratch[1], bases.rest_dual[v], scratch[0], order, order, order)
        pack(scratch[0], order, 1.0, out, bases.starts[v])


@leaf
def restrict(cones: Cones, rows: Rows, tangent: Tangent, form: Real, out: Real, scratch: Complex) -> None:
    """Add the form's part on the tangent's unknowns."""
    bases = tangent.bases
    for j in range(len(rows.scalars)):
        out[tangent.scalars[j]] += form[rows.scalars[j]]
    for v in range(len(bases.starts)):
        b, start, rank = len(cones.factors) + v, bases.starts[v], bases.ranks[v]
        order = cones.layout[b, SIZE]
        if rank and form[start : start + order**2].any():
            unpack(form, start, order, 0.5, scratch[0])
            multiply(bases.adjoints[v], scratch[0], scratch[1], rank, order, order)
            multiply(scratch[1], bases.columns[v], scratch[0], rank, order, order)
            add_adjoint(tangent.cones, b, scratch[0], 1.0, out, scratch[1])


@leaf
def _expand(cones: Cones, rows: Rows, tangent: Tangent, small: Real, out: Real, scratch: Complex) -> None:
    """The adjoint of `restrict`: write the step on all unknowns that the tangent's step `small` stands for."""
    bases, (layout, _, _, diagonals, pairs, _, _, _), upper = tangent.bases, tangent.cones, scratch[0]
    for j in range(len(rows.scalars)):
        out[rows.scalars[j]] = small[tangent.scalars[j]]
    for v in range(len(bases.starts)):
        b, rank = len(cones.factors) + v, bases.ranks[v]
        order = layout[b, SIZE]
        clear_rows(upper, rank, order)
        for a in range(rank):
            upper[a, a] = small[diagonals[layout[b, FIRST_DIAGONAL] + a, UNKNOWN]]
        for e in range(layout[b, FIRST_PAIR], layout[b + 1, FIRST_PAIR]):
            i = np.int64(pairs[e, UNKNOWN])
            upper[pairs[e, ROW], pairs[e, COLUMN]] = complex(2.0 * small[i], 2.0 * small[i + 1])
        multiply(upper, bases.adjoints[v], scratch[1], rank, order, order)
        multiply(bases.columns[v], scratch[1], scratch[2], order, rank, order)
        pack(scratch[2], order, 1.0, out, bases.starts[v])


@leaf
def _leave_residual(cones: Cones, point: Iterate, work: Work, bases: Bases, residual: Real) -> None:
    """Only its part outside the tangent space: the other is rounding, and could swamp a nearly singular dual."""
    projector, first, second = work.scratch[0], work.scratch[1], work.scratch[2]
    for v in range(len(bases.starts)):
        b = len(cones.factors) + v
        order = cones.layout[b, SIZE]
        unpack(residual, bases.starts[v], order, 0.5, first)
        multiply(point.dual[b], bases.rest_dual[v], projector, order, order, order)
        multiply(projector, first, second, order, order, order)
        multiply(bases.rest_dual[v], point.dual[b], projector, order, order, order)
        multiply(second, projector, first, order, order, order)
        complete_direction(first, first, first, 0.0, 0.0, work.residual[b], order)
