"""Phase II's semidefinite blocks: each user's leakage bound first, then each unknown's own cone.

With υ² = ε, unit-norm estimates and the true channels written g = Ĝu + √υ·a and e = Êu + √υ·b, user k's
block is this quadratic form in (u, a, b):

    gᴴ(U + Ψ − W_k/Γ_tol)g + eᴴ(Z + Θ)e + t_k(‖a‖² − υ‖u‖²) + γ_k(‖b‖² − υ‖u‖²)

One block for both links needs no matrix N_k between them, which would not be unique.
"""

import numpy as np

from wpcn_torch.engines.native.frame import Frame, Shape
from wpcn_torch.engines.native.geometry import NO_LEAK, ROBUST, frobenius, product
from wpcn_torch.engines.protocol import Complex, Link
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import inner, kernel
from wpcn_torch.sdp.cones import FIRST_DIAGONAL, FIRST_PAIR, OWNER, SIZE, SPAN, Cones


@kernel
def build_cones(link: Link, frame: Frame) -> Cones:
    shape = frame.shape
    users, n, m = shape.users, shape.ap_rank, shape.ps_rank
    eve = link.G.shape[1] if shape.mode == ROBUST else 0
    size = eve + n + m
    span = 2 * n + m + (size if eve > 0 else 0)
    leaks = users if shape.mode != NO_LEAK else 0
    blocks = leaks + users * (1 + shape.own - n * n) + (leaks > 0) + (m > 0) + shape.unknowns - shape.psi
    diagonals, pairs = (users + 1) * (5 * n + 3 * m + 2 * eve + 2), (users + 1) * (2 * n * n + m * m)
    cones = Cones(
        np.zeros((blocks + 1, 5), np.int64),
        np.zeros((blocks, padded(span), padded(size)), np.complex128),
        np.zeros((blocks, padded(size), padded(span)), np.complex128),
        np.empty((diagonals, 4), np.uint32),
        np.empty(diagonals),
        np.empty((pairs, 4), np.uint32),
        np.empty(pairs),
    )
    root = link.csi_error**0.25 if eve > 0 else 1.0
    to_ap = _true_channel(product(frame.ap_basis, link.G, True), 1.0, eve, eve, size, root)
    to_ps = _true_channel(product(frame.ps_basis, link.E, True), frobenius(link.E), eve, eve + n, size, root)
    for k in range(leaks):
        _open_block(cones, k, size, span, k)
        _set_factor(cones, k, 0, product(frame.whiteners[k], to_ap, True))
        _set_factor(cones, k, n, to_ap)
        _set_factor(cones, k, 2 * n, to_ps)
        _add_matrix(cones, shape, k, 0, n, k * shape.own, -1.0 / (frame.leak_sinr * frame.ap_unit))
        if eve > 0:
            first = 2 * n + m
            _set_identity(cones, k, first, size)
            for side in range(shape.own - n * n):
                multiplier = k * shape.own + n * n + side
                for i in range(eve):
                    _add_diagonal(cones, shape, k, first + i, multiplier, -root * root)
                for i in range(m if side else n):
                    _add_diagonal(cones, shape, k, first + eve + side * n + i, multiplier, 1.0)
        _add_matrix(cones, shape, k, n, n, shape.U, 1.0)
        _add_matrix(cones, shape, k, 2 * n, m, shape.Z, 1.0)
        for i in range(shape.psi, shape.margin):
            _add_diagonal(cones, shape, k, n + i - shape.psi if i < shape.theta else 2 * n + i - shape.theta, i, 1.0)
    start = 0
    for block in range(leaks, blocks):
        is_beam = start < shape.U and start % shape.own == 0
        order = n if is_beam or shape.U <= start < shape.Z else m if shape.Z <= start < shape.psi else 1
        _open_block(cones, block, order, order, start // shape.own if start < shape.U else 0)
        _set_identity(cones, block, 0, order)
        _add_matrix(cones, shape, block, 0, order, start, 1.0)
        start += order * order
    return cones


@kernel
def _true_channel(estimate: Complex, norm: float, eve: int, error_column: int, size: int, root: float) -> Complex:
    """The map from (u, a, b) to one link's true channel."""
    out = np.zeros((len(estimate), size), np.complex128)
    for i in range(len(estimate)):
        for j in range(eve):
            out[i, j] = estimate[i, j] * (1.0 / norm)
        out[i, error_column + i] = root
    return out


@inner
def _open_block(cones: Cones, block: int, size: int, span: int, owner: int) -> None:
    layout = cones.layout
    layout[block, SIZE], layout[block, SPAN], layout[block, OWNER] = size, span, owner
    layout[block + 1, FIRST_DIAGONAL] = layout[block, FIRST_DIAGONAL]
    layout[block + 1, FIRST_PAIR] = layout[block, FIRST_PAIR]


@inner
def _set_factor(cones: Cones, block: int, first: int, factor: Complex) -> None:
    for i in range(factor.shape[0]):
        for j in range(factor.shape[1]):
            cones.factors[block, first + i, j] = factor[i, j]
            cones.adjoints[block, j, first + i] = factor[i, j].conjugate()


@inner
def _set_identity(cones: Cones, block: int, first: int, size: int) -> None:
    for i in range(size):
        cones.factors[block, first + i, i] = cones.adjoints[block, i, first + i] = 1.0


@inner
def _local(shape: Shape, unknown: int) -> int:
    return unknown % shape.own if unknown < shape.U else unknown - shape.U + shape.own


@inner
def _add_diagonal(cones: Cones, shape: Shape, block: int, row: int, unknown: int, weight: float) -> None:
    e = cones.layout[block + 1, FIRST_DIAGONAL]
    entry = cones.diagonals[e]
    entry[0], entry[1], entry[2], entry[3] = row, row, _local(shape, unknown), unknown
    cones.diagonal_weights[e] = weight
    cones.layout[block + 1, FIRST_DIAGONAL] += 1


@inner
def _add_matrix(cones: Cones, shape: Shape, block: int, first: int, size: int, start: int, weight: float) -> None:
    unknown = start + size
    for a in range(size):
        _add_diagonal(cones, shape, block, first + a, start + a, weight)
        for b in range(a + 1, size):
            e = cones.layout[block + 1, FIRST_PAIR]
            entry = cones.pairs[e]
            entry[0], entry[1], entry[2], entry[3] = first + a, first + b, _local(shape, unknown), unknown
            cones.pair_weights[e] = weight
            cones.layout[block + 1, FIRST_PAIR] += 1
            unknown += 2
