"""A solved path's multipliers, and how its optimum responds to a term added to the Lagrangian."""

import numpy as np

from wpcn_torch.engines.native.frame import LMI, ROW
from wpcn_torch.engines.native.geometry import antennas_of, station_of
from wpcn_torch.engines.native.path import Path
from wpcn_torch.engines.native.reading import distortion_bounds, fill_cases, worst_cases
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.vectors import overlap
from wpcn_torch.model.conditions import BLOCK
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.sdp.cones import SIZE, unpack
from wpcn_torch.sdp.newton import clear_step, solve_step


@kernel
def multipliers_of(path: Path, as_proof: bool) -> tuple[Real, Complex]:
    return worst_cases(path.conditions, path.geometry, path.setup.frame, path.posed, path.setup.point, as_proof)


@kernel
def respond(
    path: Path, covariances: Complex, distortion: Real, prices: Real, blocks: Complex
) -> tuple[Complex, Real, tuple[Real, Complex]]:
    """`Linearised.respond`, for Hermitian matrices. The path must have ended on its centre."""
    conditions, (frame, point, work, arrow, _), posed = path.conditions, path.setup, path.posed
    bases, signals, step = frame.start.bases, len(frame.start.bases), work.step.x
    half, change = np.zeros(bases.shape[2], np.complex128), np.zeros(covariances.shape, np.complex128)
    clear_step(work)
    for s in range(signals):
        order, first, unit = frame.orders[s], frame.firsts[s], -posed.units[s] / posed.cost_unit
        pair = first + order
        for a in range(order):
            for n in range(len(half)):
                half[n] = 0.0
                for m in range(len(half)):
                    half[n] += covariances[s, n, m] * bases[s, a, m]
            step[first + a] = unit * overlap(half, bases[s, a]).real
            for b in range(a + 1, order):
                entry = 2.0 * unit * overlap(half, bases[s, b])
                step[pair], step[pair + 1], pair = entry.real, entry.imag, pair + 2
    for station in range(2):
        source, low = signals + station, antennas_of(conditions, station)[0]
        for i in range(frame.orders[source]):
            unit = posed.units[source] * frame.start.distortion[low + i] / posed.cost_unit
            step[frame.firsts[source] + i] = -unit * distortion[low + i]
    _shift_conditions(path, prices, blocks)
    solve_step(posed.cones, posed.rows, point, work, arrow, 0.0, 0.0, 0.0)
    middle = work.scratch[0]
    for s in range(signals):
        low, high = antennas_of(conditions, station_of(conditions, s))
        unpack(step, frame.firsts[s], frame.orders[s], 1.0, middle)
        for a in range(frame.orders[s]):
            half[:] = 0.0
            for b in range(frame.orders[s]):
                for n in range(low, high):
                    half[n] += posed.units[s] * middle[a, b] * bases[s, b, n].conjugate()
            for m in range(low, high):
                for n in range(low, high):
                    change[s, m, n] += bases[s, a, m] * half[n]
    multipliers = worst_cases(conditions, path.geometry, frame, posed, work.step, False)
    return change, distortion_bounds(conditions, frame, posed, step), multipliers


@kernel
def _shift_conditions(path: Path, prices: Real, blocks: Complex) -> None:
    """A term in the multipliers takes from what each row and block has to spare: the adjoint of `worst_cases`."""
    conditions, (frame, _, work, _, _), posed = path.conditions, path.setup, path.posed
    order, widest = blocks.shape[1], path.geometry.cancelling.shape[1]
    cases, half = np.zeros((max(frame.probes.shape[1], widest), order), np.complex128), np.zeros(order, np.complex128)
    for c in range(len(prices)):
        row, b, block = frame.places[c, ROW], frame.places[c, LMI], conditions.table[c, BLOCK]
        if row >= 0:
            taken = (prices[c] + (blocks[block, 0, 0].real if block >= 0 else 0.0)) / posed.norms[c]
            work.step.x[len(frame.owners) + row], work.step.slack[row] = taken, -taken
        if b < 0:
            continue
        fill_cases(conditions, frame, c, widest, cases)
        work.outside[b] = True
        for j in range(posed.cones.layout[b, SIZE]):
            for m in range(order):
                half[m] = prices[c] * (m < widest) * cases[j, m]
                for n in range(order):
                    half[m] += blocks[block, m, n] * cases[j, n]
            for i in range(posed.cones.layout[b, SIZE]):
                work.residual[b, i, j] = -overlap(cases[i], half) / posed.norms[c]
