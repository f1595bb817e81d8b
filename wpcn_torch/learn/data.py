"""`LabelData`: files of labels as a LightningDataModule."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler

from wpcn_torch.api.arguments import check_count
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.learn.label_files import SOLVED, Part, load_labels
from wpcn_torch.runtime.errors import InputError

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 500


class LabelData(LightningDataModule):
    """The draws that have a design, of one or more files that `label` wrote. A tenth is held out for validation.

    A batch is a dict. `channels` and `labels` are dicts of tensors under the file's names, and `scenario` is the
    `Scenario` that all its draws share.
    """

    def __init__(self, labels: PathLike | Sequence[PathLike], batch_size: int = 128, seed: int = 0) -> None:
        super().__init__()
        check_count("batch_size", batch_size, 1, 2**31)
        paths = [labels] if isinstance(labels, str | os.PathLike) else labels
        if not (isinstance(paths, Sequence) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
            raise InputError("labels must be the path of a file that `label` wrote, or a list of such paths.")
        parts = [part for path in dict.fromkeys(map(Path, paths)) for part in load_labels(path)]
        solved = [(i, row) for i, part in enumerate(parts) for row in np.flatnonzero(part.labels["outcome"] == SOLVED)]
        if len(solved) < 2:
            raise InputError(
                f"Training needs at least 2 draws with a design, and {len(solved)} of these "
                f"{sum(len(part.channels) for part in parts)} have one. Label more draws, or lower rate_req."
            )
        shuffled = np.random.default_rng(seed).permutation(np.array(solved))
        count = min(max(round(_HELD_OUT_SHARE * len(solved)), 1), _MOST_HELD_OUT)
        self.held_out, self.trained_on = (_batches(parts, rows, batch_size) for rows in np.split(shuffled, [count]))
        self.seed = seed

    def train_dataloader(self) -> DataLoader:
        batches: Any = self.trained_on
        processes, rank = (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)
        # This sampler's order depends on the seed and the epoch alone, so a resumed run goes on as if it never stopped.
        order: Any = DistributedSampler(batches, processes, rank, seed=self.seed)
        return DataLoader(batches, None, sampler=order, collate_fn=as_batch, generator=torch.Generator())

    def val_dataloader(self) -> DataLoader:
        batches: Any = self.held_out
        return DataLoader(batches, None, collate_fn=as_batch, generator=torch.Generator())


def as_batch(part: Any) -> dict[str, Any]:
    channels, labels = (
        {name: torch.tensor(array) for name, array in table.items()} for table in (part.channels.links, part.labels)
    )
    return {"channels": channels, "scenario": part.scenario, "labels": labels}


def _batches(parts: list[Part], chosen: np.ndarray, size: int) -> list[Part]:
    """chosen: (draw, 2), each draw's part and its row there."""
    rows = {index: chosen[chosen[:, 0] == index, 1] for index in np.unique(chosen[:, 0])}
    return [parts[i].select(some) for i, own in rows.items() for some in np.array_split(own, -(-len(own) // size))]
