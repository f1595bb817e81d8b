"""An upper bound on the eavesdropper's SINR for each pair of multipliers (t, γ), with its derivatives.

Let the AP's jamming and distortion have eigenvalues aᵢ, and let gᵢ and wᵢ be the rows of Ĝ and of the beam in
that eigenbasis; likewise bⱼ and eⱼ for the PS. With ‖Ĝ‖ = ‖Ê‖ = 1, the S-procedure and a Schur complement give

    SINR ≤ Σ |wᵢ|²/(t+aᵢ) + cᴴS⁻¹c    whenever t, γ > 0 and S ≻ 0, where
    c = Σ t/(t+aᵢ)·gᵢᴴwᵢ,    S = Σ t·aᵢ/(t+aᵢ)·gᵢᴴgᵢ + Σ γ·bⱼ/(γ+bⱼ)·eⱼᴴeⱼ − ε·(t+γ)·I.

The bound's logarithm is convex, its infimum is the worst case itself, and nothing in it cancels as ε → 0.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.spectrum import abs2, cholesky, forward_solve

# ∂t, ∂γ, ∂tt, ∂tγ, ∂γγ, for relative changes of t and γ.
Derivatives = tuple[float, float, float, float, float]


class Modes(NamedTuple):
    """One draw in the eigenbases of its two jammers, with room to work."""

    rows: Complex  # (ap + ps, eve + user): Ĝ beside the unit beams, above Ê beside zeros
    levels: Real  # (ap + ps,) a, then b
    ap: int
    eve: int
    error: float  # ε
    matrices: Complex  # (3, eve, eve): S's factor, and S's whitened derivatives in t and γ
    vectors: Complex  # (4, eve): whitened c, its residuals in t and γ, and scratch


@leaf
def bound(modes: Modes, column: int, t: float, gamma: float) -> tuple[float, float]:
    """Return the bound for the beam in this column, and the barrier −log(t·γ·det S); both inf outside the domain."""
    rows, eve = modes.rows, modes.eve
    schur, seen = modes.matrices[0], modes.vectors[0]
    for i in range(eve):
        seen[i] = 0.0
        for j in range(i + 1):
            schur[i, j] = 0.0
    direct = 0.0
    for mode in range(len(rows)):
        multiplier = t if mode < modes.ap else gamma
        inverse = 1.0 / (multiplier + modes.levels[mode])
        kept = multiplier * inverse
        direct += abs2(rows[mode, column]) * inverse
        beam, weight = kept * rows[mode, column], kept * modes.levels[mode]
        for i in range(eve):
            gain = rows[mode, i].conjugate()
            seen[i] += gain * beam
            gain *= weight
            for j in range(i + 1):
                schur[i, j] += gain * rows[mode, j]
    for i in range(eve):
        # Giving up a few roundings keeps a singular S from passing as definite.
        schur[i, i] = schur[i, i].real * (1.0 - 1e-15) - modes.error * (t + gamma)
    if not (t > 0.0 and gamma > 0.0 and cholesky(schur, eve)):
        return np.inf, np.inf
    barrier = -np.log(t * gamma)
    for i in range(eve):
        barrier += 2.0 * np.log(schur[i, i].real)
    return direct + forward_solve(schur, seen), barrier


@leaf
def derivatives(modes: Modes, column: int, t: float, gamma: float, value: float) -> tuple[Derivatives, Derivatives]:
    """Differentiate log(bound) and the barrier, at the point where `bound` has just returned `value`."""
    # A bare literal would make Numba compile `_side` once for each value.
    f_t, f_tt, b_t, b_tt = _side(modes, column, np.int64(1), t)
    f_g, f_gg, b_g, b_gg = _side(modes, column, np.int64(2), gamma)
    f_tg = b_tg = 0.0
    for i in range(modes.eve):
        along_t, along_g = modes.vectors[1, i], modes.vectors[2, i]
        f_tt += 2.0 * abs2(along_t)
        f_tg += 2.0 * (along_t * along_g.conjugate()).real
        f_gg += 2.0 * abs2(along_g)
        for j in range(i + 1):
            along_t, along_g, copies = modes.matrices[1, i, j], modes.matrices[2, i, j], 1.0 if i == j else 2.0
            b_tt += copies * abs2(along_t)
            b_tg += copies * (along_t * along_g.conjugate()).real
            b_gg += copies * abs2(along_g)
    f_t, f_g = f_t / value, f_g / value
    logarithm = (f_t, f_g, f_tt / value - f_t * f_t, f_tg / value - f_t * f_g, f_gg / value - f_g * f_g)
    return logarithm, (b_t, b_g, b_tt, b_tg, b_gg)


@leaf
def _side(modes: Modes, column: int, slot: np.int64, multiplier: float) -> tuple[float, float, float, float]:
    """Sum one jammer's modes into first and second derivatives of the bound, then of the barrier.

    The terms that are quadratic in the whitened derivative of S are left to the caller, in `slot`:
    1 for the AP and 2 for the PS.
    """
    first, last = (0, modes.ap) if slot == 1 else (modes.ap, len(modes.rows))
    eve, factor, change = modes.eve, modes.matrices[0], modes.matrices[slot]
    seen, residual, gain = modes.vectors[0], modes.vectors[slot], modes.vectors[3]
    for i in range(eve):
        residual[i] = 0.0
        for j in range(i + 1):
            change[i, j] = 0.0
    slope, curvature, barrier_slope, barrier_curvature = 0.0, 0.0, -1.0, 1.0
    # The term −ε·I enters as `eve` further modes, whose rows are those of I.
    for mode in range(first, last + eve):
        for i in range(eve):
            gain[i] = modes.rows[mode, i].conjugate() if mode < last else (1 + 0j if i == mode - last else 0j)
        strength = forward_solve(factor, gain)
        heard = 0j
        for i in range(eve):
            heard += gain[i].conjugate() * seen[i]
        if mode < last:
            inverse = 1.0 / (multiplier + modes.levels[mode])
            kept, jammed = multiplier * inverse, modes.levels[mode] * inverse
            weight = multiplier * jammed * jammed
            # Up to its scale, this is the channel error that the eavesdropper would pick in this mode.
            miss = kept * modes.rows[mode, column] - multiplier * jammed * heard
            pull, spent = jammed * miss, abs2(miss) / multiplier
            curvature += 2.0 * kept * spent
            barrier_curvature += 2.0 * kept * weight * strength
        else:
            weight = -modes.error * multiplier
            pull, spent = -weight * heard, weight * abs2(heard)
        slope -= spent
        barrier_slope -= weight * strength
        for i in range(eve):
            residual[i] += pull * gain[i]
            for j in range(i + 1):
                change[i, j] += weight * gain[i] * gain[j].conjugate()
    return slope, curvature, barrier_slope, barrier_curvature
