"""One draw's limit: the hardest value of a key at which a design exists, perhaps within a budget of energy.

The hardness u is the key's logarithm, with the sign that makes a larger u harder. Newton's method finds where the
widest margin falls to one, or the energy rises to the budget. Its slope comes from the multipliers where the key is a
rate or a constraint's constant, and from the last two steps otherwise. Then the driver is asked for an audited design
just inside and a proof just outside. If it contradicts the estimate, the bracket is widened and halved until both are
there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.linalg.arrays import Flags, Real
from wpcn_torch.methods.batch import SLOT, Batch, Start
from wpcn_torch.methods.driver import Options, is_searchable, open_search
from wpcn_torch.methods.pipeline import Check, solve_problems
from wpcn_torch.methods.running import engines_for, whole_slot
from wpcn_torch.methods.settings import Settings
from wpcn_torch.model.conditions import KIND, KINDS
from wpcn_torch.model.problem import Problems
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.stopping import raise_if_stopped
from wpcn_torch.search.causes import Cause, obstacle
from wpcn_torch.search.demand import elasticity
from wpcn_torch.search.guess import descend_from_guess
from wpcn_torch.search.margin import NO_MARGIN
from wpcn_torch.search.state import Search
from wpcn_torch.search.widest import widest_margin

ACCURACY = 1e-4  # in u
_MOST_STEPS = 40
_FIRST_LEAP = 1.0  # where there is no slope. Each further leap is twice as long
_NEAR = 2e-3  # after a Newton step this short, the root is known
_TOLERANCES = 1e-3, 1e-5  # of the proofs: without a budget, and with one


class Dial(NamedTuple):
    """A key of one draw."""

    problem_at: Callable[[float], tuple[Problems, Check]]
    ends: tuple[float, float]  # the easiest and the hardest u
    kind: str  # of the conditions whose multipliers give the slope, or empty
    is_rate: bool  # the margin's logarithm is then nearly linear in the key itself


class Limit(NamedTuple):
    """`inside` is −inf if no design was found, and `outside` inf if no proof was."""

    inside: float
    outside: float
    solves: int  # of the whole problem


class _Measure(NamedTuple):
    u: float
    room: float  # the logarithm of the margin, or of the budget over the energy. It is zero at the limit
    slope: float  # −∂room/∂u; NaN if it is not known


def find_limit(dial: Dial, u: float, budget: float, settings: Settings) -> Limit:
    """Search from `u`. `budget` is in joules, and may be infinite."""
    u, time, solves = estimate_limit(dial, u, budget, settings)
    (easiest, hardest), inside, outside, doubtful = dial.ends, -math.inf, math.inf, math.inf
    settings, step = settings._replace(tolerance=_TOLERANCES[budget < math.inf]), 0.9 * ACCURACY
    u = max(u - 0.5 * step, easiest) if u < hardest else hardest
    for _ in range(2 * _MOST_STEPS):
        problem, check = dial.problem_at(u)
        start = Start.none(1)._replace(time=np.array([time]))
        found, solves = solve_problems(problem, settings, np.full((1, 2), np.nan), start, check), solves + 1
        if found["energy"][0] <= budget and found["status"][0] != "infeasible":
            inside, time = u, found["tau"][0, 1] / problem.numbers["slot_s"][0]
        else:
            is_own = found["status"][0] == "optimal" and problem.restriction.own is not None
            is_proved = found["status"][0] == "infeasible" or found["lower_bound"][0] > budget or is_own
            outside, doubtful = u if is_proved else outside, u
        if doubtful - inside <= ACCURACY or inside == hardest or doubtful == easiest:
            break
        if math.isinf(doubtful - inside):
            u, step = min(max(u + math.copysign(step, (u == inside) - 0.5), easiest), hardest), 8.0 * step
        else:
            u = 0.5 * (inside + doubtful)
    return Limit(inside, outside, solves)


def estimate_limit(
    dial: Dial, u: float, budget: float, settings: Settings, time: float = math.nan
) -> tuple[float, float, int]:
    """The limit by local searches alone, τ_II there as a share of the slot, and the number of steps."""
    (easiest, hardest), low, high, leap = dial.ends, -math.inf, math.inf, _FIRST_LEAP
    last: list[_Measure | None] = [None, None]  # by the energy, and by the margin
    wall, is_flat, last_step = budget == math.inf, False, math.inf
    for steps in range(1, _MOST_STEPS + 1):
        raise_if_stopped()
        measures, time = _measure(dial, u, budget, wall, settings, time)
        by_margin = measures[1]
        wall = wall or (by_margin is not None and by_margin.room < 0.0)
        is_flat = is_flat or (by_margin is not None and by_margin.room == -math.inf)
        is_inside = all(found.room >= 0.0 for found in measures if found) and any(measures)
        low, high = (u, high) if is_inside else (low, u)
        roots = [
            _step(dial, now, before, is_flat and now is by_margin)
            for now, before in zip(measures, last, strict=True)
            if now
        ]
        last = [now if now and math.isfinite(now.room) else before for now, before in zip(measures, last, strict=True)]
        step = min((root for root in roots if not math.isnan(root)), default=math.nan)
        error = abs(step) * (abs(step) if dial.kind else min(last_step, 1.0)) / _NEAR**2
        if (
            error < 1.0
            and (budget == math.inf or measures[0])
            and low <= u + step + ACCURACY
            and u + step - ACCURACY <= high
        ):
            return u + step, time, steps
        if high - low < 0.5 * ACCURACY or low == hardest or high == easiest:
            break
        step -= 0.2 * ACCURACY * (budget < math.inf and not measures[0])  # just inside, the energy can be measured
        if not low < u + step < high or abs(step) > 30.0 * leap:
            step = math.copysign(leap, is_inside - 0.5) if math.isinf(high - low) else 0.5 * (low + high) - u
            leap *= 2.0
        u, last_step = min(max(u + step, easiest), hardest), abs(step)
    return u, time, steps


def _step(dial: Dial, now: _Measure, before: _Measure | None, is_flat: bool) -> float:
    """Newton's step. Where interference ends the margin, it is the margin that is linear, and not its logarithm."""
    slope = now.slope
    if math.isnan(slope) and before and before.u != now.u:
        slope = (before.room - now.room) / (now.u - before.u)
    if not (slope > 0.0 and math.isfinite(now.room)):
        return math.nan
    step = (-math.expm1(-now.room) if is_flat and now.room > 0.0 else now.room) / slope
    return math.log1p(max(step, -0.8)) if dial.is_rate else step


def _measure(
    dial: Dial, u: float, budget: float, wall: bool, settings: Settings, time: float
) -> tuple[list[_Measure | None], float]:
    """The room in the energy, if there is a budget and a design, and that in the margin, if it may matter."""
    problem = dial.problem_at(u)[0]
    batch = Batch.of(problem)
    moved = batch.two.table[:, KIND] == (KINDS.index(dial.kind) if dial.kind else -1)
    with engines_for(batch, settings, problem.restriction.own, 0) as engines:
        options = Options(math.nan, math.nan, False, False, problem.restriction.own is not None, engines)
        search = open_search(batch, whole_slot(batch, np.full((1, 2), np.nan)), options, 0)
        energy, by_energy, margin, by_margin, time = _rooms(
            search, time, budget < math.inf, wall, moved, dial.is_rate or dial.kind == "leakage"
        )
    unknown, energy = 0.0 if dial.kind else math.nan, energy * batch.budgets[0, SLOT]
    of_energy = _Measure(u, math.log(budget / energy), by_energy + unknown) if 0.0 < energy < math.inf else None
    of_margin = _Measure(u, math.log(margin) if margin > 0.0 else -math.inf, by_margin + unknown)
    return [of_energy, None if math.isnan(margin) else of_margin], time


@kernel
def _rooms(
    search: Search, time: float, has_budget: bool, wall: bool, moved: Flags, by_sinr: bool
) -> tuple[float, float, float, float, float]:
    """The least energy, the widest margin, each one's |∂log/∂log key|, and τ_II. NaN for what was not asked."""
    energy = by_energy = margin = by_margin = math.nan
    if obstacle(search)[0] != Cause.NONE:
        return energy, by_energy, 0.0, by_margin, time
    if has_budget and is_searchable(search):
        descend_from_guess(search, math.nan, math.nan, search.best.factors[:0], False)
    best = search.best
    if best.energy < math.inf:
        energy, by_energy = (
            best.energy,
            best.time * _slope(search, best.time, best.prices, moved, by_sinr) / best.energy,
        )
        time = time if wall else best.time
    if wall or not best.energy < math.inf:
        found = widest_margin(search, time)
        margin = found.margin if found.margin > 1e-3 * NO_MARGIN or math.isnan(found.margin) else 0.0
        if margin > 0.0:
            by_margin, time = _slope(search, found.time, found.prices, moved, by_sinr) / margin, found.time
    return energy, by_energy, margin, by_margin, time


@kernel
def _slope(search: Search, time: float, prices: Real, moved: Flags, by_sinr: bool) -> float:
    """|∂objective/∂log key|, by the envelope theorem."""
    total = 0.0
    for c in range(len(moved)):
        if moved[c] and abs(search.demand.limits[c]) < math.inf:
            by_constant = prices[BY_CONSTANT, c] * search.demand.limits[c]
            total += abs(prices[BY_SINR, c] * elasticity(search.demand, c, time) if by_sinr else by_constant)
    return total
