"""`Initialiser`: the network as a torch module, from channels to τ."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from wpcn_torch import __version__, initialiser
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.initialiser.checkpoint import write_checkpoint
from wpcn_torch.initialiser.guess import Estimate
from wpcn_torch.initialiser.times import choose_times
from wpcn_torch.learn.network import WIDTHS, Network
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.search.draw import Batch, Draw

_STEP = 0.05  # of an output, for the slopes of τ; far above the noise of the search inside `choose_times`


class Initialiser(torch.nn.Module):
    """The network that `fast` and `predict` start from, to fine-tune in a loop of your own.

    checkpoint: a file, "shipped", or "none" for an untrained network, which leaves the sketch as it is.
    """

    def __init__(self, checkpoint: PathLike | None = "shipped") -> None:
        super().__init__()
        loaded = initialiser.load_initialiser(checkpoint)
        self.network = Network.from_tensors(loaded.tensors) if loaded.digest else Network(*WIDTHS)
        self._origin = loaded.digest or None

    @safe_interrupts()
    def forward(self, channels: Channels, scenario: Scenario) -> Tensor:
        """Return τ, (draw, 2) seconds of charging and of transmission, differentiable in the weights alone.

        It is in double precision. A draw that no τ can serve gets halves of the slot, which have no gradient.
        """
        if not (isinstance(channels, Channels) and isinstance(scenario, Scenario)):
            given = f"{type(channels).__name__}, {type(scenario).__name__}"
            raise InputError(f"Initialiser takes (Channels, Scenario), but got ({given}).")
        with np.errstate(all="ignore"):
            batch = Batch(Problems.of(channels, scenario))
        return scenario.slot_s * times_of(self.network, [batch.draw(i) for i in range(len(channels))])

    def save(self, path: PathLike) -> None:
        """Write a `.safetensors` checkpoint, which `solve` takes."""
        check_writable(path, (".safetensors",))
        write_checkpoint(path, self.network.tensors(), {"release": __version__, "from": self._origin})


def times_of(network: Network, draws: Sequence[Draw]) -> Tensor:
    """τ as the compiled initialiser chooses it, in shares of the slot."""
    compiled, like = initialiser.Initialiser(network.tensors()), network.mean
    times, slopes = np.zeros((len(draws), 2)), np.zeros((len(draws), network.time.out_features, 2))
    found: dict[int, Estimate] = {}
    for i, draw in enumerate(draws):
        try:
            if draw.mains or len(draw.demand.rates) == 0 or draw.obstacle:
                times[i] = (0.0, 1.0) if draw.mains else 0.5 * bool(len(draw.demand.rates))
            else:
                found[i] = compiled.estimate(draw)
                times[i], slopes[i] = found[i].times[:2], _slopes(draw, found[i])
        except ArithmeticError:
            times[i] = 0.5
    change = 0.0 * network.time.bias.expand(len(draws), -1)  # so that a loss always has a gradient
    if found:
        surveys = [each.survey for each in found.values()]
        outputs = network(
            like.new_tensor(np.array([seen.draw for seen in surveys])),
            like.new_tensor(np.concatenate([seen.users for seen in surveys])),
            torch.repeat_interleave(torch.tensor([len(seen.users) for seen in surveys], device=like.device)),
        )[0]
        change = change.index_add(0, torch.tensor([*found], device=like.device), (outputs - outputs.detach()).to(like))
    change = change.double()
    return change.new_tensor(times) + (change[:, :, None] * change.new_tensor(slopes)).sum(1)


def _slopes(draw: Draw, found: Estimate) -> np.ndarray:
    """By central differences: it is seven numbers to two."""
    setting, seen, here = initialiser.setting_of(draw), found.survey, found.outputs.time
    if not (seen.sketch.feasible and math.isfinite(here.sum())):
        return np.zeros((len(here), 2))
    steps = _STEP * np.stack([np.eye(len(here)), -np.eye(len(here))])
    up, down = (
        [choose_times(setting, seen.outlook, seen.steepness, here + s, True)[:2] for s in side] for side in steps
    )
    return np.subtract(up, down) / (2 * _STEP)
