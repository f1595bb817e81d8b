"""From findings to a result's arrays. No design gets past here without the audit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wpcn_torch.methods.dispatch import Finding
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import Design
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.verify.audit import audit

Columns = dict[str, Any]

_DESIGN = ("tau", "w", "V", "U", "Z")
_PRICES = ("price_rate", "price_leakage", "price_pmax_ps", "price_pmax_ap")
_ENERGIES = ("energy", "energy_charge", "energy_ap", "energy_jam", "paper_power")
_MEASURED = (*_ENERGIES, "rate", "leakage", "secrecy_rate")


def audited_columns(channels: Channels, scenario: Scenario, findings: Sequence[Finding], history: int) -> Columns:
    """The arrays of a `Result`, with `status` and `reason` as lists. A design that does not hold is `failed`."""
    draws, users, ap, ps = len(findings), channels.users, channels.ap_antennas, channels.ps_antennas
    shapes = {"tau": (2,), "price_rate": (users,), "history": (history,), "gap": ()} | dict.fromkeys(_PRICES[1:], ())
    matrices = {"w": (users, ap), "V": (ps, ps), "U": (ap, ap), "Z": (ps, ps)}
    columns: Columns = {name: np.full((draws, *shape), np.nan) for name, shape in shapes.items()}
    columns |= {name: np.full((draws, *shape), np.nan, np.complex128) for name, shape in matrices.items()}
    for i, finding in enumerate(findings):
        for name, value in zip(_DESIGN, finding.signals or (), strict=False):
            columns[name][i] = value
        for name, value in zip(_PRICES, finding.prices or (), strict=False):
            columns[name][i] = value
        columns["gap"][i] = finding.gap
        if finding.history:
            columns["history"][i, : len(finding.history)] = finding.history
    report = audit(channels, scenario, Design(*(columns[name] for name in _DESIGN)))
    columns |= {name: getattr(report, name) for name in _MEASURED}
    status, reason = [finding.status for finding in findings], [finding.reason for finding in findings]
    for i in np.flatnonzero(~report.holds).tolist():
        if findings[i].signals:
            status[i], reason[i] = "failed", f"the solver's design did not pass the audit ({report.reason[i]})"
        for column in columns.values():
            column[i] = np.nan
        if status[i] == "infeasible":
            columns["energy"][i] = np.inf
    work = np.array([finding.work for finding in findings], np.int64).reshape(draws, 3).T.copy()
    return columns | {
        "status": status,
        "reason": reason,
        "solves": work[0],
        "iterations": work[1],
        "fallbacks": work[2],
    }


def gather(total: Columns, part: Columns, start: int, draws: int) -> None:
    """Put one chunk's columns in place, so that no array is ever held twice."""
    for name, column in part.items():
        if isinstance(column, list):
            total.setdefault(name, []).extend(column)
            continue
        if name not in total:
            total[name] = np.empty((draws, *column.shape[1:]), column.dtype)
        total[name][start : start + len(column)] = column
