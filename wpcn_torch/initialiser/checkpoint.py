"""Checkpoints: safetensors files, which hold numbers and text and can run no code.

Version 1 predicts τ alone. Version 2 adds the layers of the warm start.
"""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy

from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.initialiser.features import DRAW_FEATURES, USER_FEATURES
from wpcn_torch.initialiser.forward import START_LAYERS, TIME_LAYERS, Single, Weights
from wpcn_torch.initialiser.start_shapes import START_OUTPUTS
from wpcn_torch.initialiser.times import TIME_OUTPUTS
from wpcn_torch.runtime.errors import InputError, naming

VERSION = 2
_MOST_BYTES = 64 * 2**20
_KEY = "wpcn"  # all our metadata is one entry, since safetensors writes several in a random order
_FOREIGN = "it is not a checkpoint of the initialiser, which `wpcn train` writes"

Tensors = dict[str, Single]


class Checkpoint(NamedTuple):
    tensors: Tensors  # as torch names and shapes them
    notes: dict[str, Any]  # how it was trained
    digest: str  # the file's SHA-256


def write_checkpoint(path: PathLike, tensors: Tensors, notes: dict[str, Any]) -> None:
    version = VERSION if f"{START_LAYERS[0]}.bias" in tensors else 1
    metadata = {_KEY: json.dumps(stamp("initialiser", version) | notes, sort_keys=True)}
    with atomic_path(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(tensors, metadata))


def read_checkpoint(path: Path) -> Checkpoint:
    with naming(path):
        content = _read_bytes(path)
        notes = _notes(content)
        if not has_stamp(notes.get, "initialiser", VERSION):
            raise InputError(_FOREIGN)
        try:
            tensors = safetensors.numpy.load(content)
        except (safetensors.SafetensorError, ValueError, LookupError, TypeError) as error:
            raise InputError("the checkpoint is cut short or damaged") from error
        _check_tensors(tensors, has_start=notes["format_version"] > 1)
    return Checkpoint(tensors, notes, hashlib.sha256(content).hexdigest())


def layer_shapes(user_width: int, draw_width: int, start_width: int) -> dict[str, tuple[int, int]]:
    """Each layer's outputs and inputs. With a `start_width` of 0 there is no warm start."""
    shapes = [
        (user_width, DRAW_FEATURES + USER_FEATURES),
        (user_width, user_width),
        (draw_width, DRAW_FEATURES + 2 * user_width),
        (draw_width, draw_width),
        (TIME_OUTPUTS, draw_width),
        *([(start_width, user_width + draw_width), (START_OUTPUTS, start_width)] if start_width else []),
    ]
    return dict(zip(TIME_LAYERS + START_LAYERS, shapes, strict=False))


def widths(tensors: Tensors) -> tuple[int, int, int]:
    user, draw, start = (np.size(tensors.get(f"{name}.0.bias", ())) for name in ("user", "draw", "start"))
    return user, draw, start


def pack_weights(tensors: Tensors) -> Weights:
    parts, layout = [tensors["mean"], tensors["scale"]], []
    for name, (outputs, inputs) in layer_shapes(*widths(tensors)).items():
        layout.append((sum(map(len, parts)), inputs, outputs))
        parts += [tensors[f"{name}.bias"], tensors[f"{name}.weight"].T.reshape(-1)]
    return Weights(np.concatenate(parts), np.array(layout, np.int64))


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError("it is not a regular file" if path.exists() else "no such checkpoint")
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{_FOREIGN}: it is over {_MOST_BYTES // 2**20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error


def _notes(content: bytes) -> dict[str, Any]:
    """The library reads metadata only from a path, and the digest must be of the very bytes that were used."""
    if not content:
        raise InputError("the file is empty")
    end = 8 + int.from_bytes(content[:8], "little")
    if content[8:9] != b"{":
        raise InputError(f"{_FOREIGN} in the safetensors format")
    if end > len(content):
        raise InputError("the checkpoint is cut short or damaged")
    try:
        return dict(json.loads(json.loads(content[8:end])["__metadata__"][_KEY]))
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(_FOREIGN) from error


def _check_tensors(tensors: Tensors, has_start: bool) -> None:
    """The compiled forward pass checks no bounds."""
    user, draw, start = widths(tensors)
    expected: dict[str, tuple[int, ...]] = dict.fromkeys(("mean", "scale"), (DRAW_FEATURES + USER_FEATURES,))
    for name, shape in layer_shapes(max(user, 1), max(draw, 1), max(start, 1) if has_start else 0).items():
        expected |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    for name in sorted(expected.keys() | tensors.keys()):
        if name not in tensors or tensors[name].shape != expected.get(name) or tensors[name].dtype != np.float32:
            raise InputError(f"the checkpoint is damaged: its tensor {name!r} is missing or does not fit the network")
        if not np.isfinite(tensors[name]).all():
            raise InputError(f"the checkpoint is damaged: its tensor {name!r} holds NaN or inf")
    if not (tensors["scale"] > 0.0).all():
        raise InputError("the checkpoint is damaged: its tensor 'scale' is not positive")
