"""Refinement of Phase II's duration by a bracket on the energy's slope. It needs nothing but solves."""

import math

from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.edge import at_edge, find_edge
from wpcn_torch.search.price import best_at
from wpcn_torch.search.trial import Trial, scaled

TOLERANCE = 2e-6
_NEARLY = 10.0 * TOLERANCE
_MOST_TRIALS, _MOST_STALLS = 80, 6
_MOST_LEAPS, _LEAP = 2, 5.0  # how often a descent goes on past a stall, and the growth of its steps there
_MOST_CREEPS = 3  # steps in a row that stay on one side, as the cubic's do before a steep far end
_CLOSER = 3e-3  # the share of the distance to an edge that a step leaves
_SLOPING = 1e-2  # ∂log energy/∂log time: a smooth minimum is flatter


def descend(
    draw: Draw, best: Trial, beyond: Trial | None = None, edge: float | None = None, leaps: int = _MOST_LEAPS
) -> Trial:
    """Go downhill from a solved trial to the nearest minimum; `beyond` is a trial known to lie past it.

    `edge` is that of `find_edge`, if it was sought. The result's gap includes what the bracket still allows.
    """
    reach, lowest, end, stalls, creeps = 0.02, best.energy, None, 0, 0
    for _ in range(_MOST_TRIALS):
        limit = draw.window[0 if best.slope > 0.0 else 1]
        left = _possible_gain(best, beyond) if beyond else abs(best.slope * (limit - best.time))
        end = beyond if beyond and beyond.verdict != Verdict.STALLED else end
        if left <= TOLERANCE * best.energy or stalls == _MOST_STALLS:
            break
        if beyond:
            if edge is None and beyond.verdict == Verdict.INFEASIBLE and _is_sloping(best):
                edge = find_edge(draw, best.time)
            time = _between(best, beyond) if creeps < _MOST_CREEPS else 0.5 * (best.time + beyond.time)
            time = _by_edge(best, beyond, edge, time) if edge else time
        else:
            time = best.time * math.exp(math.copysign(reach, -best.slope))
            time, reach = (max(time, limit) if best.slope > 0.0 else min(time, limit)), 3.0 * reach
        trial = best_at(draw, time, price=best.price if not _is_limited(best) else None)
        # On the very edge of feasibility a trial may not close its own gap, and then its prices mean nothing.
        if left <= _NEARLY * best.energy < trial.gap:
            break
        lowest, stalls = min(lowest, trial.energy), stalls + (trial.verdict == Verdict.STALLED)
        creeps = creeps + 1 if beyond and trial.slope * best.slope > 0.0 else 0
        if not trial.solved or trial.energy - trial.gap > lowest + min(best.gap, _NEARLY * lowest):
            beyond = trial
        elif trial.slope * best.slope > 0.0:
            best = trial
        else:
            best, beyond = (trial, best) if trial.energy < best.energy else (best, trial)
    if beyond and beyond.verdict == Verdict.STALLED:  # the descent may go on past a stall, up to the last real end
        past = _past_stall(draw, best, beyond, end.time if end else limit) if leaps else None
        if past and past.energy < best.energy:
            return descend(draw, past, best if past.slope * best.slope < 0.0 else end, edge, leaps - 1)
        end = past or end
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
    return at_edge(draw, best) if _is_sloping(best) and best.time < 1.0 else best


def _past_stall(draw: Draw, best: Trial, stalled: Trial, far: float) -> Trial | None:
    """The first trial with a verdict, at growing distances."""
    step = stalled.time - best.time
    while abs(step := _LEAP * step) < abs(far - best.time) and step:
        if (trial := best_at(draw, best.time + step)).verdict != Verdict.STALLED:
            return trial
    return None


def _is_sloping(trial: Trial) -> bool:
    return abs(trial.slope) * trial.time > _SLOPING * trial.energy


def _by_edge(best: Trial, beyond: Trial, edge: float, otherwise: float) -> float:
    """Close in on an edge by factors, since the energy may turn up just before it, and then step across."""
    near, far = best.time - edge, beyond.time - edge
    close = math.copysign(0.4 * TOLERANCE * best.energy / abs(best.slope), near)
    if beyond.verdict == Verdict.INFEASIBLE:
        time = (
            edge - close
            if abs(near) < 1.2 * abs(close)
            else edge + math.copysign(max(abs(close), _CLOSER * abs(near)), near)
        )
    else:
        time = edge + near * math.sqrt(far / near) if near * far > 0.0 and not 0.2 < far / near < 5.0 else otherwise
    return time if (time - best.time) * (time - beyond.time) < 0.0 else otherwise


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
