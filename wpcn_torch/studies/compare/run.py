"""The methods side by side on the same draws: energy, time and solves."""

import time
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.files.atomic import check_writable
from wpcn_torch.files.tables import write_csv
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.studies.compare.landscape import survey
from wpcn_torch.studies.compare.plots import plot_landscape, plot_methods
from wpcn_torch.studies.solver import Curve, Solver
from wpcn_torch.studies.sweep.folder import MANIFEST

METHODS = ("fast", "predict", "exact", "grid")
_EXACT = METHODS.index("exact")
_OUTCOME = np.dtype(
    [("status", "U10"), ("energy", "f8"), ("tau", "f8", 2), ("seconds", "f8"), ("solves", "i8"), ("iterations", "i8")]
)


class Comparison(NamedTuple):
    rows: list[dict[str, Any]]  # one a method
    pictured: int | None  # the draw in landscape.png; None if no draw has a design that costs anything


def compare(
    channels: Channels, scenario: Scenario, out: Path, solver: Solver, *, workers: int = 1, progress: bool = False
) -> Comparison:
    """Write summary.csv, draws.csv and the plots to `out`."""
    out = out.expanduser()
    if (out / MANIFEST).exists():
        raise InputError(f"{out} holds a sweep, whose summary.csv this would replace. Choose another folder.")
    for name in ("summary.csv", "draws.csv", "excess.png", "time.png", "solves.png", "landscape.png"):
        check_writable(out / name)
    for method in METHODS:  # on no draws, to refuse bad options before the work
        solver.solve(channels[:0], scenario, Curve(method, "optimal"))

    outcomes = np.empty((len(channels), len(METHODS)), _OUTCOME)
    jobs = (channels[draw] for draw in range(len(channels)))
    with progress_bar("compare", len(channels), progress) as advance:
        for draw, outcome in enumerate(map_in_order(partial(_time_methods, scenario, solver), jobs, workers)):
            outcomes[draw] = outcome
            advance(1)

    excess = _excess(outcomes["energy"])
    rows = [_summary(method, outcomes[:, index], excess[:, index]) for index, method in enumerate(METHODS)]
    write_csv(out / "summary.csv", rows)
    write_csv(out / "draws.csv", (_detail(at, outcomes[at], float(excess[at])) for at in np.ndindex(outcomes.shape)))
    plot_methods(out, METHODS, excess, outcomes["seconds"], outcomes["solves"])

    pictured = _draw_to_picture(outcomes["energy"])
    if pictured is None:
        (out / "landscape.png").unlink(missing_ok=True)  # an earlier run's would pass for this one's
    else:
        tau, energy = outcomes["tau"][pictured], outcomes["energy"][pictured]
        views = survey(channels[pictured], scenario, tau[np.isfinite(energy)], solver.engine, workers)
        marks = {method: (tau[index], excess[pictured, index]) for index, method in enumerate(METHODS)}
        plot_landscape(out, views, energy[_EXACT], marks, solver.grid_points, pictured)
    return Comparison(rows, pictured)


def _time_methods(scenario: Scenario, solver: Solver, draw: Channels) -> Any:
    """One draw by each method in turn, so that a busy spell of the machine slows them alike."""
    outcome = np.empty(len(METHODS), _OUTCOME)
    for index, method in enumerate(METHODS):
        curve = Curve(method, "optimal")
        if curve not in _warm(solver):
            solver.solve(draw, scenario, curve)
        started = time.perf_counter()
        result = solver.solve(draw, scenario, curve)
        seconds = time.perf_counter() - started
        outcome[index] = result.status[0], result.energy[0], result.tau[0], seconds, *result.solves, *result.iterations
        if np.isfinite(result.energy[0]):  # a draw without a design leaves some kernels unloaded
            _warm(solver).add(curve)
    return outcome


@cache
def _warm(solver: Solver) -> set[Curve]:
    """The curves whose code and network this process has loaded: loading is not timed."""
    return set()


def _excess(energy: Real) -> Real:
    """Percent above `exact`; NaN where either has no design."""
    best = energy[:, [_EXACT]]
    with np.errstate(all="ignore"):
        excess = np.where(energy == best, 0.0, 100.0 * (energy / best - 1.0))
    return np.where(np.isfinite(energy) & np.isfinite(best), excess, np.nan)


def _summary(method: str, outcomes: Any, excess: Real) -> dict[str, Any]:
    compared = excess[~np.isnan(excess)]
    median, most = np.percentile(compared, [50, 100]).tolist() if len(compared) else (np.nan, np.nan)
    return {
        "method": method,
        "draws": len(outcomes),
        "solved": int(np.isfinite(outcomes["energy"]).sum()),
        **{status: int((outcomes["status"] == status).sum()) for status in ("infeasible", "failed")},
        "excess_draws": len(compared),
        "excess_median_percent": median,
        "excess_max_percent": most,
        "time_median_ms": 1e3 * float(np.median(outcomes["seconds"])),
        "time_mean_ms": 1e3 * float(outcomes["seconds"].mean()),
        "solves_mean": float(outcomes["solves"].mean()),
        "iterations_mean": float(outcomes["iterations"].mean()),
    }


def _detail(at: tuple[int, ...], outcome: Any, excess: float) -> dict[str, Any]:
    draw, method = at
    return {
        "draw": draw,
        "method": METHODS[method],
        "status": outcome["status"],
        "energy_j": outcome["energy"],
        "excess_percent": excess,
        "tau_I_s": outcome["tau"][0],
        "tau_II_s": outcome["tau"][1],
        "time_ms": 1e3 * outcome["seconds"],
        "solves": outcome["solves"],
        "iterations": outcome["iterations"],
    }


def _draw_to_picture(energy: Real) -> int | None:
    """The first draw among those that most methods solved."""
    solved = np.isfinite(energy) & (energy > 0)
    score = solved.sum(axis=1) * solved[:, _EXACT]
    return int(score.argmax()) if score.any() else None
