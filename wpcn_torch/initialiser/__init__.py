"""The initialiser: from one draw to τ, the price and a warm start, without torch."""

import os
from functools import cache, lru_cache
from pathlib import Path

from wpcn_torch.engines.native import Seed
from wpcn_torch.initialiser.checkpoint import Tensors, blank_tensors, pack_weights, read_checkpoint
from wpcn_torch.initialiser.guess import Estimate, estimate, estimate_at
from wpcn_torch.initialiser.start import warm_start
from wpcn_torch.initialiser.times import Setting
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.floor import Guess

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the folder inside the package, and a checkout has it beside the package.
_FOLDER = _PACKAGE / "checkpoints" if (_PACKAGE / "checkpoints").is_dir() else _PACKAGE.parent / "checkpoints"
SHIPPED = _FOLDER / "initialiser.safetensors"


class Initialiser:
    """`digest` is the SHA-256 of the checkpoint's file."""

    def __init__(self, tensors: Tensors, digest: str = "") -> None:
        self.tensors, self.digest, self.weights = tensors, digest, pack_weights(tensors)

    def estimate(self, draw: Draw, cautious: bool = True) -> Estimate:
        """The draw must ask for a rate, and have no obstacle. `cautious` times keep a margin against errors."""
        return estimate(self.weights, draw.conditions, setting_of(draw), cautious)

    def start(self, draw: Draw) -> tuple[Guess, Seed]:
        """Where the search for the optimum begins."""
        found = self.estimate(draw, cautious=False)
        return Guess(*found.times[1:]), warm_start(draw.conditions, draw.demand, found)

    def look_at(self, draw: Draw, time: float, price: float) -> Estimate:
        return estimate_at(self.weights, draw.conditions, draw.demand, time, price)


def setting_of(draw: Draw) -> Setting:
    return Setting(draw.curve, draw.demand, *draw.window)


@cache
def without_network() -> Initialiser:
    """It leaves the sketch as it is."""
    return Initialiser(blank_tensors(1, 1, 1))


def load_initialiser(checkpoint: str | os.PathLike[str] | None = None) -> Initialiser:
    """The initialiser in this file, the "shipped" one, which is the default, or "none". A file is read only once."""
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(
            f'checkpoint must be a file\'s path, "shipped" or "none", but is of type {type(checkpoint).__name__}.'
        )
    if checkpoint == "none":
        return without_network()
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
