"""All that callers use of an engine: it solves one draw's conditions for any query, and says how its answer responds.

Powers here are radiated watts, distortion included. Efficiencies, circuit power, time and the harvester belong to
the search.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.model.solution import Multipliers, Point
from wpcn_torch.runtime.compiled import leaf

TIGHT = 1e-6  # the relative gap of a finished solve
MOST_LEAK_SINR = 2.0**27  # the loosest Γ_tol of a query with jamming: a looser one saves under 1e-9 of the energy


class Query(NamedTuple):
    """Minimise cost·(each station's power), or if any demand is positive, maximise the margin m ≥ 0.

    Condition c then has the constant `constant[c]` − m·`demand[c]`. Only the stations' total caps may be infinite
    in one query and finite in another.
    """

    sinr: Real  # (condition,) Γ, positive; 1 where the condition has no beam, or is absent
    constant: Real  # (condition,) replaces the conditions' own
    cost: Real  # (station,) positive
    demand: Real  # (condition,)


@leaf
def asks_margin(query: Query) -> bool:
    total = 0.0
    for demand in query.demand:
        total += demand
    return total > 0.0


class Verdict(IntEnum):
    SOLVED = 0
    INFEASIBLE = 1  # with a certificate that was checked on our own data
    STALLED = 2  # nothing is known


class Answer(NamedTuple):
    """The optimum, if the verdict is `SOLVED`. If it is `INFEASIBLE`, the multipliers are the certificate.

    With a demand the objective is −m. The two functions are lazy, since most answers of a search are never used.
    """

    verdict: Verdict
    power: Real  # (station,)
    margin: float
    gap: float  # the objective minus its dual bound
    prices: Real  # (2, condition): ∂objective/∂log Γ, and −∂objective/∂constant ≥ 0
    point: Callable[[], Point]
    multipliers: Callable[[], Multipliers]


BY_SINR, BY_CONSTANT = range(2)  # the rows of `Answer.prices`


class Work(NamedTuple):
    solves: int = 0
    iterations: int = 0
    fallbacks: int = 0

    def plus(self, other: "Work") -> "Work":
        return Work(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Engine(Protocol):
    """Made for one phase of one draw."""

    @property
    def work(self) -> Work: ...

    def solve(self, query: Query, goal: float = TIGHT) -> Answer:
        """Solve to this relative gap. A `SOLVED` answer meets the conditions; after a stall its gap is larger."""
        ...


MakeEngine = Callable[[Conditions], Engine]


def _nothing() -> NoReturn:
    raise ArithmeticError("an unsolved query has no point")


def unsolved(verdict: Verdict, multipliers: Callable[[], Multipliers] = _nothing) -> Answer:
    return Answer(verdict, np.full(2, math.nan), math.nan, math.nan, np.empty((2, 0)), _nothing, multipliers)
