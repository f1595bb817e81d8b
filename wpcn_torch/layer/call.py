"""What an operator is told beside its tensors, and the problems that the two make together."""

import json
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.layer.arguments import Shapes, design_shapes, unpack, widths
from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.model.channels import LINKS, Channels
from wpcn_torch.model.problem import Problems, Restriction
from wpcn_torch.model.scenario import Scenario, completed
from wpcn_torch.runtime.errors import InputError


@torch.compiler.assume_constant_result
def describe(keys: str, changes: dict[str, Any], backend: str, shapes: Shapes) -> str:
    """An operator takes no objects, so a `Call` travels as text. `keys` is the scenario's JSON."""
    keys = json.dumps(Scenario(**json.loads(keys) | changes).__dict__) if changes else keys
    return json.dumps([keys, backend, shapes])


class Call(NamedTuple):
    scenario: Scenario
    backend: str
    shapes: Shapes  # of the packed arguments

    @staticmethod
    @lru_cache(maxsize=64)
    def of(text: str) -> "Call":
        keys, backend, shapes = json.loads(text)
        return Call(Scenario(**json.loads(keys)), backend, {name: tuple(shape) for name, shape in shapes.items()})

    @property
    def design_width(self) -> int:
        return sum(widths(design_shapes(self.shapes)))

    @property
    def solution_width(self) -> int:
        return self.design_width + sum(widths(self.shapes))


class Given:
    """Some draws of a call, from its draw `first` on. `problems` is a differentiable function of the leaf `rows`.

    Raises `InputError` for any value that `Channels` or `Scenario` would refuse.
    """

    def __init__(self, call: Call, rows: Tensor, first: int) -> None:
        self.call, self.rows, self.first = call, rows.clone().requires_grad_(), first
        self.tensors = tensors = unpack(self.rows, call.shapes)
        self.channels = Channels(**{name: tensor for name, tensor in tensors.items() if name in LINKS})
        for name in tensors.keys() & {"tau", "directions"}:
            if not tensors[name].isfinite().all():
                raise InputError(f"{name} holds NaN or inf.")
        if "rate_req" in tensors and (rates := call.shapes["rate_req"]) not in ((), (1,), (self.channels.users,)):
            raise InputError(f"rate_req lists {rates[0]} rates a draw, but there are {self.channels.users} users.")
        keys = [name for name in tensors if name in Scenario.model_fields]
        numbers = {name: tensors[name].reshape(len(rows), -1).squeeze(1).tolist() for name in keys}
        self.scenarios = [self._scenario(numbers, i) if keys else call.scenario for i in range(len(rows))]
        links, values, _ = Problems.of(self.channels, self.scenarios[0])
        live = completed(call.scenario.__dict__ | tensors, self.channels.ps_antennas > 0)

        def tensor_for(name: str, array: Any) -> Tensor:
            if not isinstance(value := live.get(name), Tensor):
                return torch.from_numpy(array)
            value = value[:, None] if value.ndim < array.ndim else value  # one eavesdropper, or one number for all
            return value.expand(-1, *array.shape[1:])

        fields = [{name: tensor_for(name, array) for name, array in part.items()} for part in (links, values)]
        self.problems = Problems(fields[0], fields[1], Restriction(tensors.get("directions")))
        whole = constant(fields[1]["slot_s"])[:, None] * ((0.0, 1.0) if call.scenario.mains else math.nan)
        self.times = np.zeros((len(rows), 2)) + constant(tensors.get("tau", whole))  # NaN where they are free

    def _scenario(self, numbers: dict[str, list[Any]], i: int) -> Scenario:
        try:
            return _changed(self.call.scenario, json.dumps({name: column[i] for name, column in numbers.items()}))
        except InputError as error:
            raise InputError(f"In draw {self.first + i}: {error}") from None


@lru_cache(maxsize=1)  # draws often share their numbers
def _changed(scenario: Scenario, changes: str) -> Scenario:
    return scenario.replace(**json.loads(changes))
