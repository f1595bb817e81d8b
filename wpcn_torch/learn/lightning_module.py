"""`TrainingModule`: the two stages of training as a LightningModule."""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from wpcn_torch.api.arguments import check_name
from wpcn_torch.layer.arguments import problems_of
from wpcn_torch.layer.module import FixedTimeLayer
from wpcn_torch.learn.module import Initialiser
from wpcn_torch.network.model import Attempt

Batch = dict[str, Any]

_WARM_UP, _STEADY = 15, 0.2  # the learning rate rises for so many steps, and falls to 0 after this share of all steps
_SHORTFALL = 30.0  # the weight of the layer's shortfall, against the logarithm of the energy
_GRADIENT = 1e-4  # the norm that each batch's gradient is cut to, so that an easy scenario counts like a hard one


class TrainingModule(LightningModule):
    """Fits a network to the labels for the first `epochs` epochs, and lowers its energy for the Trainer's others.

    network: an `Initialiser`, or your own module from (dict of channel tensors, scenario) to τ, (draw, 2) seconds.
    backend: that of the `FixedTimeLayer` which gives the energy at the network's τ. An `Initialiser` has the energy
        of its own design, and uses the layer as well only if a back end is named.
    """

    def __init__(
        self, network: torch.nn.Module, epochs: int = 2, learning_rate: float = 3e-3, backend: str | None = None
    ) -> None:
        super().__init__()
        if isinstance(network, Initialiser):
            network.leave_earlier()
        else:
            backend = backend or "native"
        check_name("back end", backend or "native", ("native", "cvxpylayers"))
        self.network, self.epochs, self.learning_rate, self.backend = network, epochs, learning_rate, backend

    def forward(self, channels: Any, scenario: Any) -> Tensor:
        return self.network(channels, scenario)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        return self._logged("train_loss", batch)

    def validation_step(self, batch: Batch, index: int) -> Tensor:
        return self._logged("val_loss", batch)

    def configure_optimizers(self) -> Any:
        if isinstance(self.network, Initialiser):  # all its weights are matrices, on which Muon learns faster than Adam
            options: Any = {"weight_decay": 0.0, "momentum": 0.9, "adjust_lr_fn": "match_rms_adamw"}
            optimiser: Any = torch.optim.Muon(self.parameters(), self.learning_rate, **options)
        else:
            optimiser = torch.optim.Adam(self.parameters(), self.learning_rate)
        steps = self.trainer.estimated_stepping_batches
        steps = steps if steps > 0 else torch.inf
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: _pace(step, step / steps))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters(), _GRADIENT)

    def _logged(self, name: str, batch: Batch) -> Tensor:
        channels, scenario, fitting = batch["channels"], batch["scenario"], self.current_epoch < self.epochs
        if isinstance(self.network, Initialiser):
            found = self.network.network(problems_of(channels, scenario), truncated=True)
            tau, loss = found.tau, _design_error(found, batch["labels"]) + found.strain if fitting else found.loss
        else:
            tau = self.network(channels, scenario)
            loss = 0 * tau[:, 0]
        if fitting:
            loss = loss + _time_error(tau, batch["labels"]["tau"])
        elif self.backend:
            best = FixedTimeLayer(scenario, backend=self.backend)(tau.nan_to_num(), **channels)
            loss = loss + best.energy.where(best.feasible, 1.0).log() + _SHORTFALL * best.shortfall
        loss = loss.nan_to_num(0, 0, 0).mean()
        self.log(name, loss, batch_size=len(tau), prog_bar=True)
        return loss


def _pace(step: int, done: float) -> float:
    """The learning rate as a share of its highest, when this share of the steps is done."""
    return min((step + 1) / _WARM_UP, 1 - min(max(done - _STEADY, 0.0) / (1 - _STEADY), 1.0) ** 0.5)


def _time_error(tau: Tensor, best: Tensor) -> Tensor:
    """The absolute error of each time, relative to its label plus a hundredth of both."""
    return ((tau - best).abs() / (best + 0.01 * best.sum(1, keepdim=True))).sum(1).log1p()


def _design_error(found: Attempt, labels: dict[str, Tensor]) -> Tensor:
    """The relative errors of the warm start: each W_k = w_k w_kᴴ, U and Z. Labels without a design give 0."""

    def gram(w: Tensor) -> Tensor:
        return w[..., :, None] * w[..., None, :].conj()

    def norm(matrices: Tensor) -> Tensor:
        return torch.linalg.vector_norm(matrices.flatten(1), dim=1)

    beams, U, Z = gram(labels["w"].nan_to_num()), labels["U"].nan_to_num(), labels["Z"].nan_to_num()
    at_ap = norm(beams) + norm(U) + 1e-300
    error = (norm(gram(found.w) - beams) + norm(found.U - U)) / at_ap + 0.3 * norm(found.Z - Z) / (norm(Z) + at_ap)
    return error.where(at_ap > 1e-300, 0.0).log1p()
