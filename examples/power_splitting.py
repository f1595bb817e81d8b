"""SWIPT with power splitting: each user decodes a share ρ of what it receives, and harvests the rest.

The model needs no change. Splitting raises a user's noise to σ_antenna² + σ_decoder²/ρ. The user is also a bystander
on the same channel, and must receive HARVEST/(1 − ρ). The layer gives the least transmit power for any ρ, and L-BFGS
finds the best ρ of every user in every draw.
"""

import torch
from torch import Tensor

import wpcn_torch as wpcn

SCENARIO = wpcn.Scenario(preset="downlink", eavesdroppers=0, ap_antennas=4, users=3, rate_req=3, ap_user_distance_m=5)
LAYER = wpcn.FixedTimeLayer(SCENARIO)
ANTENNA_NOISE_W, DECODER_NOISE_W, HARVEST_W = 1e-10, 1e-7, 1e-6


def transmit_power(h: Tensor, split: Tensor) -> Tensor:
    """The least watts for each draw. h: (draw, user, antenna); split: (draw, user)."""
    noise, floor = ANTENNA_NOISE_W + DECODER_NOISE_W / split, HARVEST_W / (1 - split)
    out = LAYER(None, h=h, p=h, noise_dbm=10 * noise.log10() + 30, bystander_min_dbm=10 * floor.log10() + 30)
    return out.energy / SCENARIO.slot_s


def main(draws: int = 4) -> tuple[Tensor, Tensor]:
    h = torch.from_numpy(SCENARIO.sample(draws, seed=0).h)
    logits = torch.zeros(h.shape[:2], dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([logits], max_iter=40, tolerance_grad=1e-4, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        value = transmit_power(h, logits.sigmoid()).log().sum()
        value.backward()
        return value

    even = transmit_power(h, logits.detach().sigmoid())
    optimiser.step(loss)
    split = logits.detach().sigmoid()
    best = transmit_power(h, split)
    for before, after, shares in zip(even, best, split, strict=True):
        print(f"{1e3 * before:.3f} mW at even splits, {1e3 * after:.3f} mW at ρ = {shares.numpy().round(2)}")
    return h, best


if __name__ == "__main__":
    main()
