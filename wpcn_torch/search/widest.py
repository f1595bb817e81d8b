"""The widest margin over all times, with the PS charging at its highest power. It is one where a limit is reached."""

import math

from wpcn_torch.engines.protocol import BY_CONSTANT
from wpcn_torch.linalg.scalar import golden, narrowed
from wpcn_torch.model.conditions import AP
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.search.demand import make_query
from wpcn_torch.search.margin import NO_MARGIN, Margin, margin_at
from wpcn_torch.search.state import Search, most_ap_energy
from wpcn_torch.verify.free_bound import least_power

_LONGEST_LOGIT = 16.0
_MOST_TIMES = 24
_LONGEST_STEP = 1.5
_FINEST, _OF_DISTANCE = 1e-5, 0.03  # the log margin is found to the first, or to this share of its distance from zero


@kernel
def widest_margin(search: Search, time: float) -> Margin:
    """A local maximum of the log margin in z = logit(τ_II/longest), from `time` unless that is NaN.

    It keeps a bracket by the slope's sign. The next time is the secant's root, or where the tangents meet at a kink.
    """
    stations, demand = search.demand.stations, search.demand
    if stations.battery == math.inf:
        return margin_at(search, 1.0, math.inf)
    supply = most_ap_energy(search, 0.0)
    drain = stations.circuit_ap + search.phase_one.curve.most_yield * demand.inside
    longest = min(supply / drain, 1.0) if drain > 0.0 else 1.0  # from here on the AP's circuit takes all
    logit = math.log(time / (longest - time)) if 0.0 < time < longest else _free_logit(search, longest)
    best = found = margin_at(search, 1.0, 0.0)
    left = right = (math.nan, math.nan, math.nan)  # z, the log margin and its slope, on either side of the maximum
    for _ in range(_MOST_TIMES if supply > 0.0 else 0):
        time = longest / (1.0 + math.exp(-logit))
        found = margin_at(search, time, most_ap_energy(search, time))
        best = best if found.margin <= best.margin or (math.isnan(found.margin) and best.margin > 0.0) else found
        value, slope, step = -math.inf, 1.0, _LONGEST_STEP  # where interference leaves no margin, a longer time may
        if found.margin > NO_MARGIN or (found.margin > 1e-5 and found.slope != 0.0):
            is_short = make_query(demand, time, 1.0, most_ap_energy(search, time)).constant[AP] < demand.limits[AP]
            loss = is_short * found.prices[BY_CONSTANT, AP] * stations.efficiency_ap * supply / time
            value, slope = math.log(found.margin), (found.slope - loss) / found.margin * (1.0 - time / longest)
            before = left if slope > 0.0 else right
            bend = (before[2] - slope) / (logit - before[0]) if before[1] > -math.inf else 1.0
            step = (
                min(max(slope / bend, -_LONGEST_STEP), _LONGEST_STEP)
                if bend > 0.0
                else math.copysign(_LONGEST_STEP, slope)
            )
        elif math.isnan(found.margin) or _free_margin(search, time) > 1e-4 > _free_margin(
            search, longest / (1.0 + math.exp(-logit - step))
        ):
            break
        left, right = ((logit, value, slope), right) if slope > 0.0 else (left, (logit, value, slope))
        gain, width = abs(slope * step), right[0] - left[0]
        if width > 0.0:
            share = (
                (right[1] - left[1] - right[2] * width) / ((left[2] - right[2]) * width) if left[1] > -math.inf else 0.5
            )
            gain = left[1] + left[2] * share * width - max(left[1], right[1]) if left[1] > -math.inf else width
            if abs(share - 0.5) < 0.1 and left[1] > -math.inf:
                share = left[2] / (left[2] - right[2])
                gain = 0.5 * min(left[2] * share, -right[2] * (1.0 - share)) * width
            step = left[0] + min(max(share, 0.01), 0.99) * width - logit
        if (
            gain < max(_FINEST, _OF_DISTANCE * abs(math.log(max(best.margin, NO_MARGIN))))
            or abs(logit + step) > _LONGEST_LOGIT + _LONGEST_STEP
        ):
            break
        logit += step
    return best


@kernel
def _free_margin(search: Search, time: float) -> float:
    """That of beams which meet no interference."""
    watts = make_query(search.demand, time, 1.0, most_ap_energy(search, time)).constant[AP]
    return float(watts / max(least_power(search.demand.users, time), 1e-300))


@kernel
def _free_logit(search: Search, longest: float) -> float:
    bracket = golden(-_LONGEST_LOGIT, _LONGEST_LOGIT)
    for _ in range(16):
        bracket = narrowed(bracket, -_free_margin(search, longest / (1.0 + math.exp(-bracket.next))))
    return bracket.best
