"""The forward pass: each draw's search and audit, kept with all that its derivative will need."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from wpcn_torch.engines.protocol import Link, Real, Verdict
from wpcn_torch.layer.inputs import Inputs
from wpcn_torch.layer.sensitivity import Backend
from wpcn_torch.layer.settle import is_capped, settle_price, settle_time, unmixed
from wpcn_torch.layer.shortfall import Reach, best_reach, reach_at
from wpcn_torch.model.design import Design
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.price import best_at
from wpcn_torch.search.refine import refine, rough_guess
from wpcn_torch.search.signals import Signals, idle_signals, signals_of
from wpcn_torch.search.trial import Trial
from wpcn_torch.verify.audit import audit

_ON_LIMIT = 1e-5


@dataclass
class Outcome:
    """A feasible draw has a trial and signals. Any other has a reach, unless the solvers failed."""

    draw: Draw
    backend: Backend
    energy: float = math.inf
    trial: Trial | None = None
    signals: Signals | None = None
    reach: Reach | None = None
    capped: bool = False  # whether a cap on the AP's energy, and no price, singles out the design

    @property
    def tau(self) -> tuple[float, float]:
        if self.signals:
            return self.signals.tau
        slot = self.draw.scenario.slot_s
        return (slot * self.reach.charge_time, slot * self.reach.time) if self.reach else (0.0, 0.0)

    @property
    def charges(self) -> bool:
        """Whether the AP needs more than its battery."""
        return self.trial is not None and self.draw.demand.battery < (1.0 - _ON_LIMIT) * self.trial.ap_energy

    @property
    def charges_at_cap(self) -> bool:
        return self.trial is not None and self.trial.charging.power >= (1.0 - 10 * _ON_LIMIT) * self.draw.pmax_ps


def solve_batch(inputs: Inputs, make_backend: Callable[[Link], Backend], outside: list[bool]) -> list[Outcome]:
    """`outside` marks draws whose τ was moved into the slot: they are infeasible whatever that τ could do."""
    times = inputs.tensors["tau"].tolist() if "tau" in inputs.tensors else [None] * len(inputs.scenarios)
    outcomes = []
    with np.errstate(all="ignore"):  # overflow in one draw shows in its outcome
        for index, (scenario, tau) in enumerate(zip(inputs.scenarios, times, strict=True)):
            draw = Draw(inputs.channels, index, scenario, make_backend)
            outcome = Outcome(draw, draw.engine)  # type: ignore[arg-type]
            try:
                _solve(outcome, tau, outside[index])
            except (ArithmeticError, MemoryError):
                outcome.energy, outcome.trial, outcome.signals = math.nan, None, None
            outcomes.append(outcome)
    _audit(inputs, outcomes)
    return outcomes


def _solve(outcome: Outcome, tau: list[float] | None, outside: bool) -> None:
    draw = outcome.draw
    charge_time, time = (seconds / draw.scenario.slot_s for seconds in tau or (0.0, 0.0))
    if outside or draw.obstacle or (tau and time == 0.0 and not draw.idle):
        trial = Trial(Verdict.INFEASIBLE, time)
    elif draw.idle:
        outcome.signals = idle_signals(draw, charge_time, time)
        trial = _idle_trial(draw, charge_time, time) if outcome.signals else Trial(Verdict.INFEASIBLE, time)
    elif tau is None:
        trial = settle_time(draw, refine(draw, rough_guess(draw)))
    else:
        trial = settle_price(draw, best_at(draw, time, charge_time), charge_time)
    if trial.verdict == Verdict.STALLED:
        raise ArithmeticError("the solvers stalled")
    if trial.solved:
        if len(trial.mix) > 1:
            trial = unmixed(draw, trial)
        outcome.capped = is_capped(draw, trial)
        signals = outcome.signals or signals_of(draw, trial)
        outcome.trial, outcome.signals = trial, signals._replace(tau=(tau[0], tau[1])) if tau else signals
    else:
        outcome.reach = reach_at(draw, charge_time, time) if tau else best_reach(draw)


def _idle_trial(draw: Draw, charge_time: float, time: float) -> Trial:
    """Nobody asks for a rate, so only the AP's circuit needs charging."""
    need, no_prices = time * draw.demand.circuit_ap, np.zeros(3)
    charging = draw.charging(need, charge_time, fixed=True)
    return Trial(Verdict.SOLVED, time, price=1 + charging.marginal, ap_energy=need, charging=charging, prices=no_prices)


def _audit(inputs: Inputs, outcomes: list[Outcome]) -> None:
    """Take each energy from the audit. A design that does not hold is a failure, not an infeasible draw."""
    solved = [(index, outcome.signals) for index, outcome in enumerate(outcomes) if outcome.signals]
    for scenario, group in groupby(solved, lambda entry: inputs.scenarios[entry[0]]):
        indices, signals = zip(*group, strict=True)
        design: list[Real] = [np.array(part) for part in zip(*signals, strict=True)]
        report = audit(inputs.channels[list(indices)], scenario, Design(*design))
        for index, holds, energy in zip(indices, report.holds, report.energy.tolist(), strict=True):
            outcomes[index].energy = energy if holds else math.nan
            if not holds:
                outcomes[index].trial = outcomes[index].signals = None
