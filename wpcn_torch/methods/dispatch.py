"""Each method on one draw, and the status that its outcome deserves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.engine import NativeEngine
from wpcn_torch.engines.protocol import Engine, Link, Verdict
from wpcn_torch.initialiser import Initialiser
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.search.alternating import MOST_ITERATIONS, alternate
from wpcn_torch.search.draw import Draw, Guess
from wpcn_torch.search.feasibility import what_binds
from wpcn_torch.search.grid import search_grid
from wpcn_torch.search.price import best_at
from wpcn_torch.search.refine import refine
from wpcn_torch.search.scan import scan
from wpcn_torch.search.signals import Prices, Signals, idle_signals, prices_of, signals_of
from wpcn_torch.search.trial import Trial

_ALTERNATING = ("ao", "ao-printed")
METHODS = ("fast", "predict", "exact", "grid", *_ALTERNATING)
ENGINES = ("native", "cvxpy")
LEARNED = ("fast", "predict")
_PREDICT_TOLERANCE = 1e-4  # of the price search; the predicted times are no better
_CONVERGED = 5e-5  # the relative gap up to which a search may call its design optimal


class Settings(NamedTuple):
    method: str = "fast"
    engine: str = "native"
    grid_points: int = 20
    zoom: int = 0
    initialiser: Initialiser | None = None

    @property
    def history(self) -> int:
        """The most energies that the method records along the way."""
        return MOST_ITERATIONS if self.method in _ALTERNATING else 0


class Finding(NamedTuple):
    """One draw's outcome, before the audit."""

    status: str
    reason: str = ""
    signals: Signals | None = None
    prices: Prices | None = None
    gap: float = math.nan  # relative
    history: tuple[float, ...] = ()
    work: tuple[int, int, int] = (0, 0, 0)  # solves, iterations, fall-backs


def solve_draw(
    channels: Channels, index: int, scenario: Scenario, settings: Settings, tau: tuple[float, float] | None
) -> Finding:
    """`tau` is in seconds. Numerical trouble ends as `failed`, so that it cannot reach another draw."""
    draw = None
    try:
        with np.errstate(all="ignore"):  # overflow shows in the status
            draw = Draw(channels, index, scenario, _engine_class(settings.engine))
            finding = _free_time(draw, settings) if tau is None else _fixed_time(draw, tau)
    except (ArithmeticError, MemoryError) as error:
        finding = Finding("failed", f"the solver gave up: {error}")
    return (
        finding._replace(work=(draw.engine.solves, draw.engine.iterations, draw.engine.fallbacks)) if draw else finding
    )


def solve_again(channels: Channels, index: int, scenario: Scenario, settings: Settings, failed: Finding) -> Finding:
    """By `exact`, so that no guess can make `fast` fail where `exact` would not. The work of both counts."""
    finding = solve_draw(channels, index, scenario, Settings("exact", settings.engine), None)
    solves, iterations, fallbacks = (first + second for first, second in zip(failed.work, finding.work, strict=True))
    return finding._replace(work=(solves, iterations, fallbacks))


def _engine_class(name: str) -> Callable[[Link], Engine]:
    if name == "native":
        return NativeEngine
    from wpcn_torch.engines.conic.engine import CvxpyEngine

    return CvxpyEngine


def _free_time(draw: Draw, settings: Settings) -> Finding:
    method = settings.method
    if draw.idle:
        return _idle(draw, 0.0, 0.0)
    if draw.obstacle:
        return Finding("infeasible", draw.obstacle)
    if method == "grid":
        trial = search_grid(draw, settings.grid_points, settings.zoom)
        return _unclaimed(draw, trial, "no point of the grid works; try more points, or the method fast")
    if method in _ALTERNATING:
        trial, history = alternate(draw, printed=method == "ao-printed")
        finding = _unclaimed(draw, trial, "no start on the grid works; try the method fast")
        return finding._replace(history=tuple(energy * draw.scenario.slot_s for energy in history))
    if settings.initialiser is None:
        trial = scan(draw)
    elif method == "fast":
        trial = refine(draw, initial_guess(draw, settings.initialiser)[1])
    else:
        charge_time, guess = initial_guess(draw, settings.initialiser)
        trial = best_at(draw, guess.time, charge_time, guess.price, _PREDICT_TOLERANCE)
        return _unclaimed(draw, trial, "no design was found at the predicted times; try the method fast")
    if trial.verdict == Verdict.INFEASIBLE:
        return Finding("infeasible", what_binds(draw, draw.window[1]))
    return _claimed(draw, trial)


def initial_guess(draw: Draw, initialiser: Initialiser) -> tuple[float, Guess]:
    """The network's charging time and guess. Its warm start goes to the engine, for the next query."""
    prediction = initialiser.predict(draw)
    if prediction.start is not None and isinstance(draw.engine, NativeEngine):
        draw.engine.start = prediction.start
    return prediction.charge_time, Guess(prediction.time, prediction.price)


def _fixed_time(draw: Draw, tau: tuple[float, float]) -> Finding:
    charge_time, time = tau[0] / draw.scenario.slot_s, tau[1] / draw.scenario.slot_s
    if draw.idle:
        return _idle(draw, charge_time, time)
    if draw.obstacle or time == 0.0:
        return Finding("infeasible", draw.obstacle or "rate: Phase II has no time")
    trial = best_at(draw, time, charge_time)
    if trial.verdict == Verdict.INFEASIBLE:
        return Finding("infeasible", what_binds(draw, time, charge_time))
    finding = _claimed(draw, trial)
    return finding._replace(signals=finding.signals._replace(tau=tau)) if finding.signals else finding


def _idle(draw: Draw, charge_time: float, time: float) -> Finding:
    signals = idle_signals(draw, charge_time, time)
    if signals is None:
        return Finding("infeasible", "harvest: the AP cannot gather what its circuit needs in Phase II")
    return Finding("optimal", "", signals, Prices(np.full(len(draw.rates), np.nan), 0.0, 0.0, 0.0), 0.0)


def _claimed(draw: Draw, trial: Trial) -> Finding:
    """The outcome of a search for the optimum."""
    if not trial.solved:
        return Finding("failed", "the solvers stalled; the draw may lie at the very edge of feasibility")
    gap = trial.gap / trial.energy
    status, reason = ("optimal", "") if gap <= _CONVERGED else ("feasible", f"the search stopped at a gap of {gap:.1e}")
    return Finding(status, reason, signals_of(draw, trial), prices_of(draw, trial), gap)


def _unclaimed(draw: Draw, trial: Trial, failure: str) -> Finding:
    """The outcome of a method that only tries some times. Its gap and prices are those at its own times."""
    if not trial.solved:
        return Finding("failed", failure)
    return Finding("feasible", "", signals_of(draw, trial), prices_of(draw, trial), trial.gap / trial.energy)
