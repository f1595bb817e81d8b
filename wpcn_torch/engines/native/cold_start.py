"""The cold start: beamformers that spare the other listeners, under even artificial noise that covers them."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.conic_form import Start
from wpcn_torch.engines.native.geometry import (
    Geometry,
    Spaces,
    antennas_of,
    columns_of,
    ps_share_of_jamming,
    station_of,
    weight_of,
)
from wpcn_torch.engines.protocol import Query
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, scale_rows, squared_norm, total_power
from wpcn_torch.model.amplifier import distortion, load_for
from wpcn_torch.model.conditions import AP, BEAM, PS, SIGN, WIDTH, Conditions
from wpcn_torch.runtime.compiled import kernel, leaf

# The size of the start. It changes how many iterations a solve takes, and never its answer.
_ALONG, _SPREAD = 1.3, 0.3  # a beam's power towards its user and in all directions, over what the user needs
_JAMMING = 3.0  # artificial noise, over what a listener hears of the beams
_LEAST_JAMMING = 0.02  # of the beams' cost
_CAP_SHARE = 0.3  # of the PS's cap, at most
_AMPLE = 1e4  # times the artificial noise that the PS would need, however cheap it is
_QUIET, _LOUD = 0.03, 3.0  # the range of a distortion bound, over what would double some listener's noise


class Hint(NamedTuple):
    """How a solve begins when no earlier point is near."""

    distorts: tuple[bool, bool] = (False, False)  # whether each station's distortion is expected to matter
    gap: float = 5.0  # relative, at the start
    boost: float = 1.0  # on all powers, for an optimum that lies far above them


COLD_START = Hint()


@kernel
def cold_start(conditions: Conditions, geometry: Geometry, spaces: Spaces, query: Query, hint: Hint) -> Start:
    """Scale and shape each signal's orthonormal basis B, so that B·Bᴴ is a positive definite guess of it in watts.

    Beam k gives its user a little over Γ_req·σ², mostly along h_k. U and Z give each eavesdropper a few times what it
    hears of the beams over Γ_tol. A distortion bound starts at twice η of the mean load.
    """
    signals, count, antennas = len(conditions.sends), len(conditions.table), conditions.channels.shape[1]
    start = Start(spaces.signals.copy(), np.zeros(antennas), np.zeros(count))
    room, lacking, alone = np.zeros((2, antennas + 1), np.complex128), np.zeros(count), np.zeros(signals)
    for c in range(count):
        start.levels[c] = (abs(query.constant[c]) + query.demand[c]) * (hint.boost if _wants(query, c) else 1.0)
        lacking[c] = start.levels[c] if _wants(query, c) else -query.constant[c]
        beam = conditions.table[c, BEAM]
        if conditions.table[c, SIGN] > 0 and spaces.ranks[beam] > 0:
            alone[beam] = start.levels[c] * query.sinr[c] / _heard(conditions, start.bases[beam], c, AP)
    cost = 0.0
    for c in range(count):
        beam = conditions.table[c, BEAM]
        rank = spaces.ranks[beam]
        if conditions.table[c, SIGN] > 0 and rank > 0:
            basis, channel = start.bases[beam, :rank], conditions.channels[columns_of(conditions, c)[0]]
            _spare_listeners(conditions, geometry, query, start.levels, alone, beam, basis, room)
            wanted = start.levels[c] * query.sinr[c] / _heard(conditions, basis, c, AP)
            _reshape(basis, channel, math.sqrt(1.0 + _ALONG * rank / _SPREAD), room)
            scale_rows(basis, math.sqrt(wanted * _SPREAD / rank))
            cost += query.cost[AP] * total_power(basis)
    for c in range(count):
        beam = conditions.table[c, BEAM]
        if conditions.table[c, SIGN] < 0 and query.constant[c] < math.inf:
            basis, radius = start.bases[beam], conditions.radii[columns_of(conditions, c)[0], AP]
            leak = (_heard(conditions, basis, c, AP) + radius * total_power(basis)) / query.sinr[c]
            start.levels[c], lacking[c] = start.levels[c] + leak, _JAMMING * leak - query.constant[c]
    _size_jamming(conditions, geometry, spaces, query, hint, start.levels, lacking, cost, alone)
    for s in range(signals - 2, signals):
        basis = start.bases[s, : spaces.ranks[s]]
        _spare_listeners(conditions, geometry, query, start.levels, alone, s, basis, room)
        scale_rows(basis, math.sqrt(alone[s]))
    for station in range(2):
        k1, k2 = conditions.amplifiers[station, 0], conditions.amplifiers[station, 1]
        low, high = antennas_of(conditions, station)
        bearable, load = bearable_distortion(conditions, geometry, start.levels, station), 0.0
        for s in range(signals):
            load += total_power(start.bases[s]) * (station_of(conditions, s) == station) / max(high - low, 1)
        if hint.distorts[station] and k1 > 0.0 and load > 0.0:
            bound = min(2.0 * distortion(load, k1, k2), _LOUD * bearable)
            start.distortion[low:high] = max(bound, _QUIET * min(bearable, load))
    return start


@leaf
def _wants(query: Query, c: int) -> bool:
    return bool(query.constant[c] < 0.0 or query.demand[c] > 0.0)


@leaf
def _heard(conditions: Conditions, basis: Complex, c: int, station: int) -> float:
    """tr(Cᴴ·B·Bᴴ·C): the watts that condition c hears of this basis, (rank, antenna)."""
    (low, high), total = antennas_of(conditions, station), 0.0
    for column in range(*columns_of(conditions, c)):
        for a in range(len(basis)):
            amplitude = overlap(basis[a, low:high], conditions.channels[column, low:high])
            total += amplitude.real**2 + amplitude.imag**2
    return total


@leaf
def _reshape(basis: Complex, channel: Complex, factor: float, room: Complex) -> None:
    """Multiply by this factor the one direction of the basis that the channel hears."""
    seen, along = room[0, : len(basis)], room[1, : len(channel)]
    along[:] = 0.0
    for a in range(len(basis)):
        seen[a] = overlap(basis[a], channel)
        add_scaled_vector(along, seen[a], basis[a])
    power = squared_norm(seen)
    for a in range(len(basis) if power > 0.0 else 0):
        add_scaled_vector(basis[a], (factor - 1.0) / power * seen[a].conjugate(), along)


@leaf
def _spare_listeners(
    conditions: Conditions,
    geometry: Geometry,
    query: Query,
    levels: Real,
    alone: Real,
    s: int,
    basis: Complex,
    room: Complex,
) -> None:
    """Shrink the directions in which a signal of `alone[s]` watts would drown a listener whom no jamming can protect.

    A beam reaches other users about SINR times more weakly than its own, which would stall the solver at high rates.
    """
    station, jams = station_of(conditions, s), geometry.useful[-2] or geometry.useful[-1]
    for c in range(2, len(conditions.table)):
        weight, sign = weight_of(conditions, query.sinr, c, s), conditions.table[c, SIGN]
        if weight < 0.0 and geometry.gains[c, station] > 0.0 and levels[c] > 0.0 and not (sign < 0 and jams):
            for column in range(*columns_of(conditions, c)):
                heard = 0.0
                for a in range(len(basis)):
                    amplitude = overlap(basis[a], conditions.channels[column])
                    heard += amplitude.real**2 + amplitude.imag**2
                if len(basis) > 1 or s >= len(alone) - 2:
                    shrink = 1.0 / math.sqrt(1.0 - weight * alone[s] * heard / levels[c])
                    _reshape(basis, conditions.channels[column], shrink, room)


@leaf
def _size_jamming(
    conditions: Conditions,
    geometry: Geometry,
    spaces: Spaces,
    query: Query,
    hint: Hint,
    levels: Real,
    lacking: Real,
    beam_cost: float,
    watts: Real,
) -> None:
    """Set U's and Z's watts in each direction: equal in cost, and together what every listener lacks."""
    k1, k2 = conditions.amplifiers[PS, 0], conditions.amplifiers[PS, 1]
    ap_rank, ps_rank = spaces.ranks[-2], spaces.ranks[-1]
    by_ap = 1.0 / (query.cost[AP] * ap_rank) if ap_rank else 0.0
    by_ps = 1.0 / (query.cost[PS] * ps_rank) if ps_rank else 0.0
    most = _CAP_SHARE * hint.boost * query.constant[PS] / max(ps_rank, 1)
    most = min(most, _AMPLE * ps_share_of_jamming(conditions, geometry, levels))
    if hint.distorts[PS] and k1 > 0.0:
        most = min(
            most, load_for(min(hint.boost * bearable_distortion(conditions, geometry, levels, PS), most), k1, k2)
        )
    watts[-2], watts[-1] = _LEAST_JAMMING * beam_cost * by_ap, min(_LEAST_JAMMING * beam_cost * by_ps, most)
    for c in range(2, len(conditions.table)):
        width = conditions.table[c, WIDTH] if conditions.table[c, SIGN] else 1
        at_ap, at_ps = geometry.gains[c, AP] / width, geometry.gains[c, PS] / width
        if conditions.weights[c, len(watts) - 2] > 0.0 and lacking[c] > 0.0 and at_ap * by_ap + at_ps * by_ps > 0.0:
            cost = lacking[c] / (at_ap * by_ap + at_ps * by_ps)
            watts[-1] = max(watts[-1], min(cost * by_ps, most))
            if at_ap * by_ap > 0.0:
                watts[-2] = max(watts[-2], cost * by_ap, (lacking[c] - at_ps * watts[-1]) / at_ap)


@leaf
def bearable_distortion(conditions: Conditions, geometry: Geometry, levels: Real, station: int) -> float:
    """The watts on each of a station's antennas that would use up some condition's whole constant."""
    least, (low, high) = math.inf, antennas_of(conditions, station)
    for c in range(len(conditions.table)):
        gain = geometry.gains[c, station] * (1 if conditions.table[c, WIDTH] else high - low)
        weight = conditions.weights[c, len(conditions.sends) + station]
        if weight < 0.0 and gain > 0.0:
            least = min(least, levels[c] / (-weight * gain))
    return least
