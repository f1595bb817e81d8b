"""`limit` and `max_rate`: the hardest value of a key at which each draw still has a design."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real as RealNumber
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.api.arguments import check_problem
from wpcn_torch.api.chunks import in_chunks
from wpcn_torch.api.constraints import Constraints, check_constraints, read_constraints
from wpcn_torch.api.schemes import check_has_problem, planned_problem
from wpcn_torch.engines.memory import check_memory
from wpcn_torch.methods.limits import ACCURACY, Dial, find_limit
from wpcn_torch.methods.pipeline import Check, Columns
from wpcn_torch.methods.settings import Settings, engine_named
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import Design
from wpcn_torch.model.problem import Problems, Restriction
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, warn
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.verify.audit import audit

_NEPER = 10.0 / math.log(10.0)  # dB
_CHUNK = 8  # about a tenth of a second of work


class Key(NamedTuple):
    """A key in which the problem is monotone."""

    easiest: float  # the ends of the search
    hardest: float
    usual: float  # its start, where the scenario's own value is at an end
    beyond: float  # the answer where even the hardest value has a design
    kind: str = ""  # `Dial.kind`


_CAP, _DISTORTION = Key(100.0, -200.0, 0.0, -math.inf), Key(1e-12, 1e30, 1e-3, math.inf)
KEYS = {
    "rate_req": Key(1e-9, 1e3, 1.0, math.inf, "rate"),
    "rate_tol": Key(1e3, 1e-9, 0.1, 0.0, "leakage"),
    "bystander_min_dbm": Key(-300.0, 100.0, -60.0, math.inf, "bystander_min"),
    "bystander_max_dbm": Key(100.0, -300.0, -60.0, -math.inf),
    "csi_error": Key(1e-9, 4.0, 0.01, math.inf),
    "user_csi_error": Key(1e-15, 1.0 - 1e-9, 1e-4, 1.0),
    "noise_dbm": Key(-300.0, 100.0, -100.0, math.inf),
    "eve_noise_dbm": Key(100.0, -300.0, -100.0, -math.inf),
    "pmax_ap_dbm": _CAP._replace(kind="pmax_ap"),
    "antenna_pmax_ap_dbm": _CAP._replace(kind="antenna_pmax_ap"),
    "group_pmax_ap_dbm": _CAP._replace(kind="group_pmax_ap"),
    "pmax_ps_dbm": _CAP,
    "antenna_pmax_ps_dbm": _CAP,
    **dict.fromkeys(("k1", "k1_ps", "k1_ap"), _DISTORTION),
    "k3": Key(1e-9, 100.0, 1.0, math.inf),
    "jamming_residual": Key(1e-15, 1.0, 1e-2, 1.0),
    "residual_energy_j": Key(1e6, 1e-20, 1e-4, 0.0),
}


@safe_interrupts()
def limit(
    channels: Channels,
    scenario: Scenario,
    key: str,
    energy: float | None = None,
    *,
    scheme: str = "optimal",
    directions: ArrayLike | None = None,
    constraints: Constraints | None = None,
    workers: int = 1,
    progress: bool = False,
) -> Real:
    """Each draw's hardest value of a key at which a design exists, within `energy` joules if that is given: (draw,).

    The value returned has an audited design, and one 0.01% harder is proved to have none; for a key in dBm, that is
    0.01% of the watts. If the scenario gives the key a list, its entries keep their ratios, and the answer is
    (draw, entry). Where every value has a design the answer is the key's extreme, such as inf. Where none has, it is 0
    for `rate_req`, and NaN for other keys.

    scheme, directions, constraints, workers, progress: as for `solve`.
    """
    if not isinstance(key, str) or key not in KEYS:
        raise InputError(
            f"limit needs a key in which the problem is monotone, and {key!r} is none. They are {', '.join(KEYS)}."
        )
    question = Question.checked("limit", channels, scenario, energy, scheme, directions, constraints, workers)
    question.check_key(key)
    found = question.for_each_draw(partial(limit_of_draw, key=key), workers, key * progress)
    return found.reshape(len(channels), *np.shape(getattr(scenario, key)))


def max_rate(channels: Channels, scenario: Scenario, energy: float | None = None, **options: Any) -> Real:
    """Each draw's highest rate that all users can get at once: (draw,) bit/s/Hz. It is 0 where none can be served.

    This is the `limit` of `rate_req`, with the same options. The scenario's own `rate_req` is ignored.
    """
    check_problem(
        "max_rate", channels, scenario.replace(rate_req=1.0) if isinstance(scenario, Scenario) else scenario, 1
    )
    return limit(channels, scenario.replace(rate_req=1.0), "rate_req", energy, **options)


class Question(NamedTuple):
    """The checked arguments of a search for limits. `of_draw` narrows it to one draw."""

    channels: Channels
    scenario: Scenario
    restriction: Restriction
    budget: float  # J
    constraints: Constraints | None

    @classmethod
    def checked(
        cls,
        name: str,
        channels: Any,
        scenario: Any,
        energy: Any,
        scheme: Any,
        directions: Any,
        constraints: Any,
        workers: Any,
    ) -> "Question":
        check_problem(name, channels, scenario, workers)
        check_constraints(constraints, scheme)
        if energy is not None and (
            isinstance(energy, bool) or not (isinstance(energy, RealNumber) and float(energy) > 0)
        ):
            raise InputError(f"energy must be a positive number of joules, not {energy!r}.")
        check_has_problem(scheme)
        scenario, restriction = planned_problem(channels, scenario, scheme, directions)
        check_memory(Problems.of(channels, scenario))
        return cls(channels, scenario, restriction, math.inf if energy is None else float(energy), constraints)

    def check_key(self, key: str) -> None:
        """Refuse a key that has nothing to act on, and a rate that nothing limits."""
        numbers = self.scenario.resolved(self.channels)
        if key.startswith("bystander") and not self.channels.bystanders:
            raise InputError(f"The limit of {key} needs bystanders, but the channels have no link p.")
        if key.startswith("group") and not len(numbers["ap_groups"]):
            raise InputError(f"The limit of {key} needs ap_groups.")
        if key != "rate_req" or self.budget < math.inf:
            return
        if not numbers["rate_req"].any():
            raise InputError("The limit of rate_req scales the scenario's rates, but they are all 0.")
        has_groups = len(numbers["ap_groups"]) and np.isfinite(numbers["group_pmax_ap_dbm"]).all()
        stations = ["ap"] * (not has_groups) + ["ps"] * bool(self.channels.ps_antennas)
        unbounded = [
            f"pmax_{at}_dbm"
            for at in stations
            if min(numbers[f"pmax_{at}_dbm"], numbers[f"antenna_pmax_{at}_dbm"]) == math.inf
        ]
        if unbounded:
            raise InputError(
                f"The highest rate needs energy, or a cap on each station's power. Set {' and '.join(unbounded)}."
            )

    @property
    def settings(self) -> Settings:
        return Settings(engine=engine_named("native" if self.constraints is None else "cvxpy"))

    def of_draw(self, i: int) -> "Question":
        channels, restriction = self.channels[i], self.restriction.select([i])
        own = None if self.constraints is None else read_constraints(self.constraints, channels, i)
        return self._replace(channels=channels, restriction=restriction._replace(own=own))

    def for_each_draw(self, find: Callable[["Question"], tuple[Any, float]], workers: int, title: str) -> Real:
        """Stack the values that `find` gives. Its second answer is how much harder the nearest proof lies, in u."""

        def work(rows: slice) -> Columns:
            answers = [find(self.of_draw(i)) for i in range(len(self.channels))[rows]]
            return {"value": [value for value, _ in answers], "doubt": [doubt for _, doubt in answers]}

        found = in_chunks(work, self.channels, _CHUNK, int(workers), title, is_brief=False)
        if doubtful := [i for i, doubt in enumerate(found["doubt"]) if doubt > 1.01 * ACCURACY]:
            warn(
                f"For {len(doubtful)} of {len(self.channels)} draws, first draw {doubtful[0]}, the answer has a "
                "design, but the proof that none exists 0.01% beyond it stopped short"
            )
        return np.array(found["value"], np.float64)

    def dial(self, key: str) -> tuple[Dial, Callable[[float], Any], float]:
        """For one draw: the key's dial, its value at each u, and the u to start from."""
        spec, given, is_level = KEYS[key], getattr(self.scenario, key), key.endswith("_dbm")
        sign, own = (
            math.copysign(1.0, spec.hardest - spec.easiest),
            np.array(math.nan if given is None else given, float),
        )
        top = own[np.isfinite(own) & (is_level | (own > 0))].max(initial=-math.inf)
        profile = (
            (own - top if is_level else own / top)
            if own.ndim and top > -math.inf
            else np.full(own.shape, 1.0 - is_level)
        )

        def hardness(value: float) -> float:
            return sign * (value / _NEPER if is_level else math.log(value))

        def value_at(u: float) -> Any:
            return profile + sign * u * _NEPER if is_level else profile * math.exp(sign * u)

        def problem_at(u: float) -> tuple[Problems, Check]:
            value = value_at(u).tolist()
            scenario = self.scenario.model_copy(update={key: tuple(value) if own.ndim else value})
            return Problems.of(self.channels, scenario, self.restriction), partial(_check, self.channels, scenario)

        ends = hardness(spec.easiest), hardness(spec.hardest)
        start = hardness(top) if top > -math.inf and ends[0] < hardness(top) < ends[1] else hardness(spec.usual)
        return Dial(problem_at, ends, spec.kind, key == "rate_req"), value_at, start


def limit_of_draw(question: Question, key: str) -> tuple[Any, float]:
    dial, value_at, start = question.dial(key)
    inside, outside, _ = find_limit(dial, start, question.budget, question.settings)
    if inside == dial.ends[1]:
        return np.where(
            np.isfinite(value_at(0.0)) & ((value_at(0.0) != 0) | key.endswith("_dbm")), KEYS[key].beyond, value_at(0.0)
        ), 0.0
    if inside == -math.inf:
        return np.full(np.shape(value_at(0.0)), 0.0 if key == "rate_req" and outside < math.inf else math.nan), 0.0
    return value_at(inside), outside - inside


def _check(channels: Channels, scenario: Scenario, _: Any, design: Design) -> Columns:
    report = audit(channels, scenario, design)
    return {"holds": report.holds, "energy": report.energy, "reason": report.reason}
