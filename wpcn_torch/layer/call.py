"""What an operator is told beside its tensors, and the problems that the two make together."""

import json
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wpcn_torch.layer.arguments import Shapes, Tensors, design_shapes, unpack, widths
from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.model.channels import LINKS, Channels
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario, completed
from wpcn_torch.runtime.errors import InputError


@torch.compiler.assume_constant_result
def describe(keys: dict[str, Any], changes: dict[str, Any], backend: str, shapes: Shapes) -> str:
    """An operator takes no objects, so a `Call` travels as text."""
    return json.dumps([Scenario(**keys).replace(**changes).__dict__ if changes else keys, backend, shapes])


class Call(NamedTuple):
    scenario: Scenario
    backend: str
    shapes: Shapes  # of the packed arguments

    @staticmethod
    @lru_cache(maxsize=64)
    def of(text: str) -> "Call":
        keys, backend, shapes = json.loads(text)
        return Call(Scenario(**keys), backend, {name: tuple(shape) for name, shape in shapes.items()})

    @property
    def design_width(self) -> int:
        return sum(widths(design_shapes(self.shapes)))

    @property
    def solution_width(self) -> int:
        return self.design_width + sum(widths(self.shapes))


class Given:
    """A call's draws. Raises `InputError` for any value that `Channels` or `Scenario` would refuse."""

    def __init__(self, call: Call, rows: Tensor) -> None:
        self.call, self.rows = call, rows
        tensors = unpack(rows, call.shapes)
        self.channels = Channels(**{name: tensor for name, tensor in tensors.items() if name in LINKS})
        numbers = {
            name: _each(name, tensor, self.channels)
            for name, tensor in tensors.items()
            if name in Scenario.model_fields
        }
        self.scenarios = [_scenario(call.scenario, numbers, draw) for draw in range(len(rows))]
        if "tau" in tensors and not tensors["tau"].isfinite().all():
            raise InputError("tau holds NaN or inf.")
        self.times: list[Any] = list(map(tuple, tensors["tau"].tolist())) if "tau" in tensors else [None] * len(rows)
        self._first = Problems.of(self.channels[:1], self.scenarios[0])
        links, values, _ = self.problems_of(tensors)
        self.problems = Problems(_arrays(links), _arrays(values))

    def problems_of(self, tensors: Tensors) -> Problems:
        """The problems of some draws, as functions of their unpacked arguments."""
        draws, (links, numbers, _) = len(tensors["h"]), self._first
        live = completed(self.call.scenario.__dict__ | tensors, self.channels.ps_antennas > 0)

        def each_draw(name: str, first: Any) -> Tensor:
            value = live.get(name)
            if not isinstance(value, Tensor):
                return torch.asarray(first).expand(draws, *first.shape[1:])
            value = value[:, None] if value.ndim < first.ndim else value  # one eavesdropper, or one number for all
            return value.expand(draws, *first.shape[1:])

        return Problems(
            {name: each_draw(name, first) for name, first in links.items()},
            {name: each_draw(name, first) for name, first in numbers.items()},
        )


def _arrays(tensors: Tensors) -> dict[str, Any]:
    return {name: constant(tensor).copy() for name, tensor in tensors.items()}


def _each(name: str, tensor: Tensor, channels: Channels) -> list[Any]:
    if name == "rate_req" and tensor.ndim == 2 and tensor.shape[1] not in (1, channels.users):
        raise InputError(
            f"rate_req lists {tensor.shape[1]} rates a draw, but the channels have {channels.users} users."
        )
    return tensor.squeeze(1).tolist() if tensor.ndim == 2 else tensor.tolist()


def _scenario(scenario: Scenario, numbers: dict[str, list[Any]], draw: int) -> Scenario:
    try:
        return (
            _changed(scenario, json.dumps({name: column[draw] for name, column in numbers.items()}))
            if numbers
            else scenario
        )
    except InputError as error:
        raise InputError(f"In draw {draw}: {error}") from None


@lru_cache(maxsize=1)  # draws often share their numbers
def _changed(scenario: Scenario, changes: str) -> Scenario:
    return scenario.replace(**json.loads(changes))
