"""Alternating optimisation: a fixed-time solve, then a step in the two durations, in turn. All draws step together."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.methods.batch import Start
from wpcn_torch.methods.pipeline import Check, Columns, solve_problems
from wpcn_torch.methods.running import attempt
from wpcn_torch.methods.settings import Settings
from wpcn_torch.model.problem import Problems

MOST_ITERATIONS = 10
_SETTLED = 1e-4  # of the slot
_GRID = 20
_CELLS = sorted(  # the grid's points, from the paper's start at (0.2, 0.8) outwards
    ((charge, serve) for serve in range(_GRID, 0, -1) for charge in range(_GRID - serve + 1)),
    key=lambda cell: (cell[0] - 4) ** 2 + (cell[1] - 16) ** 2,
)
_WORK = ("solves", "iterations", "fallbacks")


def alternate(problems: Problems, settings: Settings, check: Check) -> Columns:
    """As `solve_problems`, with the energy after each iteration as `history`. The start counts as the first."""
    slot, fixed = float(problems.numbers["slot_s"][0]), settings._replace(method="fast")

    def solve_at(rows: Any, times: Real) -> Columns:
        some, start = problems.select(rows), Start.none(len(rows))
        return solve_problems(some, fixed, times, start, lambda chosen, design: check(rows[chosen], design))

    columns, history = _start(problems.draws, slot, solve_at), np.full((problems.draws, MOST_ITERATIONS), np.nan)
    rows = np.flatnonzero(np.isfinite(columns["energy"]))
    history[rows, 0] = columns["energy"][rows]
    for step in range(1, MOST_ITERATIONS):
        if not len(rows):
            break
        if settings.method == "ao-printed":
            design = {name: columns[name][rows] for name in ("tau", "rate", "energy_ap")}
            times = printed_times(problems.select(rows), design)
        else:
            times = _repaired_times(problems, fixed, columns, rows)
        moved, following = np.abs(times - columns["tau"][rows]).max(axis=1), solve_at(rows, times)
        # The time step's own design works at the new times, so only the solver's tolerance can make this false.
        improved = following["energy"] <= columns["energy"][rows]
        _take(columns, rows, following, improved)
        history[rows, step] = columns["energy"][rows]
        rows = rows[improved & (moved >= _SETTLED * slot)]
    served = np.isfinite(columns["energy"])
    columns["status"] = np.where(served, "feasible", "failed").tolist()
    columns["reason"] = np.where(served, "", "no start on the grid works; try the method fast").tolist()
    columns["energy"][~served] = columns["lower_bound"][:] = np.nan
    return columns | {"history": history}


def _start(draws: int, slot: float, solve_at: Callable[[Any, Real], Columns]) -> Columns:
    """The feasible point of the grid nearest to (0.2, 0.8)."""
    columns: Columns = {}
    rows, refuted = np.arange(draws), np.zeros((draws, _GRID + 1), bool)
    for charge, serve in _CELLS:
        if len(some := rows[~refuted[rows, serve]]) or not columns:
            tried = solve_at(some, np.tile(np.array([charge, serve]) * slot / _GRID, (len(some), 1)))
            if columns:
                _take(columns, some, tried, np.isfinite(tried["energy"]))
            columns = columns or tried
            # Less charging never helps, so the longest can rule out a duration of Phase II.
            refuted[some, serve] = (tried["energy"] == np.inf) & (charge + serve == _GRID)
            rows = np.flatnonzero(~np.isfinite(columns["energy"]))
    return columns


def _take(columns: Columns, rows: Any, new: Columns, better: Any) -> None:
    for name in new.keys() - {"status", "reason"}:
        if name in _WORK:
            columns[name][rows] += new[name]
        else:
            columns[name][rows[better]] = new[name][better]


def _repaired_times(problems: Problems, settings: Settings, columns: Columns, rows: Any) -> Real:
    """The best times if the beams keep their directions."""
    some, tau = problems.select(rows), columns["tau"][rows]
    along = some._replace(restriction=some.restriction._replace(directions=columns["w"][rows]))
    start = Start.of(tau, some.numbers["slot_s"], price=columns["price_energy"][rows])
    found = attempt(along, settings, np.full(tau.shape, np.nan), start).found
    columns["solves"][rows] += found.solves
    columns["iterations"][rows] += found.iterations
    return np.where((found.relaxed < columns["energy"][rows])[:, None], found.tau, tau)


def printed_times(problems: Problems, design: Columns) -> Real:
    """Solve the paper's linear program over (τ_I, τ_II), with every signal fixed.

    Both times cost energy. The rates bound τ_II from below, and the harvest then bounds τ_I from below, so the
    optimum is that corner. Leakage and the slot are upper bounds, which the design's own times already meet.
    """
    asked, battery = problems.numbers["rate_req"], problems.numbers["residual_energy_j"]
    shares = np.divide(asked, design["rate"], out=np.zeros(design["rate"].shape), where=asked > 0)
    shrink = shares.max(axis=1).clip(max=1.0)
    harvest, need = design["energy_ap"] - battery, shrink * design["energy_ap"] - battery
    return design["tau"] * np.column_stack([np.divide(need, harvest, out=np.zeros(len(need)), where=need > 0), shrink])
