"""Phase I's exact solves for one draw, and the choice of the next one.

Whoever has a solver drives the table: `record(table, power, solve(power))` until `next_power` is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import charge
from wpcn_torch.engines.phase_one import Charge, even_gain, even_limit
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import PS, Conditions
from wpcn_torch.model.harvester import Harvester, saturating_input
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import POWER, RECEIVED, SLOPE, Curve, make_curve, plan_charging, power_for, received_at
from wpcn_torch.search.demand import NO_CAP

WHOLE_CURVE = math.nan  # in place of a wanted RF power
_ROUGH = 3  # the row that marks the upper node of an interval that has to be split
# An interval is split while its cubic misses the middle by more. Its halves are then about 16 times closer,
# and the curve only steers the search: the design comes from exact solves.
_CURVE_TOLERANCE = 3e-4
_CORNER_TOLERANCE, _BEND_TOLERANCE = 2e-6, 2e-5
_BULGE = 4.0 / 27.0  # the most that a cubic leaves its chord, for a unit width and a unit of slope at one end
_LOPSIDED = 0.7  # beside a corner the middle's slope lies this far towards that of one end
_DESIGN_TOLERANCE = 2e-7
_MILD_DISTORTION = 0.05  # of an antenna's signal
_NARROWEST = 1e-4  # of an interval's own power: that resolves a kink
_WIDEST = 1e6  # of a peak's power: without circuit power a peak can lie at zero, which no split reaches
_MOST_NODES, _DESIGN_NODES = 200, 24
_DETOUR = 1e6  # limits may make the PS radiate this much more than even radiation would need
_FURTHER, _FLAT = 10.0, 1e-6  # the last node's rise, and the ∂log received/∂log power at which it stops
_NO_GAIN = 1e-200
_BESIDE = (0.04, 0.01, 0.002, 0.0004)  # of the power; yet nearer solves would give a slope made of their errors
# Of the slope at new nodes; between them the miss is far smaller. A free power is a flat optimum, and needs more.
_FORESEEN, _FORESEEN_IF_FREE = 1e-4, 2e-6
_ROUNDED_UP = 1.0 + 1e-13  # just above a harvester's turn-on, rounding could lose the whole harvest


class Table(NamedTuple):
    conditions: Conditions
    nodes: Real  # (4, node) in rising order, from 0 to the highest power that is of use
    slots: Whole  # (node,) where each node's covariance is; the last entry counts the nodes
    covariances: Complex
    saturating: float  # the RF power beyond which the harvester gains nothing
    highest: float  # the last node rises towards this while it falls short of that


@kernel
def open_table(conditions: Conditions, harvester: Harvester, charges: bool) -> Table:
    ps, gain, size = conditions.channels.shape[1] - conditions.ap, even_gain(conditions), _MOST_NODES + _DESIGN_NODES
    saturating, cap, gains = (
        saturating_input(harvester),
        min(conditions.constant[PS], NO_CAP),
        charges and gain > _NO_GAIN,
    )
    highest = min(cap, saturating / gain * _DETOUR) if gains and _has_limits(conditions) else 0.0
    nodes, covariances = np.zeros((4, size)), np.empty((size, ps, ps), np.complex128)
    table = Table(conditions, nodes, np.zeros(size + 1, np.int64), covariances, saturating, highest)
    table.covariances[0], table.slots[-1] = 0.0, 2
    table.nodes[POWER, 1] = min(conditions.constant[PS], 1.0)
    if gains:
        table.nodes[POWER, 1], table.slots[-1] = min(cap, saturating / gain, _DETOUR * even_limit(conditions)), 1
    return table


@leaf
def _has_limits(conditions: Conditions) -> bool:
    """Whether antenna caps or bystanders restrict Phase I."""
    return len(conditions.table) > 3


@leaf
def next_power(table: Table, wanted: float) -> float:
    """Where to solve next, for the whole curve or for the least power that delivers `wanted`; NaN when it is known."""
    nodes, count = table.nodes, table.slots[-1]
    if count == 1:
        return float(nodes[POWER, 1])
    if math.isnan(wanted):
        top, received = nodes[POWER, count - 1], nodes[RECEIVED, count - 1]
        if top < table.highest and received < table.saturating and top * nodes[SLOPE, count - 1] > _FLAT * received:
            return float(min(_FURTHER * top, table.highest))
        for i in range(count - 1, 0 if count < _MOST_NODES else count, -1):
            if nodes[_ROUGH, i]:
                return float(0.5 * (nodes[POWER, i - 1] + nodes[POWER, i]))
        return math.nan
    i = _above(table, wanted)
    if i == count or count == nodes.shape[1]:
        return math.nan
    # By concavity the chord is enough, and nothing short of the two tangents is.
    low, high = nodes[POWER, i - 1], nodes[POWER, i]
    mixed = low + (high - low) * (wanted - nodes[RECEIVED, i - 1]) / (nodes[RECEIVED, i] - nodes[RECEIVED, i - 1])
    least = low + (wanted - nodes[RECEIVED, i - 1]) / nodes[SLOPE, i - 1] if low > 0.0 else 0.0
    least = max(least, high - (nodes[RECEIVED, i] - wanted) / max(nodes[SLOPE, i], _NO_GAIN))
    if not mixed - least > _DESIGN_TOLERANCE * mixed:
        return math.nan
    # Aim a little across the cubic's answer, so that the next chord is short.
    power = power_for(nodes[:, :count], wanted)
    power += (power - low) if power - low < 1e-3 * power else (power - high) if high - power < 1e-3 * power else 0.0
    return float(power if low < power < high else mixed)


@leaf
def record(table: Table, power: float, found: Charge) -> None:
    nodes, slots, count, i = table.nodes, table.slots, table.slots[-1], table.slots[-1]
    while i > 1 and nodes[POWER, i - 1] > power:
        for row in range(4):
            nodes[row, i] = nodes[row, i - 1]
        slots[i], i = slots[i - 1], i - 1
    is_rough = i == count or _is_rough(table, i, found)
    nodes[POWER, i], nodes[RECEIVED, i], nodes[SLOPE, i] = power, found.received, found.prices[PS]
    for upper in range(i, min(i + 1, count) + 1):
        is_limited = upper > 1 and _has_limits(table.conditions)
        nodes[_ROUGH, upper] = _is_rough_under_limits(nodes, upper, is_rough) if is_limited else is_rough
    slots[i], slots[-1] = count, count + 1
    for m in range(len(found.covariance)):
        for n in range(len(found.covariance)):
            table.covariances[count, m, n] = found.covariance[m, n]
    # No solve is possible at zero power, so take the slope of the parabola through the first node.
    nodes[SLOPE, 0] = 2.0 * nodes[RECEIVED, 1] / nodes[POWER, 1] - nodes[SLOPE, 1]


@leaf
def _is_rough(table: Table, i: int, middle: Charge) -> bool:
    """Whether the cubic between the nodes beside place i missed their middle."""
    nodes, k1, k2 = table.nodes, table.conditions.amplifiers[PS, 0], table.conditions.amplifiers[PS, 1]
    width, rise = nodes[POWER, i + 1] - nodes[POWER, i - 1], nodes[RECEIVED, i + 1] - nodes[RECEIVED, i - 1]
    left, right, slope, load = nodes[SLOPE, i - 1], nodes[SLOPE, i + 1], middle.prices[PS], 0.0
    value = nodes[RECEIVED, i - 1] + 0.5 * rise + 0.125 * width * (left - right)
    miss = max(abs(value - middle.received), 0.2 * width * abs(1.5 * rise / width - 0.25 * (left + right) - slope))
    for m in range(len(middle.covariance) if i == 1 and k2 > 1.0 else 0):
        load = max(load, middle.covariance[m, m].real)
    # Where distortion dominates, the curve is straight again, and says nothing of the bend below.
    hides_a_bend = distortion(load, k1, k2) > _MILD_DISTORTION * load
    # Limits can put a corner in the curve. The cubic overshoots it, and is no closer on the halves.
    has_corner = _has_limits(table.conditions) and abs(2.0 * slope - left - right) > _LOPSIDED * (left - right)
    tolerance = _CORNER_TOLERANCE if has_corner else _CURVE_TOLERANCE
    return hides_a_bend or (miss > tolerance * middle.received and width > _NARROWEST * nodes[POWER, i + 1])


@leaf
def _is_rough_under_limits(nodes: Real, i: int, is_suspect: bool) -> bool:
    """Whether to split the interval below node i, given that the curve is concave and bends where a limit sets in."""
    width, received = nodes[POWER, i] - nodes[POWER, i - 1], nodes[RECEIVED, i]
    left, right, chord = nodes[SLOPE, i - 1], nodes[SLOPE, i], (received - nodes[RECEIVED, i - 1]) / width
    if width * max(abs(left - chord), abs(chord - right)) <= _CORNER_TOLERANCE * received:
        return False
    # A bend near one end can pass the test at the middle. It shows in a cubic that is not concave.
    excess = abs(2.0 * chord - left - right) - (left - right) / 3.0
    return is_suspect or (_BULGE * width * excess > _BEND_TOLERANCE * received and width > _NARROWEST * nodes[POWER, i])


@leaf
def _above(table: Table, wanted: float) -> int:
    """The first node that delivers this much, or the count of nodes."""
    i = 1
    while i < table.slots[-1] and table.nodes[RECEIVED, i] < wanted:
        i += 1
    return i


@kernel
def fill_natively(table: Table, wanted: float) -> bool:
    """False on a stall."""
    power, nodes = next_power(table, wanted), table.nodes
    while not math.isnan(power):
        nearest = table.slots[-1] - 1
        while nearest > 1 and nodes[POWER, nearest - 1] > power:
            nearest -= 1
        # A covariance from where the curve is flat says little of the limits' prices below it.
        nearest -= nearest > 1 and nodes[POWER, nearest] * nodes[SLOPE, nearest] < _FLAT * nodes[RECEIVED, nearest]
        found = charge(table.conditions, power, table.covariances[table.slots[nearest]])
        if math.isnan(found.received):
            return False
        record(table, power, found)
        power = next_power(table, wanted)
    return True


@leaf
def mark_blurred_peaks(table: Table, curve: Curve) -> bool:
    """Mark for splitting each interval that holds a peak and leaves the curve in doubt. False if there is none.

    The price of a joule is so flat that a small miss of the cubic would move its minimum far.
    """
    nodes, count, marked = table.nodes, table.slots[-1], False
    for peak in curve.peaks[: len(curve.peaks) if count < _MOST_NODES else 0]:
        i = 1
        while i < count - 1 and nodes[POWER, i] < peak:
            i += 1
        width = nodes[POWER, i] - nodes[POWER, i - 1]
        chord = (nodes[RECEIVED, i] - nodes[RECEIVED, i - 1]) / width
        room = width * min(nodes[SLOPE, i - 1] - chord, chord - nodes[SLOPE, i])  # between the chord and the tangents
        if room > _BEND_TOLERANCE * nodes[RECEIVED, i] and _NARROWEST * peak < width < _WIDEST * peak:
            nodes[_ROUGH, i] = marked = True
    return marked


@kernel
def sharpened(table: Table, curve: Curve, need: float, time: float, fixed: bool) -> tuple[Curve, bool]:
    """Solve ever nearer to the power of `plan_charging`. Returns the new curve, and whether its slope was foreseen."""
    nodes = table.nodes
    for distance in _BESIDE:
        middle, miss, solves = plan_charging(curve, need, time, fixed).power, 0.0, 0
        if middle == 0.0:
            return curve, True
        for power in (middle * (1.0 - distance), middle * (1.0 + distance)):
            count, i = table.slots[-1], 1
            while i + 1 < count and nodes[POWER, i] + nodes[POWER, i + 1] < 2.0 * power:
                i += 1
            is_new = abs(nodes[POWER, i] / power - 1.0) > 0.2 * distance
            if is_new and power < nodes[POWER, count - 1] and count < nodes.shape[1]:
                found = charge(table.conditions, power, table.covariances[table.slots[i]])
                if not math.isnan(found.received):
                    error = abs(received_at(curve.nodes, power)[1] - found.prices[PS]) * power / found.received
                    miss, solves = max(miss, error), solves + 1
                    record(table, power, found)
        curve = make_curve(nodes, table.slots[-1], curve.harvester, curve.efficiency, curve.circuit)
        if solves and miss < (_FORESEEN if fixed else _FORESEEN_IF_FREE):
            return curve, True
    return curve, False


@kernel
def mixed_covariance(table: Table, wanted: float) -> Complex:
    """The V + Φ that delivers this much, or else the most: a mix of two exact solves, which concavity allows."""
    nodes, i = table.nodes, min(_above(table, wanted), table.slots[-1] - 1)
    rise, out = nodes[RECEIVED, i] - nodes[RECEIVED, i - 1], table.covariances[table.slots[i - 1]].copy()
    share = min((wanted * _ROUNDED_UP - nodes[RECEIVED, i - 1]) / rise, 1.0) if rise > 0.0 else 0.0
    for m in range(len(out)):
        for n in range(len(out)):
            out[m, n] += share * (table.covariances[table.slots[i], m, n] - out[m, n])
    return out
