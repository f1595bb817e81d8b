"""The search over all durations of Phase II: sample them, then refine every dip."""

import math

import numpy as np

from wpcn_torch.search.basins import WIDEST_STEP
from wpcn_torch.search.bracket import descend
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.feasibility import find_feasible
from wpcn_torch.search.floor import energy_floor
from wpcn_torch.search.price import best_at
from wpcn_torch.search.trial import Trial

_DURATIONS = 10  # at least
_CHARGE_TIMES = 16  # Phase I's dips show only on a fine scale of what Phase II leaves of the slot


def scan(draw: Draw, known: Trial | None = None) -> Trial:
    """The best design over all times. `known` is a solved trial that may serve as the first incumbent."""
    low, high = draw.window
    leftovers = np.geomspace(max(1.0 - high, 1e-4), max(1.0 - low, 1e-4), _CHARGE_TIMES)
    durations = max(_DURATIONS, math.ceil(math.log(high / low, WIDEST_STEP)) + 1)
    times = {*np.geomspace(low, high, durations).tolist(), *(1.0 - leftovers).tolist()}
    trials = [known] if known else []
    lowest = known.energy if known else math.inf
    for floor, time in sorted(
        (energy_floor(draw.curve, draw.demand, time), time) for time in times if low <= time <= high
    ):
        if floor < lowest:
            trials.append(best_at(draw, time))
            lowest = min(lowest, trials[-1].energy)
    if lowest == math.inf:
        trials.append(find_feasible(draw))
        if not trials[-1].solved:
            return trials[-1]
    return _refine_dips(draw, sorted(trials, key=lambda trial: trial.time))


def _refine_dips(draw: Draw, trials: list[Trial]) -> Trial:
    best: Trial | None = None
    for i in sorted((i for i, trial in enumerate(trials) if trial.solved), key=lambda i: trials[i].energy):
        trial, downhill = trials[i], i + (-1 if trials[i].slope > 0.0 else 1)
        beyond = trials[downhill] if 0 <= downhill < len(trials) else None
        if best:
            end = beyond.time if beyond else draw.window[0 if trial.slope > 0.0 else 1]
            passes_on = beyond is not None and beyond.energy < trial.energy
            if passes_on or trial.energy - abs(trial.slope * (end - trial.time)) >= best.energy:
                continue
        refined = descend(draw, trial, beyond)
        if best is None or refined.energy < best.energy:
            best = refined
    assert best is not None
    return best
