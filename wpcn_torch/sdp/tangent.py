"""The Newton system of large variables, cut down to the few directions that their optimum uses.

A variable's dual S is its cost, plus what it harms, less what it helps. It can be large only along directions in which
S is small beside that help. In a basis that begins with those, the entries of the first rows are the tangent space of
the matrices of that rank. With the scalars and the rows they form a small programme of the same kind, which is
factored. The other entries feel little but their own cone, and `conjugate.py` finds them.
"""

import threading
from collections.abc import Iterator
from itertools import count

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Flags, Whole
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.interpreted import interpreted
from wpcn_torch.sdp.arrow import Arrow, allocate_arrow
from wpcn_torch.sdp.cones import DENSE, FIRST_DIAGONAL, FIRST_PAIR, ROW, SIZE, UNKNOWN, Cones, unpack, whole_vectors
from wpcn_torch.sdp.conjugate import Bases, Tangent, restrict, solve_by_conjugates
from wpcn_torch.sdp.program import Iterate, Rows, Work, factor_directly

STAMP = 0, 0  # the entry of `Arrow.vectors` that names its tangent system; zero once the point has moved
_IN_USE = 1.0  # a direction whose help is this many times its dual joins the tangent space

# A kernel cannot hold a Python object, so each thread keeps the system that it used last.
_latest, _stamps = threading.local(), count(1)


@kernel
def solve_large(cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow) -> None:
    """Solve for `work.step.x` in place, and put what is left over in each own cone's `work.residual`."""
    _solve(cones, rows, point, work, arrow)


@interpreted
def _solve(cones: Cones, rows: Rows, point: Iterate, work: Work, arrow: Arrow) -> None:
    if arrow.vectors[STAMP] != getattr(_latest, "stamp", None):
        _latest.stamp = _latest.tangent = None
        try:
            with np.errstate(all="ignore"):
                _latest.tangent = _factor(cones, rows, point, work, arrow.bounds)
        except np.linalg.LinAlgError:  # rounding has broken the point: a stall, as after a failed direct factoring
            work.step.x[:] = np.nan
            return
        _latest.stamp = arrow.vectors[STAMP] = next(_stamps)
    solve_by_conjugates(cones, rows, point, work, _latest.tangent)


def _factor(cones: Cones, rows: Rows, point: Iterate, work: Work, bounds: Whole) -> Tangent:
    """Choose each variable's basis, keep the entries that touch a direction in use, and factor their system."""
    factored, orders = len(cones.factors), cones.layout[len(cones.factors) : -1, SIZE]
    starts = cones.diagonals[cones.layout[factored:-1, FIRST_DIAGONAL], UNKNOWN].astype(np.int64)
    matrices = np.zeros((4, len(orders), *[whole_vectors(orders.max())] * 2), np.complex128)
    bases, kept = Bases(starts, np.zeros_like(starts), *matrices), np.ones(bounds[-1], bool)
    factors, dual, inverse = cones.factors.copy(), point.dual.copy(), work.inverse.copy()
    for v, (start, order) in enumerate(zip(starts.tolist(), orders.tolist(), strict=True)):
        own, corner = (factored + v, slice(order), slice(order)), (v, slice(order), slice(order))
        places = list(_places(cones, start, order))
        basis, rank = _order_by_help(dual[own], _help(cones, rows, point, places, start, order))
        adjoint = basis.conj().T
        for block, span, _ in places:
            factors[block, span] = adjoint @ factors[block, span]
        dual[own], inverse[own] = np.eye(order), adjoint @ inverse[own] @ basis
        bases.ranks[v], bases.columns[corner], bases.adjoints[corner] = rank, basis, adjoint
        bases.rest[corner] = basis[:, rank:] @ np.linalg.solve(inverse[own][rank:, rank:], adjoint[rank:])
        bases.rest_dual[corner] = basis[:, rank:] @ adjoint[rank:]
        kept[start + rank : start + order] = False
        kept[start + order**2 - (order - rank) * (order - rank - 1) : start + order**2] = False
    index = np.concatenate([[0], kept.cumsum()])
    small = _keep_entries(cones, kept, index)._replace(factors=factors, adjoints=np.conj(factors.mT, order="C"))
    matrix = np.zeros((len(rows.offset), padded(index[bounds[-2]])))
    arrow = allocate_arrow(index[bounds[:-1]], len(rows.offset), True)
    tangent = Tangent(bases, small, index[rows.scalars], int(bounds[-2]), arrow)
    for form, restricted in zip(rows.matrix, matrix, strict=True):
        restrict(cones, rows, tangent, form, restricted, work.scratch)
    small_rows = rows._replace(matrix=matrix, bent=index[rows.bent], scalars=tangent.scalars)
    small_point = point._replace(x=point.x[: len(kept)][kept], dual=dual)
    factor_directly(small, small_rows, small_point, inverse, arrow, work.scratch)
    return tangent


def _places(cones: Cones, start: int, order: int) -> Iterator[tuple[int, slice, float]]:
    """Each factored block that a variable enters, its rows of the factor, and its weight."""
    edges = cones.layout[: len(cones.factors) + 1, FIRST_DIAGONAL]
    entries = np.flatnonzero(cones.diagonals[: edges[-1], UNKNOWN] == start)
    for entry, block in zip(entries, edges.searchsorted(entries, "right") - 1, strict=True):
        top = cones.diagonals[entry, ROW] - cones.layout[block, DENSE]
        yield block, slice(top, top + order), cones.diagonal_weights[entry]


def _help(
    cones: Cones, rows: Rows, point: Iterate, places: list[tuple[int, slice, float]], start: int, order: int
) -> Complex:
    """What the rows and the blocks that gain by a variable pay for it."""
    forms, paid = rows.matrix[:, start : start + order**2], np.empty((order, order), np.complex128)
    gaining = np.flatnonzero(forms[:, :order].sum(axis=1) > 0.0)
    unpack(point.price[gaining] @ forms[gaining], 0, order, 0.5, paid)
    for block, span, weight in places:
        if weight > 0.0:
            size = cones.layout[block, SIZE]
            factor = cones.factors[block, span, :size]
            paid += weight * factor @ point.dual[block, :size, :size] @ factor.conj().T
    return paid


def _order_by_help(dual: Complex, paid: Complex) -> tuple[Complex, int]:
    """A basis in which the dual is the identity, with the most helped directions first, and how many are in use."""
    whitening = np.linalg.inv(np.linalg.cholesky(dual))
    helps, directions = np.linalg.eigh(whitening @ paid @ whitening.conj().T)
    return whitening.conj().T @ directions[:, ::-1], int((helps > _IN_USE).sum())


def _keep_entries(cones: Cones, kept: Flags, index: Whole) -> Cones:
    """The same blocks with only these unknowns, which take their numbers from `index`."""
    layout, parts = cones.layout.copy(), []
    tables = (FIRST_DIAGONAL, cones.diagonals, cones.diagonal_weights), (FIRST_PAIR, cones.pairs, cones.pair_weights)
    for column, entries, weights in tables:
        chosen = np.flatnonzero(kept[entries[: layout[-1, column], UNKNOWN]])
        layout[:, column], remaining = chosen.searchsorted(layout[:, column]), entries[chosen]
        remaining[:, UNKNOWN] = index[remaining[:, UNKNOWN]]
        parts.append((remaining, weights[chosen]))
    (diagonals, diagonal_weights), (pairs, pair_weights) = parts
    return Cones(layout, *cones[1:3], diagonals, pairs, diagonal_weights, pair_weights, cones.constant)
