"""Channels, or a dict of tensors, as the model takes them. Only shapes are checked, since values may be on a device."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.model.channels import LINKS, Channels
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.network.controller import finite_gradient
from wpcn_torch.runtime.errors import InputError

_UNSEEN = ("antenna_pmax_ps_dbm", "antenna_pmax_ap_dbm", "group_pmax_ap_dbm", "bystander_max_dbm", "bystander_min_dbm")


def has_unseen_limits(numbers: dict[str, Any]) -> bool:
    """Whether the problem has constraints that the model does not design for, so that its `feasible` is not enough."""
    return bool(numbers["user_csi_error"]) or any(np.isfinite(numbers[key]).any() for key in _UNSEEN)


def prepared(channels: Any, scenario: Scenario, device: torch.device) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """Return all seven links as complex128 tensors, shaped as in `Problems`, and the scenario's numbers.

    Tensors stay where they are. Arrays go to the device of the tensors beside them, or else to `device`.
    """
    given: Any = channels.links if isinstance(channels, Channels) else channels
    if not (isinstance(given, Mapping) and isinstance(scenario, Scenario)):
        kinds = f"{type(channels).__name__}, {type(scenario).__name__}"
        raise InputError(f"The network takes (Channels or a dict of tensors, Scenario), but got ({kinds}).")
    if "h" not in given or not given.keys() <= LINKS.keys():
        raise InputError(f"The links are {', '.join(LINKS)}, and h is required, but the dict has {list(given)}.")
    device = next((link.device for link in given.values() if isinstance(link, Tensor)), device)
    given = {name: torch.as_tensor(link).to(device, torch.complex128) for name, link in given.items()}
    batched = given["h"].ndim > 2
    draws = len(given["h"]) if batched else 1
    if batched and any(link.ndim < 3 or len(link) != draws for link in given.values()):
        shapes = ", ".join(f"{name} is {tuple(link.shape)}" for name, link in given.items())
        raise InputError(f"Every link needs the same first axis of draws, but {shapes}.")
    # One blank draw of the same shapes gets the checks and the defaults of `Channels`.
    blank = {name: np.zeros((1, *link.shape[1:]) if batched else link.shape) for name, link in given.items()}
    problems = Problems.of(Channels(**blank), scenario)
    links: dict[str, Tensor] = {
        name: given[name].reshape(shape) if name in given else given["h"].new_zeros(shape)
        for name, link in problems.links.items()
        for shape in [(draws, *link.shape[1:])]
    }
    for link in links.values():
        if link.requires_grad:
            link.register_hook(finite_gradient)
    return links, {key: value[0].tolist() for key, value in problems.numbers.items()}
