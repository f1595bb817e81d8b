"""The searches for many draws' limits, advanced together.

A search is a generator. It yields a `Step`, which says what to solve, and is sent the answer. The steps of all draws
are stated as one batch, since stating a single draw takes longer than solving it.
"""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wpcn_torch.methods.batch import SLOT, Batch, Found, Start, States
from wpcn_torch.methods.driver import Options, conclude, open_search
from wpcn_torch.methods.pipeline import Check, solve_problems
from wpcn_torch.methods.running import engines_for, whole_slot
from wpcn_torch.methods.settings import ANY_DESIGN, TOLERANCE, Settings
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.model.problem import Problems
from wpcn_torch.runtime.stopping import raise_if_stopped
from wpcn_torch.search.room import Room, energy_room, has_room, margin_room
from wpcn_torch.search.state import Search

_MOST_PASSES = 3
_AMPLE = 1e3  # times the budget


class Step(NamedTuple):
    keys: dict[str, Any]  # the scenario's changed keys
    time: float  # the τ_II to start from, as a share of the slot, or NaN
    on_edge: bool  # whether feasibility, and not only the budget, may set the limit
    proves: bool = False  # search all times, and not only near that one
    designs: bool = False  # the answer is whether an audited design was found, and not `Measures`


class Measures(NamedTuple):
    energy: Room | None  # as far as they were measured
    margin: Room | None
    time: float
    exists: bool | None = None  # what a proof showed: that the relaxation has a design, that it has none, or nothing


Answer = TypeVar("Answer")
Steps = Generator[Step, Any, Answer]
Pose = Callable[[list[int], list[dict[str, Any]]], tuple[Problems, Check]]  # these draws, each with its changed keys


def run_together(searches: Sequence[Steps[Answer]], pose: Pose, budget: float, settings: Settings) -> list[Answer]:
    """`budget` is in joules, and may be infinite."""
    answers: dict[int, Answer] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while replies:
        groups: dict[tuple[bool, ...], dict[int, Step]] = {}
        for i, reply in replies.items():
            try:
                step = searches[i].send(reply)
                groups.setdefault(step[2:] if step.designs else (), {})[i] = step
            except StopIteration as stop:
                answers[i] = stop.value
        replies = {}
        for designs, steps in groups.items():
            problems, check = pose(list(steps), [step.keys for step in steps.values()])
            asked = problems, list(steps.values()), budget, settings
            replies |= zip(steps, _design(*asked, check) if designs else _measure(*asked), strict=True)
    return [answers[i] for i in range(len(searches))]


def _design(problems: Problems, steps: list[Step], budget: float, settings: Settings, check: Check) -> Any:
    """On the edge of feasibility hardly any other time works, so a first attempt keeps the step's own."""
    if not steps[0].proves:
        settings = settings._replace(method="predict" if steps[0].on_edge else "fast", tolerance=ANY_DESIGN)
    start = Start.none(len(steps))._replace(time=np.array([step.time for step in steps]))
    energy = solve_problems(problems, settings, np.full((len(steps), 2), np.nan), start, check)["energy"]
    return (energy <= budget) & np.isfinite(energy)


def _measure(problems: Problems, steps: list[Step], budget: float, settings: Settings) -> list[Measures]:
    # Under mains no design within the budget comes near these caps. A proof needs some, to bound its own rounding.
    ample = np.where(problems.numbers["mains"], watts_to_dbm(_AMPLE * budget / problems.numbers["slot_s"]), np.inf)
    caps = {key: np.minimum(problems.numbers[key], ample) for key in ("pmax_ap_dbm", "pmax_ps_dbm")}
    batch, own = Batch.of(problems._replace(numbers=problems.numbers | caps)), problems.restriction.own
    times, found = whole_slot(batch, np.full((len(steps), 2), np.nan)), Found.blank(batch)
    measures, states = [Measures(None, None, step.time) for step in steps], States.blank(batch, False)
    for i, step in enumerate(steps):
        raise_if_stopped()
        with engines_for(batch, settings, own, i) as engines, suppress(ArithmeticError, MemoryError):
            options, slot = Options(TOLERANCE, math.nan, False, False, own is not None, engines), batch.budgets[i, SLOT]
            search = open_search(batch, times, options, i)
            energy, margin = _rooms(search, step, budget / slot) if has_room(search) else (None, None)
            time = next((room.time for room in (margin, energy) if room and room.size > -math.inf), step.time)
            if step.proves and own is not None:  # the proof knows no own constraints, so a second solve must agree
                energy_room(search, budget / slot, time, bool(margin and margin.size < 0.0))
            for _ in range(_MOST_PASSES if step.proves or not (energy or margin) else 0):
                # This tolerance lifts the bound just above the budget, unless the proof finds a better design.
                tolerance = 0.8 * math.expm1(-energy.size) if energy and -math.inf < energy.size < 0.0 else TOLERANCE
                conclude(search, batch, times, options._replace(tolerance=tolerance), i, found, states)
                before, energy = energy, energy and energy_room(search, budget / slot, time, False)
                if not (energy and before and before.size < energy.size < 0.0) or found.lower_bound[i] > budget:
                    break
            exists = None
            if found.lower_bound[i] > budget or found.lower_bound[i] == math.inf:
                exists = False
            elif found.relaxed[i] <= budget:
                exists, time = True, found.tau[i, 1] / slot
            elif own is not None and any(room and -math.inf < room.size < 0.0 for room in (energy, margin)):
                exists = False
            measures[i] = Measures(energy, margin, time, exists)
    return measures


def _rooms(search: Search, step: Step, budget: float) -> tuple[Room | None, Room | None]:
    """Near the edge of feasibility the widest margin shows where the few times lie that have a design."""
    if budget == math.inf:
        return None, margin_room(search, budget, step.time)
    margin = margin_room(search, budget, step.time) if step.on_edge else None
    energy = energy_room(search, budget, math.nan, not (margin and margin.size < 0.0))
    if energy.size == -math.inf or (margin and energy.size < 0.0):
        margin = margin or margin_room(search, budget, step.time)
        energy = energy_room(search, budget, margin.time, margin.size >= 0.0)
    return energy, margin
