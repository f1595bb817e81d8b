"""Prints the measurements in docs/claims.md: `python tools/claims.py DIR COUNT`.

DIR is a folder that `wpcn figures --count COUNT` has filled, with the default scenario and seed.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import typer
from evidence import Evidence, across_levels, extent, trend

from wpcn_torch.api.solve import solve
from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.studies.figures.plans import (
    ALTERNATING,
    IGNORING,
    ISOTROPIC,
    LINEAR,
    OPTIMAL,
    PERFECT,
    PRINTED,
    STUDIES,
)
from wpcn_torch.studies.figures.run import open_sweeps
from wpcn_torch.studies.solver import Solver
from wpcn_torch.studies.sweep.records import BREAKS
from wpcn_torch.studies.sweep.summary import has_design

Finding = tuple[str, str]

_NEGLIGIBLE = 1e-3  # of the largest eigenvalue, or of the beams' power
_RANK_SCENARIOS: dict[str, dict[str, float]] = {
    "paper": {},
    "N_EV = 1": {"eve_antennas": 1},
    "N_EV = 3": {"eve_antennas": 3},
    "N_EV = 3, error 0.2, R = 4": {"eve_antennas": 3, "csi_error": 0.2, "rate_req": 4},
    "k1 = 1e8, k2 = 4": {"k1": 1e8, "k2": 4},
}


def findings(out: Path, count: int) -> Iterator[Finding]:
    folders = open_sweeps(Scenario(preset="paper"), out, Solver(), 0)
    sweeps = {name: Evidence(STUDIES[name], folder, count) for name, folder in folders.items()}
    yield from _convergence(sweeps.pop("convergence"))
    for name, sweep in sweeps.items():
        yield from ((f"{name}: {what}", found) for what, found in _power(sweep))
    yield from _splits(sweeps["rate"])
    yield from _violations(sweeps["rate"])
    yield "csi: tr Z along the axis", trend(sweeps["csi"].lines(OPTIMAL, "trace_Z"))
    yield "csi: tr Z by N_EV", trend(across_levels(sweeps["csi"].lines(OPTIMAL, "trace_Z")))
    for name, changes in _RANK_SCENARIOS.items():
        yield f"theorem 1: {name}", _ranks(Scenario(preset="paper").replace(**changes), count)


def _convergence(sweep: Evidence) -> Iterator[Finding]:
    for curve in (ALTERNATING, PRINTED):
        for size in sweep.study.values:
            ratio = sweep.mean(curve, size, name="energy").over(sweep.mean(OPTIMAL, size, name="energy"))
            excess = 10 * np.log10(ratio.above[0] / ratio.below[0])
            yield (
                f"convergence: {curve.method}, N = {size}",
                f"{sweep.iterations(curve, size).mean():.1f} iterations; objective {ratio.decibels()[0]:+.3f} dB "
                f"(median {np.nanmedian(excess):+.3f}, worst {np.nanmax(excess):+.3f})",
            )


def _power(sweep: Evidence) -> Iterator[Finding]:
    """The questions that the paper asks of every power figure."""
    for curve in (OPTIMAL, ALTERNATING, ISOTROPIC, PERFECT):
        yield f"{'/'.join(curve)} along the axis", trend(sweep.lines(curve))
    yield "optimum by level", trend(across_levels(sweep.lines(OPTIMAL)))
    yield "ao over the optimum", extent(sweep.gaps(ALTERNATING, OPTIMAL))
    yield "baseline 1 over the optimum", extent(sweep.gaps(ISOTROPIC, OPTIMAL))
    yield "optimum over perfect hardware", extent(gaps := sweep.gaps(OPTIMAL, PERFECT))
    yield "that gap along the axis", trend(gaps)
    for level in sweep.study.levels:
        records = [sweep.records(OPTIMAL, value, level) for value in sweep.study.values]
        used = [int((each["trace_U"] > _NEGLIGIBLE * each["trace_W"]).sum()) for each in records]
        yield f"draws where the AP jams, at level {level:g}", f"{used} of {[int(has_design(r).sum()) for r in records]}"


def _splits(sweep: Evidence) -> Iterator[Finding]:
    for name in ("tau_I", "tau_II", "trace_V", "trace_W", "trace_Z"):
        (line,) = sweep.lines(OPTIMAL, name, levels=1)
        means = ", ".join(f"{np.nanmean(ratio.above[0]):.3g}" for ratio in line)
        yield f"split: {name}", f"{trend([line])}; means {means}"
    yield "split: tau_I of ao over the optimum's", extent(sweep.gaps(ALTERNATING, OPTIMAL, "tau_I")[:1])


def _violations(sweep: Evidence) -> Iterator[Finding]:
    levels = sweep.study.levels
    for curve, level in [*((IGNORING, level) for level in levels), (LINEAR, levels[0])]:
        for rate in sweep.study.values:
            records = sweep.records(curve, rate, level)
            breaks = "; ".join(f"{name} {_amounts(records[name])}" for name in BREAKS)
            violated = np.count_nonzero(records["status"] == "violated")
            yield f"{curve.scheme}: k3 = {level}, R = {rate}", f"{violated} violated; {breaks}"


def _amounts(amounts: Real) -> str:
    broken = amounts[amounts > 0]
    return f"on {len(broken)}, mean {broken.mean():.2g}, most {broken.max():.2g}" if len(broken) else "on 0"


def _ranks(scenario: Scenario, count: int) -> str:
    result = solve(scenario.sample(count), scenario)
    result = result[result.status == "optimal"]
    beams = (np.abs(result.w) ** 2).sum(axis=(1, 2))
    ranks = {name: _rank(getattr(result, name), _NEGLIGIBLE * beams) for name in "VZU"}
    tallies = "; ".join(f"{name} of rank 0, 1, ...: {np.bincount(rank).tolist()}" for name, rank in ranks.items())
    return f"{len(result)} solved by beams, gap at most {result.gap.max():.1e}; {tallies}"


def _rank(matrices: Complex, floor: Real) -> Real:
    eigenvalues = np.linalg.eigvalsh(matrices)
    return (eigenvalues > np.maximum(_NEGLIGIBLE * eigenvalues[:, -1], floor)[:, None]).sum(axis=1)


def main(folder: Path, count: int) -> None:
    for what, found in findings(folder, count):
        typer.echo(f"{what}: {found}")


if __name__ == "__main__":
    typer.run(main)
