"""Fine-tuning on the energy itself, through the differentiable layer."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from wpcn_torch.layer.module import FixedTimeLayer
from wpcn_torch.learn.examples import Examples
from wpcn_torch.learn.fitting import Training, label_loss, run
from wpcn_torch.learn.label_files import Labelled
from wpcn_torch.learn.mix import Problem
from wpcn_torch.learn.module import times_of
from wpcn_torch.learn.network import Network

_BATCH, _RATE = 64, 5e-4
_SHORTFALL_WEIGHT = 30.0  # no design at all is far worse than a wasteful one
_LABEL_WEIGHT = 0.02  # the energy says nothing of the warm start, which the labels must keep in place


def tune_on_energy(
    network: Network, known: Sequence[Labelled], examples: Examples, epochs: int, backend: str, tick: Callable[[], None]
) -> None:
    def loss(chosen: Tensor) -> Tensor:
        problems = [known[i].problem for i in chosen.tolist()]
        labelled = examples.take(torch.randint(len(examples.draw), (8 * len(chosen),)))
        return energy_loss(network, problems, backend) + _LABEL_WEIGHT * label_loss(network, labelled)

    run(Training(network, loss, _RATE), len(known), _BATCH, epochs, tick)


def energy_loss(network: Network, problems: Sequence[Problem], backend: str) -> Tensor:
    """The mean logarithm of the energy at the network's τ; for a τ that does not work, its shortfall."""
    times = times_of(network, [problem.draw() for problem in problems])
    total = 0.0 * times.sum()
    for (channels, scenario), tau in zip(problems, times, strict=True):
        links = {name: torch.tensor(link) for name, link in channels.links.items()}
        out = FixedTimeLayer(scenario, backend=backend)(scenario.slot_s * tau[None], **links)
        if out.feasible.item():
            total = total + out.energy.log().sum()
        elif out.shortfall.isfinite().item():
            total = total + _SHORTFALL_WEIGHT * out.shortfall.sum()
    return total / len(problems)
