"""A cheap lower bound on the whole energy: Phase I in full, with beams that meet no interference."""

from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.search.curve import Curve, plan_charging
from wpcn_torch.search.demand import Demand, least_energy


@leaf
def energy_floor(curve: Curve, demand: Demand, time: float) -> float:
    ap_energy = least_energy(demand, time)
    return (
        plan_charging(curve, ap_energy - demand.battery, 1.0 - time, False).cost + ap_energy + time * demand.circuit_ps
    )


@leaf
def floor_minimum(curve: Curve, demand: Demand, low: float, high: float) -> tuple[float, float]:
    """The duration of Phase II at which the bound is least, and the marginal cost of charging there."""
    for _ in range(20):
        left, right = low * (high / low) ** 0.4, low * (high / low) ** 0.6
        low, high = (
            (low, right) if energy_floor(curve, demand, left) < energy_floor(curve, demand, right) else (left, high)
        )
    time = 0.5 * (low + high)
    return time, plan_charging(curve, least_energy(demand, time) - demand.battery, 1.0 - time, False).marginal
