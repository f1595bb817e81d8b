"""From a relaxed optimum to signals whose true distortion gives the same radiated covariance."""

import numpy as np

from wpcn_torch.engines.protocol import Complex, Real
from wpcn_torch.runtime.compiled import kernel, leaf

_ROUNDING = 1e-15  # of a beam's power: keeps W − wwᴴ semidefinite in floating point


@leaf
def signal_power(radiated: float, k1: float, k2: float) -> float:
    """Solve x + k1·x^k2 = radiated."""
    if k1 == 0.0 or radiated <= 0.0:
        return radiated
    x = min(radiated, (radiated / k1) ** (1.0 / k2))
    for _ in range(50):  # from above, Newton's method on a convex function cannot overshoot
        distortion = k1 * x**k2
        step = (x + distortion - radiated) / (1.0 + k2 * distortion / x)
        x -= step
        if step <= 1e-9 * x:
            break
    return float(x)


@kernel
def charging_signal(covariance: Complex, k1: float, k2: float) -> Complex:
    """The V for which V + Φ is this covariance."""
    V = covariance.copy()
    for m in range(len(V)):
        V[m, m] = signal_power(V[m, m].real, k1, k2)
    return V


@kernel
def phase_two_signals(
    h: Complex, W: Complex, U: Complex, Z: Complex, psi: Real, theta: Real, k1: float, k2: float
) -> tuple[Complex, Complex, Complex, float]:
    """Return the beams, U, Z and the AP's radiated watts.

    Beam k is W_k·h_k/√(h_kᴴW_k·h_k), and what remains of W_k joins U. Where a distortion bound is slack,
    the slack is sent as jamming.
    """
    users, ap = h.shape
    w, U, Z = np.zeros((users, ap), np.complex128), U.copy(), Z.copy()
    for k in range(users):
        received = trace = 0.0
        for i in range(ap):
            for j in range(ap):
                w[k, i] += W[k, i, j] * h[k, j]
            received += (h[k, i].conjugate() * w[k, i]).real
            trace += W[k, i, i].real
        for i in range(ap):
            w[k, i] *= 1.0 / np.sqrt(received)
        for i in range(ap):
            U[i, i] = U[i, i].real + W[k, i, i].real - (w[k, i].real ** 2 + w[k, i].imag ** 2) + _ROUNDING * trace
            for j in range(i + 1, ap):
                U[i, j] += W[k, i, j] - w[k, i] * w[k, j].conjugate()
                U[j, i] = U[i, j].conjugate()
    radiated = 0.0
    for i in range(ap):
        power = U[i, i].real
        for k in range(users):
            power += w[k, i].real ** 2 + w[k, i].imag ** 2
        raised = max(power, signal_power(power + psi[i], k1, k2))
        U[i, i] += raised - power
        radiated += raised + k1 * raised**k2
    for m in range(len(Z)):
        Z[m, m] = max(Z[m, m].real, signal_power(Z[m, m].real + theta[m], k1, k2))
    return w, U, Z, radiated
