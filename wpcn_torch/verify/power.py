"""What the stations radiate, what that costs and earns, and what a listener receives of it."""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.inputs import Lists, Numbers, Station
from wpcn_torch.verify.spectrum import abs2, hermitian_part


@leaf
def radiate(
    covariance: Complex, beams: Complex, station: Station, noise: Complex, distortion: Real
) -> tuple[float, float]:
    """Write each antenna's distortion η((Σ w·wᴴ + covariance)_nn), and the covariance plus that to `noise`.

    `beams` is (user, antenna). Return all the watts radiated, and the most of one antenna.
    """
    hermitian_part(covariance, noise)
    total = loudest = 0.0
    for antenna in range(len(covariance)):
        power = max(covariance[antenna, antenna].real, 0.0)
        for user in range(len(beams)):
            power += abs2(beams[user, antenna])
        distortion[antenna] = station.k1 * power**station.k2 if station.k1 > 0.0 else 0.0
        noise[antenna, antenna] += distortion[antenna]
        total += power + distortion[antenna]
        loudest = max(loudest, power + distortion[antenna])
    return total, loudest


@leaf
def amplitude(channel: Complex, beam: Complex) -> complex:
    """hᴴw."""
    total = 0j
    for antenna in range(len(channel)):
        total += channel[antenna].conjugate() * beam[antenna]
    return total


@leaf
def received(channel: Complex, covariance: Complex) -> float:
    """hᴴ·X·h, in watts."""
    total = 0.0
    for i in range(len(channel)):
        for j in range(len(channel)):
            total += (channel[i].conjugate() * covariance[i, j] * channel[j]).real
    return max(total, 0.0)


@leaf
def harvested(L: Complex, charging: Complex, numbers: Numbers, lists: Lists) -> float:
    """Ξ(ϱ) in watts, for ϱ = tr(Lᴴ·charging·L) (C5). L is (ps, ap)."""
    arriving = 0.0
    for i in range(len(L)):
        for j in range(i + 1):
            arriving += (amplitude(L[i], L[j]) * charging[i, j]).real * (1.0 if i == j else 2.0)
    inputs, outputs = lists.eh_input_w, lists.eh_output_w
    if len(inputs) == 0:
        rise = -np.expm1(-numbers.eh_a * max(arriving, 0.0))
        return numbers.eh_m * rise / (1.0 + np.exp(numbers.eh_a * (numbers.eh_b - arriving)))
    for point in range(1, len(inputs)):
        if arriving < inputs[point]:
            share = max(arriving - inputs[point - 1], 0.0) / (inputs[point] - inputs[point - 1])
            return outputs[point - 1] + share * (outputs[point] - outputs[point - 1])
    return outputs[len(outputs) - 1]


@leaf
def consumed(power: float, station: Station) -> float:
    """The watts that a station draws in order to radiate these."""
    return power / station.efficiency + station.circuit_w
