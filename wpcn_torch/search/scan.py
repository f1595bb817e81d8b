"""The search over all durations of Phase II: sample them, then refine every dip."""

import math
from collections.abc import Iterator

import numpy as np

from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.search.basins import NEAR_STEPS, WIDEST_STEP, hides_dip, is_near_wall, is_on_hull, is_regular
from wpcn_torch.search.bracket import descend
from wpcn_torch.search.curve import best_power, yield_at
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.feasibility import find_feasible
from wpcn_torch.search.floor import energy_floor
from wpcn_torch.search.price import best_at
from wpcn_torch.search.trial import Trial

_DURATIONS = 10  # at least
_FROM_WALL = np.geomspace(1e-7, 1e-2, 11).tolist()
_BY_EDGE = 3e-5  # of the time
_CHARGE_TIMES = 16  # Phase I's dips show only on a fine scale of what Phase II leaves of the slot
# On Phase I's time. The need grows as Phase II shrinks, and past a step in the harvester the cost jumps.
_SPARE = (1.0, 1.0, 1.02, 1.2)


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
    best = _refine_dips(draw, trials, None)
    rivals = list(_rivals(draw, best))
    return _refine_dips(draw, [*trials, *rivals, best], best, rivals)


def _rivals(draw: Draw, best: Trial) -> Iterator[Trial]:
    """Trials in the dips that may lie nearer to a minimum than the samples do."""
    curve, demand, (low, high) = draw.curve, draw.demand, draw.window
    if not is_regular(demand, best.time, best.prices, best.energy - best.charging.cost):
        times = [best.time * math.exp(side * step) for step in NEAR_STEPS for side in (-1, 1)]
        yield from (near := _trials(draw, times, best))
        if is_near_wall(curve, demand, low, best.energy):
            yield from _trials(draw, [low * (1.0 + step) for step in _FROM_WALL], best)
        elif near and near[0].time == times[0] and near[0].verdict == Verdict.INFEASIBLE:
            yield from _towards_edge(draw, best, times[0])
    if is_on_hull(curve, demand, best.time, best.ap_energy, best.charging, best.price, best.energy):
        return
    # Another charging power pays better at this price, so go to where that one fills the slot.
    trial, harvest = best, yield_at(curve, best_power(curve, best.price - 1.0))[0]
    for spare in _SPARE if harvest > 0.0 else ():
        if trial.solved and low <= (time := 1.0 - spare * (trial.ap_energy - demand.battery) / harvest) <= high:
            yield (trial := best_at(draw, time))


def _trials(draw: Draw, times: list[float], near: Trial) -> list[Trial]:
    return [best_at(draw, time, price=near.price) for time in times if draw.window[0] <= time <= draw.window[1]]


def _towards_edge(draw: Draw, inside: Trial, outside: float) -> Iterator[Trial]:
    """Bisection samples ever more finely towards the edge of the feasible times, where the dips are narrowest."""
    while inside.time - outside > _BY_EDGE * inside.time:
        yield (trial := best_at(draw, 0.5 * (inside.time + outside), price=inside.price))
        inside, outside = (trial, outside) if trial.solved else (inside, trial.time)


def _runs_down(trial: Trial, beyond: Trial) -> bool:
    """Whether the energy falls all the way to the next trial."""
    rise = trial.energy - beyond.energy
    return rise > 0.0 and not hides_dip(rise + beyond.gap, trial.time - beyond.time, trial.slope, beyond.slope)


def _refine_dips(draw: Draw, trials: list[Trial], best: Trial | None, starts: list[Trial] | None = None) -> Trial:
    """Descend from each of `starts`, or else of the trials, that could win."""
    trials = sorted(trials, key=lambda trial: trial.time)
    chosen = {id(trial) for trial in (trials if starts is None else starts) if trial.solved}
    for i in sorted((i for i, trial in enumerate(trials) if id(trial) in chosen), key=lambda i: trials[i].energy):
        trial, downhill = trials[i], i + (-1 if trials[i].slope > 0.0 else 1)
        beyond = trials[downhill] if 0 <= downhill < len(trials) else None
        if best:
            end = beyond.time if beyond else draw.window[0 if trial.slope > 0.0 else 1]
            least = trial.energy - abs(trial.slope * (end - trial.time))
            if least >= best.energy or (beyond and _runs_down(trial, beyond)):
                continue
        refined = descend(draw, trial, beyond)
        if best is None or refined.energy < best.energy:
            best = refined
    assert best is not None
    return best
