"""What a sweep solves: points in the scenario's keys, and the curves to solve at each."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from wpcn_torch.api.arguments import check_energy, check_name
from wpcn_torch.api.limit_keys import KEYS
from wpcn_torch.api.schemes import OwnScheme, check_has_problem, scheme_name
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_keys import DrawingKeys
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.solver import OWN_METHOD, RATES, Curve, Quantity, Solver

Vary = Mapping[Any, Iterable[Any]]  # a key, or a tuple of keys that move together → its values

MAX_POINTS = 10_000
BUDGET = "budget_j"  # can be varied like a scenario key, and is the `energy` of the limits that are computed
_COLUMNS = re.compile(
    r"method|scheme|draws?|status|reason|solve[sd]|infeasible|violated|failed|outage|energy|lower_bound|secrecy_rate"
    r"|proved|first_failure|bits_per_joule|(format|mean|median|(own_|paper_)?power|tau|trace)(_.*)?|.*_(broken|mean|max)"
)


class Point(NamedTuple):
    changes: dict[str, Any]
    scenario: Scenario
    curves: tuple[Curve, ...]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that decides a sweep's answers. The count is not part of it, so that it can grow."""

    scenario: Scenario
    points: tuple[Point, ...]
    solver: Solver
    seed: int = 0
    channels: Channels | None = None

    def __post_init__(self) -> None:
        for point in self.points:
            point.scenario.resolved(self.draws(point, 0, 0))
        if None in dict(self.solver.computed).values():
            for curve in self.points[0].curves:
                check_has_problem(self.solver.scheme(curve))
        elif BUDGET in self.keys:
            raise InputError(f"{BUDGET} is the budget of a limit. Name one to compute, such as max_rate.")
        if self.channels is not None and (idle := [key for key in self.keys if key in DrawingKeys.model_fields]):
            raise InputError(f"Varying {idle[0]} would change nothing: it serves only to draw channels.")

    @property
    def keys(self) -> list[str]:
        return list(self.points[0].changes)

    def draws(self, point: Point, start: int, stop: int) -> Channels:
        given = self.channels
        return point.scenario.sample(stop - start, self.seed, start) if given is None else given[start:stop]


def make_points(scenario: Scenario, vary: Vary, curves: tuple[Curve, ...]) -> tuple[Point, ...]:
    """Every combination of the varied values, the last key moving fastest."""
    if not isinstance(vary, Mapping):
        raise InputError("vary must map scenario keys to lists of values, as in {'rate_req': [2, 4]}.")
    axes = [_axis(scenario, keys if isinstance(keys, tuple) else (keys,), values) for keys, values in vary.items()]
    refuse_repeats("varied key", [key for axis in axes for key in axis[0]])
    if (size := math.prod(map(len, axes))) > MAX_POINTS:
        raise InputError(f"These values make {size:,} points, and the limit is {MAX_POINTS:,}.")
    merged = ({key: value for part in parts for key, value in part.items()} for parts in itertools.product(*axes))
    return tuple(Point(each, scenario.replace(**{k: each[k] for k in each if k != BUDGET}), curves) for each in merged)


def make_curves(methods: Any, schemes: Any) -> tuple[tuple[Curve, ...], tuple[tuple[str, OwnScheme], ...]]:
    """Each built-in scheme by each method, and each of the user's functions once, with those functions by name."""
    methods = as_list(methods)
    named = list(schemes.items()) if isinstance(schemes, Mapping) else [(scheme_name(s), s) for s in as_list(schemes)]
    if not (methods and named) or OWN_METHOD in methods or not all(callable(s) or s == name for name, s in named):
        raise InputError("A sweep needs methods of solve, and schemes: built-in ones by their own names, or functions.")
    refuse_repeats("method", methods)
    refuse_repeats("scheme", [name for name, _ in named], " In Python, a dictionary of schemes names each one.")
    curves = (Curve(each, str(name)) for name, s in named for each in ([OWN_METHOD] if callable(s) else methods))
    return tuple(curves), tuple((str(name), scheme) for name, scheme in named if callable(scheme))


def named_quantities(compute: Any) -> tuple[tuple[str, Quantity | None], ...]:
    """Each name becomes a column and part of a file's name, so it must be a plain word."""
    if not isinstance(compute, Mapping):
        for name in as_list(compute):
            check_name("limit", name, (*RATES, *(f"limit_{key}" for key in KEYS)))
        return tuple(dict.fromkeys(as_list(compute)).items())
    if not all(str(name).isidentifier() and callable(function) for name, function in compute.items()):
        raise InputError("compute must map plain names to functions (channels, scenario, scheme), as in {'sinr': f}.")
    if taken := [name for name in compute if name in Scenario.model_fields or _COLUMNS.fullmatch(name)]:
        raise InputError(f"{taken[0]} is a scenario key, or a column that a sweep has already. Choose another name.")
    return tuple(compute.items())


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def refuse_repeats(kind: str, names: Iterable[Any], hint: str = "") -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"The {kind} {repeated[0]!r} is given twice.{hint}")


def _axis(scenario: Scenario, keys: tuple[Any, ...], values: Any) -> list[dict[str, Any]]:
    values = as_list(values.tolist() if hasattr(values, "tolist") else values)
    if not (keys and all(isinstance(key, str) for key in keys) and 1 <= len(values) <= MAX_POINTS):
        raise InputError(f"vary needs keys with 1 to {MAX_POINTS:,} values, but {keys!r} has {len(values):,}.")
    if keys == (BUDGET,):
        checked = [check_energy(BUDGET, value) for value in values]
    else:  # read back from the scenario, so that 2 and 2.0 are one value
        checked = [getattr(scenario.replace(**dict.fromkeys(keys, value)), keys[0]) for value in values]
    refuse_repeats(f"{keys[0]} value", checked)
    return [dict.fromkeys(keys, value) for value in checked]
