"""What a sweep keeps of each draw, and the job that makes it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.model.arrays import Real, same_width
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.studies.solver import Solver
from wpcn_torch.studies.sweep.plan import BUDGET, Point
from wpcn_torch.verify.audit import TOLERANCE, audit

Records = NDArray[np.void]

_COPIED = ("energy", "energy_charge", "energy_ap", "energy_jam", "paper_power", "solves")
RADIATED = ("trace_V", "trace_W", "trace_U", "trace_Z")
BREAKS = ("rate_shortfall", "leakage_excess", "harvest_shortfall")
_NUMBERS = (*_COPIED, "tau_I", "tau_II", *RADIATED, "secrecy_rate", *BREAKS)
RECORD = np.dtype([("status", "<U10"), *((name, "<f8") for name in _NUMBERS)])


class Chunk(NamedTuple):
    """Consecutive draws at one point, for each of its curves."""

    records: Records  # (curve, draw)
    reason: NDArray[np.str_]  # (curve, draw)
    history: Real  # (curve, draw, iteration) J, padded with NaN
    lower_bound: Real  # (curve, draw) J; NaN if unproved
    computed: Real  # (curve, draw, quantity), as the plan's solver lists them

    @property
    def draws(self) -> int:
        return self.records.shape[1]

    def followed_by(self, later: "Chunk") -> "Chunk":
        before, after = same_width([self.history, later.history])
        pairs = zip(self._replace(history=before), later._replace(history=after), strict=True)
        return Chunk._make(np.concatenate(pair, axis=1) for pair in pairs)


def run_job(solver: Solver, job: tuple[int, int, Point, Channels]) -> tuple[int, int, Chunk]:
    """Solve a point's draws for each curve. The job and its answer start with the point's index and the first draw.

    It is self-contained, so that a worker needs no access to the sweep's folder or to the user's file.
    """
    index, start, (changes, scenario, curves), channels = job
    results = [solver.solve(channels, scenario, curve, start) for curve in curves]
    chunk = Chunk(
        np.stack([_records(channels, result) for result in results]),
        np.stack([result.reason for result in results]),
        np.stack(same_width([result.history for result in results])),
        np.stack([result.lower_bound for result in results]),
        np.stack([solver.compute(channels, scenario, curve, changes.get(BUDGET), start) for curve in curves]),
    )
    return index, start, chunk


@np.errstate(all="ignore")  # a user's design may overflow
def _records(channels: Channels, result: Result) -> Records:
    records, scenario = np.zeros(len(result), RECORD), result.scenario
    for name in ("status", *_COPIED):
        records[name] = getattr(result, name)
    records["tau_I"], records["tau_II"] = result.tau.T
    records["trace_W"], records["secrecy_rate"] = (np.abs(result.w) ** 2).sum((1, 2)), result.secrecy_rate.min(axis=1)
    for name in "VUZ":
        records[f"trace_{name}"] = np.trace(getattr(result, name).real, axis1=1, axis2=2)
    if (violated := np.flatnonzero(result.status == "violated")).size:
        # How far the worst user's rate and leakage, and the AP's energy, are from their bounds; 0 where they hold.
        report = audit(channels[violated], scenario, result[violated])
        rate, leakage = scenario.rates(channels.users) - report.rate, report.leakage - np.asarray(scenario.rate_tol)
        for name, amount in zip(BREAKS, (rate.max(1), leakage.max(1), -report.slack["harvest"]), strict=True):
            records[name][violated] = np.where(report.slack[name.partition("_")[0]] < -TOLERANCE, amount, 0.0)
    return records
