"""Phase I by Newton's method on one beam, V = uuᴴ, which is nearly always optimal and far cheaper.

The conditions are those in `charging_matrix.py`. The answer counts only if its dual matrix S is semidefinite,
which proves that no V of any rank does better.
"""

import numpy as np

from wpcn_torch.engines.native.charging_matrix import fill_gram
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import eliminate
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.model.amplifier import signal_power
from wpcn_torch.runtime.compiled import kernel, leaf

_MOST_ITERATIONS = 12


@kernel
def best_beam(
    L: Complex, power: float, k1: float, k2: float, goal: float, near: Complex
) -> tuple[float, float, Complex]:
    """Return the received power, its slope and V + Φ, starting from a nearby power's covariance. NaN if unproven."""
    size = len(L)
    S, vectors = np.zeros((size, padded(size)), np.complex128), np.zeros((4, size))
    u, pull = np.empty(size, np.complex128), np.empty(size, np.complex128)
    gain, eta, growth, bend = vectors[0], vectors[1], vectors[2], vectors[3]
    system, covariance = np.empty((2 * size, 2 * size + 2)), np.empty((size, size), np.complex128)
    unit, severity = fill_gram(L, S, gain), k1 * power ** (k2 - 1.0)
    if not _beam_like(near, severity, k2, u):
        return np.nan, np.nan, covariance
    for _ in range(_MOST_ITERATIONS):
        radiated = received = weight = price = 0.0
        for m in range(size):
            x = u[m].real ** 2 + u[m].imag ** 2 + 1e-150
            eta[m], pull[m] = severity * x**k2, 0.0
            growth[m], bend[m] = 1.0 + k2 * eta[m] / x, k2 * (k2 - 1.0) * eta[m] / (x * x)
            for j in range(size):
                pull[m] -= S[m, j] * u[j] if j != m else 0.0
            coherent = (u[m].conjugate() * pull[m]).real
            radiated, received = radiated + x + eta[m], received + coherent + gain[m] * (x + eta[m])
            weight, price = weight + growth[m] * x, price + coherent + gain[m] * growth[m] * x
        price /= weight
        error = (1.0 - radiated) ** 2
        for m in range(size):
            S[m, m] = (price - gain[m]) * growth[m]
            bend[m] *= price - gain[m]
            pull[m] -= S[m, m] * u[m]
            error += (pull[m].real ** 2 + pull[m].imag ** 2) / price**2
        if error <= (0.1 * goal) ** 2:
            for i in range(size):
                S[i, i] += goal * price
                for j in range(size):
                    covariance[i, j] = (u[i] * u[j].conjugate() + (eta[i] if i == j else 0.0)) * (power / radiated)
            proven = eliminate(S, size)
            return (received * unit * power / radiated if proven else np.nan), price * unit, covariance
        if not _newton_step(S, u, pull, growth, bend, 0.5 * (1.0 - radiated), system):
            break
    return np.nan, np.nan, covariance


@leaf
def _beam_like(near: Complex, severity: float, k2: float, u: Complex) -> bool:
    """A beam with the covariance's phases, and its shares of the radiated power. False if it is zero."""
    strongest, total = 0, 0.0
    for m in range(len(u)):
        total += near[m, m].real
        strongest = m if near[m, m].real > near[strongest, strongest].real else strongest
    for m in range(len(u)):
        entry = near[m, strongest]
        length = np.sqrt(entry.real**2 + entry.imag**2)
        amplitude = np.sqrt(signal_power(near[m, m].real / total, severity, k2))
        u[m] = entry * (amplitude / length) if length > 0.0 else amplitude
    return total > 0.0


@leaf
def _newton_step(S: Complex, u: Complex, pull: Complex, growth: Real, bend: Real, unspent: float, system: Real) -> bool:
    """Move u along the power constraint's tangent. False where the Hessian is not positive on it."""
    size, order = len(u), 2 * len(u)
    for i in range(size):
        for j in range(i, size):
            # Two rank-one terms lift the Hessian along the constraint's normal and along the common phase.
            a, b = u[i], u[j]
            normal = growth[i] * growth[j] + (2.0 * bend[i] if i == j else 0.0)
            system[2 * i, 2 * j] = S[i, j].real + normal * a.real * b.real + a.imag * b.imag
            system[2 * i, 2 * j + 1] = -S[i, j].imag + normal * a.real * b.imag - a.imag * b.real
            system[2 * i + 1, 2 * j] = S[i, j].imag + normal * a.imag * b.real - a.real * b.imag
            system[2 * i + 1, 2 * j + 1] = S[i, j].real + normal * a.imag * b.imag + a.real * b.real
        system[2 * i, order], system[2 * i + 1, order] = pull[i].real, pull[i].imag
        system[2 * i, order + 1], system[2 * i + 1, order + 1] = growth[i] * u[i].real, growth[i] * u[i].imag
    along = across = 0.0
    for p in range(order):
        if not system[p, p] > 0.0:
            return False
        system[p, p] = 1.0 / system[p, p]
        along += system[p, order] * system[p, order + 1] * system[p, p]
        across += system[p, order + 1] ** 2 * system[p, p]
        for i in range(p + 1, order):
            factor = system[p, i] * system[p, p]
            for j in range(i, order + 2):
                system[i, j] -= factor * system[p, j]
    for p in range(order - 1, -1, -1):
        total = system[p, order] + (unspent - along) / across * system[p, order + 1]
        for j in range(p + 1, order):
            total -= system[p, j] * system[j, order]
        system[p, order] = total * system[p, p]
    for m in range(size):
        u[m] += complex(system[2 * m, order], system[2 * m + 1, order])
    return True
