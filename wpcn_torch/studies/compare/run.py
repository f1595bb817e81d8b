"""The methods side by side on the same draws: energy, time and solves."""

import time
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.api.solve import solve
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

_UNLEARNED = "fast-no-network"
METHODS = ("fast", "predict", "exact", "grid", _UNLEARNED)
_EXACT = METHODS.index("exact")
_OUTCOME = np.dtype(
    [
        *(("status", "U10"), ("energy", "f8"), ("tau", "f8", 2), ("seconds", "f8")),
        *(("solves", "i8"), ("iterations", "i8"), ("lower_bound", "f8")),
    ]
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
    for method in METHODS[:-1]:  # on no draws, to refuse bad options before the work
        solver.solve(channels[:0], scenario, Curve(method, "optimal"))

    outcomes = np.empty((len(channels), len(METHODS)), _OUTCOME)
    jobs = (channels[draw] for draw in range(len(channels)))
    with progress_bar("compare", len(channels), progress) as advance:
        for draw, outcome in enumerate(map_in_order(partial(_time_methods, scenario, solver), jobs, workers)):
            outcomes[draw] = outcome
            advance(1)

    excess = _excess(outcomes["energy"], outcomes["energy"][:, [_EXACT]])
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
        marks = {method: (tau[index], excess[pictured, index]) for index, method in enumerate(METHODS[:-1])}
        plot_landscape(out, views, energy[_EXACT], marks, solver.grid_points, pictured)
    return Comparison(rows, pictured)


def _time_methods(scenario: Scenario, chosen: Solver, draw: Channels) -> Any:
    """One draw by each method in turn, so that a busy spell of the machine slows them alike."""
    outcome, bound = np.empty(len(METHODS), _OUTCOME), solve(draw, scenario, certify=True).lower_bound[0]
    for index, method in enumerate(METHODS):
        curve = Curve("fast" if method == _UNLEARNED else method, "optimal")
        solver = replace(chosen, checkpoint="none") if method == _UNLEARNED else chosen
        if curve not in _warm(solver):
            solver.solve(draw, scenario, curve)
        started = time.perf_counter()
        result = solver.solve(draw, scenario, curve)
        seconds = time.perf_counter() - started
        work = result.solves[0], result.iterations[0]
        outcome[index] = result.status[0], result.energy[0], result.tau[0], seconds, *work, bound
        if np.isfinite(result.energy[0]):  # a draw without a design leaves some kernels unloaded
            _warm(solver).add(curve)
    return outcome


@cache
def _warm(solver: Solver) -> set[Curve]:
    """The curves whose code and network this process has loaded: loading is not timed."""
    return set()


def _excess(energy: Real, best: Real) -> Real:
    """Percent above the best; NaN where either has no design."""
    with np.errstate(all="ignore"):
        excess = np.where(energy == best, 0.0, 100.0 * (energy / best - 1.0))
    return np.where(np.isfinite(energy) & np.isfinite(best), excess, np.nan)


def _summary(method: str, outcomes: Any, excess: Real) -> dict[str, Any]:
    return {
        "method": method,
        "draws": len(outcomes),
        "solved": int(np.isfinite(outcomes["energy"]).sum()),
        **{status: int((outcomes["status"] == status).sum()) for status in ("infeasible", "failed")},
        "excess_draws": int((~np.isnan(excess)).sum()),
        **_spread("excess", excess),
        "time_median_ms": 1e3 * float(np.median(outcomes["seconds"])),
        "time_mean_ms": 1e3 * float(outcomes["seconds"].mean()),
        "solves_mean": float(outcomes["solves"].mean()),
        "iterations_mean": float(outcomes["iterations"].mean()),
        **_spread("above_bound", _excess(outcomes["energy"], outcomes["lower_bound"])),
    }


def _spread(name: str, percent: Real) -> dict[str, float]:
    known = percent[~np.isnan(percent)]
    median, most = (float(np.median(known)), float(known.max())) if len(known) else (np.nan, np.nan)
    return {f"{name}_median_percent": median, f"{name}_max_percent": most}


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
        "lower_bound_j": outcome["lower_bound"],
        "above_bound_percent": float(_excess(outcome["energy"], outcome["lower_bound"])),
    }


def _draw_to_picture(energy: Real) -> int | None:
    """The first draw among those that most methods solved."""
    solved = np.isfinite(energy) & (energy > 0)
    score = solved.sum(axis=1) * solved[:, _EXACT]
    return int(score.argmax()) if score.any() else None
