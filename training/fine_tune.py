"""The model card's fine-tuning demonstration: writes a scenario and two files of spatially correlated channels.

python training/fine_tune.py
wpcn train correlated.npz --scenario correlated.toml --out mine.safetensors
wpcn compare fresh.npz --scenario correlated.toml --method infer --out shipped
wpcn compare fresh.npz --scenario correlated.toml --method infer --out mine --checkpoint mine.safetensors
"""

import numpy as np

import wpcn_torch as wpcn

# The shipped network has seen no correlation, and no eavesdropper with 4 antennas.
SCENARIO = wpcn.Scenario(ps_antennas=4, ap_antennas=8, eve_antennas=4, users=3, rate_req=4)
NEIGHBOURS = 0.7  # antennas m and n of a station have the correlation 0.7^|m − n|


def correlated(count, seed):
    def root(antennas):
        index = np.arange(antennas)
        return np.linalg.cholesky(NEIGHBOURS ** abs(index[:, None] - index))

    drawn, ap, ps = SCENARIO.sample(count, seed), root(SCENARIO.ap_antennas), root(SCENARIO.ps_antennas)
    return wpcn.Channels(L=drawn.L, h=drawn.h @ ap.T, f=drawn.f @ ps.T, G=ap @ drawn.G, E=ps @ drawn.E)


if __name__ == "__main__":
    SCENARIO.save("correlated.toml")
    correlated(2000, seed=1).save("correlated.npz")
    correlated(1000, seed=2).save("fresh.npz")
