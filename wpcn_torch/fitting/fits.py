"""What both fits return, and the checks that they share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, warn


class Fit(NamedTuple):
    keys: dict[str, Any]  # None for a key that must go
    notes: list[str]
    model: Callable[[Real], Any]  # from input to output, in watts


def check_points(input_w: Real, output_w: Real) -> None:
    lit = input_w > 0
    if len({*map(rounded, input_w[lit])}) < 2 or not output_w[lit].any():
        raise InputError("a fit needs 2 points or more at different powers above zero, and some output")
    if count := np.count_nonzero(output_w > input_w):
        warn(f"{count} of the points give out more than they take in. Check the units, and which column is which")


def rounded(value: float) -> float:
    """To 8 digits, which moves a design far less than the audit's tolerance."""
    return float(f"{value:.8g}")


def accepted(**fitted: Any) -> dict[str, Any]:
    """The keys as they will be written, once a scenario has accepted them."""
    keys = {key: list(map(rounded, value)) if np.ndim(value) else rounded(value) for key, value in fitted.items()}
    try:
        Scenario().replace(**keys)
    except InputError as error:
        values = ", ".join(f"{key} {'up to' if np.ndim(v) else '='} {np.max(v):g}" for key, v in keys.items())
        raise InputError(f"no scenario allows the fit, {values}. Check the units of the points") from error
    return keys


def dbm(watts: float) -> str:
    return f"{watts_to_dbm(watts):.1f} dBm"
