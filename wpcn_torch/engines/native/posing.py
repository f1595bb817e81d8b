"""The numbers of one query, written into a conic form.

A form serves nearby queries too. Its units then stretch with the SINRs, so that the same point stays nearly optimal.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.conic_form import COMBINERS, LMI, ROW, ConicForm
from wpcn_torch.engines.native.geometry import station_of, weight_of
from wpcn_torch.engines.protocol import Query, asks_margin
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.blocks import parts
from wpcn_torch.model.amplifier import load_for
from wpcn_torch.model.conditions import BEAM, PS, SIGN, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import FIRST_DIAGONAL, FIRST_PAIR, UNKNOWN, Cones
from wpcn_torch.sdp.program import Rows

HIGHEST_CAP = 1e100  # W: stands in for an infinite one
# Of the objective, for jamming of the PS's own scale. Free jamming would grow until it drowned the AP's in rounding,
# and at this cost it stops within about the root of this share from its full worth.
_LEAST_PS_COST = 1e-12


class Posed(NamedTuple):
    query: Query
    cones: Cones
    rows: Rows
    units: Real  # (variable,) the factors on the conic form's own
    norms: Real  # (condition,) the watts in which each is stated
    cost_unit: float


@kernel
def pose(conditions: Conditions, conic: ConicForm, query: Query, cost_unit: float) -> Posed:
    """Minimise Σ cost·(radiated watts)/cost_unit, or −m for a margin, with each condition divided by its norm in watts.

    Where `cost_unit` is NaN, it is the cost of the start.
    """
    signals, count = len(conditions.sends), len(conditions.table)
    margin, (height, width) = signals + 2, conic.forms.shape
    units, norms, weights = np.ones(len(conic.orders)), np.ones(count), np.zeros(len(conic.orders))
    _stretch(conditions, conic, query.sinr, units)
    (offset, bend, exponent), matrix = parts(np.zeros((3, height))), np.zeros((height + 1, width))
    rows = Rows(matrix[-1], matrix[:-1], offset, bend, exponent, np.zeros(height, np.int64), conic.scalars)
    layout, factors, adjoints, diagonals, pairs, diagonal_weights, pair_weights, zeros = conic.cones
    diagonal_weights, pair_weights = diagonal_weights.copy(), pair_weights.copy()
    cones = Cones(layout, factors, adjoints, diagonals, pairs, diagonal_weights, pair_weights, zeros.copy())
    r, has_margin = 0, asks_margin(query)
    for c in range(count):
        row, block, constant = conic.places[c, ROW], conic.places[c, LMI], min(query.constant[c], HIGHEST_CAP)
        hidden = conditions.table[c, SIGN] < 0
        norms[c] = conic.start.levels[c] * units[signals - 1] if hidden else abs(constant) + query.demand[c]
        for source in range(margin):
            weights[source] = weight_of(conditions, query.sinr, c, source) * units[source] / norms[c]
        weights[margin] = -query.demand[c] / norms[c]
        if row >= 0:
            rows.offset[row], r = constant / norms[c], row + 1
            for i in range(len(conic.owners)):
                owner = conic.owners[i]
                rows.matrix[row, i] = weights[owner] * (1.0 if owner == margin else conic.forms[row, i])
        elif block >= 0:
            cones.constant[block, : conic.places[c, COMBINERS]] = constant / norms[c]
            for e in range(cones.layout[block, FIRST_DIAGONAL], cones.layout[block + 1, FIRST_DIAGONAL]):
                owner = conic.owners[cones.diagonals[e, UNKNOWN]]
                diagonal_weights[e] *= weights[owner] if owner <= margin else 1.0
            for e in range(cones.layout[block, FIRST_PAIR], cones.layout[block + 1, FIRST_PAIR]):
                pair_weights[e] = weights[conic.owners[cones.pairs[e, UNKNOWN]]]
    for n in range(len(conic.start.distortion)):
        if conic.start.distortion[n] > 0.0:
            _bound_distortion(conditions, conic, units, n, rows, r)
            r += 1
    start_cost = 0.0
    for i in range(len(conic.owners)):
        owner = conic.owners[i]
        if owner < margin:
            station = station_of(conditions, owner)
            rows.cost[i] = query.cost[station] * units[owner] * conic.forms[station, i]
            start_cost += rows.cost[i] * (i < conic.firsts[owner] + conic.orders[owner])
    cost_unit = start_cost if math.isnan(cost_unit) else cost_unit
    for i in range(len(conic.owners)):
        rows.cost[i] = 0.0 if has_margin else rows.cost[i] / cost_unit
        if conic.owners[i] < margin and conic.ps_watts > 0.0:
            floor = _LEAST_PS_COST * conic.forms[PS, i] / conic.ps_watts
            rows.cost[i] = floor if abs(floor) > abs(rows.cost[i]) else rows.cost[i]
    if conic.orders[margin]:
        rows.cost[conic.firsts[margin]] = -1.0
    return Posed(query, cones, rows, units, norms, 1.0 if has_margin else cost_unit)


@leaf
def _stretch(conditions: Conditions, conic: ConicForm, sinr: Real, units: Real) -> None:
    """A beam's unit grows with its Γ_req, and the artificial noise's with the geometric mean of Γ_req/Γ_tol."""
    total = hidden = 0.0
    for sign in (1, -1):
        for c in range(len(conditions.table)):
            beam = conditions.table[c, BEAM]
            if conditions.table[c, SIGN] == sign and sign > 0:
                units[beam] = sinr[c] / conic.sinr[c]
            elif conditions.table[c, SIGN] == sign and max(conic.places[c, ROW], conic.places[c, LMI]) >= 0:
                total, hidden = total + math.log(units[beam] * conic.sinr[c] / sinr[c]), hidden + 1.0
    units[len(conditions.sends) - 2 : len(conditions.sends) + 2] = math.exp(total / max(hidden, 1.0))


@leaf
def _bound_distortion(conditions: Conditions, conic: ConicForm, units: Real, antenna: int, rows: Rows, r: int) -> None:
    """C12 to C14, as load ≤ (ψ/k1)^(1/k2). Unlike ψ ≥ η(load) it is flat, so Newton's method can trust its tangent."""
    station = int(antenna >= conditions.ap)
    source, (k1, k2) = len(conditions.sends) + station, conditions.amplifiers[station]
    load = load_for(units[source] * conic.start.distortion[antenna], k1, k2)
    rows.bend[r], rows.exponent[r] = 1.0, 1.0 / k2
    rows.bent[r] = conic.firsts[source] + antenna - station * conditions.ap
    for i in range(len(conic.owners)):
        rows.matrix[r, i] = -units[conic.owners[i]] * conic.forms[r, i] / load
