"""A plan as plain data, to be stored with a sweep and compared when it resumes."""

import ast
import hashlib
import inspect
import json
import textwrap
from itertools import groupby
from typing import Any

import numpy as np

from wpcn_torch.api.constraints import read_constraints
from wpcn_torch.model import resuming
from wpcn_torch.model.resuming import value_text
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import OWN_METHOD, Curve
from wpcn_torch.studies.sweep.plan import BUDGET, Plan, Point

Settings = dict[str, Any]

_PROBED_DRAWS = 3
_PROBE_TOLERANCE = 1e-4  # another machine may round differently
_WORDS = {"seed": "the seed", "engine": "the engine", "tolerance": "the certified tolerance"}
_WORDS |= {"checkpoint_hash": "the checkpoint", "grid": "the grid and zoom", "isotropic_cap_dbm": "isotropic's cap"}


def describe(plan: Plan) -> Settings:
    """Return the settings. Each curve is tried here, so that a bad name or function is refused before any work."""
    solver = plan.solver
    curves = dict.fromkeys(curve for point in plan.points for curve in point.curves)
    methods = {curve.method for curve in curves}
    if solver.checkpoint is not None and not methods & {"fast", "predict", "infer"}:
        raise InputError("A checkpoint serves only the methods fast, predict and infer.")
    checkpoint_hash = ""
    for curve in (curve for curve in curves if curve.method != OWN_METHOD):
        tried = [solver.solve(plan.draws(x, 0, 0), x.scenario, curve) for x in (plan.points[0], plan.points[-1])]
        # The answers of `fast` outlive a change of the shipped network; those of `predict` and `infer` do not.
        if solver.checkpoint not in (None, "shipped") or curve.method != "fast":
            checkpoint_hash = checkpoint_hash or tried[-1].checkpoint_hash
    settings: Settings = {
        **resuming.identity(plan.scenario, plan.channels),
        "seed": int(plan.seed) if plan.channels is None else None,
        "channels_hash": None if plan.channels is None else plan.channels.digest(),
        "engine": solver.engine,
        "checkpoint_hash": checkpoint_hash,
        "grid": [int(solver.grid_points), int(solver.zoom)] if "grid" in methods else None,
        "points": [{"changes": point.changes, "curves": point.curves} for point in plan.points],
        "isotropic_cap_dbm": solver.isotropic_cap_dbm if any(curve.scheme == "isotropic" for curve in curves) else None,
        "own_schemes": {name: _behaviour(plan, own, Curve(OWN_METHOD, name)) for name, own in solver.own_schemes},
        "computed": {name: _behaviour(plan, each, None) for name, each in solver.computed},
        "tolerance": solver.tolerance,
    }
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
    old, new = _plain(stored), _plain(asked)
    changed = {name: [str(x[name])[:200] for x in (old, new)] for name in old if old[name] != new[name]}
    found += [f"{name} was {before}, not {now}" for name, (before, now) in changed.items()]
    old, new = (x["own_schemes"] | x["computed"] | {"constraints": x.get("constraints")} for x in (stored, asked))
    return found or [f"{name} has changed since" for name, now in new.items() if now and not _same(old[name], now)]


def _plain(settings: Settings) -> Settings:
    """What must be exactly the same, under the words for it."""
    changes, curves = ([point[name] for point in settings["points"]] for name in ("changes", "curves"))
    return {name: settings.get(key) for key, name in _WORDS.items()} | {
        "what it varied": " and ".join(f"{key} = {value_text([x[key] for x in changes])}" for key in changes[0]),
        "the list of curves": "; ".join(", ".join(map("/".join, each)) for each, _ in groupby(curves)),
        "what it computed": ", ".join(settings["computed"]) or "nothing",
        "having constraints": "constraints" in settings,
    }


def _code_hash(function: Any) -> str | None:
    """Hash the source without its comments and layout, where there is any."""
    try:
        source = inspect.getsource(getattr(function, "func", function))
        return hashlib.sha256(ast.unparse(ast.parse(textwrap.dedent(source))).encode()).hexdigest()
    except (OSError, TypeError, SyntaxError):
        return None


def _behaviour(plan: Plan, function: Any, own: Curve | None) -> Settings:
    """A function's source, and what it does on a few draws, which shows changes to its weights, closures and callees.

    It is the scheme of the curve `own`, or else a computed quantity. The probe is None if its answers are random.
    """

    def outcome(point: Point) -> list[Any]:
        channels, (changes, scenario, curves) = plan.draws(point, 0, _PROBED_DRAWS), point
        if own is None:
            return [plan.solver.compute(channels, scenario, curves[0], changes.get(BUDGET), 0)]
        result = plan.solver.solve(channels, scenario, own)  # of which only the designs are compared
        return [np.where(result.status == "infeasible", np.nan, result.energy), result.tau, result.rate]

    def probe() -> Settings:
        numbers = np.concatenate([*outcome(plan.points[0]), *outcome(plan.points[-1])], axis=None)
        return {"code": _code_hash(function), "probe": np.nan_to_num(numbers, nan=-1, posinf=-2, neginf=-3).tolist()}

    return first if _same(first := probe(), probe()) else first | {"probe": None}


def _same(old: Settings, new: Settings) -> bool:
    same_code = old["code"] == new["code"] or not (old["code"] and new["code"])
    return same_code and resuming.is_close(old["probe"], new["probe"], _PROBE_TOLERANCE)
