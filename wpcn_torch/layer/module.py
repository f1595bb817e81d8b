"""`FixedTimeLayer`."""

import json
import math
from importlib.util import find_spec
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wpcn_torch.layer.arguments import check_key, design_shapes, like, pack, unpack, widths, with_draws
from wpcn_torch.layer.call import Call, describe
from wpcn_torch.layer.operators import optimum
from wpcn_torch.model.design import given_fields
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError

BACKENDS = ("native", "cvxpylayers")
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
        if backend != "native" and find_spec(backend) is None:
            raise InputError("This back end needs `pip install cvxpylayers`, which takes a C++ compiler here.")
        self.scenario, self.backend = scenario, backend

    def __setattr__(self, name: str, value: Any) -> None:
        """`torch.compile` cannot look into a `Scenario`, so it is kept as text too."""
        super().__setattr__(name, value)
        if name == "scenario":
            self._keys = json.dumps(value.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.scenario = state["scenario"]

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
        directions: Any = None,
        start: Any = None,
        **numbers: Any,
    ) -> LayerOutput:
        """Solve each draw. An argument without the draw axis is shared; if none has it, no output has it.

        tau: (draw, 2) seconds of charging and of transmission. With None the layer finds the best.
        h, L, f, G, E, p, q: the channels, shaped as for `Channels`. Several eavesdroppers need the draw axis.
        directions: (draw, user, ap). Each beam then lies along its own, and only its power is chosen.
        start: times, or an earlier output, `Design` or `Result` to begin from. It has no gradient.
        numbers: scenario keys, each a number or a tensor (draw,). A key that takes a list also takes (draw, each).
        """
        if torch.jit.is_tracing():
            raise InputError("torch.jit.trace cannot record FixedTimeLayer. Use torch.compile or torch.export.")
        for name in numbers:
            check_key(name)
        given = {name: value for name, value in numbers.items() if hasattr(value, "shape") and name != "ap_groups"}
        plain = {name: value for name, value in numbers.items() if name not in given}
        optional = {"L": L, "f": f, "G": G, "E": E, "p": p, "q": q, "tau": tau, "directions": directions}
        given = {"h": h, **{name: value for name, value in optional.items() if value is not None}, **given}
        tensors, batched = with_draws(given | _start(start))

        shapes = {name: tuple(tensor.shape[1:]) for name, tensor in tensors.items()}
        outputs = dict(design_shapes(shapes))
        for name, shape in (outputs | {"directions": shapes["h"]}).items():
            if shapes.get(name, shape) != shape:
                owner = name if name == "directions" else f"The start's {name}"
                raise InputError(f"{owner} has the shape {shapes[name]} in each draw, but the channels need {shape}.")

        overrun = tensors["h"].real.new_zeros(len(tensors["h"]))
        if tau is not None:
            rounding = max(_LEAST_ROUNDING, _epsilon(tau) + _epsilon(given.get("slot_s")))
            slot = tensors.get("slot_s", overrun + _slot(self._keys, plain))
            times, tensors["tau"], overrun = _into_slot(tensors["tau"], slot, rounding)
        energy, shortfall, found = optimum(pack(tensors), describe(self._keys, plain, self.backend, shapes))
        design = unpack(torch.where(overrun[:, None] > 0, 0.0, found[:, : sum(widths(outputs))]), outputs)
        energy = torch.where(overrun > 0, math.inf, energy)
        design["tau"] = design["tau"] if tau is None else times
        design = like(given, design | {"energy": energy, "shortfall": shortfall + overrun})
        design["feasible"] = design["energy"].isfinite()
        return LayerOutput(**{name: value if batched else value[0] for name, value in design.items()})

    def extra_repr(self) -> str:
        return f"{self.scenario!r}, backend={self.backend!r}"


@torch.compiler.assume_constant_result
def _slot(keys: str, changes: dict[str, Any]) -> float:
    return Call.of(describe(keys, changes, "", {})).scenario.slot_s


def _start(start: Any) -> dict[str, Any]:
    """Its times under the name "start", and what it has of Phase II's signals under their own."""
    parts = given_fields(start, ("tau", *"wUZ")) or ({} if start is None else {"tau": start})
    if 0 < len(parts.keys() - {"tau"}) < 3:
        raise InputError("start needs times, or all of w, U and Z, or both.")
    return {"start" if name == "tau" else name: x.detach() if isinstance(x, Tensor) else x for name, x in parts.items()}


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
