"""A call's arguments as one real matrix with a row a draw, which is all that torch's transforms need to see.

Only shapes are checked here, since a transform hides the values.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.model.arrays import as_numbers
from wpcn_torch.model.channels import EVE_LINKS, LINKS, Channels
from wpcn_torch.model.design import AXES
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.model.scenario_keys import PER_BYSTANDER, PER_GROUP, PER_USER, TABLE, ProblemKeys
from wpcn_torch.runtime.errors import InputError

Tensors = dict[str, Tensor]
Shapes = Mapping[str, tuple[int, ...]]  # of one draw

_KEYS, _ALL_KEYS = tuple(ProblemKeys.model_fields), tuple(Scenario.model_fields)
_COMPLEX = LINKS | {name: AXES[name] for name in "wVUZ"} | {"directions": AXES["w"]}
_TIMES, _LISTS = ("tau", "start"), PER_USER + PER_BYSTANDER + PER_GROUP


def check_key(name: str) -> None:
    if name not in _ALL_KEYS:
        raise InputError(unknown_name("scenario key", name, _KEYS))
    if name not in _KEYS:
        raise InputError(f"{name} serves only to draw channels, and the layer is given its channels.")


def device_of(given: Mapping[str, Any]) -> torch.device:
    """The accelerator that any of the tensors is on, or else the CPU."""
    devices = [value.device for value in given.values() if isinstance(value, Tensor) and value.device.type != "cpu"]
    return devices[0] if devices else torch.device("cpu")


def like(given: Mapping[str, Any], outputs: Tensors) -> Tensors:
    """On the given tensors' device. In single precision, unless one of them is double or there is none."""
    kinds = [t.dtype for t in given.values() if isinstance(t, Tensor) and (t.is_floating_point() or t.is_complex())]
    if kinds and torch.float64 not in kinds and torch.complex128 not in kinds:
        outputs = {name: t.to(torch.complex64 if t.is_complex() else torch.float32) for name, t in outputs.items()}
    device = device_of(given)
    return {name: tensor.to(device) for name, tensor in outputs.items()}


def with_draws(given: Mapping[str, Any]) -> tuple[Tensors, bool]:
    """Return each argument in double precision, with all the draws first; and whether any had draws."""
    device = torch.device("cpu") if device_of(given).type == "mps" else device_of(given)  # which has no doubles
    tensors = {name: _double(name, value, device) for name, value in given.items()}
    ranks = {name: _rank(name, tensor) for name, tensor in tensors.items()}
    users = tensors["h"].shape[-2]
    rates = tensors.get("rate_req")
    if rates is not None and rates.ndim == 1 and len(rates) == users:
        if users > 1 and any(
            tensor.ndim > ranks[name] and len(tensor) == users for name, tensor in tensors.items() if name != "rate_req"
        ):
            raise InputError(
                f"rate_req has {users} entries, and there are as many draws as users. "
                "Give it the shape (draw, 1) for a rate a draw, or (1, user) for a rate a user."
            )
        ranks["rate_req"] = 1
    counts = {name: len(tensor) for name, tensor in tensors.items() if tensor.ndim > ranks[name]}
    sizes = [count for count in counts.values() if count != 1] or [1]  # one draw is shared, as in broadcasting
    if any(size != sizes[0] for size in sizes):
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        hints = [f" For one {name} each, give (1, n)." for name in counts if not ranks[name] and name in _LISTS]
        raise InputError(f"The arguments disagree on the number of draws: {listed}.{''.join(hints)}")
    return {name: t.expand(sizes[0], *t.shape[t.ndim - ranks[name] :]) for name, t in tensors.items()}, bool(counts)


def given_links(channels: Any, scenario: Any) -> dict[str, Any]:
    links = channels.links if isinstance(channels, Channels) else channels
    if not (isinstance(scenario, Scenario) and isinstance(links, Mapping) and {"h"} <= links.keys() <= LINKS.keys()):
        raise InputError(f"Give Channels, or a dict of tensors with h and any of {', '.join(LINKS)}; then a Scenario.")
    return {name: value for name, value in links.items() if value is not None}


def problems_of(channels: Any, scenario: Scenario) -> Problems:
    """As `Problems.of`, but the links are tensors, and stay on their device."""
    tensors = with_draws(given_links(channels, scenario))[0]
    blank, h = blank_problem(scenario, tuple((name, t.shape[1:]) for name, t in tensors.items())), tensors["h"]
    shapes = {name: (len(h), *link.shape[1:]) for name, link in blank.links.items()}
    links = {name: tensors[name].reshape(x) if name in tensors else h.new_zeros(x) for name, x in shapes.items()}
    return Problems(links, blank.numbers)


@lru_cache(maxsize=64)
def blank_problem(scenario: Scenario, shapes: Any) -> Problems:
    """One draw with channels of ones, which gets the checks and the defaults of `Channels`."""
    return Problems.of(Channels(**{name: np.ones((1, *shape)) for name, shape in shapes}), scenario)


def pack(tensors: Tensors) -> Tensor:
    parts = [part for name, t in tensors.items() for part in ((t.real, t.imag) if name in _COMPLEX else (t,))]
    return torch.cat([part.reshape(len(part), math.prod(part.shape[1:])) for part in parts], 1)


def unpack(rows: Tensor, shapes: Shapes) -> Tensors:
    tensors = {}
    for (name, shape), part in zip(shapes.items(), rows.split(widths(shapes), 1), strict=True):
        if name in _COMPLEX:
            part = torch.complex(part[:, : part.shape[1] // 2], part[:, part.shape[1] // 2 :])
        tensors[name] = part.reshape(len(rows), *shape)
    return tensors


def widths(shapes: Shapes) -> list[int]:
    return [math.prod(shape) * (2 if name in _COMPLEX else 1) for name, shape in shapes.items()]


def design_shapes(shapes: Shapes) -> Shapes:
    """Those of the design, from those of the arguments."""
    users, ap = shapes["h"]
    ps = max([0] + [shapes[name][LINKS[name].index("ps") - 2] for name in shapes if "ps" in LINKS.get(name, ())])
    return {"tau": (2,), "w": (users, ap), "V": (ps, ps), "U": (ap, ap), "Z": (ps, ps)}


def _double(name: str, value: Any, device: torch.device) -> Tensor:
    tensor = value if isinstance(value, Tensor) else torch.tensor(as_numbers(name, value).copy(), device="cpu")
    if tensor.dtype == torch.bool or (tensor.is_complex() and name not in _COMPLEX):
        raise InputError(f"{name} cannot be of type {tensor.dtype}.")
    return tensor.to(device).to(torch.complex128 if name in _COMPLEX else torch.float64)


def _rank(name: str, tensor: Tensor) -> int:
    """The number of axes that one draw of this argument has."""
    if name in _COMPLEX:
        axes = ", ".join(_COMPLEX[name])
        forms = {f"({axes})": (2, 2), f"(draw, {axes})": (3, 2)}
        if name in EVE_LINKS:
            forms[f"(draw, eavesdropper, {axes})"] = (4, 3)
    elif name in _TIMES + TABLE:
        axis = "2" if name in _TIMES else "point"
        forms = {f"({axis},)": (1, 1), f"(draw, {axis})": (2, 1)}
    else:
        forms = {"()": (0, 0), "(draw,)": (1, 0)}
        if name in _LISTS:
            forms[f"(draw, {'user' if name in PER_USER else 'group' if name in PER_GROUP else 'bystander'})"] = (2, 1)
    for axes_given, rank in forms.values():
        if tensor.ndim == axes_given and (name not in _TIMES or tensor.shape[-1] == 2):
            return rank
    raise InputError(f"{name} has shape {tuple(tensor.shape)}, but needs {' or '.join(forms)}.")
