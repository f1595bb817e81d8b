"""What the benchmark's parts share."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.api.solve import solve
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario


class Figure(NamedTuple):
    name: str
    value: float
    unit: str


def seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def solved(channels: Channels, scenario: Scenario, **options: Any) -> Result:
    """A `fast` solve. Speed counts only for answers that are right, so anything else stops the benchmark."""
    result = solve(channels, scenario, **options)
    unsettled = ~np.isin(result.status, ("optimal", "infeasible"))
    if unsettled.any():
        raise ArithmeticError(f"draw {np.argmax(unsettled)} was not settled: {result.reason[np.argmax(unsettled)]}")
    return result


def seconds_a_draw(scenario: Scenario, draws: int, **options: Any) -> float:
    """In a batch. An untimed run loads the code that these draws need."""
    channels = scenario.sample(draws, seed=0)
    solved(channels[: max(2, draws // 4)], scenario, **options)
    return seconds(solved, channels, scenario, **options) / draws
