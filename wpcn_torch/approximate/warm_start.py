"""The warm start of the interior-point method: the approximation's covariances and multipliers, on the antennas."""

import math

import numpy as np

from wpcn_torch.approximate.beams import NOISE, POWER, PRICE
from wpcn_torch.approximate.link import RADIUS, Link
from wpcn_torch.approximate.phase_two import Approximation
from wpcn_torch.engines.native import WarmStart
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.blocks import squares
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.vectors import add_expanded, add_outer, scale_rows, trace
from wpcn_torch.model.conditions import AP, BEAM, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf

_LEAST_SHARE = 1e-3  # of the jamming's cost, added to each jammer so that neither is ever zero


@leaf
def _usual_gap(link: Link, found: Approximation) -> float:
    """The relative gap to expect of the warm start.

    It is larger where the AP jams, where users are disturbed or uncertain, and for several or noisy eavesdroppers.
    """
    table, rough = found.beams.table, 0.0
    for k in range(len(table)):
        is_disturbed = table[k, NOISE] > 1.0 or link.numbers[k, RADIUS] > 0.0
        rough = max(rough, 0.02 * is_disturbed + 0.5 * (1.0 - 1.0 / table[k, NOISE]))
    rough += 0.2 * (link.eavesdroppers > 1) + 0.1 * (link.eve_noise > 0.0)
    return float(0.007 + rough + found.ap_jamming / (table[:, POWER].sum() + found.ap_jamming))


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
        add_outer(middle, growth * table[k, POWER], found.beams.directions[k])
        add_expanded(seed.peaks[beam], 1.0, link.basis, middle)
        for a in range(rank):
            for b in range(rank):
                middle[a, b] = found.beams.inverses[k, a, b] - (a == b)
        add_expanded(seed.spreads[beam], 1.0 / cost[AP], link.basis, middle)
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
    """The multipliers of beam k's leakage conditions. Each eavesdropper takes its own corner of the beam's share."""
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
    """The shapes of U and Z, at any scale. Each jammer covers the combiners in which it is the cheaper."""
    combiners, costs, gains, eve = found.combiners, found.beams.costs, found.combiners.gains, len(found.noise)
    price = ps_price * found.surcharge / max(combiners.ps_gain, 1e-100)
    # The multiplier of the ball around Ê takes this from every combiner.
    share = math.sqrt(combiners.ps_error * price / (eve * sum([cost**2 for cost in costs])))
    taken = found.ps_jamming / combiners.radiated * combiners.ps_gain * share
    (from_ap, from_ps), spanned = squares(2, eve), np.zeros((len(link.basis), len(link.basis)), np.complex128)
    by_ap = [costs[i] ** 2 * gains[0, i] > 0.999 or costs[i] ** 2 * gains[1, i] < 0.999 * price for i in range(eve)]
    by_ps = [price / max(price, costs[i] ** 2 * gains[1, i]) for i in range(eve)]
    for i in range(eve):
        for j in range(eve):
            noise = (found.noise[i, j] + taken * costs[i] * costs[j] * combiners.overlaps[i, j]) * costs[i] * costs[j]
            from_ap[i, j], from_ps[i, j] = noise * (by_ap[i] and by_ap[j]), noise * by_ps[i] * by_ps[j]
    add_expanded(spanned, 1.0, combiners.heard, from_ap)
    add_expanded(U, 1.0, link.basis, spanned)
    add_expanded(Z, 1.0, combiners.jammers, from_ps)
