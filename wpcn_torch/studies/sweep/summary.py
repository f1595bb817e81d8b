"""A sweep's two tables: summary.csv, with a row for each point and curve, and draws.csv, with one for each draw too.

They are gathered chunk by chunk, so that memory holds only a few numbers a draw.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.resuming import value_text
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import Row
from wpcn_torch.studies.sweep.folder import Folder
from wpcn_torch.studies.sweep.plan import Plan
from wpcn_torch.studies.sweep.records import BREAKS, RADIATED, Chunk, Records

Mask = NDArray[np.bool_]

# A curve that serves less than this share of what the best one at its point serves is left out of the means there.
# Otherwise it would cut the common draws down to the easy ones, and so bend every other curve.
LEAST_SERVED = 0.9
_POWERS = ("power", "paper_power")  # in dBm in the tables; they lead `_quantities`


class Case(NamedTuple):
    """One curve at one point, as indices: a row of the summary."""

    point: int
    curve: int


class Moments:
    """Running means and variances of columns, by Chan's pairwise update."""

    def __init__(self) -> None:
        self.count = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, rows: Real) -> None:
        if not len(rows):
            return
        mean, total = rows.mean(axis=0), self.count + len(rows)
        shift = mean - self._mean
        self._squares += ((rows - mean) ** 2).sum(axis=0) + shift**2 * (self.count * len(rows) / total)
        self._mean += shift * (len(rows) / total)
        self.count = total

    def mean(self, column: int) -> float:
        return float(self._mean[column]) if self.count else np.nan

    def dbm(self, name: str, column: int) -> Row:
        """A mean in W as dBm, with the 95% interval ± (10 / ln 10)·t·s / (√n·mean), which never reaches below 0 W."""
        level, half = float(watts_to_dbm(self.mean(column))), np.nan
        if self.count > 1 and np.isfinite(level):
            error = np.sqrt(self._squares[column] / (self.count - 1) / self.count)
            half = float(10 / np.log(10) * stdtrit(self.count - 1, 0.975) * error / self.mean(column))
        return {f"{name}_dbm": level, f"{name}_low_dbm": level - half, f"{name}_high_dbm": level + half}


def group_cases(plan: Plan, across: Sequence[str] = ()) -> list[list[Case]]:
    """The cases that share their draws: every curve at a point, and at the points that differ only in `across`."""
    if unknown := [key for key in across if key not in plan.keys]:
        raise InputError(f"Draws can be common only across a varied key, and {unknown[0]!r} is not varied.")
    groups: dict[tuple[Any, ...], list[Case]] = {}
    for index, point in enumerate(plan.points):
        place = tuple(value for key, value in point.changes.items() if key not in across)
        groups.setdefault(place, []).extend(Case(index, curve) for curve in range(len(point.curves)))
    return list(groups.values())


def read_cases(folder: Folder, cases: Sequence[Case], count: int) -> Iterator[list[Chunk]]:
    """For each block of draws, what each case did, without the axis of curves."""
    for start, stop in folder.blocks(count):
        chunks = {point: folder.read(point, start) for point in {case.point for case in cases}}
        yield [Chunk._make(array[case.curve, : stop - start] for array in chunks[case.point]) for case in cases]


def has_design(records: Records) -> Mask:
    return np.isfinite(records["energy"])


@np.errstate(all="ignore")  # a user's design may be absurd
def summarise(folder: Folder, count: int, groups: Sequence[Sequence[Case]]) -> list[Row]:
    """One row a case, in the plan's order. Means are over the draws on which its group's curves all have a design."""
    plan, rows = folder.plan, dict[Case, Row]()
    for cases in groups:
        tallies = [_Tally(plan, case, count) for case in cases]
        for block in read_cases(folder, cases, count):
            for tally, draws in zip(tallies, block, strict=True):
                tally.add(draws)
        kept = _comparable(cases, [t.solved for t in tallies], [t.designs for t in tallies])
        for block in read_cases(folder, cases, count) if kept else ():
            common = np.all([has_design(block[index].records) for index in kept], axis=0)
            for index in kept:
                tallies[index].add_common(block[index].records[common])
        scope = f"all {len(kept)} curves" if len(kept) > 1 else "this curve"
        if (points := len({cases[index].point for index in kept})) > 1:
            scope += f" at {points} points"
        rows |= {case: tallies[index].row(scope if index in kept else "") for index, case in enumerate(cases)}
        for column, (name, _) in enumerate(plan.solver.computed):
            values = np.array([tally.computed[:, column] for tally in tallies])
            for case, row in zip(cases, _computed_rows(name, cases, values), strict=True):
                rows[case] |= row
    return [rows[case] for case in sorted(rows)]


def draw_rows(folder: Folder, count: int) -> Iterator[Row]:
    """The rows of draws.csv: point by point, then draw by draw, then curve by curve."""
    names = [name for name, _ in folder.plan.solver.computed]
    for index, point in enumerate(folder.plan.points):
        labels = [with_text_keys(point.changes, point.changes) | curve._asdict() for curve in point.curves]
        for start, stop in folder.blocks(count):
            chunk = folder.read(index, start)
            numbers = _quantities(chunk.records, point.scenario.slot_s)
            with np.errstate(all="ignore"):
                columns = {f"{name}_dbm": watts_to_dbm(numbers.pop(name)) for name in _POWERS} | numbers
            columns = {"status": chunk.records["status"], "energy": chunk.records["energy"]} | columns
            columns |= {name: chunk.computed[..., column] for column, name in enumerate(names)}
            cells = [array.T.tolist() for array in (*columns.values(), chunk.lower_bound, chunk.reason)]
            for draw, *curves in zip(range(start, stop), *cells, strict=False):
                for label, *values in zip(labels, *curves, strict=True):
                    yield label | dict(zip(("draw", *columns, "lower_bound", "reason"), (draw, *values), strict=True))


def with_text_keys(row: Row, keys: Iterable[str]) -> Row:
    """The row with the values of the varied `keys` as the command line takes them."""
    return row | {key: value_text(row[key]) for key in keys}


def _comparable(cases: Sequence[Case], served: Sequence[int], present: Sequence[int]) -> list[int]:
    """Which cases take part in the means: those that have something to average, and keep up with their point's best."""
    best: dict[int, int] = defaultdict(int)
    for case, count in zip(cases, served, strict=True):
        best[case.point] = max(best[case.point], count)
    return [i for i, case in enumerate(cases) if present[i] and served[i] >= LEAST_SERVED * best[case.point]]


def _computed_rows(name: str, cases: Sequence[Case], values: Real) -> Iterator[Row]:
    """A computed quantity's mean and median by the same rule, from values (case, draw) that are NaN where unknown."""
    known = ~np.isnan(values)
    kept = _comparable(cases, *[known.sum(axis=1)] * 2)
    for index, each in enumerate(values[:, known[kept].all(axis=0)]):
        mean, median = (np.mean(each), np.median(each)) if index in kept and each.size else (np.nan, np.nan)
        yield {name: float(mean), f"median_{name}": float(median), f"{name}_draws": each.size * (index in kept)}


def _quantities(records: Records, slot_s: float) -> dict[str, Real]:
    """What both tables give, under their names. The `_POWERS` are still in W."""
    return (
        {"power": records["energy"] / slot_s, "paper_power": records["paper_power"]}
        | {f"{name}_s": records[name] for name in ("tau_I", "tau_II")}
        | {f"power_{part}_w": records[f"energy_{part}"] / slot_s for part in ("charge", "ap", "jam")}
        | {f"{name}_w": records[name] for name in RADIATED}
        | {name: records[name] for name in ("secrecy_rate", "solves")}
    )


class _Tally:
    """One case's statistics: `add` sees every draw, and then `add_common` those that the means are over."""

    def __init__(self, plan: Plan, case: Case, count: int) -> None:
        self.plan, self.point, self.curve = plan, plan.points[case.point], case.curve
        self.statuses: Counter[str] = Counter()
        self.solved = self.designs = self.common_violated = self.proved = 0
        self.first_failure, self.above_bound = "", np.nan
        self.powers = np.empty((count, len(_POWERS)))  # W; inf where the draw is not served
        self.computed = np.empty((count, len(plan.solver.computed)))
        self.common, self.names = Moments(), list[str]()
        self.breaks = {name: np.zeros(3) for name in BREAKS}  # how often, the sum and the most

    def add(self, draws: Chunk) -> None:
        records, status, first = draws.records, draws.records["status"], self.statuses.total()
        if not self.first_failure and (failed := np.flatnonzero(status == "failed")).size:
            self.first_failure = f"draw {first + failed[0]}: {draws.reason[failed[0]]}"
        self.statuses.update(status.tolist())
        served, quantities = np.isin(status, ("optimal", "feasible")), _quantities(records, self.point.scenario.slot_s)
        self.solved, self.designs = self.solved + int(served.sum()), self.designs + int(has_design(records).sum())
        self.names = list(quantities)
        self.powers[first : first + len(records)] = np.where(served, [quantities[n] for n in _POWERS], np.inf).T
        self.computed[first : first + len(records)] = draws.computed
        above = np.where(records["energy"] == draws.lower_bound, 0.0, records["energy"] / draws.lower_bound - 1)
        self.proved += int((above <= (self.plan.solver.tolerance or 0.0)).sum())
        self.above_bound = np.fmax.reduce(above[has_design(records)], initial=self.above_bound)
        for name, tally in self.breaks.items():
            amounts = records[name]
            tally[:] = tally[0] + np.count_nonzero(amounts), tally[1] + amounts.sum(), max(tally[2], amounts.max())

    def add_common(self, records: Records) -> None:
        self.common.add(np.column_stack(list(_quantities(records, self.point.scenario.slot_s).values())))
        self.common_violated += int((records["status"] == "violated").sum())

    def row(self, scope: str) -> Row:
        """`scope` names the curves that share the means' draws. It is empty for a curve that is left out of them."""
        draws, common, powers = self.statuses.total(), self.common, self.powers
        over = f"the {common.count} of {draws} draws with a design from {scope}"
        over += f", violated here on {self.common_violated}" * (self.common_violated > 0)
        weak = f", since it serves under {LEAST_SERVED:.0%} of what the best curve serves" * (self.designs > 0)
        row = self.point.changes | self.point.curves[self.curve]._asdict() | {"draws": draws, "solved": self.solved}
        row |= {name: self.statuses[name] for name in ("infeasible", "violated", "failed")}
        row |= {"outage": (draws - self.solved) / draws, "mean_draws": common.count}
        row["mean_over"] = over if scope else f"no draws{weak}"
        for column, name in enumerate(self.names):
            row |= common.dbm(name, column) if name in _POWERS else {name: common.mean(column)}
        own = powers[:, 0].sum(where=np.isfinite(powers[:, 0])) / self.solved
        row["own_power_dbm"] = float(watts_to_dbm(own))
        for name, (times, total, most) in zip(BREAKS, (tally.tolist() for tally in self.breaks.values()), strict=True):
            broken = f"{name.partition('_')[0]}_broken"
            row |= {broken: int(times), f"{name}_mean": total / max(times, 1), f"{name}_max": most}
        # A design that breaks a limit spends its energy, and delivers nothing that counts.
        delivered = self.plan.rates(self.point).sum() * (common.count - self.common_violated)
        row |= {
            "first_failure": self.first_failure,
            "bits_per_joule": float(delivered / (common.count * common.mean(0))),
        }
        for name, values in zip(_POWERS, powers.T, strict=True):
            row[f"median_{name}_dbm"] = float(watts_to_dbm(np.median(values, overwrite_input=True)))
        proof = {"proved": self.proved, "above_bound_max_percent": 100 * float(self.above_bound)}
        return row | proof if self.plan.solver.tolerance else row
