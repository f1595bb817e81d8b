"""Runs a Lightning Trainer so that it saves after each epoch, and goes on from there if it was stopped."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer

from wpcn_torch.files.atomic import atomic_path
from wpcn_torch.learn.data import LabelData
from wpcn_torch.learn.lightning_module import TrainingModule
from wpcn_torch.learn.scoring import Score, excesses, score


class Progress(Callback):
    """Scores the network before training and after each epoch, and saves the Trainer's whole state with the scores."""

    def __init__(self, data: LabelData, path: Path, advance: Callable[[int], None]) -> None:
        self.data, self.path, self.advance = data, path, advance
        self.scores: dict[str, Score] = {}
        self.losses: list[tuple[float, float]] = []

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if not self.losses:
            self._measure("start", module)
        self.advance(len(self.losses) - 1)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._measure("labels" if trainer.current_epoch < module.epochs else "energy", module)
        with atomic_path(self.path) as temporary:
            trainer.save_checkpoint(temporary)
        self.advance(1)

    def state_dict(self) -> dict[str, Any]:
        return {"scores": {stage: tuple(each) for stage, each in self.scores.items()}, "losses": self.losses}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.scores, self.losses = {stage: Score(*each) for stage, each in state["scores"].items()}, state["losses"]

    def _measure(self, stage: str, module: Any) -> None:
        seen = self.data.trained_on[: len(self.data.held_out)]
        both = [excesses(module.network, parts) for parts in (seen, self.data.held_out)]
        first, second = (float(np.nan_to_num(excess, nan=1.0).clip(max=1.0).mean()) for excess in both)
        self.scores[stage] = score(both[1])
        self.losses.append((first, second))


def fit(module: TrainingModule, progress: Progress, epochs: int, trainer: Trainer | None) -> None:
    """Train for so many epochs in all, unless the user's own Trainer sets `max_epochs`."""
    with _quietly(trainer is None), torch.enable_grad():
        silent: Any = dict.fromkeys(
            ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
        )
        # Apple's GPUs have no double precision, so `auto` will not do.
        trainer = trainer or Trainer(
            accelerator="cuda" if torch.cuda.is_available() else "cpu", devices=1, limit_val_batches=0, **silent
        )
        if trainer.max_epochs is None:
            trainer.fit_loop.max_epochs = epochs
        module.configure_callbacks = lambda: progress  # type: ignore[method-assign]
        try:
            resumed = progress.path if progress.path.exists() else None
            trainer.fit(module, progress.data, ckpt_path=resumed, weights_only=True)
        except SystemExit:  # which is how Lightning answers Ctrl-C
            raise KeyboardInterrupt from None


@contextmanager
def _quietly(silent: bool) -> Iterator[None]:
    """Lightning's notices are about choices that the caller of `train` did not make."""
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    with warnings.catch_warnings():
        if silent:
            warnings.filterwarnings("ignore", module="lightning")
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)
