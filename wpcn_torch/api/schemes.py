"""The comparison schemes. Each changes the problem, has it solved, and answers for the design where it is used."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wpcn_torch.engines.recovery import signal_power
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import AXES, Design
from wpcn_torch.model.physics import distortion
from wpcn_torch.model.result import ARRAYS, STATUSES, Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError, warn
from wpcn_torch.verify.audit import TOLERANCE, audit

OwnScheme = Callable[[Channels, Scenario], Design | Result]
Scheme = str | OwnScheme
Solver = Callable[[Channels, Scenario], Result]

ISOTROPIC_CAP_DBM = 40.0
CAPS_REPLACED = (
    f"The scheme isotropic replaces both of your power caps by {ISOTROPIC_CAP_DBM:g} dBm, as in the paper, so its "
    "outage is not comparable with that of other schemes. To compare fairly, set pmax_ps_dbm and pmax_ap_dbm to that"
)
LINEAR_EFFICIENCY = 0.5
_FAR_SATURATION = 1e6  # W: with b = 0 the harvester is M·tanh(aϱ/2), linear to 1e-7 up to a kilowatt
_MEASURED = ("energy", "energy_charge", "energy_ap", "energy_jam", "paper_power", "rate", "leakage", "secrecy_rate")
_OPTIMALITY = ("gap", "price_rate", "price_leakage", "price_pmax_ps", "price_pmax_ap")
_COUNTS = ("solves", "iterations", "fallbacks")


def solve_scheme(channels: Channels, scenario: Scenario, scheme: Scheme, solver: Solver) -> Result:
    """Run a scheme around `solver`, the optimal solve. The result records the scenario that it was audited under."""
    check_scheme(scheme)
    if callable(scheme):
        return _own(channels, scenario, scheme)
    return replace(_BUILT_IN[scheme](channels, scenario, solver), scheme=scheme)


def check_scheme(scheme: object) -> None:
    if isinstance(scheme, str):
        if scheme not in SCHEMES:
            raise InputError(unknown_name("scheme", scheme, SCHEMES))
    elif not callable(scheme):
        raise InputError(
            f"scheme must be a name or a function (channels, scenario) -> Design, but got a {type(scheme).__name__}."
        )


def scheme_name(scheme: object) -> str:
    function = getattr(scheme, "func", scheme)  # a functools.partial has no name of its own
    return getattr(function, "__name__", type(function).__name__) if callable(scheme) else str(scheme)


def _optimal(channels: Channels, scenario: Scenario, solver: Solver) -> Result:
    return solver(channels, scenario)


def _perfect_hardware(channels: Channels, scenario: Scenario, solver: Solver) -> Result:
    return solver(channels, scenario.replace(k1=0.0, k3=0.0))


def _ignore_impairments(channels: Channels, scenario: Scenario, solver: Solver) -> Result:
    return _on_real_hardware(channels, scenario, _perfect_hardware(channels, scenario, solver), "perfect hardware")


def _linear_harvester(channels: Channels, scenario: Scenario, solver: Solver) -> Result:
    linear = {"eh_m": _FAR_SATURATION, "eh_a": 2.0 * LINEAR_EFFICIENCY / _FAR_SATURATION, "eh_b": 0.0}
    planned = solver(channels, scenario.model_copy(update=linear))
    return _on_real_hardware(channels, scenario, planned, "a linear harvester")


def _isotropic(channels: Channels, scenario: Scenario, solver: Solver) -> Result:
    """Even radiation delivers ‖L‖²/N_PS of its power whatever the distortion, as one antenna with that gain would."""
    if {scenario.pmax_ps_dbm, scenario.pmax_ap_dbm} != {ISOTROPIC_CAP_DBM}:
        warn(CAPS_REPLACED)
    scenario = scenario.replace(pmax_ps_dbm=ISOTROPIC_CAP_DBM, pmax_ap_dbm=ISOTROPIC_CAP_DBM)
    antennas, k1, k2 = channels.ps_antennas, float(scenario.k1), float(scenario.k2)
    L = np.zeros_like(channels.L)
    L[:, 0, 0] = np.linalg.norm(channels.L, axis=(1, 2)) / np.sqrt(antennas)
    planned = solver(Channels(L=L, h=channels.h, f=channels.f, G=channels.G, E=channels.E), scenario)

    loads = np.diagonal(planned.V, axis1=1, axis2=2).real
    radiated = (loads + distortion(loads, k1, k2) if k1 else loads).sum(axis=1)
    levels = np.array([signal_power(power / antennas, k1, k2) for power in radiated.tolist()], np.complex128)
    result = replace(planned, V=levels[:, None, None] * np.eye(antennas), channels_hash=channels.digest())
    result = _audited(channels, result, planned.status)
    # Only rounding could break such a design, so it is no finding about the scheme.
    return _without_designs(result, result.status == "violated")


def _on_real_hardware(channels: Channels, scenario: Scenario, planned: Result, assumption: str) -> Result:
    """The gap and the prices belong to the assumed problem, so they go."""
    unknown: dict[str, Any] = {name: np.full_like(getattr(planned, name), np.nan) for name in _OPTIMALITY}
    reason = np.where(planned.status == "infeasible", np.char.add(planned.reason, f", assuming {assumption}"), "")
    reason = np.where(planned.status == "failed", planned.reason, reason)
    return _audited(channels, replace(planned, scenario=scenario, reason=reason, **unknown), "feasible")


def _own(channels: Channels, scenario: Scenario, function: OwnScheme) -> Result:
    name, answer = scheme_name(function), function(channels, scenario)
    design = answer.design if isinstance(answer, Result) else answer
    if not isinstance(design, Design):
        raise InputError(f"The scheme {name} must return a Design or a Result, but returned a {type(design).__name__}.")
    draws, absent = len(design), np.isnan(design.tau).all(axis=1)
    per_user = ("rate", "leakage", "secrecy_rate", "price_rate")
    columns: dict[str, Any] = {key: np.full(draws, np.nan) for key in (*_MEASURED, *_OPTIMALITY)}
    columns |= {key: np.full(design.w.shape[:2], np.nan) for key in per_user}
    columns |= {key: np.zeros(draws, np.int64) for key in _COUNTS}
    result = Result(
        **columns,
        **{key: getattr(design, key).copy() for key in AXES},
        status=np.full(draws, "failed"),
        reason=np.where(absent, "the scheme gave no design", ""),
        history=np.empty((draws, 0)),
        scenario=scenario,
        method="own",
        engine="none",
        scheme=name,
        channels_hash=channels.digest(),
    )
    result = _without_designs(_audited(channels, result, "feasible"), absent)
    return _with_claims(result, answer, absent) if isinstance(answer, Result) else result


def _with_claims(audited: Result, claimed: Result, absent: Any) -> Result:
    """Add what a scheme's own Result says, as far as the audit of its designs does not contradict it."""
    status, reason = np.asarray(claimed.status, np.str_), np.asarray(claimed.reason, np.str_)
    if not status.shape == reason.shape == absent.shape or not np.isin(status, STATUSES).all():
        raise InputError(
            f"The scheme {audited.scheme} must give each draw a reason, and one of the statuses {', '.join(STATUSES)}."
        )
    # An optimum of another problem, or one whose design was changed afterwards, is merely a design that holds.
    same_problem = claimed.scenario == audited.scenario and claimed.channels_hash in ("", audited.channels_hash)
    same_cost = np.isclose(claimed.energy, audited.energy, rtol=TOLERANCE, atol=0.0)
    optimal = (status == "optimal") & (audited.status == "feasible") & same_problem & same_cost
    infeasible = absent & (status == "infeasible")
    explained = absent & np.isin(status, ("infeasible", "failed")) & (reason != "")
    counts: dict[str, Any] = {key: np.array(getattr(claimed, key)) for key in _COUNTS}
    return replace(
        audited,
        status=np.select([optimal, infeasible], ["optimal", "infeasible"], audited.status),
        reason=np.where(explained, np.char.add(reason, ", according to the scheme"), audited.reason),
        energy=np.where(infeasible, np.inf, audited.energy),
        gap=np.where(optimal, claimed.gap, np.nan),
        **counts,
    )


def _audited(channels: Channels, result: Result, valid_status: Any) -> Result:
    """Measure and judge each design under the result's scenario. Draws without one stay as they are."""
    report = audit(channels, result.scenario, result)
    broken = report.has_design & ~report.holds
    measured = {name: getattr(report, name) for name in _MEASURED}
    measured["energy"] = np.where(report.has_design, report.energy, result.energy)
    status = np.where(report.holds, valid_status, np.where(broken, "violated", result.status))
    return replace(result, status=status, reason=np.where(broken, report.reason, result.reason), **measured)


def _without_designs(result: Result, failed: Any) -> Result:
    """Mark these draws as failed, in arrays that the result owns."""
    for name in set(ARRAYS) - {"status", "reason", *_COUNTS}:
        getattr(result, name)[failed] = np.nan
    return replace(result, status=np.where(failed, "failed", result.status))


_BUILT_IN = {
    "optimal": _optimal,
    "perfect-hardware": _perfect_hardware,
    "isotropic": _isotropic,
    "ignore-impairments": _ignore_impairments,
    "linear-harvester": _linear_harvester,
}
SCHEMES = tuple(_BUILT_IN)
