"""The whole model as a torch module: links in, and a design with its energy out."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from wpcn_torch.model.problem import Problems
from wpcn_torch.network.beams import loads
from wpcn_torch.network.charging import fill_slot
from wpcn_torch.network.checkpoint import check_shapes
from wpcn_torch.network.completion import PhaseTwo, complete
from wpcn_torch.network.controller import BATTERY_ROUNDS, ROUNDS, STAGES, Cell, Steering, finite_gradient
from wpcn_torch.network.matrices import TINY, outer
from wpcn_torch.network.multipliers import multipliers
from wpcn_torch.network.rounds import one_round
from wpcn_torch.network.start import start
from wpcn_torch.network.system import Iterate, System, normalise

_CPU_ENTRIES = 2**16  # of the largest tensor of matrices in one pass: beyond it a CPU's cache overflows
_TRADE = 0.3  # the logarithm of the factor on Z in the second design that `_on_battery` mixes in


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
    strain: Tensor  # how far the last round was from a design that holds
    loss: Tensor  # what training lowers: the logarithm of the energy, plus the strain
    multipliers: Tensor  # for the exact solver's warm start, if they were asked for


class Model(nn.Module):
    def __init__(self, tensors: dict[str, Any] | None = None) -> None:
        """With a checkpoint's tensors, or else untrained. Untrained weights are always the same."""
        super().__init__()
        rounds = dict.fromkeys(("dual", "primal"), len(BATTERY_ROUNDS))
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(0)
            self.cells = nn.ModuleDict({name: Cell(stage, rounds.get(name, 1)) for name, stage in STAGES.items()})
        self.float()
        if tensors is not None:
            check_shapes(tensors, {name: tuple(weights.shape) for name, weights in self.state_dict().items()})
            self.load_state_dict({name: torch.tensor(array) for name, array in tensors.items()})

    def forward(self, problems: Problems, truncated: bool = False, dual: bool = False) -> Attempt:
        """`Steering` explains `truncated`, and `dual` asks for the multipliers. Links on the CPU go to the weights."""
        links, device = {name: torch.as_tensor(x) for name, x in problems.links.items()}, next(self.parameters()).device
        links = {name: link.to(device) if link.is_cpu else link for name, link in links.items()}
        numbers = {key: value[0].tolist() for key, value in problems.numbers.items()}
        for link in (link for link in links.values() if link.requires_grad):
            link.register_hook(finite_gradient)
        (draws, users, ap), (_, eavesdroppers, ps, _) = links["h"].shape, links["E"].shape
        size = max(_CPU_ENTRIES // (max(eavesdroppers, 1) * users * max(ap, ps) ** 2), 1)
        if draws <= size or not links["h"].is_cpu:
            return self._design(links, numbers, truncated, dual)
        chunks = zip(*(link.chunk(-(-draws // size)) for link in links.values()), strict=True)
        parts = [self._design(dict(zip(links, chunk, strict=True)), numbers, truncated, dual) for chunk in chunks]
        return Attempt(*map(torch.cat, zip(*parts, strict=True)))

    def _design(self, links: Mapping[str, Tensor], numbers: dict[str, Any], truncated: bool, dual: bool) -> Attempt:
        system, steer = normalise(links, numbers), Steering(self.cells, truncated)
        x = start(system, steer)
        for steer.index in BATTERY_ROUNDS if system.battery else ROUNDS:
            one_round(system, x, steer)
        phase = complete(system, x, steer)
        if system.battery and len(system.stations) > 1:
            phase = _on_battery(system, x, steer, phase)
        (at_ap, at_ps, share), first = _energies(system, x, phase), 0 * x.time
        energy, strain = at_ap + at_ps, phase.strain + (share / 0.99).clamp(min=1).log()
        V = Z = links["L"].new_zeros(len(energy), 1, 1, *2 * links["L"].shape[1:2])
        holds = phase.holds & (share <= 1)
        if system.charging_gram is not None:
            factor, first, cost, share = fill_slot(system, x, at_ap)
            energy, V = energy + cost, outer(x.charging) * (factor * (first > 0))
            holds, strain = holds & (share <= 1), strain + 2 * share.clamp(1, 1e3).log()
            first = torch.where(holds, first, 1 - x.time)
        U, *jamming = (matrix * station.watts for station, matrix in zip(system.stations, phase.noise, strict=True))
        w = x.direction * (phase.power * system.stations[0].watts).sqrt() * system.asking
        loss = torch.where(phase.lost, 1.0, energy + TINY).log() + strain
        # If nobody asks for a rate, nothing need happen. Under mains, though, Phase II always takes the whole slot.
        slot = numbers["slot_s"] * (any(numbers["rate_req"]) or bool(numbers["mains"]))
        scalars = {"energy": slot * energy, "feasible": holds & energy.isfinite(), "price": x.price, "strain": strain}
        _, eavesdroppers, *sizes = links["G"].shape
        return Attempt(
            multipliers=multipliers(system, x, eavesdroppers, max(*sizes, V.shape[4])) if dual else x.time[:, :0],
            tau=slot * torch.cat([first, x.time], 4).flatten(1),
            w=w[:, 0, ..., 0],
            **{name: matrix[:, 0, 0] for name, matrix in zip("VUZ", (V, U, *jamming, Z), strict=False)},
            **{name: value.flatten() for name, value in (scalars | {"loss": loss}).items()},
        )


def _energies(system: System, x: Iterate, phase: PhaseTwo) -> tuple[Tensor, Tensor, Tensor]:
    """The AP's and the PS's energy in Phase II, over T; and the larger share of a cap that is radiated (C8, C9)."""
    watts, share = [system.numbers["circuit_ap_w"], system.numbers["circuit_ps_w"]], 0 * x.time
    for i, load in enumerate(loads(x.direction, phase.power, phase.noise)):
        station = system.stations[i]
        radiated = (load * (1 + station.chord(load))).sum(3, keepdim=True)
        watts[i], share = watts[i] + radiated * station.consumed, share.maximum(radiated * station.watts / station.cap)
    return x.time * watts[0], x.time * watts[1], share


def _on_battery(system: System, x: Iterate, steer: Steering, first: PhaseTwo) -> PhaseTwo:
    """Spend the battery exactly, where that pays: a joule beyond it costs far more than a joule within it.

    A second design gives the PS more of the jamming, or less. Both have the same directions and τ_II, for which the
    constraints are convex, so every mixture of the two holds.
    """
    (at_ap, at_ps, _), other, most = _energies(system, x, first), copy(x), system.battery * (1 - 1e-9)
    factor = (_TRADE * (at_ap - most).sign()).exp()
    other.noise, other.ball = [x.noise[0], x.noise[1] * factor], [x.ball[0], x.ball[1] * factor]
    second = complete(system, other, steer)
    other_ap, other_ps, _ = _energies(system, x, second)
    more_ap, more_ps = other_ap - at_ap, other_ps - at_ps
    weight = ((most - at_ap) / (more_ap + TINY)).clamp(0, 1)
    pays = torch.where(at_ap > most, x.charging_price, 1.0) * more_ap + more_ps < 0
    mixed = first.holds & second.holds & pays

    def mixture(one: Tensor, two: Tensor) -> Tensor:
        return torch.where(mixed, one + weight * (two - one), one)

    return first._replace(power=mixture(first.power, second.power), noise=list(map(mixture, first.noise, second.noise)))
