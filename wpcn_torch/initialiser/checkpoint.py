"""Checkpoints: safetensors files, which hold numbers and text and can run no code.

Version 1 predicts τ alone. Version 2 adds the layers of the warm start, and version 3 the wider model's features.
An earlier one is read as the version 3 that makes the same predictions.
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
from wpcn_torch.initialiser.forward import LAYERS, Single, Weights
from wpcn_torch.initialiser.start import GAP, LEAK_PRICE, START_OUTPUTS
from wpcn_torch.initialiser.times import TIME_OUTPUTS
from wpcn_torch.runtime.errors import InputError, naming

VERSION = 3
_EARLIER_FEATURES = (32, 20)  # of the draw and of each user, before version 3
_MOST_BYTES = 64 * 2**20
_WIDEST = 4096  # a wider layer would not fit in that
_KEY = "wpcn"  # all our metadata is one entry, since safetensors writes several in a random order
_FOREIGN = "it is not a checkpoint of the initialiser, which `wpcn train` writes"

Tensors = dict[str, Single]


class Checkpoint(NamedTuple):
    tensors: Tensors  # as torch names and shapes them
    notes: dict[str, Any]  # how it was trained
    digest: str  # the file's SHA-256


def write_checkpoint(path: PathLike, tensors: Tensors, notes: dict[str, Any]) -> None:
    if not all(np.isfinite(array).all() for array in tensors.values()):
        raise InputError("The network's weights hold NaN or inf, so nothing was saved. Try a lower learning rate.")
    metadata = {_KEY: json.dumps(stamp("initialiser", VERSION) | notes, sort_keys=True)}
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
        version = notes["format_version"]
        _check_tensors(tensors, version)
    return Checkpoint(tensors if version == VERSION else _upgraded(tensors), notes, hashlib.sha256(content).hexdigest())


def layer_shapes(
    user_width: int, draw_width: int, start_width: int, features: tuple[int, int] = (DRAW_FEATURES, USER_FEATURES)
) -> dict[str, tuple[int, int]]:
    """Each layer's outputs and inputs."""
    shapes = [
        (user_width, sum(features)),
        (user_width, user_width),
        (draw_width, features[0] + 2 * user_width),
        (draw_width, draw_width),
        (TIME_OUTPUTS, draw_width),
        (start_width, user_width + draw_width),
        (START_OUTPUTS, start_width),
    ]
    return dict(zip(LAYERS, shapes, strict=True))


def blank_tensors(*widths: int, features: tuple[int, int] = (DRAW_FEATURES, USER_FEATURES)) -> Tensors:
    """A network of zeros, which corrects nothing."""
    tensors = {"mean": np.zeros(sum(features)), "scale": np.ones(sum(features)), "disturbed": np.ones(1)}
    for name, shape in layer_shapes(widths[0], widths[1], widths[2], features).items():
        tensors |= {f"{name}.weight": np.zeros(shape), f"{name}.bias": np.zeros(shape[0])}
    return {name: array.astype(np.float32) for name, array in tensors.items()}


def _upgraded(earlier: Tensors) -> Tensors:
    """The new features get no weight, and the outputs that have changed their meaning are switched off."""
    (user, draw, start), (shared, own) = widths(earlier), _EARLIER_FEATURES
    tensors = blank_tensors(user, draw, start or user)
    tensors["disturbed"][:] = 0.0
    tensors["start.0.weight"][:, :user] = np.eye(start or user, user)  # so that a version 1 can learn a warm start
    kept = np.r_[:shared, DRAW_FEATURES : DRAW_FEATURES + own]
    pooled = np.r_[:shared, DRAW_FEATURES : DRAW_FEATURES + 2 * user]
    places = {"mean": kept, "scale": kept, "user.0.weight": kept, "draw.0.weight": pooled}
    for name, array in earlier.items():
        tensors[name][..., places.get(name, slice(None))] = array
    for name in ("start.1.weight", "start.1.bias"):
        tensors[name][[LEAK_PRICE, GAP]] = 0.0
    return tensors


def widths(tensors: Tensors) -> tuple[int, int, int]:
    user, draw, start = (np.size(tensors.get(f"{name}.0.bias", ())) for name in ("user", "draw", "start"))
    return user, draw, start


def pack_weights(tensors: Tensors) -> Weights:
    parts, layout = [tensors["mean"], tensors["scale"]], []
    for name, (outputs, inputs) in layer_shapes(*widths(tensors)).items():
        layout.append((sum(map(len, parts)), inputs, outputs))
        parts += [tensors[f"{name}.bias"], tensors[f"{name}.weight"].T.reshape(-1)]
    return Weights(np.concatenate(parts), np.array(layout, np.int64), bool(tensors["disturbed"][0]))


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


def _check_tensors(tensors: Tensors, version: int) -> None:
    """The compiled forward pass checks no bounds."""
    features = (DRAW_FEATURES, USER_FEATURES) if version == VERSION else _EARLIER_FEATURES
    blank = blank_tensors(*(min(max(width, 1), _WIDEST) for width in widths(tensors)), features=features)
    absent = {1: ("disturbed", "start"), 2: ("disturbed",)}.get(version, ())
    expected = {name: array.shape for name, array in blank.items() if not name.startswith(absent)}
    for name in sorted(expected.keys() | tensors.keys()):
        if name not in tensors or tensors[name].shape != expected.get(name) or tensors[name].dtype != np.float32:
            raise InputError(f"the checkpoint is damaged: its tensor {name!r} is missing or does not fit the network")
        if not np.isfinite(tensors[name]).all():
            raise InputError(f"the checkpoint is damaged: its tensor {name!r} holds NaN or inf")
    if not (tensors["scale"] > 0.0).all():
        raise InputError("the checkpoint is damaged: its tensor 'scale' is not positive")
