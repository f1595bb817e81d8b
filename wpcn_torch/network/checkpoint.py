"""Checkpoints: safetensors files, which hold numbers and text and can run no code. Reading one needs no torch.

Version 4 holds the weights of `Model`. Versions 1 to 3 hold an earlier network, which `methods.earlier` runs.
"""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError, naming

VERSION = 4
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the folder inside the package, and a checkout has it beside the package.
SHIPPED = (_PACKAGE if (_PACKAGE / "checkpoints").is_dir() else _PACKAGE.parent) / "checkpoints/initialiser.safetensors"
_KEY = "wpcn"  # all our metadata is one entry, since safetensors writes several in a random order
_FOREIGN = "it is not a checkpoint of the initialiser, which `wpcn train` writes"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    tensors: dict[str, np.ndarray] | None  # as torch names and shapes them; None for the untrained layers
    notes: dict[str, Any]  # its stamp, and how it was trained
    digest: str  # the file's SHA-256

    @property
    def is_earlier(self) -> bool:
        return bool(self.notes.get("format_version", VERSION) < VERSION)


_UNTRAINED = Checkpoint(None, {}, "")


def write_checkpoint(path: PathLike, tensors: dict[str, np.ndarray], notes: dict[str, Any]) -> None:
    if not all(np.isfinite(array).all() for array in tensors.values()):
        raise InputError("The network's weights hold NaN or inf, so nothing was saved. Try a lower learning rate.")
    metadata = {_KEY: json.dumps(stamp("initialiser", VERSION) | notes, sort_keys=True)}
    with atomic_path(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(tensors, metadata))


def load_checkpoint(checkpoint: PathLike | None) -> Checkpoint:
    """The one in this file, the "shipped" one, which is the default, or "none". An unchanged file is read once."""
    if not isinstance(checkpoint, str | os.PathLike | None):
        kind = type(checkpoint).__name__
        raise InputError(f'checkpoint must be a file\'s path, "shipped" or "none", but is of type {kind}.')
    if checkpoint == "none":
        return _UNTRAINED
    path = SHIPPED if checkpoint is None or checkpoint == "shipped" else Path(checkpoint).expanduser()
    with naming(path):
        try:
            if not path.is_file():
                raise InputError("it is not a regular file" if path.exists() else "no such checkpoint")
            status = path.stat()
            return _read(path, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from error


def check_shapes(tensors: dict[str, np.ndarray], shapes: dict[str, tuple[int, ...]]) -> None:
    for name in sorted(shapes.keys() | tensors.keys()):
        if name not in tensors or tensors[name].shape != shapes.get(name):
            raise InputError(f"The checkpoint is damaged: its tensor {name!r} is missing or does not fit the network.")


@lru_cache(maxsize=8)
def _read(path: Path, identity: tuple[int, ...]) -> Checkpoint:
    try:
        with safetensors.safe_open(path, "np") as file:
            notes = dict(json.loads(file.metadata()[_KEY]))
            if not has_stamp(notes.get, "initialiser", VERSION):
                raise InputError(_FOREIGN)
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except safetensors.SafetensorError as error:
        raise InputError("it is not a checkpoint in the safetensors format, or is empty or cut short") from error
    except (json.JSONDecodeError, LookupError, TypeError) as error:
        raise InputError(_FOREIGN) from error
    for name, array in tensors.items():
        if array.dtype != np.float32 or not np.isfinite(array).all():
            raise InputError(f"the checkpoint is damaged: its tensor {name!r} holds NaN or inf, or is not float32")
    return Checkpoint(tensors, notes, hashlib.sha256(path.read_bytes()).hexdigest())
