"""Measured points as the harvester's table: inputs rise, and outputs start at 0 and never fall."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from wpcn_torch.fitting.fits import CLOSE, HARVESTER_KEYS, Fit, accepted, dbm, rounded, warn_of_gain
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.limits import MAX_TABLE_POINTS
from wpcn_torch.runtime.errors import InputError, warn

# A rectifier may turn on just below the lowest point, so the table promises nothing under this share of its input.
_LOWEST_TURN_ON = 0.5


def tabulate_harvester(input_w: Real, output_w: Real) -> Fit:
    """The points, changed as little as the table's rules allow. The notes say each change."""
    x, where, counts = np.unique(list(map(rounded, input_w)), return_inverse=True, return_counts=True)
    if np.count_nonzero(x) < 2 or not output_w[input_w > 0].any():
        raise InputError("a table needs 2 points or more at different powers above zero, and some output")
    warn_of_gain(input_w, output_w)
    y, notes = np.bincount(where, output_w) / counts, []
    if repeated := np.count_nonzero(counts > 1):
        notes.append(f"Averaged the points that share an input, at {repeated} of the inputs.")
    if x[0] == 0 and y[0]:
        notes.append(f"Set the output at no input to 0, from {y[0]:.3g} W.")
        y[0] = 0.0

    # Past its peak a rectifier breaks down. No design goes there, since the peak gives as much for less.
    end = int(y.argmax()) + 1
    if falling := np.count_nonzero(y[end:] < y[end - 1]):
        notes.append(f"Left out {falling} of the points, past the peak of the output.")
    x, y = x[:end], _never_falling(x[:end], y[:end], counts[:end], notes)
    if len(x) >= MAX_TABLE_POINTS:
        notes.append(f"Kept {MAX_TABLE_POINTS - 1} of {len(x)} points, evenly spread.")
        kept = np.linspace(0, len(x) - 1, MAX_TABLE_POINTS - 1).round().astype(int)
        x, y = x[kept], y[kept]
    if y[0]:
        x, y = np.r_[_turn_on(x, y), x], np.r_[0.0, y]
        notes.append(f"Added a turn-on at {dbm(x[0])}, since the points do not reach zero. Add lower ones if you can.")

    keys = accepted(eh_input_w=x, eh_output_w=y)
    notes.append(f"The table gives nothing up to {dbm(x[y == 0][-1])}, and no more above {dbm(x[-1])}.")
    return Fit(keys, notes, partial(np.interp, xp=keys["eh_input_w"], fp=keys["eh_output_w"]), HARVESTER_KEYS)


def _never_falling(x: Real, y: Real, counts: ArrayLike, notes: list[str]) -> Real:
    """The nearest outputs that never fall, by least squares."""
    levelled = np.asarray(isotonic_regression(y, weights=counts).x)
    if (moved := ~np.isclose(levelled, y, rtol=1e-9, atol=0.0)).any():
        change = np.abs(levelled - y)[moved] / levelled[moved]
        notes.append(
            f"Levelled {moved.sum()} points where the output dips, by at most {change.max():.1%}, "
            f"at {dbm(x[moved][change.argmax()])}."
        )
        if change.max() > CLOSE:
            warn(f"the output dips, which a table cannot. {notes[-1]} Check the plot")
    return levelled


def _turn_on(x: Real, y: Real) -> float:
    """Where the line through the first two points reaches zero, but not far below them."""
    slope = (y[1] - y[0]) / (x[1] - x[0]) if len(x) > 1 else 0.0
    crossing = x[0] - y[0] / slope if slope else 0.0
    return float(np.clip(crossing, _LOWEST_TURN_ON * x[0], 0.999 * x[0]))  # distinct from x[0] once rounded
