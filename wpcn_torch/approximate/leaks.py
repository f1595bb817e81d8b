"""The approximation's artificial noise: what it costs to hide each beam, and how the beams share that price."""

import math

from wpcn_torch.approximate.beams import BEAM_COLUMNS, COVER, EXPOSURE, LEAK, POWER, Beams
from wpcn_torch.approximate.combiners import Combiners
from wpcn_torch.approximate.link import Link
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import clear, combine, multiply
from wpcn_torch.linalg.spectra import matrix_power
from wpcn_torch.linalg.vectors import overlap, squared_norm, trace
from wpcn_torch.runtime.compiled import leaf

# Further columns of the table: the leak through the estimate and through the error, the cost of hiding both, and Γ_tol.
ESTIMATE, ERROR, JAMMING, EARLIER_JAMMING, LEAK_SINR = range(BEAM_COLUMNS, BEAM_COLUMNS + 5)


@leaf
def leak_angles(
    combiners: Combiners, beams: Beams, k: int, costs: Real, csi_error: float, leak: Complex
) -> tuple[float, float]:
    """The sines of the angles by which the estimate and the error turn the worst channel towards beam k.

    With D = diag(costs), the beam's share Λ of the price, and the combiners X, their squares are ℓᴴΛℓ for
    ℓ = D·XᴴĜᴴw_k, which is left in `leak`, and ε·tr(Λ·D·XᴴX·D).
    """
    for i in range(len(leak)):
        leak[i] = costs[i] * overlap(combiners.heard[i], beams.directions[k])
    estimate = error = 1e-30
    for i in range(len(leak)):
        for j in range(len(leak)):
            estimate += (leak[i].conjugate() * beams.shares[k, i, j] * leak[j]).real
            error += costs[i] * costs[j] * (beams.shares[k, i, j] * combiners.overlaps[j, i]).real
    return math.sqrt(min(abs(estimate), 0.9999)), math.sqrt(min(csi_error * abs(error), 0.9999))


@leaf
def hidden_share(estimate: float, error: float) -> float:
    """sin²(the sum of both angles): the cost of hiding a beam, over that of jamming along the beam itself."""
    if estimate**2 + error**2 >= 1.0:
        return 1.0
    return (estimate * math.sqrt(1.0 - error**2) + error * math.sqrt(1.0 - estimate**2)) ** 2


@leaf
def price_leak(combiners: Combiners, beams: Beams, k: int, link: Link, leak: Complex, pull: Complex) -> float:
    """Linearise beam k's cost of jamming, in the beam and (`pull`) in its share of the price."""
    row, costs, leak_sinr, csi_error = beams.table[k], beams.costs, beams.table[k, LEAK_SINR], link.csi_error
    estimate, error = leak_angles(combiners, beams, k, costs, csi_error, leak)
    share = hidden_share(estimate, error)
    slope = math.sqrt(share * max(1.0 - share, 1e-3))
    by_estimate = slope / (max(estimate, 0.01 * error) * math.sqrt(max(1.0 - estimate**2, 1e-3)))
    by_error = slope / (error * math.sqrt(max(1.0 - error**2, 1e-3)))
    row[ESTIMATE], row[ERROR], row[EARLIER_JAMMING], row[JAMMING] = estimate, error, row[JAMMING], share
    row[LEAK], row[COVER] = by_estimate / leak_sinr, max(share - by_estimate * estimate**2, 0.0) / leak_sinr
    row[EXPOSURE] = squared_norm(leak)
    for i in range(len(leak)):
        for j in range(len(leak)):
            through_error = by_error * csi_error * costs[i] * costs[j] * combiners.overlaps[i, j]
            weight = row[POWER] / leak_sinr * (i // link.width == j // link.width)
            pull[i, j] = weight * (by_estimate * leak[i] * leak[j].conjugate() + through_error)
    return share


@leaf
def gather_noise(shares: Complex, pulls: Complex, half: Complex, noise: Complex) -> None:
    """noise = the Hermitian part of Σ_k pull_k·share_k: at the optimum, the least noise that covers every pull."""
    eve = len(noise)
    clear(noise, eve)
    for k in range(len(shares)):
        multiply(pulls[k], shares[k], half, eve, eve, eve)
        for i in range(eve):
            for j in range(eve):
                noise[i, j] += 0.5 * (half[i, j] + half[j, i].conjugate())


@leaf
def share_jamming(beams: Beams, pulls: Complex, noise: Complex, damping: float) -> None:
    """Raise Σ_k tr(pull_k·share_k) over shares that sum to I: share ← T^(−1/2)·pull·share·pull·T^(−1/2).

    T is the sum of those products. This is Ježek's iteration for the best quantum measurement, the same problem.
    """
    (rivals, eve), scale = beams.shares.shape[:2], trace(noise)
    half, vectors, root, total = beams.room[0], beams.room[1], beams.room[2], beams.room[3]
    clear(total, eve)
    for k in range(rivals):
        # Adding the same matrix to every pull changes no optimum, and damps the step.
        for i in range(eve):
            for j in range(eve):
                pulls[k, i, j] = (pulls[k, i, j] + damping * noise[i, j]) * (1.0 / scale) + (1e-6 if i == j else 0.0)
        multiply(pulls[k], beams.shares[k], half, eve, eve, eve)
        multiply(half, pulls[k], beams.shares[k], eve, eve, eve)
        combine(total, 1.0, beams.shares[k], total, eve)
    matrix_power(total, -0.5, vectors, root, eve)
    for k in range(rivals):
        multiply(root, beams.shares[k], half, eve, eve, eve)
        multiply(half, root, beams.shares[k], eve, eve, eve)
