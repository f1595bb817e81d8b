"""Rebuilds the shipped weights, in about half an hour on one core. The same command resumes.

    python training/rebuild.py FOLDER

FOLDER/fitted.safetensors is the network after the fit to the labels, and FOLDER/initialiser.safetensors the result.
"""

import sys
from pathlib import Path

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from regimes import scenario_of
from torch.utils.data import DataLoader

from wpcn_torch import Initialiser, LabelData, TrainingModule
from wpcn_torch.learn.labelling import label_all

SEED = 2 * 10**6  # far from any seed that a user or the model card draws channels with
LABELLED_BATCHES, EPOCHS = 60, 4
TUNE_EPOCHS, BATCHES_AN_EPOCH, BATCH_SIZE = 60, 100, 128


def draws(index, count):
    scenario = scenario_of(np.random.default_rng([SEED, index]))
    return scenario.sample(count, seed=SEED + index), scenario


class FreshDraws(lightning.LightningDataModule):
    """Lowering the energy needs no labels, so no draw is seen twice."""

    def train_dataloader(self):
        first = LABELLED_BATCHES + self.trainer.current_epoch * BATCHES_AN_EPOCH
        return DataLoader(range(first, first + BATCHES_AN_EPOCH), None, collate_fn=self.batch)

    @staticmethod
    def batch(index):
        channels, scenario = draws(index, BATCH_SIZE)
        return {"channels": {name: torch.tensor(link) for name, link in channels.links.items()}, "scenario": scenario}


def fit(module, data, epochs, folder, stage):
    saved = folder / f"{stage}.ckpt"
    trainer = lightning.Trainer(
        max_epochs=epochs,
        devices=1,
        logger=False,
        limit_val_batches=0,
        reload_dataloaders_every_n_epochs=1,
        enable_progress_bar=sys.stderr.isatty(),
        callbacks=ModelCheckpoint(folder, stage, enable_version_counter=False, save_on_train_epoch_end=True),
    )
    trainer.fit(module, data, ckpt_path=saved if saved.exists() else None)


if __name__ == "__main__":
    folder, network = Path(sys.argv[1]), Initialiser("none")
    # The quicker method finds the same optimum as the zoomed grid.
    label_all(
        [draws(i, 64) for i in range(LABELLED_BATCHES)], folder / "labels.npz", "fast", 1, sys.stderr.isatty(), False
    )
    fit(TrainingModule(network, EPOCHS, 6e-3), LabelData(folder / "labels.npz"), EPOCHS, folder, "fit")
    network.save(folder / "fitted.safetensors", epochs=EPOCHS)
    fit(TrainingModule(network, 0, 4e-3), FreshDraws(), TUNE_EPOCHS, folder, "tune")
    network.save(folder / "initialiser.safetensors", epochs=EPOCHS, tune_epochs=TUNE_EPOCHS)
