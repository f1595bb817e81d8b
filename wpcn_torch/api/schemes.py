"""The comparison schemes. Each changes the problem, has it solved, and answers for the design where it is used."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wpcn_torch.api.arguments import check_name
from wpcn_torch.files.result_files import COUNTS, PER_USER
from wpcn_torch.model.arrays import Complex, with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import AXES, Design, as_design
from wpcn_torch.model.problem import Restriction
from wpcn_torch.model.result import ARRAYS, STATUSES, Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.verify.audit import TOLERANCE, audit

OwnScheme = Callable[[Channels, Scenario], Design | Result]
Scheme = str | OwnScheme
Solver = Callable[[Channels, Scenario, Restriction], Result]

LINEAR_EFFICIENCY = 0.5
_FAR_SATURATION = 1e6  # W: with b = 0 the harvester is M·tanh(aϱ/2), linear to 1e-7 up to a kilowatt
MEASURED = ("energy", "energy_charge", "energy_ap", "energy_jam", "paper_power", "rate", "leakage", "secrecy_rate")
_OPTIMALITY = ("gap", "lower_bound", "price_energy", "price_rate", "price_leakage", "price_pmax_ps", "price_pmax_ap")
_ASSUMPTIONS: dict[object, str] = {"ignore-impairments": "perfect hardware", "linear-harvester": "a linear harvester"}
# Signals arrive as hᴴx, so zero forcing takes the columns of the rows' pseudo-inverse, and maximum ratio takes h.
_DIRECTIONS: dict[object, Any] = {"zero-forcing": lambda h: np.linalg.pinv(h.conj()).mT, "matched": lambda h: h}
SCHEMES = ("optimal", "perfect-hardware", "isotropic", "no-jamming", *map(str, _ASSUMPTIONS | _DIRECTIONS))


def solve_scheme(
    channels: Channels, scenario: Scenario, scheme: Scheme, solver: Solver, directions: Any = None
) -> Result:
    """Run a scheme around `solver`, the optimal solve. The result records the scenario that it was audited under."""
    if callable(scheme) and directions is None:
        return _own(channels, scenario, scheme)
    planned = solver(channels, *planned_problem(channels, scenario, scheme, directions))
    if scheme in _ASSUMPTIONS:
        planned = _on_real_hardware(channels, scenario, planned, _ASSUMPTIONS[scheme])
    name = scheme if directions is None else "directions" if scheme == "optimal" else f"{scheme}+directions"
    return replace(planned, scheme=str(name))


def has_problem(scheme: object) -> bool:
    """Whether the scheme's design is the optimum of a problem that a bound could speak of."""
    return not callable(scheme) and str(scheme) not in _ASSUMPTIONS


def check_has_problem(scheme: Scheme) -> None:
    if not has_problem(scheme):
        cause = "is your own" if callable(scheme) else "designs for other hardware"
        raise InputError(f"The scheme {scheme_name(scheme)} {cause}, so it has no optimum to prove or limit to find.")


def planned_problem(
    channels: Channels, scenario: Scenario, scheme: Scheme, directions: Any
) -> tuple[Scenario, Restriction]:
    """What a built-in scheme solves.

    `isotropic` is the paper's baseline 1, with V = (P/N_PS)·I. `ignore-impairments` is its baseline 2, which plans for
    perfect hardware. `linear-harvester` plans for Ξ(ϱ) = ϱ/2, and `no-jamming` has no artificial noise: U = Z = 0.
    """
    if not callable(scheme):
        check_name("scheme", scheme, SCHEMES)
    if directions is not None and (callable(scheme) or scheme in _DIRECTIONS):
        raise InputError(f"The scheme {scheme_name(scheme)} chooses the beams. Leave out either it or directions.")
    if scenario.mains and scheme in ("isotropic", "linear-harvester"):
        raise InputError(f"The scheme {scheme} changes the charging phase, but under mains there is none.")
    if scheme in _DIRECTIONS:
        return scenario, Restriction(_DIRECTIONS[scheme](channels.h))
    if scheme in ("perfect-hardware", "ignore-impairments"):
        scenario = scenario.replace(k1=0.0, k1_ps=None, k1_ap=None, k3=0.0)
    if scheme == "linear-harvester":
        linear = {"eh_m": _FAR_SATURATION, "eh_a": 2.0 * LINEAR_EFFICIENCY / _FAR_SATURATION, "eh_b": 0.0}
        scenario = scenario.model_copy(update=linear | {"eh_input_w": None, "eh_output_w": None})
    along = None if directions is None else _checked_directions(directions, channels)
    return scenario, Restriction(along, jamming=scheme != "no-jamming", even_charging=scheme == "isotropic")


def scheme_name(scheme: object) -> str:
    function = getattr(scheme, "func", scheme)  # a functools.partial has no name of its own
    return getattr(function, "__name__", type(function).__name__) if callable(scheme) else str(scheme)


def _checked_directions(directions: Any, channels: Channels) -> Complex:
    along = with_draw_axis("directions", directions, ("user", "ap")).astype(np.complex128)
    if along.shape[1:] != channels.h.shape[1:] or len(along) not in (1, len(channels)):
        raise InputError(f"directions has shape {along.shape}, but needs that of h, {channels.h.shape}.")
    if not np.isfinite(along).all():
        raise InputError("directions holds NaN or inf.")
    largest = np.abs(along).max(axis=2, keepdims=True)
    return np.broadcast_to(along / np.where(largest > 0, largest, 1.0), channels.h.shape)


def _on_real_hardware(channels: Channels, scenario: Scenario, planned: Result, assumption: str) -> Result:
    """The gap and the prices belong to the assumed problem, so they go."""
    unknown: dict[str, Any] = {name: np.full_like(getattr(planned, name), np.nan) for name in _OPTIMALITY}
    reason = np.where(planned.status == "infeasible", np.char.add(planned.reason, f", assuming {assumption}"), "")
    reason = np.where(planned.status == "failed", planned.reason, reason)
    return _audited(channels, replace(planned, scenario=scenario, reason=reason, **unknown))


def _own(channels: Channels, scenario: Scenario, function: OwnScheme) -> Result:
    name, answer = scheme_name(function), function(channels, scenario)
    if (design := as_design(answer)) is None:
        raise InputError(f"The scheme {name} must return a Design or a Result, but returned a {type(answer).__name__}.")
    design = design.completed(channels, scenario)
    draws, absent = len(design), np.isnan(design.tau).all(axis=1)
    columns: dict[str, Any] = {key: np.full(design.w.shape[: 1 + (key in PER_USER)], np.nan) for key in ARRAYS}
    columns |= {key: np.zeros(draws, np.int64) for key in COUNTS} | {"history": np.empty((draws, 0))}
    columns |= {"status": np.full(draws, "failed"), "reason": np.where(absent, "the scheme gave no design", "")}
    columns |= {key: np.where(absent, np.nan, getattr(design, key).T).T.copy() for key in AXES}
    origin: dict[str, Any] = {"method": "own", "engine": "none", "scheme": name, "channels_hash": channels.digest()}
    result = _audited(channels, Result(**columns, scenario=scenario, **origin))
    return _with_claims(result, answer, absent) if isinstance(answer, Result) else result


def _with_claims(audited: Result, claimed: Result, absent: Any) -> Result:
    """Add what a scheme's own Result says, as far as the audit of its designs does not contradict it."""
    status, reason = np.asarray(claimed.status, np.str_), np.asarray(claimed.reason, np.str_)
    if not status.shape == reason.shape == absent.shape or not np.isin(status, STATUSES).all():
        listed = ", ".join(STATUSES)
        raise InputError(f"The scheme {audited.scheme} must give each draw a reason, and one of the statuses {listed}.")
    # An optimum of another problem, or one whose design was changed afterwards, is merely a design that holds.
    same_problem = claimed.scenario == audited.scenario and claimed.channels_hash in ("", audited.channels_hash)
    same_cost = np.isclose(claimed.energy, audited.energy, rtol=TOLERANCE, atol=0.0)
    optimal = (status == "optimal") & (audited.status == "feasible") & same_problem & same_cost
    infeasible = absent & (status == "infeasible")
    explained = absent & np.isin(status, ("infeasible", "failed")) & (reason != "")
    counts: dict[str, Any] = {key: np.array(getattr(claimed, key)) for key in COUNTS}
    return replace(
        audited,
        status=np.select([optimal, infeasible], ["optimal", "infeasible"], audited.status),
        reason=np.where(explained, np.char.add(reason, ", according to the scheme"), audited.reason),
        energy=np.where(infeasible, np.inf, audited.energy),
        gap=np.where(optimal, claimed.gap, np.nan),
        lower_bound=np.where(optimal, claimed.lower_bound, np.nan),
        **counts,
    )


def _audited(channels: Channels, result: Result) -> Result:
    """Measure and judge each design under the result's scenario. Draws without one stay as they are."""
    report = audit(channels, result.scenario, result)
    broken = report.has_design & ~report.holds
    measured = {name: getattr(report, name) for name in MEASURED}
    measured["energy"] = np.where(report.has_design, report.energy, result.energy)
    status = np.where(report.holds, "feasible", np.where(broken, "violated", result.status))
    return replace(result, status=status, reason=np.where(broken, report.reason, result.reason), **measured)
