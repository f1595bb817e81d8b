"""The learned part: a recurrent network that reads how far each optimality condition is off, and sets the steps.

It runs on each pair of an eavesdropper and a user, and the pairs see one another through their mean. Its inputs are
ratios that no rotation of the antennas, order of the users or change of units alters. So one set of weights serves
every size. Untrained, it says 0, which leaves every step at its hand-set value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

WIDTH = 64  # of the memory
ROUNDS = (0, 1, 2, 7, 8, 9)  # each round has an index of its own, which the controller is told
BATTERY_ROUNDS = tuple(range(10))  # with a battery the price μ has to be found too, which takes more
_MOST_OUTPUT = 3.0
_MOST_GRADIENT = 4.0  # of one draw's outputs in training, over the batch's median, so that no wild draw steers it


class Stage(NamedTuple):
    """A place where the controller is asked. Stored weights depend on these lists: a change needs a new format."""

    residuals: int  # inputs that are near 1 at the optimum, and are read finely
    levels: int  # inputs that range over decades
    pair: str  # the names of its outputs for each pair
    draw: str  # and of those for the whole draw


TIMES = "slope reserve pace thrift aim"
STAGES = {
    "start": Stage(1, 28, "seen unseen cover ball_ap ball_ps price", "shift trust lift size_ap size_ps floor quiet"),
    "dual": Stage(12, 17, "damping push leak keep follow lift inertia floor momentum", ""),
    "primal": Stage(
        13,
        21,
        "move_ap move_ps drift_ap drift_ps own_ap own_ps shared_ap shared_ps widen stiff weight soften keep turn",
        f"damping_ap damping_ps push_ap push_ps size_ap size_ps momentum_ap momentum_ps level quiet pull {TIMES}",
    ),
    "final": Stage(6, 8, "ball_ap ball_ps retreat", ""),
}


class Cell(nn.Module):
    """A gated recurrent update of each pair's memory, and one stage's outputs from it."""

    def __init__(self, stage: Stage, rounds: int) -> None:
        super().__init__()
        inputs, outputs = stage.residuals + stage.levels + WIDTH, len(f"{stage.pair} {stage.draw}".split())
        self.own, self.pooled = nn.Linear(inputs, 2 * WIDTH, bias=False), nn.Linear(inputs, 2 * WIDTH, bias=False)
        self.update, self.read = nn.Linear(2 * WIDTH, 2 * WIDTH, bias=False), nn.Linear(WIDTH, outputs, bias=False)
        self.clock = nn.Parameter(torch.zeros(rounds, 2 * WIDTH))  # the bias, which tells the rounds apart
        self.schedule = nn.Parameter(torch.zeros(rounds, outputs))  # the part of the outputs that no input changes
        nn.init.zeros_(self.read.weight)

    def forward(self, features: Tensor, memory: Tensor, index: int) -> tuple[Tensor, Tensor]:
        seen = torch.cat([features, memory], 4)
        hidden = self.own(seen) + (self.pooled(seen.mean((1, 2), keepdim=True)) + self.clock[index])
        keep, new = self.update(nn.functional.silu(hidden)).chunk(2, 4)
        memory = torch.lerp(new, memory, keep.sigmoid())
        return self.read(memory) + 4 * self.schedule[index], memory  # the factor lets the schedule learn faster


class Steering:
    """The controller during one pass, with its memory.

    With `truncated`, derivatives do not pass through its inputs, and each draw's are clipped. They are then no longer
    exact, but training is quicker and does not diverge.
    """

    def __init__(self, cells: nn.ModuleDict, truncated: bool) -> None:
        self.cells, self.truncated, self.index = cells, truncated, 0
        self.memory: Tensor | None = None

    def cut(self, value: Tensor) -> Tensor:
        return value.detach() if self.truncated else value

    def __call__(self, name: str, residuals: Sequence[Tensor], levels: Sequence[Tensor]) -> dict[str, Tensor]:
        """The stage's outputs by name, each between −3 and 3. Inputs are positive, and missing last ones count as 1."""
        stage, cell = STAGES[name], self.cells[name]
        one = torch.ones_like(residuals[0])
        ratios = [*residuals, *[one] * (stage.residuals - len(residuals)), *levels]
        ratios += [one] * (stage.levels - len(levels))
        logs = self.cut(torch.cat(torch.broadcast_tensors(*ratios), 4)).clamp(1e-13, 1e13).log().nan_to_num(0)
        fine, coarse = logs.to(self.cells["start"].get_parameter("clock").dtype).split(stage[:2], 4)
        features = 0.5 * torch.cat([8 * fine, coarse], 4).asinh()
        memory = features.new_zeros(*features.shape[:4], WIDTH) if self.memory is None else self.memory
        outputs, self.memory = cell(features, memory, self.index if name in ("dual", "primal") else 0)
        if outputs.requires_grad:
            outputs.register_hook(_clipped if self.truncated else finite_gradient)
        outputs, count = (_MOST_OUTPUT * (outputs / _MOST_OUTPUT).tanh()).double(), len(stage.pair.split())
        columns = outputs[..., :count].split(1, 4) + outputs[..., count:].mean((1, 2), keepdim=True).split(1, 4)
        return dict(zip(f"{stage.pair} {stage.draw}".split(), columns, strict=False))


def finite_gradient(gradient: Tensor) -> Tensor:
    """A draw that broke down must not spoil the gradient of what it shares with the others."""
    return gradient.nan_to_num(0, 0, 0)


def _clipped(gradient: Tensor) -> Tensor:
    size = torch.linalg.vector_norm(gradient := finite_gradient(gradient), dim=(1, 2, 4), keepdim=True)
    return gradient / (size / (_MOST_GRADIENT * size.median() + 1e-12)).clamp(min=1)
