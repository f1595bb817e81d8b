"""`train`: from files of labels to a checkpoint."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wpcn_torch import __version__
from wpcn_torch.api.arguments import check_count, check_name
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.initialiser import Initialiser, load_initialiser
from wpcn_torch.initialiser.checkpoint import write_checkpoint
from wpcn_torch.learn.grid_label import SOLVED
from wpcn_torch.learn.label_files import Labelled, load_labels
from wpcn_torch.learn.scoring import Score, score_labelled
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar

if TYPE_CHECKING:
    from wpcn_torch.learn.network import Network

_RATE, _RATE_FROM_CHECKPOINT = 1e-2, 1e-3
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 1000
_LEAST_TO_CALIBRATE = 20


class Outcome(NamedTuple):
    """`scores` has one entry for each stage that ran: "start", "labels" and "energy"."""

    trained_on: int
    scores: dict[str, Score]


@safe_interrupts()  # it also restores the handler, which Lightning disables after an interrupt
def train(
    labels: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    epochs: int = 40,
    tune_epochs: int = 0,
    backend: str = "native",
    checkpoint: PathLike | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Outcome:
    """Train an initialiser on files that `label` wrote, and save it as a `.safetensors` checkpoint.

    epochs: passes of the fit to the labels.
    tune_epochs: further passes that lower the energy itself, through `FixedTimeLayer` with this `backend`.
    checkpoint: an initialiser to go on from, or "shipped". By default training starts from random weights.

    Returns `trained_on`, the number of draws, and `scores`: for each stage, the excess energy of `predict` on a
    tenth of the draws that training never sees (`draws`, `median`, `percentile_99`, `without_design`).
    """
    for name, count in (("epochs", epochs), ("tune_epochs", tune_epochs), ("seed", seed)):
        check_count(name, count, 0, 2**32 - 1)
    if epochs == tune_epochs == 0:
        raise InputError("epochs and tune_epochs are both 0, so there is nothing to do.")
    check_name("back end", backend, ("native", "cvxpylayers"))
    check_writable(out, (".safetensors",))
    earlier = None if checkpoint is None else load_initialiser(checkpoint)
    held_out, known = _split(_solved_labels(labels), seed)

    # Only now, since torch and Lightning take seconds to load and a refusal should not wait for them.
    from wpcn_torch.learn.examples import make_examples
    from wpcn_torch.learn.fitting import calibrate_spread, fit_labels, training_state
    from wpcn_torch.learn.network import WIDTHS, Network
    from wpcn_torch.learn.tuning import tune_on_energy

    with training_state(seed), progress_bar("train", epochs + tune_epochs, progress) as advance:
        examples, tick = make_examples(known), partial(advance, 1)
        network = Network.from_tensors(earlier.tensors) if earlier else Network(*WIDTHS)
        if not earlier:
            network.standardise(examples.draw, examples.users)
        scores = {"start": _score(network, held_out)}
        if epochs:
            fit_labels(network, examples, int(epochs), _RATE_FROM_CHECKPOINT if earlier else _RATE, tick)
            if len(held_out) >= _LEAST_TO_CALIBRATE:
                calibrate_spread(network, make_examples(held_out))
            scores["labels"] = _score(network, held_out)
        if tune_epochs:
            tune_on_energy(network, known, examples, int(tune_epochs), backend, tick)
            scores["energy"] = _score(network, held_out)
    notes = {"release": __version__, "draws": len(known), "from": earlier and earlier.digest, "backend": backend}
    counts = {"epochs": int(epochs), "tune_epochs": int(tune_epochs), "seed": int(seed)}
    write_checkpoint(out, network.tensors(), notes | counts)
    return Outcome(len(known), scores)


def _solved_labels(labels: PathLike | Sequence[PathLike]) -> list[Labelled]:
    paths = [labels] if isinstance(labels, str | os.PathLike) else labels
    if not (isinstance(paths, Sequence) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        raise InputError("labels must be the path of a file that `label` wrote, or a list of such paths.")
    known = [labelled for path in dict.fromkeys(map(Path, paths)) for labelled in load_labels(path)]
    solved = [labelled for labelled in known if _is_usable(labelled)]
    if len(solved) < 2:
        raise InputError(
            f"Training needs at least 2 draws with a design, and {len(solved)} of these {len(known)} have one. "
            "Label more draws, or lower rate_req."
        )
    return solved


def _is_usable(labelled: Labelled) -> bool:
    (channels, scenario), label = labelled
    return bool(label.outcome == SOLVED and (label.shared[0, :2] > 0.0).all() and scenario.rates(channels.users).any())


def _split(known: list[Labelled], seed: int) -> tuple[list[Labelled], list[Labelled]]:
    shuffled = [known[i] for i in np.random.default_rng(seed).permutation(len(known))]
    count = min(max(round(_HELD_OUT_SHARE * len(known)), 1), _MOST_HELD_OUT)
    return shuffled[:count], shuffled[count:]


def _score(network: "Network", held_out: list[Labelled]) -> Score:
    return score_labelled(Initialiser(network.tensors()), held_out)
