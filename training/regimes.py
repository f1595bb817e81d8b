"""The scenarios that the shipped network is trained around, and is measured on."""

import numpy as np

from wpcn_torch import Scenario
from wpcn_torch.learn.mix import varied

PAPER, PHYSICAL, DOWNLINK = (Scenario(preset=name) for name in ("paper", "physical", "downlink"))
EVM = PAPER.replace(k1=1e-3, k2=1, rate_req=6)
# A small room: few PS antennas, a strong eavesdropper, a modest rectifier and a poor amplifier.
INDOOR = PAPER.replace(
    **{"ps_antennas": 3, "ap_antennas": 5, "eve_antennas": 3, "users": 3, "rate_req": [1.5, 3, 4], "rate_tol": 0.3},
    **{"csi_error": 0.05, "carrier_hz": 2.4e9, "breakpoint_m": 5, "ps_ap_distance_m": 3, "ap_user_distance_m": 20},
    **{"ap_eve_distance_m": 12, "ps_eve_distance_m": 14, "noise_dbm": -95, "eh_m": 0.009, "eh_a": 250, "eh_b": 0.006},
    **{"k1": 0.02, "k2": 2, "k3": 4, "pmax_ps_dbm": 36, "pmax_ap_dbm": 20, "circuit_ap_w": 2e-4, "circuit_ps_w": 0.01},
)
# The eavesdropper's own noise does most of the hiding.
QUIET = DOWNLINK.replace(eve_noise_dbm=-95, rate_tol=0.5, users=3, ap_antennas=8, eve_antennas=3, rate_req=4)


def scenario_of(random: np.random.Generator) -> Scenario:
    """One of the regimes, as it stands or varied."""
    battery = PHYSICAL if random.random() < 0.4 else PAPER
    regimes = [  # the share of the batches, and the chance that one of them is varied
        (0.10, 0.6, PAPER),
        (0.08, 0.6, PHYSICAL),
        (0.15, 0.35, EVM),
        (0.22, 0.35, INDOOR),
        (0.16, 0.1, battery.replace(residual_energy_j=1e-4 * random.lognormal(0, 0.3))),
        (0.23, 0.4, DOWNLINK.replace(eve_noise_dbm=random.uniform(-112, -88))),
        (0.06, 0.6, QUIET.replace(eve_noise_dbm=random.uniform(-105, -90))),
    ]
    _, chance, base = regimes[random.choice(len(regimes), p=[share for share, _, _ in regimes])]
    return varied(base, random) if random.random() < chance else base
