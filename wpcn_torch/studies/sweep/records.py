"""What a sweep keeps of each draw, and the job that makes it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.api.constraints import numbered_from
from wpcn_torch.model.arrays import Real, as_numbers
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import OWN_METHOD, Curve, Solver
from wpcn_torch.studies.sweep.limits import BUDGET, NamedLimit
from wpcn_torch.studies.sweep.plan import Point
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
        before, after = _same_width([self.history, later.history])
        pairs = zip(self._replace(history=before), later._replace(history=after), strict=True)
        return Chunk._make(np.concatenate(pair, axis=1) for pair in pairs)


class Job(NamedTuple):
    """Self-contained, so that a worker needs no access to the sweep's folder or to the user's file."""

    point_index: int
    start: int
    point: Point
    channels: Channels
    solver: Solver


def run_job(job: Job) -> tuple[int, int, Chunk]:
    """Solve the job's draws for each curve. Returns the point's index and the first draw with the chunk."""
    scenario = job.point.scenario
    results = [job.solver.solve(job.channels, scenario, curve, job.start) for curve in job.point.curves]
    chunk = Chunk(
        np.stack([_records(job.channels, result.scenario, result) for result in results]),
        np.stack([result.reason for result in results]),
        np.stack(_same_width([result.history for result in results])),
        np.stack([result.lower_bound for result in results]),
        np.stack([computed_values(job.solver, job.channels, job.point, each, job.start) for each in job.point.curves]),
    )
    return job.point_index, job.start, chunk


def computed_values(solver: Solver, channels: Channels, point: Point, curve: Curve, start: int = 0) -> Real:
    """(draw, quantity): what the sweep computes beside the least energy. `start` is the number of the first draw."""
    scheme = dict(solver.own_schemes)[curve.scheme] if curve.method == OWN_METHOD else curve.scheme
    values = np.empty((len(channels), len(solver.computed)))
    own = solver.constraints and numbered_from(start, solver.constraints)
    for column, (name, function) in enumerate(solver.computed):
        options = {"energy": point.changes.get(BUDGET), "constraints": own} if isinstance(function, NamedLimit) else {}
        answer = as_numbers(name, function(channels, point.scenario, scheme, **options))
        if answer.shape != (len(channels),) or np.iscomplexobj(answer):
            raise InputError(f"{name} must give a real number for each of {len(channels)} draws, not {answer.shape}.")
        values[:, column] = answer
    return values


def _records(channels: Channels, scenario: Scenario, result: Result) -> Records:
    records = np.zeros(len(result), RECORD)
    for name in ("status", *_COPIED):
        records[name] = getattr(result, name)
    records["tau_I"], records["tau_II"] = result.tau.T
    with np.errstate(all="ignore"):  # a user's design may overflow
        records["trace_W"] = (np.abs(result.w) ** 2).sum(axis=(1, 2))
        for name in "VUZ":
            records[f"trace_{name}"] = np.trace(getattr(result, name).real, axis1=1, axis2=2)
    records["secrecy_rate"] = result.secrecy_rate.min(axis=1)
    if (violated := np.flatnonzero(result.status == "violated")).size:
        for name, amount in zip(BREAKS, _breaks(channels[violated], scenario, result[violated]), strict=True):
            records[name][violated] = amount
    return records


def _breaks(channels: Channels, scenario: Scenario, result: Result) -> list[Real]:
    """How far the worst user's rate and leakage, and the AP's energy, are from their bounds; 0 where they hold."""
    report = audit(channels, scenario, result)
    amounts = {
        "rate": (scenario.rates(channels.users) - report.rate).max(axis=1),
        "leakage": (report.leakage - np.asarray(scenario.rate_tol)).max(axis=1),
        "harvest": -report.slack["harvest"],
    }
    return [np.where(report.slack[name] < -TOLERANCE, amount, 0.0) for name, amount in amounts.items()]


def _same_width(histories: list[Real]) -> list[Real]:
    width = max(history.shape[-1] for history in histories)
    return [
        np.concatenate([history, np.full((*history.shape[:-1], width - history.shape[-1]), np.nan)], axis=-1)
        for history in histories
    ]
