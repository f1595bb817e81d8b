"""What a draw's channels settle before any solve: which signals are of use, where they live, and who can be jammed."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Flags, Real, Whole
from wpcn_torch.linalg.blocks import is_definite, squares
from wpcn_torch.linalg.spectra import diagonalise
from wpcn_torch.linalg.vectors import add_outer, add_scaled_vector, extend_basis, overlap, quadratic_form, squared_norm
from wpcn_torch.model.conditions import AP, BEAM, BLOCK, FIRST, KIND, KINDS, PS, SIGN, WIDTH, Conditions, block_shape
from wpcn_torch.runtime.compiled import kernel, leaf

_INAUDIBLE = 1e-80  # a PS with this share of the AP's gain counts as unheard: squares of such terms would underflow
_BISECTIONS = 45
_GROUP_CAP = KINDS.index("group_pmax_ap")
_THINNEST = 1.0 + 1e-7  # a block with less room than this is treated as having none


class Geometry(NamedTuple):
    gains: Real  # (condition, station) ‖C‖²; zero for an absent condition
    useful: Flags  # (signal,) whether any condition gains by it
    shares: Real  # (condition,) the AP's share in a mix of the two estimates that no error cancels
    cancelling: Complex  # (block, width, width) Σ u·uᴴ over combiners that errors can deafen; zero if there are none


class Spaces(NamedTuple):
    """Orthonormal rows on all antennas, each on one station."""

    signals: Complex  # (signal, rank, antenna): where each signal may live
    ranks: Whole  # (signal,)
    reach: Complex  # (station, rank, antenna): holds all that the station sends, so errors matter only there
    reach_ranks: Whole  # (station,)


@leaf
def antennas_of(conditions: Conditions, station: int) -> tuple[int, int]:
    """The range of the station's antennas."""
    return (0, conditions.ap) if station == AP else (conditions.ap, conditions.channels.shape[1])


@leaf
def station_of(conditions: Conditions, source: int) -> int:
    """A source is a column of the weights: a beam, U, Z, Ψ or Θ."""
    return int(source == len(conditions.sends) - 1 or source == len(conditions.sends) + 1)


@leaf
def columns_of(conditions: Conditions, c: int) -> tuple[int, int]:
    """The range of the channels through which condition c hears."""
    return conditions.table[c, FIRST], conditions.table[c, FIRST] + conditions.table[c, WIDTH]


@leaf
def weight_of(conditions: Conditions, sinr: Real, c: int, source: int) -> float:
    """The weight a of a source in condition c at these SINRs: +1/Γ_req on a user's own beam, and −1/Γ_tol on a leak."""
    timed = conditions.table[c, SIGN] / sinr[c] if conditions.table[c, BEAM] == source else 0.0
    return float(conditions.weights[c, source] + timed)


@leaf
def ps_share_of_jamming(conditions: Conditions, geometry: Geometry, levels: Real) -> float:
    """About the watts with which the PS alone would match every level that it can raise."""
    watts = 0.0
    for c in range(2, len(conditions.table)):
        if conditions.weights[c, len(conditions.sends) - 1] > 0.0 and geometry.gains[c, PS] > 0.0:
            watts = max(watts, levels[c] * conditions.table[c, WIDTH] / geometry.gains[c, PS])
    return watts


@kernel
def survey(conditions: Conditions) -> Geometry:
    """Each condition's gains, and the eavesdroppers whose errors can cancel what they hear."""
    table, count, (blocks, widest) = conditions.table, len(conditions.table), block_shape(conditions)
    gains, useful = np.zeros((count, 2)), np.zeros(len(conditions.sends), np.bool_)
    for c in range(count):
        for station in range(2 if c < 2 or conditions.constant[c] < math.inf else 0):
            low, high = antennas_of(conditions, station)
            gains[c, station] = 1.0 if table[c, WIDTH] == 0 else 0.0
            for column in range(*columns_of(conditions, c)):
                gains[c, station] += squared_norm(conditions.channels[column, low:high])
        if gains[c, PS] < _INAUDIBLE * gains[c, AP]:
            gains[c, PS] = 0.0
        for s in range(len(useful)):
            helps = conditions.weights[c, s] > 0.0 or (table[c, BEAM] == s and table[c, SIGN] > 0)
            useful[s] |= helps and conditions.sends[s] and gains[c, station_of(conditions, s)] > 0.0
    geometry = Geometry(gains, useful, np.ones(count), np.zeros((blocks, widest, widest), np.complex128))
    for c in range(count):
        if table[c, SIGN] < 0 and gains[c, AP] > 0.0:
            _find_cancelling(conditions, geometry, c)
    return geometry


@kernel
def _find_cancelling(conditions: Conditions, geometry: Geometry, c: int) -> None:
    """Look for combiners u with ‖Ĝu‖² ≤ ε‖Ĝ‖²‖u‖² and likewise for Ê: errors can deafen them to both stations.

    By the S-procedure there are none if s·ĜᴴĜ/(ε‖Ĝ‖²) + (1 − s)·ÊᴴÊ/(ε‖Ê‖²) ≻ I for some share s. Bisect on s: the
    weakest combiner of that mix either is cancelled at both stations, or says which deserves more.
    """
    first, last = columns_of(conditions, c)
    size, jammers, radii = last - first, 1 + (geometry.gains[c, PS] > 0.0 and geometry.useful[-1]), conditions.radii
    grams, (mixed, vectors) = squares(2, size), squares(2, size)
    for station in range(jammers):  # each Gram matrix in units of the ball, so that 1 is the edge
        low, high = antennas_of(conditions, station)
        for i in range(size):
            for j in range(size):
                unit = math.sqrt(radii[first + i, station]) * math.sqrt(radii[first + j, station])
                gram = overlap(conditions.channels[first + i, low:high], conditions.channels[first + j, low:high])
                grams[station][i, j] = gram * (1.0 / unit) if unit > 0.0 else 2.0 * (i == j)
    # At each end of the bracket: the share, the weakest combiner, and how much more it hears of one station.
    shares, ends, leads = np.array([2.0 - jammers, 1.0]), np.zeros((2, size), np.complex128), np.zeros(2)
    for _ in range(_BISECTIONS):
        geometry.shares[c] = share = 0.5 * (shares[0] + shares[1])
        for i in range(size):
            for j in range(size):
                mixed[i, j] = share * grams[AP][i, j] + (1.0 - share) * grams[PS][i, j] - _THINNEST * (i == j)
        if is_definite(mixed, 0.0, mixed, size, vectors):
            return
        diagonalise(mixed, vectors, size)
        weakest = vectors[:size, np.argmin(np.array([mixed[i, i].real for i in range(size)]))]
        at_ap, at_ps = quadratic_form(grams[AP], weakest), quadratic_form(grams[PS], weakest)
        end, is_cancelled = int(at_ap < at_ps), max(at_ap, at_ps) <= _THINNEST
        shares[end], leads[end] = share, abs(at_ap - at_ps)
        for i in range(size):
            ends[end, i] = weakest[i] / math.sqrt(radii[first + i, AP]) if radii[first + i, AP] > 0.0 else 0j
        if is_cancelled:
            break
    # The two ends mix to a combiner that hears both stations alike.
    weight = leads[0] / (leads[0] + leads[1]) if leads[0] * leads[1] > 0.0 and not is_cancelled else float(end)
    add_outer(geometry.cancelling[conditions.table[c, BLOCK]], 1.0 - weight, ends[0])
    add_outer(geometry.cancelling[conditions.table[c, BLOCK]], weight, ends[1])


@leaf
def capped_antenna(conditions: Conditions, c: int) -> int:
    """The one antenna that the condition limits, or −1 if it is no such cap."""
    table, antenna = conditions.table, -1
    if table[c, BLOCK] < 0 and table[c, WIDTH] == 1 and 0.0 < conditions.constant[c] < math.inf:
        for n in range(conditions.channels.shape[1]):
            if conditions.channels[table[c, FIRST], n] != 0.0:
                if antenna >= 0:
                    return -1
                antenna = n
    return antenna


@kernel
def find_spaces(conditions: Conditions, geometry: Geometry, whole: tuple[bool, bool]) -> Spaces:
    """A station's signals live in the span of the channels that hear them, unless all its antennas are asked for.

    Without transmit distortion or a binding antenna cap nothing is gained outside that span, because the balls are
    round. Under caps on groups of antennas it is the span of each channel's part on each group.
    """
    signals, antennas = len(conditions.sends), conditions.channels.shape[1]
    reach = np.zeros((2, max(conditions.ap, antennas - conditions.ap) + 1, antennas), np.complex128)
    reach_ranks, ranks, room = np.zeros(2, np.int64), np.zeros(signals, np.int64), np.zeros(antennas, np.complex128)
    for station in range(2):
        (low, high), cuts = antennas_of(conditions, station), _group_edges(conditions, station)
        # A beam's own space mixes the groups.
        is_whole = whole[station] or (len(cuts) > 2 and len(conditions.spaces) > 0)
        basis, rank, taken = reach[station], (high - low) * is_whole, 0
        for i in range(rank):
            basis[i, low + i] = 1.0
        for c in range(len(conditions.table)):
            heard = station == AP and conditions.table[c, BEAM] >= 0
            for s in range(signals):
                heard |= geometry.useful[s] and station_of(conditions, s) == station and conditions.weights[c, s] != 0.0
            heard = heard and geometry.gains[c, station] > 0.0 and capped_antenna(conditions, c) < 0
            heard = heard and conditions.table[c, KIND] != _GROUP_CAP
            first, last = columns_of(conditions, c)
            for column in range(max(first, taken), last if heard else 0):
                taken = column + 1
                for group in range(len(cuts) - 1):
                    if rank < high - low:
                        own = slice(cuts[group], cuts[group + 1])
                        add_scaled_vector(basis[rank, own], 1.0 + 0j, conditions.channels[column, own])
                        rank = extend_basis(basis, rank, math.sqrt(squared_norm(basis[rank])))
        span = rank
        for s in range(len(conditions.spaces) if station == AP else 0):  # jamming may have to follow a beam out of it
            for a in range(span if geometry.useful[s] else 0):
                rank = _extend_within(conditions.spaces[s], basis[a], basis, rank, room, 1)
        reach_ranks[station] = rank
    bases = np.zeros((signals, max(reach_ranks[AP], reach_ranks[PS]) + 1, antennas), np.complex128)
    for s in range(signals):
        station = station_of(conditions, s)
        for a in range(reach_ranks[station] if geometry.useful[s] else 0):
            if s < len(conditions.spaces):
                ranks[s] = _extend_within(conditions.spaces[s], reach[AP, a], bases[s], ranks[s], room, 2)
            else:
                add_scaled_vector(bases[s, a], 1.0 + 0j, reach[station, a])
                ranks[s] += 1
    return Spaces(bases, ranks, reach, reach_ranks)


@kernel
def _group_edges(conditions: Conditions, station: int) -> Whole:
    """The antenna at which each of the station's capped groups starts, and the last one's end."""
    edges, count = np.empty(len(conditions.table), np.int64), 0
    edges[0], end = antennas_of(conditions, station)
    for c in range(len(conditions.table) if station == AP else 0):
        if conditions.table[c, KIND] == _GROUP_CAP:
            edges[count + 1], count = edges[count] + conditions.table[c, WIDTH], count + 1
    edges[max(count, 1)] = end
    return edges[: max(count, 1) + 1]


@leaf
def _extend_within(projector: Complex, vector: Complex, basis: Complex, rank: int, spare: Complex, passes: int) -> int:
    """Add the vector's projection. A second pass is for a basis within the space: normalising raises rounding."""
    for _ in range(passes):
        for i in range(len(projector)):
            spare[i] = 0.0
            for j in range(len(projector)):
                spare[i] += projector[i, j] * vector[j]
        vector = basis[rank]
        vector[:] = 0.0
        add_scaled_vector(vector, 1.0 + 0j, spare)
        if extend_basis(basis, rank, 1.0) == rank:
            return rank
    return rank + 1
