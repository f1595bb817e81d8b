"""Find a duration of Phase II that works, or prove that none does."""

import math
from collections import deque

import numpy as np

from wpcn_torch.engines.protocol import Query, Verdict
from wpcn_torch.model.conditions import AP, KIND, KINDS
from wpcn_torch.search.demand import least_energy, least_power
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.price import best_at
from wpcn_torch.search.trial import Trial

_MOST_INTERVALS = 4000
_MOST_STALLS = 8
_NARROWEST = 1e-9
_ROUGH = 5e-4  # the gap of a solve that need only tell whether a design exists
_REASONS = {
    "bystander_min": "the bystanders cannot get their least within the other limits",
    "bystander_max": "the rates cannot be served within what the bystanders may receive",
    "antenna_pmax_ap": "the rates cannot be served within the caps of the AP's antennas",
    "group_pmax_ap": "the rates cannot be served within the caps of the AP's groups of antennas",
    "antenna_pmax_ps": "the jamming does not fit within the caps of the PS's antennas",
    "leakage": "within the power caps, no jamming hides beams that carry the rates",
}


def find_feasible(draw: Draw) -> Trial:
    """Bisect the window. An interval goes once its relaxation, which is easier than each of its points, is infeasible.

    The verdict is `STALLED` if the draw lies too near the edge of feasibility to tell.
    """
    pending, undecided, stalls, price = deque([draw.window]), False, 0, 1.0 + draw.curve.best_price
    for _ in range(_MOST_INTERVALS):
        if not pending:
            return Trial(Verdict.STALLED if undecided else Verdict.INFEASIBLE, math.nan)
        if stalls > _MOST_STALLS:
            break
        low, high = pending.popleft()
        query = draw.query(high, price, draw.most_energy(1.0 - low), shortest=low)
        possible = least_power(draw.demand, high) < query.constant[AP]
        if not possible or (verdict := draw.engine.solve(query, _ROUGH).verdict) == Verdict.INFEASIBLE:
            continue
        if verdict == Verdict.STALLED and is_refuted_in_part(draw, query):
            continue
        stalls += verdict == Verdict.STALLED
        middle = math.sqrt(low) * math.sqrt(high)
        for time in (middle, high) if (low, high) == draw.window else (middle,):
            if (trial := best_at(draw, time)).solved:
                return trial
        if high - low > _NARROWEST * high:
            pending += [(middle, high), (low, middle)]
        else:
            undecided = True
    return Trial(Verdict.STALLED, math.nan)


def what_binds(draw: Draw, time: float, charge_time: float | None = None) -> str:
    """Name the constraint that makes a draw infeasible, by dropping one after another at this duration."""
    most = draw.most_energy(1.0 - time if charge_time is None else charge_time)
    affordable = charge_time is None or least_energy(draw.demand, time) < most
    if not (affordable and least_power(draw.demand, time) <= draw.demand.pmax_ap):
        return draw.bound_reason(time)
    if not draw.mains and _is_solvable(draw, time, []):
        return f"harvest: the AP cannot gather the energy that the rates need{draw.charging_limits}"
    if draw.batch.problems.restriction.own and _is_solvable(draw.restricted(draw.free, own=None), time, []):
        return "constraints: the rates cannot be served within your own constraints"
    kinds = _kinds(draw)
    for kind in kinds:
        if _is_solvable(draw, time, [kind]):
            return f"{kind}: {_REASONS[kind]}"
    if len(kinds) > 1 and _is_solvable(draw, time, kinds):
        return f"{', '.join(kinds)}: dropping any one of these is not enough to serve the rates"
    return "rate: interference and distortion keep the rates out of reach within the power caps"


def is_refuted_in_part(draw: Draw, query: Query) -> bool:
    """After a stall: whether the query is infeasible even without some kind of limit."""
    return any(_verdict_without(draw, query, [kind]) == Verdict.INFEASIBLE for kind in _kinds(draw))


def _kinds(draw: Draw) -> list[str]:
    return [kind for kind in _REASONS if KINDS.index(kind) in draw.conditions.table[:, KIND]]


def _is_solvable(draw: Draw, time: float, dropped: list[str]) -> bool:
    return _verdict_without(draw, draw.query(time, 1.0), dropped) == Verdict.SOLVED


def _verdict_without(draw: Draw, query: Query, dropped: list[str]) -> Verdict:
    gone = np.isin(draw.conditions.table[:, KIND], [KINDS.index(kind) for kind in dropped])
    conditions = draw.conditions._replace(constant=np.where(gone, math.inf, draw.conditions.constant))
    if not (conditions.constant < 0.0).any():
        return Verdict.SOLVED
    engine = draw.batch.make_engine(conditions)
    verdict = engine.solve(query._replace(constant=np.where(gone, math.inf, query.constant)), _ROUGH).verdict
    draw.other_work = draw.other_work.plus(engine.work)
    return verdict
