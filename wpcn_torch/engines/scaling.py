"""Units in which every unknown of Phase II is near one. Both engines scale through here."""

import numpy as np

from wpcn_torch.engines.protocol import Complex, Real
from wpcn_torch.runtime.compiled import kernel

_SHIELDING = 100.0  # a user is spared at most this many times more than its own demand suggests


@kernel
def whitened_basis(h: Complex, user: int, sinr: Real) -> Complex:
    """Return T such that W = T·W̃·Tᴴ has signal and interference near one when W̃ is.

    A beam reaches other users about SINR times more weakly than its own, which stalls a solver at high
    rates. T shrinks those directions, and is scaled so that ‖Tᴴh‖² is the SINR of the beam's user.
    """
    users, size = h.shape
    basis = np.zeros((size, size), np.complex128)
    for i in range(size):
        basis[i, i] = 1.0
    seen = np.empty(size, np.complex128)
    for other in range(users):
        if other == user:
            continue
        power = min(sinr[user] / _squared_norm(h[user]), _SHIELDING * sinr[other] / _squared_norm(h[other]))
        # A rank-one square-root update keeps T·Tᴴ = (I + Σ power·h hᴴ)⁻¹ without factorising it.
        project(basis, h[other], seen)
        root = np.sqrt(1.0 + power * _squared_norm(seen))
        shrink = power / (root * (root + 1.0))
        for i in range(size):
            along = 0j
            for j in range(size):
                along += basis[i, j] * seen[j]
            for j in range(size):
                basis[i, j] -= shrink * along * seen[j].conjugate()
    project(basis, h[user], seen)
    scale = np.sqrt(sinr[user] / _squared_norm(seen))
    for i in range(size):
        for j in range(size):
            basis[i, j] *= scale
    return basis


@kernel
def jamming_units(beam_power: float, E: Complex, csi_error: float, leak_sinr: float) -> tuple[float, float]:
    """Return the watts of U and of Z that would each hide a beam of this power, for ‖Ĝ‖ = 1."""
    ap_unit = beam_power * max(csi_error, 0.01) / leak_sinr
    gain = _squared_norm(E.reshape(-1))
    return ap_unit, ap_unit / gain if gain > 0.0 else ap_unit


@kernel
def project(basis: Complex, vector: Complex, out: Complex) -> None:
    """out = basisᴴ·vector."""
    for j in range(basis.shape[1]):
        total = 0j
        for i in range(basis.shape[0]):
            total += basis[i, j].conjugate() * vector[i]
        out[j] = total


@kernel
def _squared_norm(vector: Complex) -> float:
    total = 0.0
    for entry in vector:
        total += entry.real * entry.real + entry.imag * entry.imag
    return total
