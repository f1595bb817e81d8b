"""The whole model as a torch module: links in, and a design with its energy out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from wpcn_torch.network.beams import loads
from wpcn_torch.network.charging import fill_slot
from wpcn_torch.network.completion import complete
from wpcn_torch.network.controller import ROUNDS, STAGES, Cell, Steering
from wpcn_torch.network.matrices import TINY, outer
from wpcn_torch.network.rounds import one_round
from wpcn_torch.network.start import start
from wpcn_torch.network.system import normalise


class Attempt(NamedTuple):
    """The model's design for each draw, also where it does not hold. Shapes and units are those of `Result`."""

    energy: Tensor
    w: Tensor
    V: Tensor
    U: Tensor
    Z: Tensor
    feasible: Tensor  # whether it meets the constraints of the paper's model, with any number of eavesdroppers
    tau: Tensor  # where it does not, charging takes the rest of the slot
    price: Tensor  # μ
    loss: Tensor  # what training lowers: the logarithm of the energy, plus how far the design is from holding


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        rounds = {"dual": ROUNDS, "primal": ROUNDS}
        self.cells = nn.ModuleDict({name: Cell(stage, rounds.get(name, 1)) for name, stage in STAGES.items()})

    def forward(self, links: Mapping[str, Tensor], numbers: dict[str, Any], truncated: bool = False) -> Attempt:
        """Design for the links and numbers that `inputs.prepared` gives. `Steering` explains `truncated`."""
        system, steer = normalise(links, numbers), Steering(self.cells, truncated)
        x = start(system, steer)
        for steer.index in range(ROUNDS):
            one_round(system, x, steer)
        power, noise, holds, strain, lost = complete(system, x, steer)

        # Each station radiates its signal and its distortion within its cap (C6, C7), and pays for both.
        drawn = [x.time * numbers["circuit_ap_w"], x.time * numbers["circuit_ps_w"]]
        for i, (station, load) in enumerate(zip(system.stations, loads(x.direction, power, noise), strict=True)):
            radiated = (load * (1 + station.chord(load))).sum(3, keepdim=True)
            drawn[i] = drawn[i] + x.time * radiated * station.consumed
            share = radiated * station.watts / station.cap
            holds, strain = holds & (share <= 1), strain + (share / 0.99).clamp(min=1).log()
        energy, price, first = drawn[0] + drawn[1], steer.cut(x.price), 0 * x.time
        priced = energy + (price - 1) * drawn[0]  # has the energy's slopes, also where the slot does not suffice
        V = Z = links["L"].new_zeros(len(energy), 1, 1, *2 * links["L"].shape[1:2])
        if system.charging_gram is not None:
            factor, first, cost, share = fill_slot(system, x, (drawn[0] - system.battery).relu())
            energy, V = energy + cost, outer(x.charging) * (factor * (first > 0))
            holds, strain = holds & (share <= 1), strain + (share / 0.98).clamp(1, 1e3).log()
            first = torch.where(holds, first, 1 - x.time)
        U, *jamming = (matrix * station.watts for station, matrix in zip(system.stations, noise, strict=True))
        holds = holds & energy.isfinite()
        loss = torch.where(lost, 1.0, torch.where(holds, energy, priced) + TINY).log() + strain
        w = x.direction * (power * system.stations[0].watts).sqrt()
        slot, matrices = numbers["slot_s"], (matrix[:, 0, 0] for matrix in (V, U, jamming[0] if jamming else Z))
        tau = slot * torch.cat([first, x.time], 4).flatten(1)
        return Attempt(
            slot * energy.flatten(), w[:, 0, ..., 0], *matrices, holds.flatten(), tau, x.price.flatten(), loss.flatten()
        )
