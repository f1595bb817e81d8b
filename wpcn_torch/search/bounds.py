"""The lower bound on one interval of τ_II: which certificates to cut with, and where Phase I needs more nodes."""

import math

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, PS
from wpcn_torch.model.harvester import harvest_and_slope
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.runtime.records import record
from wpcn_torch.search.certificates import Certificates, carry, cut_of, shrink
from wpcn_torch.search.curve import RECEIVED, interval_of, plan_charging, received_at
from wpcn_torch.search.phase_one import redraw, refine
from wpcn_torch.search.state import Search, charging_time
from wpcn_torch.search.tuning import CHARGING, PROOF
from wpcn_torch.verify.charging_bound import ChargingBound, bound_charging
from wpcn_torch.verify.energy_bound import TimeCut, Vertex, free_cut, least_energy, linearise, most_power


@record
class Bounds:
    search: Search
    tolerance: float
    nodes: Real  # received powers for Phase I's bound, of which the first `count` are in use
    count: int
    charging: ChargingBound
    known: int  # the nodes and Phase I's solves that `charging` was made of. The local search adds solves too


@kernel
def new_bounds(search: Search, tolerance: float) -> Bounds:
    """Phase I's bound starts on geometric nodes, with a cluster where the best design charges."""
    curve, nodes = search.phase_one.curve, np.empty(CHARGING.most_bound_nodes)
    for i in range(CHARGING.coarse_nodes):
        nodes[i] = curve.nodes[RECEIVED, -1] * CHARGING.coarse_ratio ** (CHARGING.coarse_nodes - 1 - i)
    bounds = Bounds(search, min(tolerance, 1e-3), nodes, CHARGING.coarse_nodes, ChargingBound(nodes, nodes, nodes), 0)
    if search.best.charging.power > 0.0:
        _add_cluster(bounds, received_at(curve.nodes, search.best.charging.power)[0], 1.0, bounds.tolerance)
    _tabulate(bounds)
    return bounds


@kernel
def bound_on(bounds: Bounds, times: tuple[float, float], aim: float) -> Vertex:
    """A lower bound for these times.

    Cuts are added, from the nearest solves on either side, until it reaches the aim.
    """
    kept, best = bounds.search.certificates, bounds.search.best.time
    points, most = (3, PROOF.most_cuts) if times[0] < times[1] else (1, PROOF.most_strikes * PROOF.most_cuts)
    factors, cuts = np.empty((2, 2, len(kept.conditions.table))), np.empty((3 * most + 1, 4))
    side = -1 if times[1] <= best or times[0] == 0.0 else 1 if times[0] >= best else 0
    nearest = times[int(side < 0)] if side else 0.5 * (times[0] + times[1])
    count = _put(free_cut(kept.users, times, nearest), cuts, 0)
    vertex = _minimise(bounds, times, cuts[:count], aim)
    if vertex.energy >= aim or times[0] == 0.0:
        return vertex
    kept.terms.peaks[AP] = most_power(kept.conditions, bounds.search.demand.stations, bounds.charging, times[0])
    linearise(kept.conditions, times, 0.5 + side * (0.5 - PROOF.touch), factors)
    for near, far, fits in _choose(kept, times)[:most]:
        if vertex.energy >= aim:
            break
        carried = carry(kept, near, far, fits, times, factors, PROOF.rounding_share * bounds.tolerance)
        found = TimeCut(0.0, 0.0, 0.0, 0.0)
        for station in (-1, PS, AP):  # the multipliers as carried, and then shrunk for each station's sake
            if station < 0 or (vertex.energy < aim and shrink(kept, carried, found, station, points, factors)):
                found = cut_of(kept, carried, times, factors)
                count = _put(found, cuts, count)
                vertex = _minimise(bounds, times, cuts[:count], aim) if _cuts_off(found, vertex, times) else vertex
    return vertex


@leaf
def _cuts_off(cut: TimeCut, vertex: Vertex, times: tuple[float, float]) -> bool:
    """A cut that leaves the vertex feasible cannot raise the bound, until a later one moves the vertex."""
    share = (vertex.time - times[0]) / (times[1] - times[0]) if times[0] < times[1] else 0.0
    floor = cut.at_shortest + share * (cut.at_longest - cut.at_shortest)
    return cut.ap * vertex.radiated[AP] + cut.ps * vertex.radiated[PS] < floor


@leaf
def _put(cut: TimeCut, cuts: Real, count: int) -> int:
    cuts[count, 0], cuts[count, 1], cuts[count, 2], cuts[count, 3] = cut
    return count + 1


@kernel
def _choose(kept: Certificates, times: tuple[float, float]) -> list[tuple[int, int, bool]]:
    """Arguments for `carry`, the most promising first: the nearest solves of each kind on either side, newest first.

    The nearest priced solve is mixed with one from the other side, and is also tried unfitted. So is every ray.
    """
    middle, chosen = 0.5 * (times[0] + times[1]), [(0, 0, False)][:0]
    ray_first = is_beside_ray(kept, middle)
    for is_ray in (ray_first, not ray_first):
        (nearer, other), first = _neighbours(kept, middle, is_ray), len(chosen)
        for side, time in enumerate((nearer, math.nan if nearer == times[0] == times[1] else other)):
            for age in range(min(kept.count, len(kept.times))):
                near = (kept.count - 1 - age) % len(kept.times)
                if kept.times[near] == time and kept.is_ray[near] == is_ray and not (is_ray and len(chosen) > first):
                    far = near if is_ray or side or nearer == times[0] == times[1] else _partner(kept, near, other)
                    chosen.append((near, far, True))
                    if is_ray or len(chosen) == first + 1:
                        chosen.append((near, far, False))
    return chosen


@kernel
def _neighbours(kept: Certificates, time: float, is_ray: bool) -> tuple[float, float]:
    """The times of the nearest solves of one kind on either side, the nearer first; 0 or inf where there is none."""
    before, after = 0.0, math.inf
    for slot in range(min(kept.count, len(kept.times))):
        if kept.is_ray[slot] == is_ray:
            solved = kept.times[slot]
            before, after = (max(before, solved), after) if solved <= time else (before, min(after, solved))
    return (before, after) if before > 0.0 and time / before < after / time else (after, before)


@kernel
def _partner(kept: Certificates, near: int, time: float) -> int:
    """The priced solve at this time whose r_AP/r_PS is most like that of `near`, since only like prices mix well."""
    partner, least = near, math.inf
    for slot in range(min(kept.count, len(kept.times))):
        if kept.times[slot] == time and not kept.is_ray[slot]:
            mismatch = abs(_tilt(kept, slot) - _tilt(kept, near))
            partner, least = (slot, mismatch) if mismatch <= least else (partner, least)
    return partner


@kernel
def is_beside_ray(kept: Certificates, time: float) -> bool:
    """Whether the nearest solve spoke of feasibility alone."""
    nearest, is_ray = math.inf, False
    for slot in range(min(kept.count, len(kept.times))):
        distance = abs(math.log(kept.times[slot] / time))
        if distance <= nearest:
            nearest, is_ray = distance, kept.is_ray[slot]
    return is_ray


@kernel
def _tilt(kept: Certificates, slot: int) -> float:
    return math.log((kept.levels[slot, AP] + 1e-150) / (kept.levels[slot, PS] + 1e-150))


@kernel
def _minimise(bounds: Bounds, times: tuple[float, float], cuts: Real, aim: float) -> Vertex:
    """The least energy under these cuts.

    Phase I's bound is refined for as long as it is to blame for missing the aim.
    """
    search, is_fixed = bounds.search, not math.isnan(bounds.search.charge_time)
    conditions, stations = search.certificates.conditions, search.demand.stations
    while True:
        vertex = least_energy(conditions, stations, bounds.charging, times, search.charge_time, cuts)
        need, spare = vertex.ap_energy - stations.battery, charging_time(search, vertex.time)
        if not (vertex.energy < aim and need > 0.0 and spare > 0.0):
            return vertex
        planned = plan_charging(search.phase_one.curve, need, spare, is_fixed)
        loss = planned.cost - vertex.charging_cost
        if not loss >= max(0.05 * bounds.tolerance * vertex.energy, 0.3 * (aim - vertex.energy)):
            return vertex
        lower = interval_of(bounds.charging.yields, need / spare)
        room = (vertex.energy + loss) / aim - 1.0 if loss < math.inf else 0.0
        share = min(max(room, bounds.tolerance), 0.1)  # far from the best design a rough bound will do
        for node in range(lower, min(lower + 2, len(bounds.charging.yields))):
            _sharpen(bounds, node if is_fixed else _cheapest_above(bounds.charging, node), share)
        if bounds.known == bounds.count + search.phase_one.count:
            return vertex
        _tabulate(bounds)


@leaf
def _cheapest_above(charging: ChargingBound, node: int) -> int:
    """The node at which the bound really charges for this one's yield: a higher power, for a shorter time."""
    yields, costs, _ = charging
    while 0 < node < len(yields) - 1 and costs[node + 1] * yields[node] <= costs[node] * yields[node + 1] * (1 + 1e-12):
        node += 1
    return node


@kernel
def _sharpen(bounds: Bounds, node: int, share: float) -> None:
    """Give Phase I's bound a line and nodes at this node, if it lacks them for an error below `share`."""
    phase, (_, costs, received) = bounds.search.phase_one, bounds.charging
    value, power = received[node], (costs[node] - phase.curve.circuit) * phase.curve.efficiency
    if not value > 0.0:
        return
    if refine(phase, power, 0.3 * share - 0.25 * bounds.tolerance):
        redraw(phase)
    below, above = interval_of(received, value * (1.0 - 1e-9)), interval_of(received, value * (1.0 + 1e-9))
    width = max(received[below + 1] - received[below], received[above + 1] - received[above]) / value
    _add_cluster(bounds, value, width, share)


@kernel
def _add_cluster(bounds: Bounds, value: float, width: float, share: float) -> None:
    """Nodes around a received power, unless their relative spacing there, `width`, is fine enough already."""
    harvested, slope = harvest_and_slope(bounds.search.phase_one.curve.harvester, value)
    step = 0.25 * math.sqrt(share) / min(max(value * slope / (harvested + 1e-300), 1.0), 1e6)
    is_first, last = bounds.count == CHARGING.coarse_nodes, bounds.nodes[bounds.count - CHARGING.cluster - 1]
    has_room = bounds.count + 2 * CHARGING.cluster < len(bounds.nodes)
    if width < 2.5 * step or not has_room or not (is_first or abs(last / value - 1.0) > step):
        return
    for i in range(-CHARGING.cluster, CHARGING.cluster + 1):
        bounds.nodes[bounds.count] = value * math.exp(math.copysign(step * (2.0 ** abs(i) - 1.0), i))
        bounds.count += 1


@kernel
def _tabulate(bounds: Bounds) -> None:
    phase, is_fixed = bounds.search.phase_one, not math.isnan(bounds.search.charge_time)
    curve, lines, cap = phase.curve, phase.lines[: phase.count], phase.conditions.constant[PS]
    nodes, bounds.known = bounds.nodes[: bounds.count], bounds.count + phase.count
    bounds.charging = bound_charging(curve.harvester, lines, cap, curve.efficiency, curve.circuit, is_fixed, nodes)
