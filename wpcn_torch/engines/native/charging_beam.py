"""Phase I by Newton's method on one beam, V = uuᴴ, which is nearly always optimal and far cheaper.

With x = |u|², a limit says |aᴴu|² + r·Σx + Σ (|a|² + r)·η(x) ≤ 1. The total power is the one with a = 0. The answer
counts only if its dual matrix S is semidefinite, which proves that no V of any rank does better.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.charging_matrix import fill_gram
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import eliminate
from wpcn_torch.linalg.complementarity import solve_complementarity
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.vectors import overlap, squared_norm
from wpcn_torch.model.amplifier import signal_power
from wpcn_torch.runtime.compiled import kernel, leaf

_MOST_ITERATIONS = 16
_GROWTH, _CURVATURE, _ETA, _BEND = range(4)  # for each antenna: 1 + η′, η″, η, and η″ times what the antenna costs


class Limits(NamedTuple):
    """In units of the total power, which is the first."""

    channels: Complex  # (limit, antenna) a
    everywhere: Real  # (limit,) r


class _Beam(NamedTuple):
    u: Complex
    antennas: Real  # (4, antenna)
    normals: Complex  # (limit + 1, antenna) half the gradient of each limit, and last of the received power
    spare: Real  # (limit + 1,) what each limit leaves, and last the received power
    prices: Real  # (limit,)


@kernel
def best_beam(
    L: Complex, limits: Limits, k1: float, k2: float, goal: float, near: Complex
) -> tuple[float, Real, Complex]:
    """Return the received power, the limits' prices and V + Φ, from a nearby power's covariance. NaN if unproven."""
    size, count = len(L), len(limits.everywhere)
    R, S = np.zeros((size, padded(size)), np.complex128), np.zeros((size, padded(size)), np.complex128)
    beam = _Beam(
        np.empty(size, np.complex128),
        np.zeros((4, size)),
        np.empty((count + 1, size), np.complex128),
        np.empty(count + 1),
        np.zeros(count),
    )
    u, prices, gain, covariance = beam.u, beam.prices, np.empty(size), np.empty((size, size), np.complex128)
    system, tableau = np.empty((2 * size, 2 * size + count + 1)), np.empty((count, count + 1))
    unit, radiated = fill_gram(L, R, gain), _beam_like(near, 1.0, k1, k2, u)
    _measure(R, gain, limits, k1, k2, beam)
    if not (radiated > 0.0 and _fit_prices(beam, tableau)):
        return math.nan, prices, covariance
    _beam_like(near, 1.0 / radiated if radiated > 1.0 or count == 1 else 1.0, k1, k2, u)
    for _ in range(_MOST_ITERATIONS):
        _measure(R, gain, limits, k1, k2, beam)
        _fill_dual(R, gain, limits, beam, S)
        if _error(beam) <= 0.1 * goal:
            share = 1.0 / (1.0 - beam.spare[:count].min())
            for i in range(size):
                S[i, i] += goal * beam.spare[-1]
                for j in range(size):
                    covariance[i, j] = (u[i] * u[j].conjugate() + beam.antennas[_ETA, i] * (i == j)) * share
            return (beam.spare[-1] * unit * share if eliminate(S, size) else math.nan), prices * unit, covariance
        if not _newton_step(S, beam, system, tableau):
            break
    return math.nan, prices, covariance


@leaf
def _beam_like(near: Complex, share: float, k1: float, k2: float, u: Complex) -> float:
    """A beam with the covariance's phases, and this share of each antenna's power. Returns the covariance's own."""
    strongest, total = 0, 0.0
    for m in range(len(u)):
        total += near[m, m].real
        strongest = m if near[m, m].real > near[strongest, strongest].real else strongest
    for m in range(len(u)):
        entry = near[m, strongest]
        length, amplitude = abs(entry), math.sqrt(signal_power(near[m, m].real * share, k1, k2))
        u[m] = entry * (amplitude / length) if length > 0.0 else amplitude
    return total


@leaf
def _measure(R: Complex, gain: Real, limits: Limits, k1: float, k2: float, beam: _Beam) -> None:
    """The received power, each limit's spare, and their gradients. R is −offdiag(L·Lᴴ), and `gain` diag(L·Lᴴ)."""
    u, antennas, normals, spare, prices = beam
    spare[-1] = 0.0
    for m in range(len(u)):
        x, pull = u[m].real ** 2 + u[m].imag ** 2 + 1e-150, 0j
        antennas[_ETA, m] = eta = k1 * x**k2
        antennas[_GROWTH, m], antennas[_CURVATURE, m] = 1.0 + k2 * eta / x, k2 * (k2 - 1.0) * eta / (x * x)
        for j in range(len(u)):
            pull -= R[m, j] * u[j] if j != m else 0.0
        normals[-1, m] = pull + gain[m] * antennas[_GROWTH, m] * u[m]
        spare[-1] += (u[m].conjugate() * pull).real + gain[m] * (x + eta)
    for c in range(len(prices)):
        a, r = limits.channels[c], limits.everywhere[c]
        heard = overlap(a, u)
        spare[c] = 1.0 - heard.real**2 - heard.imag**2 - r * squared_norm(u)
        for m in range(len(u)):
            own = a[m].real ** 2 + a[m].imag ** 2 + r
            normals[c, m] = a[m] * heard + (r + own * (antennas[_GROWTH, m] - 1.0)) * u[m]
            spare[c] -= own * antennas[_ETA, m]


@leaf
def _fit_prices(beam: _Beam, tableau: Real) -> bool:
    """Those that come nearest to making the beam stationary."""
    for c in range(len(tableau)):
        for d in range(len(tableau) + 1):
            tableau[c, d] = overlap(beam.normals[c], beam.normals[d]).real
        tableau[c, c] += 1e-300
    return solve_complementarity(tableau, beam.prices)


@leaf
def _fill_dual(R: Complex, gain: Real, limits: Limits, beam: _Beam, S: Complex) -> None:
    """The dual slack of V ⪰ 0: S = Σ_c λ_c·∂(limit c)/∂V − ∂(received)/∂V. The beam is stationary if S·u = 0."""
    for i in range(len(gain)):
        cost = -gain[i]
        for j in range(len(gain)):
            S[i, j] = R[i, j]
        for c in range(len(beam.prices)):
            a, priced = limits.channels[c], beam.prices[c] * limits.channels[c, i]
            cost += (priced * a[i].conjugate()).real + beam.prices[c] * limits.everywhere[c]
            for j in range(len(gain) if priced != 0.0 else 0):
                S[i, j] += priced * a[j].conjugate()
        S[i, i], beam.antennas[_BEND, i] = cost * beam.antennas[_GROWTH, i], cost * beam.antennas[_CURVATURE, i]


@leaf
def _error(beam: _Beam) -> float:
    """Relative: what the limits are broken by, what their spare is worth, and how far the beam is from stationary."""
    unbalanced = error = 0.0
    for m in range(len(beam.u)):
        pull = beam.normals[-1, m]
        for c in range(len(beam.prices)):
            pull -= beam.prices[c] * beam.normals[c, m]
        unbalanced += pull.real**2 + pull.imag**2
    for c in range(len(beam.prices)):
        error += max(-beam.spare[c], beam.prices[c] * beam.spare[c] / beam.spare[-1])
    return error + math.sqrt(unbalanced * squared_norm(beam.u)) / beam.spare[-1]


@leaf
def _newton_step(S: Complex, beam: _Beam, system: Real, tableau: Real) -> bool:
    """Move to the best of the quadratic model within the limits' tangents. False where it is not convex on them."""
    (u, antennas, normals, spare, prices), size, order, count = beam, len(beam.u), len(system), len(beam.prices)
    # Two terms lift the Hessian, along the common phase and the priced normal. They are idle while the limits bind.
    lift, wanted = 1.0 / spare[-1], 0.0
    for c in range(count):
        wanted += 0.5 * prices[c] * spare[c]
    for i in range(size):
        along = 0j
        for c in range(count):
            along += prices[c] * normals[c, i]
            system[2 * i, order + c], system[2 * i + 1, order + c] = normals[c, i].real, normals[c, i].imag
        pull = normals[-1, i] + lift * wanted * along
        system[2 * i, order + count], system[2 * i + 1, order + count], normals[-1, i] = pull.real, pull.imag, along
    turn, normal = spare[-1] / squared_norm(u) ** 2, normals[-1]
    for i in range(size):
        for j in range(i, size):
            a, b, v, w, bend = u[i], u[j], lift * normal[i], normal[j], 2.0 * antennas[_BEND, i] * (i == j)
            system[2 * i, 2 * j] = S[i, j].real + v.real * w.real + bend * a.real * b.real + turn * a.imag * b.imag
            system[2 * i, 2 * j + 1] = -S[i, j].imag + v.real * w.imag + bend * a.real * b.imag - turn * a.imag * b.real
            system[2 * i + 1, 2 * j] = S[i, j].imag + v.imag * w.real + bend * a.imag * b.real - turn * a.real * b.imag
            system[2 * i + 1, 2 * j + 1] = (
                S[i, j].real + v.imag * w.imag + bend * a.imag * b.imag + turn * a.real * b.real
            )
    tableau[:] = 0.0
    for p in range(order):
        if not system[p, p] > 0.0:
            return False
        system[p, p] = 1.0 / system[p, p]
        for c in range(count):
            for d in range(count + 1):
                tableau[c, d] += system[p, order + c] * system[p, p] * system[p, order + d]
        for i in range(p + 1, order):
            factor = system[p, i] * system[p, p]
            for j in range(i, order + count + 1):
                system[i, j] -= factor * system[p, j]
    for c in range(count):
        tableau[c, c], tableau[c, count] = tableau[c, c] + 1e-300, tableau[c, count] - 0.5 * spare[c]
    if not solve_complementarity(tableau, prices):
        return False
    for p in range(order - 1, -1, -1):
        total = system[p, order + count]
        for c in range(count):
            total -= prices[c] * system[p, order + c]
        for j in range(p + 1, order):
            total -= system[p, j] * system[j, order + count]
        system[p, order + count] = total * system[p, p]
    for m in range(size):
        u[m] += complex(system[2 * m, order + count], system[2 * m + 1, order + count])
    return True
