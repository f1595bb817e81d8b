"""`train`: from labels or a scenario to a checkpoint."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wpcn_torch import __version__
from wpcn_torch.api.arguments import check_count, check_name
from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.initialiser import Initialiser, load_initialiser
from wpcn_torch.initialiser.checkpoint import write_checkpoint
from wpcn_torch.learn.label_files import Labelled, load_labels
from wpcn_torch.learn.labelling import label_all
from wpcn_torch.learn.mix import drawn_problem
from wpcn_torch.learn.scoring import Score, Standing, contest, score_labelled
from wpcn_torch.learn.solving import SOLVED
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts
from wpcn_torch.runtime.progress import progress_bar

if TYPE_CHECKING:
    from wpcn_torch.learn.network import Network

DRAWN = 5000
_SEEDS = 10**6  # so that the draws of a user's own first seeds are fresh to the network
_RATE, _RATE_FROM_CHECKPOINT, _SLOWER = 1e-2, 3e-3, 0.4
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 500
_LEAST_TO_CALIBRATE = 20


class _Scores(NamedTuple):
    trained_on: int
    scores: dict[str, Score]  # one for each stage that ran: "start", "labels" and "energy"


class Outcome(_Scores):
    """It unpacks as `trained_on` and `scores`."""

    losses: list[tuple[float, float]]  # before the fit and after each pass: on the draws trained on, and the held-out
    standings: dict[str, Standing]  # of "none", "shipped" and "yours" on the held-out draws


@safe_interrupts()  # it also restores the handler, which Lightning disables after an interrupt
def train(
    labels: PathLike | Sequence[PathLike] | Scenario,
    out: PathLike,
    *,
    epochs: int = 40,
    tune_epochs: int = 0,
    backend: str = "native",
    checkpoint: PathLike | None = None,
    seed: int = 0,
    count: int = DRAWN,
    workers: int = 1,
    progress: bool = False,
) -> Outcome:
    """Train an initialiser, and save it as a `.safetensors` checkpoint.

    labels: files that `label` wrote, or a scenario, of which `count` draws are then labelled on `workers` processes.
    epochs: passes of the fit to the labels.
    tune_epochs: further passes that lower the energy itself, through `FixedTimeLayer` with this `backend`.
    checkpoint: an initialiser to go on from, "shipped", or "none" for random weights. By default, "shipped" for a
        scenario and "none" for files.

    A tenth of the draws is held out. Returns `trained_on`, the number of the others; `scores`, for each stage the
    excess energy of `predict` (`draws`, `median`, `percentile_99`, `without_design`); `losses`; and `standings`, for
    "none", "shipped" and "yours" the `seconds` and `iterations` of `fast`, and that `excess`.
    """
    for name, number in (("epochs", epochs), ("tune_epochs", tune_epochs), ("seed", seed), ("count", count)):
        check_count(name, number, 0, 2**32 - 1)
    if epochs == tune_epochs == 0:
        raise InputError("epochs and tune_epochs are both 0, so there is nothing to do.")
    check_name("back end", backend, ("native", "cvxpylayers"))
    check_writable(out, (".safetensors",))
    earlier = load_initialiser("none" if checkpoint is None and not isinstance(labels, Scenario) else checkpoint)
    with TemporaryDirectory() as folder:
        if isinstance(labels, Scenario):
            source, labels = partial(drawn_problem, labels, _SEEDS + seed), Path(folder, "labels.npz")
            label_all(source, count, labels, workers, progress)
        held_out, known = _split(_solved_labels(labels), seed)

    # Only now, since torch and Lightning take seconds to load and a refusal should not wait for them.
    from wpcn_torch.learn.examples import make_examples, measure_work
    from wpcn_torch.learn.fitting import calibrate_spread, fit_labels, measured_loss, training_state
    from wpcn_torch.learn.network import WIDTHS, Network
    from wpcn_torch.learn.tuning import tune_on_energy

    with training_state(seed), progress_bar("train", epochs + tune_epochs, progress) as advance:
        examples, unseen, losses = make_examples(known), make_examples(held_out), []
        network = Network.from_tensors(earlier.tensors) if earlier.digest else Network(*WIDTHS)
        if not earlier.digest:
            network.standardise(examples.draw, examples.users)
        scores, seen = {"start": _score(network, held_out)}, make_examples(known[: len(held_out)])

        def tick(passes: int = 1) -> None:
            losses.append((measured_loss(network, seen), measured_loss(network, unseen)))
            advance(passes)

        tick(0)
        if epochs:
            network.disturbed.fill_(1.0)
            # The best gap for a start depends on how good the start is, so it is measured when that is nearly known.
            rate, last = _RATE_FROM_CHECKPOINT if earlier.digest else _RATE, int(epochs) // 3
            fit_labels(network, examples, int(epochs) - last, rate, tick)
            if last:
                measure_work(examples, known, Initialiser(network.tensors()))
                fit_labels(network, examples, last, _SLOWER * rate, tick)
            if len(held_out) >= _LEAST_TO_CALIBRATE:
                calibrate_spread(network, unseen)
            scores["labels"] = _score(network, held_out)
        if tune_epochs:
            tune_on_energy(network, known, examples, int(tune_epochs), backend, tick)
            scores["energy"] = _score(network, held_out)
    notes = {"release": __version__, "draws": len(known), "from": earlier.digest or None, "backend": backend}
    counts = {"epochs": int(epochs), "tune_epochs": int(tune_epochs), "seed": int(seed)}
    write_checkpoint(out, network.tensors(), notes | counts)
    outcome, rivals = Outcome(len(known), scores), {name: load_initialiser(name) for name in ("none", "shipped")}
    outcome.losses, outcome.standings = losses, contest(rivals | {"yours": Initialiser(network.tensors())}, held_out)
    return outcome


def _solved_labels(labels: PathLike | Sequence[PathLike]) -> list[Labelled]:
    paths = [labels] if isinstance(labels, str | os.PathLike) else labels
    if not (isinstance(paths, Sequence) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        raise InputError("labels must be the path of a file that `label` wrote, a list of such paths, or a Scenario.")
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
