"""A file of labels. It holds the channels and the scenario too, so training needs nothing else.

It has one part for each scenario and set of sizes. The first part's arrays have the names of the links and of
`Result`'s fields. Those of part n end in `_n`.
"""

import json
import math
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import LINKS, PAPER_LINKS
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming

VERSION = 4
SOLVED = 0  # the `outcome` of a draw with a design. Each value is the place of its count in `labelling.Tally`
_PRICES = ("price_energy", "price_rate", "price_leakage", "price_pmax_ps", "price_pmax_ap")
FIELDS = ("energy", "tau", "w", "V", "U", "Z", *_PRICES)


class Part(NamedTuple):
    channels: Channels
    scenario: Scenario
    labels: dict[str, np.ndarray]  # `outcome` and the FIELDS, draws first

    def select(self, rows: Any) -> "Part":
        return Part(self.channels[rows], self.scenario, {name: column[rows] for name, column in self.labels.items()})


def merged(parts: list[Part]) -> list[Part]:
    """Join neighbours that have the same scenario and sizes."""

    def kind(part: Part) -> Any:
        return part.scenario, [(name, link.shape[1:]) for name, link in part.channels.links.items()]

    def joined(tables: list[dict[str, np.ndarray]]) -> dict[str, Any]:
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    runs = (list(run) for _, run in groupby(parts, kind))
    return [
        Part(Channels(**joined([p.channels.links for p in run])), run[0].scenario, joined([p.labels for p in run]))
        for run in runs
    ]


def save_labels(path: PathLike, parts: list[Part]) -> None:
    parts = merged(parts)
    arrays = stamp("labels", VERSION) | {"scenarios": f"[{','.join(p.scenario.model_dump_json() for p in parts)}]"}
    for index, (channels, _, labels) in enumerate(parts):
        arrays |= {name + _suffix(index): array for name, array in (channels.links | labels).items()}
    write_arrays(path, arrays)


def load_labels(path: PathLike) -> list[Part]:
    with naming(path):
        file = ArrayFile(path)
        if not has_stamp(file.scalar, "labels", VERSION):
            raise InputError("it is not a file of labels, which `wpcn label` writes")
        try:
            arrays = {name: np.asarray(array) for name, array in file.read(file.variables).items()}
            return _parts(arrays) if arrays["format_version"] == VERSION else merged(_earlier_parts(arrays))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError("its labels are damaged: their arrays do not fit together") from error


def _suffix(index: int) -> str:
    return f"_{index}" if index else ""


def _blank_labels(channels: Channels) -> dict[str, np.ndarray]:
    ap, ps = channels.ap_antennas, channels.ps_antennas
    shapes = {"tau": (2,), "w": (channels.users, ap), "V": (ps, ps), "U": (ap, ap), "Z": (ps, ps)}
    shapes |= {"price_rate": (channels.users,)}
    return {name: np.full((len(channels), *shapes.get(name, ())), np.nan) for name in ("outcome", *FIELDS)}


def _parts(arrays: dict[str, np.ndarray]) -> list[Part]:
    parts = []
    for index, keys in enumerate(json.loads(arrays["scenarios"].item())):
        end = _suffix(index)
        channels = Channels(**{name: arrays[name + end] for name in LINKS if name + end in arrays})
        labels = {name: arrays[name + end].reshape(blank.shape) for name, blank in _blank_labels(channels).items()}
        parts.append(Part(channels, Scenario(**keys), labels))
    return parts


def _earlier_parts(arrays: dict[str, np.ndarray]) -> list[Part]:
    """Versions 1 to 3 lay all draws' links end to end, and store the keys that differ from `paper`.

    Their `optimum` is τ_I/T, τ_II/T, the energy over T and μ. They hold no designs, so those read as NaN.
    """
    if "shapes" in arrays:
        shapes = json.loads(arrays["shapes"].tobytes())
    else:
        sizes = (dict(zip(("ps", "ap", "eve", "user"), row, strict=True)) for row in arrays["sizes"].tolist())
        shapes = [{name: [size[axis] for axis in axes] for name, axes in PAPER_LINKS.items()} for size in sizes]
    ends = np.cumsum([math.prod(shape) for draw in shapes for shape in draw.values()])
    entries, parts = iter(np.split(arrays["links"], ends[:-1])), []
    columns = shapes, json.loads(arrays["scenarios"].tobytes()), arrays["outcome"], arrays["optimum"].astype(float)
    for draw, keys, outcome, optimum in zip(*columns, strict=True):
        channels = Channels(**{name: next(entries).reshape(shape) for name, shape in draw.items()})
        scenario = Scenario(preset="paper", **keys)
        known = {"outcome": outcome, "tau": optimum[:2] * scenario.slot_s, "energy": optimum[2] * scenario.slot_s}
        labels = {name: np.array([value]) for name, value in (known | {"price_energy": optimum[3]}).items()}
        parts.append(Part(channels, scenario, _blank_labels(channels) | labels))
    return parts
