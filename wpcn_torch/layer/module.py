"""`FixedTimeLayer`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wpcn_torch.engines.protocol import Link
from wpcn_torch.layer.autograd import Optimum
from wpcn_torch.layer.inputs import gather
from wpcn_torch.layer.native_backend import NativeBackend, conic_backend
from wpcn_torch.layer.outcomes import solve_batch
from wpcn_torch.layer.sensitivity import Backend
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.runtime.interrupts import safe_interrupts

_BACKENDS: dict[str, Callable[[Link], Backend]] = {"native": NativeBackend, "cvxpylayers": conic_backend}
_ROUNDING = 5e-7  # two times in single precision may overrun the slot by this share


class LayerOutput(NamedTuple):
    """Where `feasible` is false the design is zero, and only `shortfall` has a gradient."""

    energy: Tensor  # (draw,) joules; inf if infeasible, NaN if the solvers failed
    w: Tensor  # (draw, user, ap), with hᴴw real and positive
    V: Tensor  # (draw, ps, ps)
    U: Tensor  # (draw, ap, ap)
    Z: Tensor  # (draw, ps, ps)
    feasible: Tensor  # (draw,)
    tau: Tensor  # (draw, 2) seconds
    shortfall: Tensor  # (draw,) 1 − the share of the demand that τ can carry; 0 if feasible


class FixedTimeLayer(torch.nn.Module):
    """The design of least energy for a time split, audited, as a differentiable function of the problem's data.

    scenario: gives every number that a call does not.
    backend: `native`, or `cvxpylayers` for a CvxpyLayer over the reference engine's problem.
    """

    def __init__(self, scenario: Scenario, *, backend: str = "native") -> None:
        super().__init__()
        if not isinstance(scenario, Scenario):
            raise InputError(f"FixedTimeLayer takes a Scenario, but got {type(scenario).__name__}.")
        if not isinstance(backend, str) or backend not in _BACKENDS:
            raise InputError(unknown_name("backend", str(backend), _BACKENDS))
        self.scenario, self.backend = scenario, backend

    @safe_interrupts()
    def forward(self, tau: Any, *, L: Any, h: Any, f: Any, G: Any, E: Any, **numbers: Any) -> LayerOutput:
        """Solve each draw. An argument without the draw axis is shared; if none has it, no output has it.

        tau: (draw, 2) seconds of charging and of transmission. With None the layer finds the best, and
            only `energy` and `shortfall` are differentiable.
        L, h, f, G, E: the channels, shaped as for `Channels`.
        numbers: scenario keys, each a number or a tensor (draw,); `rate_req` also (draw, user).
        """
        inputs = gather(self.scenario, tau, {"L": L, "h": h, "f": f, "G": G, "E": E}, numbers)
        tensors, overrun = inputs.tensors, torch.zeros(len(inputs.scenarios), dtype=torch.float64)
        if tau is not None:
            inside, overrun = _into_slot(tensors["tau"], tensors["slot_s"])
            tensors = tensors | {"tau": inside}
        outcomes = solve_batch(replace(inputs, tensors=tensors), _BACKENDS[self.backend], (overrun > 0).tolist())
        energy, shortfall, *design = Optimum.apply(outcomes, tuple(tensors), *tensors.values())
        if tau is None:
            times = torch.tensor([outcome.tau for outcome in outcomes], dtype=torch.float64).reshape(-1, 2)
        else:
            times = inputs.tensors["tau"].clone()

        def deliver(value: Tensor) -> Tensor:
            kind = inputs.dtype if value.is_floating_point() else value.dtype
            value = value.to(inputs.device, inputs.dtype.to_complex() if value.is_complex() else kind)
            return value if inputs.batched else value[0]

        return LayerOutput(*map(deliver, (energy, *design, energy.isfinite(), times, shortfall + overrun)))

    def extra_repr(self) -> str:
        return f"{self.scenario!r}, backend={self.backend!r}"


def _into_slot(tau: Tensor, slot: Tensor) -> tuple[Tensor, Tensor]:
    """Move each τ that is negative or too long into the slot. Also return by what share of the slot it moved."""
    outside = (tau < 0).any(1) | (tau.sum(1) > slot * (1 + _ROUNDING))
    if not outside.any():
        return tau, torch.zeros_like(slot)
    inside = tau.clamp(min=0)
    inside = torch.where(outside[:, None], inside / (inside.sum(1) / slot).clamp(min=1)[:, None], tau)
    return inside, torch.where(outside, (tau - inside).abs().sum(1) / slot, 0.0)
