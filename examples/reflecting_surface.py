"""Learn the phases of a reflecting surface through the layer, with Lightning.

The users stand behind a wall, and a surface on a nearby building sees both them and the access point. Its phases are
set once for all fading, while the beams, the jamming and the times are optimal for each draw.
"""

import math
from pathlib import Path
from typing import Any

import lightning
import torch
from matplotlib.figure import Figure
from torch import Tensor
from torch.utils.data import DataLoader, StackDataset

import wpcn_torch as wpcn

SCENARIO = wpcn.Scenario(ps_antennas=4, ap_antennas=4, eve_antennas=1, rate_req=6)
ELEMENTS = 64
WALL = 0.25  # the amplitude that passes it
REFLECTED = 3e-6  # the amplitude from one antenna, by one element, to a user
SCATTERED = 0.3  # the amplitude of the fading on the surface's links, beside their line of sight
# Angles in radians: at the access point towards the surface, and at the surface towards the others.
TO_SURFACE, TO_ACCESS_POINT, TO_USERS = 0.4, -0.6, (0.2, 0.9)

Draws = dict[str, Tensor]


def steering(size: int, angle: float) -> Tensor:
    return torch.exp(1j * math.pi * math.sin(angle) * torch.arange(size, dtype=torch.float64))


def make_draws(count: int, seed: int) -> Draws:
    """The direct links, and those into the surface, (draw, element, ap), and out of it, (draw, user, element)."""
    generator = torch.Generator().manual_seed(seed)

    def faded(sight: Tensor) -> Tensor:
        return sight + SCATTERED * torch.randn(count, *sight.shape, dtype=sight.dtype, generator=generator)

    draws = {name: torch.from_numpy(link) for name, link in SCENARIO.sample(count, seed=seed).links.items()}
    into = torch.outer(steering(ELEMENTS, TO_ACCESS_POINT), steering(SCENARIO.ap_antennas, TO_SURFACE))
    out_of = torch.stack([steering(ELEMENTS, angle) for angle in TO_USERS])
    return draws | {"h": WALL * draws["h"], "into": faded(into), "out_of": faded(out_of)}


class Surface(lightning.LightningModule):
    def __init__(self, scenario: wpcn.Scenario) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.layer = wpcn.FixedTimeLayer(scenario)
        self.phases = torch.nn.Parameter(2 * math.pi * torch.rand(ELEMENTS, dtype=torch.float64))

    def forward(self, draws: Draws, reflected: float = REFLECTED) -> Any:
        h = draws["h"] + reflected * (draws["out_of"] * torch.exp(1j * self.phases)) @ draws["into"]
        return self.layer(None, h=h, **{name: draws[name] for name in "LfGE"})

    def training_step(self, draws: Draws) -> Tensor:
        out = self(draws)
        return (out.energy[out.feasible].log().sum() + 20 * out.shortfall.sum()) / len(out.energy)

    def configure_optimizers(self) -> Any:
        optimiser = torch.optim.Adam(self.parameters(), lr=0.25)
        return [optimiser], [torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, self.trainer.max_epochs or 1)]


def plot(energies: dict[str, Tensor], path: Path) -> None:
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, energy in energies.items():
        served = energy[energy.isfinite()].sort().values
        axes.step(1e3 * served, torch.arange(1, len(served) + 1) / len(energy), where="post", label=label)
    axes.set(xscale="log", xlabel="Energy (mJ)", ylabel="Share of new draws served", ylim=(0, 1))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=150)


def main(epochs: int = 12, draws: int = 512, path: Path = Path("reflecting_surface.png")) -> dict[str, Tensor]:
    torch.manual_seed(0)
    surface, held_out = Surface(SCENARIO), make_draws(draws, seed=1)
    training: dict[str, Any] = make_draws(draws, seed=0)
    with torch.no_grad():
        energies = {"no surface": surface(held_out, reflected=0.0).energy, "random phases": surface(held_out).energy}
    trainer = lightning.Trainer(
        max_epochs=epochs, accelerator="cpu", logger=False, enable_checkpointing=False, enable_model_summary=False
    )
    trainer.fit(surface, DataLoader(StackDataset(**training), batch_size=min(32, draws // 4), shuffle=True))
    with torch.no_grad():
        energies["learned phases"] = surface(held_out).energy
    for label, energy in energies.items():
        print(f"{label}: median {1e3 * energy.median():.2f} mJ, {energy.isfinite().double().mean():.0%} served")
    plot(energies, path)
    return energies


if __name__ == "__main__":
    main()
