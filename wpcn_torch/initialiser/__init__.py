"""The trained initialiser: from one draw to τ, the price and a warm start, without torch."""

import os
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from wpcn_torch.engines.native.path import Start
from wpcn_torch.initialiser.checkpoint import Tensors, pack_weights, read_checkpoint
from wpcn_torch.initialiser.guess import Estimate, estimate
from wpcn_torch.initialiser.start import LearnedStart
from wpcn_torch.initialiser.times import Setting
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.search.draw import Draw

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the folder inside the package, and a checkout has it beside the package.
_FOLDER = _PACKAGE / "checkpoints" if (_PACKAGE / "checkpoints").is_dir() else _PACKAGE.parent / "checkpoints"
SHIPPED = _FOLDER / "initialiser.safetensors"


class Prediction(NamedTuple):
    """Times are shares of the slot. `start` suits the native engine's first query at this time and price."""

    charge_time: float
    time: float
    price: float
    start: Start | None


class Initialiser:
    """`digest` is the SHA-256 of the checkpoint's file."""

    def __init__(self, tensors: Tensors, digest: str = "") -> None:
        self.tensors, self.digest, self._weights = tensors, digest, pack_weights(tensors)

    def predict(self, draw: Draw) -> Prediction:
        """The draw must be neither idle nor have an obstacle."""
        found = self.estimate(draw)
        corrections = found.outputs.start
        start = LearnedStart(found.combiners, corrections, found.distorts) if corrections.size else None
        return Prediction(*found.times, start)

    def estimate(self, draw: Draw) -> Estimate:
        return estimate(self._weights, draw.link, setting_of(draw))


def setting_of(draw: Draw) -> Setting:
    return Setting(draw.phase_one.curve, draw.demand, draw.pmax_ps, *draw.window)


def load_initialiser(checkpoint: str | os.PathLike[str] | None = None) -> Initialiser:
    """The initialiser in this file, or for None or "shipped" that one. A file is read again only once changed."""
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a file's path, but is of type {type(checkpoint).__name__}.")
    path = os.fspath(SHIPPED) if checkpoint is None or checkpoint == "shipped" else os.path.expanduser(checkpoint)
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return _load.__wrapped__(path, ())  # which names the fault
    return _load(path, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=8)
def _load(path: str, identity: tuple[int, ...]) -> Initialiser:
    checkpoint = read_checkpoint(Path(path))
    return Initialiser(checkpoint.tensors, checkpoint.digest)
