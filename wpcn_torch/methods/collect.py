"""From a batch of draws to a result's arrays. No design gets past here without the audit."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from wpcn_torch.engines.protocol import Work
from wpcn_torch.methods.compiled import PlainDraws
from wpcn_torch.methods.dispatch import LEARNED, Finding, Settings, Times, second_attempts, solve_draw
from wpcn_torch.methods.found import Found, blank_found, blank_states
from wpcn_torch.methods.proving import Proof
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.conditions import of_draw
from wpcn_torch.model.design import Design
from wpcn_torch.model.problem import Problems, Restriction
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.statement import phase_two
from wpcn_torch.search.draw import Batch
from wpcn_torch.verify.audit import Report, audit

Columns = dict[str, Any]

_RECOVERED = "the design recovered from the relaxation"
_ENERGIES = ("energy", "energy_charge", "energy_ap", "energy_jam", "paper_power")
MEASURED = (*_ENERGIES, "rate", "leakage", "secrecy_rate")


def solve_columns(
    channels: Channels, scenario: Scenario, restriction: Restriction, settings: Settings, times: Sequence[Times]
) -> Columns:
    """The arrays of a `Result`, with `status` and `reason` as lists. A design that does not hold is `failed`."""
    with np.errstate(all="ignore"):
        batch = Batch(Problems.of(channels, scenario, restriction), settings.make_engine)
    draws, found = len(channels), blank_found(batch)
    wanted = "optimal" if settings.method in ("fast", "exact") else "feasible"
    columns: Columns = found._asdict() | {"status": [wanted] * draws, "reason": [""] * draws}
    columns["history"] = np.full((draws, settings.history), np.nan)
    plain = PlainDraws(batch, times, found, blank_states(batch, False))
    if settings.method in LEARNED and settings.engine == "native":
        plain.settle(range(draws), settings.guesser.weights, once=settings.method == "predict")
    findings = {i: solve_draw(batch, i, settings, times[i]) for i in np.flatnonzero(~plain.settled).tolist()}
    for i, finding in findings.items():
        _enter(columns, i, finding)
    report = audit(channels, scenario, Design(*found[:5]))
    columns |= {name: getattr(report, name) for name in MEASURED}
    for i in range(draws):
        status = columns["status"][i]
        holds = report.holds[i] and not _own_fault(findings.get(i))
        if status != "infeasible" and not (holds and status in (wanted, "optimal")):
            first = findings.get(i) or solve_draw(batch, i, settings, times[i])
            _enter_audited(columns, i, *best_attempt(first, channels[i], scenario, settings, times[i]))
        if columns["status"][i] == "infeasible":
            columns["energy"][i] = np.inf
    if settings.tolerance is not None:
        with np.errstate(all="ignore"):
            exact, columns["lower_bound"] = phase_two(batch.problems, margins=False), np.empty(draws)
        for i in range(draws):
            draw = batch.draw(i, free=times[i] is None)
            proof = Proof(draw, channels[i], scenario, times[i])
            proof.search(of_draw(exact, i), settings.tolerance, columns["energy"][i], found.tau[i, 1])
            work, columns["lower_bound"][i] = draw.work.plus(Work(*(each[i] for each in found[-3:]))), proof.bound
            if proof.cheaper and wanted == "optimal":  # another method keeps its design, which the bound measures
                _enter_audited(columns, i, *proof.cheaper)
            elif proof.bound == np.inf and columns["status"][i] == "failed":
                columns["status"][i], columns["energy"][i] = "infeasible", np.inf
                columns["reason"][i] = "certify: the method found no design, and the bound proves that there is none"
            found.solves[i], found.iterations[i], found.fallbacks[i] = work
    return columns


def _enter_audited(columns: Columns, i: int, finding: Finding, report: Report | None) -> None:
    _enter(columns, i, finding)
    for name in MEASURED:
        columns[name][i] = getattr(report, name)[0] if report else np.nan


def _own_fault(finding: Finding | None) -> str:
    """The audit knows nothing of the user's own constraints, and the recovery of the beams may break one."""
    if not (finding and finding.signals and finding.draw and (own := finding.draw.batch.problems.restriction.own)):
        return ""
    _, w, _, U, Z = finding.signals
    broken = own.broken([*(w[:, :, None] * w[:, None].conj()), U, Z])
    return "" if broken is None else f"{_RECOVERED} breaks own constraint {broken}"


def best_attempt(
    first: Finding, channels: Channels, scenario: Scenario, settings: Settings, tau: Times
) -> tuple[Finding, Report | None]:
    """The cheapest of a draw's designs that holds, with its audit. The attempts stop at an optimal one."""
    best, work = first._replace(status="failed", signals=None, prices=None, gap=np.nan), first.work
    held: Report | None = None
    others = second_attempts(first, settings, tau, lambda: held is not None)
    for finding in chain([first], others):
        work = finding.work
        if finding.status == "infeasible" and not first.signals:
            best = finding
        if not finding.signals:
            continue
        if fault := _own_fault(finding):
            best = best if best.signals else best._replace(reason=fault)
            continue
        report = audit(channels, scenario, Design(*finding.signals))
        if not report.holds[0] and not best.signals:
            best = best._replace(reason=f"{_RECOVERED} did not pass the audit ({report.reason[0]})")
        if report.holds[0] and (not held or report.energy[0] < held.energy[0] or finding.status == "optimal"):
            best, held = finding, report
            if finding.status == "optimal":
                break
    return best._replace(work=work), held


def _enter(columns: Columns, i: int, finding: Finding) -> None:
    values = (*(finding.signals or [np.nan] * 5), *(finding.prices or [np.nan] * 4), finding.gap, *finding.work)
    for name, value in zip(
        (*Found._fields, "status", "reason"), (*values, finding.status, finding.reason), strict=True
    ):
        columns[name][i] = value
    history = finding.history if finding.signals else ()
    columns["history"][i] = history + (np.nan,) * (columns["history"].shape[1] - len(history))


def gather(total: Columns, part: Columns, start: int, draws: int) -> None:
    """Put one chunk's columns in place, so that no array is ever held twice."""
    for name, column in part.items():
        if isinstance(column, list):
            total.setdefault(name, []).extend(column)
            continue
        if name not in total:
            total[name] = np.empty((draws, *column.shape[1:]), column.dtype)
        total[name][start : start + len(column)] = column
