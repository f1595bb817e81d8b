"""From any guess to the optimum."""

import math

from wpcn_torch.engines.native import HAND_MADE, NO_SEED, NativeEngine, Seed, answer_of, work_of
from wpcn_torch.engines.protocol import Verdict, Work
from wpcn_torch.search.basins import has_one_dip, is_on_hull, is_regular
from wpcn_torch.search.bracket import descend
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.edge import find_edge
from wpcn_torch.search.feasibility import find_feasible
from wpcn_torch.search.floor import Guess, rough_guess
from wpcn_torch.search.price import best_at
from wpcn_torch.search.scan import scan
from wpcn_torch.search.steer import steer
from wpcn_torch.search.trial import Trial

_INSIDE = 3e-4  # of the time at an edge


def refine(draw: Draw, guess: Guess | None = None, seed: Seed = NO_SEED) -> Trial:
    """A poor guess costs time, never accuracy."""
    curve, demand, window = draw.curve, draw.demand, draw.window
    if guess is None or not (window[0] <= guess.time <= window[1] and 1.0 <= guess.price < math.inf):
        guess, seed = rough_guess(curve, demand, *window), NO_SEED
    trial, time, is_alone = None, guess.time, False
    if draw.batch.make_engine is NativeEngine:
        end, path = steer(draw.conditions, demand, curve, window, guess, seed)
        time = end.time
        if end.is_minimum:
            answer = answer_of(path)
            numbers = (time, end.energy, end.gap, 0.0, end.price, end.ap_energy, end.charging, end.query)
            trial = Trial(Verdict.SOLVED, *numbers, ((1.0, answer),), ((end.weight, answer),), end.prices)
            is_alone = is_regular(demand, time, end.prices, end.energy - end.charging.cost) or has_one_dip(
                path, curve, demand, window, time, end.price, end.energy, HAND_MADE
            )
        draw.other_work = draw.other_work.plus(Work(*work_of(path)))
    if trial is None:
        if not (trial := _descend_from(draw, time)).solved:
            return trial
        is_alone = is_regular(demand, trial.time, trial.prices, trial.energy - trial.charging.cost)
    on_hull = is_on_hull(curve, demand, trial.time, trial.ap_energy, trial.charging, trial.price, trial.energy)
    return trial if is_alone and on_hull else scan(draw, trial)


def _descend_from(draw: Draw, time: float) -> Trial:
    first = best_at(draw, time)
    if first.solved:
        return descend(draw, first)
    if first.verdict == Verdict.INFEASIBLE and (edge := find_edge(draw, time)):
        inside = best_at(draw, min(edge * (1.0 + math.copysign(_INSIDE, edge - time)), 1.0))
        if inside.solved:
            return descend(draw, inside, first if inside.slope * (edge - time) > 0.0 else None, edge)
    found = find_feasible(draw)
    return descend(draw, found) if found.solved else found
