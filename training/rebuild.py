"""Rebuilds the shipped weights. The same command resumes.

    python training/rebuild.py FOLDER

FOLDER/fitted.safetensors is the network after the fit to the labels, and FOLDER/initialiser.safetensors the result.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from regimes import scenario_of
from torch.utils.data import DataLoader

from wpcn_torch import Initialiser, LabelData, TrainingModule
from wpcn_torch.learn.labelling import label_all

SEED = 2 * 10**6  # far from any seed that a user or the model card draws channels with


class Sizes(NamedTuple):
    labelled_batches: int = 60  # of half the usual size
    epochs: int = 4
    tune_epochs: int = 60
    batches_an_epoch: int = 100
    batch_size: int = 128


def draws(index, count):
    scenario = scenario_of(np.random.default_rng([SEED, index]))
    return scenario.sample(count, seed=SEED + index), scenario


class FreshDraws(lightning.LightningDataModule):
    """Lowering the energy needs no labels, so no draw is seen twice."""

    def __init__(self, sizes):
        super().__init__()
        self.sizes = sizes

    def train_dataloader(self):
        first = self.sizes.labelled_batches + self.trainer.current_epoch * self.sizes.batches_an_epoch
        return DataLoader(range(first, first + self.sizes.batches_an_epoch), None, collate_fn=self.batch)

    def batch(self, index):
        channels, scenario = draws(index, self.sizes.batch_size)
        return {"channels": {name: torch.tensor(link) for name, link in channels.links.items()}, "scenario": scenario}


def fit(module, data, epochs, folder, stage):
    saved = folder / f"{stage}.ckpt"
    trainer = lightning.Trainer(
        max_epochs=epochs,
        accelerator="cuda" if torch.cuda.is_available() else "cpu",  # Apple's GPUs have no double precision
        devices=1,
        logger=False,
        limit_val_batches=0,
        reload_dataloaders_every_n_epochs=1,
        enable_progress_bar=sys.stderr.isatty(),
        callbacks=ModelCheckpoint(folder, stage, enable_version_counter=False, save_on_train_epoch_end=True),
    )
    trainer.fit(module, data, ckpt_path=saved if saved.exists() else None)


def main(folder, sizes):
    network, labels = Initialiser("none"), folder / "labels.npz"
    sources = [draws(i, sizes.batch_size // 2) for i in range(sizes.labelled_batches)]
    label_all(sources, labels, "fast", 1, sys.stderr.isatty(), False)  # the zoomed grid finds the same optimum
    fit(TrainingModule(network, sizes.epochs, 6e-3), LabelData(labels), sizes.epochs, folder, "fit")
    network.save(folder / "fitted.safetensors", epochs=sizes.epochs)
    fit(TrainingModule(network, 0, 4e-3), FreshDraws(sizes), sizes.tune_epochs, folder, "tune")
    network.save(folder / "initialiser.safetensors", epochs=sizes.epochs, tune_epochs=sizes.tune_epochs)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Sizes())
