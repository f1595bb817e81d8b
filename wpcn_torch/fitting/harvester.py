"""The harvester Ξ from measured points: the logistic curve where it fits them, and else a table.

Neither promises more than was measured, so a design that is solved with the keys holds on the measured curve.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from wpcn_torch.fitting.fits import Fit, accepted, check_points, dbm, rounded
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.harvester import logistic
from wpcn_torch.model.limits import MAX_TABLE_POINTS
from wpcn_torch.model.scenario_keys import TABLE
from wpcn_torch.runtime.errors import warn

_CLOSE = 0.2  # share of a point's output that a model may give away: about 1 dB, which costs a design as much
_EXACT = 1e-6  # a relative error that the audit does not see
_NEAR_SATURATION = 0.8  # of eh_m, which the points must reach
_STARTS = 5


def fit_harvester(input_w: Real, output_w: Real) -> Fit:
    """Ξ(ϱ) = M·(1 − e^(−aϱ)) / (1 + e^(−a(ϱ − b))) by least squares, with M then lowered to the measured curve."""
    table, lit = tabulate_harvester(input_w, output_w), input_w > 0
    x, y = input_w[lit], output_w[lit]
    m, a, b = _least_squares(x, y)
    received = np.union1d(np.geomspace(1e-4, 1e2, 3000) / a, b + np.linspace(0, 30, 3000)[1:] / a)
    saturates = y.max() >= _NEAR_SATURATION * m
    # Unless the curve passes through every point, only the table's straight lines are known to hold between them.
    if not np.allclose(logistic(x, m, a, b), y, rtol=_EXACT, atol=0.0):
        between = np.union1d(x, received[received > x.min()])
        with np.errstate(all="ignore"):
            m = np.nanmin(np.r_[table.model(between) / logistic(between, 1.0, a, b), y / logistic(x, 1.0, a, b)])
    loss = 1 - np.min(logistic(x, m, a, b)[y > 0] / y[y > 0])
    efficiency = logistic(received, m, a, b) / received
    faults = {
        "so few points cannot show whether it fits": len(np.unique(x)) < 4,
        "the points do not reach its saturation": not saturates,
        f"to stay below every point, it would give away up to {loss:.0%} of one": not loss <= _CLOSE,
        "it would give out more than it takes in": efficiency.max() > 1,
    }
    if fault := next((fault for fault, found in faults.items() if found), None):
        return table._replace(notes=[f"The points are kept as a table, not a logistic curve: {fault}.", *table.notes])
    keys = accepted(eh_m=m, eh_a=a, eh_b=b)
    notes = [
        f"From {dbm(x.min())} up, the logistic curve is below the points by at most {max(loss, 0):.1%}.",
        f"Peak efficiency: {efficiency.max():.1%} at {dbm(received[efficiency.argmax()])}.",
    ]
    return Fit(keys | dict.fromkeys(TABLE), notes, partial(logistic, **keys))


def _least_squares(input_w: Real, output_w: Real) -> tuple[float, float, float]:
    """M in W, a in 1/W and b in W. For given (a, b) the best M is a projection, so only two are searched."""
    x, y = input_w / input_w.max(), output_w / output_w.max()

    def best_m(shape: Real) -> float:
        return float(shape @ y / max(shape @ shape, 1e-300))

    def residuals(log_a_and_b: Real) -> Real:
        shape = logistic(x, 1.0, np.exp(log_a_and_b[0]), log_a_and_b[1])
        return np.asarray(best_m(shape) * shape - y)

    # The error has several basins in (a, b), so the best few of a grid over the points' own range are refined.
    grid = product(np.log(np.geomspace(0.1, 30 / x.min(), 24)), [0, *np.geomspace(x.min(), 1, 16), 2])
    starts = sorted(map(np.array, grid), key=lambda start: np.sum(residuals(start) ** 2))[:_STARTS]
    options = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-13) | {"x_scale": "jac"}
    bounds = [np.log(1e-3), 0], [np.log(1e3 / x.min()), 10]
    log_a, b = min((least_squares(residuals, s, bounds=bounds, **options) for s in starts), key=lambda r: r.cost).x
    a = np.exp(log_a)
    return best_m(logistic(x, 1.0, a, b)) * output_w.max(), a / input_w.max(), b * input_w.max()


def tabulate_harvester(input_w: Real, output_w: Real) -> Fit:
    """The highest table that starts at 0, never falls and is above no point up to the peak. Its notes say how."""
    check_points(input_w, output_w)
    x, where = np.unique(list(map(rounded, input_w)), return_inverse=True)
    y = np.where(x > 0, np.inf, 0.0)
    np.minimum.at(y, where, output_w)
    # Past its peak a rectifier breaks down. No design goes there, since the peak gives as much for less.
    end = int(y.argmax()) + 1
    levelled = np.minimum.accumulate(y[:end][::-1])[::-1]
    counts = {
        "Took the least output where points share an input, which left out {}.": len(input_w) - len(x),
        "Left out {} of the points, past the peak of the output.": len(x) - end,
        "Lowered {} of the points to a later dip.": np.count_nonzero(levelled < y[:end]),
        f"Left out {{}} of the points, evenly, to keep {MAX_TABLE_POINTS - 1}.": max(end + 1 - MAX_TABLE_POINTS, 0),
    }
    if (levelled < (1 - _CLOSE) * y[:end]).any() or (y[where] < (1 - _CLOSE) * output_w).any():
        warn(f"the table gives away over {_CLOSE:.0%} of some points. If the file holds several curves, keep one")
    kept = np.linspace(0, end - 1, min(end, MAX_TABLE_POINTS - 1)).round().astype(int)
    x, y = x[kept], levelled[kept]
    if y[0]:  # a rectifier may turn on just below the lowest point
        x, y = np.r_[0.999 * x[0], x], np.r_[0.0, y]
    keys = accepted(eh_input_w=x, eh_output_w=y)
    notes = [note.format(count) for note, count in counts.items() if count]
    notes.append(f"The table gives nothing up to {dbm(x[y == 0][-1])}, and no more above {dbm(x[-1])}.")
    return Fit(keys, notes, partial(np.interp, xp=keys["eh_input_w"], fp=keys["eh_output_w"]))
