"""From a batch of problems to a result's arrays. No design gets past here without the audit, nor a claim without proof.

A draw that the driver does not settle gets further attempts, which `_escalations` lists in order.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.methods.batch import Found, Start
from wpcn_torch.methods.running import Attempt, attempt
from wpcn_torch.methods.settings import ANY_DESIGN, PROVING, Settings
from wpcn_torch.model.design import Design, unchecked_design
from wpcn_torch.model.problem import Problems
from wpcn_torch.search.causes import REASONS, Cause
from wpcn_torch.search.tuning import MARGINS

Columns = dict[str, Any]
# Audits the designs of these draws. Its columns include `holds`, `energy` and `reason`, and all join the result.
Check = Callable[[Any, Design], Columns]

_AS_GOOD = 5e-5  # a design this near the relaxation's optimum needs no rival
_RANDOM_BEAMS = 24
_OF_DESIGN = Found._fields[: Found._fields.index("lower_bound")]
_NOT_RECOVERED = "the design recovered from the relaxation did not pass the audit ({})"
_UNPROVED = "{}, and this design may lie {:.1e} above the optimum"
_NONE_FOUND = {
    "predict": "no design was found at the predicted times; try the method fast",
    "grid": "no point of the grid works; try more points, or the method fast",
}
_UNDECIDED = "neither a design nor a proof that there is none was found; the draw may lie at the edge of feasibility"
_ON_CLARABEL = "own constraints bind, so the claim rests on Clarabel's duality gap{}, and not on lower_bound"


def solve_problems(problems: Problems, settings: Settings, times: Real, start: Start, check: Check) -> Columns:
    """The arrays of a `Result`, with `status` and `reason` as lists, and the `attempt` if its states were asked for.

    `times` (draw, 2) are seconds, and NaN where the method chooses them.
    """
    first = attempt(problems, settings, times, start)
    columns = _audited(problems, first.found, slice(None), check) | {"fallbacks": np.zeros(problems.draws, np.int64)}
    if settings.method == "predict":  # the analytic approximation ignores some limits, so its time may not work at all
        search = settings._replace(method="fast", tolerance=ANY_DESIGN)
        is_missed = np.isnan(start.time) & np.isnan(columns["relaxed"]) & (columns["cause"] == Cause.NONE)
        for i in np.flatnonzero(is_missed).tolist():
            again = attempt(problems.select([i]), search, times[[i]], Start.none(1))
            _merge(columns, i, _audited(problems, again.found, [i], check), False)
    for i in np.flatnonzero(~_is_settled(columns, settings)).tolist():
        for again, is_restricted in _escalations(problems.select([i]), settings, times[[i]], columns, i):
            if _merge(columns, i, _audited(problems, again.found, [i], check), is_restricted) and not is_restricted:
                first.paths.pop(i, None)
                for kept, new in zip(first.states, again.states, strict=True):
                    kept[i : i + 1] = new
    _judge(columns, settings, problems.restriction.own is not None, np.isnan(times[:, 1]))
    return columns | {"attempt": first} if settings.states else columns


def _audited(problems: Problems, found: Found, rows: Any, check: Check) -> Columns:
    """The audit knows nothing of the user's own constraints, and the recovery of the beams may break one."""
    columns = found._asdict() | check(rows, unchecked_design(found[:5]))
    if (own := problems.restriction.own) is not None and columns["holds"][0]:
        w = found.w[0]
        if (broken := own.broken([*(w[:, :, None] * w[:, None].conj()), found.U[0], found.Z[0]])) is not None:
            columns |= {"holds": np.array([False]), "reason": [f"it breaks own constraint {broken}"]}
    return columns | {"reason": list(columns["reason"])}


def _is_proved(columns: Columns, settings: Settings) -> Any:
    return columns["holds"] & (columns["energy"] <= columns["lower_bound"] * (1.0 + settings.tolerance))


def _is_settled(columns: Columns, settings: Settings) -> Any:
    if settings.method not in PROVING:
        return columns["holds"] | np.isnan(columns["relaxed"])
    return (columns["cause"] != Cause.NONE) | _is_proved(columns, settings)


def _escalations(
    problem: Problems, settings: Settings, times: Real, columns: Columns, i: int
) -> Iterator[tuple[Attempt, bool]]:
    """Each further attempt at draw i, and whether it restricts the problem. It reads `columns` as they are merged."""
    restriction, is_free = problem.restriction, math.isnan(times[0, 1]) and not problem.numbers["mains"][0]

    def here() -> Start:
        return Start.of(columns["tau"][[i]], problem.numbers["slot_s"], price=columns["price_energy"][[i]])

    def is_open() -> bool:
        """Whether the search, and not the recovery of the beams, is what falls short."""
        is_near = columns["relaxed"][i] <= columns["lower_bound"][i] * (1.0 + 0.99 * settings.tolerance)
        return settings.method in PROVING and columns["cause"][i] == Cause.NONE and not is_near

    # Given times may leave the margins no room.
    if is_open() and not is_free and not columns["holds"][i]:
        yield attempt(problem, settings, times, here(), MARGINS.lenient), False
    if is_open() and is_free and settings.method == "fast":
        yield attempt(problem, settings._replace(method="exact"), times, here()), False
    if columns["holds"][i] or math.isnan(columns["relaxed"][i]):
        return
    # The relaxation is not tight, so restrict the problem until it is.
    start, settings = here(), settings._replace(tolerance=ANY_DESIGN, states=False)
    settings = settings._replace(method="fast") if settings.method == "exact" else settings
    for count, beams in enumerate(_beam_choices(problem, settings, times, start, columns["w"][i].copy())):
        settings = settings._replace(tolerance=math.nan) if count > 1 else settings  # random beams get one descent
        directions = restriction.directions if beams is None else beams[None]
        restricted = restriction._replace(cautious=True, directions=directions)
        yield attempt(problem._replace(restriction=restricted), settings, times, start), True
        if columns["holds"][i] and columns["energy"][i] <= columns["relaxed"][i] * (1.0 + _AS_GOOD):
            return


def _beam_choices(
    problem: Problems, settings: Settings, times: Real, start: Start, beams: Complex
) -> Iterator[Complex | None]:
    """Free beams, then the recovered ones. Without jamming, the rest of each W_k then joins them at random phases."""
    yield None
    yield beams
    if problem.restriction.jamming:
        return
    (users, ap), phases = beams.shape, np.random.default_rng(0)
    whole = attempt(problem, settings._replace(states=True), times, start).states.covariances[0, :users, :ap, :ap]
    powers, directions = np.linalg.eigh(whole - beams[:, :, None] * beams[:, None].conj())
    for _ in range(_RANDOM_BEAMS):
        weights = np.sqrt(powers.clip(0.0)) * np.exp(2j * np.pi * phases.random(powers.shape))
        yield beams + (directions @ weights[..., None])[..., 0]


def _merge(columns: Columns, i: int, again: Columns, is_restricted: bool) -> bool:
    """Add an attempt's work and bound to draw i, and take its design if that is better. Says whether it did."""
    columns["fallbacks"][i] += 1
    for name in ("solves", "iterations"):
        columns[name][i] += again[name][0]
    if not is_restricted:
        columns["lower_bound"][i] = np.fmax(columns["lower_bound"][i], again["lower_bound"][0])
        if again["cause"][0] != Cause.NONE and math.isnan(columns["relaxed"][i]):
            columns["cause"][i], columns["detail"][i] = again["cause"][0], again["detail"][0]
    if columns["holds"][i]:
        is_better = again["holds"][0] and again["energy"][0] < columns["energy"][i]
    else:
        is_better = again["holds"][0] or (math.isnan(columns["relaxed"][i]) and not is_restricted)
    for name in (*_OF_DESIGN, *(again.keys() - set(Found._fields))) if is_better else ():
        columns[name][i] = again[name][0]
    if not is_restricted:
        columns["relaxed"][i] = np.fmin(columns["relaxed"][i], again["relaxed"][0])
    return bool(is_better)


def _judge(columns: Columns, settings: Settings, has_own: bool, is_free: Any) -> None:
    """Give each draw its status and reason, and drop the working columns."""
    is_proving, proved = settings.method in PROVING, _is_proved(columns, settings)
    energy, bound, faults, estimated = (columns[name] for name in ("energy", "lower_bound", "reason", "gap"))
    relaxed, causes, details, holds = (columns.pop(name) for name in ("relaxed", "cause", "detail", "holds"))
    status, reasons = ["optimal" if is_proving else "feasible"] * len(holds), [""] * len(holds)
    if is_proving:
        np.minimum(bound, energy, out=bound, where=holds)  # given times may leave a design only the audit's tolerance
        columns["gap"] = np.where(energy > bound, 1.0 - bound / np.maximum(energy, 1e-300), 0.0)
    else:
        bound[:] = math.nan
    for i in np.flatnonzero(~(proved if is_proving else holds)).tolist():
        is_tight = energy[i] <= relaxed[i] * (1.0 + _AS_GOOD)
        if holds[i] and has_own and is_tight and estimated[i] <= _AS_GOOD:
            reasons[i] = _ON_CLARABEL.format(" and on a grid search over the times" if is_free[i] else "")
            columns["gap"][i] = estimated[i]
        elif holds[i]:
            why = "the proof stopped short" if is_tight else "the relaxation is not tight here"
            status[i], reasons[i] = "feasible", _UNPROVED.format(why, columns["gap"][i])
        else:
            for name in columns.keys() - {"lower_bound", "solves", "iterations", "fallbacks", "reason"}:
                columns[name][i] = math.nan
            status[i], reasons[i] = "failed", _NONE_FOUND.get(settings.method, _UNDECIDED)
            if causes[i] != Cause.NONE:
                status[i], reasons[i], energy[i] = "infeasible", REASONS[causes[i]].format(details[i]), math.inf
            elif not math.isnan(relaxed[i]):
                reasons[i] = _NOT_RECOVERED.format(faults[i])
    columns |= {"status": status, "reason": reasons}
