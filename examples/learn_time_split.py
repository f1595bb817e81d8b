"""Train a small network to choose τ, from random weights and with no labels: the loss is the energy itself."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, StackDataset

import wpcn_torch as wpcn

SCENARIO = wpcn.Scenario(ps_antennas=4, ap_antennas=4, eve_antennas=1)
LAYER = wpcn.FixedTimeLayer(SCENARIO)


def make_draws(count: int, seed: int) -> dict[str, Tensor]:
    """Channels, each with its own rate between 2 and 8 bit/s/Hz."""
    channels = SCENARIO.sample(count, seed=seed)
    rates = 2 + 6 * torch.rand(count, 1, generator=torch.Generator().manual_seed(seed))
    return {name: torch.from_numpy(getattr(channels, name)) for name in "LhfGE"} | {"rate_req": rates}


class TimeSplit(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.net = nn.Sequential(nn.Linear(3, 16), nn.Tanh(), nn.Linear(16, 3))

    def forward(self, draws: dict[str, Tensor]) -> Tensor:
        zero_forcing_gain = -torch.linalg.pinv(draws["h"]).norm(dim=(1, 2)).log10() + 3.4
        charging_gain = torch.linalg.matrix_norm(draws["L"], 2).log10() + 1.1
        features = torch.stack([draws["rate_req"][:, 0] / 3 - 1.7, 4 * zero_forcing_gain, 4 * charging_gain], 1)
        # Three shares (charging, transmitting, idle) keep τ inside the slot.
        return SCENARIO.slot_s * (2 * self.net(features.float())).softmax(1)[:, :2]


def report(network: TimeSplit, draws: dict[str, Tensor], optimum: Tensor) -> tuple[float, float]:
    """Return the share of feasible draws, and the median excess over the optimal energy."""
    with torch.no_grad():
        out = LAYER(network(draws), **draws)
    return out.feasible.float().mean().item(), (out.energy / optimum - 1).median().item()


def main(epochs: int = 8) -> list[tuple[float, float]]:
    torch.manual_seed(0)
    network, held_out = TimeSplit(), make_draws(32, seed=1)
    training: dict[str, Any] = make_draws(64, seed=0)
    loader: DataLoader = DataLoader(StackDataset(**training), batch_size=8, shuffle=True)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs)
    optimum = LAYER(None, **held_out).energy

    history = [report(network, held_out, optimum)]
    for _ in range(epochs):
        for draws in loader:
            out = LAYER(network(draws), **draws)
            # The masked energy alone would give an infeasible draw no reason to improve.
            loss = (out.energy[out.feasible].log().sum() + 20 * out.shortfall.sum()) / len(out.energy)
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)  # the energy is steep at the edge of feasibility
            optimiser.step()
        schedule.step()
        history.append(report(network, held_out, optimum))
    for epoch, (feasible, excess) in enumerate(history):
        print(f"epoch {epoch}: {feasible:4.0%} feasible, median excess {excess:.1%}")
    return history


if __name__ == "__main__":
    main()
