"""A call's arguments, checked and brought to one layout: double precision, on the CPU, draws first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from wpcn_torch.model.arrays import as_numbers
from wpcn_torch.model.channels import AXES, Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError

NUMBERS = (
    *("rate_req", "rate_tol", "slot_s", "noise_dbm", "csi_error", "k1", "k2", "k3", "eh_m", "eh_a", "eh_b"),
    *("efficiency_ps", "efficiency_ap", "circuit_ps_w", "circuit_ap_w", "pmax_ps_dbm", "pmax_ap_dbm"),
    "residual_energy_j",
)

# "tau" (draw, 2) if it is given, the five links, "rate_req" (draw, user), and every other number (draw,).
Tensors = dict[str, Tensor]


@dataclass(frozen=True)
class Inputs:
    tensors: Tensors
    channels: Channels
    scenarios: list[Scenario]  # one a draw
    batched: bool  # whether any argument had a draw axis
    dtype: torch.dtype  # real, for the outputs
    device: torch.device


def gather(scenario: Scenario, tau: Any, links: Mapping[str, Any], numbers: Mapping[str, Any]) -> Inputs:
    """Raises `InputError` for anything that `Channels` or `Scenario` would refuse, and for shapes that disagree."""
    for name in numbers:
        if name not in NUMBERS:
            if name in Scenario.model_fields:
                raise InputError(f"{name} serves only to draw channels, and the layer is given its channels.")
            raise InputError(unknown_name("scenario key", name, NUMBERS))
    arrays = {name: value for name, value in numbers.items() if hasattr(value, "shape")}
    plain = {name: value for name, value in numbers.items() if name not in arrays}
    scenario = scenario.replace(**plain) if plain else scenario
    given = {**links, **arrays} if tau is None else {**links, **arrays, "tau": tau}
    tensors = {name: _double(name, value) for name, value in given.items()}

    ranks = dict.fromkeys(NUMBERS, 0) | dict.fromkeys(AXES, 2) | {"tau": 1, "rate_req": 1}
    for name, tensor in tensors.items():
        _check_shape(name, tensor, ranks[name])
    users = tensors["h"].shape[-2]
    rates = tensors.pop("rate_req", None)
    counts = {name: len(tensor) for name, tensor in tensors.items() if tensor.ndim > ranks[name]}
    rates = torch.asarray(scenario.rates(users)) if rates is None else _rates(rates, users, counts)
    tensors["rate_req"] = rates
    counts |= {"rate_req": len(rates)} if rates.ndim == 2 else {}
    draws = _draws(counts)

    tensors |= {name: torch.tensor(getattr(scenario, name), dtype=torch.float64) for name in NUMBERS - tensors.keys()}
    tensors = {name: t.expand(draws, *t.shape[t.ndim - ranks[name] :]) for name, t in tensors.items()}
    channels = Channels(**{name: tensors[name].detach() for name in AXES})
    originals = [value for value in given.values() if isinstance(value, Tensor)]
    return Inputs(
        tensors,
        channels,
        _scenarios(scenario, {name: tensors[name].tolist() for name in arrays}, draws),
        batched=bool(counts),
        dtype=_output_dtype(originals),
        device=originals[0].device if originals else torch.device("cpu"),
    )


def _double(name: str, value: Any) -> Tensor:
    tensor = value if isinstance(value, Tensor) else torch.tensor(as_numbers(name, value).copy())
    if tensor.dtype == torch.bool or (tensor.is_complex() and name not in AXES):
        raise InputError(f"{name} cannot be of type {tensor.dtype}.")
    return tensor.to("cpu", torch.complex128 if name in AXES else torch.float64)


def _check_shape(name: str, tensor: Tensor, rank: int) -> None:
    if name in AXES:
        fits, needed = tensor.ndim in (2, 3), "(draw, {0}) or ({0})".format(", ".join(AXES[name]))
    elif name == "tau":
        fits, needed = tensor.ndim in (1, 2) and tensor.shape[-1] == 2, "(draw, 2) or (2,)"
    else:
        fits, needed = tensor.ndim <= rank + 1, "(), (draw,), (user,) or (draw, user)" if rank else "() or (draw,)"
    if not fits:
        raise InputError(f"{name} has shape {tuple(tensor.shape)}, but needs {needed}.")
    if name == "tau" and not tensor.isfinite().all():
        raise InputError("tau holds NaN or inf.")


def _rates(rates: Tensor, users: int, counts: Mapping[str, int]) -> Tensor:
    """Return (user,) or (draw, user)."""
    if rates.ndim == 1 and len(rates) == users > 1 and users in counts.values():
        raise InputError(
            f"rate_req has {users} entries, and there are as many draws as users. "
            "Give it the shape (draw, 1) for a rate a draw, or (1, user) for a rate a user."
        )
    if rates.ndim == 1 and len(rates) != users:
        rates = rates[:, None]
    if rates.ndim == 2 and rates.shape[1] not in (1, users):
        raise InputError(f"rate_req lists {rates.shape[1]} rates a draw, but the channels have {users} users.")
    return rates.expand(*rates.shape[:-1], users)


def _draws(counts: Mapping[str, int]) -> int:
    """An argument with one draw is shared by all, as in torch's broadcasting."""
    sizes = set(counts.values()) - {1}
    if len(sizes) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"The arguments disagree on the number of draws: {listed}.")
    return sizes.pop() if sizes else 1


def _scenarios(scenario: Scenario, columns: Mapping[str, list[Any]], draws: int) -> list[Scenario]:
    scenarios = [scenario] * draws
    for draw in range(draws if columns else 0):
        try:
            scenarios[draw] = scenario.replace(**{name: column[draw] for name, column in columns.items()})
        except InputError as error:
            raise InputError(f"In draw {draw}: {error}") from None
    return scenarios


def _output_dtype(tensors: list[Tensor]) -> torch.dtype:
    inexact = {tensor.dtype.to_real() for tensor in tensors if tensor.is_floating_point() or tensor.is_complex()}
    return torch.float32 if inexact and torch.float64 not in inexact else torch.float64
