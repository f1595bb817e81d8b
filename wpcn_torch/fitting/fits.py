"""Least-squares fits of the harvester Ξ and the distortion η, with warnings where they should not be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.harvester import logistic
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_keys import TABLE
from wpcn_torch.runtime.errors import InputError, warn

HARVESTER_KEYS = ("eh_m", "eh_a", "eh_b", *TABLE)
_POOR_HARVESTER_FIT = 0.05  # root-mean-square error, as a share of the largest output
CLOSE = 0.2  # relative error at a point: about 1 dB, which moves a design's energy as much
_UNREADABLE_EFFICIENCY = 1e-3  # allowed besides, since no curve is within 20% of a measured zero
_POOR_DISTORTION_FIT_DB = 3.0
_NEAR_SATURATION = 0.8
_LARGEST_M = 100.0  # times the largest output: points on a straight line would send M to infinity
_STARTS = 5
_USE_A_TABLE = "Designs at other received powers will be wrong: add --table to use the points themselves"


@dataclass(frozen=True)
class Fit:
    keys: dict[str, Any]
    notes: list[str]
    model: Callable[[Real], Any]  # from input to output, in watts
    replaces: tuple[str, ...] = ()  # the keys of an earlier model of the same part


def fit_harvester(input_w: Real, output_w: Real) -> Fit:
    """Fit M, a and b by least squares on the output in watts."""
    _check_count(input_w[(input_w > 0) & (output_w > 0)], 3)
    x_scale, y_scale = input_w.max(), output_w.max()
    x, y = input_w / x_scale, output_w / y_scale

    def best_m(shape: Real) -> float:
        return float(np.clip(shape @ y / max(shape @ shape, 1e-300), 0, _LARGEST_M))

    def residuals(log_a_and_b: Real) -> Real:
        shape = logistic(x, 1.0, np.exp(log_a_and_b[0]), log_a_and_b[1])
        return np.asarray(best_m(shape) * shape - y)

    # The error has several basins in (a, b), so the best few of a grid over the points' own range are refined.
    knees = np.geomspace(x[x > 0].min(), 1, 16)
    grid = [np.array(start) for start in product(np.log(np.geomspace(0.1, 30 / knees[0], 24)), [0, *knees, 2])]
    starts = sorted(grid, key=lambda start: np.sum(residuals(start) ** 2))[:_STARTS]
    bounds = ([np.log(1e-3), 0], [np.log(1e3 / knees[0]), 10])
    tight = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13}
    best = min(
        (least_squares(residuals, s, bounds=bounds, x_scale="jac", **tight) for s in starts), key=lambda r: r.cost
    )
    a, b = np.exp(best.x[0]), best.x[1] if best.x[1] * np.exp(best.x[0]) > 1e-7 else 0.0
    keys = accepted(eh_m=best_m(logistic(x, 1.0, a, b)) * y_scale, eh_a=a / x_scale, eh_b=b * x_scale)

    fitted = logistic(input_w, **keys)
    error = np.sqrt(np.mean((fitted - output_w) ** 2)) / y_scale
    received = np.union1d(
        np.geomspace(1e-4, 1e2, 3000) / keys["eh_a"], keys["eh_b"] + np.linspace(0, 30, 3000)[1:] / keys["eh_a"]
    )
    efficiency = logistic(received, **keys) / received
    peak = f"{efficiency.max():.1%} at {dbm(received[efficiency.argmax()])}"
    if efficiency.max() > 1:
        over = received[efficiency > 1]
        span = f"below {dbm(over[-1])}" if efficiency[0] > 1 else f"from {dbm(over[0])} to {dbm(over[-1])}"
        warn(
            f"the fit gives out more than it takes in {span}: its efficiency peaks at {peak}. Designs will exploit that"
        )
    warn_of_gain(input_w, output_w)
    if y_scale < _NEAR_SATURATION * keys["eh_m"]:
        warn("the points do not reach saturation, so eh_m is an extrapolation. Add points at higher power")
    holds, worst = _relative_error(*(array[input_w > 0] for array in (input_w, output_w, fitted)))
    faults = [f"its error is {error:.0%} of the largest output"] * int(error > _POOR_HARVESTER_FIT) + worst
    if faults:
        warn(f"the fit is poor: {', and '.join(faults)}. {holds} {_USE_A_TABLE}")
    notes = [f"Root-mean-square error: {error:.2%} of the largest output.", holds, *(f"But {w}." for w in worst)]
    return Fit(keys, [*notes, f"Peak efficiency: {peak}."], partial(logistic, **keys), HARVESTER_KEYS)


def _relative_error(input_w: Real, output_w: Real, fitted: Real) -> tuple[str, list[str]]:
    """Where the fit holds, and its worst miss if it has any. An error in watts hides those at low power."""
    miss = np.abs(fitted - output_w) / (np.minimum(fitted, output_w) * CLOSE + _UNREADABLE_EFFICIENCY * input_w)
    holds, at = _range_held(input_w, miss <= 1, f"{CLOSE:.0%}"), miss.argmax()
    promised, measured = fitted[at] / input_w[at], output_w[at] / input_w[at]
    worst = f"at {dbm(input_w[at])} it gives an efficiency of {promised:.1%} where {measured:.1%} was measured"
    return holds, [worst] * int(miss[at] > 1)


def _range_held(input_w: Real, close: NDArray[np.bool_], margin: str) -> str:
    """Name the widest range of inputs in which every point is close."""
    gaps = np.searchsorted(np.sort(input_w[~close]), input_w)  # equal for the points between two misses
    held = close & ~np.isin(input_w, input_w[~close])
    ranges = [input_w[held & (gaps == gap)] for gap in np.unique(gaps[held])]
    widest = max(ranges, key=lambda inputs: inputs.max() / inputs.min(), default=input_w[:1])
    if widest.min() == widest.max():
        return f"It holds to {margin} over no range of the points."
    return f"It holds to {margin} from {dbm(widest.min())} to {dbm(widest.max())}."


def fit_distortion(signal_w: Real, distortion_w: Real) -> Fit:
    """Fit k1 and k2 by least squares in decibels, since the distortion spans many decades."""
    usable = (signal_w > 0) & (distortion_w > 0)
    _check_count(signal_w[usable], 2)
    if not usable.all():
        warn(f"{np.count_nonzero(~usable)} of the points have a power of zero, and are left out of a fit in decibels")
    x, y = np.log(signal_w[usable]), np.log(distortion_w[usable])
    slope = float((x - x.mean()) @ (y - y.mean()) / np.sum((x - x.mean()) ** 2))
    if slope < 1 - 1e-6:
        warn(f"the points rise with k2 = {slope:.3g}, but the model needs k2 >= 1, so k2 was held at 1")
    k2 = accepted(k2=max(slope, 1.0))["k2"]
    with np.errstate(over="ignore"):
        keys = accepted(k1=np.exp(np.mean(y - k2 * x)), k2=k2)
    if keys["k1"] == 0:
        raise InputError("the fit has a k1 too small to represent. Check the units of the points")

    miss_db = 10 / np.log(10) * np.abs(np.log(keys["k1"]) + k2 * x - y)
    error_db = np.sqrt(np.mean(miss_db**2))
    holds = _range_held(signal_w[usable], miss_db <= _POOR_DISTORTION_FIT_DB, f"{_POOR_DISTORTION_FIT_DB:g} dB")
    notes = [f"Root-mean-square error: {error_db:.2f} dB.", holds]
    top = signal_w.max()
    log_crossing = -np.log10(keys["k1"]) / (k2 - 1) if k2 > 1 else np.inf
    if abs(log_crossing) < 6:
        notes.append(f"The distortion equals the signal at {dbm(10**log_crossing)} per antenna.")
    if distortion(top, **keys) > top:
        where = f"above {dbm(10**log_crossing)}" if abs(log_crossing) < 6 else "everywhere"
        warn(f"the fit gives out more distortion than it takes in signal {where}. Check the units and the columns")
    if error_db > _POOR_DISTORTION_FIT_DB:
        warn(f"the fit is poor: its error is {error_db:.1f} dB. Keep to the points near the powers that you will use")
    return Fit(keys, notes, partial(distortion, **keys))


def _check_count(inputs: Real, parameters: int) -> None:
    distinct = len(np.unique(np.log(inputs).round(9)))
    if distinct < parameters:
        raise InputError(
            f"the fit needs {parameters} points or more at different powers above zero, but has {distinct}"
        )
    if distinct == parameters:
        warn(f"{distinct} points cannot show whether a model of {parameters} parameters fits. Add more")


def warn_of_gain(input_w: Real, output_w: Real) -> None:
    if count := np.count_nonzero(output_w > input_w):
        warn(f"{count} of the points give out more than they take in. Check the units, and which column is which")


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


def accepted(**fitted: Any) -> dict[str, Any]:
    """The keys as they will be written, once a scenario has accepted them."""
    keys = {key: list(map(rounded, value)) if np.ndim(value) else rounded(value) for key, value in fitted.items()}
    try:
        Scenario().replace(**keys)
    except InputError as error:
        values = ", ".join(f"{key} {'up to' if np.ndim(v) else '='} {np.max(v):g}" for key, v in keys.items())
        raise InputError(
            f"the fit, {values}, is outside what a scenario allows. Check the units of the points"
        ) from error
    return keys


def dbm(watts: float) -> str:
    return f"{watts_to_dbm(watts):.1f} dBm"
