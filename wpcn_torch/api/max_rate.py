"""`max_rate`: how much each draw can carry."""

import math
from functools import partial

import numpy as np

from wpcn_torch.api.arguments import check_count
from wpcn_torch.engines.native.engine import NativeEngine
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.highest_rate import highest_rate

_CHUNK = 8  # about a tenth of a second of work


@safe_interrupts()
def max_rate(channels: Channels, scenario: Scenario, *, workers: int = 1, progress: bool = False) -> Real:
    """Each draw's highest rate that all users can get at once, with every constraint met: (draw,) bit/s/Hz.

    The scenario's `rate_req` is ignored. The answer is the edge of feasibility to about 0.01%, so ask `solve` for
    0.1% less. It is 0 where no rate can be served, and NaN where the solver gave up.

    workers: processes to use. The result does not depend on it.
    progress: show a bar on standard error.
    """
    if not (isinstance(channels, Channels) and isinstance(scenario, Scenario)):
        given = f"{type(channels).__name__}, {type(scenario).__name__}"
        raise InputError(f"max_rate takes (Channels, Scenario), but got ({given}).")
    check_count("workers", workers, 1, 1024)
    draws = len(channels)
    rates: list[float] = []
    jobs = (channels[start : start + _CHUNK] for start in range(0, draws, _CHUNK))
    work = partial(_chunk_rates, scenario.replace(rate_req=1.0))
    with progress_bar("max-rate", draws, progress) as advance:
        for part in map_in_order(work, jobs, int(workers) if draws > _CHUNK else 1):
            rates += part
            advance(len(part))
    return np.array(rates, np.float64)


def _chunk_rates(scenario: Scenario, channels: Channels) -> list[float]:
    with np.errstate(all="ignore"):  # overflow in one draw shows in its answer
        return [_draw_rate(channels, index, scenario) for index in range(len(channels))]


def _draw_rate(channels: Channels, index: int, scenario: Scenario) -> float:
    try:
        draw = Draw(channels, index, scenario)
        assert isinstance(draw.engine, NativeEngine)
        return highest_rate(draw, draw.engine)
    except (ArithmeticError, MemoryError):
        return math.nan
