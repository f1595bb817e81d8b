"""The eavesdropper's combiners in which both of its links are diagonal, and what it costs to jam each."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.geometry import channel_span, frobenius, product
from wpcn_torch.engines.protocol import Complex, Link, Real
from wpcn_torch.engines.scaling import project
from wpcn_torch.initialiser.spectra import diagonalise, least_eigenvalue, matrix_power
from wpcn_torch.linalg.blocks import multiply
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import inner, kernel


class Combiners(NamedTuple):
    """Combiner i is a unit vector xᵢ. The Ĝxᵢ are orthogonal, and so are the Êxᵢ; both estimates have unit norm."""

    basis: Complex  # (ap, rank): the span of the users' and the eavesdropper's channels
    users: Complex  # (user, rank) in that basis
    vectors: Complex  # (eve, eve), padded: the xᵢ in columns
    heard: Complex  # (eve, rank): the Ĝxᵢ in that basis
    gains: Real  # (2, eve): ‖Ĝxᵢ‖² and ‖Êxᵢ‖²
    overlaps: Complex  # (eve, eve): xᵢᴴxⱼ
    ps_gain: float  # ‖Ê‖² over ‖Ĝ‖²
    weakest: tuple[float, float, float]  # the least eigenvalue of ĜᴴĜ, of ÊᴴÊ, and of their sum


@kernel
def find_combiners(link: Link) -> Combiners:
    eve, ps_gain = link.G.shape[1], frobenius(link.E) ** 2
    basis = channel_span(link.h, link.G, False)
    users, seen = np.empty((len(link.h), basis.shape[1]), np.complex128), product(basis, link.G, True)
    for k in range(len(users)):
        project(basis, link.h[k], users[k])
    ap, ps = product(link.G, link.G, True), product(link.E, link.E, True)
    room = np.zeros((6, eve, padded(eve)), np.complex128)
    both, only_ap, only_ps, whitener, turn, vectors = room[0], room[1], room[2], room[3], room[4], room[5]
    for i in range(eve):
        for j in range(eve):
            ps[i, j] *= 1.0 / ps_gain if ps_gain > 1e-200 else 0.0
            only_ap[i, j], only_ps[i, j] = ap[i, j], ps[i, j]
            both[i, j] = ap[i, j] + ps[i, j] + (1e-12 if i == j else 0.0)
    matrix_power(both, -0.5, turn, whitener, eve)
    multiply(only_ps, whitener, turn, eve, eve, eve)
    weakest = (
        least_eigenvalue(only_ap, vectors, eve),
        least_eigenvalue(only_ps, vectors, eve),
        least_eigenvalue(both, vectors, eve),
    )
    multiply(whitener, turn, both, eve, eve, eve)
    diagonalise(both, turn, eve)
    multiply(whitener, turn, vectors, eve, eve, eve)

    heard, gains = np.zeros((eve, basis.shape[1]), np.complex128), np.zeros((2, eve))
    overlaps = np.zeros((eve, eve), np.complex128)
    for i in range(eve):
        length = 0.0
        for a in range(eve):
            length += vectors[a, i].real ** 2 + vectors[a, i].imag ** 2
        for a in range(eve):
            vectors[a, i] *= 1.0 / math.sqrt(length)
    for i in range(eve):
        for a in range(eve):
            for b in range(len(seen)):
                heard[i, b] += seen[b, a] * vectors[a, i]
            for b in range(eve):
                gains[0, i] += (vectors[a, i].conjugate() * ap[a, b] * vectors[b, i]).real
                gains[1, i] += (vectors[a, i].conjugate() * ps[a, b] * vectors[b, i]).real
                overlaps[i, b] += vectors[a, i].conjugate() * vectors[a, b]
    return Combiners(basis, users, vectors, heard, gains, overlaps, ps_gain, weakest)


@inner
def jamming_costs(gains: Real, csi_error: float, ps_price: float, out: Real) -> None:
    """The root of what unit noise in each combiner costs, in AP watts, from the cheaper of the two jammers.

    The worst error on Ê hides the PS from weak combiners. A shift of their gains stands for it, found by
    bisection so that the whole error is used.
    """
    root_price, low, high = math.sqrt(ps_price), 0.01 * csi_error, 1.0 + csi_error
    for _ in range(16):
        shift, excess = math.sqrt(low * high), 0.0
        for i in range(len(out)):
            out[i], amplitude = 1.0 / math.sqrt(max(gains[0, i], 0.01 * csi_error)), math.sqrt(max(gains[1, i], 0.0))
            if gains[1, i] > shift:
                out[i] = min(out[i], root_price * amplitude / (gains[1, i] - shift))
            excess += max(out[i] * amplitude - root_price, 0.0) ** 2 - csi_error * out[i] ** 2
        low, high = (low, shift) if excess > 0.0 else (shift, high)
