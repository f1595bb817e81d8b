"""The eavesdropper's links at unit norm, in a basis in which even its faintest combiner is accurate."""

import numpy as np

from wpcn_torch.model.arrays import Complex
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.inputs import Room
from wpcn_torch.verify.spectrum import UNCOUPLED, abs2, orthogonalise, times

LEAST_LEVEL = 1e-100  # of the strongest jamming
TINY = 1e-300
# Adding and removing this many times a number's bound leaves 22 bits of it, so that sums of products are exact.
_SPLIT = 2.0**31


@leaf
def _peak(matrix: Complex) -> float:
    peak = TINY
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            peak = max(peak, abs(matrix[i, j].real), abs(matrix[i, j].imag))
    return peak


@leaf
def copy_unit(matrix: Complex, out: Complex, first: int) -> float:
    """Copy a matrix at unit norm to the columns from `first` on, and return its norm, whose square may underflow."""
    peak, power = _peak(matrix), 0.0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            power += abs2(times(1.0 / peak, matrix[i, j]))
    shrink = 1.0 / np.sqrt(power) if power > 0.0 else 0.0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, first + j] = times(shrink, times(1.0 / peak, matrix[i, j]))
    return peak * np.sqrt(power)


@leaf
def part_weak_combiners(
    G: Complex, E: Complex, norms: tuple[float, float], jamming: tuple[float, float], room: Room
) -> None:
    """Rewrite Ĝ and Ê in the basis of their joint singular vectors, which changes no SINR.

    Along one ray, a second combiner hears only a faint remainder, and yet a noiseless eavesdropper can use it.
    `norms` are ‖Ĝ‖ and ‖Ê‖, and `jamming` is each station's artificial noise as the eavesdropper hears it.
    """
    (ap, eve), rows, spare, weights, modes = G.shape, room.rows, room.spare, room.scratch, len(room.rows)
    for mode in range(modes + eve):
        for i in range(eve):
            spare[mode, i] = rows[mode, i] if mode < modes else (1 + 0j if mode - modes == i else 0j)
    for mode in range(modes):
        weights[mode] = max(jamming[int(mode >= ap)] / max(jamming[0], jamming[1], TINY), LEAST_LEVEL)
    orthogonalise(spare, eve, weights, UNCOUPLED)
    _turn_precisely(G, spare[modes:], norms[0], rows[:ap])
    if norms[1] > 0.0:
        _turn_precisely(E, spare[modes:], norms[1], rows[ap:])


@leaf
def _turn_precisely(channel: Complex, turn: Complex, norm: float, out: Complex) -> None:
    """Write channel·turn / norm, with some 22 bits more than a double has, for what cancels in the sums."""
    coarse, unit = complex(_SPLIT * norm, _SPLIT * norm), complex(_SPLIT, _SPLIT)
    for i in range(channel.shape[0]):
        for j in range(channel.shape[1]):
            exact = rest = 0j
            for k in range(channel.shape[1]):
                left, right = (channel[i, k] + coarse) - coarse, (turn[k, j] + unit) - unit
                exact += left * right
                rest += left * (turn[k, j] - right) + (channel[i, k] - left) * turn[k, j]
            out[i, j] = complex((exact + rest).real / norm, (exact + rest).imag / norm)
