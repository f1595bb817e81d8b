"""What the rates ask of Phase II at each duration, and the cheap bound of beams that meet no interference."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Real
from wpcn_torch.runtime.compiled import kernel, leaf

MARGIN = 3e-7  # kept on every bound, so that a design holds exactly and not only within the audit's tolerance
MOST_LEAK_SINR = 2.0**27  # a looser bound would save under 1e-9 of the energy
GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)
_LN2 = math.log(2.0)


class Demand(NamedTuple):
    rates: Real  # of the users who ask for one
    gains: Real  # ‖h‖²/σ²
    rate_tol: float
    receiver_distortion: float
    efficiency_ap: float
    efficiency_ps: float
    circuit_ap: float
    circuit_ps: float
    pmax_ap: float
    battery: float  # E_res/T
    ap_antennas: int


@kernel
def sinr_bounds(demand: Demand, time: float, leak_time: float) -> tuple[Real, float]:
    """Each user's least SINR for a Phase II of `time`, and the eavesdropper's most for one of `leak_time`."""
    sinr = np.empty(len(demand.rates))
    for k in range(len(sinr)):
        sinr[k] = math.expm1(_LN2 * demand.rates[k] / time) * (1.0 + MARGIN)
    return sinr, min(math.expm1(_LN2 * demand.rate_tol / leak_time), MOST_LEAK_SINR) * (1.0 - MARGIN)


@leaf
def sinr_elasticity(rate: float, time: float) -> float:
    """∂log SINR/∂log(rate/time)."""
    nats = _LN2 * rate / time
    return -nats / math.expm1(-nats)


@leaf
def leak_elasticity(demand: Demand, time: float) -> float:
    capped = _LN2 * demand.rate_tol / time > math.log1p(MOST_LEAK_SINR)
    return 0.0 if capped else sinr_elasticity(demand.rate_tol, time)


@leaf
def haste_cost(demand: Demand, time: float, sinr_prices: Real, leak_price: float) -> float:
    """−∂(Phase II's objective)/∂log time, from its prices."""
    total = -leak_price * leak_elasticity(demand, time)
    for k in range(len(sinr_prices)):
        total += sinr_prices[k] * sinr_elasticity(demand.rates[k], time)
    return total


@leaf
def least_power(demand: Demand, time: float) -> float:
    """No design radiates less at the AP. Infinite where distortion, or a lack of antennas, forbids the rates."""
    total = dimensions = 0.0
    for k in range(len(demand.rates)):
        sinr = math.expm1(_LN2 * demand.rates[k] / time)
        headroom = 1.0 / sinr - demand.receiver_distortion
        if not headroom > 0.0:
            return math.inf
        total += 1.0 / (headroom * demand.gains[k])
        # By uplink-downlink duality, the users' shares of wanted in received power sum to at most the antennas.
        dimensions += (1.0 + demand.receiver_distortion) / (1.0 + 1.0 / sinr)
    return total if dimensions <= demand.ap_antennas else math.inf


@leaf
def least_energy(demand: Demand, time: float) -> float:
    """A lower bound on the AP's energy, convex in the time."""
    return time * (least_power(demand, time) / demand.efficiency_ap + demand.circuit_ap)


@leaf
def _deficit(demand: Demand, most_yield: float, time: float) -> float:
    return least_energy(demand, time) - demand.battery - (1.0 - time) * most_yield


@leaf
def possible_times(demand: Demand, most_yield: float) -> tuple[float, float]:
    """The interval outside which the cheap bound rules Phase II's duration out; NaN if it is empty."""
    if not least_power(demand, 1.0) <= demand.pmax_ap:
        return math.nan, math.nan
    low, high = min(demand.rates[0] / 1100.0, 0.5), 1.0  # at `low` that SINR overflows
    while high > low * (1.0 + 1e-3 * (1.0 - low)) + 1e-15 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if least_power(demand, middle) <= demand.pmax_ap else (middle, high)
    shortest, high = low, 1.0
    inside = high
    for _ in range(80):
        if _deficit(demand, most_yield, inside) <= 0.0:
            first = _edge(demand, most_yield, inside, shortest)
            return first, _edge(demand, most_yield, inside, 1.0)
        left, right = high * (low / high) ** GOLDEN, low * (high / low) ** GOLDEN
        if _deficit(demand, most_yield, left) < _deficit(demand, most_yield, right):
            high, inside = right, left
        else:
            low, inside = left, right
    return math.nan, math.nan


@leaf
def _edge(demand: Demand, most_yield: float, inside: float, outside: float) -> float:
    if _deficit(demand, most_yield, outside) > 0.0:
        for _ in range(24):
            middle = math.sqrt(inside) * math.sqrt(outside)
            inside, outside = (middle, outside) if _deficit(demand, most_yield, middle) <= 0.0 else (inside, middle)
    return outside
