"""Phase I: the most received power for a radiated power, by a primal-dual method on one block.

With R = LLᴴ and x = diag V, maximise tr(RV) + Σ R_mm·η(x_m) subject to Σ x_m + η(x_m) = power. At the
optimum S = diag(d) − offdiag(R) is the dual of V ⪰ 0, and d_m = (λ − R_mm)·(1 + η′(x_m)). So Newton's
system has one unknown for each antenna, and λ is the curve's slope.
"""

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import (
    clear,
    combine,
    complete_direction,
    inner_product,
    invert,
    longest_step,
    multiply,
)
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.model.amplifier import signal_power
from wpcn_torch.runtime.compiled import kernel, leaf

_MOST_ITERATIONS = 100


@kernel
def best_charge(L: Complex, power: float, k1: float, k2: float, goal: float) -> tuple[float, float, Complex, float]:
    """Return the received power, its slope, V + Φ, and the relative error reached. L must not be zero."""
    size = len(L)
    matrices = np.zeros((9, size, padded(size)), np.complex128)
    V, S, inverse, V_step, S_step, scratch = (
        matrices[0],
        matrices[1],
        matrices[2],
        matrices[3],
        matrices[4],
        matrices[5:],
    )
    vectors = np.zeros((6, size))
    gain, eta, growth, stiffness, mismatch, aim = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5]
    system = np.zeros((size, size + 2))
    unit = fill_gram(L, S, gain)
    severity = k1 * power ** (k2 - 1.0)
    price = 1.5
    start = signal_power(1.0 / size, severity, k2)
    for m in range(size):
        V[m, m] = start
        S[m, m] = (price - gain[m]) * (1.0 + severity * k2 * start ** (k2 - 1.0))
    received, radiated, error = 0.0, 1.0, np.inf
    for _ in range(_MOST_ITERATIONS):
        received = radiated = unbalanced = 0.0
        for m in range(size):
            x, d = V[m, m].real, S[m, m].real
            eta[m] = severity * x**k2
            growth[m] = 1.0 + k2 * eta[m] / x
            stiffness[m] = d * k2 * (k2 - 1.0) * eta[m] / (x * x * growth[m])
            mismatch[m] = (price - gain[m]) * growth[m] - d
            radiated += x + eta[m]
            received += gain[m] * (x + eta[m]) + d * x
            unbalanced += abs(mismatch[m]) * x
        products = inner_product(V, S, size)
        received -= products
        error = max(max(products, 0.01 * unbalanced) / abs(received), 10.0 * abs(1.0 - radiated))
        if error <= goal or not invert(S, inverse, size, scratch[0], scratch[1]):
            break
        clear(scratch[2], size)
        target = price_step = primal = dual = 0.0
        for corrector in range(2):
            multiply(scratch[2], inverse, scratch[3], size, size, size)
            for m in range(size):
                aim[m] = target * inverse[m, m].real - V[m, m].real - scratch[3, m, m].real
            price_step = _solve(V, inverse, growth, stiffness, mismatch, aim, 1.0 - radiated, system, S_step)
            multiply(V, S_step, scratch[0], size, size, size)
            combine(scratch[0], 1.0, scratch[2], scratch[0], size)
            multiply(scratch[0], inverse, scratch[1], size, size, size)
            complete_direction(inverse, V, scratch[1], target, 1.0, V_step, size)
            share = 0.9 + 0.095 * min(primal, dual) if corrector else 1.0
            primal = share * longest_step(V, V_step, size, 1.0 / share, 4 + 3 * corrector, scratch[0])
            dual = share * longest_step(S, S_step, size, 1.0 / share, 4 + 3 * corrector, scratch[0])
            if not corrector:
                combine(V, primal, V_step, scratch[0], size)
                combine(S, dual, S_step, scratch[1], size)
                ratio = min(1.0, inner_product(scratch[0], scratch[1], size) / products)
                # A gap that closes ahead of the nonlinear residuals leaves no room to mend them.
                lagging = min(0.1 * (unbalanced + abs(received * (1.0 - radiated))), products)
                target = max(ratio**2 * products, lagging, 0.1 * goal * abs(received)) / size
                multiply(V_step, S_step, scratch[2], size, size, size)
        for m in range(size):
            # η is so steep that its tangent holds only for a short way, once η matters.
            x, rise = V[m, m].real, V_step[m, m].real
            if rise > 0.0 and severity > 0.0 and k2 > 1.0:
                allowed = (max(8.0 * eta[m], 0.3 * x) / severity) ** (1.0 / k2) - x
                primal = min(primal, allowed / rise)
        length = min(primal, dual)  # η ties the primal to the dual, so they move together
        combine(V, length, V_step, V, size)
        combine(S, length, S_step, S, size)
        price += length * price_step
    covariance = np.empty((size, size), np.complex128)
    for i in range(size):
        for j in range(size):
            covariance[i, j] = (V[i, j] + (eta[i] if i == j else 0.0)) * (power / radiated)
    return received * unit * power / radiated, price * unit, covariance, error


@leaf
def fill_gram(L: Complex, S: Complex, gain: Real) -> float:
    """Put −offdiag(R) in S and diag(R) in `gain`, both over the trace of R, which is returned."""
    trace = 0.0
    for i in range(len(L)):
        for k in range(L.shape[1]):
            trace += L[i, k].real ** 2 + L[i, k].imag ** 2
    for i in range(len(L)):
        for j in range(len(L)):
            total = 0j
            for k in range(L.shape[1]):
                total += L[i, k] * L[j, k].conjugate()
            S[i, j] = total * (-1.0 / trace)
        gain[i] = -S[i, i].real
    return trace


@leaf
def _solve(
    V: Complex,
    inverse: Complex,
    growth: Real,
    stiffness: Real,
    mismatch: Real,
    aim: Real,
    unspent: float,
    system: Real,
    S_step: Complex,
) -> float:
    """Put d's step on the diagonal of `S_step`, and return λ's. diag V moves by aim − Re(V∘S⁻ᵀ)·(d's step)."""
    size = len(aim)
    for i in range(size):
        for j in range(size):
            system[i, j] = stiffness[i] * (V[i, j] * inverse[j, i]).real
        system[i, i] += 1.0
        system[i, size], system[i, size + 1] = mismatch[i] + stiffness[i] * aim[i], growth[i]
    for p in range(size):  # a row-scaled positive definite matrix needs no pivoting
        reciprocal = 1.0 / system[p, p]
        for j in range(p, size + 2):
            system[p, j] *= reciprocal
        for i in range(size):
            factor = system[i, p] if i != p else 0.0
            for j in range(p + 1, size + 2):
                system[i, j] -= factor * system[p, j]
    spent = per_price = 0.0
    for i in range(size):
        spent += growth[i] * aim[i]
        for j in range(size):
            coupling = growth[i] * (V[i, j] * inverse[j, i]).real
            spent -= coupling * system[j, size]
            per_price -= coupling * system[j, size + 1]
    price_step = (unspent - spent) / per_price
    for i in range(size):
        S_step[i, i] = system[i, size] + price_step * system[i, size + 1]
    return price_step
