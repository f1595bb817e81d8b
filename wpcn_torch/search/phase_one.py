"""Phase I's exact solves for one draw. Each is made where it is needed: where concavity leaves the curve in doubt."""

import math

import numpy as np

from wpcn_torch.engines.native import charge
from wpcn_torch.engines.phase_one import CHARGE_GOAL, Charge, charge_of, charging_query, even_gain, even_limit
from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.engines.solver import NATIVE, new_solver, run
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.model.amplifier import signal_power
from wpcn_torch.model.conditions import PS, Conditions
from wpcn_torch.model.harvester import Harvester, saturating_input
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.records import record
from wpcn_torch.search.curve import (
    POWER,
    RECEIVED,
    SLOPE,
    Charging,
    Curve,
    interval_of,
    make_curve,
    plan_charging,
    power_for,
)
from wpcn_torch.search.tuning import CHARGING
from wpcn_torch.verify.charging_bound import received_line
from wpcn_torch.verify.energy_bound import Stations
from wpcn_torch.verify.lagrangian import Lagrangian, new_lagrangian

_DETOUR = 1e6  # limits may make the PS radiate this much more than even radiation would need
_FURTHER, _FLAT = 10.0, 1e-6  # the last node's rise, and the ∂log ϱ/∂log P at which it stops
_NO_GAIN = 1e-200


@record
class PhaseOne:
    conditions: Conditions
    engine: int  # its key
    nodes: Real  # (3, node) as in a `Curve`, of which the first `count` are in use
    count: int
    slots: Whole  # (node,) where each node's covariance and line are
    covariances: Complex  # (slot, ps, ps) V + Φ
    lines: Real  # (slot, 2) what each solve proves: `received_line`
    terms: Lagrangian  # scratch
    curve: Curve
    stalled: bool


@kernel
def open_phase_one(conditions: Conditions, harvester: Harvester, stations: Stations, engine: int) -> PhaseOne:
    """Solve at the highest power that is of use. On mains power, or without a link, the curve is zero."""
    ps, gain, size = conditions.channels.shape[1] - conditions.ap, even_gain(conditions), CHARGING.most_nodes
    nodes, covariances, lines = np.zeros((3, size)), np.empty((size, ps, ps), np.complex128), np.zeros((size, 2))
    nodes[POWER, 1], covariances[0] = min(conditions.constant[PS], 1.0), 0.0
    curve = make_curve(nodes, 2, harvester, stations.efficiency_ps, stations.circuit_ps)
    terms, saturating = new_lagrangian(conditions, 1), saturating_input(harvester)
    phase = PhaseOne(conditions, engine, nodes, 2, np.zeros(size, np.int64), covariances, lines, terms, curve, False)
    if stations.battery == math.inf or not gain > _NO_GAIN:
        return phase
    lines[0, 1], phase.count = gain * ps * (1.0 + 1e-9), 1  # ‖L‖² bounds the gain of any covariance
    power = min(conditions.constant[PS], saturating / gain, _DETOUR * even_limit(conditions))
    highest = min(conditions.constant[PS], saturating / gain * _DETOUR)
    while _solve(phase, power, phase.count):
        received, slope = nodes[RECEIVED, phase.count - 1], nodes[SLOPE, phase.count - 1]
        if not (power < highest and received < saturating * (1.0 - _FLAT) and power * slope > _FLAT * received):
            redraw(phase)
            return phase
        power = min(_FURTHER * power, highest)
    phase.stalled, phase.count = True, max(phase.count, 2)
    return phase


@kernel
def redraw(phase: PhaseOne) -> None:
    old = phase.curve
    phase.curve = make_curve(phase.nodes, phase.count, old.harvester, old.efficiency, old.circuit)


@kernel
def solve_at(phase: PhaseOne, power: float) -> Charge:
    """The exact solve, from the nearest covariance. It has NaN on a stall."""
    if phase.engine != NATIVE:
        query = charging_query(phase.conditions, power)
        found = run(new_solver(phase.conditions, phase.engine), query, CHARGE_GOAL, False)
        margin = found.margin if found.verdict == Verdict.SOLVED else math.nan
        return charge_of(query, margin, found.prices, found.factors, found.distortion, phase.conditions.ap)
    nodes, near = phase.nodes, phase.count - 1
    while near > 1 and nodes[POWER, near - 1] * nodes[POWER, near] > power**2:
        near -= 1
    # A covariance from where the curve is flat says little of the limits' prices below it.
    near -= near > 1 and nodes[POWER, near] * nodes[SLOPE, near] < _FLAT * nodes[RECEIVED, near]
    return charge(phase.conditions, power, phase.covariances[phase.slots[near]])


@kernel
def _solve(phase: PhaseOne, power: float, place: int) -> bool:
    """Make this power the node at `place`. False on a stall, or if the table is full."""
    conditions, nodes, slots, slot = phase.conditions, phase.nodes, phase.slots, phase.count
    if slot == len(slots):
        return False
    found, loads = solve_at(phase, power), np.zeros(conditions.channels.shape[1])
    if math.isnan(found.received):
        return False
    for i in range(slot, place, -1):
        slots[i] = slots[i - 1]
        for row in range(3):
            nodes[row, i] = nodes[row, i - 1]
    nodes[POWER, place], nodes[RECEIVED, place], nodes[SLOPE, place] = power, found.received, found.prices[PS]
    # No solve is possible at zero power, so take the slope of the parabola through the first node.
    nodes[SLOPE, 0] = 2.0 * nodes[RECEIVED, 1] / nodes[POWER, 1] - nodes[SLOPE, 1]
    k1, k2 = conditions.amplifiers[PS, 0], conditions.amplifiers[PS, 1]
    for m in range(len(found.covariance)):
        loads[conditions.ap + m] = signal_power(found.covariance[m, m].real, k1, k2)
        for n in range(len(found.covariance)):
            phase.covariances[slot, m, n] = found.covariance[m, n]
    phase.lines[slot, 0], phase.lines[slot, 1] = received_line(conditions, found.prices, loads, phase.terms)
    slots[place], phase.count = slot, slot + 1
    return True


@kernel
def refine(phase: PhaseOne, power: float, accuracy: float) -> bool:
    """Solve until the chord and the tangents lie this close at this power. Says if it did; the curve is not redrawn.

    A wide interval is halved first, since its cubic has the wrong curvature, and would send the search creeping.
    """
    nodes, before = phase.nodes, phase.count
    while 0.0 < power < nodes[POWER, phase.count - 1]:
        i = interval_of(nodes[POWER, : phase.count], power)
        below, above = power - nodes[POWER, i], nodes[POWER, i + 1] - power
        chord = (nodes[RECEIVED, i + 1] - nodes[RECEIVED, i]) / (below + above)
        left, right = nodes[SLOPE, i] - chord if i else math.inf, chord - nodes[SLOPE, i + 1]
        if (below + above) * min(left, right) > max(CHARGING.widest_doubt, accuracy) * nodes[RECEIVED, i + 1]:
            place = 0.5 * (nodes[POWER, i] + nodes[POWER, i + 1])
        elif min(below * left, above * right) > accuracy * (nodes[RECEIVED, i] + below * chord):
            place = power
        else:
            break
        is_new = min(place - nodes[POWER, i], nodes[POWER, i + 1] - place) > 1e-9 * place
        if not (is_new and _solve(phase, place, i + 1)):
            break
    return phase.count > before


@kernel
def settled_charging(phase: PhaseOne, need: float, time: float, fixed: bool, accuracy: float) -> Charging:
    """`plan_charging`, with the curve refined until it has this accuracy at the planned power."""
    while True:
        charging = plan_charging(phase.curve, need, time, fixed)
        if not refine(phase, charging.power, accuracy):
            return charging
        redraw(phase)


@kernel
def covariance_for(phase: PhaseOne, received: float) -> Complex:
    """The V + Φ of least power that delivers this much, or else the most. Concavity lets it mix two solves."""
    nodes, accuracy = phase.nodes, CHARGING.design_accuracy
    while received > 0.0 and refine(phase, power_for(nodes[:, : phase.count].copy(), received), accuracy):
        pass
    i = interval_of(nodes[RECEIVED, : phase.count], received)
    rise, out = nodes[RECEIVED, i + 1] - nodes[RECEIVED, i], phase.covariances[phase.slots[i]].copy()
    # Just above a harvester's turn-on, rounding down could lose the whole harvest.
    share = min((received * (1.0 + 1e-13) - nodes[RECEIVED, i]) / rise, 1.0) if rise > 0.0 else 0.0
    for m in range(len(out)):
        for n in range(len(out)):
            out[m, n] += share * (phase.covariances[phase.slots[i + 1], m, n] - out[m, n])
    return out
