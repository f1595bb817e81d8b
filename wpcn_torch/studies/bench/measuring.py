"""What the benchmark's parts share."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpcn_torch.api.solve import solve
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"at least {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"at most {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return ""


def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def solved(channels: Channels, scenario: Scenario, workers: int = 1) -> Result:
    """A `fast` solve. Speed counts only for answers that are right, so anything else stops the benchmark."""
    result = solve(channels, scenario, workers=workers)
    unsettled = ~np.isin(result.status, ("optimal", "infeasible"))
    if unsettled.any():
        raise ArithmeticError(f"draw {np.argmax(unsettled)} was not settled: {result.reason[np.argmax(unsettled)]}")
    return result


def seconds_a_draw(channels: Channels, scenario: Scenario) -> float:
    solved(channels[:2], scenario)
    return seconds(solved, channels, scenario) / len(channels)


def square(antennas: int, users: int) -> Scenario:
    return Scenario(ps_antennas=antennas, ap_antennas=antennas, users=users)
