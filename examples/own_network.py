"""Train a plain network of your own with no solver and no labels, refine its designs, and compare it.

The problem is a secure MISO downlink with artificial noise. The loss is the energy plus a penalty on the rate and on
the worst-case leakage, both of which `wpcn.evaluate` makes differentiable.
"""

from pathlib import Path

import torch
from torch import Tensor, nn

import wpcn_torch as wpcn

SCENARIO = wpcn.Scenario(preset="downlink", ap_antennas=4, eve_antennas=1, rate_req=2, rate_tol=0.5)
USERS, ANTENNAS = SCENARIO.users, SCENARIO.ap_antennas


class Plain(nn.Module):
    """Zero-forcing beams, and noise that the users do not hear. A perceptron sets their powers and tilts the beams."""

    def __init__(self) -> None:
        super().__init__()
        self.net = nn.Sequential(nn.Linear(2 * USERS + 1, 64), nn.SiLU(), nn.Linear(64, 2 * USERS + 1)).double()
        nn.init.zeros_(self.net[-1].weight)

    def forward(self, links: dict[str, Tensor]) -> dict[str, Tensor]:
        h, G = links["h"], links["G"] / links["G"].norm(dim=1, keepdim=True)
        forcing = torch.linalg.pinv(h.conj())  # (draw, antenna, user)
        aside = torch.eye(ANTENNAS) - forcing @ h.conj()  # projects on the directions that no user hears
        beams = forcing * (SCENARIO.noise_w * (2**SCENARIO.rate_req - 1)) ** 0.5
        heard, reach = G.mH @ beams, (aside @ G).norm(dim=1) ** 2
        power = beams.norm(dim=1) ** 2
        features = torch.cat([power / power.mean(1, keepdim=True), heard[:, 0].abs() ** 2 / power, reach], 1)
        out = self.net(features.log() / 2)
        tilt = (aside @ G) * heard * (out[:, None, :USERS].sigmoid() / reach[:, None])
        w = (beams - tilt) * (1 + 0.1 * nn.functional.softplus(out[:, None, USERS:-1]))
        noise = (aside @ G) @ (aside @ G).mH / reach[:, None] + 1e-3 * aside + 1e-6 * torch.eye(ANTENNAS)
        return {"w": w.mT, "U": noise * (power.sum(1) * out[:, -1].exp())[:, None, None]}


def tensors(channels: wpcn.Channels) -> dict[str, Tensor]:
    return {name: torch.tensor(link) for name, link in channels.links.items()}


def main(steps: int = 300, draws: int = 200, out: Path | None = Path("out/own-network")) -> list[dict]:
    torch.manual_seed(0)
    network = Plain()
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for step in range(steps):
        links = tensors(SCENARIO.sample(128, seed=1 + step))
        found = wpcn.evaluate(links, SCENARIO, network(links))
        # A penalty leaves some constraints a little broken, so it starts just inside them.
        lacking = sum((0.02 - found.slack[name]).relu() for name in ("rate", "leakage"))
        optimiser.zero_grad()
        (found.energy.log() + 10 * lacking).mean().backward()
        optimiser.step()
        schedule.step()

    @torch.no_grad()
    def mine(channels: wpcn.Channels, scenario: wpcn.Scenario) -> dict[str, Tensor]:
        return network(tensors(channels))

    def mine_refined(channels: wpcn.Channels, scenario: wpcn.Scenario) -> wpcn.Result:
        return wpcn.solve(channels, scenario, "predict", start=mine(channels, scenario))

    rows = wpcn.compare(SCENARIO.sample(draws), SCENARIO, [mine, mine_refined, "infer", "fast"], out=out)
    for row in rows:
        print(f"{row['method']:13} serves {row['served_percent']:5.1f}%, {row['excess_median_percent']:.2f}% above")
    return rows


if __name__ == "__main__":
    main()
