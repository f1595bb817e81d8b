"""`train`: from a scenario, channels or labels to a checkpoint."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wpcn_torch.api.arguments import check_count, check_name
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.locking import sole_run
from wpcn_torch.files.overwrite import check_replaceable
from wpcn_torch.learn.labelling import label
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.network.checkpoint import load_checkpoint
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar

if TYPE_CHECKING:
    from lightning import Trainer

    from wpcn_torch.learn.scoring import Score, Standing

DRAWN = 2000
_SEEDS = 10**6  # so that the draws of a user's own first seeds are fresh to the network
_RATE, _RATE_FROM_CHECKPOINT = 6e-3, 2e-3


@dataclass(frozen=True)
class Training:
    """What training achieved."""

    trained_on: int
    scores: dict[str, "Score"]  # on the held-out draws, for each stage that ran: "start", "labels" and "energy"
    losses: list[tuple[float, float]]  # at the start and after each epoch: on draws trained on, and on the held-out
    standings: dict[str, "Standing"]  # of "none", "shipped" and "yours" on the held-out draws


@safe_interrupts()  # it also restores the handler, which Lightning disables after an interrupt
def train(
    labels: PathLike | Sequence[PathLike] | Scenario,
    out: PathLike,
    *,
    channels: Channels | None = None,
    count: int = DRAWN,
    method: str = "exact",
    epochs: int = 1,
    tune_epochs: int = 40,
    checkpoint: PathLike | None = "shipped",
    backend: str | None = None,
    trainer: "Trainer | None" = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool = False,
    force: bool = False,
) -> Training:
    """Train the network, and save it as a `.safetensors` checkpoint. If it is stopped, the same call resumes.

    labels: files that `label` wrote; or a scenario, for which `channels`, or else `count` draws of it, are labelled
        first, by `method` on `workers` threads.
    epochs, tune_epochs: passes that fit τ and the design to the labels, and then passes that lower the energy itself.
    checkpoint: the weights to go on from: a file, "shipped", or "none" for the untrained layers.
    backend: also lower the least energy at the network's τ, through `FixedTimeLayer` with this back end.
    trainer: your own Lightning Trainer. Its `max_epochs`, if set, replaces `epochs + tune_epochs`.
    force: replace a file that is not a checkpoint.

    A tenth of the draws is held out. A score is the excess energy of `infer` on them: `draws`, `median`,
    `percentile_99` and `without_design`. A loss is the mean excess, with 100% for a draw that is not served.
    """
    for name, number in (("epochs", epochs), ("tune_epochs", tune_epochs), ("seed", seed), ("count", count)):
        check_count(name, number, 0, 2**32 - 1)
    if epochs == tune_epochs == 0:
        raise InputError("epochs and tune_epochs are both 0, so there is nothing to do.")
    if channels is not None and not isinstance(labels, Scenario):
        raise InputError("A file of labels holds its own channels. With `channels`, give the scenario first instead.")
    check_name("back end", backend or "native", ("native", "cvxpylayers"))
    check_replaceable(out, "initialiser", force, (".safetensors",))
    first, out = load_checkpoint(checkpoint), Path(out).expanduser()
    notes = {"epochs": int(epochs), "tune_epochs": int(tune_epochs), "seed": int(seed), "backend": backend}
    with sole_run("training run", out):
        unfinished = []  # files that exist only so that a stopped run can go on
        if isinstance(labels, Scenario):
            scenario = labels
            channels = scenario.sample(count, _SEEDS + seed) if channels is None else channels
            labels = _unfinished(out, ".npz", scenario.model_dump_json(), f"{np.abs(channels.h).sum():.6g}")
            label(channels, scenario, labels, method=method, workers=workers, progress=progress)
            unfinished.append(labels)

        # Only now, since torch and Lightning take seconds to load and a refusal should not wait for them.
        from wpcn_torch.learn.data import LabelData
        from wpcn_torch.learn.fitting import Progress, fit
        from wpcn_torch.learn.lightning_module import TrainingModule
        from wpcn_torch.learn.module import Initialiser
        from wpcn_torch.learn.scoring import standing

        data, network = LabelData(labels, seed=seed), Initialiser(checkpoint)
        module = TrainingModule(network, epochs, _RATE_FROM_CHECKPOINT if first.digest else _RATE, backend)
        energies = [part.labels["energy"].tolist() for part in data.trained_on]
        length = trainer and (trainer.max_epochs, trainer.max_steps)
        unfinished.append(_unfinished(out, ".ckpt", notes, first.digest, energies, length))
        with progress_bar("train", epochs + tune_epochs, progress) as advance:
            fit(module, record := Progress(data, unfinished[-1], advance), int(epochs + tune_epochs), trainer)
        trained_on = sum(len(part.channels) for part in data.trained_on)
        network.save(out, draws=trained_on, **notes)
        for path in unfinished:
            path.unlink(missing_ok=True)
    rivals: dict[str, PathLike] = {"none": "none", "shipped": "shipped", "yours": out}
    standings = {name: standing(rival, data.held_out) for name, rival in rivals.items()}
    return Training(trained_on, record.scores, record.losses, standings)


def _unfinished(out: Path, suffix: str, *settings: Any) -> Path:
    """A file beside the output whose name depends on the settings, so that only the same run takes it up."""
    return out.with_suffix(f".unfinished-{hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:8]}{suffix}")
