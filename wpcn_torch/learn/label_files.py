"""A file of labels. It holds each draw's channels and scenario too, so training needs nothing else."""

import json
import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.learn.mix import Problem
from wpcn_torch.learn.solving import PER_USER, PROBES, SHARED, Label
from wpcn_torch.model.channels import AXES, Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming

VERSION = 3
_SIZES = ("ps", "ap", "eve", "user")
_ARRAYS = ("links", "scenarios", "outcome", "optimum", "shared", "per_user")


class Labelled(NamedTuple):
    problem: Problem
    label: Label


def save_labels(path: PathLike, known: list[Labelled]) -> None:
    """Draws may differ in size, so their links and their users are laid end to end."""
    channels = [problem.channels for problem, _ in known]
    scenarios = [dict(problem.scenario.__repr_args__(), eh_b=problem.scenario.eh_b) for problem, _ in known]
    arrays = {
        "shapes": _as_json([{name: link.shape for name, link in c.links.items()} for c in channels]),
        "links": np.concatenate([link.reshape(-1) for c in channels for link in c.links.values()]),
        "scenarios": _as_json(scenarios),  # the keys that differ from `paper`
        "outcome": np.array([label.outcome for _, label in known]),
        "optimum": np.array([label.optimum for _, label in known]),
        "shared": np.array([label.shared for _, label in known]),
        "per_user": np.concatenate([label.per_user for _, label in known]),
    }
    write_arrays(path, stamp("labels", VERSION) | arrays)


def load_labels(path: PathLike) -> list[Labelled]:
    with naming(path):
        file = ArrayFile(path)
        if not has_stamp(file.scalar, "labels", VERSION):
            raise InputError("it is not a file of labels, which `wpcn label` writes")
        try:
            layout = "sizes" if file.scalar("format_version") == 1 else "shapes"
            arrays = {name: np.asarray(array) for name, array in file.read((layout, *_ARRAYS)).items()}
            if file.scalar("format_version") != VERSION:  # earlier ones lack the prices of noise
                arrays["shared"] = arrays["shared"][..., : len(SHARED)]
                arrays["per_user"] = arrays["per_user"][..., : len(PER_USER)] * [1.0, np.nan, np.nan]
            return _unpack(arrays)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError("its labels are damaged: their arrays do not fit together") from error


def _as_json(content: object) -> np.ndarray:
    return np.frombuffer(json.dumps(content).encode(), np.uint8)


def _shapes(arrays: dict[str, np.ndarray]) -> list[dict[str, list[int]]]:
    """Each draw's links, with their shapes. Version 1 has the paper's five, and stores only the axes' lengths."""
    if "shapes" in arrays:
        return json.loads(arrays["shapes"].tobytes())
    sizes = (dict(zip(_SIZES, row, strict=True)) for row in arrays["sizes"].tolist())
    return [{name: [size[axis] for axis in axes] for name, axes in AXES.items()} for size in sizes]


def _unpack(arrays: dict[str, np.ndarray]) -> list[Labelled]:
    known, entry, user = [], 0, 0
    optimum = arrays["optimum"].astype(np.float64).reshape(-1, 4)
    shared = arrays["shared"].astype(np.float64).reshape(-1, PROBES, len(SHARED))
    per_user = arrays["per_user"].astype(np.float64).reshape(-1, PROBES, len(PER_USER))
    scenarios = json.loads(arrays["scenarios"].tobytes())
    columns = (_shapes(arrays), scenarios, arrays["outcome"].tolist(), optimum, shared)
    for shapes, keys, outcome, best, probes in zip(*columns, strict=True):
        links = {}
        for name, shape in shapes.items():
            first, entry = entry, entry + math.prod(shape)
            links[name] = arrays["links"][first:entry].reshape(shape)
        channels = Channels(**links)
        label = Label(outcome, best, probes, per_user[user : user + channels.users])
        known.append(Labelled(Problem(channels, Scenario(preset="paper", **keys)), label))
        user += channels.users
    if (entry, user) != (len(arrays["links"]), len(per_user)):
        raise ValueError("entries are left over")
    return known
