"""What a point of the programme, or a step from it, says in watts."""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import COMBINERS, LMI, ROW, ConicForm, is_live
from wpcn_torch.engines.native.geometry import Geometry, antennas_of, capped_antenna, columns_of, station_of, weight_of
from wpcn_torch.engines.native.posing import Posed
from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Query
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import eliminate
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, scale, squared_norm
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import AP, BEAM, BLOCK, FIRST, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import FOLLOWS, SIZE, SPAN, add_adjoint, own_diagonal, unpack
from wpcn_torch.sdp.program import Iterate

_NEARLY = 0.999  # of an antenna's cap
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
    prices, out = (
        np.zeros(len(conditions.table)),
        np.zeros((blocks, widest + antennas, widest + antennas), np.complex128),
    )
    cases = np.zeros((max(conic.probes.shape[1], widest), widest + antennas), np.complex128)
    for c in range(len(prices)):
        row, b, block, (first, last) = (
            conic.places[c, ROW],
            conic.places[c, LMI],
            conditions.table[c, BLOCK],
            columns_of(conditions, c),
        )
        unit = posed.cost_unit / posed.norms[c]
        if row >= 0:
            prices[c] = unit * point.price[row]
            if block >= 0:
                out[block, 0, 0] = prices[c]
        if b < 0:
            continue
        fill_cases(conditions, conic, c, widest, cases)
        _add_cases(cases, point.dual[b], posed.cones.layout[b, SIZE], unit, out[block])
        if as_proof and conic.places[c, COMBINERS] == 0:  # they give the errors their room
            spent, room, cancelling = 0.0, 0.0, geometry.cancelling[block]
            cases[:] = 0.0
            for n in range(antennas):
                spent += out[block, widest + n, widest + n].real
            for i in range(last - first):
                cases[i, i], room = 1.0, room + cancelling[i, i].real * conditions.radii[first + i, AP]
                for n in range(antennas):
                    cases[i, widest + n] = -conditions.channels[first + i, n] * (
                        n < conditions.ap or geometry.gains[c, 1] > 0.0
                    )
                for j in range(last - first):
                    gram = overlap(
                        conditions.channels[first + j, : conditions.ap], conditions.channels[first + i, : conditions.ap]
                    )
                    room -= (gram * cancelling[i, j]).real
            _add_cases(cases, cancelling, last - first, spent / max(room, _LEAST_ROOM), out[block])
        for i in range(widest):
            prices[c] += out[block, i, i].real
    return prices, out


@leaf
def fill_cases(conditions: Conditions, conic: ConicForm, c: int, widest: int, cases: Complex) -> None:
    """The worst case (u, δ) that each coordinate of a condition's block stands for."""
    (first, last), b, combiners = columns_of(conditions, c), conic.places[c, LMI], 0
    cases[:] = 0.0
    for column in range(first, last if conic.places[c, COMBINERS] else 0):
        if is_live(conditions, column):
            cases[combiners, column - first], combiners = 1.0, combiners + 1
    for i in range(combiners, conic.cones.layout[b, SIZE]):
        for n in range(conditions.channels.shape[1]):
            cases[i, widest + n] = conic.probes[b, i, n]
    size, span = conic.cones.layout[b, SIZE], conic.cones.layout[b, SPAN]
    for j in range(size - 1 if conic.cones.layout[b, FOLLOWS] else -1, -1, -1):  # the change is upper triangular
        scale(cases[j], conic.cones.factors[b, span - size + j, j].real)
        for i in range(j):
            add_scaled_vector(cases[j], conic.cones.factors[b, span - size + i, j], cases[i])


@kernel
def _add_cases(cases: Complex, middle: Complex, count: int, weight: float, out: Complex) -> None:
    """out += weight·Σ middle[i, j]·cases[i]·cases[j]ᴴ."""
    half = np.zeros(len(out), np.complex128)
    for i in range(count):
        half[:] = 0.0
        for j in range(count):
            for n in range(len(out)):
                half[n] += middle[i, j] * cases[j, n].conjugate()
        for m in range(len(out)):
            for n in range(len(out) if cases[i, m] != 0.0 else 0):
                out[m, n] += weight * cases[i, m] * half[n]


@leaf
def is_crowded(conditions: Conditions, conic: ConicForm, constant: Real, factors: Complex, station: int) -> bool:
    """Whether one of the station's antennas nearly breaks a cap that the conic form leaves out."""
    low, high = antennas_of(conditions, station)
    for c in range(len(conditions.table)):
        antenna = capped_antenna(conditions, c)
        if conic.places[c, ROW] < 0 and low <= antenna < high:
            heard, entry = 0.0, conditions.channels[conditions.table[c, FIRST], antenna]
            for s in range(len(factors)):
                heard -= conditions.weights[c, s] * squared_norm(factors[s, antenna])
            if not heard * (entry.real**2 + entry.imag**2) < _NEARLY * constant[c]:
                return True
    return False


@leaf
def distortion_effect(conditions: Conditions, query: Query, factors: Complex, station: int) -> float:
    """The most that a station's true distortion adds to its power, or takes of any condition's constant."""
    (low, high), k1, k2 = (
        antennas_of(conditions, station),
        conditions.amplifiers[station, 0],
        conditions.amplifiers[station, 1],
    )
    power = added = effect = 0.0
    for n in range(low, high if k1 > 0.0 else 0):
        load = worst = 0.0
        for s in range(len(factors)):
            load += squared_norm(factors[s, n])
        for c in range(2, len(conditions.table)):
            weight, (first, last) = conditions.weights[c, len(factors) + station], columns_of(conditions, c)
            for column in range(first, last if weight < 0.0 and query.constant[c] < math.inf else 0):
                entry = conditions.channels[column, n]
                worst = max(
                    worst,
                    -weight
                    * (entry.real**2 + entry.imag**2 + conditions.radii[column, station])
                    / (abs(query.constant[c]) + query.demand[c]),
                )
        noise = distortion(load, k1, k2)
        power, added, effect = power + load, added + noise, effect + noise * worst
    return max(effect, added / power) if power > 0.0 else 0.0
