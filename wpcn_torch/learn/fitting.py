"""The fit to labels, as a Lightning module."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor
from torch.utils.data import DataLoader

from wpcn_torch.initialiser.start import FINE as GAP_FINE
from wpcn_torch.initialiser.start import GAP
from wpcn_torch.initialiser.times import (
    AP,
    AP_BY_PRICE,
    FINE,
    LEAST_SPREAD,
    MOST_OUTPUT,
    SPREAD,
    USUAL_SPREAD,
)
from wpcn_torch.learn.examples import GAP_STEPS, Examples
from wpcn_torch.learn.network import Network

_BATCH, _MOMENTUM = 512, 0.95
_DECAY = 0.4  # much of the error is beyond the features, and a network left alone learns it by heart
_WORK_WEIGHT, _PULL = 2.0, 0.002  # the pull keeps the gap among those that were tried
_TARGET_WEIGHTS = torch.tensor([1.0, 0.3, 0.3, 0.2, 0.3, 0.1], dtype=torch.float32)


def label_loss(network: Network, batch: Examples) -> Tensor:
    """Absolute errors, since a few draws lie far from the sketch; and a likelihood for the spread."""
    time, start = network(batch.draw, batch.users, batch.owner)
    targets = torch.asinh(batch.outlook / FINE).clamp(-MOST_OUTPUT, MOST_OUTPUT)
    targets[:, AP_BY_PRICE] = batch.outlook[:, AP_BY_PRICE] / (10.0 * FINE)
    loss = (_misses(time[:, :SPREAD], targets) * _TARGET_WEIGHTS).sum(1).mean()
    loss = loss + 0.05 * _surprise(time[:, AP].detach(), time[:, SPREAD], batch.outlook[:, AP])
    return loss + 0.5 * _misses(start, batch.start).mean() + _WORK_WEIGHT * _expected_work(start[:, GAP], batch)


def measured_loss(network: Network, examples: Examples) -> float:
    with torch.no_grad():
        return label_loss(network, examples).item()


def _expected_work(outputs: Tensor, batch: Examples) -> Tensor:
    """The work that was measured at each gap, weighted by its nearness to the network's own."""
    steps = GAP_FINE * torch.sinh(outputs.clamp(-MOST_OUTPUT, MOST_OUTPUT))[:, None] - outputs.new_tensor(GAP_STEPS)
    work = batch.work[batch.owner]
    expected = ((-(steps**2)).softmax(1) * work.nan_to_num()).sum(1)
    expected = (expected + _PULL * steps.mean(1) ** 2) * work[:, 0].isfinite()
    return expected.sum() / work[:, 0].isfinite().sum().clamp(min=1)


def _surprise(output: Tensor, spread_output: Tensor, target: Tensor) -> Tensor:
    """The negative log-likelihood of the error in the AP's power, under Student's t."""
    miss = _misses(FINE * torch.sinh(output.clamp(-MOST_OUTPUT, MOST_OUTPUT)), target)
    spread = LEAST_SPREAD + USUAL_SPREAD * spread_output.clamp(max=6.0).exp()
    return ((3.0 * torch.log1p((miss / spread) ** 2 / 8.0) + spread.log()) * target.isfinite()).mean()


def calibrate_spread(network: Network, held_out: Examples) -> None:
    """A network is too sure of the examples that it has seen, so its spread is scaled to fit others."""
    with torch.no_grad():
        time = network(held_out.draw, held_out.users, held_out.owner)[0]
        shifts = torch.linspace(-1.0, 3.0, 81)
        surprises = [_surprise(time[:, AP], time[:, SPREAD] + shift, held_out.outlook[:, AP]) for shift in shifts]
        network.time.bias[SPREAD] += shifts[torch.stack(surprises).argmin()]


def _misses(outputs: Tensor, targets: Tensor) -> Tensor:
    return (outputs - targets.nan_to_num()).abs() * targets.isfinite()


@contextmanager
def training_state(seed: int) -> Iterator[None]:
    """Set torch's global state as training needs it, whatever the caller has chosen, and put it back afterwards."""
    usual = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.random.fork_rng([]), torch.inference_mode(False), torch.enable_grad():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_default_dtype(usual)


class _Muon(torch.optim.Optimizer):
    """Momentum, made nearly orthogonal. Torch's own works in bfloat16, which many processors emulate slowly."""

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        rate = self.param_groups[0]["lr"]
        for weight in self.param_groups[0]["params"]:
            momentum = (
                self.state[weight].setdefault("momentum", torch.zeros_like(weight)).lerp_(weight.grad, 1 - _MOMENTUM)
            )
            update = weight.grad.lerp(momentum, _MOMENTUM)
            update = update / (update.norm() + 1e-7)
            for _ in range(5):  # Newton-Schulz, with Muon's published coefficients
                gram = update @ update.T
                update = 3.4445 * update + (2.0315 * gram @ gram - 4.775 * gram) @ update
            weight.mul_(1.0 - rate * _DECAY).sub_(update, alpha=0.2 * rate * max(weight.shape) ** 0.5)


class Training(lightning.LightningModule):
    """Muon for the hidden layers and Adam for the rest, at a rate that rises briefly and then falls to nothing."""

    def __init__(self, network: Network, loss: Callable[[Tensor], Tensor], rate: float) -> None:
        super().__init__()
        self.network, self._loss, self._rate = network, loss, rate
        self.automatic_optimization = False  # Lightning's own loop takes one optimiser
        hidden = [layer.weight for layer in (*network.user, *network.draw, *network.start[:1])]
        rest = [weight for weight in network.parameters() if not any(weight is other for other in hidden)]
        self._optimisers = [_Muon(hidden, {}), torch.optim.Adam(rest, fused=True)]

    def configure_optimizers(self) -> Any:
        return self._optimisers

    def training_step(self, batch: Tensor, index: int) -> None:
        steps = self.trainer.num_training_batches
        done = (self.current_epoch * steps + index + 0.5) / (steps * (self.trainer.max_epochs or 1))
        self.network.zero_grad()
        self.manual_backward(self._loss(batch))
        if not torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
            return
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = self._rate * min(done / 0.03, 1.0 - done)
            optimiser.step()


def fit_labels(network: Network, examples: Examples, epochs: int, rate: float, tick: Callable[[], None]) -> None:
    count = len(examples.draw)
    training = Training(network, lambda chosen: label_loss(network, examples.take(chosen)), rate)
    run(training, count, min(_BATCH, max(count // 16, 32)), epochs, tick)


def run(training: Training, count: int, batch_size: int, epochs: int, tick: Callable[[], None]) -> None:
    """Batches are indices below `count`. `tick` is called after each epoch. No file is written."""
    indices: Any = range(count)
    loader = DataLoader(indices, batch_size, shuffle=True)
    ticker = lightning.pytorch.callbacks.LambdaCallback(on_train_epoch_end=lambda *_: tick())
    with _quiet():
        trainer = lightning.Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=epochs,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            callbacks=[ticker],
            plugins=[LightningEnvironment()],  # one process, also inside a cluster's job of several tasks
        )
        try:
            trainer.fit(training, loader)
        except SystemExit:
            if not trainer.interrupted:
                raise
            raise KeyboardInterrupt from None  # Lightning would end the caller's whole process


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
