"""What a point of the programme, or a step from it, says in watts."""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import COMBINERS, LMI, ROW, ConicForm, is_live
from wpcn_torch.engines.native.geometry import Geometry, antennas_of, columns_of, station_of, weight_of
from wpcn_torch.engines.native.posing import Posed
from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import eliminate
from wpcn_torch.linalg.vectors import add_expanded, add_scaled_vector, overlap, scale, trace
from wpcn_torch.model.conditions import AP, BEAM, BLOCK, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.sdp.cones import FOLLOWS, SIZE, SPAN, add_adjoint, own_diagonal, unpack
from wpcn_torch.sdp.program import Iterate

_LEAST_ROOM = 1e-9  # of a ball, beside a combiner that it only just cancels


@kernel
def powers_of(conditions: Conditions, conic: ConicForm, posed: Posed, x: Real) -> Real:
    """(station,) watts: tr(Σ W_k + U + Ψ) and tr(Z + Θ), the left sides of C9 and C8."""
    power = np.zeros(2)
    for i in range(len(conic.owners)):
        owner = conic.owners[i]
        if owner < len(conditions.sends) + 2:
            station = station_of(conditions, owner)
            power[station] += posed.units[owner] * conic.forms[station, i] * x[i]
    return power


@kernel
def powers_and_prices(
    conditions: Conditions, conic: ConicForm, posed: Posed, point: Iterate, scratch: Complex
) -> tuple[Real, Real]:
    """`Answer.power` and `Answer.prices`, by the envelope theorem.

    −∂objective/∂c is a row's multiplier, or the trace of a block's on its combiners. ∂objective/∂log Γ is what the
    condition's multiplier pays for the term ±W_k/Γ.
    """
    prices, slopes = np.zeros((2, len(conditions.table))), np.zeros(len(posed.rows.cost))
    for c in range(len(conditions.table)):
        row, block, beam = conic.places[c, ROW], conic.places[c, LMI], conditions.table[c, BEAM]
        if row < 0 and block < 0:
            continue
        price, paid = point.price[row] if row >= 0 else 0.0, 0.0
        for i in range(conic.places[c, COMBINERS] if block >= 0 else 0):
            price += own_diagonal(posed.cones, block, point.dual[block], i)
        prices[BY_CONSTANT, c] = posed.cost_unit * price / posed.norms[c]
        if beam < 0:
            continue
        if block >= 0:
            slopes[:] = 0.0
            add_adjoint(posed.cones, block, point.dual[block], 1.0, slopes, scratch)
        for i in range(conic.firsts[beam], conic.firsts[beam] + conic.orders[beam] ** 2):
            paid += point.x[i] * (slopes[i] if block >= 0 else price * posed.rows.matrix[row, i])
        timed = conditions.table[c, SIGN] / posed.query.sinr[c] / weight_of(conditions, posed.query.sinr, c, beam)
        prices[BY_SINR, c] = posed.cost_unit * paid * timed
    return powers_of(conditions, conic, posed, point.x), prices


@kernel
def signal_factors(
    conditions: Conditions, conic: ConicForm, posed: Posed, x: Real, scratch: Complex
) -> tuple[Complex, Real]:
    """The fields of a `Point`: each signal's factor B·(the Cholesky factor of Y) in √W, and the distortion bounds."""
    bases = conic.start.bases
    factors = np.zeros((len(bases), bases.shape[2], bases.shape[1] - 1), np.complex128)
    for s in range(len(bases)):
        unpack(x, conic.firsts[s], conic.orders[s], 1.0, scratch)
        eliminate(scratch, conic.orders[s])
        for p in range(conic.orders[s]):
            size = math.sqrt(posed.units[s] / scratch[p, p].real) if scratch[p, p].real > 0.0 else 0.0
            for a in range(p, conic.orders[s]):
                for n in range(*antennas_of(conditions, station_of(conditions, s))):
                    factors[s, n, p] += size * scratch[p, a].conjugate() * bases[s, a, n]
    return factors, distortion_bounds(conditions, conic, posed, x)


@kernel
def distortion_bounds(conditions: Conditions, conic: ConicForm, posed: Posed, x: Real) -> Real:
    """(antenna,) watts: the diagonals of Ψ and Θ, or zero where distortion is left out."""
    bounds = conic.start.distortion.copy()
    for station in range(2):
        source, low = len(conditions.sends) + station, antennas_of(conditions, station)[0]
        for i in range(conic.orders[source]):
            bounds[low + i] *= posed.units[source] * x[conic.firsts[source] + i]
    return bounds


@kernel
def worst_cases(
    conditions: Conditions, geometry: Geometry, conic: ConicForm, posed: Posed, point: Iterate, as_proof: bool
) -> tuple[Real, Complex]:
    """The fields of `Multipliers`. Only a proof needs the combiners that hear nothing."""
    (blocks, widest, _), antennas = geometry.cancelling.shape, conditions.channels.shape[1]
    prices, order = np.zeros(len(conditions.table)), widest + antennas
    out = np.zeros((blocks, order, order), np.complex128)
    for c in range(len(prices)):
        row, b, block = conic.places[c, ROW], conic.places[c, LMI], conditions.table[c, BLOCK]
        unit = posed.cost_unit / posed.norms[c]
        if row >= 0:
            prices[c] = unit * point.price[row]
            if block >= 0:
                out[block, 0, 0] = prices[c]
        elif b >= 0:
            add_expanded(out[block], unit, cases_of(conditions, conic, c, widest), point.dual[b])
            if as_proof and conic.places[c, COMBINERS] == 0:
                _add_cancelling(conditions, geometry, c, out[block])
            prices[c] = trace(out[block, :widest])
    return prices, out


@kernel
def _add_cancelling(conditions: Conditions, geometry: Geometry, c: int, out: Complex) -> None:
    """Add worst cases (u, −C·u), which hear nothing, until their balls have room for the errors already in `out`."""
    (first, last), ap, room = columns_of(conditions, c), conditions.ap, 0.0
    cancelling, channels = geometry.cancelling[conditions.table[c, BLOCK]], conditions.channels[first:last]
    cases = np.zeros((len(channels), len(out)), np.complex128)
    errors = slice(len(cancelling), len(out) if geometry.gains[c, PS] > 0.0 else len(cancelling) + ap)
    for i in range(len(channels)):
        cases[i, i], room = 1.0, room + cancelling[i, i].real * conditions.radii[first + i, AP]
        add_scaled_vector(cases[i, errors], -1.0 + 0j, channels[i])
        for j in range(len(channels)):
            room -= (overlap(channels[j, :ap], channels[i, :ap]) * cancelling[i, j]).real
    add_expanded(out, trace(out) / max(room, _LEAST_ROOM), cases, cancelling)


@kernel
def cases_of(conditions: Conditions, conic: ConicForm, c: int, widest: int) -> Complex:
    """(coordinate, widest + antenna): the worst case (u, δ) that each coordinate of a condition's block stands for."""
    (first, last), b, combiners = columns_of(conditions, c), conic.places[c, LMI], 0
    size, span = conic.cones.layout[b, SIZE], conic.cones.layout[b, SPAN]
    cases = np.zeros((size, widest + conditions.channels.shape[1]), np.complex128)
    for column in range(first, last if conic.places[c, COMBINERS] else 0):
        if is_live(conditions, column):
            cases[combiners, column - first], combiners = 1.0, combiners + 1
    for i in range(combiners, size):
        add_scaled_vector(cases[i, widest:], 1.0 + 0j, conic.probes[b, i])
    for j in range(size - 1 if conic.cones.layout[b, FOLLOWS] else -1, -1, -1):  # the change is upper triangular
        scale(cases[j], conic.cones.factors[b, span - size + j, j].real)
        for i in range(j):
            add_scaled_vector(cases[j], conic.cones.factors[b, span - size + i, j], cases[i])
    return cases
