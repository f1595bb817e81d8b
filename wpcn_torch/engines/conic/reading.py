"""A solved `Program` in watts: its point, by how much that misses the conditions, and its multipliers."""

import numpy as np

from wpcn_torch.engines.conic.problem import Inequality, Program
from wpcn_torch.engines.conic.units import antennas_of
from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Query
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.conditions import AP, BEAM, BLOCK, SIGN, WIDTH, Conditions
from wpcn_torch.model.solution import Multipliers, Point


def point_of(program: Program) -> Point:
    """Move the variables into their cones, which the solver's tolerance lets them leave, and return them."""
    conditions = program.conditions
    antennas = conditions.channels.shape[1]
    rank = max(conditions.ap, antennas - conditions.ap)
    factors, bounds = np.zeros((len(conditions.sends), antennas, rank), complex), np.zeros(antennas)
    for s, X in program.covariances.items():
        values, axes = np.linalg.eigh(X.Y.value)
        root = (axes * np.sqrt(values.clip(0)))[:, ::-1]
        X.Y.save_value(root @ root.conj().T)
        factors[s, antennas_of(conditions, program.stations[s]), : len(root)] = X.basis @ root
    loads = (np.abs(factors) ** 2).sum((0, 2))
    for column, added in program.distortions.items():
        station = program.stations[column]
        own, (k1, k2) = antennas_of(conditions, station), conditions.amplifiers[station]
        bounds[own] = np.maximum(distortion(loads[own], k1, k2), added.unit * added.y.value * (k2 > 1))
        added.y.save_value(bounds[own] / added.unit)
    return Point(factors, bounds)


def covariances_of(conditions: Conditions, point: Point) -> list[Complex]:
    """Each W_k, U and Z, on its own station's antennas."""
    *at_ap, at_ps = point.covariances
    return [*(X[: conditions.ap, : conditions.ap] for X in at_ap), at_ps[conditions.ap :, conditions.ap :]]


def distorts(program: Program, point: Point) -> bool:
    """Whether a curved amplifier adds more to this point than the room can take up."""
    conditions, loads = program.conditions, (np.abs(point.factors) ** 2).sum((0, 2))
    k1, k2 = conditions.amplifiers[(np.arange(len(loads)) >= conditions.ap).astype(int)].T
    return bool(((distortion(loads, k1, k2) > program.units.distortion * program.room / 4) & (k2 > 1)).any())


def violation_of(program: Program) -> float:
    """In the conditions' own units. The S-procedure's multipliers are as the solver left them, and prove the rest."""
    sides = [np.atleast_2d(each.left.value) for stated in program.inequalities.values() for each in stated]
    return max([-np.linalg.eigvalsh(side)[0] for side in sides], default=0.0)


def cost_of_room(program: Program) -> float:
    """In the objective's unit."""
    return program.room * sum(dual_of(each).trace().real for stated in program.inequalities.values() for each in stated)


def multipliers_of(program: Program) -> Multipliers:
    """Those of the optimum, or the ray that shows that there is none."""
    conditions, table = program.conditions, program.conditions.table
    antennas, widest = conditions.channels.shape[1], table[table[:, BLOCK] >= 0, WIDTH].max(initial=0)
    prices, blocks = np.zeros(len(table)), np.zeros((table[:, BLOCK].max() + 1, *(widest + antennas,) * 2), complex)
    for c, stated in program.inequalities.items():
        listener = program.units.listeners[c]
        if table[c, BLOCK] < 0:
            prices[c] = dual_of(stated[0]).trace().real * abs(listener.combiners[0, 0]) ** 2
            continue
        if c in program.blind:
            combiners, errors = _cancelled(stated[0], listener.channels, *program.blind[c])
        else:
            combiners, errors = _joined(program, stated, len(listener.constant))
        factor = np.zeros((widest + antennas, errors.shape[1]), complex)
        factor[: table[c, WIDTH]], factor[widest:] = listener.combiners @ combiners, errors
        blocks[table[c, BLOCK]], prices[c] = factor @ factor.conj().T, np.linalg.norm(factor[:widest]) ** 2
    return Multipliers(prices * program.units.objective, blocks * program.units.objective)


def prices_of(program: Program, query: Query, multipliers: Multipliers) -> Real:
    table = program.conditions.table
    prices = np.zeros((2, len(table)))
    prices[BY_CONSTANT] = multipliers.prices
    for c, stated in program.inequalities.items():
        if beam := program.covariances.get(table[c, BEAM]):
            first = stated[0]
            frame = first.frame if first.station == AP else program.units.listeners[c].channels[: len(beam.basis)]
            heard, size = beam.basis.conj().T @ frame, frame.shape[1]
            paid = np.vdot(dual_of(first)[:size, :size], heard.conj().T @ beam.Y.value @ heard).real
            prices[BY_SINR, c] = table[c, SIGN] / query.sinr[c] * paid * program.units.objective
    return prices


def dual_of(inequality: Inequality) -> Complex:
    dual = np.atleast_2d(inequality.constraint.dual_value)
    if len(dual) == 1:
        return dual
    (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(dual, 2))
    return a + d + 1j * (c - b)


def _root(matrix: Complex) -> Complex:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(values.clip(0))


def _joined(program: Program, stated: list[Inequality], width: int) -> tuple[Complex, Complex]:
    """Worst cases (u, δ), as columns, from one multiplier for each station. The two agree on u to the tolerance."""
    duals, antennas = [dual_of(each) for each in stated], program.conditions.channels.shape[1]
    shared = duals[0][:width, :width]
    doubt = np.linalg.norm(shared - duals[-1][:width, :width]) + 1e-15 * np.abs(shared).max() + 1e-300
    values, axes = np.linalg.eigh(shared)
    sizes = np.sqrt(values.clip(0) + doubt)
    combiners, errors = np.zeros((width, width + antennas), complex), np.zeros((antennas, width + antennas), complex)
    combiners[:, :width] = axes * sizes
    for each, dual in zip(stated, duals, strict=True):
        if each.reach:
            own, met = antennas_of(program.conditions, each.station), dual[width:, :width] @ axes / sizes
            errors[own, :width] = each.reach * met
            errors[:, width:][own, own] = each.reach * _root(dual[width:, width:] - met @ met.conj().T)
    return combiners, errors


def _cancelled(inequality: Inequality, channels: Complex, mix: Complex, spare: float) -> tuple[Complex, Complex]:
    """A combiner that hears nothing, weighted so that its ball has room for any error at all."""
    heard = inequality.frame @ _root(dual_of(inequality))
    combiners = _root(mix) * np.linalg.norm(heard) / np.sqrt(spare)
    errors = np.hstack([-channels @ combiners, np.pad(heard, ((0, len(channels) - len(heard)), (0, 0)))])
    return np.pad(combiners, ((0, 0), (0, len(heard)))), errors
