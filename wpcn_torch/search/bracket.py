"""Refinement of Phase II's duration by a bracket on the energy's slope. It needs nothing but solves."""

import math

from wpcn_torch.engines.protocol import BY_CONSTANT, Verdict
from wpcn_torch.model.conditions import AP
from wpcn_torch.search.demand import haste_cost, margin_query
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.price import best_at
from wpcn_torch.search.trial import Trial, scaled

TOLERANCE = 2e-6
_NEARLY = 10.0 * TOLERANCE
_MOST_TRIALS, _MOST_STALLS = 80, 6
_MOST_CREEPS = 3  # steps in a row that stay on one side, as the cubic's do before a steep far end
_SLOPING = 1e-2  # ∂log energy/∂log time: a smooth minimum is flatter


def descend(draw: Draw, best: Trial, beyond: Trial | None = None) -> Trial:
    """Go downhill from a solved trial to the nearest minimum; `beyond` is a trial known to lie past it.

    The result's gap includes what the bracket still allows.
    """
    reach, lowest, end, stalls, creeps = 0.02, best.energy, None, 0, 0
    for _ in range(_MOST_TRIALS):
        limit = draw.window[0 if best.slope > 0.0 else 1]
        left = _possible_gain(best, beyond) if beyond else abs(best.slope * (limit - best.time))
        end = beyond if beyond and beyond.verdict != Verdict.STALLED else end
        if left <= TOLERANCE * best.energy or stalls == _MOST_STALLS:
            break
        if beyond:
            time = _between(best, beyond) if creeps < _MOST_CREEPS else 0.5 * (best.time + beyond.time)
        else:
            time = best.time * math.exp(math.copysign(reach, -best.slope))
            time, reach = (max(time, limit) if best.slope > 0.0 else min(time, limit)), 3.0 * reach
        trial = best_at(draw, time, price=best.price if not _is_limited(best) else None)
        # On the very edge of feasibility a trial may not close its own gap, and then its prices mean nothing.
        if left <= _NEARLY * best.energy < trial.gap:
            break
        lowest, stalls = min(lowest, trial.energy), stalls + (trial.verdict == Verdict.STALLED)
        creeps = creeps + 1 if beyond and trial.slope * best.slope > 0.0 else 0
        if not trial.solved or trial.energy > lowest + best.gap + trial.gap:
            beyond = trial
        elif trial.slope * best.slope > 0.0:
            best = trial
        else:
            best, beyond = (trial, best) if trial.energy < best.energy else (best, trial)
    if beyond and beyond.verdict == Verdict.STALLED:  # the descent may go on past a stall, up to the last real end
        left = abs(best.slope * ((end.time if end else limit) - best.time))
    best = best._replace(gap=best.gap + left)
    if beyond and beyond.solved and beyond.slope * best.slope < 0.0:
        # The prices at the minimum lie between those at the two ends, where the slope is zero.
        share = best.slope / (best.slope - beyond.slope)
        return best._replace(
            prices=best.prices + share * (beyond.prices - best.prices),
            price=best.price + share * (beyond.price - best.price),
            duals=scaled(best.duals, 1.0 - share) + scaled(beyond.duals, share),
        )
    return _at_edge(draw, best) if abs(best.slope) * best.time > _SLOPING * best.energy and best.time < 1.0 else best


def _at_edge(draw: Draw, best: Trial) -> Trial:
    """At the edge of the feasible times the multipliers may run along a ray. Go along it to where the slope is zero."""
    demand, time = draw.demand, best.time
    query = draw.query(time, 1.0, draw.most_energy(1.0 - time))
    engine = draw.batch.make_engine(draw.conditions)
    ray = engine.solve(margin_query(demand, query))
    draw.other_work = draw.other_work.plus(engine.work)
    if not ray.margin < 2.0 + _SLOPING:
        return best
    prices, by_energy = ray.prices.copy(), query.constant[AP] < demand.pmax_ap
    dearer = prices[BY_CONSTANT, AP] * demand.efficiency_ap * by_energy
    prices[BY_CONSTANT, AP] *= not by_energy
    distance = -best.slope / (dearer * draw.most_energy(1.0) / time - haste_cost(demand, time, prices))
    if not 0.0 < distance < math.inf:
        return best
    duals, price = (*best.duals, (distance, ray)), best.price + distance * dearer
    return best._replace(prices=best.prices + distance * prices, price=price, duals=duals)


def _is_limited(trial: Trial) -> bool:
    return not trial.price <= 1.01 * (1.0 + trial.charging.marginal)


def _possible_gain(best: Trial, beyond: Trial) -> float:
    """How far a convex function could fall below the best trial."""
    width = beyond.time - best.time
    if beyond.solved and beyond.slope * best.slope < 0.0:
        meet = (beyond.energy - best.energy - beyond.slope * width) / (best.slope - beyond.slope)
        width = math.copysign(min(max(meet / width, 0.25), 1.0) * abs(width), width)
    return abs(best.slope * width)


def _between(best: Trial, beyond: Trial) -> float:
    width, share = beyond.time - best.time, 0.5
    if beyond.solved:
        start, end, rise = best.slope * width, beyond.slope * width, beyond.energy - best.energy
        if end > 0.0 and abs(rise) < 20.0 * (best.gap + beyond.gap):  # the energies differ by little more than noise
            share = start / (start - end)
        else:
            bend = start + end - 3.0 * rise
            root = math.sqrt(max(bend * bend - start * end, 0.0))
            if end - start + 2.0 * root > 0.0:  # the minimum of the cubic through both values and slopes
                share = 1.0 - (end + root - bend) / (end - start + 2.0 * root)
    return best.time + min(max(share, 0.03), 0.8) * width
