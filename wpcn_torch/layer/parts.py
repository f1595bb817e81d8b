"""A convex part of the Lagrangian, in torch: min cost·power under one phase's conditions, for a batch.

Its value is written as a constant plus its slopes times the shifts of the data, which are all zero. The slopes and
the optimal point are leaves, and `respond` says how they move. So only small tensors pass through autograd.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.engines.envelope import Terms, add_change, add_gradient, blank
from wpcn_torch.engines.native import State
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import FIRST, Conditions

TINY = 1e-30  # keeps the powers and quotients of an idle antenna, user or phase differentiable


class Part:
    """`covariances` and `distortion` follow the data at a fixed optimum. Leaves are named ("slope" or "at", term)."""

    def __init__(self, conditions: Conditions, costs: Tensor, state: State, moving: bool) -> None:
        self.conditions, self.costs = conditions, costs
        at = State(*(torch.from_numpy(field).requires_grad_(moving) for field in state))
        self._follow(at)
        radii = conditions.radii[:, conditions.table[:, FIRST]]
        stretch = (radii.where(radii > 0, 1.0) / radii.detach().where(radii > 0, 1.0)).sqrt()
        costs = torch.nn.functional.pad(costs, (0, len(conditions.table) - 2))  # they count as more price on the caps
        data = {"weights": conditions.weights, "channels": conditions.channels, "stretch": stretch, "prices": costs}
        arrays = [np.ascontiguousarray(tensor.numpy(force=True)) for tensor in data.values()]
        self._terms = Terms._make([*arrays[:3], *state._replace(prices=state.prices + arrays[3])])
        shifts = {name: tensor - tensor.detach() for name, tensor in data.items() if tensor.requires_grad}
        following = ("covariances", self.covariances, at.covariances), ("distortion", self.distortion, at.distortion)
        shifts |= {name: moved - held for name, moved, held in following if moved is not held}
        add_gradient(conditions, self._terms, np.ones(len(costs)), slopes := blank(self._terms, shifts))
        self.leaves = {("slope", n): torch.from_numpy(getattr(slopes, n)).requires_grad_(moving) for n in shifts}
        heard = torch.from_numpy((slopes.weights * arrays[0]).sum((1, 2)))
        heard = heard + inner(self.leaves.values(), shifts.values())
        bounds = conditions.constant
        self.value = -heard - (at.prices * (bounds - bounds.detach()) + at.prices.detach() * bounds.detach()).sum(1)
        self.leaves |= {("at", name): getattr(at, name) for name in State._fields[:3]}

    def _follow(self, at: State) -> None:
        """A beam turns with the space that is open to it. The distortion keeps its slack, and so follows η."""
        conditions, X, self.distortion = self.conditions, at.covariances, at.distortion
        stations = (np.arange(X.shape[2]) >= conditions.ap).astype(int)
        self.amplifiers = k1, k2 = conditions.amplifiers[:, stations].unbind(2)
        if (beams := conditions.spaces.shape[1]) and conditions.spaces.requires_grad:
            spaces = torch.nn.functional.pad(conditions.spaces, [0, X.shape[2] - conditions.ap] * 2)
            X = torch.cat([spaces @ X[:, :beams] @ spaces, X[:, beams:]], 1)
        if X is not at.covariances or k1.requires_grad:
            loads, held = (Y.diagonal(dim1=2, dim2=3).real.sum(1).clamp(min=TINY) for Y in (X, at.covariances))
            self.distortion = at.distortion + (distortion(loads, k1, k2) - distortion(held, k1.detach(), k2.detach()))
        self.covariances = X

    def respond(self, pulls: dict[Any, Any], solve: Callable[[State, State], None]) -> dict[Any, Any]:
        """The change of the leaves, if Re⟨pulls, leaves⟩ is added to the value. `solve` adds a term's response."""
        pulls = {k: np.ascontiguousarray((x + x.conj().mT) / 2 if x.ndim == 4 else x) for k, x in pulls.items()}
        slopes = blank(self._terms, Terms._fields)
        # A pull on a slope is minus a shift of the data, so this is the Lagrangian's own change, that of −Φ.
        add_change(self.conditions, self._terms, {n: x for (kind, n), x in pulls.items() if kind == "slope"}, slopes)
        direct = {name: getattr(slopes, name) + x for (kind, name), x in pulls.items() if kind == "at"}
        term = State(*slopes[3:])._replace(**direct)
        change = State(*(np.zeros(field.shape, field.dtype) for field in term))
        solve(term, change)
        moved = blank(self._terms, shifted := [name for kind, name in self.leaves if kind == "slope"])
        add_change(self.conditions, self._terms, change._asdict(), moved)
        found = {("slope", name): getattr(moved, name) - getattr(slopes, name) for name in shifted}
        return found | {("at", name): getattr(change, name) for name in State._fields[:3]}


def inner(left: Any, right: Any) -> Any:
    """Σ Re⟨left, right⟩ for each draw, over pairs of tensors or of arrays."""
    return sum((a.conj() * b).real.reshape(len(a), -1).sum(1) for a, b in zip(left, right, strict=True))
