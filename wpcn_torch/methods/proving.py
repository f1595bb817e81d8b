"""A lower bound for one solved draw, and a cheaper design where the search for the bound meets one."""

import math
from contextlib import suppress

import numpy as np

from wpcn_torch.methods.dispatch import Finding, Times, claimed
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.model.design import Design
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.search.certify import certify
from wpcn_torch.search.certify_witnesses import Goal
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.trial import Trial
from wpcn_torch.verify.audit import Report, audit


class Proof:
    """`bound` is in joules. `cheaper` is a finding with its audit, if one beats the design given."""

    def __init__(self, draw: Draw, channels: Channels, scenario: Scenario, tau: Times) -> None:
        self._draw, self._channels, self._scenario = draw, channels, scenario
        self._tau = (0.0, draw.slot) if tau is None and draw.mains else tau
        self._energy, self.bound = math.inf, 0.0
        self.cheaper: tuple[Finding, Report] | None = None

    def search(self, exact: Conditions, tolerance: float, energy: float, seconds: float) -> None:
        """`energy` and the `seconds` of Phase II are those of the audited design; either is NaN if there is none."""
        slot, tau, self._energy = self._draw.slot, self._tau, energy if energy >= 0.0 else math.inf
        time, charge_time = (seconds / slot, None) if tau is None else (tau[1] / slot, tau[0] / slot)
        goal = Goal(tolerance, self._energy / slot, charge_time, self._judge)
        # After numerical trouble the bound stays 0, and the draw keeps its design.
        with suppress(ArithmeticError, MemoryError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            self.bound = certify(self._draw, exact, goal, time) * slot
        if tau is not None:  # given times may leave a design no room but the audit's tolerance
            self.bound = min(self.bound, self._energy)

    def _judge(self, trial: Trial) -> float:
        finding = claimed(self._draw, trial)
        assert finding.signals
        signals = finding.signals._replace(tau=self._tau or finding.signals.tau)
        report = audit(self._channels, self._scenario, Design(*signals))
        if not report.holds[0]:  # the relaxation is not tight, and no bound can pass its energy
            return trial.energy
        if report.energy[0] < self._energy:
            self._energy, self.cheaper = float(report.energy[0]), (finding._replace(signals=signals), report)
        return float(report.energy[0]) / self._draw.slot
