"""Each method on one draw, the status that its outcome deserves, and what to try when that is not good enough."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import MakeEngine, Verdict, Work
from wpcn_torch.initialiser import Initialiser, without_network
from wpcn_torch.model.conditions import sinr_for
from wpcn_torch.search.alternating import MOST_ITERATIONS, alternate
from wpcn_torch.search.demand import LENIENT, dear_margins
from wpcn_torch.search.draw import Batch, Draw
from wpcn_torch.search.feasibility import is_refuted_in_part, what_binds
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.grid import search_grid
from wpcn_torch.search.price import best_at
from wpcn_torch.search.refine import refine
from wpcn_torch.search.scan import scan
from wpcn_torch.search.settle import settle
from wpcn_torch.search.signals import Prices, Signals, beam_choices, prices_of, signals_of
from wpcn_torch.search.trial import Trial

ALTERNATING = ("ao", "ao-printed")
METHODS = ("fast", "predict", "exact", "grid", *ALTERNATING)
ENGINES = ("native", "cvxpy")
LEARNED = ("fast", "predict")
CONVERGED = 5e-5  # the relative gap up to which a search may call its design optimal
_HOPELESS = 1e-2  # a gap that no margin explains
_BESIDE = 1.0001  # times a duration at which the solver stalls
_DEEP = 1e11  # an SINR
_PREDICT_TOLERANCE = 1e-4  # of the price search; the predicted times are no better

Times = tuple[float, float] | None  # seconds; None leaves them to the method


class Settings(NamedTuple):
    method: str = "fast"
    engine: str = "native"
    grid_points: int = 20
    zoom: int = 0
    initialiser: Initialiser | None = None
    for_derivatives: bool = False  # settle the optimum's price, time and design, and do not ask what binds
    tolerance: float | None = None  # to which a lower bound is wanted

    @property
    def guesser(self) -> Initialiser:
        return self.initialiser or without_network()

    @property
    def history(self) -> int:
        """The most energies that the method records along the way."""
        return MOST_ITERATIONS if self.method in ALTERNATING else 0

    @property
    def make_engine(self) -> MakeEngine:
        if self.engine == "native":
            return NativeEngine
        from wpcn_torch.engines.conic.engine import CvxpyEngine

        return CvxpyEngine


class Finding(NamedTuple):
    """One draw's outcome, before the audit. With signals, it has the draw and the trial that they came from."""

    status: str
    reason: str = ""
    signals: Signals | None = None
    prices: Prices | None = None
    gap: float = math.nan  # relative
    history: tuple[float, ...] = ()
    work: Work = Work()
    draw: Draw | None = None
    trial: Trial | None = None


def solve_draw(batch: Batch, index: int, settings: Settings, tau: Times) -> Finding:
    return _solve(batch.draw(index, free=tau is None and settings.method in (*LEARNED, "exact")), settings, tau)


def second_attempts(first: Finding, settings: Settings, tau: Times, held: Callable[[], bool]) -> Iterator[Finding]:
    """Other ways for a draw that failed, did not converge, or whose design the audit refused. All work adds up.

    `held` says whether some design so far has passed the audit.
    """
    draw, work = first.draw, first.work
    assert draw
    if settings.method == "fast" and draw.free:  # so that no guess can make `fast` fail where `exact` would not
        again = _solve(draw.batch.draw(draw.index), settings._replace(method="exact"), None)
        first = again if again.signals or not first.signals else first
        yield again._replace(work=(work := work.plus(again.work).plus(Work(fallbacks=1))))
    if not (first.signals and first.trial) or (held() and first.gap > CONVERGED):
        return
    # The relaxation was not tight, so restrict the problem until it is. Its own energy remains a lower bound.
    least = first.trial.energy - first.trial.gap
    for beams in chain([None], beam_choices(draw, first.trial, first.signals.w)):
        fixed = {} if beams is None else {"directions": beams[None]}
        again = _solve(draw.restricted(draw.free, cautious=True, **fixed), settings, tau)
        work = work.plus(again.work).plus(Work(fallbacks=1))
        if again.trial and again.signals:
            gap = max(1.0 - least / again.trial.energy, again.gap)
            reason = f"the relaxation is not tight here, and this design lies {gap:.1e} above it"
            loose = again.status == "optimal" and gap > CONVERGED
            yield (again._replace(status="feasible", reason=reason) if loose else again)._replace(gap=gap, work=work)


def _solve(draw: Draw, settings: Settings, tau: Times) -> Finding:
    """Numerical trouble ends as `failed`, so that it cannot reach another draw."""
    try:
        with np.errstate(all="ignore"):  # overflow shows in the status
            tau = (0.0, draw.slot) if tau is None and draw.mains else tau
            finding = _free_time(draw, settings) if tau is None else _fixed_time(draw, settings, tau)
    except (ArithmeticError, MemoryError) as error:
        finding = Finding("failed", f"the solver gave up: {error}")
    draw = finding.draw or draw
    return finding._replace(work=draw.work, draw=draw)


def _free_time(draw: Draw, settings: Settings) -> Finding:
    method = settings.method
    if len(draw.demand.rates) == 0:
        return _idle(draw, 0.0, 0.0)
    if draw.obstacle:
        return Finding("infeasible", draw.obstacle)
    if method == "grid":
        trial = search_grid(draw, settings.grid_points, settings.zoom)
        return _unclaimed(draw, trial, "no point of the grid works; try more points, or the method fast")
    if method in ALTERNATING:
        trial, history = alternate(draw, printed=method == "ao-printed")
        finding = _unclaimed(draw, trial, "no start on the grid works; try the method fast")
        return finding._replace(history=tuple(energy * draw.slot for energy in history))
    if method == "exact":
        trial = scan(draw)
    elif method == "fast":
        trial = refine(draw, *settings.guesser.start(draw))
    else:
        times = settings.guesser.estimate(draw).times
        trial = best_at(draw, times.time, None, times.price, _PREDICT_TOLERANCE)
        return _unclaimed(draw, trial, "no design was found at the predicted times; try the method fast")
    if trial.verdict == Verdict.INFEASIBLE:
        return Finding("infeasible", "" if settings.for_derivatives else what_binds(draw, draw.window[1]))
    draw, trial = _without_dear_margins(draw, trial, lambda bare: refine(bare, Guess(trial.time, trial.price)))
    return claimed(draw, settle(draw, trial, None) if settings.for_derivatives else trial)._replace(draw=draw)


def _fixed_time(draw: Draw, settings: Settings, tau: tuple[float, float]) -> Finding:
    charge_time, time = tau[0] / draw.slot, tau[1] / draw.slot
    if draw.idle or (time == 0.0 and len(draw.demand.rates) == 0):
        return _idle(draw, charge_time, time)
    if draw.unservable or time == 0.0:
        return Finding("infeasible", draw.unservable or "rate: Phase II has no time")
    search = partial(best_at, time=time, charge_time=charge_time)
    if (trial := search(draw)).verdict == Verdict.STALLED and search(draw, time=_BESIDE * time).solved:
        trial = search(draw)  # from that point, as a search over the times would have come
    draw, trial = _without_dear_margins(draw, trial, search)
    if not trial.solved:  # the times may be those of a design that has just no room for our margins
        trial = search(draw := draw.with_margin(LENIENT))
    query = draw.query(time, 1.0, draw.most_energy(charge_time))
    if trial.verdict == Verdict.INFEASIBLE or (not trial.solved and is_refuted_in_part(draw, query)):
        return Finding("infeasible", "" if settings.for_derivatives else what_binds(draw, time, charge_time), draw=draw)
    finding = claimed(draw, settle(draw, trial, charge_time) if settings.for_derivatives else trial)._replace(draw=draw)
    return finding._replace(signals=finding.signals._replace(tau=tau)) if finding.signals else finding


def _without_dear_margins(draw: Draw, trial: Trial, search: Callable[[Draw], Trial]) -> tuple[Draw, Trial]:
    """Search again without margins if they cost too much, or left a solve too little room. Else they join the gap."""
    if not trial.solved:
        return draw, trial
    cost = dear_margins(draw.demand, trial.time, trial.price, trial.ap_energy, trial.prices, trial.energy)
    if not (cost or CONVERGED < trial.gap / trial.energy < _HOPELESS):
        return draw, trial
    again = search(bare := draw.with_margin(0.0))
    if again.solved and again.energy <= trial.energy + trial.gap and again.gap < trial.gap + cost:
        return bare, again
    draw.other_work = draw.other_work.plus(bare.engine.work)
    return draw, trial._replace(gap=trial.gap + cost)


def _idle(draw: Draw, charge_time: float, time: float) -> Finding:
    """Nothing is sent in Phase II, so only the AP's circuit needs charging."""
    need, no_prices = time * draw.demand.circuit_ap, np.zeros((2, len(draw.demand.timed)))
    charging = draw.charging(need, charge_time, fixed=True)
    if charging.cost == math.inf:
        return Finding("infeasible", "harvest: the AP cannot gather what its circuit needs in Phase II")
    energy = charging.cost + need + time * draw.demand.circuit_ps
    return claimed(
        draw, Trial(Verdict.SOLVED, time, energy, 0.0, 0.0, 1.0 + charging.marginal, need, charging, prices=no_prices)
    )


def claimed(draw: Draw, trial: Trial) -> Finding:
    """The outcome of a search for the optimum."""
    finding = _unclaimed(draw, trial, "the solver stalled; the draw may lie at the very edge of feasibility")
    if finding.gap <= CONVERGED:
        return finding._replace(status="optimal")
    if not trial.solved:
        return finding
    reason, sinr = (
        f"the search stopped at a gap of {finding.gap:.1e}",
        sinr_for(draw.demand.rates.max(initial=0.0), trial.time),
    )
    cause = f", at an SINR of {sinr:.0e}, whose nulls double precision can hardly hold" if sinr > _DEEP else ""
    return finding._replace(reason=reason + cause)


def _unclaimed(draw: Draw, trial: Trial, failure: str) -> Finding:
    """The outcome of a method that only tries some times. Its gap and prices are those at its own times."""
    if not trial.solved:
        return Finding("failed", failure)
    gap = trial.gap / trial.energy if trial.gap else 0.0
    return Finding("feasible", "", signals_of(draw, trial), prices_of(draw, trial), gap, trial=trial)
