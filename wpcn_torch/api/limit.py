"""The question the other way round: the hardest value of a key at which each draw still has a design."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.api.arguments import check_energy, check_problem
from wpcn_torch.api.chunks import in_chunks
from wpcn_torch.api.constraints import Constraints, check_constraints, read_constraints
from wpcn_torch.api.limit_keys import KEYS, dial_for
from wpcn_torch.api.schemes import check_has_problem, planned_problem
from wpcn_torch.engines.memory import check_memory
from wpcn_torch.methods.limits import find_limit
from wpcn_torch.methods.lockstep import Steps, run_together
from wpcn_torch.methods.pipeline import Check, Columns
from wpcn_torch.methods.secrecy import find_secrecy_rate
from wpcn_torch.methods.settings import Settings, engine_named
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import Design
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, warn
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.verify.audit import audit

_CHUNK = 32  # draws that are searched together
_OF_SECRECY = ("rate_tol", "csi_error", "eve_noise_dbm")


def limit(channels: Channels, scenario: Scenario, key: str, energy: float | None = None, **options: Any) -> Real:
    """Each draw's hardest value of a key at which a design exists, within `energy` joules if that is given: (draw,).

    The value has an audited design, and one 0.01% harder is proved to have none. For a key in dBm, that is 0.01% of the
    watts. If the scenario gives the key a list, its entries keep their ratios, and the answer is (draw, entry).
    Where every value has a design, the answer is the hardest there is, which may be infinite. Where none has, it is 0
    for `rate_req`, and NaN for other keys.

    options: `scheme`, `directions`, `constraints`, `workers` and `progress`, as for `solve`.
    """
    if not (isinstance(key, str) and key in KEYS):
        raise InputError(f"There is no limit of {key!r}. The key must be one of {', '.join(KEYS)}.")
    return _limit(Question("limit", channels, scenario, energy, **options), key, getattr(scenario, key))


def max_rate(channels: Channels, scenario: Scenario, energy: float | None = None, **options: Any) -> Real:
    """Each draw's highest rate that all users can get at once: (draw,) bit/s/Hz. It is 0 where none can be served.

    This is the `limit` of `rate_req`, with the same options. The scenario's own `rate_req` is ignored.
    """
    return _limit(Question("max_rate", channels, _without(scenario, "rate_req"), energy, **options), "rate_req", None)


def max_secrecy_rate(
    channels: Channels, scenario: Scenario, energy: float | None = None, *, return_rate_tol: bool = False, **more: Any
) -> Any:
    """Each draw's highest `rate_req` − `rate_tol`, with both chosen alike for all users: (draw,) bit/s/Hz.

    It is 0 where no rate can be kept secret. The options are those of `limit`.

    return_rate_tol: return the pair of the secrecy rates and the `rate_tol` that reaches each. `rate_req` is their sum.
    """
    question = Question("max_secrecy_rate", channels, _without(scenario, "rate_req", "rate_tol"), energy, **more)
    question.check_key("rate_tol")
    question.check_key("rate_req")
    found = question.answers(lambda: find_secrecy_rate(lambda t: dial_for("rate_req", None, rate_tol=t)[0]))
    rate, tolerated, is_proved = np.reshape(found, (-1, 3)).T
    _warn_of_doubts(is_proved)
    return (rate, tolerated) if return_rate_tol else rate


def _without(scenario: Any, *keys: str) -> Any:
    return scenario.replace(**dict.fromkeys(keys, 1.0)) if isinstance(scenario, Scenario) else scenario


def _limit(question: "Question", key: str, given: Any) -> Real:
    question.check_key(key)
    dial, start = dial_for(key, given)
    found = question.answers(partial(find_limit, dial, start))
    values = np.full((len(found), *np.shape(given)), np.nan)
    for i, (u, is_proved) in enumerate(found):
        if u > -math.inf or (is_proved and key == "rate_req"):
            values[i] = dial.keys(u)[key]
        if u == dial.hardest and (key.endswith("_dbm") or key.startswith("k1")):  # these ranges have no end
            values[i] = np.where(np.isfinite(values[i]), KEYS[key].hardest * math.inf, values[i])
    _warn_of_doubts([is_proved for _, is_proved in found])
    return values


def _warn_of_doubts(is_proved: Any) -> None:
    if len(doubtful := np.flatnonzero(np.logical_not(is_proved))):
        which = f"{len(doubtful)} of {len(is_proved)} draws, first draw {doubtful[0]}"
        warn(f"For {which}, the proof stopped short, so a harder value than the answer may have a design too")


@dataclass
class Question:
    """The checked arguments of a search for limits."""

    name: str
    channels: Channels
    scenario: Scenario
    energy: float | None
    _: KW_ONLY
    scheme: str = "optimal"
    directions: ArrayLike | None = None
    constraints: Constraints | None = None
    workers: int = 1
    progress: bool = False

    def __post_init__(self) -> None:
        check_problem(self.name, self.channels, self.scenario, self.workers)
        check_constraints(self.constraints, self.scheme)
        check_has_problem(self.scheme)
        self.budget = math.inf if self.energy is None else check_energy("energy", self.energy)
        self.planned, restriction = planned_problem(self.channels, self.scenario, self.scheme, self.directions)
        self.problems = Problems.of(self.channels, self.planned, restriction)
        check_memory(self.problems)

    def check_key(self, key: str) -> None:
        """Refuse a key that has nothing to act on, or that grows with a power which nothing limits."""
        numbers = self.problems.numbers
        if key.startswith("bystander") and not self.channels.bystanders:
            raise InputError(f"The limit of {key} needs bystanders, but the channels have no link p.")
        if key in _OF_SECRECY and self.scenario.eavesdroppers and not self.channels.eavesdroppers:
            raise InputError(f"{self.name} needs the eavesdropper's channel G, or else eavesdroppers = 0.")
        if key.startswith("group") and self.scenario.ap_groups is None:
            raise InputError(f"The limit of {key} needs ap_groups.")
        if key.startswith("k") and self.scheme == "perfect-hardware":
            raise InputError(f"The scheme perfect-hardware sets {key} to 0, so it has no limit of it.")
        stations = ["ap"] * (not np.isfinite(numbers["group_pmax_ap_dbm"]).all() or not self.scenario.ap_groups)
        caps = [f"pmax_{station}_dbm" for station in stations + ["ps"] * bool(self.channels.ps_antennas)]
        missing = [cap for cap in caps if min(numbers[cap], numbers[f"antenna_{cap}"]) == math.inf]
        if missing and key in ("rate_req", "bystander_min_dbm") and self.budget == math.inf:
            raise InputError(f"{self.name} needs energy, or a cap on each station. Set {' and '.join(missing)}.")

    @safe_interrupts()
    def answers(self, search: Callable[[], Steps[Any]], draws: list[int] | None = None, label: str = "") -> list[Any]:
        """What a search returns for each of these draws, by default for all."""
        settings = Settings(engine=engine_named("native" if self.constraints is None else "cvxpy"))
        draws = list(range(len(self.channels))) if draws is None else draws

        def work(part: slice) -> Columns:
            channels, problems = self.channels[draws[part]], self.problems.select(draws[part])
            if self.constraints is not None:
                own = read_constraints(self.constraints, channels, draws[part.start])
                problems = problems._replace(restriction=problems.restriction._replace(own=own))
            pose = partial(_pose, channels, self.planned, problems)
            return {"answer": run_together([search() for _ in draws[part]], pose, self.budget, settings)}

        size, title = 1 if settings.engine else _CHUNK, (label or self.name) * self.progress
        return in_chunks(work, self.channels[draws], size, int(self.workers), title, False)["answer"] if draws else []


def _pose(
    channels: Channels, scenario: Scenario, problems: Problems, rows: list[int], changes: list[dict[str, Any]]
) -> tuple[Problems, Check]:
    """These draws, each with its own changes to the scenario, and the audit of their designs."""
    problems = problems.select(rows)
    for key in changes[0]:
        values = np.array([change[key] for change in changes])
        for name in [name for name in ("k1_ps", "k1_ap") if getattr(scenario, name) is None] if key == "k1" else [key]:
            problems.numbers[name] = np.broadcast_to(values.T, (*problems.numbers[name].shape[1:], len(rows))).T.copy()

    def check(draws: Any, design: Design) -> Columns:
        reports = []
        for j, i in enumerate(np.arange(len(rows))[draws]):
            keys = {key: tuple(value) if isinstance(value, list) else value for key, value in changes[i].items()}
            reports.append(audit(channels[rows[i]], scenario.model_copy(update=keys), design[j]))
        return {name: np.concatenate([vars(each)[name] for each in reports]) for name in ("holds", "energy", "reason")}

    return problems, check
