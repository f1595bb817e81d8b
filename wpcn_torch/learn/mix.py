"""Random problems over the shipped initialiser's range: each draw has its own sizes and scenario."""

from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.channels import Channels
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.search.draw import Batch, Draw


class Problem(NamedTuple):
    channels: Channels  # one draw
    scenario: Scenario

    def draw(self) -> Draw:
        return Batch(Problems.of(self.channels, self.scenario)).draw(0)


ANTENNAS, USERS, EVE_ANTENNAS, RATES = np.arange(2, 13), np.arange(1, 7), np.arange(1, 5), (1.0, 12.0)


def drawn_problem(scenario: Scenario, seed: int, index: int) -> Problem:
    scenario.rates(scenario.users)
    return Problem(scenario.sample(1, seed, index), scenario)


def mixed_problem(base: Scenario, seed: int, index: int, *, sparse: bool = True, varied: float = 0.6) -> Problem:
    """Problem `index` of the mix. Sizes are uniform, unless `sparse` thins out the large ones, which are slow.

    A share `varied` of the problems also changes some of the base's other numbers.
    """
    random = np.random.default_rng([seed, index, 1])

    def size(values: np.ndarray, thinning: float) -> int:
        weights = (values + 1.0) ** (-thinning if sparse else 0.0)
        return int(random.choice(values, p=weights / weights.sum()))

    keys: dict[str, Any] = {
        "ps_antennas": size(ANTENNAS, 1.8),
        "ap_antennas": size(ANTENNAS, 1.2),
        "eve_antennas": size(EVE_ANTENNAS, -0.5),
        "users": size(USERS, 1.0),
        "rate_req": random.uniform(*RATES),
    }
    if random.random() < varied:
        keys |= _other_numbers(random, keys["users"], keys["rate_req"])
    return drawn_problem(base.replace(**keys), seed, index)


def _other_numbers(random: np.random.Generator, users: int, rate: float) -> dict[str, Any]:
    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    changes: list[tuple[float, dict[str, Any]]] = [
        (0.25, {"k3": spread(0.3, 15.0)}),
        (0.35, {"csi_error": spread(1e-3, 0.15)}),
        (0.05, {"csi_error": spread(1e-10, 1e-3)}),
        (0.2, {"residual_energy_j": spread(1e-5, 3e-2)}),
        (0.2, {"eh_b": spread(1e-3, 0.016)}),
        (0.3, {"noise_dbm": random.uniform(-115.0, -77.0), "rate_req": random.uniform(0.5, rate)}),
        (0.3, {"rate_req": random.uniform(0.1 * rate, rate, users).tolist()}),
        (0.25, {"rate_tol": spread(0.005, 1.0)}),
        (0.1, {"slot_s": spread(1e-3, 10.0)}),
        (0.1, {"k1": spread(0.01, 1.0), "k2": random.uniform(1.5, 3.0)}),
        (0.05, {"k1": 0.0}),
        (0.15, {"pmax_ps_dbm": random.uniform(15.0, 40.0)}),
        (0.15, {"circuit_ap_w": spread(1e-6, 1e-3), "circuit_ps_w": spread(1e-6, 1e-2)}),
        (0.25, {"ps_eve_distance_m": spread(15.0, 120.0), "ps_ap_distance_m": spread(4.0, 20.0)}),
        (0.15, {"k1": spread(1e-4, 1e-2), "k2": 1.0, "rate_req": random.uniform(0.5, min(rate, 8.0))}),
        (0.15, {"eve_noise_dbm": random.uniform(-115.0, -75.0)}),
        (0.12, {"eavesdroppers": int(random.integers(2, 4)), "eve_antennas": int(random.integers(1, 3))}),
        (0.15, {"user_csi_error": spread(1e-5, 2.0**-rate / users)}),
        (0.05, {"jamming_residual": spread(1e-4, 1.0)}),
    ]
    return {key: value for chance, change in changes if random.random() < chance for key, value in change.items()}
