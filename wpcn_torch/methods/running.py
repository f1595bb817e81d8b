"""One attempt at a batch: the driver on each draw, with the native engine or another, after a guess or a grid."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.solver import NATIVE, registered
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.methods.batch import BATTERY, SLOT, Batch, Found, Start, States
from wpcn_torch.methods.driver import Options, conclude, is_searchable, open_search, search_draws
from wpcn_torch.methods.settings import PROVING, Settings
from wpcn_torch.model.conditions import of_draw
from wpcn_torch.model.problem import Problems
from wpcn_torch.runtime.stopping import raise_if_stopped
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.search.causes import Cause
from wpcn_torch.search.grid import is_refuted, search_grid


class Attempt(NamedTuple):
    found: Found
    states: States
    batch: Batch
    paths: dict[int, Any]  # by draw, as `search_draws` returns them


def attempt(problems: Problems, settings: Settings, times: Real, start: Start, margin: float = math.nan) -> Attempt:
    """`times` (draw, 2) are seconds, and NaN where they are free.

    `margin` replaces the one that designs usually keep.
    """
    batch, own = Batch.of(problems), problems.restriction.own
    found, states = Found.blank(batch), States.blank(batch, settings.states)
    times = whole_slot(batch, times)
    tolerance = settings.tolerance if settings.method in PROVING else math.nan
    is_once = settings.method == "predict"
    options = Options(tolerance, margin, is_once, settings.smooth, own is not None, (NATIVE, NATIVE))
    paths = {}
    if settings.engine is None and settings.method in ("fast", "predict"):
        rows, jobs = np.arange(problems.draws), min(8 * (settings.workers - 1), problems.draws)
        search_rows = partial(search_draws, batch, times, start, options, found, states)
        with suppress(MemoryError):  # the loop below meets it again, and loses only that draw
            if jobs > 1:
                parts = map_in_order(search_rows, np.array_split(rows, jobs), settings.workers)
                paths = dict(chain.from_iterable(parts))
            else:
                paths = dict(search_rows(rows))
    for i in np.flatnonzero(found.cause < 0).tolist():
        raise_if_stopped()
        found.cause[i] = Cause.NONE
        with engines_for(batch, settings, own, i) as engines, suppress(ArithmeticError, MemoryError):
            options = options._replace(engines=engines)
            is_free = math.isnan(times[i, 1])
            if settings.method in ("exact", "grid") and is_free:
                search = open_search(batch, times, options, i)
                if is_searchable(search):
                    search_grid(search, settings.grid_points, None if settings.method == "exact" else settings.zoom)
                conclude(search, batch, times, options, i, found, states)
            else:
                search_draws(batch, times, start, options, found, states, np.array([i]))
            is_open = own is not None and found.cause[i] == Cause.NONE and math.isnan(found.relaxed[i])
            is_last = settings.method == "exact" or not is_free  # or else a grid search will follow
            if is_open and is_last and is_refuted(open_search(batch, times, options, i)):
                found.cause[i] = Cause.OWN
    raise_if_stopped()
    return Attempt(found, states, batch, paths)


def whole_slot(batch: Batch, times: Real) -> Real:
    """Under mains, free times are (0, the slot)."""
    mains = np.isnan(times[:, 1]) & (batch.budgets[:, BATTERY] == math.inf)
    return np.where(mains[:, None], batch.budgets[:, SLOT, None] * (0.0, 1.0), times) if mains.any() else times


@contextmanager
def engines_for(batch: Batch, settings: Settings, own: Any, i: int) -> Iterator[tuple[int, int]]:
    """`Options.engines` for draw i."""
    if settings.engine is None:
        yield NATIVE, NATIVE
        return
    make: Any = settings.engine if own is None else partial(settings.engine, own=own)  # type: ignore[call-arg]
    with ExitStack() as stack:
        engines = (make(of_draw(phase, i)) for phase in (batch.one, batch.two))  # None leaves a phase native
        one, two = (stack.enter_context(registered(engine)) if engine else NATIVE for engine in engines)
        yield one, two
