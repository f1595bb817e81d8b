"""A solved path's multipliers, and how its optimum responds to a term added to the Lagrangian.

The optimum need not be unique or smooth, but the central path's point near it is both, and its Newton system is
already factored. The optimality conditions are symmetric, so the added term's gradient in any data is the change of
the Lagrangian's gradient along the response.
"""

from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.native.conic_form import LMI, ROW
from wpcn_torch.engines.native.geometry import antennas_of, find_spaces
from wpcn_torch.engines.native.path import Path
from wpcn_torch.engines.native.reading import cases_of, distortion_bounds, worst_cases
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.vectors import add_expanded, add_outer, add_scaled_vector, compress
from wpcn_torch.model.conditions import BLOCK, WIDTH, Conditions
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.sdp.cones import SIZE, evaluate_block, pack, unpack
from wpcn_torch.sdp.newton import clear_step, solve_step
from wpcn_torch.sdp.program import Iterate, Rows, Work


class State(NamedTuple):
    """Points with their multipliers, a change of them, or a linear term Re⟨this, state⟩. Matrices are Hermitian."""

    covariances: Any  # (draw, signal, antenna, antenna) W
    distortion: Any  # (draw, antenna) W
    prices: Any  # (draw, condition), as in `Multipliers`
    blocks: Any  # (draw, block, width + antenna, width + antenna)

    @classmethod
    def blank(cls, conditions: Conditions, draws: int | None = None) -> "State":
        """Zeros, by default for each draw of these conditions."""
        (count, signals), table, n = conditions.sends.shape, conditions.table, conditions.channels.shape[2]
        widths, draws = table[table[:, BLOCK] >= 0, WIDTH], count if draws is None else draws
        shapes = (signals, n, n), (n,), (len(table),), (len(widths), *[widths.max(initial=0) + n] * 2)
        return cls(*(np.zeros((draws, *shape), complex if len(shape) > 1 else float) for shape in shapes))


@kernel
def multipliers_of(path: Path, as_proof: bool) -> tuple[Real, Complex]:
    """The fields of the last solve's `Multipliers`."""
    return worst_cases(path.conditions, path.geometry, path.setup.conic, path.posed, path.setup.point, as_proof)


@kernel
def respond(path: Path, term: State, out: State, i: int) -> None:
    """Write the response to draw i's term, within the span that the path works in. It must have ended on its centre."""
    enter_term(path, term, i)
    solve_step(path.posed.cones, path.posed.rows, path.setup.point, path.setup.work, path.setup.arrow, 0.0, 0.0, 0.0)
    read_state(path, path.setup.work.step, out, i)


@kernel
def read_centre(path: Path, out: State, outside: Complex, i: int) -> None:
    """Write the path's state, and take its span from `outside[i]`, which leaves the projector on all else."""
    read_state(path, path.setup.point, out, i)
    _, _, reach, ranks = find_spaces(path.conditions, path.geometry, path.whole)
    for station in range(2):
        for axis in reach[station, : ranks[station]]:
            add_outer(outside[i], -1.0, axis)


@kernel
def read_state(path: Path, point: Iterate, out: State, i: int) -> None:
    """Add a point of the programme, or a step, to draw i's state: X = unit·B·Y·Bᴴ for each signal."""
    conditions, conic, posed, middle = path.conditions, path.setup.conic, path.posed, path.setup.work.scratch[0]
    for s in range(len(conditions.sends)):
        unpack(point.x, conic.firsts[s], conic.orders[s], 1.0, middle)
        add_expanded(out.covariances[i, s], posed.units[s], conic.start.bases[s, : conic.orders[s]], middle)
    prices, blocks = worst_cases(conditions, path.geometry, conic, posed, point, False)
    for n, bound in enumerate(distortion_bounds(conditions, conic, posed, point.x)):
        out.distortion[i, n] += bound
    for c in range(len(prices)):
        out.prices[i, c] += prices[c]
    add_scaled_vector(out.blocks[i].reshape(-1), 1.0 + 0j, blocks.reshape(-1))


@kernel
def enter_term(path: Path, term: State, i: int) -> None:
    """The adjoint of `read_state`, as the right-hand side of the Newton system.

    A term in the point changes the cost, whose negative goes into the step's x. A term in the multipliers takes from
    what the conditions have to spare: that goes into the rows' slacks and the blocks' residuals.
    """
    conditions, (conic, _, work, _), posed = path.conditions, path.setup, path.posed
    signals, step, middle = len(conditions.sends), work.step.x, work.scratch[0]
    clear_step(work)
    for s in range(signals):
        basis = conic.start.bases[s, : conic.orders[s]]
        compress(middle, -posed.units[s] / posed.cost_unit, basis, term.covariances[i, s])
        pack(middle, conic.orders[s], 2.0, step, conic.firsts[s])
    for station in range(2):
        source, low = signals + station, antennas_of(conditions, station)[0]
        for n in range(conic.orders[source]):
            unit = posed.units[source] * conic.start.distortion[low + n] / posed.cost_unit
            step[conic.firsts[source] + n] = -unit * term.distortion[i, low + n]
    for c, price in enumerate(term.prices[i]):
        row, b, block = conic.places[c, ROW], conic.places[c, LMI], conditions.table[c, BLOCK]
        if row >= 0:
            taken = (price + (term.blocks[i, block, 0, 0].real if block >= 0 else 0.0)) / posed.norms[c]
            step[len(conic.owners) + row], work.step.slack[row] = taken, -taken
        elif b >= 0:
            worth, widest = term.blocks[i, block].copy(), path.geometry.cancelling.shape[1]
            for m in range(widest):
                worth[m, m] += price
            compress(work.residual[b], -1.0 / posed.norms[c], cases_of(conditions, conic, c, widest), worth)
            work.outside[b] = True


@kernel
def programme_of(path: Path) -> tuple[Rows, Whole, Complex, Iterate, Work]:
    """The path's programme for another solver: its rows, its blocks' sizes, and each block's slope in each unknown
    followed by its constant, (block, unknown + 1, size, size). That solver answers in the point and in the work's step.
    """
    cones, (conic, point, work, _) = path.posed.cones, path.setup
    unknowns, x = len(conic.owners), np.zeros(len(point.x) + 1)
    slopes = np.zeros((len(point.block), unknowns + 1, point.block.shape[1], point.block.shape[2]), np.complex128)
    for j in range(unknowns + 1):
        x[j] = 1.0 * (j < unknowns)
        for b in range(len(slopes)):
            evaluate_block(cones, b, x, 1.0 * (j == unknowns), slopes[b, j], work.scratch[0])
        x[j] = 0.0
    return path.posed.rows, cones.layout[:-1, SIZE].copy(), slopes, point, work
