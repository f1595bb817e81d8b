"""Random variations of a scenario, so that a network learns a range of sizes and hardware and not one point."""

from typing import Any

import numpy as np

from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario

_DRAWS = 32  # of each variation: training takes draws of one scenario at a time, and a smaller batch is no quicker


def mixed_draws(base: Scenario, count: int, seed: int) -> list[tuple[Channels, Scenario]]:
    """A larger count extends a smaller one."""
    firsts = range(0, count, _DRAWS)
    scenarios = {first: varied(base, np.random.default_rng([seed, first, 1])) for first in firsts}
    return [(each.sample(min(_DRAWS, count - first), seed, first), each) for first, each in scenarios.items()]


def varied(base: Scenario, random: np.random.Generator) -> Scenario:
    """Other sizes and rates, and by chance some other numbers. Most draws of it are feasible if the base's are."""

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    users, eve = int(random.choice([1, 2, 2, 2, 3, 3, 4])), int(random.choice([1, 2, 2, 3]))
    rate, noise = np.mean(base.rate_req) * random.uniform(0.25, 1.05), np.mean(base.noise_dbm)
    keys: dict[str, Any] = {"users": users, "eve_antennas": eve, "rate_req": rate, "noise_dbm": noise}
    keys |= {"rate_tol": np.mean(base.rate_tol), "k3": np.mean(base.k3)}
    keys["ap_antennas"] = users + random.integers(1, 6) + eve * (base.jamming_residual > 0.1)
    keys["ps_antennas"] = random.integers(2, 9) if base.ps_antennas or random.random() < 0.25 else 0
    changes: list[tuple[float, dict[str, Any]]] = [
        (0.3, {"rate_req": rate * random.uniform(0.3, 1.1, users)}),
        (0.5, {"csi_error": spread(5e-4, 0.05)}),
        (0.5, {"rate_tol": spread(0.03, 1.0)}),
        (0.3, {"noise_dbm": noise + random.uniform(-5, 8)}),
        (0.3 + 0.4 * base.mains, {"eve_noise_dbm": noise + random.uniform(-5, 25)}),
        (0.12, {"eavesdroppers": 2}),
        (0.15, {"k3": spread(0.01, 1.0) * 25 * 2 ** (-rate / 2)}),
        (0.1, {"jamming_residual": spread(1e-4, 0.1)}),
        (0.3, {"ps_eve_distance_m": base.ps_eve_distance_m * spread(0.5, 3)}),
        (0.2, {"circuit_ap_w": spread(1e-6, 3e-4)}),
        (0.12, {"residual_energy_j": base.slot_s * spread(1e-5, 1e-3)}),
    ]
    for chance, change in changes:
        keys |= change if random.random() < chance else {}
    return base.replace(**keys)
