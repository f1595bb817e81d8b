"""The warm start: the sketch's matrices, with their few scalars corrected by the network."""

import math

import numpy as np

from wpcn_torch.engines.native import Seed
from wpcn_torch.initialiser.beams import NOISE, POWER, PRICE
from wpcn_torch.initialiser.guess import Estimate
from wpcn_torch.initialiser.leaks import JAMMING, LEAK_SINR, trace
from wpcn_torch.initialiser.link import RADIUS, Link
from wpcn_torch.initialiser.sketch import Sketch
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.vectors import scale_rows
from wpcn_torch.model.conditions import AP, BEAM, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.demand import Demand

# Each user's scalars. The last three are the draw's: the users' values are averaged. GAP is that of the start.
BEAM_POWER, SINR_PRICE, LEAK_PRICE, GAP, AP_JAMMING, PS_JAMMING, START_OUTPUTS = range(7)
FINE, MOST_OUTPUT = 0.1, 5.0  # a scalar's factor is exp(FINE·sinh(output))
LEAST_SHARE = 1e-3  # of the jamming's cost, added to each jammer so that neither is ever zero


@kernel
def corrected_scalars(link: Link, sketch: Sketch, ps_price: float, corrections: Real) -> Real:
    """In watts, and watts of the AP."""
    table = sketch.beams.table
    least = LEAST_SHARE * (sketch.ap_jamming + ps_price * sketch.ps_jamming)
    scalars = np.ones((len(table), START_OUTPUTS))
    for k in range(len(table)):
        row = scalars[k]
        row[BEAM_POWER], row[SINR_PRICE], row[GAP] = table[k, POWER], table[k, PRICE], _usual_gap(link, sketch)
        row[AP_JAMMING], row[PS_JAMMING] = sketch.ap_jamming + least, sketch.ps_jamming + least / ps_price
        for i in range(START_OUTPUTS):
            row[i] *= math.exp(FINE * math.sinh(min(max(corrections[k, i], -MOST_OUTPUT), MOST_OUTPUT)))
    return scalars


@leaf
def _usual_gap(link: Link, sketch: Sketch) -> float:
    """The sketch is rough where the AP jams, where users are disturbed or unsure, and for several eavesdroppers."""
    table, beams, rough = sketch.beams.table, 0.0, 0.0
    for k in range(len(table)):
        beams += table[k, POWER]
        rough = max(
            rough, 0.02 * (table[k, NOISE] > 1.0 or link.numbers[k, RADIUS] > 0.0) + 0.5 * (1.0 - 1.0 / table[k, NOISE])
        )
    rough += 0.2 * (link.eavesdroppers > 1) + 0.1 * (link.eve_noise > 0.0)
    return float(0.007 + rough + sketch.ap_jamming / (beams + sketch.ap_jamming))


@kernel
def warm_start(conditions: Conditions, demand: Demand, found: Estimate) -> Seed:
    """For the query at the estimate's time and price. The sketch was made nearby, and is stretched."""
    cost = found.times.price / demand.efficiency_ap, 1.0 / demand.efficiency_ps
    link, sketch, outlook = found.link, found.survey.sketch, found.survey.outlook
    signals, (users, rank), ps_price = len(conditions.sends), sketch.beams.directions.shape, cost[PS] / cost[AP]
    size, widest = max(link.h.shape[1], link.f.shape[1]), link.width
    matrices = np.zeros((2, signals, size, padded(size)), np.complex128)
    prices = np.zeros((2, len(conditions.table), widest, padded(widest)), np.complex128)
    sketched_price = ps_price * found.times.price / outlook.price
    scalars = corrected_scalars(link, sketch, sketched_price, found.outputs.start)
    # Restricted beams and missing jammers are beyond the sketch.
    is_known = sketch.feasible and conditions.sends[-2] and len(conditions.spaces) == 0
    gap = math.nan if not is_known else scalars[:, GAP].sum() / users
    seed = Seed(gap, matrices[0], matrices[1], prices[0], prices[1])
    haste, middle = outlook.time / found.times.time - 1.0, np.zeros((rank, rank), np.complex128)
    growth, ap_power, ps_power = math.exp(found.survey.steepness * haste), 0.0, 0.0
    for k in range(users):
        c, direction = link.places[k], sketch.beams.directions[k]
        beam = conditions.table[c, BEAM]
        ap_power, ps_power = ap_power + scalars[k, AP_JAMMING] / users, ps_power + scalars[k, PS_JAMMING] / users
        middle[:] = 0.0
        _add_outer(direction, growth * scalars[k, BEAM_POWER], middle)
        _add_congruent(link.basis, middle, 1.0, seed.peaks[beam])
        for a in range(rank):
            for b in range(rank):
                middle[a, b] = sketch.beams.inverses[k, a, b] - (a == b)
        _add_congruent(link.basis, middle, 1.0 / cost[AP], seed.spreads[beam])
        seed.mixes[c, 0, 0] = math.sqrt(cost[AP] * growth * scalars[k, SINR_PRICE] / -conditions.constant[c])
        seed.shares[c, 0, 0] = 1.0
        _price_leaks(conditions, link, sketch, k, cost[AP] * scalars[k, LEAK_PRICE] / link.eve_gain, seed)
    for s in range(signals - 1):
        for n in range(size):
            seed.spreads[s, n, n] += 1.0 / cost[AP]
    for m in range(link.f.shape[1]):
        for n in range(link.f.shape[1]):
            seed.spreads[-1, m, n] = sketch.combiners.inverse[m, n] * (1.0 / (cost[PS] * sketch.surcharge))
    growth = math.exp(outlook.ap_by_haste * haste)
    _shape_jamming(link, sketch, sketched_price, seed.peaks[-2], seed.peaks[-1])
    scale_rows(seed.peaks[-2], growth * ap_power / (trace(seed.peaks[-2]) + 1e-300))
    scale_rows(seed.peaks[-1], growth * ps_power / (trace(seed.peaks[-1]) + 1e-300))
    return seed


@leaf
def _price_leaks(conditions: Conditions, link: Link, sketch: Sketch, k: int, unit: float, seed: Seed) -> None:
    """Each eavesdropper takes its own corner."""
    table, costs, vectors, top = conditions.table, sketch.beams.costs, sketch.combiners.vectors, 0
    for c in range(len(table)):
        if table[c, SIGN] < 0 and table[c, BEAM] == table[link.places[k], BEAM] and conditions.constant[c] < math.inf:
            for i in range(link.width):
                for j in range(link.width):
                    seed.mixes[c, i, j] = vectors[top + i, top + j] * (costs[top + j] * math.sqrt(unit))
                    seed.shares[c, i, j] = sketch.beams.shares[k, top + i, top + j]
            top += link.width


@kernel
def _shape_jamming(link: Link, sketch: Sketch, ps_price: float, U: Complex, Z: Complex) -> None:
    """Each jammer covers the combiners in which it is the cheaper. The AP also jams along beams that it cannot hide."""
    combiners, table, costs, gains = sketch.combiners, sketch.beams.table, sketch.beams.costs, sketch.combiners.gains
    (users, rank), eve, exposed = sketch.beams.directions.shape, len(costs), 0.0
    spanned, room = np.zeros((rank, rank), np.complex128), np.zeros((3, eve, eve), np.complex128)
    for k in range(users):
        exposure = table[k, JAMMING] ** 4
        exposed, weight = max(exposed, exposure), exposure * table[k, JAMMING] * table[k, POWER] / table[k, LEAK_SINR]
        _add_outer(sketch.beams.directions[k], weight, spanned)
    price, priced, by_ap = ps_price * sketch.surcharge / max(combiners.ps_gain, 1e-100), 0.0, np.empty(eve, np.bool_)
    for i in range(eve):
        by_ap[i] = costs[i] ** 2 * gains[0, i] > 0.999 or costs[i] ** 2 * gains[1, i] < 0.999 * price
        priced += eve * costs[i] ** 2
    # The multiplier of the ball around Ê takes this from every combiner.
    taken = sketch.ps_jamming / combiners.radiated * combiners.ps_gain * math.sqrt(combiners.ps_error * price / priced)
    noise, from_ap, from_ps, total = room[0], room[1], room[2], 0.0
    for i in range(eve):
        for j in range(eve):
            entry = sketch.noise[i, j] + taken * costs[i] * costs[j] * combiners.overlaps[i, j]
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
