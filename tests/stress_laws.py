"""What the answers to one problem and to its neighbours must obey. A draw takes about five solves."""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from presets import from_paper
from stress_problems import RANGES, Dice, links_of
from stress_wider import LEVEL, WIDER_RANGES

import wpcn_torch as wpcn

AGREEMENT = 1e-4
# A design refutes an answer only if it leans on the audit's tolerance by less than this.
LEANING = 1e-9
# +1 where a larger value is the looser limit.
LOOSER = {
    "rate_req": -1,
    "rate_tol": 1,
    "csi_error": -1,
    "noise_dbm": -1,
    "k3": -1,
    "pmax_ps_dbm": 1,
    "pmax_ap_dbm": 1,
    "residual_energy_j": 1,
}
# Likewise, for the keys that are moved only where a problem sets them.
WIDER_LOOSER = {
    "eve_noise_dbm": 1,
    "user_csi_error": -1,
    "jamming_residual": -1,
    "antenna_pmax_ps_dbm": 1,
    "antenna_pmax_ap_dbm": 1,
    "bystander_max_dbm": 1,
    "bystander_min_dbm": -1,
}
ALLOWED = RANGES | WIDER_RANGES | {"bystander_max_dbm": LEVEL, "bystander_min_dbm": LEVEL}
DEFAULTS = from_paper()
PROOF = 1e-3  # the gap within which a lower bound proves an optimum
SAFE = 1e-7  # a bound may pass a design by this much, since the design may lean on the audit's tolerance


@dataclass
class Findings:
    statuses: dict = field(default_factory=dict)  # of `fast` and `exact`
    faults: list = field(default_factory=list)
    seconds: float = 0.0  # of processor time, in the slowest solve
    fell_back: bool = False
    is_rough: bool = False  # an optimum is within the proof's tolerance, but a design is more than AGREEMENT cheaper


def examine(problem, seed=0):
    """Solve a problem and its neighbours, and return what was found."""
    trial = _Trial(problem, Dice(seed, 1))
    fast, exact = (trial.solve(method, method=method) for method in ("fast", "exact"))
    for method, result in (("fast", fast), ("exact", exact)):
        trial.found.statuses[method] = "raised" if result is None else str(result.status[0])
    if _is("optimal", fast):
        trial.own_time(fast)
        trial.looser(fast)
        trial.dice.pick([trial.tighter, trial.silent_station, trial.other_time])()
    else:
        trial.tighter()
        trial.silent_station()
        trial.other_time()
    for method, result in (("fast", fast), ("exact", exact)):
        trial.unrefuted(method, result)
    return trial.found


def _is(status, result):
    return result is not None and result.status[0] == status


class _Trial:
    def __init__(self, problem, dice):
        self.problem, self.dice, self.found = problem, dice, Findings()
        self.designs = {}  # the energy of each design found that is valid for the problem itself, by its origin

    def fault(self, text):
        self.found.faults.append(text)

    def solve(self, name, rival=True, channels=None, scenario=None, **options):
        """Every solve ends in silence, its design holds at the energy stated, and what it cannot prove has a reason."""
        channels = self.problem.channels if channels is None else channels
        scenario = self.problem.scenario if scenario is None else scenario
        started, options = time.process_time(), {"scheme": self.problem.scheme} | options
        try:
            with warnings.catch_warnings(action="error"):
                result = wpcn.solve(channels, scenario, **options)
        except Exception as error:
            self.fault(f"{name} raises {error!r}")
            return None
        finally:
            self.found.seconds = max(self.found.seconds, time.process_time() - started)
        self.found.fell_back |= bool(result.fallbacks[0])
        if not (_is("optimal", result) or result.reason[0]):
            self.fault(f"{name} is {result.status[0]} without a reason")
        if _is("optimal", result) and not result.energy[0] <= result.lower_bound[0] * (1 + PROOF):
            self.fault(f"{name} is optimal at {result.energy[0]:.6g}, with a bound of {result.lower_bound[0]:.6g}")
        if result.status[0] in ("optimal", "feasible"):
            report = wpcn.audit(channels, scenario, result)
            if not (report.holds[0] and np.isclose(report.energy[0], result.energy[0], rtol=1e-9, atol=0)):
                self.fault(f"{name} fails the audit: {report.reason[0] or 'its energy is misstated'}")
            report = wpcn.audit(self.problem.channels, self.problem.scenario, result)
            if rival and min(slack[0] for slack in report.slack.values()) >= -LEANING:
                self.designs[name] = report.energy[0]
        return result

    def unrefuted(self, method, result):
        """No design found lies below the lower bound, or exists where the answer is `infeasible`."""
        if not self.designs or result is None:
            return
        origin = min(self.designs, key=self.designs.get)
        if _is("infeasible", result):
            self.fault(f"{method} is infeasible, but the design of {origin} holds")
        elif result.lower_bound[0] > (energy := self.designs[origin]) * (1 + SAFE):
            self.fault(
                f"{method}'s bound is {result.lower_bound[0]:.9g}, but the design of {origin} costs {energy:.9g}"
            )
        self.found.is_rough |= _is("optimal", result) and result.energy[0] > self.designs[origin] * (1 + AGREEMENT)

    def no_dearer(self, name, result, optimum):
        if _is("infeasible", result):
            self.fault(f"{name} is infeasible, though fast's design serves it")
        elif _is("optimal", result) and result.energy[0] > optimum.energy[0] * (1 + PROOF):
            self.fault(f"{name} costs {result.energy[0]:.6g}, though fast's design does {optimum.energy[0]:.6g}")

    def own_time(self, optimum):
        self.no_dearer("fast's own tau", self.solve("fast's own tau", tau=optimum.tau), optimum)

    def looser(self, optimum):
        name, scenario = self._moved(1)
        self.no_dearer(name, self.solve(name, rival=False, scenario=scenario), optimum)
        if self.problem.scheme != "optimal":
            self.no_dearer("the optimal scheme", self.solve("the optimal scheme", False, scheme="optimal"), optimum)

    def tighter(self):
        name, scenario = self._moved(-1)
        self.solve(name, scenario=scenario)

    def silent_station(self):
        """A design that does not count on the PS's jamming holds whatever E is."""
        links = links_of(self.problem.channels)
        if "E" in links:
            self.solve("E = 0", channels=wpcn.Channels(**links | {"E": 0 * links["E"]}))

    def other_time(self):
        if self.problem.scenario.mains:
            return
        share = self.dice.between(0.05, 1)
        tau = np.array([1 - share, share]) * self.problem.scenario.slot_s * (1 - 1e-12)
        self.solve(f"tau_II = {share:.3g} T", tau=tau)

    def _moved(self, towards):
        """The scenario with one limit looser (+1) or tighter (−1): a little, to its default, or to anywhere."""
        scenario, dice = self.problem.scenario, self.dice
        signs = LOOSER | {
            key: sign for key, sign in WIDER_LOOSER.items() if getattr(scenario, key) != getattr(DEFAULTS, key)
        }
        while True:
            key = dice.pick(list(signs))
            old, allowed, sign = np.array(getattr(scenario, key)), ALLOWED[key], towards * signs[key]
            step = sign * dice.spread(1e-3, 1)
            nearby = old * np.exp(step) if allowed.logarithmic else old + 10 * step
            new = dice.pick([nearby, getattr(DEFAULTS, key) or 0.0, dice.anywhere(allowed)])
            new = np.where(np.isinf(new), new, np.clip(new, 0 if allowed.zero else allowed.low, allowed.high))
            new = np.maximum(old, new) if sign > 0 else np.minimum(old, new)
            if (new != old).any():
                with suppress(wpcn.InputError):  # a bystander's least has passed its most
                    return f"{key} = {new.tolist()}", scenario.replace(**{key: new})
