"""`FixedTimeLayer`."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wpcn_torch.layer.arguments import check_key, design_shapes, device_of, like, pack, unpack, widths, with_draws
from wpcn_torch.layer.backends import BACKENDS
from wpcn_torch.layer.call import describe
from wpcn_torch.layer.operators import optimum
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError

_LEAST_ROUNDING = 5e-7  # a double may have been in single precision before


class LayerOutput(NamedTuple):
    """Where `feasible` is false the design is zero, and only `shortfall` and `tau` have a gradient."""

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
    backend: `native`, or `cvxpylayers` to solve and differentiate Phase II by a CvxpyLayer.
    """

    def __init__(self, scenario: Scenario, *, backend: str = "native") -> None:
        super().__init__()
        if not isinstance(scenario, Scenario):
            raise InputError(f"FixedTimeLayer takes a Scenario, but got {type(scenario).__name__}.")
        if not isinstance(backend, str) or backend not in BACKENDS:
            raise InputError(unknown_name("backend", str(backend), BACKENDS))
        self.scenario, self.backend = scenario, backend

    def forward(
        self,
        tau: Any,
        *,
        h: Any,
        L: Any = None,
        f: Any = None,
        G: Any = None,
        E: Any = None,
        p: Any = None,
        q: Any = None,
        **numbers: Any,
    ) -> LayerOutput:
        """Solve each draw. An argument without the draw axis is shared; if none has it, no output has it.

        tau: (draw, 2) seconds of charging and of transmission. With None the layer finds the best.
        h, L, f, G, E, p, q: the channels, shaped as for `Channels`. Several eavesdroppers need the draw axis.
        numbers: scenario keys, each a number or a tensor (draw,). Those of users or bystanders also (draw, each).
        """
        if torch.jit.is_tracing():
            raise InputError("torch.jit.trace cannot record FixedTimeLayer. Use torch.compile or torch.export.")
        for name in numbers:
            check_key(name)
        given = {name: value for name, value in numbers.items() if hasattr(value, "shape")}
        plain = {name: value for name, value in numbers.items() if name not in given}
        optional = {"L": L, "f": f, "G": G, "E": E, "p": p, "q": q, "tau": tau}
        given = {"h": h, **{name: value for name, value in optional.items() if value is not None}, **given}
        tensors, batched = with_draws(given, "cpu")

        overrun = torch.zeros(len(tensors["h"]), dtype=torch.float64, device="cpu")
        if tau is not None:
            rounding = max(_LEAST_ROUNDING, _epsilon(tau) + _epsilon(given.get("slot_s")))
            slot = tensors.get("slot_s", overrun + _slot(self.scenario.__dict__, plain))
            times, tensors["tau"], overrun = _into_slot(tensors["tau"], slot, rounding)
        shapes = {name: tuple(tensor.shape[1:]) for name, tensor in tensors.items()}
        energy, shortfall, found = optimum(pack(tensors), describe(self.scenario.__dict__, plain, self.backend, shapes))
        shapes = dict(design_shapes(shapes))
        design = unpack(torch.where(overrun[:, None] > 0, 0.0, found[:, : sum(widths(shapes))]), shapes)
        energy = torch.where(overrun > 0, math.inf, energy)
        design["tau"] = design["tau"] if tau is None else times
        outputs = design | {"energy": energy, "feasible": energy.isfinite(), "shortfall": shortfall + overrun}
        return LayerOutput(
            **{
                name: like(given, value if batched else value[0]).to(device_of(given))
                for name, value in outputs.items()
            }
        )

    def extra_repr(self) -> str:
        return f"{self.scenario!r}, backend={self.backend!r}"


@torch.compiler.assume_constant_result
def _slot(keys: dict[str, Any], changes: dict[str, Any]) -> float:
    return float(Scenario(**keys | changes).slot_s if "slot_s" in changes else keys["slot_s"])


def _epsilon(value: Any) -> float:
    return torch.finfo(value.dtype).eps if isinstance(value, Tensor) and value.is_floating_point() else 0.0


def _into_slot(tau: Tensor, slot: Tensor, rounding: float) -> tuple[Tensor, Tensor, Tensor]:
    """Return τ less any overrun by rounding, that τ moved into the slot, and the share of the slot it moved by."""
    filled = (tau.sum(1) / slot).detach()[:, None]
    tau = tau / torch.where((filled > 1) & (filled <= 1 + rounding), filled, 1.0)
    outside = (tau < 0).any(1) | (filled[:, 0] > 1 + rounding)
    inside = tau.clamp(min=0) + 0 * tau  # −inf must not pass for 0
    inside = torch.where(outside[:, None], inside / (inside.sum(1) / slot).clamp(min=1)[:, None], tau)
    return tau, inside, torch.where(outside, (tau - inside).abs().sum(1) / slot, 0.0)
