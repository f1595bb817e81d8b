"""The warm start's matrices, in the native engine's frame, from the sketch and a few corrected scalars."""

import math

import numpy as np

from wpcn_torch.engines.native.frame import Frame, pack
from wpcn_torch.engines.native.geometry import product
from wpcn_torch.engines.protocol import Complex, Link, Real
from wpcn_torch.initialiser.beams import POWER, PRICE
from wpcn_torch.initialiser.combiners import Combiners
from wpcn_torch.initialiser.sketch import ERROR, ESTIMATE, JAMMING, Sketch
from wpcn_torch.linalg.blocks import invert
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import kernel

# Each user's scalars, in watts: t and γ are the multipliers of the two error balls. The last two are the
# draw's, and the users' values are averaged.
BEAM_POWER, SINR_PRICE, AP_MULTIPLIER, PS_MULTIPLIER, AP_JAMMING, PS_JAMMING, START_OUTPUTS = range(7)
FINE, MOST_OUTPUT = 0.1, 5.0  # a scalar's factor is exp(FINE·sinh(output))
LEAST_SHARE = 1e-3  # of the jamming's cost, added to each jammer so that neither is ever zero


@kernel
def corrected_scalars(
    link: Link, combiners: Combiners, sketch: Sketch, leak_sinr: float, ps_price: float, corrections: Real
) -> Real:
    table, costs, root = sketch.beams.table, sketch.beams.costs, math.sqrt(link.csi_error)
    least = LEAST_SHARE * (sketch.ap_jamming + ps_price * sketch.ps_jamming)
    ps_jamming, priced = sketch.ps_jamming + least / ps_price, 0.0
    for i in range(len(costs)):
        priced += len(costs) * costs[i] ** 2
    scalars = np.empty((len(table), START_OUTPUTS))
    for k in range(len(table)):
        row = scalars[k]
        row[BEAM_POWER], row[SINR_PRICE] = table[k, POWER], table[k, PRICE]
        row[AP_MULTIPLIER] = root * table[k, POWER] / leak_sinr * (1.0 + table[k, ESTIMATE] / table[k, ERROR])
        row[PS_MULTIPLIER] = ps_jamming * math.sqrt(combiners.ps_gain * ps_price * sketch.surcharge / priced)
        row[AP_JAMMING], row[PS_JAMMING] = sketch.ap_jamming + least, ps_jamming
        for i in range(START_OUTPUTS):
            row[i] *= math.exp(FINE * math.sinh(min(max(corrections[k, i], -MOST_OUTPUT), MOST_OUTPUT)))
    return scalars


@kernel
def place_beams(frame: Frame, combiners: Combiners, sketch: Sketch, scalars: Real, barrier: float, x: Real) -> None:
    """On the central path W is the beam, plus the barrier's weight times the inverse of the beam's cost."""
    n, rank = frame.shape.ap_rank, combiners.basis.shape[1]
    to_frame, room = product(frame.ap_basis, combiners.basis, True), np.zeros((4, n, padded(n)), np.complex128)
    middle, outside = np.empty((rank, rank), np.complex128), barrier if n > rank else 0.0
    for k in range(frame.shape.users):
        gram, direction = product(frame.whiteners[k], frame.whiteners[k], True), sketch.beams.directions[k]
        for a in range(n):
            for b in range(n):
                room[0, a, b] = gram[a, b]
        invert(room[0], room[1], n, room[2], room[3])
        for a in range(n):
            for b in range(n):
                gram[a, b] = room[1, a, b]
        for a in range(rank):
            for b in range(rank):
                beam = scalars[k, BEAM_POWER] * direction[a] * direction[b].conjugate()
                middle[a, b] = beam + barrier * sketch.beams.inverses[k, a, b] - (outside if a == b else 0.0)
        whitened = _congruent(product(gram, product(frame.whiteners[k], to_frame, True), False), middle)
        for a in range(n):
            for b in range(n):
                whitened[a, b] += outside * gram[a, b] + (1e-6 if a == b else 0.0)
        pack(whitened, n, 1.0, x, k * frame.shape.own)


@kernel
def place_jamming(
    link: Link,
    frame: Frame,
    combiners: Combiners,
    sketch: Sketch,
    scalars: Real,
    ps_price: float,
    barrier: float,
    x: Real,
) -> None:
    """Each jammer covers the combiners in which it is the cheaper. The AP also jams along beams that it cannot hide."""
    shape, table, costs, gains = frame.shape, sketch.beams.table, sketch.beams.costs, combiners.gains
    (users, rank), eve, own = sketch.beams.directions.shape, len(costs), frame.shape.ap_rank**2
    ap_power = ps_power = multiplier = exposed = 0.0
    along_beams = np.zeros((rank, rank), np.complex128)
    for k in range(users):
        for side in range(shape.own - own):
            x[k * shape.own + own + side] = scalars[k, AP_MULTIPLIER + side] / frame.ap_unit
        ap_power, ps_power = ap_power + scalars[k, AP_JAMMING] / users, ps_power + scalars[k, PS_JAMMING] / users
        multiplier += scalars[k, PS_MULTIPLIER] / users
        direction, exposure = sketch.beams.directions[k], table[k, JAMMING] ** 4
        exposed, weight = max(exposed, exposure), exposure * table[k, JAMMING] * table[k, POWER] / frame.leak_sinr
        for a in range(rank):
            for b in range(rank):
                along_beams[a, b] += weight * direction[a] * direction[b].conjugate()

    root, price = math.sqrt(link.csi_error), ps_price * sketch.surcharge / max(combiners.ps_gain, 1e-100)
    noise, by_ap = np.zeros((eve, eve), np.complex128), np.empty(eve, np.bool_)
    from_ap, from_ps = np.empty((rank, eve), np.complex128), np.empty((eve, eve), np.complex128)
    for i in range(eve):
        by_ap[i] = costs[i] ** 2 * gains[0, i] > 0.999 or costs[i] ** 2 * gains[1, i] < 0.999 * price
    for i in range(eve):
        for j in range(eve):
            entry = sketch.noise[i, j] + root * multiplier * costs[i] * costs[j] * combiners.overlaps[i, j]
            if by_ap[i] == by_ap[j]:
                noise[i, j] += entry
            else:  # two jammers cannot correlate their noise
                noise[i, i] += abs(entry)
            from_ps[j, i] = combiners.vectors[j, i] * (costs[i] / max(price, costs[i] ** 2 * gains[1, i]))
        for a in range(rank):
            from_ap[a, i] = combiners.heard[i, a] * (costs[i] * math.sqrt(1.0 - exposed) if by_ap[i] else 0.0)
    U = _congruent(from_ap, noise)
    for a in range(rank):
        for b in range(rank):
            U[a, b] += along_beams[a, b]
    _pack_jammer(
        _congruent(product(frame.ap_basis, combiners.basis, True), U), ap_power, barrier, frame.ap_unit, x, shape.U
    )
    if shape.ps_rank > 0:
        Z = _congruent(product(product(frame.ps_basis, link.E, True), from_ps, False), noise)
        square, worst = product(Z, Z, False), max(multiplier / root, _trace(Z) / combiners.ps_gain) * combiners.ps_gain
        for a in range(len(Z)):
            for b in range(len(Z)):
                Z[a, b] += square[a, b] * (1.0 / worst)  # what the worst error takes away
        _pack_jammer(Z, ps_power, barrier / (ps_price * sketch.surcharge), frame.ps_unit, x, shape.Z)


@kernel
def _pack_jammer(shape: Complex, power: float, floor: float, unit: float, x: Real, start: int) -> None:
    pack(shape, len(shape), power / (_trace(shape) + 1e-300) / unit, x, start)
    for a in range(len(shape)):
        x[start + a] += floor / unit


@kernel
def _trace(matrix: Complex) -> float:
    total = 0.0
    for a in range(len(matrix)):
        total += matrix[a, a].real
    return total


@kernel
def _congruent(factor: Complex, middle: Complex) -> Complex:
    """factor·middle·factorᴴ."""
    half, out = product(factor, middle, False), np.zeros((len(factor), len(factor)), np.complex128)
    for a in range(len(out)):
        for b in range(len(out)):
            for i in range(len(middle)):
                out[a, b] += half[a, i] * factor[b, i].conjugate()
    return out
