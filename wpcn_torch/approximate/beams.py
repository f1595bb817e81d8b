"""The approximation's beamformers: least power for the users' SINRs, by uplink-downlink duality, with a price on
leakage.
"""

import math
from typing import NamedTuple

from wpcn_torch.approximate.combiners import Combiners
from wpcn_torch.approximate.link import RADIUS, RECEIVER, Link
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import invert
from wpcn_torch.linalg.vectors import overlap
from wpcn_torch.runtime.compiled import leaf

# Columns of `Beams.table`. A beam w costs (1 + COVER)·‖w‖², plus LEAK times its priced leak through the estimate.
SINR, POWER, PRICE, SIGNAL, COVER, LEAK, EXPOSURE, NOISE, BEAM_COLUMNS = range(9)


class Beams(NamedTuple):
    table: Real  # (user, column)
    directions: Complex  # (user, rank), of unit length
    shares: Complex  # (user, eve, eve), padded: each user's part of the jamming's price; they sum to the identity
    costs: Real  # (eve,) as `jamming_costs` gives them
    inverses: Complex  # (user, rank, rank), padded: of each beam's cost matrix, its interference included
    coupling: Real  # (user, user)
    room: Complex


@leaf
def aim_beams(link: Link, combiners: Combiners, beams: Beams) -> None:
    """Point each beam as the uplink's best receiver would: w_k ∝ M_k⁻¹·h_k, where

        M_k = (1 + COVER)·I + Σ_{j≠k} PRICE_j·((1 + ν)·h_j·h_jᴴ + radius_j²·I) + LEAK·Ĝ·(its share of the price)·Ĝᴴ.

    SIGNAL becomes |h_kᴴw_k|² for the unit w_k, and POWER what a watt along it costs without the harm to other users.
    """
    table, h, heard, costs = beams.table, link.spanned, combiners.heard, beams.costs
    (users, rank), matrix, leak = beams.directions.shape, beams.room[0], beams.room[3]
    for k in range(users):
        for i in range(len(costs)):
            for a in range(rank):
                total = 0j
                for j in range(len(costs)):
                    total += beams.shares[k, i, j] * costs[j] * heard[j, a].conjugate()
                leak[i, a] = table[k, LEAK] * costs[i] * total
        trace = unsure = 0.0
        for j in range(users):
            unsure += table[j, PRICE] * link.numbers[j, RADIUS] ** 2 * (j != k)
        for a in range(rank):
            for b in range(a, rank):
                total = 0j
                for i in range(len(costs)):
                    total += heard[i, a] * leak[i, b]
                for j in range(users):
                    if j != k:
                        total += (1.0 + link.numbers[j, RECEIVER]) * table[j, PRICE] * h[j, a] * h[j, b].conjugate()
                matrix[a, b] = total
            trace += matrix[a, a].real
        for a in range(rank):
            matrix[a, a] = matrix[a, a].real + 1.0 + table[k, COVER] + unsure + 1e-14 * trace
        invert(matrix, beams.inverses[k], rank, beams.room[1], beams.room[2])
        length, signal = 0.0, 0.0
        for a in range(rank):
            total = 0j
            for b in range(rank):
                total += beams.inverses[k, a, b] * h[k, b]
            beams.directions[k, a] = total
            length, signal = length + total.real**2 + total.imag**2, signal + (h[k, a].conjugate() * total).real
        for a in range(rank):
            beams.directions[k, a] *= 1.0 / math.sqrt(length)
        table[k, SIGNAL], table[k, POWER] = signal**2 / length, 1.0 + table[k, COVER]
        for i in range(len(costs)):
            left = right = 0j
            for a in range(rank):
                left += beams.directions[k, a].conjugate() * heard[i, a]
                right += leak[i, a] * beams.directions[k, a]
            table[k, POWER] += (left * right).real


@leaf
def balance_powers(link: Link, beams: Beams) -> bool:
    """Set the powers p that meet C1 with equality, A·p = NOISE, and their multipliers, Aᵀ·PRICE = each beam's cost.

    A_kk = SIGNAL_k/Γ_k and A_kj = −(1 + ν)·(|h_kᴴw_j|² + radius_k²). False, with large powers, where there are none.
    """
    table, matrix, h = beams.table, beams.coupling, link.spanned
    users, feasible = len(table), True
    for k in range(users):
        radius = link.numbers[k, RADIUS]
        for j in range(users):
            total = overlap(h[k], beams.directions[j])
            matrix[k, j] = -(1.0 + link.numbers[k, RECEIVER]) * (total.real**2 + total.imag**2 + radius**2)
        table[k, SIGNAL] *= max(1.0 - radius / math.sqrt(table[k, SIGNAL]), 0.01) ** 2
        matrix[k, k] = table[k, SIGNAL] / table[k, SINR]
        table[k, PRICE], table[k, POWER] = table[k, POWER], table[k, NOISE]
    # The powers are positive exactly when elimination meets only positive pivots.
    for p in range(users):
        if not matrix[p, p] > 0.0:
            matrix[p, p], feasible = 1e-3 * table[p, SIGNAL] / table[p, SINR], False
        table[p, PRICE] /= matrix[p, p]
        for i in range(p + 1, users):
            matrix[i, p] /= matrix[p, p]
            table[i, POWER] -= matrix[i, p] * table[p, POWER]
            table[i, PRICE] -= matrix[p, i] * table[p, PRICE]
            for j in range(p + 1, users):
                matrix[i, j] -= matrix[i, p] * matrix[p, j]
    for p in range(users - 1, -1, -1):
        for i in range(p + 1, users):
            table[p, POWER] -= matrix[p, i] * table[i, POWER]
            table[p, PRICE] -= matrix[i, p] * table[i, PRICE]
        table[p, POWER] /= matrix[p, p]
    return feasible
