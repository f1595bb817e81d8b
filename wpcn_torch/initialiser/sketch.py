"""A sketch of Phase II's optimum in microseconds, which the network corrects.

It alternates three steps a few times: beams by uplink-downlink duality, each beam's cost of jamming, and
the split of that jamming's price among the users. Prices are in watts at the AP.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Complex, Link, Real
from wpcn_torch.initialiser.beams import (
    BEAM_COLUMNS,
    COVER,
    EXPOSURE,
    LEAK,
    POWER,
    PRICE,
    SINR,
    Beams,
    aim_beams,
    balance_powers,
    squared_norm,
)
from wpcn_torch.initialiser.combiners import Combiners, jamming_costs
from wpcn_torch.initialiser.spectra import matrix_power
from wpcn_torch.linalg.blocks import clear, combine, multiply
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import inner, kernel

# Further columns of the table: the leak through the estimate and through the error, and the cost of hiding both.
ESTIMATE, ERROR, JAMMING, EARLIER_JAMMING = range(BEAM_COLUMNS, BEAM_COLUMNS + 4)
_ROUNDS = 5
_DAMPING = 0.5
_NUDGE = 1.25  # the factor on the PS's price that shows its share of the jamming


class Sketch(NamedTuple):
    beams: Beams
    noise: Complex  # (eve, eve), padded: the jamming's covariance in the combiners, scaled by their costs
    ap_jamming: float  # radiated watts
    ps_jamming: float
    surcharge: float  # the factor on the PS's price that its distortion causes
    feasible: bool  # whether the beams can overcome their interference


@kernel
def sketch_phase_two(link: Link, combiners: Combiners, sinr: Real, leak_sinr: float, ps_price: float) -> Sketch:
    (users, rank), eve = combiners.users.shape, len(combiners.heard)
    beams = Beams(
        np.zeros((users, BEAM_COLUMNS + 4)),
        np.zeros((users, rank), np.complex128),
        np.zeros((users, eve, padded(eve)), np.complex128),
        np.zeros(eve),
        np.zeros((users, rank, padded(rank)), np.complex128),
        np.zeros((users, users)),
        np.zeros((4, max(rank, eve), padded(max(rank, eve))), np.complex128),
    )
    if not combiners.gains[0].max() > 0.0:
        leak_sinr = 1e30  # nothing leaks
    table, pulls = beams.table, np.zeros((users + 2, eve, padded(eve)), np.complex128)
    dearer, leak = np.empty(eve), np.empty(eve, np.complex128)
    for k in range(users):
        table[k, SINR] = 1.0 / max(1.0 / sinr[k] - link.receiver_distortion, 1e-6 / sinr[k])
        table[k, PRICE] = 100.0 * table[k, SINR] / squared_norm(link.h[k])
        table[k, LEAK] = 2.0 / leak_sinr
        for i in range(eve):
            beams.shares[k, i, i] = 1.0 / users
    surcharge, ap_jamming, ps_jamming, feasible = 1.0, 0.0, 0.0, True
    for step in range(_ROUNDS):
        price = min(ps_price * surcharge / combiners.ps_gain, 1e100)
        if step == 0 or surcharge != 1.0:
            jamming_costs(combiners.gains, link.csi_error, price, beams.costs)
            jamming_costs(combiners.gains, link.csi_error, price * _NUDGE, dearer)
        aim_beams(combiners, beams, link.receiver_distortion)
        feasible = balance_powers(combiners, beams, link.receiver_distortion)
        total = rise = 0.0
        for k in range(users):
            if_dearer = _hidden_share(*_leak_angles(combiners, beams, k, dearer, link.csi_error, leak))
            share = _price_leak(combiners, beams, k, link.csi_error, leak_sinr, leak, pulls[k])
            total += table[k, POWER] * share / leak_sinr
            rise += table[k, POWER] * (if_dearer - share) / leak_sinr
        by_ps = min(max(math.log1p(rise / (total + 1e-300)) / math.log(_NUDGE), 0.0), 1.0)
        ap_jamming, ps_jamming = total * (1.0 - by_ps), total * by_ps / (ps_price * surcharge)
        _share_jamming(beams, pulls, step < _ROUNDS - 1)
        if step < _ROUNDS - 1:
            surcharge = _surcharge(link, table, ps_jamming, ps_price, surcharge)
    return Sketch(beams, pulls[users], ap_jamming, ps_jamming, surcharge, feasible)


@inner
def _leak_angles(
    combiners: Combiners, beams: Beams, k: int, costs: Real, csi_error: float, leak: Complex
) -> tuple[float, float]:
    """The sines of the angles by which the estimate and the error turn the worst channel towards beam k."""
    for i in range(len(leak)):
        total = 0j
        for a in range(beams.directions.shape[1]):
            total += combiners.heard[i, a].conjugate() * beams.directions[k, a]
        leak[i] = costs[i] * total
    estimate = error = 1e-30
    for i in range(len(leak)):
        for j in range(len(leak)):
            estimate += (leak[i].conjugate() * beams.shares[k, i, j] * leak[j]).real
            error += costs[i] * costs[j] * (beams.shares[k, i, j] * combiners.overlaps[j, i]).real
    return math.sqrt(min(abs(estimate), 0.9999)), math.sqrt(min(csi_error * abs(error), 0.9999))


@inner
def _hidden_share(estimate: float, error: float) -> float:
    """The cost of hiding a beam, as a share of jamming along the beam itself, which always works."""
    if estimate**2 + error**2 >= 1.0:
        return 1.0
    return (estimate * math.sqrt(1.0 - error**2) + error * math.sqrt(1.0 - estimate**2)) ** 2


@inner
def _price_leak(
    combiners: Combiners, beams: Beams, k: int, csi_error: float, leak_sinr: float, leak: Complex, pull: Complex
) -> float:
    """Linearise beam k's cost of jamming, in the beam and (`pull`) in its share of the price."""
    row, costs = beams.table[k], beams.costs
    estimate, error = _leak_angles(combiners, beams, k, costs, csi_error, leak)
    share = _hidden_share(estimate, error)
    slope = math.sqrt(share * max(1.0 - share, 1e-3))
    by_estimate = slope / (max(estimate, 0.01 * error) * math.sqrt(max(1.0 - estimate**2, 1e-3)))
    by_error = slope / (error * math.sqrt(max(1.0 - error**2, 1e-3)))
    row[ESTIMATE], row[ERROR], row[EARLIER_JAMMING], row[JAMMING] = estimate, error, row[JAMMING], share
    row[LEAK], row[COVER] = by_estimate / leak_sinr, max(share - by_estimate * estimate**2, 0.0) / leak_sinr
    row[EXPOSURE] = squared_norm(leak)
    for i in range(len(leak)):
        for j in range(len(leak)):
            through_error = by_error * csi_error * costs[i] * costs[j] * combiners.overlaps[i, j]
            pull[i, j] = row[POWER] / leak_sinr * (by_estimate * leak[i] * leak[j].conjugate() + through_error)
    return share


@inner
def _share_jamming(beams: Beams, pulls: Complex, update: bool) -> None:
    """One step of Ježek's iteration for the best measurement, which is the same problem. Leaves the noise."""
    users, eve = beams.shares.shape[:2]
    noise, total, half, vectors, root = pulls[users], pulls[users + 1], beams.room[0], beams.room[1], beams.room[2]
    clear(noise, eve)
    for k in range(users):
        multiply(pulls[k], beams.shares[k], half, eve, eve, eve)
        for i in range(eve):
            for j in range(eve):
                noise[i, j] += 0.5 * (half[i, j] + half[j, i].conjugate())
    scale = 1e-300
    for i in range(eve):
        scale += noise[i, i].real
    if users == 1 or not update or scale < 1e-200:
        return
    clear(total, eve)
    for k in range(users):
        # Adding the same matrix to every pull changes no optimum, and damps the step.
        for i in range(eve):
            for j in range(eve):
                pulls[k, i, j] = (pulls[k, i, j] + _DAMPING * noise[i, j]) * (1.0 / scale) + (1e-6 if i == j else 0.0)
        multiply(pulls[k], beams.shares[k], half, eve, eve, eve)
        multiply(half, pulls[k], beams.shares[k], eve, eve, eve)
        combine(total, 1.0, beams.shares[k], total, eve)
    matrix_power(total, -0.5, vectors, root, eve)
    for k in range(users):
        multiply(root, beams.shares[k], half, eve, eve, eve)
        multiply(half, root, beams.shares[k], eve, eve, eve)


@inner
def _surcharge(link: Link, table: Real, ps_jamming: float, ps_price: float, surcharge: float) -> float:
    """A Newton step towards the price at which the PS's distortion, as the users hear it, is paid for."""
    antennas, heard = len(link.E), ps_price * len(link.E)
    for k in range(len(table)):
        heard += table[k, PRICE] * squared_norm(link.f[k])
    extra = min(heard * link.k1 * link.k2 * (1.1 * ps_jamming / antennas) ** (link.k2 - 1.0) / antennas, 1e100)
    wanted = 1.0 + extra / ps_price
    if not wanted > 1.0 + 1e-4 and surcharge == 1.0:
        return 1.0
    stiffness = 1.0 + 0.5 * (link.k2 - 1.0) * (1.0 - 1.0 / wanted)
    return float(surcharge * min(max((wanted / surcharge) ** (1.0 / stiffness), 0.2), 5.0))
