"""The most of (hᴴNh + σ²)/|hᴴw|², or of hᴴNh alone, over the ball ‖h − ĥ‖² ≤ ε‖ĥ‖².

Take ĥ and w at unit norm, and split h into y along w and the rest. Across w, let N have eigenvalues nᵢ, and let
hᵢ, bᵢ and gᵢ be the parts of ĥ, Nw and Nĥ. For each multiplier t above every nᵢ, the S-procedure bounds

    hᴴNh + σ²  by  α·|y|² + 2·Re(y*·β) − D,  and so the quotient by  α + |β|²/D  if D > 0, where
    α = wᴴNw − t + Σ |bᵢ|²/(t−nᵢ),    β = t·wᴴĥ + Σ t·bᵢ*hᵢ/(t−nᵢ),    D = t·(|wᴴĥ|² − ε) − σ² − Σ t·nᵢ|hᵢ|²/(t−nᵢ).

Where α < 0 that sum cancels, and its equal (|m|² − α·R)/D does not, with

    m = wᴴNĥ + Σ bᵢ*gᵢ/(t−nᵢ),    R = ĥᴴNĥ + σ² + t·ε + Σ |gᵢ|²/(t−nᵢ).

Without a beam the bound is R. Either is convex in t and least where the maximising h lies on the ball's edge.
"""

import numpy as np

from wpcn_torch.model.arrays import Complex
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.inputs import Room
from wpcn_torch.verify.leakage_links import TINY, copy_unit
from wpcn_torch.verify.spectrum import abs2, diagonalise, times

_LEAST_ERROR = 1e-28  # a smaller ball would lie within the rounding of its own centre
_NEAREST, _FARTHEST = 1e-13, 1e40  # of t above the largest level, in units of all the disturbance
_BISECTIONS = 34  # they leave t within 1e-8, and the bound is flat there
_H, _B, _G, _W = 0, 1, 2, 3  # the columns of ĥ, Nw, Nĥ and w


@leaf
def worst_disturbance(channel: Complex, beam: Complex, nominal: float, noise: float, error: float, room: Room) -> float:
    """Return the quotient's most, or hᴴNh's if `beam` is empty. N is in `room.square`, and `nominal` is ĥᴴNĥ."""
    size, beamed, error = len(channel), len(beam) > 0, max(error, _LEAST_ERROR)
    matrix, parts, levels = room.square, room.spare, room.levels[: len(channel)]
    for i in range(size):
        parts[i, _W] = 0.0
    norm, beam_norm = copy_unit(channel[:, None], parts, _H), copy_unit(beam[:, None], parts, _W)
    if norm == 0.0:
        return 0.0
    nominal, noise = nominal / norm / norm, noise / norm / norm
    unit = noise + TINY
    for i in range(size):
        unit += abs(matrix[i, i].real)
    along, own, coupled = _split(matrix, parts, size, unit)
    if beamed and not (abs2(along) > error and unit < np.inf):
        return np.inf  # some channel in the ball does not hear the beam
    diagonalise(matrix, parts, _W, levels, room.scratch)

    top = 0.0
    for i in range(size):
        top = max(top, levels[i])
    low, high, least = _NEAREST, _FARTHEST, np.inf
    for _ in range(_BISECTIONS):
        offset = np.sqrt(low * high)
        t = top + offset
        alpha, beta, m = own - t, times(t, along), coupled
        D, R = t * (abs2(along) - error) - noise / unit, (nominal + noise) / unit + t * error
        for i in range(size):
            inverse, b = 1.0 / (t - levels[i]), parts[i, _B].conjugate()
            alpha += abs2(b) * inverse
            beta += times(t * inverse, b * parts[i, _H])
            m += times(inverse, b * parts[i, _G])
            D -= t * inverse * levels[i] * abs2(parts[i, _H])
            R += abs2(parts[i, _G]) * inverse
        moved = 0j  # the maximising h − ĥ, along w
        if not beamed:
            least = min(least, R)
        elif D > 0.0:
            least = min(least, alpha + abs2(beta) / D if alpha > 0.0 else (abs2(m) - alpha * R) / D)
            moved = times(D / abs2(beta), beta) - along
        distance = abs2(moved)
        for i in range(size):
            distance += abs2(parts[i, _G] + parts[i, _B] * moved) / (t - levels[i]) ** 2
        inside = distance <= error and (D > 0.0 or not beamed)
        low, high = (low, offset) if inside else (offset, high)
    return least * unit / beam_norm / beam_norm if beamed else least * unit * norm * norm


@leaf
def _split(matrix: Complex, parts: Complex, size: int, unit: float) -> tuple[complex, float, complex]:
    """Divide N by `unit`, and leave the parts of N, ĥ, Nw and Nĥ across w. Return wᴴĥ, wᴴNw and wᴴNĥ."""
    along = own = coupled = 0j
    for i in range(size):
        b = g = 0j
        for j in range(size):
            matrix[i, j] = times(1.0 / unit, matrix[i, j])
            b += matrix[i, j] * parts[j, _W]
            g += matrix[i, j] * parts[j, _H]
        parts[i, _B], parts[i, _G], w = b, g, parts[i, _W].conjugate()
        along, own, coupled = along + w * parts[i, _H], own + w * b, coupled + w * g
    for i in range(size):
        parts[i, _H] -= parts[i, _W] * along
        parts[i, _B] -= parts[i, _W] * own
        parts[i, _G] -= parts[i, _W] * coupled
    for i in range(size):
        for j in range(size):
            w, other = parts[i, _W], parts[j, _W].conjugate()
            matrix[i, j] -= w * parts[j, _B].conjugate() + parts[i, _B] * other + times(own.real, w * other)
    return along, own.real, coupled
