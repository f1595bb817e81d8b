"""One draw's label: its optimum, and what Phase II looks like there and at a point nearby."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import (
    HAND_MADE,
    Path,
    approach,
    hint_for,
    new_path,
    outcome_of,
    plant,
    probe,
    summary_of,
)
from wpcn_torch.engines.protocol import BY_CONSTANT, Verdict
from wpcn_torch.initialiser import without_network
from wpcn_torch.initialiser.start import warm_start
from wpcn_torch.learn.mix import Problem
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, BEAM, SIGN
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.outlook import PROBE, Outlook, fit_outlook
from wpcn_torch.search.refine import refine

SOLVED, INFEASIBLE, IDLE, FAILED = range(4)
PROBES = 2  # the best point, and a neighbour, since the initialiser has to find its way there
# What a probe stores for the draw, and for each user. Prices are in watts of the AP.
SHARED = (*Outlook._fields, "ap_jamming", "ps_jamming")
PER_USER = ("beam_power", "price_of_own_noise", "price_of_eve_noise")
_GOAL = 1e-5


class Label(NamedTuple):
    """Times are shares of the slot, and the energy is in watts. What could not be computed is NaN."""

    outcome: int
    optimum: Real  # τ_I, τ_II, energy, price
    shared: Real  # (probe, SHARED)
    per_user: Real  # (user, probe, PER_USER)


def label_problem(problem: Problem) -> Label:
    per_user = np.full((problem.channels.users, PROBES, len(PER_USER)), np.nan)
    label = Label(FAILED, np.full(4, np.nan), np.full((PROBES, len(SHARED)), np.nan), per_user)
    try:
        with np.errstate(all="ignore"):
            draw = problem.draw()
            if len(draw.demand.rates) == 0 or draw.obstacle:
                return label._replace(outcome=INFEASIBLE if len(draw.demand.rates) else IDLE)
            best = refine(draw, *without_network().start(draw))
            if not best.solved:
                return label._replace(outcome=INFEASIBLE if best.verdict == Verdict.INFEASIBLE else FAILED)
            label.optimum[:] = best.charging.duration, best.time, best.energy, best.price
            query = draw.query(best.time, best.price)
            seed = warm_start(draw.conditions, draw.demand, without_network().look_at(draw, best.time, best.price))
            plant(path := new_path(draw.conditions, query, hint_for(draw.conditions, query, seed)), seed, 0.0)
            if not _probe(draw, path, best.time, best.price, label, 0):
                return label
            haste, shift = np.random.default_rng(int(problem.channels.digest()[:8], 16)).uniform(-1.0, 1.0, 2)
            steepness = max(abs(label.shared[0, SHARED.index("ap_by_haste")]), 1.0)
            time = float(np.clip(best.time / (1.0 + 0.4 * haste / steepness), *draw.window))
            _probe(draw, path, time, max(1.0, best.price * math.exp(shift)), label, 1)
    except (ArithmeticError, MemoryError):
        return label
    return label._replace(outcome=SOLVED)


def _probe(draw: Draw, path: Path, time: float, price: float, label: Label, slot: int) -> bool:
    query, table = draw.query(time, price), draw.conditions.table
    if approach(path, query, _GOAL, HAND_MADE) != Verdict.SOLVED:
        return False
    here, powers = summary_of(path), (np.abs(outcome_of(path).factors) ** 2).sum((1, 2))
    hasty = probe(path, draw.query(time / (1.0 + PROBE), price), True)
    dear = probe(path, draw.query(time, price * math.exp(PROBE)), False)
    label.shared[slot] = *fit_outlook(draw.demand, time, price, here, hasty, dear), *powers[-2:]
    prices, rates, leaks = here[1][BY_CONSTANT] / query.cost[AP], table[:, SIGN] > 0, table[:, SIGN] < 0
    of_eve = np.bincount(table[leaks, BEAM], prices[leaks], len(powers) - 2)
    label.per_user[:, slot] = np.column_stack([powers[:-2], -(prices * query.constant)[rates], of_eve])
    return True
