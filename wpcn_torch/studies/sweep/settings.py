"""A plan as plain data, to be stored with a sweep and compared when it resumes."""

import ast
import hashlib
import inspect
import json
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wpcn_torch.api.constraints import read_constraints
from wpcn_torch.model import resuming
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.resuming import value_text
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import OWN_METHOD, Curve, Solver
from wpcn_torch.studies.sweep.plan import Plan, Point
from wpcn_torch.studies.sweep.records import computed_values

Settings = dict[str, Any]

_PROBED_DRAWS = 3
_PROBE_TOLERANCE = 1e-4  # another machine may round differently


def describe(plan: Plan) -> Settings:
    """Return the settings. Each curve is tried here, so that a bad name or function is refused before any work."""
    solver = plan.solver
    curves = dict.fromkeys(curve for point in plan.points for curve in point.curves)
    methods = {curve.method for curve in curves}
    if solver.checkpoint is not None and not methods & {"fast", "predict", "infer"}:
        raise InputError("A checkpoint serves only the methods fast, predict and infer.")
    checkpoint_hash = ""
    for curve in curves:
        if curve.method != OWN_METHOD:
            for point in (plan.points[0], plan.points[-1]):
                tried = solver.solve(plan.draws(point, 0, 0), point.scenario, curve)
            # The answers of `fast` outlive a change of the shipped network; those of `predict` and `infer` do not.
            if solver.checkpoint not in (None, "shipped") or curve.method != "fast":
                checkpoint_hash = checkpoint_hash or tried.checkpoint_hash
    settings: Settings = {
        **resuming.identity(plan.scenario, plan.channels),
        "seed": int(plan.seed) if plan.channels is None else None,
        "channels_hash": None if plan.channels is None else plan.channels.digest(),
        "engine": solver.engine,
        "checkpoint_hash": checkpoint_hash,
        "grid": [int(solver.grid_points), int(solver.zoom)] if "grid" in methods else None,
        "points": [{"changes": point.changes, "curves": point.curves} for point in plan.points],
        "isotropic_cap_dbm": solver.isotropic_cap_dbm if any(curve.scheme == "isotropic" for curve in curves) else None,
        "own_schemes": {name: _behaviour(plan, own, partial(_designed, name)) for name, own in solver.own_schemes},
        "computed": {name: _behaviour(plan, each, _computed) for name, each in solver.computed},
    }
    if solver.tolerance:
        settings["tolerance"] = solver.tolerance
    if solver.constraints:
        probe = read_constraints(solver.constraints, plan.draws(plan.points[0], 0, 1), 0).fingerprint()
        settings["constraints"] = {"code": _code_hash(solver.constraints), "probe": probe}
    return json.loads(json.dumps(settings))


def differences(stored: Settings, asked: Settings) -> list[str]:
    """Say how the stored settings differ from those asked for."""
    if stored["scenario"].get("mains") and "mains" not in stored["points"][0]["changes"]:  # no harvester is used
        stored = stored | {"scenario": stored["scenario"] | {"eh_b": asked["scenario"]["eh_b"]}}
    identical = stored["channels_hash"] == asked["channels_hash"]
    found = resuming.differences(stored | {"channels": asked["channels"]} if identical else stored, asked)
    if stored["seed"] != asked["seed"] and identical:
        found.append(f"the seed was {stored['seed']}, not {asked['seed']}")
    if stored["engine"] != asked["engine"]:
        found.append(f"the engine was {stored['engine']}")
    if (tolerance := stored.get("tolerance")) != asked.get("tolerance"):
        found.append(f"it was certified to a tolerance of {tolerance:g}" if tolerance else "it was not certified")
    own, now = stored.get("constraints"), asked.get("constraints")
    if not (_same_function(own, now) if own and now else own == now):
        found.append("it had other constraints" if own else "it had no constraints")
    if _column(stored, "changes") != _column(asked, "changes"):
        return [*found, f"it varied {_varied(stored)}"]
    if _column(stored, "curves") != _column(asked, "curves"):
        return [*found, f"its curves were {', '.join('/'.join(curve) for curve in stored['points'][0]['curves'])}"]
    if stored["checkpoint_hash"] != asked["checkpoint_hash"]:
        found.append("it used another checkpoint")
    if stored["grid"] != asked["grid"]:
        found.append("its grid had {} points and {} zoom rounds".format(*stored["grid"]))
    if (cap := stored["isotropic_cap_dbm"]) != asked["isotropic_cap_dbm"]:
        found.append(f"its scheme isotropic had {f'caps of {cap:g} dBm' if cap else 'the caps of the scenario'}")
    if list(stored["computed"]) != list(asked["computed"]):
        return [*found, f"it computed {', '.join(stored['computed']) or 'only the least energy'}"]
    for kind in ("own_schemes", "computed"):
        changed = (name for name, now in asked[kind].items() if not _same_function(stored[kind][name], now))
        found += [f"{name} has changed since" for name in changed]
    return found


def _column(settings: Settings, name: str) -> list[Any]:
    return [point[name] for point in settings["points"]]


def _varied(settings: Settings) -> str:
    changes = _column(settings, "changes")
    values = {key: dict.fromkeys(value_text(change[key]) for change in changes) for key in changes[0]}
    return (
        textwrap.shorten(" and ".join(f"{key} = {', '.join(each)}" for key, each in values.items()), 200) or "nothing"
    )


def _code_hash(function: Any) -> str | None:
    """Hash the source without its comments and layout, where there is any."""
    try:
        source = inspect.getsource(getattr(function, "func", function))
        return hashlib.sha256(ast.unparse(ast.parse(textwrap.dedent(source))).encode()).hexdigest()
    except (OSError, TypeError, SyntaxError):
        return None


def _behaviour(plan: Plan, function: Any, outcome: Callable[[Solver, Channels, Point], Real]) -> Settings:
    """A function's source, and what it does on a few draws, which shows changes to its weights, closures and callees.

    The probe is None for a function that gives another answer each time.
    """

    def probe() -> list[float]:
        ends = (plan.points[0], plan.points[-1])
        numbers = np.concatenate([outcome(plan.solver, plan.draws(point, 0, _PROBED_DRAWS), point) for point in ends])
        return np.nan_to_num(numbers, nan=-1.0, posinf=-2.0, neginf=-3.0).tolist()

    return {"code": _code_hash(function), "probe": first if _close(first := probe(), probe()) else None}


def _designed(name: str, solver: Solver, channels: Channels, point: Point) -> Real:
    result = solver.solve(channels, point.scenario, Curve(OWN_METHOD, name))
    energy = np.where(result.status == "infeasible", np.nan, result.energy)  # only the designs are compared
    return np.concatenate([energy, result.tau.ravel(), result.rate.ravel()])


def _computed(solver: Solver, channels: Channels, point: Point) -> Real:
    return computed_values(solver, channels, point, point.curves[0]).ravel()


def _same_function(old: Settings, new: Settings) -> bool:
    if old["code"] and new["code"] and old["code"] != new["code"]:
        return False
    if old["probe"] is None or new["probe"] is None:
        return old["probe"] == new["probe"]
    return _close(old["probe"], new["probe"])


def _close(old: list[float], new: list[float]) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=_PROBE_TOLERANCE, atol=0.0)
