"""`max_rate`: how much each draw can carry."""

import math
from functools import partial

import numpy as np

from wpcn_torch.api.arguments import check_count
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.search.draw import Batch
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
    work = partial(_chunk_rates, _capped(scenario.replace(rate_req=1.0), channels))
    with progress_bar("max-rate", draws, progress) as advance:
        for part in map_in_order(work, jobs, int(workers) if draws > _CHUNK else 1):
            rates += part
            advance(len(part))
    return np.array(rates, np.float64)


def _capped(scenario: Scenario, channels: Channels) -> Scenario:
    """The search starts from each station's total cap, so that must be finite."""
    numbers, caps = scenario.resolved(channels), {}
    for station, antennas in (("ap", channels.ap_antennas), ("ps", channels.ps_antennas)):
        by_antennas = numbers[f"antenna_pmax_{station}_dbm"] + 10 * math.log10(2 * antennas + 1)
        caps[f"pmax_{station}_dbm"] = float(min(numbers[f"pmax_{station}_dbm"], by_antennas))
    unbounded = [key for key, cap in caps.items() if cap == math.inf]
    if unbounded and (channels.ps_antennas or unbounded[0] == "pmax_ap_dbm"):
        raise InputError(f"The highest rate needs a cap on each station's power. Set {' and '.join(unbounded)}.")
    return scenario.model_copy(update=caps)


def _chunk_rates(scenario: Scenario, channels: Channels) -> list[float]:
    with np.errstate(all="ignore"):  # overflow in one draw shows in its answer
        batch = Batch(Problems.of(channels, scenario))
        return [_draw_rate(batch, index) for index in range(len(channels))]


def _draw_rate(batch: Batch, index: int) -> float:
    try:
        return highest_rate(batch.draw(index, free=False))
    except (ArithmeticError, MemoryError):
        return math.nan
