"""Statistics of a sweep, gathered chunk by chunk in the order of the draws."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray
from scipy.special import stdtrit

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.tables import write_csv
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import Row, value_text
from wpcn_torch.studies.sweep.folder import Folder
from wpcn_torch.studies.sweep.plan import Plan
from wpcn_torch.studies.sweep.records import BREAKS, NUMBERS, RADIATED, Records


class Case(NamedTuple):
    """One curve at one point, as indices: a row of the summary."""

    point: int
    curve: int


class Draws(NamedTuple):
    """One case's part of a chunk."""

    records: Records
    reason: NDArray[np.str_]
    history: Real
    lower_bound: Real


class Moments:
    """Running means and variances of columns."""

    def __init__(self) -> None:
        self.count = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, rows: Real) -> None:
        if not len(rows):
            return
        with np.errstate(all="ignore"):  # a user's design may be absurd
            mean, total = rows.mean(axis=0), self.count + len(rows)
            shift = mean - self._mean
            self._squares += ((rows - mean) ** 2).sum(axis=0) + shift**2 * (self.count * len(rows) / total)
            self._mean += shift * (len(rows) / total)
        self.count = total

    def mean(self, column: int) -> float:
        return float(self._mean[column]) if self.count else np.nan

    def dbm(self, name: str, column: int, scale: float = 1.0) -> Row:
        """The mean in dBm, with a 95% interval that is symmetric in dB, and so never reaches below 0 W."""
        mean, half = self.mean(column), np.nan
        with np.errstate(all="ignore"):
            if self.count > 1:
                error = np.sqrt(self._squares[column] / (self.count - 1) / self.count)
                half = 10 / np.log(10) * stdtrit(self.count - 1, 0.975) * error / mean
            level = float(watts_to_dbm(mean * scale))
        return {f"{name}_dbm": level, f"{name}_low_dbm": level - float(half), f"{name}_high_dbm": level + float(half)}


def group_cases(plan: Plan, across: Sequence[str] = ()) -> list[list[Case]]:
    """The cases that share their draws: every curve at a point, and at the points that differ only in `across`."""
    if unknown := [key for key in across if key not in plan.keys]:
        raise InputError(f"Draws can be common only across a varied key, and {unknown[0]!r} is not varied.")
    groups: dict[tuple[Any, ...], list[Case]] = {}
    for index, point in enumerate(plan.points):
        place = tuple(value for key, value in point.changes.items() if key not in across)
        groups.setdefault(place, []).extend(Case(index, curve) for curve in range(len(point.curves)))
    return list(groups.values())


def read_cases(folder: Folder, cases: Sequence[Case], count: int) -> Iterator[list[Draws]]:
    """For each block of draws, what each case did."""
    for start, stop in folder.blocks(count):
        chunks = {point: folder.read(point, start).first(stop - start) for point in {case.point for case in cases}}
        yield [Draws(*(array[case.curve] for array in chunks[case.point])) for case in cases]


def has_design(records: Records) -> NDArray[np.bool_]:
    return np.isfinite(records["energy"])


def summarise(folder: Folder, count: int, groups: Sequence[Sequence[Case]]) -> list[Row]:
    """One row a case, in the plan's order. Means are over the draws on which all of its group have a design."""
    rows: dict[Case, Row] = {}
    for cases in groups:
        tallies = [_Tally(folder.plan.solver.tolerance) for _ in cases]
        for block in read_cases(folder, cases, count):
            for tally, draws in zip(tallies, block, strict=True):
                tally.add(draws)
        # A curve with no design at all would leave the others no draws.
        present = [index for index, tally in enumerate(tallies) if tally.designs]
        for block in read_cases(folder, cases, count) if present else ():
            common = np.all([has_design(block[index].records) for index in present], axis=0)
            for index in present:
                tallies[index].add_common(block[index].records[common])
        scope = f"all {len(present)} curves" if len(present) > 1 else "this curve"
        if (points := len({cases[index].point for index in present})) > 1:
            scope += f" at {points} points"
        for case, tally in zip(cases, tallies, strict=True):
            point = folder.plan.points[case.point]
            statistics = tally.row(point.scenario.slot_s, float(folder.plan.rates(point).sum()), scope)
            rows[case] = point.changes | point.curves[case.curve]._asdict() | statistics
    return [rows[case] for case in sorted(rows)]


def write_rows(path: PathLike, rows: Sequence[Row], keys: Sequence[str]) -> None:
    """Write a table, with the values of the varied `keys` as the command line takes them."""
    write_csv(path, [row | {key: value_text(row[key]) for key in keys} for row in rows])


class _Tally:
    def __init__(self, tolerance: float | None) -> None:
        self.tolerance, self.proved, self.above_bound = tolerance, 0, np.nan
        self.statuses: Counter[str] = Counter()
        self.designs = self.common_violated = 0
        self.first_failure = ""
        self.own, self.common = Moments(), Moments()
        self.breaks = {name: np.zeros(3) for name in BREAKS}  # how often, the sum and the most

    def add(self, draws: Draws) -> None:
        records, status = draws.records, draws.records["status"]
        if not self.first_failure and (failed := np.flatnonzero(status == "failed")).size:
            self.first_failure = f"draw {self.statuses.total() + failed[0]}: {draws.reason[failed[0]]}"
        self.statuses.update(status.tolist())
        self.designs += int(has_design(records).sum())
        energy, bound = records["energy"], draws.lower_bound
        with np.errstate(all="ignore"):
            above = np.where(energy == bound, 0.0, energy / bound - 1)
        self.proved += int((above <= (self.tolerance or 0.0)).sum())
        self.above_bound = np.fmax.reduce(above[has_design(records)], initial=self.above_bound)
        self.own.add(_numbers(records[(status == "optimal") | (status == "feasible")]))
        for name, tally in self.breaks.items():
            amounts = records[name]
            tally[:] = tally[0] + np.count_nonzero(amounts), tally[1] + amounts.sum(), max(tally[2], amounts.max())

    def add_common(self, records: Records) -> None:
        self.common.add(_numbers(records))
        self.common_violated += int((records["status"] == "violated").sum())

    def row(self, slot_s: float, sum_rate: float, scope: str) -> Row:
        statuses, common, column = self.statuses, self.common, NUMBERS.index
        over = f"the {common.count} of {statuses.total()} draws with a design from {scope}"
        if self.common_violated:
            over += f", violated here on {self.common_violated}"
        row: Row = {"draws": statuses.total(), "solved": self.own.count}
        row |= {name: statuses[name] for name in ("infeasible", "violated", "failed")}
        row["outage"] = (statuses.total() - self.own.count) / statuses.total()
        row |= {"mean_draws": common.count, "mean_over": over if self.designs else "no draws"}
        row |= common.dbm("power", column("energy"), 1 / slot_s) | common.dbm("paper_power", column("paper_power"))
        row |= {f"{name}_s": common.mean(column(name)) for name in ("tau_I", "tau_II")}
        row |= {f"power_{part}_w": common.mean(column(f"energy_{part}")) / slot_s for part in ("charge", "ap", "jam")}
        row |= {f"{name}_w": common.mean(column(name)) for name in RADIATED}
        row |= {name: common.mean(column(name)) for name in ("secrecy_rate", "solves")}
        row["own_power_dbm"] = float(watts_to_dbm(self.own.mean(column("energy")) / slot_s))
        for name, (times, total, most) in zip(BREAKS, (tally.tolist() for tally in self.breaks.values()), strict=True):
            broken = f"{name.partition('_')[0]}_broken"
            row |= {broken: int(times), f"{name}_mean": total / max(times, 1), f"{name}_max": most}
        # A design that breaks a limit spends its energy, and delivers nothing that counts.
        bits = sum_rate * slot_s * (common.count - self.common_violated)
        with np.errstate(all="ignore"):
            bits_per_joule = float(np.divide(bits, common.count * common.mean(column("energy"))))
        row |= {"first_failure": self.first_failure, "bits_per_joule": bits_per_joule}
        proof = {"proved": self.proved, "above_bound_max_percent": 100 * float(self.above_bound)}
        return row | proof if self.tolerance else row


def _numbers(records: Records) -> Real:
    return np.array(structured_to_unstructured(records[list(NUMBERS)]), np.float64, order="C")
