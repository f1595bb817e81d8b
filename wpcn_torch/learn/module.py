"""`Initialiser`: the learned model as users meet it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wpcn_torch import __version__
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.layer.arguments import problems_of
from wpcn_torch.layer.evaluate import evaluate
from wpcn_torch.methods.earlier import earlier_times
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.network.checkpoint import Checkpoint, load_checkpoint, write_checkpoint
from wpcn_torch.network.model import Attempt, Model
from wpcn_torch.network.system import has_unseen_limits
from wpcn_torch.runtime.errors import InputError, warn

Links = Channels | Mapping[str, Any]


class Inference(NamedTuple):
    """In double precision. Where `feasible` is false the design is zero, and `tau` is the model's best guess."""

    energy: Tensor  # (draw,) joules; NaN where the model found no design, though there may be one
    w: Tensor  # (draw, user, ap), with hᴴw real and positive
    V: Tensor  # (draw, ps, ps)
    U: Tensor  # (draw, ap, ap)
    Z: Tensor  # (draw, ps, ps)
    feasible: Tensor  # (draw,)
    tau: Tensor  # (draw, 2) seconds
    shortfall: Tensor  # (draw,) how far the model was from a design, to add to a loss; 0 if feasible
    price: Tensor  # (draw,) μ, the joules that one more joule at the AP costs in all


class Initialiser(torch.nn.Module):
    """The learned model, which designs without a solver. One checkpoint serves every number of antennas and users.

    checkpoint: a file, "shipped", or "none" for the untrained layers.
    """

    def __init__(self, checkpoint: PathLike | None = "shipped") -> None:
        super().__init__()
        loaded = load_checkpoint(checkpoint)
        self._earlier: Checkpoint | None = loaded if loaded.is_earlier else None
        self.origin = load_checkpoint("shipped") if loaded.is_earlier else loaded
        self.network = Model(self.origin.tensors)

    def infer(self, channels: Links, scenario: Scenario) -> Inference:
        """Design for each draw, on the tensors' device and differentiably in the weights and the channels.

        channels: `Channels`, which go to the module's device, or a dict of tensors shaped as for the layer.
        """
        if self._earlier:
            raise InputError("A checkpoint of format 1 to 3 gives only τ. To infer designs, train on from it first.")
        found: Attempt = self.network(problems := problems_of(channels, scenario))
        feasible, design = found.feasible, {name: getattr(found, name) for name in "wVUZ"}
        if has_unseen_limits(problems.numbers):
            with torch.no_grad():
                slacks = evaluate(channels, scenario, design | {"tau": found.tau}).slack
            feasible = feasible & (torch.stack(list(slacks.values())) >= -1e-7).all(0)
        return Inference(
            energy=found.energy.where(feasible, torch.nan),
            **{name: part.where(feasible[:, None, None], 0.0) for name, part in design.items()},
            feasible=feasible,
            tau=found.tau.where(found.tau.isfinite().all(1, keepdim=True), 0.5 * scenario.slot_s),
            shortfall=found.strain.nan_to_num(1.0, 1.0).where(~feasible, 0.0),
            price=found.price,
        )

    def forward(self, channels: Links, scenario: Scenario) -> Tensor:
        """Return τ, (draw, 2) seconds of charging and of transmission: those of `infer`."""
        if not (earlier := self._earlier):
            return self.infer(channels, scenario).tau
        problems = Problems.of(channels if isinstance(channels, Channels) else Channels(**channels), scenario)
        tau = self.network(problems).tau.nan_to_num()
        tau = tau - tau.detach() + tau.new_tensor(earlier_times(earlier, problems)[:, :2] * scenario.slot_s)
        if tau.requires_grad:
            tau.register_hook(lambda _: self.leave_earlier())
        return tau

    def leave_earlier(self) -> None:
        """The network of formats 1 to 3 cannot be trained any more."""
        if self._earlier:
            self._earlier = None
            warn("The checkpoint has format 1 to 3, so training starts from the shipped weights instead.")

    def save(self, path: PathLike, **notes: Any) -> None:
        """Write a `.safetensors` checkpoint, which `solve` takes. Any `notes` are stored with it as JSON."""
        check_writable(path, (".safetensors",))
        if self._earlier and self._earlier.tensors:
            return write_checkpoint(path, self._earlier.tensors, self._earlier.notes)
        tensors = {name: weights.cpu().float().numpy() for name, weights in self.network.state_dict().items()}
        write_checkpoint(path, tensors, {"release": __version__, "from": self.origin.digest or None} | notes)
