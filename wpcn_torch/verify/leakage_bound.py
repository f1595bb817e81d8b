"""An upper bound on the eavesdropper's SINR for each pair of multipliers (t, γ), with its derivatives.

Let the AP's jamming and distortion have eigenvalues aᵢ, and let gᵢ and wᵢ be the rows of Ĝ and of the beam in
that eigenbasis; likewise bⱼ and eⱼ for the PS. With ‖Ĝ‖ = ‖Ê‖ = 1, the S-procedure and a Schur complement give

    SINR ≤ d + cᴴS⁻¹c    whenever t, γ > 0 and S ≻ 0, where
    d = Σ |wᵢ|²/(t+aᵢ),    c = Σ t/(t+aᵢ)·gᵢᴴwᵢ,
    S = Σ t·aᵢ/(t+aᵢ)·gᵢᴴgᵢ + Σ γ·bⱼ/(γ+bⱼ)·eⱼᴴeⱼ + (σ² − ε·(t+γ))·I.

The bound's logarithm is convex, its infimum is the worst case itself, and nothing in it cancels as ε → 0.
Gaussian elimination on [S c; cᴴ −d] gives det S, and then minus the bound as its last pivot. Every entry carries
its derivatives along.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.spectrum import orthogonalise, times

# Rounding in S acts like an error of 1e-16. Below this ε that would show, so S is kept in a basis that grades it.
SMALL_ERROR = 1e-5
_DIAGONAL_KEPT = 1.0 - 1e-15  # giving up a few roundings keeps a singular S from passing as definite
_FAR_FROM_UNDERFLOW = 1e-100

# A value, then ∂t, ∂γ, ∂tt, ∂tγ and ∂γγ, for relative changes of t and γ.
Jet = tuple[float, float, float, float, float, float]


class Modes(NamedTuple):
    """One eavesdropper in the eigenbases of the two jammers, with room to work."""

    rows: Complex  # (ap + ps, eve + user): Ĝ beside the unit beams, above Ê
    levels: Real  # (ap + ps,) a, then b
    ap: int
    eve: int
    error: float  # ε
    noise: float  # σ²
    weights: Real  # (3, 3, ap + ps): each mode's factor in S, c and −d, then its two derivatives
    jets: Complex  # (eve + 1, eve + 1, 6)


@leaf
def bound(modes: Modes, column: int, t: float, gamma: float) -> tuple[Jet, Jet]:
    """Return log(bound) for the beam in this column, and the barrier −log(t·γ·det S); both inf outside the domain."""
    _assemble(modes, column, t, gamma)
    jets, eve = modes.jets, modes.eve
    volume, wall, wall_t, wall_g, wall_tt, wall_tg, wall_gg = t * gamma, 0.0, -1.0, -1.0, 1.0, 0.0, 1.0
    for k in range(eve + 1):
        pivot = jets[k, k, 0].real
        inverse = 1.0 / pivot
        p_t, p_g = inverse * jets[k, k, 1].real, inverse * jets[k, k, 2].real
        p_tt, p_tg, p_gg = inverse * jets[k, k, 3].real, inverse * jets[k, k, 4].real, inverse * jets[k, k, 5].real
        log_tt, log_tg, log_gg = p_tt - p_t * p_t, p_tg - p_t * p_g, p_gg - p_g * p_g
        if k == eve:
            barrier = wall - np.log(volume), wall_t, wall_g, wall_tt, wall_tg, wall_gg
            return (np.log(-pivot), p_t, p_g, log_tt, log_tg, log_gg), barrier
        if not pivot > 0.0:
            break
        if not _FAR_FROM_UNDERFLOW < volume < 1.0 / _FAR_FROM_UNDERFLOW:
            volume, wall = 1.0, wall - np.log(volume)
        volume, wall_t, wall_g = volume * pivot, wall_t - p_t, wall_g - p_g
        wall_tt, wall_tg, wall_gg = wall_tt - log_tt, wall_tg - log_tg, wall_gg - log_gg
        for j in range(k + 1, eve + 1):
            # The quotient q = conj(entry j) / pivot, and then entry (i, j) less entry i times q.
            q = times(inverse, jets[j, k, 0].conjugate())
            q_t = times(inverse, jets[j, k, 1].conjugate()) - times(p_t, q)
            q_g = times(inverse, jets[j, k, 2].conjugate()) - times(p_g, q)
            q_tt = times(inverse, jets[j, k, 3].conjugate()) - times(2.0 * p_t, q_t) - times(p_tt, q)
            q_tg = times(inverse, jets[j, k, 4].conjugate()) - times(p_t, q_g) - times(p_g, q_t) - times(p_tg, q)
            q_gg = times(inverse, jets[j, k, 5].conjugate()) - times(2.0 * p_g, q_g) - times(p_gg, q)
            for i in range(j, eve + 1):
                entry, out = jets[i, k], jets[i, j]
                x, x_t, x_g = entry[0], entry[1], entry[2]
                out[0] -= x * q
                out[1] -= x_t * q + x * q_t
                out[2] -= x_g * q + x * q_g
                out[3] -= entry[3] * q + (x_t + x_t) * q_t + x * q_tt
                out[4] -= entry[4] * q + x_t * q_g + x_g * q_t + x * q_tg
                out[5] -= entry[5] * q + (x_g + x_g) * q_g + x * q_gg
    outside = np.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    return outside, outside


@leaf
def _assemble(modes: Modes, column: int, t: float, gamma: float) -> None:
    """Write the lower triangle of [S c; cᴴ −d]."""
    rows, weights, eve = modes.rows, modes.weights, modes.eve
    for mode in range(len(rows)):
        multiplier, level = t if mode < modes.ap else gamma, modes.levels[mode]
        inverse = 1.0 / (multiplier + level)
        kept, jammed = multiplier * inverse, level * inverse
        for part, weight, change in ((0, kept * level, jammed), (1, kept, jammed), (2, -inverse, -kept)):
            weights[part, 0, mode], weights[part, 1, mode] = weight, weight * change
            weights[part, 2, mode] = -2.0 * kept * weight * change
    if modes.error < SMALL_ERROR:
        orthogonalise(rows, eve, weights[0, 0], 0.5 / eve)
    for i in range(eve + 1):
        for j in range(i + 1):
            out, factors = modes.jets[i, j], weights[int(i == eve) + int(j == eve)]
            left, right = column if i == eve else i, column if j == eve else j
            from_ap, out[1], out[3] = _sums(rows, left, right, factors, 0, modes.ap)
            from_ps, out[2], out[5] = _sums(rows, left, right, factors, modes.ap, len(rows) if i < eve else 0)
            out[0], out[4] = from_ap + from_ps, 0.0
    for i in range(eve):
        out = modes.jets[i, i]
        out[0] = (out[0].real + modes.noise) * _DIAGONAL_KEPT - modes.error * (t + gamma)
        out[1] -= modes.error * t
        out[2] -= modes.error * gamma


@leaf
def _sums(
    rows: Complex, left: int, right: int, factors: Real, first: int, last: int
) -> tuple[complex, complex, complex]:
    """Σ factor·conj(left column)·(right column) over these modes, for the factor and its two derivatives."""
    value = slope = curvature = 0j
    # Unsigned indices spare Numba's test for negative ones.
    for mode in range(np.uint64(first), np.uint64(last)):
        product = rows[mode, np.uint64(left)].conjugate() * rows[mode, np.uint64(right)]
        value += times(factors[0, mode], product)
        slope += times(factors[1, mode], product)
        curvature += times(factors[2, mode], product)
    return value, slope, curvature
