"""A block's slack and its balls' multipliers, from guesses of the signals and of the block's own multiplier.

The signals fix the block but for the balls' multipliers. What is left when the errors are eliminated, the Schur
complement S on the combiners, should be complementary to the guessed multiplier Λ. Neither guess is exact, so the slack
has the positive root of s − product·ν/s = S − ν·Λ in its place. That follows whichever of S and Λ is large.
"""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import COMBINERS, ERRORS, LMI, ConicForm, ball_variable
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.blocks import clear, combine, inner_product, invert, multiply
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.spectra import diagonalise
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import FIRST_DIAGONAL, ROW, SIZE, UNKNOWN, Cones, evaluate_block
from wpcn_torch.sdp.program import Iterate, Work

_TRUST = 0.3  # ν, as a share of the objective
_PASSES, _PACE = 4, 0.6  # of the multipliers' fixed-point iteration, and its exponent


@kernel
def smooth_block(
    conditions: Conditions,
    conic: ConicForm,
    cones: Cones,
    c: int,
    mix: Complex,
    unit: float,
    share: Complex,
    product: float,
    objective: float,
    point: Iterate,
    work: Work,
) -> float:
    """Set the multipliers in x, and the slack. Returns what the slack's distance from the block is worth.

    All small matrices are in the combiners unit·mix, in which the guessed multiplier is `share`.
    """
    b, m = conic.places[c, LMI], conic.places[c, COMBINERS]
    block, size, trust = point.block[b], cones.layout[b, SIZE], _TRUST * objective
    small, reach = np.zeros((10, m, padded(m)), np.complex128), np.zeros((size, padded(m)), np.complex128)
    mixed, adjoint, own, schur, slack, dual, half, vectors = (
        small[0],
        small[1],
        small[2],
        small[3],
        small[4],
        small[5],
        small[6],
        small[7],
    )
    balls, levels, numbers = small[8:], np.zeros(size), np.zeros((2, 2))
    ends, least, above = (m, m + conic.places[c, ERRORS], size), numbers[0], numbers[1]
    for i in range(m):
        for j in range(m):
            mixed[i, j], adjoint[j, i] = unit * mix[i, j], unit * mix[i, j].conjugate()
    evaluate_block(cones, b, point.x, 1.0, block, work.scratch[0])
    _congruent(adjoint, block, mixed, half, own, m)
    for station in range(2):
        low, count = ends[station], ends[station + 1] - ends[station]
        clear(schur, m)
        _add_ball(cones, b, conic, ball_variable(conditions, b, station), m, -1.0, schur)
        _congruent(adjoint, schur, mixed, half, balls[station], m)
        errors, turn = work.scratch[0], work.scratch[1]
        for i in range(count):
            for j in range(count):
                errors[i, j] = block[low + i, low + j]
        diagonalise(errors, turn, count)
        for a in range(count):
            levels[low + a], least[station] = errors[a, a].real, max(least[station], -errors[a, a].real)
            for j in range(m):
                entry = 0j
                for i in range(count):
                    entry += turn[i, a].conjugate() * block[low + i, j]
                for i in range(m):
                    reach[low + a, i] += entry * mixed[j, i]
    combine(share, 0.0, share, dual, m)
    miss = 0.0
    for step in range(_PASSES):
        combine(own, 0.0, own, schur, m)
        for station in range(2):
            if ends[station] == ends[station + 1]:
                continue
            # At the optimum the worst errors fill their ball.
            room, filled = (
                inner_product(balls[station], dual, m),
                product / (least[station] + above[station]) if step else 0.0,
            )
            for a in range(ends[station], ends[station + 1]):
                weight = 1.0 / (levels[a] + least[station] + above[station]) if step else 1.0
                filled += weight * (weight * _quadratic(dual, reach[a], m) + product * (step > 0))
            first = math.sqrt(filled / room) + product * (ends[station + 1] - ends[station]) / room
            above[station] = above[station] * (filled / room) ** _PACE if step else first
            combine(schur, -least[station] - above[station], balls[station], schur, m)
            for a in range(ends[station], ends[station + 1]):
                _add_outer(reach[a], -1.0 / (levels[a] + least[station] + above[station]), schur, m)
        combine(schur, -trust, share, half, m)
        diagonalise(half, vectors, m)
        clear(slack, m)
        clear(dual, m)
        miss = 0.0
        for a in range(m):
            value, row = half[a, a].real, reach[0]  # the first rows of `reach` are free
            root = math.sqrt(value * value + 4.0 * product * trust)
            value = 0.5 * (value + root) if value > 0.0 else 2.0 * product * trust / (root - value)
            for i in range(m):
                row[i] = vectors[i, a].conjugate()
            _add_outer(row, value, slack, m)
            _add_outer(row, product / value, dual, m)
            miss += abs(value - _quadratic(schur, row, m)) * product / value
    combine(slack, -1.0, schur, slack, m)
    multiply(mixed, adjoint, own, m, m, m)
    invert(own, schur, m, half, vectors)
    _congruent(mixed, slack, adjoint, half, own, m)
    _congruent(schur, own, schur, half, slack, m)
    for i in range(m):
        for j in range(m):
            block[i, j] += 0.5 * (slack[i, j] + slack[j, i].conjugate())
    for station in range(2):
        ball = ball_variable(conditions, b, station)
        if conic.orders[ball]:
            point.x[conic.firsts[ball]] = least[station] + above[station]
            _add_ball(cones, b, conic, ball, size, least[station] + above[station], block)
    return miss


@leaf
def _add_ball(cones: Cones, b: int, conic: ConicForm, ball: int, rows: int, weight: float, out: Complex) -> None:
    """Add this multiple of the block's slope in a ball's multiplier, on its first rows."""
    for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL]):
        row = cones.diagonals[e, ROW]
        if conic.owners[cones.diagonals[e, UNKNOWN]] == ball and row < rows:
            out[row, row] += weight * cones.diagonal_weights[e]


@leaf
def _congruent(left: Complex, middle: Complex, right: Complex, half: Complex, out: Complex, size: int) -> None:
    multiply(left, middle, half, size, size, size)
    multiply(half, right, out, size, size, size)


@leaf
def _add_outer(row: Complex, weight: float, out: Complex, size: int) -> None:
    """out += weight·rowᴴ·row."""
    for i in range(size):
        for j in range(size):
            out[i, j] += weight * row[i].conjugate() * row[j]


@leaf
def _quadratic(matrix: Complex, row: Complex, size: int) -> float:
    """row·matrix·rowᴴ."""
    total = 0.0
    for i in range(size):
        for j in range(size):
            total += (row[i] * matrix[i, j] * row[j].conjugate()).real
    return total
