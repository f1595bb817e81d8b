"""Phase I by Newton's method on a few energy beams, V = Σ u·uᴴ. One beam is nearly always optimal.

In units of the total power, with Φ = η(diag V) and Hermitian forms Q:

    maximise tr(Q_last·(V + Φ))   such that   tr(Q_c·(V + Φ)) ≤ 1 for each other c, with the multiplier λ_c.

An answer counts only if its dual slack S = Σ λ_c·Q_c − Q_last, with each diagonal entry times 1 + η′, is semidefinite.
That proves that no V of any rank does better.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import add_multiple, eliminate, squares
from wpcn_torch.linalg.complementarity import solve_complementarity
from wpcn_torch.linalg.lanes import WIDTH, padded
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, squared_norm
from wpcn_torch.runtime.compiled import kernel, leaf

OPTIMAL, STATIONARY, LOST = range(3)  # a stationary answer that is not optimal needs more beams

_MOST_ITERATIONS = 40
_DAMPING = 0.3  # on the Hessian's diagonal, times the error
_STIFFER, _STIFFEST = 4.0, 1e3  # its rise where the model is not convex, and its limit
_LONGEST = 0.5  # of a step, over the beams' length
_MOST_RISE = 1.5  # of an antenna's distortion in one step, to first order, over all that the antenna radiates


class Beams(NamedTuple):
    u: Complex  # (beam·antenna,) one beam after the other
    prices: Real  # (limit,) λ
    antennas: Real  # (4, antenna)
    normals: Complex  # (limit + 1, beam·antenna) half the gradient of each form
    priced: Complex  # (beam·antenna,) Σ λ_c·normal_c
    heard: Real  # (limit + 1,) each form's value


LOAD, DISTORTION, _SLOPE, _BEND = range(4)  # the rows of `Beams.antennas`: diag V, η, η′, and η″ times its cost


@kernel
def best_beams(forms: Complex, k1: float, k2: float, goal: float, u: Complex) -> tuple[int, Beams]:
    """From the beams u, to this relative error. `forms` is (limit + 1, antenna, antenna)."""
    count, size, order = len(forms) - 1, forms.shape[1], 2 * len(u)
    normals, (S,) = np.zeros((count + 1, len(u)), np.complex128), squares(1, size)
    beams = Beams(u, np.zeros(count), np.zeros((4, size)), normals, u.copy(), np.zeros(count + 1))
    system, tableau = np.zeros((order, padded(order + count + 1))), np.empty((count, count + 1))
    for iteration in range(_MOST_ITERATIONS):
        _measure(forms, k1, k2, beams)
        if iteration == 0:  # the multipliers that come nearest to making the beams stationary
            for c in range(count):
                for d in range(count + 1):
                    tableau[c, d] = overlap(normals[c], normals[d]).real
            solve_complementarity(tableau, beams.prices)
        _fill_dual(forms, beams, S)
        error = _error(beams)
        if error <= 0.1 * goal:
            for m in range(size):
                S[m, m] += goal * beams.heard[-1]
            return OPTIMAL if eliminate(S, size) else STATIONARY, beams
        damping = _DAMPING * min(error, 1.0)
        while damping < _STIFFEST and not _solve_model(S, beams, damping, system):
            damping *= _STIFFER
        if not (damping < _STIFFEST and _step(beams, system, tableau)):
            break
    return LOST, beams


@leaf
def _measure(forms: Complex, k1: float, k2: float, beams: Beams) -> None:
    """Each form's value Σ uᴴQu + Σ Q_mm·η_m, and half its gradient, Q·u + diag(Q)·η′·u."""
    (u, _, antennas, normals, _, heard), size = beams, forms.shape[1]
    for m in range(size):
        load = antennas[LOAD, m] = squared_norm(u[m::size]) + 1e-150
        antennas[DISTORTION, m] = k1 * load**k2
        antennas[_SLOPE, m] = k2 * antennas[DISTORTION, m] / load
        antennas[_BEND, m] = (k2 - 1.0) * antennas[_SLOPE, m] / load
    for c in range(len(forms)):
        heard[c] = 0.0
        for m in range(size):
            own = forms[c, m, m].real
            heard[c] += own * antennas[DISTORTION, m]
            for first in range(0, len(u), size):
                pull = 0j
                for n in range(size if own > 0.0 else 0):
                    pull += forms[c, m, n] * u[first + n]
                normals[c, first + m] = pull + own * antennas[_SLOPE, m] * u[first + m]
                heard[c] += (u[first + m].conjugate() * pull).real


@leaf
def _fill_dual(forms: Complex, beams: Beams, S: Complex) -> None:
    """The beams are stationary if S·u = 0."""
    for m in range(len(S)):
        S[m] = 0.0
        for c in range(len(forms)):
            add_scaled_vector(S[m, : len(S)], complex(beams.prices[c] if c < len(beams.prices) else -1.0), forms[c, m])
        beams.antennas[_BEND, m] *= S[m, m].real
        S[m, m] = S[m, m].real * (1.0 + beams.antennas[_SLOPE, m])


@leaf
def _error(beams: Beams) -> float:
    """Relative: what the limits are broken by, what their spare is worth, and how far the beams are from stationary."""
    (u, prices, _, normals, priced, heard), unbalanced, error = beams, 0.0, 0.0
    priced[:] = 0.0
    for c in range(len(prices)):
        add_scaled_vector(priced, complex(prices[c]), normals[c])
        error += max(heard[c] - 1.0, prices[c] * (1.0 - heard[c]) / heard[-1])
    for i in range(len(u)):
        unbalanced += (normals[-1, i] - priced[i]).real ** 2 + (normals[-1, i] - priced[i]).imag ** 2
    return error + math.sqrt(unbalanced * squared_norm(u)) / heard[-1]


@leaf
def _solve_model(S: Complex, beams: Beams, damping: float, system: Real) -> bool:
    """Leave H⁻¹·(each normal) in the last columns, for the Lagrangian's Hessian H in real coordinates.

    H is damped, as by Levenberg and Marquardt, since mixing the beams changes nothing. It is also lifted along the
    priced normal, which alters no step while the limits bind. False if it is still not positive definite.
    """
    (u, prices, antennas, normals, priced, heard), size, order = beams, len(S), len(system)
    damping, wanted = damping * heard[-1] / squared_norm(u), 0.0
    for c in range(len(prices)):
        wanted += 0.5 * prices[c] * (1.0 - heard[c])
    for i in range(len(u)):
        upper, lower, m, lift = system[2 * i], system[2 * i + 1], i % size, priced[i] * (1.0 / heard[-1])
        for first in range(0, len(u), size):
            for n in range(size):
                j, bend = first + n, 2.0 * antennas[_BEND, m] * (m == n) * u[first + n]
                linear = S[n, m] * (first == i - m) + damping * (i == j)
                top = linear + lift.real * priced[j] + u[i].real * bend
                bottom = 1j * linear + lift.imag * priced[j] + u[i].imag * bend
                upper[2 * j], upper[2 * j + 1] = top.real, top.imag
                lower[2 * j], lower[2 * j + 1] = bottom.real, bottom.imag
        for c in range(len(normals)):
            normal = normals[c, i] + wanted * lift * (c == len(prices))
            upper[order + c], lower[order + c] = normal.real, normal.imag
    for p in range(order):  # Gauss–Jordan elimination
        reciprocal, first = 1.0 / system[p, p], p & -WIDTH
        if not 0.0 < reciprocal < math.inf:
            return False
        for i in range(order):
            if i != p:
                add_multiple(system[i, first:], -system[i, p] * reciprocal, system[p, first:], system.shape[1] - first)
        for j in range(p + 1, system.shape[1]):
            system[p, j] *= reciprocal
    return True


@leaf
def _step(beams: Beams, system: Real, tableau: Real) -> bool:
    """Move to the best of the quadratic model within the limits' tangents, as far as η's tangents can be trusted."""
    (u, prices, antennas, normals, step, heard), size = beams, beams.antennas.shape[1]
    solved, excess = system[:, len(system) :], 1.0
    for c in range(len(prices)):
        for d in range(len(normals)):
            tableau[c, d] = -0.5 * (1.0 - heard[c]) * (d == len(prices))
            for i in range(len(u)):
                tableau[c, d] += normals[c, i].real * solved[2 * i, d] + normals[c, i].imag * solved[2 * i + 1, d]
    if not solve_complementarity(tableau, prices):
        return False
    step[:] = 0.0
    for c in range(len(normals)):
        for i in range(len(u)):
            step[i] += (-prices[c] if c < len(prices) else 1.0) * complex(solved[2 * i, c], solved[2 * i + 1, c])
    for m in range(size):
        rise = antennas[_SLOPE, m] * (2.0 * overlap(u[m::size], step[m::size]).real + squared_norm(step[m::size]))
        excess = max(excess, rise / (antennas[LOAD, m] + antennas[DISTORTION, m]) / _MOST_RISE)
    excess = max(excess, math.sqrt(squared_norm(step) / squared_norm(u)) / _LONGEST)
    add_scaled_vector(u, complex(1.0 / excess), step)
    return True
