"""`compare`: the methods side by side on the same draws, as the table of a paper."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from wpcn_torch.api.arguments import check_name
from wpcn_torch.api.schemes import OwnScheme, scheme_name
from wpcn_torch.api.solve import solve
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.overwrite import check_replaceable
from wpcn_torch.files.tables import rows_by_draw, write_csv
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.studies.compare.landscape import survey
from wpcn_torch.studies.compare.plots import plot_dots, plot_landscape

METHODS = ("infer", "predict", "fast", "ao", "grid", "untrained")
_FURTHER = ("exact", "ao-printed")
_TIMED_SEARCHES = ("ao", "grid")  # which have no meaning under mains
_FILES = {"summary.csv": "comparison", "draws.csv": "comparison-draws"}
_FILES |= {f"{name}.png": "plot" for name in ("excess", "time", "solves", "landscape")}
_WARM_UP = 9  # draws, enough to load the compiled solver


def compare(
    channels: Channels,
    scenario: Scenario,
    methods: Sequence[str | OwnScheme] | None = None,
    *,
    out: PathLike | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    force: bool = False,
    **options: Any,
) -> list[dict[str, Any]]:
    """Solve the draws by each method in one batch, and return a row for each, as in summary.csv.

    methods: `solve`'s, "untrained" for `infer` with untrained layers, or a function from channels and scenario to a
        `Design` or a `Result`. Every design is audited. By default: infer, predict, fast, ao, grid and untrained.
    out: a folder for summary.csv, draws.csv and the plots. `force` replaces files there that are not `compare`'s.
    checkpoint: the network of `infer`, `predict` and `fast`, as for `solve`.
    options: `engine`, `workers`, `grid_points` and `zoom`, as for `solve`.
    """
    chosen = methods or [name for name in METHODS if not (scenario.mains and name in _TIMED_SEARCHES)]
    runs = {scheme_name(method): _run(method, scenario, checkpoint, options) for method in chosen}
    if len(runs) < len(chosen) or not len(channels):
        raise InputError("compare needs at least one draw, and a different name for each method.")
    folder = None if out is None else Path(out).expanduser()
    for name, kind in _FILES.items() if folder else ():
        check_replaceable(Path(folder or "", name), kind, force)
    for run in runs.values():  # which also refuses bad options before the work
        run(channels[:_WARM_UP])
    results, seconds = {}, {}
    with progress_bar("compare", len(runs), progress) as advance:
        for name, run in runs.items():
            started = time.perf_counter()
            results[name] = run(channels)
            seconds[name] = (time.perf_counter() - started) / len(channels)
            advance(1)
    best = solve(channels, scenario, certify=True, workers=options.get("workers", 1))
    excess = {name: _excess(result, best.energy) for name, result in results.items()}
    rows = [_summary(name, result, best, seconds[name]) for name, result in results.items()]
    if folder:
        write_csv(folder / "summary.csv", rows, _FILES["summary.csv"])
        tables = (_details(name, results[name], excess[name], best) for name in results)
        write_csv(folder / "draws.csv", chain.from_iterable(zip(*tables, strict=True)), _FILES["draws.csv"])
        plot_dots(folder / "excess", "Energy above the optimum (%)", excess, 1e-3)  # the solver's own accuracy
        times = {name: np.array([1e3 * each]) for name, each in seconds.items()}
        plot_dots(folder / "time", "Time a draw in the batch (ms)", times, 0.0)
        plot_dots(folder / "solves", "Phase II solves a draw", {name: 1.0 * results[name].solves for name in runs}, 1.0)
        (folder / "landscape.png").unlink(missing_ok=True)  # an earlier run's would pass for this one's
        if not scenario.mains and len(found := np.flatnonzero(np.isfinite(best.energy) & (best.energy > 0))):
            draw = int(found[0])
            marks = {name: (result.tau[draw], excess[name][draw]) for name, result in results.items()}
            marked = np.array([best.tau[draw], *(tau for tau, above in marks.values() if np.isfinite(above))])
            views = survey(channels[draw], scenario, marked, options.get("workers", 1))
            plot_landscape(folder, views, best.energy[draw], marks, options.get("grid_points", 20))
    return rows


def _run(method: str | OwnScheme, scenario: Scenario, checkpoint: PathLike | None, options: dict[str, Any]) -> Any:
    if callable(method):
        return partial(solve, scenario=scenario, scheme=method)
    check_name("method", method, METHODS + _FURTHER)
    method, checkpoint = ("infer", "none") if method == "untrained" else (method, checkpoint)
    return partial(solve, scenario=scenario, method=method, checkpoint=checkpoint, **options)


def _served(result: Result) -> np.ndarray:
    return np.isin(result.status, ("optimal", "feasible"))


def _excess(result: Result, best: Real) -> Real:
    """Percent above the best; NaN where either has no design that holds."""
    with np.errstate(all="ignore"):
        excess = np.where(result.energy == best, 0.0, 100.0 * (result.energy / best - 1.0))
    return np.where(_served(result) & np.isfinite(best), excess, np.nan)


def _summary(name: str, result: Result, best: Result, seconds: float) -> dict[str, Any]:
    row: dict[str, Any] = {"method": name, "draws": len(result), "solved": int(_served(result).sum())}
    row |= {status: int((result.status == status).sum()) for status in ("infeasible", "failed", "violated")}
    row["served_percent"] = 100.0 * _served(result)[_served(best)].mean() if _served(best).any() else np.nan
    for kind, reference in (("excess", best.energy), ("above_bound", best.lower_bound)):
        known = (percent := _excess(result, reference))[~np.isnan(percent)]
        row[f"{kind}_draws"] = len(known)
        for label, share in (("median", 0.5), ("p99", 0.99), ("max", 1.0)):
            row[f"{kind}_{label}_percent"] = float(np.quantile(known, share)) if len(known) else np.nan
    work = {"solves_mean": float(result.solves.mean()), "iterations_mean": float(result.iterations.mean())}
    return row | {"time_mean_ms": 1e3 * seconds} | work


def _details(name: str, result: Result, excess: Real, best: Result) -> Iterator[dict[str, Any]]:
    columns = {"method": np.full(len(result), name), "status": result.status, "energy_j": result.energy}
    columns |= {"excess_percent": excess, "tau_I_s": result.tau[:, 0], "tau_II_s": result.tau[:, 1]}
    columns |= {"solves": result.solves, "iterations": result.iterations, "lower_bound_j": best.lower_bound}
    return rows_by_draw(columns)
