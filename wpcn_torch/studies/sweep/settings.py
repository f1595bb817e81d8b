"""A plan as plain data, to be stored with a sweep and compared when it resumes."""

import ast
import hashlib
import inspect
import json
import textwrap
from typing import Any

import numpy as np

from wpcn_torch.api.constraints import read_constraints
from wpcn_torch.api.schemes import OwnScheme
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import OWN_METHOD, Curve, value_text
from wpcn_torch.studies.sweep.plan import Plan

Settings = dict[str, Any]

_PROBED_DRAWS = 3
_PROBE_TOLERANCE = 1e-4  # another machine may round differently


def describe(plan: Plan) -> Settings:
    """Return the settings. Each curve is tried here, so that a bad name or function is refused before any work."""
    solver = plan.solver
    curves = dict.fromkeys(curve for point in plan.points for curve in point.curves)
    methods = {curve.method for curve in curves}
    if solver.checkpoint is not None and not methods & {"fast", "predict"}:
        raise InputError("A checkpoint serves only the methods fast and predict.")
    checkpoint_hash = ""
    for curve in curves:
        if curve.method != OWN_METHOD:
            for point in (plan.points[0], plan.points[-1]):
                tried = solver.solve(plan.draws(point, 0, 0), point.scenario, curve)
            # The answers of `fast` outlive a change of the shipped network; those of `predict` do not.
            if solver.checkpoint not in (None, "shipped") or curve.method == "predict":
                checkpoint_hash = checkpoint_hash or tried.checkpoint_hash
    settings = {
        "scenario": json.loads(plan.scenario.model_dump_json()),
        "seed": int(plan.seed) if plan.channels is None else None,
        "channels_hash": None if plan.channels is None else plan.channels.digest(),
        "engine": solver.engine,
        "checkpoint_hash": checkpoint_hash,
        "grid": [int(solver.grid_points), int(solver.zoom)] if "grid" in methods else None,
        "points": [{"changes": point.changes, "curves": point.curves} for point in plan.points],
        "own_schemes": {
            name: {"code": _code_hash(function), "probe": _probe(plan, name)} for name, function in solver.own_schemes
        },
    }
    if solver.tolerance:
        settings["tolerance"] = solver.tolerance
    if solver.constraints:
        probe = read_constraints(solver.constraints, plan.draws(plan.points[0], 0, 1), 0).fingerprint()
        settings["constraints"] = {"code": _code_hash(solver.constraints), "probe": probe}
    return json.loads(json.dumps(settings))


def differences(stored: Settings, asked: Settings) -> list[str]:
    """Say how the stored settings differ from those asked for."""
    # Through Scenario, so that a key that a later release adds takes its default.
    old, new = (Scenario(**settings["scenario"]).model_dump() for settings in (stored, asked))
    found = [f"{key} was {value_text(old[key])}, not {value_text(new[key])}" for key in new if old[key] != new[key]]
    if stored["channels_hash"] != asked["channels_hash"]:
        found.append("it used other channels")
    elif stored["seed"] != asked["seed"]:
        found.append(f"the seed was {stored['seed']}, not {asked['seed']}")
    if stored["engine"] != asked["engine"]:
        found.append(f"the engine was {stored['engine']}")
    if (tolerance := stored.get("tolerance")) != asked.get("tolerance"):
        found.append(f"it was certified to a tolerance of {tolerance:g}" if tolerance else "it was not certified")
    own, now = stored.get("constraints"), asked.get("constraints")
    if not (_same_scheme(own, now) if own and now else own == now):
        found.append("it had other constraints" if own else "it had no constraints")
    if _column(stored, "changes") != _column(asked, "changes"):
        return [*found, f"it varied {_varied(stored)}"]
    if _column(stored, "curves") != _column(asked, "curves"):
        return [*found, f"its curves were {', '.join('/'.join(curve) for curve in stored['points'][0]['curves'])}"]
    if stored["checkpoint_hash"] != asked["checkpoint_hash"]:
        found.append("it used another checkpoint")
    if stored["grid"] != asked["grid"]:
        found.append("its grid had {} points and {} zoom rounds".format(*stored["grid"]))
    for name, scheme in asked["own_schemes"].items():
        if not _same_scheme(stored["own_schemes"][name], scheme):
            found.append(f"the scheme {name} has changed since")
    return found


def _column(settings: Settings, name: str) -> list[Any]:
    return [point[name] for point in settings["points"]]


def _varied(settings: Settings) -> str:
    changes = _column(settings, "changes")
    values = {key: dict.fromkeys(value_text(change[key]) for change in changes) for key in changes[0]}
    return (
        textwrap.shorten(" and ".join(f"{key} = {', '.join(each)}" for key, each in values.items()), 200) or "nothing"
    )


def _code_hash(function: OwnScheme) -> str | None:
    """Hash the source without its comments and layout, where there is any."""
    try:
        source = inspect.getsource(getattr(function, "func", function))
        return hashlib.sha256(ast.unparse(ast.parse(textwrap.dedent(source))).encode()).hexdigest()
    except (OSError, TypeError, SyntaxError):
        return None


def _probe(plan: Plan, name: str) -> list[float] | None:
    """What a scheme does on a few draws, which shows changes that its source hides: weights, closures, callees.

    None for a scheme that gives another answer each time.
    """

    def outcome() -> list[float]:
        numbers = []
        for point in (plan.points[0], plan.points[-1]):
            result = plan.solver.solve(plan.draws(point, 0, _PROBED_DRAWS), point.scenario, Curve(OWN_METHOD, name))
            energy = np.where(result.status == "infeasible", np.nan, result.energy)  # only the designs are compared
            numbers += [*energy, *result.tau.ravel(), *result.rate.ravel()]
        return np.nan_to_num(numbers, nan=-1.0, posinf=-2.0, neginf=-3.0).tolist()

    return first if _close(first := outcome(), outcome()) else None


def _same_scheme(old: Settings, new: Settings) -> bool:
    if old["code"] and new["code"] and old["code"] != new["code"]:
        return False
    if old["probe"] is None or new["probe"] is None:
        return old["probe"] == new["probe"]
    return _close(old["probe"], new["probe"])


def _close(old: list[float], new: list[float]) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=_PROBE_TOLERANCE, atol=0.0)
