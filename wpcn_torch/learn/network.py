"""The initialiser's network in torch. `initialiser/forward.py` describes it, and runs it without torch."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from wpcn_torch.initialiser.checkpoint import Tensors, layer_shapes, widths
from wpcn_torch.initialiser.features import DRAW_FEATURES, USER_FEATURES, WEIGHT

WIDTHS = (64, 128, 48)  # of the layers for each user, for the draw, and for the warm start


class Network(nn.Module):
    mean: Tensor
    scale: Tensor
    disturbed: Tensor

    def __init__(self, user_width: int, draw_width: int, start_width: int) -> None:
        """Untrained, it leaves the sketch as it is."""
        super().__init__()
        layers = [nn.Linear(ins, outs) for outs, ins in layer_shapes(user_width, draw_width, start_width).values()]
        self.user, self.draw = nn.ModuleList(layers[:2]), nn.ModuleList(layers[2:4])
        self.time, self.start = layers[4], nn.ModuleList(layers[5:])
        for last in layers[4::2]:
            nn.init.zeros_(last.weight)
            nn.init.zeros_(last.bias)
        self.register_buffer("mean", torch.zeros(DRAW_FEATURES + USER_FEATURES))
        self.register_buffer("scale", torch.ones(DRAW_FEATURES + USER_FEATURES))
        self.register_buffer("disturbed", torch.ones(1))

    @classmethod
    def from_tensors(cls, tensors: Tensors) -> "Network":
        with torch.random.fork_rng([]):  # its random weights are replaced at once
            network = cls(*widths(tensors))
        network.load_state_dict({name: torch.tensor(array) for name, array in tensors.items()})
        return network

    def tensors(self) -> Tensors:
        return {
            name: tensor.detach().to("cpu", torch.float32).numpy().copy() for name, tensor in self.state_dict().items()
        }

    def standardise(self, draw: Tensor, users: Tensor) -> None:
        """The floor keeps a feature that these examples never vary from exploding where it does."""
        self.mean = torch.cat([draw.mean(0), users.mean(0)])
        self.scale = torch.cat([draw.std(0, correction=0), users.std(0, correction=0)]).clamp(min=0.1)

    def forward(self, draw: Tensor, users: Tensor, owner: Tensor) -> tuple[Tensor, Tensor]:
        """draw: (draw, feature). users: (user, feature), all draws' end to end. owner: (user,) each one's draw.

        Returns the outputs for τ, (draw, n), and for the warm start, (user, n).
        """
        shared = (draw - self.mean[:DRAW_FEATURES]) / self.scale[:DRAW_FEATURES]
        own = torch.cat([shared[owner], (users - self.mean[DRAW_FEATURES:]) / self.scale[DRAW_FEATURES:]], 1)
        for layer in self.user:
            own = silu(layer(own))
        weighted = torch.cat([own * users[:, WEIGHT, None], own / torch.bincount(owner)[owner, None]], 1)
        hidden = torch.cat([shared, own.new_zeros(len(draw), weighted.shape[1]).index_add(0, owner, weighted)], 1)
        for layer in self.draw:
            hidden = silu(layer(hidden))
        return self.time(hidden), self.start[1](silu(self.start[0](torch.cat([own, hidden[owner]], 1))))
