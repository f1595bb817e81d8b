"""Whether a local minimum in time is the global one.

At its price μ, the Lagrangian is a lower bound on the energy at every duration. If the minimum attains that bound, and
the bound has no second dip, no other time can be better.
"""

import math

from wpcn_torch.engines.native import Hint, Path, gap_of, glance, summary_of
from wpcn_torch.engines.protocol import BY_SINR, Verdict
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Charging, Curve, best_profit
from wpcn_torch.search.demand import Demand, energies, haste_cost, least_power, make_query
from wpcn_torch.search.floor import energy_floor
from wpcn_torch.search.steer import DUAL_TOLERANCE, forgone

WIDEST_STEP = 1.5  # the ratio between neighbouring durations of a scan
NEAR_STEPS = (0.015, 0.045, 0.135)  # in the duration's logarithm: two minima have been seen 1.6% apart
_STEEP_RATE = 3.0  # bit/s/Hz during Phase II; second basins have been seen below 1.9
_GLANCE = 1e-2  # the gap of a solve that need only show which way the energy falls


@leaf
def is_on_hull(
    curve: Curve, demand: Demand, time: float, ap_energy: float, charging: Charging, price: float, energy: float
) -> bool:
    """Whether a design would still be a minimum if Phase I's curve were replaced by its convex hull."""
    return forgone(curve, demand, time, ap_energy, charging, price) <= DUAL_TOLERANCE * energy


@leaf
def is_regular(demand: Demand, time: float, prices: Real, spent: float) -> bool:
    """Whether Phase II, which takes the energy `spent`, can be trusted to have one minimum in its duration.

    At low SINRs its cost is so flat that a change in the beams' directions can open a second basin. So can a
    bystander's least, whose cost grows with the duration. And where users hear jamming or distortion, a cheaper way
    to jam may become possible only below some SINR.
    """
    if spent > demand.quiet_power * time:
        return False
    total = weighted = 0.0
    for c in range(len(demand.timed)):
        if demand.timed[c] == 0.0 and demand.limits[c] < 0.0:
            return False
        if demand.timed[c] > 0.0:
            total, weighted = total + prices[BY_SINR, c], weighted + prices[BY_SINR, c] * demand.timed[c]
    return weighted >= _STEEP_RATE * time * total


@leaf
def is_near_wall(curve: Curve, demand: Demand, shortest: float, energy: float) -> bool:
    """Where distortion bounds the SINR, the power spans decades in the last 1% of the time, and may dip there."""
    nearer, near = min(1.001 * shortest, 1.0), min(1.01 * shortest, 1.0)
    return (
        least_power(demand, nearer) > 3.0 * least_power(demand, near) and energy_floor(curve, demand, nearer) < energy
    )


@leaf
def hides_dip(rise: float, width: float, slope: float, other_slope: float) -> bool:
    """Whether the energy rises between two times by far less than both slopes say. A single bend cannot do that."""
    return rise < 0.5 * min(slope * width, other_slope * width)


@kernel
def has_one_dip(
    path: Path,
    curve: Curve,
    demand: Demand,
    window: tuple[float, float],
    best: float,
    price: float,
    energy: float,
    hint: Hint,
) -> bool:
    """Glance at the Lagrangian on both sides of `best`, as far as the cheap bound leaves room. Moves the path."""
    worth, energy = best_profit(curve, price - 1.0), energy * (1.0 - DUAL_TOLERANCE)
    if is_near_wall(curve, demand, window[0], energy):
        return False
    for side in (-1.0, 1.0):
        time, offset, glances, last_time, last_least, last_slope = best, 0.0, 0, best, energy, 0.0
        while time < window[1] if side > 0.0 else time > window[0]:
            offset = NEAR_STEPS[glances] if glances < len(NEAR_STEPS) else offset + math.log(WIDEST_STEP)
            before, time, glances = time, min(max(best * math.exp(side * offset), window[0]), window[1]), glances + 1
            if not (energy_floor(curve, demand, time) < energy and least_power(demand, time) <= demand.pmax_ap):
                continue
            goal = _GLANCE * min(offset / math.log(WIDEST_STEP), 1.0) ** 2
            verdict = glance(path, make_query(demand, time, price, math.inf, time), goal, hint)
            is_by_edge = verdict == Verdict.INFEASIBLE and side < 0.0 and glances == 1  # dips crowd there
            if verdict == Verdict.STALLED or is_by_edge:
                return False
            if verdict == Verdict.SOLVED:
                power, prices = summary_of(path)
                ap_energy, jam_energy = energies(demand, time, power)
                value = price * ap_energy + jam_energy - (1.0 - time) * worth - (price - 1.0) * demand.battery
                slope = (price * ap_energy + jam_energy) / time - haste_cost(demand, time, prices) + worth
                doubt, fall = time * gap_of(path), -slope * (time - before)
                if value < energy or (fall > doubt and value - doubt - fall < energy):
                    return False
                width = time - last_time
                if hides_dip(value - last_least, width, slope, last_slope) and value - doubt - slope * width < energy:
                    return False
                last_time, last_least, last_slope = time, value - doubt, slope
    return True
