"""The part of a response that turns a station's signals out of their span.

No listener tells one direction outside the span from another. So the frame holds a single spare one, which stands in
for each in turn. What lies wholly outside the span responds only as much as the gap, and is left out.
"""

import numpy as np

from wpcn_torch.engines.native.frame import LMI
from wpcn_torch.engines.native.geometry import antennas_of, fill_basis, find_spaces
from wpcn_torch.engines.native.path import Path, whole_stations
from wpcn_torch.engines.native.reading import fill_cases
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.linalg.blocks import clear
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, squared_norm
from wpcn_torch.model.conditions import BLOCK
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.cones import SIZE, add_adjoint
from wpcn_torch.sdp.newton import clear_step, solve_step


@kernel
def outside_directions(path: Path) -> Complex:
    """(direction, station, combiner + antenna): the spare one, then the others, and zeros after a station's last."""
    conditions, widest = path.conditions, path.geometry.cancelling.shape[1]
    _, _, reach, ranks = find_spaces(conditions, path.geometry, whole_stations(path), True)
    outside, count = np.zeros((reach.shape[1], 2, widest + reach.shape[2]), np.complex128), 0
    for station in range(2):
        (low, high), spare = antennas_of(conditions, station), ranks[station] - 1
        if 0 < ranks[station] < high - low:
            for a in range(spare, fill_basis(reach[station], ranks[station], low, high, high - low)):
                add_scaled_vector(outside[a - spare, station, widest:], 1.0 + 0j, reach[station, a])
                count = max(count, a - spare + 1)
    return outside[:count]


@kernel
def add_turning(
    path: Path, outside: Complex, covariances: Complex, blocks: Complex, change: Complex, block_change: Complex
) -> None:
    """Add the response to the pulls between the span and each outside direction but the spare one."""
    conditions, (frame, point, work, arrow, _), posed = path.conditions, path.setup, path.posed
    widest, signals, places = path.geometry.cancelling.shape[1], len(conditions.sends), frame.places
    cases = np.zeros((len(frame.probes), max(frame.probes.shape[1], widest), outside.shape[2]), np.complex128)
    room = np.zeros((3, outside.shape[2]), np.complex128)
    for c in range(len(places)):
        if places[c, LMI] >= 0:
            fill_cases(conditions, frame, c, widest, cases[places[c, LMI]])
    for j in range(1, len(outside)):
        clear_step(work)
        for responding in (False, True):
            own = len(frame.probes)
            for s in range(signals):
                basis, unit = frame.start.bases[s, : frame.orders[s]], posed.units[s]
                if len(basis) and responding:
                    _read(basis, work.step.block[own], outside, j, unit, change[s], room)
                elif len(basis):
                    _pull(basis, covariances[s], outside, j, -unit / posed.cost_unit, work.scratch[0], room)
                    add_adjoint(posed.cones, own, work.scratch[0], 1.0, work.step.x, work.scratch[1])
                own += len(basis) > 0
            for c in range(len(places)):
                b, block, unit = places[c, LMI], conditions.table[c, BLOCK], 1.0 / posed.norms[c]
                if b < 0:
                    continue
                basis, work.outside[b] = cases[b, : posed.cones.layout[b, SIZE]], True
                if responding:
                    _read(basis, work.step.dual[b], outside, j, unit * posed.cost_unit, block_change[block], room)
                else:
                    _pull(basis, blocks[block], outside, j, -unit, work.residual[b], room)
            if not responding:
                solve_step(posed.cones, posed.rows, point, work, arrow, 0.0, 0.0, 0.0)


@leaf
def _pull(basis: Complex, pull: Complex, outside: Complex, j: int, weight: float, out: Complex, room: Complex) -> None:
    """out = weight·(the pull between the span and direction j, moved to the spare one), in the basis."""
    column, seen, spare, skipped = room[0, : len(pull)], room[1], room[2], outside.shape[2] - len(pull)
    clear(out, len(basis))
    for station in range(2):
        if not (_seen_spare(basis, outside, station, spare) and squared_norm(outside[j, station]) > 0.0):
            continue
        for n in range(len(pull)):
            column[n] = _times(pull[n], outside[j, station, skipped:])
        for other in range(2):
            add_scaled_vector(column, -overlap(outside[0, other, skipped:], column), outside[0, other, skipped:])
        for a in range(len(basis)):
            seen[a] = weight * overlap(basis[a], column)
        _add_symmetric(seen[: len(basis)], spare[: len(basis)], out)


@leaf
def _read(basis: Complex, found: Complex, outside: Complex, j: int, weight: float, out: Complex, room: Complex) -> None:
    """The adjoint of `_pull`, added to `out`."""
    column, spare, skipped = room[0, : len(out)], room[1, : len(basis)], outside.shape[2] - len(out)
    for station in range(2):
        if not (_seen_spare(basis, outside, station, spare) and squared_norm(outside[j, station]) > 0.0):
            continue
        column[:] = 0.0
        for a in range(len(basis)):
            add_scaled_vector(column, weight * _times(found[a], spare), basis[a])
        for other in range(2):
            add_scaled_vector(column, -overlap(outside[0, other, skipped:], column), outside[0, other, skipped:])
        _add_symmetric(column, outside[j, station, skipped:], out)


@leaf
def _seen_spare(basis: Complex, outside: Complex, station: int, out: Complex) -> bool:
    """The station's spare direction in the basis, and whether it has any part in it."""
    for a in range(len(basis)):
        out[a] = overlap(basis[a], outside[0, station, outside.shape[2] - basis.shape[1] :])
    return squared_norm(out[: len(basis)]) > 0.0


@leaf
def _times(row: Complex, vector: Complex) -> complex:
    total = 0j
    for i in range(len(vector)):
        total += row[i] * vector[i]
    return total


@leaf
def _add_symmetric(left: Complex, right: Complex, out: Complex) -> None:
    """out += left·rightᴴ + right·leftᴴ."""
    for m in range(len(left)):
        for n in range(len(left) if right[m] != 0.0 else 0):
            entry = right[m] * left[n].conjugate()
            out[m, n] += entry
            out[n, m] += entry.conjugate()
