"""A block's slack and its balls' multipliers, from guesses of the signals and of the block's own multiplier.

The signals fix the block but for the balls' multipliers. What is left when the errors are eliminated, the Schur
complement S on the combiners, should be complementary to the guessed multiplier Λ. Neither guess is exact, so the slack
has the positive root of s − product·ν/s = S − ν·Λ in its place. That follows whichever of S and Λ is large.
"""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import COMBINERS, ERRORS, LMI, ball_variable
from wpcn_torch.engines.native.path import Path
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.blocks import clear, combine, inner_product, invert, squares
from wpcn_torch.linalg.spectra import diagonalise
from wpcn_torch.linalg.vectors import add_expanded, add_outer, add_scaled_vector, compress, overlap, quadratic_form
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import FIRST_DIAGONAL, ROW, SIZE, UNKNOWN, Cones, evaluate_block
from wpcn_torch.sdp.program import Iterate

_TRUST = 0.3  # ν, as a share of the objective
_PACE = 0.6  # the exponent of the correction to a ball's multiplier


@kernel
def smooth_block(
    path: Path, c: int, mix: Complex, share: Complex, point: Iterate, product: float, objective: float
) -> float:
    """Set condition c's multipliers t in x, and its slack. Returns what the slack's distance from the block is worth.

    The small matrices are in the combiners `mix`, scaled to the block's units, in which the guess of Λ is `share`.
    Along eigenvector a of its errors, the block has the level ℓ_a + t and meets the combiners through r_a. So
    S = (the block on its combiners) − t·(the ball) − Σ r_a·r_aᴴ/(ℓ_a + t).
    """
    conditions, (conic, _, work, _), (_, cones, _, _, norms, cost_unit) = path.conditions, path.setup, path.posed
    b, m = conic.places[c, LMI], conic.places[c, COMBINERS]
    block, size, trust = point.block[b], cones.layout[b, SIZE], _TRUST * objective
    (own, schur, slack, dual, half, vectors), balls = squares(6, m), squares(2, m)
    combiners, reach, levels = np.zeros((m, m), np.complex128), np.zeros((size, m), np.complex128), np.zeros(size)
    for i in range(m):
        add_scaled_vector(combiners[i], complex(math.sqrt(norms[c] / cost_unit)), mix[:, i])
    evaluate_block(cones, b, point.x, 1.0, block, work.scratch[0])
    compress(own, 1.0, combiners, block)
    ends, errors, turn = (m, m + conic.places[c, ERRORS], size), work.scratch[0], work.scratch[1]
    least, above = np.zeros(2), np.zeros(2)  # t is their sum, and the first makes every level non-negative
    for station in range(2):
        low, count = ends[station], ends[station + 1] - ends[station]
        clear(half, m)
        _add_ball(cones, b, conic.firsts[ball_variable(conditions, b, station)], m * (count > 0), -1.0, half)
        compress(balls[station], 1.0, combiners, half)
        for i in range(count):
            for j in range(count):
                errors[i, j] = block[low + i, low + j]
        diagonalise(errors, turn, count)
        for a in range(count):
            levels[low + a], least[station] = errors[a, a].real, max(least[station], -errors[a, a].real)
            for i in range(count):
                for j in range(m):
                    reach[low + a, j] += overlap(combiners[j], block[:, low + i]) * turn[i, a]

    combine(share, 0.0, share, dual, m)
    for is_first in (True, False):  # t from the guess of Λ, and then once more from the smoothed Λ
        combine(own, 0.0, own, schur, m)
        for station in range(2):
            low, high, t = ends[station], ends[station + 1], least[station] + above[station]
            if low == high:
                continue
            # At the optimum the worst errors fill their ball.
            room, filled = inner_product(balls[station], dual, m), 0.0 if is_first else product / t
            for a in range(low, high):
                heard = quadratic_form(dual, reach[a])
                filled += heard if is_first else (heard / (levels[a] + t) + product) / (levels[a] + t)
            first = math.sqrt(filled / room) + product * (high - low) / room
            above[station] = first if is_first else above[station] * (filled / room) ** _PACE
            combine(schur, -least[station] - above[station], balls[station], schur, m)
            for a in range(low, high):
                add_outer(schur, -1.0 / (levels[a] + least[station] + above[station]), reach[a])
        combine(schur, -trust, share, half, m)
        diagonalise(half, vectors, m)
        clear(slack, m)
        clear(dual, m)
        miss = 0.0
        for a in range(m):
            value, vector = half[a, a].real, vectors[:, a]
            root = math.sqrt(value * value + 4.0 * product * trust)
            value = 0.5 * (value + root) if value > 0.0 else 2.0 * product * trust / (root - value)
            add_outer(slack, value, vector)
            add_outer(dual, product / value, vector)
            miss += abs(value - quadratic_form(schur, vector)) * product / value

    # Back in the block's own combiners, the slack exceeds the block by M⁻ᴴ·(s − S)·M⁻¹, where M⁻ᴴ = (M·Mᴴ)⁻¹·M.
    combine(slack, -1.0, schur, slack, m)
    clear(own, m)
    for i in range(m):
        add_outer(own, 1.0, combiners[i])
    invert(own, schur, m, half, vectors)
    for i in range(m):
        for j in range(m):
            reach[i, j] = overlap(schur[:, j], combiners[i])
    add_expanded(block, 1.0, reach[:m], slack)
    for station in range(2):
        if ends[station] < ends[station + 1]:
            t = conic.firsts[ball_variable(conditions, b, station)]
            point.x[t] = least[station] + above[station]
            _add_ball(cones, b, t, size, point.x[t], block)
    return miss


@leaf
def _add_ball(cones: Cones, b: int, unknown: int, rows: int, weight: float, out: Complex) -> None:
    """Add this multiple of the block's slope in a ball's multiplier, on its first rows."""
    for e in range(cones.layout[b, FIRST_DIAGONAL], cones.layout[b + 1, FIRST_DIAGONAL]):
        row = cones.diagonals[e, ROW]
        if cones.diagonals[e, UNKNOWN] == unknown and row < rows:
            out[row, row] += weight * cones.diagonal_weights[e]
