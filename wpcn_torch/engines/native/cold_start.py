"""The cold start: beamformers that spare the other listeners, under even artificial noise that covers them."""

import math

import numpy as np

from wpcn_torch.engines.native.conic_form import Start
from wpcn_torch.engines.native.geometry import Geometry, Spaces, antennas_of, columns_of, station_of, weight_of
from wpcn_torch.engines.protocol import Query
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, scale_rows, squared_norm, total_power
from wpcn_torch.model.amplifier import distortion, load_for
from wpcn_torch.model.conditions import AP, BEAM, PS, SIGN, WIDTH, Conditions, U
from wpcn_torch.runtime.compiled import kernel, leaf

# The size of the start. It changes how many iterations a solve takes, and never its answer.
_ALONG, _SPREAD = 1.3, 0.3  # a beam's power towards its user and in all directions, over what the user needs
_JAMMING = 3.0  # artificial noise, over what a listener hears of the beams
_LEAST_JAMMING = 0.1  # of the beams' cost
_MOST_JAMMING = 100.0  # times a beam's own power: a beam that would need more avoids the eavesdropper instead
_CAP_SHARE = 0.3  # of the PS's cap, at most
_QUIET, _LOUD = 0.03, 3.0  # the range of a distortion bound, over what would double some listener's noise


@kernel
def cold_start(
    conditions: Conditions, geometry: Geometry, spaces: Spaces, query: Query, whole: tuple[bool, bool]
) -> Start:
    """Scale and shape each signal's orthonormal basis B, so that B·Bᴴ is a positive definite guess of it in watts.

    Beam k gives its user a little over Γ_req·σ², mostly along h_k. U and Z give each eavesdropper a few times what it
    hears of the beams over Γ_tol. A distortion bound starts at twice η of the mean load.
    """
    signals, count, antennas = len(conditions.sends), len(conditions.table), conditions.channels.shape[1]
    start = Start(spaces.signals.copy(), np.zeros(antennas), np.zeros(count))
    lacking, alone = np.zeros(count), np.zeros(signals)
    for c in range(count):
        start.levels[c], lacking[c] = abs(query.constant[c]) + query.demand[c], query.demand[c] - query.constant[c]
        beam = conditions.table[c, BEAM]
        if conditions.table[c, SIGN] > 0 and spaces.ranks[beam] > 0:
            alone[beam] = start.levels[c] * query.sinr[c] / _heard(conditions, start.bases[beam], c)
    cost = 0.0
    for c in range(count):
        beam = conditions.table[c, BEAM]
        rank = spaces.ranks[beam]
        if conditions.table[c, SIGN] > 0 and rank > 0:
            basis, channel = start.bases[beam, :rank], conditions.channels[columns_of(conditions, c)[0]]
            _spare_listeners(conditions, geometry, query, start.levels, alone, beam, basis)
            wanted = start.levels[c] * query.sinr[c] / _heard(conditions, basis, c)
            _reshape(basis, channel, math.sqrt(1.0 + _ALONG * rank / _SPREAD))
            scale_rows(basis, math.sqrt(wanted * _SPREAD / rank))
            cost += query.cost[AP] * total_power(basis)
    for c in range(count):
        beam = conditions.table[c, BEAM]
        if conditions.table[c, SIGN] < 0 and query.constant[c] < math.inf:
            basis, radius = start.bases[beam], conditions.radii[columns_of(conditions, c)[0], AP]
            leak = (_heard(conditions, basis, c) + radius * total_power(basis)) / query.sinr[c]
            start.levels[c], lacking[c] = start.levels[c] + leak, _JAMMING * leak - query.constant[c]
    most, (k1, k2) = _CAP_SHARE * query.constant[PS] / max(spaces.ranks[-1], 1), conditions.amplifiers[PS]
    if whole[PS] and k1 > 0.0:
        most = min(most, load_for(min(_bearable_distortion(conditions, geometry, start.levels, PS), most), k1, k2))
    alone[-2], alone[-1] = _size_jamming(conditions, geometry, spaces, query, lacking, cost, most)
    for s in range(signals - 2, signals):
        basis = start.bases[s, : spaces.ranks[s]]
        _spare_listeners(conditions, geometry, query, start.levels, alone, s, basis)
        scale_rows(basis, math.sqrt(alone[s]))
    for station in range(2):
        (k1, k2), (low, high) = conditions.amplifiers[station], antennas_of(conditions, station)
        bearable, load = _bearable_distortion(conditions, geometry, start.levels, station), 0.0
        for s in range(signals):
            load += total_power(start.bases[s]) * (station_of(conditions, s) == station) / max(high - low, 1)
        if whole[station] and k1 > 0.0 and load > 0.0:
            bound = min(2.0 * distortion(load, k1, k2), _LOUD * bearable)
            start.distortion[low:high] = max(bound, _QUIET * min(bearable, load))
    return start


@kernel
def _seen(basis: Complex, channel: Complex) -> Complex:
    """Bᴴ·channel, for a basis (rank, antenna)."""
    return np.array([overlap(basis[a], channel) for a in range(len(basis))])


@kernel
def _heard(conditions: Conditions, basis: Complex, c: int) -> float:
    """tr(Cᴴ·B·Bᴴ·C): the watts that condition c hears of this basis."""
    return sum([squared_norm(_seen(basis, conditions.channels[i])) for i in range(*columns_of(conditions, c))])


@kernel
def _reshape(basis: Complex, channel: Complex, factor: float) -> None:
    """B ← B·(I + (factor − 1)·v·vᴴ), where the unit v ∝ Bᴴ·channel is the one direction that the channel hears."""
    seen, along = _seen(basis, channel), np.zeros(len(channel), np.complex128)
    for a in range(len(basis)):
        add_scaled_vector(along, seen[a], basis[a])
    power = squared_norm(seen)
    for a in range(len(basis) if power > 0.0 else 0):
        add_scaled_vector(basis[a], (factor - 1.0) / power * seen[a].conjugate(), along)


@kernel
def _spare_listeners(
    conditions: Conditions, geometry: Geometry, query: Query, levels: Real, alone: Real, s: int, basis: Complex
) -> None:
    """Shrink the directions in which a signal of `alone[s]` watts would exceed what a listener can bear.

    A beam reaches other users about SINR times more weakly than its own, which would stall the solver at high rates.
    """
    station, jams = station_of(conditions, s), geometry.useful[-2] or geometry.useful[-1]
    for c in range(2, len(conditions.table)):
        weight, sign = weight_of(conditions, query.sinr, c, s), conditions.table[c, SIGN]
        level = levels[c] + _MOST_JAMMING * alone[s] * geometry.gains[c, station] * (sign < 0 and jams)
        if weight < 0.0 and geometry.gains[c, station] > 0.0 and level > 0.0:
            for column in range(*columns_of(conditions, c)):
                heard = -weight * alone[s] * squared_norm(_seen(basis, conditions.channels[column]))
                _reshape(basis, conditions.channels[column], 1.0 / math.sqrt(1.0 + heard / level))


@leaf
def _size_jamming(
    conditions: Conditions, geometry: Geometry, spaces: Spaces, query: Query, lacking: Real, spent: float, most: float
) -> tuple[float, float]:
    """U's and Z's watts in each direction: equal in cost, and together the watts that every condition lacks.

    The beams cost `spent`, and Z may have at most `most`.
    """
    by_ap = 1.0 / (query.cost[AP] * spaces.ranks[-2]) if spaces.ranks[-2] else 0.0
    by_ps = 1.0 / (query.cost[PS] * spaces.ranks[-1]) if spaces.ranks[-1] else 0.0
    u, z = _LEAST_JAMMING * spent * by_ap, min(_LEAST_JAMMING * spent * by_ps, most)
    for c in range(2, len(conditions.table)):
        width = conditions.table[c, WIDTH] if conditions.table[c, SIGN] else 1
        at_ap, at_ps = geometry.gains[c, AP] / width, geometry.gains[c, PS] / width
        if conditions.weights[c, U] > 0.0 and lacking[c] > 0.0 and at_ap * by_ap + at_ps * by_ps > 0.0:
            cost = lacking[c] / (at_ap * by_ap + at_ps * by_ps)
            z = max(z, min(cost * by_ps, most))
            u = max(u, cost * by_ap, (lacking[c] - at_ps * z) / at_ap) if at_ap * by_ap > 0.0 else u
    return u, z


@leaf
def _bearable_distortion(conditions: Conditions, geometry: Geometry, levels: Real, station: int) -> float:
    """The watts on each of a station's antennas that would use up some condition's whole constant."""
    least, (low, high) = math.inf, antennas_of(conditions, station)
    for c in range(len(conditions.table)):
        gain = geometry.gains[c, station] * (1 if conditions.table[c, WIDTH] else high - low)
        weight = conditions.weights[c, len(conditions.sends) + station]
        if weight < 0.0 and gain > 0.0:
            least = min(least, levels[c] / (-weight * gain))
    return least
