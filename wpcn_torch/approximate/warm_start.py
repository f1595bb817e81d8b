"""The warm start of the interior-point method: the approximation's covariances and multipliers, on the antennas."""

import math

import numpy as np

from wpcn_torch.approximate.beams import NOISE, POWER, PRICE
from wpcn_torch.approximate.leaks import JAMMING, LEAK_SINR, trace
from wpcn_torch.approximate.link import RADIUS, Link
from wpcn_torch.approximate.phase_two import Approximation
from wpcn_torch.engines.native import WarmStart
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.vectors import scale_rows
from wpcn_torch.model.conditions import AP, BEAM, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf

_LEAST_SHARE = 1e-3  # of the jamming's cost, added to each jammer so that neither is ever zero


@leaf
def _usual_gap(link: Link, found: Approximation) -> float:
    """It is rough where the AP jams, where users are disturbed or uncertain, and for several eavesdroppers."""
    table, beams, rough = found.beams.table, 0.0, 0.0
    for k in range(len(table)):
        beams += table[k, POWER]
        rough = max(
            rough, 0.02 * (table[k, NOISE] > 1.0 or link.numbers[k, RADIUS] > 0.0) + 0.5 * (1.0 - 1.0 / table[k, NOISE])
        )
    rough += 0.2 * (link.eavesdroppers > 1) + 0.1 * (link.eve_noise > 0.0)
    return float(0.007 + rough + found.ap_jamming / (beams + found.ap_jamming))


@kernel
def warm_start(
    conditions: Conditions, link: Link, found: Approximation, ps_price: float, cost: tuple[float, float], growth: float
) -> WarmStart:
    """For a query with this cost. The approximation was made nearby, at `ps_price`, and its powers grow by `growth`."""
    signals, (users, rank), table = len(conditions.sends), found.beams.directions.shape, found.beams.table
    size, widest = max(link.h.shape[1], link.f.shape[1]), link.width
    matrices = np.zeros((2, signals, size, padded(size)), np.complex128)
    prices = np.zeros((2, len(conditions.table), widest, padded(widest)), np.complex128)
    # Restricted beams and missing jammers are beyond the approximation.
    is_known = found.feasible and conditions.sends[-2] and len(conditions.spaces) == 0
    seed = WarmStart(_usual_gap(link, found) if is_known else math.nan, matrices[0], matrices[1], prices[0], prices[1])
    middle = np.zeros((rank, rank), np.complex128)
    for k in range(users):
        c = link.places[k]
        beam = conditions.table[c, BEAM]
        middle[:] = 0.0
        _add_outer(found.beams.directions[k], growth * table[k, POWER], middle)
        _add_congruent(link.basis, middle, 1.0, seed.peaks[beam])
        for a in range(rank):
            for b in range(rank):
                middle[a, b] = found.beams.inverses[k, a, b] - (a == b)
        _add_congruent(link.basis, middle, 1.0 / cost[AP], seed.spreads[beam])
        seed.mixes[c, 0, 0] = math.sqrt(abs(cost[AP] * growth * table[k, PRICE] / conditions.constant[c]))
        seed.shares[c, 0, 0] = 1.0
        _price_leaks(conditions, link, found, k, cost[AP] / link.eve_gain, seed)
    for s in range(signals - 1):
        for n in range(size):
            seed.spreads[s, n, n] += 1.0 / cost[AP]
    for m in range(link.f.shape[1]):
        for n in range(link.f.shape[1]):
            seed.spreads[-1, m, n] = found.combiners.inverse[m, n] * (1.0 / (cost[PS] * found.surcharge))
    _shape_jamming(link, found, ps_price, seed.peaks[-2], seed.peaks[-1])
    least = _LEAST_SHARE * (found.ap_jamming + ps_price * found.ps_jamming)
    scale_rows(seed.peaks[-2], growth * (found.ap_jamming + least) / (trace(seed.peaks[-2]) + 1e-300))
    scale_rows(seed.peaks[-1], growth * (found.ps_jamming + least / ps_price) / (trace(seed.peaks[-1]) + 1e-300))
    return seed


@leaf
def _price_leaks(
    conditions: Conditions, link: Link, found: Approximation, k: int, unit: float, seed: WarmStart
) -> None:
    """Each eavesdropper takes its own corner."""
    table, costs, vectors, top = conditions.table, found.beams.costs, found.combiners.vectors, 0
    for c in range(len(table)):
        if table[c, SIGN] < 0 and table[c, BEAM] == table[link.places[k], BEAM] and conditions.constant[c] < math.inf:
            for i in range(link.width):
                for j in range(link.width):
                    seed.mixes[c, i, j] = vectors[top + i, top + j] * (costs[top + j] * math.sqrt(unit))
                    seed.shares[c, i, j] = found.beams.shares[k, top + i, top + j]
            top += link.width


@kernel
def _shape_jamming(link: Link, found: Approximation, ps_price: float, U: Complex, Z: Complex) -> None:
    """Each jammer covers the combiners in which it is the cheaper. The AP also jams along beams that it cannot hide."""
    combiners, table, costs, gains = found.combiners, found.beams.table, found.beams.costs, found.combiners.gains
    (users, rank), eve, exposed = found.beams.directions.shape, len(costs), 0.0
    spanned, room = np.zeros((rank, rank), np.complex128), np.zeros((3, eve, eve), np.complex128)
    for k in range(users):
        exposure = table[k, JAMMING] ** 4
        exposed, weight = max(exposed, exposure), exposure * table[k, JAMMING] * table[k, POWER] / table[k, LEAK_SINR]
        _add_outer(found.beams.directions[k], weight, spanned)
    price, priced, by_ap = ps_price * found.surcharge / max(combiners.ps_gain, 1e-100), 0.0, np.empty(eve, np.bool_)
    for i in range(eve):
        by_ap[i] = costs[i] ** 2 * gains[0, i] > 0.999 or costs[i] ** 2 * gains[1, i] < 0.999 * price
        priced += eve * costs[i] ** 2
    # The multiplier of the ball around Ê takes this from every combiner.
    taken = found.ps_jamming / combiners.radiated * combiners.ps_gain * math.sqrt(combiners.ps_error * price / priced)
    noise, from_ap, from_ps, total = room[0], room[1], room[2], 0.0
    for i in range(eve):
        for j in range(eve):
            entry = found.noise[i, j] + taken * costs[i] * costs[j] * combiners.overlaps[i, j]
            if by_ap[i] == by_ap[j]:
                noise[i, j] += entry
            else:  # two jammers cannot correlate their noise
                noise[i, i] += abs(entry)
    for i in range(eve):
        for j in range(eve):
            both = noise[i, j] * costs[i] * costs[j]
            from_ap[i, j] = both * ((1.0 - exposed) * (by_ap[i] and by_ap[j]))
            from_ps[i, j] = (
                both
                * (price / max(price, costs[i] ** 2 * gains[1, i]))
                * (price / max(price, costs[j] ** 2 * gains[1, j]))
            )
        total += from_ps[i, i].real * gains[1, i]
    _add_congruent(combiners.heard, from_ap, 1.0, spanned)
    _add_congruent(link.basis, spanned, 1.0, U)
    worst = max(taken / combiners.ps_error * price**2, total)
    for i in range(eve):
        for j in range(eve):
            noise[i, j] = from_ps[i, j]
            for a in range(eve):  # what the worst error takes away
                noise[i, j] += from_ps[i, a] * from_ps[a, j] * (gains[1, a] / (worst + 1e-300))
    _add_congruent(combiners.jammers, noise, 1.0, Z)


@leaf
def _add_outer(vector: Complex, weight: float, out: Complex) -> None:
    for a in range(len(vector)):
        for b in range(len(vector)):
            out[a, b] += weight * vector[a] * vector[b].conjugate()


@leaf
def _add_congruent(rows: Complex, middle: Complex, weight: float, out: Complex) -> None:
    """out += weight·Σ middle[i, j]·rows[i]·rows[j]ᴴ."""
    for i in range(len(rows)):
        for n in range(rows.shape[1]):
            half = 0j
            for j in range(len(rows)):
                half += middle[i, j] * rows[j, n].conjugate()
            for m in range(rows.shape[1]):
                out[m, n] += weight * rows[i, m] * half
