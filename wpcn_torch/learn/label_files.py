"""A file of labels. It holds each draw's channels and scenario too, so training needs nothing else."""

import json
from typing import NamedTuple

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.learn.grid_label import PER_USER, PROBES, SHARED, Label
from wpcn_torch.learn.mix import Problem
from wpcn_torch.model.channels import AXES, Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming

VERSION = 1
_SIZES = ("ps", "ap", "eve", "user")
_ARRAYS = ("sizes", "links", "scenarios", "outcome", "optimum", "shared", "per_user")


class Labelled(NamedTuple):
    problem: Problem
    label: Label


def save_labels(path: PathLike, known: list[Labelled]) -> None:
    """Draws may differ in size, so their links and their users are laid end to end."""
    channels = [problem.channels for problem, _ in known]
    scenarios = [dict(problem.scenario.__repr_args__()) for problem, _ in known]
    arrays = {
        "sizes": np.array([(c.ps_antennas, c.ap_antennas, c.eve_antennas, c.users) for c in channels]),
        "links": np.concatenate([getattr(c, name).reshape(-1) for c in channels for name in AXES]),
        "scenarios": np.frombuffer(json.dumps(scenarios).encode(), np.uint8),  # the keys that differ from `paper`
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
            return _unpack({name: np.asarray(array) for name, array in file.read(_ARRAYS).items()})
        except InputError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise InputError("its labels are damaged: their arrays do not fit together") from error


def _unpack(arrays: dict[str, np.ndarray]) -> list[Labelled]:
    known, entry, user = [], 0, 0
    optimum = arrays["optimum"].astype(np.float64).reshape(-1, 4)
    shared = arrays["shared"].astype(np.float64).reshape(-1, PROBES, len(SHARED))
    per_user = arrays["per_user"].astype(np.float64).reshape(-1, PROBES, len(PER_USER))
    scenarios = json.loads(arrays["scenarios"].tobytes())
    columns = (arrays["sizes"].tolist(), scenarios, arrays["outcome"].tolist(), optimum, shared)
    for sizes, keys, outcome, best, probes in zip(*columns, strict=True):
        size, links = dict(zip(_SIZES, sizes, strict=True)), {}
        for name, (rows, across) in AXES.items():
            first, entry = entry, entry + size[rows] * size[across]
            links[name] = arrays["links"][first:entry].reshape(size[rows], size[across])
        label = Label(outcome, best, probes, per_user[user : user + size["user"]])
        known.append(Labelled(Problem(Channels(**links), Scenario(**keys)), label))
        user += size["user"]
    if (entry, user) != (len(arrays["links"]), len(per_user)):
        raise ValueError("entries are left over")
    return known
