"""The eavesdropper's combiners in which both of its links are diagonal, and what it costs to jam each."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.approximate.link import RESIDUAL, Link
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import invert, multiply, squares
from wpcn_torch.linalg.spectra import diagonalise, matrix_power
from wpcn_torch.linalg.vectors import (
    add_outer,
    add_scaled_vector,
    overlap,
    quadratic_form,
    scale,
    squared_norm,
    total_power,
)
from wpcn_torch.runtime.compiled import kernel, leaf


class Combiners(NamedTuple):
    """Combiner i is a unit vector xᵢ. The Ĝxᵢ are orthogonal, and so are the Êxᵢ in the metric M⁻¹.

    M says what the PS's jamming costs in each direction, the harm to the users included. The approximation reckons in
    such priced watts.
    """

    vectors: Complex  # (eve, eve), padded: the xᵢ in columns
    heard: Complex  # (eve, rank): the Ĝxᵢ in the link's basis
    jammers: Complex  # (eve, ps): the M⁻¹Êxᵢ
    inverse: Complex  # (ps, ps), padded: M⁻¹
    gains: Real  # (2, eve): of each combiner from the AP and from the PS, as shares of the station's whole
    overlaps: Complex  # (eve, eve): xᵢᴴxⱼ
    ps_gain: float  # tr(ÊᴴM⁻¹Ê)
    ps_error: float  # the ball around Ê, relative to that
    radiated: float  # watts for each priced one
    disturbs: Real  # (user,) what each hears of a priced watt


@kernel
def find_combiners(link: Link, harms: Real, loads: Real) -> Combiners:
    """The generalised eigenvectors of ÊᴴM⁻¹Ê against ĜᴴĜ + ÊᴴM⁻¹Ê, each at unit trace.

    M = diag(loads) + Σ harms·f·fᴴ, for `harms` (user,) and `loads` (ps,), both relative to a radiated watt.
    """
    (eve, ps), users = link.E.shape, len(link.h)
    (costs, inverse, factor, lower), towards = squares(4, ps), np.zeros((eve, ps), np.complex128)
    for m in range(ps):
        costs[m, m] = loads[m]
    for k in range(users):
        add_outer(costs, harms[k], link.f[k])
    invert(costs, inverse, ps, factor, lower)
    ps_gain, disturbs = 0.0, np.zeros(users)
    for i in range(eve):
        for m in range(ps):
            add_scaled_vector(towards[i], link.E[i, m], inverse[:, m])
        ps_gain += overlap(link.E[i], towards[i]).real
    per_gain = 1.0 / ps_gain if ps_gain > 1e-200 else 0.0
    radiated = total_power(towards) * per_gain if per_gain else 1.0
    ps_error = link.csi_error * (total_power(link.E) * per_gain * radiated if per_gain else 1.0)

    both, only_ap, only_ps, whitener, turn, vectors = squares(6, eve)
    for i in range(eve):
        for k in range(users):
            disturbs[k] += link.numbers[k, RESIDUAL] * abs(overlap(link.f[k], towards[i])) ** 2 * per_gain
        for j in range(i - i % link.width, i - i % link.width + link.width):  # eavesdroppers do not collude
            only_ap[i, j] = overlap(link.G[i], link.G[j])
            only_ps[i, j] = overlap(link.E[i], towards[j]) * per_gain
            both[i, j] = only_ap[i, j] + only_ps[i, j] + (1e-12 if i == j else 0.0)
    matrix_power(both, -0.5, turn, whitener, eve)
    multiply(only_ps, whitener, turn, eve, eve, eve)
    multiply(whitener, turn, both, eve, eve, eve)
    diagonalise(both, turn, eve)
    multiply(whitener, turn, vectors, eve, eve, eve)

    heard, jammers = np.zeros((eve, len(link.basis)), np.complex128), np.zeros((eve, ps), np.complex128)
    gains, overlaps = np.zeros((2, eve)), np.zeros((eve, eve), np.complex128)
    for i in range(eve):
        scale(vectors[:, i], 1.0 / math.sqrt(squared_norm(vectors[:, i])))
        gains[0, i], gains[1, i] = quadratic_form(only_ap, vectors[:, i]), quadratic_form(only_ps, vectors[:, i])
    for i in range(eve):
        for a in range(eve):
            add_scaled_vector(heard[i], vectors[a, i], link.spanned[users + a])
            add_scaled_vector(jammers[i], vectors[a, i], towards[a])
            overlaps[i, a] = overlap(vectors[:, i], vectors[:, a])
    return Combiners(vectors, heard, jammers, inverse, gains, overlaps, ps_gain, ps_error, radiated, disturbs)


@leaf
def jamming_costs(combiners: Combiners, csi_error: float, ps_price: float, out: Real) -> None:
    """The root of what unit noise in each combiner costs, in AP watts, from the cheaper of the two jammers.

    The worst error on Ê hides the PS from weak combiners. A shift of their gains stands for it, found by
    bisection so that the whole error is used.
    """
    gains, error = combiners.gains, combiners.ps_error
    root_price, low, high = math.sqrt(ps_price), 0.01 * error, 1.0 + error
    for _ in range(16):
        shift, excess = math.sqrt(low * high), 0.0
        for i in range(len(out)):
            out[i], amplitude = 1.0 / math.sqrt(max(gains[0, i], 0.01 * csi_error)), math.sqrt(max(gains[1, i], 0.0))
            if gains[1, i] > shift:
                out[i] = min(out[i], root_price * amplitude / (gains[1, i] - shift))
            excess += max(out[i] * amplitude - root_price, 0.0) ** 2 - error * out[i] ** 2
        low, high = (low, shift) if excess > 0.0 else (shift, high)
