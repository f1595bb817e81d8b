"""The problems that the benchmark times."""

from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario

EVM: dict[str, Any] = {"k1": 1e-3, "k2": 1, "rate_req": 6}  # an ordinary amplifier: an error vector of 3%
# A small indoor network: few PS antennas, a strong eavesdropper, a modest rectifier and a poor amplifier.
_INDOOR: dict[str, Any] = {
    **{"ps_antennas": 3, "ap_antennas": 5, "eve_antennas": 3, "users": 3, "carrier_hz": 2.4e9, "breakpoint_m": 5},
    **{"ps_ap_distance_m": 3, "ap_user_distance_m": 20, "ap_eve_distance_m": 12, "ps_eve_distance_m": 14},
    **{"rate_req": [1.5, 3, 4], "rate_tol": 0.3, "csi_error": 0.05, "noise_dbm": -95},
    **{"eh_m": 0.009, "eh_a": 250, "eh_b": 0.006, "k1": 0.02, "k2": 2, "k3": 4},
    **{"pmax_ps_dbm": 36, "pmax_ap_dbm": 20, "circuit_ap_w": 2e-4, "circuit_ps_w": 0.01},
}
REGIMES: dict[str, dict[str, Any]] = {
    "printed": {"preset": "printed"},
    "k3 = 3": {"k3": 3},
    "a battery of 1e-4 J": {"residual_energy_j": 1e-4},
    "rate_req = 11": {"rate_req": 11},
    "3% EVM": EVM,
    "indoor": _INDOOR,
}
_BASELINES = ("no-jamming", "zero-forcing", "matched", "perfect-hardware")


class Problem(NamedTuple):
    channels: Channels
    scenario: Scenario
    scheme: str


def from_paper(**keys: Any) -> Scenario:
    return Scenario(**{"preset": "paper"} | keys)


def square(antennas: int, users: int = 2, **keys: Any) -> Scenario:
    return from_paper(ps_antennas=antennas, ap_antennas=antennas, users=users, **keys)


def mixed_problem(index: int, draws: int = 4) -> Problem:
    """One of the mix of plausible problems: small arrays, with each ingredient switched on at random."""
    rng = np.random.default_rng([20, index])

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    users, inputs = int(rng.integers(1, 4)), np.geomspace(spread(1e-4, 1e-3), spread(2e-2, 6e-2), 6)
    outputs = np.maximum.accumulate((inputs - inputs[0]) * rng.uniform(0.3, 0.6, 6))
    keys: dict[str, Any] = {
        **{"users": users, "ap_antennas": int(rng.integers(users + 1, 7)), "ps_antennas": int(rng.integers(2, 7))},
        **{"eve_antennas": int(rng.integers(1, 3)), "rate_req": rng.uniform(0.2, 7), "rate_tol": spread(0.05, 1)},
        **{"csi_error": spread(1e-3, 0.05), "preset": ("paper", "physical")[rng.integers(2)]},
    }
    ingredients: list[dict[str, Any]] = [
        {"k1": spread(1e-4, 3e-3), "k2": 1},
        {"k1": spread(0.1, 3), "k2": int(rng.integers(2, 4))},
        {"k3": rng.uniform(0.5, 3)},
        {"residual_energy_j": spread(1e-6, 3e-4)},
        {"eve_noise_dbm": rng.uniform(-115, -95)},
        {"eavesdroppers": 2},
        {"user_csi_error": spread(1e-5, 1e-3)},
        {"jamming_residual": spread(1e-3, 0.3)},
        {"antenna_pmax_ps_dbm": rng.uniform(25, 38), "antenna_pmax_ap_dbm": rng.uniform(-15, 5)},
        {"bystanders": 2, "bystander_max_dbm": rng.uniform(-60, -30)},
        {"bystanders": 2, "bystander_min_dbm": rng.uniform(-90, -70)},
        {"eh_input_w": inputs.tolist(), "eh_output_w": outputs.tolist()},
        {"mains": True},
        {"circuit_ps_w": spread(1e-4, 1e-2)},
    ]
    for ingredient in ingredients:
        keys |= ingredient if rng.random() < 0.15 else {}
    scheme = _BASELINES[rng.integers(len(_BASELINES))] if rng.random() < 0.2 else "optimal"
    if scheme == "no-jamming":  # nothing else could hide a beam
        keys["eve_noise_dbm"], keys["rate_req"] = rng.uniform(-115, -95), rng.uniform(0.2, 3)
    scenario = Scenario(**keys)
    return Problem(scenario.sample(draws, seed=index), scenario, scheme)
