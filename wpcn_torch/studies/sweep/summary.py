"""A sweep's two tables: summary.csv, with a row for each point and curve, and draws.csv, with one for each draw too."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, cycle
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from scipy.special import stdtrit

from wpcn_torch.files.tables import rows_by_draw
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.resuming import value_text
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import Row
from wpcn_torch.studies.sweep.folder import Folder
from wpcn_torch.studies.sweep.plan import Plan
from wpcn_torch.studies.sweep.records import BREAKS, RADIATED, RECORD, Records

# A curve that serves less than this share of what the best one at its point serves is left out of the means there.
# Otherwise it would cut the common draws down to the easy ones, and so bend every other curve.
LEAST_SERVED = 0.9
_POWERS = ("power", "paper_power")  # in dBm in the tables


def group_points(plan: Plan, across: Sequence[str] = ()) -> list[list[int]]:
    """The indices of the points that share their draws, which are those that differ only in the keys `across`."""
    if unknown := [key for key in across if key not in plan.keys]:
        raise InputError(f"Draws can be common only across a varied key, and {unknown[0]!r} is not varied.")
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, point in enumerate(plan.points):
        groups.setdefault(tuple(value for key, value in point.changes.items() if key not in across), []).append(index)
    return list(groups.values())


def has_design(records: Records) -> Any:
    return np.isfinite(records["energy"])


@np.errstate(all="ignore")  # a user's design may be absurd, and a mean may be over no draws
def summarise(folder: Folder, count: int, groups: Sequence[Sequence[int]]) -> list[Row]:
    """A row for each point and curve. Means are over the draws on which its group's curves all have a design."""
    plan, rows = folder.plan, {}
    for group in groups:
        cases = [(point, curve) for point in group for curve in range(len(plan.points[point].curves))]
        table, points = _read(folder, group, len(cases), count), np.array(cases)[:, 0]
        kept, common = _comparable(points, np.array(list(map(_served, table))), has_design(table))
        scope = f"all {kept.sum()} curves" if kept.sum() > 1 else "this curve"
        scope += f" at {len(set(points[kept]))} points" * (len(set(points[kept])) > 1)
        for case, records, is_kept in zip(cases, table, kept, strict=True):
            rows[case] = _row(folder, *case, records, common & is_kept, scope * bool(is_kept))
        for column, (name, _) in enumerate(plan.solver.computed):  # by the same rule, with NaN for no design
            values = table["computed"][..., column]
            kept, common = _comparable(points, ~np.isnan(values), ~np.isnan(values))
            for case, each in zip(cases, (x[common & y] for x, y in zip(values, kept, strict=True)), strict=True):
                median = float(np.median(each)) if each.size else np.nan
                rows[case] |= {name: _mean(each), f"median_{name}": median, f"{name}_draws": each.size}
    return [rows[case] for case in sorted(rows)]


def draw_rows(folder: Folder, count: int) -> Iterator[Row]:
    """The rows of draws.csv: point by point, then draw by draw, then curve by curve."""
    for index, point in enumerate(folder.plan.points):
        labels = [with_text_keys(point.changes, point.changes) | curve._asdict() for curve in point.curves]
        for start, chunk in folder.chunks(index, count):
            columns = {"status": chunk.records["status"], "energy": chunk.records["energy"]}
            with np.errstate(all="ignore"):
                for name, values in _quantities(chunk.records, point.scenario.slot_s):
                    columns |= {f"{name}_dbm": watts_to_dbm(values)} if name in _POWERS else {name: values}
            columns |= {name: chunk.computed[..., i] for i, (name, _) in enumerate(folder.plan.solver.computed)}
            columns |= {"lower_bound": chunk.lower_bound, "reason": chunk.reason}
            curves = (rows_by_draw({name: x[i] for name, x in columns.items()}, start) for i in range(len(labels)))
            yield from map(dict.__or__, cycle(labels), chain.from_iterable(zip(*curves, strict=True)))


def with_text_keys(row: Row, keys: Iterable[str]) -> Row:
    """The row with the values of the varied `keys` as the command line takes them."""
    return row | {key: value_text(row[key]) for key in keys}


def mean_dbm(name: str, watts: Real) -> Row:
    """A mean as dBm, with the 95% interval ± (10 / ln 10)·t·s / (√n·mean), which never reaches below 0 W."""
    level, half, count = float(watts_to_dbm(_mean(watts))), np.nan, len(watts)
    if count > 1 and np.isfinite(level):
        half = float(10 / np.log(10) * stdtrit(count - 1, 0.975) * watts.std(ddof=1) / (np.sqrt(count) * watts.mean()))
    return {f"{name}_dbm": level, f"{name}_low_dbm": level - half, f"{name}_high_dbm": level + half}


def _read(folder: Folder, points: Sequence[int], curves: int, count: int) -> Records:
    """(curve, draw) for all the curves of these points. It lies in a temporary file, so that any count fits."""
    further = [("lower_bound", float), ("computed", float, (len(folder.plan.solver.computed),))]
    with TemporaryFile() as file:
        table, first = np.asarray(np.memmap(file, RECORD.descr + further, "w+", shape=(curves, count))), 0
    for point in points:
        last = first + len(folder.plan.points[point].curves)
        for start, chunk in folder.chunks(point, count):
            part = table[first:last, start : start + chunk.draws]
            part[list(RECORD.names or ())] = chunk.records
            part["lower_bound"], part["computed"] = chunk.lower_bound, chunk.computed
        first = last
    return table


def _served(records: Records) -> Any:
    return (records["status"] == "optimal") | (records["status"] == "feasible")


def _mean(values: Real) -> float:
    return float(values.mean()) if values.size else np.nan


def _comparable(points: Any, served: Any, present: Any) -> tuple[Any, Any]:
    """The curves that have something to average and keep up with their point's best, and the draws that they share.

    points: (curve,) each curve's point. served, present: (curve, draw).
    """
    counts = served.sum(axis=1)
    kept = present.any(axis=1) & (counts >= [LEAST_SERVED * counts[points == point].max() for point in points])
    return kept, present[kept].all(axis=0)


def _quantities(records: Records, slot_s: float) -> Iterator[tuple[str, Any]]:
    """What both tables give, under their names. The `_POWERS` are still in W."""
    yield from (("power", records["energy"] / slot_s), ("paper_power", records["paper_power"]))
    yield from ((f"{name}_s", records[name]) for name in ("tau_I", "tau_II"))
    yield from ((f"power_{part}_w", records[f"energy_{part}"] / slot_s) for part in ("charge", "ap", "jam"))
    yield from ((f"{name}_w", records[name]) for name in RADIATED)
    yield from ((name, records[name]) for name in ("secrecy_rate", "solves"))


def _row(folder: Folder, index: int, curve: int, records: Records, common: Any, scope: str) -> Row:
    """`scope` names the curves that share the `common` draws. It is empty for a curve that is left out of the means."""
    plan, point, status, served = folder.plan, folder.plan.points[index], records["status"], _served(records)
    draws, solved, shared, energy = len(records), int(served.sum()), int(common.sum()), records["energy"]
    violated = int((status == "violated")[common].sum())
    over = f"the {shared} of {draws} draws with a design from {scope}" + f", violated here on {violated}" * (
        violated > 0
    )
    weak = f", since it serves under {LEAST_SERVED:.0%} of what the best curve serves" * bool(has_design(records).any())
    row = point.changes | point.curves[curve]._asdict() | {"draws": draws, "solved": solved}
    row |= {name: int((status == name).sum()) for name in ("infeasible", "violated", "failed")}
    row |= {"outage": (draws - solved) / draws, "mean_draws": shared, "mean_over": over if scope else f"no draws{weak}"}
    medians = {}
    for name, values in _quantities(records, point.scenario.slot_s):
        row |= mean_dbm(name, values[common]) if name in _POWERS else {name: _mean(values[common])}
        if name in _POWERS:
            medians[f"median_{name}_dbm"] = float(watts_to_dbm(np.median(np.where(served, values, np.inf))))
    row["own_power_dbm"] = float(watts_to_dbm(_mean(energy[served]) / point.scenario.slot_s))
    for name in BREAKS:
        times, amounts = int(np.count_nonzero(records[name])), records[name]
        row |= {f"{name.partition('_')[0]}_broken": times, f"{name}_mean": float(amounts.sum() / max(times, 1))}
        row[f"{name}_max"] = float(amounts.max())
    row["first_failure"] = ""
    for draw in np.flatnonzero(status == "failed")[:1]:
        place = draw % folder.chunk_draws
        row["first_failure"] = f"draw {draw}: {folder.read(index, draw - place).reason[curve, place]}"
    # A design that breaks a limit spends its energy, and delivers nothing that counts.
    delivered = point.scenario.rates(plan.draws(point, 0, 0).users).sum() * point.scenario.slot_s * (shared - violated)
    row |= {"bits_per_joule": float(delivered / energy[common].sum())} | medians
    if plan.solver.tolerance:
        above = np.where(energy == records["lower_bound"], 0.0, energy / records["lower_bound"] - 1)
        row["proved"] = int((above <= plan.solver.tolerance).sum())
        row["above_bound_max_percent"] = 100 * float(np.fmax.reduce(above[has_design(records)], initial=np.nan))
    return row
