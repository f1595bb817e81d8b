"""How an optimum moves with the data, by implicit differentiation of the Lagrangian's stationarity.

Let z hold the scalars and the parts, and let the loss be r(data, z). Its whole gradient is that of r + ⟨∂L/∂z, v⟩ in
the data, where ∂²L/∂z²·v = −∂r/∂z. Each convex part solves its own block of that system. What is left is a Schur
complement in a few scalars a draw. A leaf's key is a scalar's index, or a part's index with the part's own key.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.engines.charging_response import ChargingResponse
from wpcn_torch.layer.centres import Centres, cost_centres, margin_centres
from wpcn_torch.layer.lagrangian import CHARGING, Lagrangian
from wpcn_torch.layer.optimum import Optimum
from wpcn_torch.layer.parts import inner
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.conditions import PS

_SINGULAR = 1e-12  # along a direction this flat the optimum is not unique, and is taken to stay


class Response:
    """The optimality conditions of a batch, linearised and factored. Rows are packed as the operators pack them."""

    def __init__(self, optimum: Optimum) -> None:
        self._first, self._rows, self._held = optimum.given.first, optimum.given.rows, optimum.held
        self._centres, self._model = _linearised(optimum)
        model, design = self._model, optimum.design
        if part := model.parts.get(CHARGING):
            self._charging = ChargingResponse(optimum.batch.one, part.costs[:, PS].numpy(force=True), optimum.charging)
        loads = [np.einsum("dnn->dn", design[name]).real for name in "UZ"]
        self._design = model.design(torch.tensor(np.hstack([loads[0] + (abs(design["w"]) ** 2).sum(1), loads[1]])))
        self._scalars = [j for j, scalar in enumerate(model.scalars) if scalar.requires_grad]
        self._leaves: dict[Any, Tensor] = {j: model.scalars[j] for j in self._scalars}
        self._leaves |= {(index, key): leaf for index, part in model.parts.items() for key, leaf in part.leaves.items()}
        self._residuals = _gradient(model.value, self._leaves, again=True)

        # Each free scalar's pull on the parts, and their response to it.
        free = np.array(optimum.anchor.free)[self._scalars].T
        self._pulls = [self._pull(self._residuals[j] * torch.tensor(optimum.anchor.free[j])) for j in self._scalars]
        self._responses = [self._respond(pull, turning=False) for pull in self._pulls]
        schur = np.zeros((*free.shape, len(self._scalars)))
        for (i, pull), (j, response) in product(enumerate(self._pulls), enumerate(self._responses)):
            schur[:, i, j] = pull.get(self._scalars[j], 0.0) + _dot(pull, response)
        self._inverse = _inverse(np.nan_to_num(schur) * free[:, :, None] * free[:, None])

    def gradient(self) -> Tensor:
        return _slope(self._model.value, self._rows)

    def apply(self, vector: Tensor, forwards: bool) -> Tensor:
        """The solution's Jacobian, or unless `forwards` its transpose, times a vector for each draw."""
        for i in (i for centres in self._centres for i in centres.stalled if vector[i].any()):
            raise ArithmeticError(f"FixedTimeLayer found no derivative of draw {self._first + i}'s design.")
        if forwards:  # a second derivative is symmetric, so that part is a gradient too
            slopes, changes = self._through(self._along(vector))
            probe = torch.zeros_like(self._design, requires_grad=True)
            transposed = _gradient(self._design * probe, self._leaves | {None: self._rows}, again=True)
            found = torch.cat([_slope(_dot(transposed, changes | {None: vector}), probe), slopes], 1)
        else:
            on_design, on_slopes = vector.tensor_split([self._design.shape[1]], 1)
            read = (self._design * on_design).sum(1)
            found = self._through(read + self._along(on_slopes) if on_slopes.any() else read)[0]
        return found.where(vector.any(1, keepdim=True) & torch.from_numpy(self._held)[:, None], 0.0)

    def _along(self, tangent: Tensor) -> Tensor:
        return (_slope(self._model.value, self._rows, again=True) * tangent).sum(1)

    def _pull(self, value: Tensor) -> dict[Any, Any]:
        return {key: slope.numpy(force=True) for key, slope in _gradient(value, self._leaves).items()}

    def _through(self, read: Tensor) -> tuple[Tensor, dict[Any, Tensor]]:
        """Return the whole gradient of a function of data and optimum, and the optimum's response to it as a cost."""
        pull = self._pull(read)
        changes, pulled = self._respond(pull, turning=True), np.zeros(self._inverse.shape[:2])
        for j, response in enumerate(self._responses):
            pulled[:, j] = pull.get(self._scalars[j], 0.0) + _dot(pull, response)
        steps = -(self._inverse @ pulled[..., None]).T[0]
        for j, step, response in zip(self._scalars, steps, self._responses, strict=True):
            changes |= {key: (x.T * step).T + changes.get(key, 0.0) for key, x in response.items()} | {j: step}
        moves = {key: torch.from_numpy(change) for key, change in changes.items()}
        return _slope(read + _dot(self._residuals, moves), self._rows), moves

    def _respond(self, pulls: dict[Any, Any], turning: bool) -> dict[Any, Any]:
        """A part's weight in the Lagrangian divides the term that it feels."""
        changes: dict[Any, Any] = {}
        for index, part in self._model.parts.items():
            scale = np.where(weight := self._model.weights[index], 1 / weight, 0.0)
            own = {key: (x.T * scale).T for key in part.leaves if np.any(x := pulls.get((index, key), 0.0))}
            solve = self._charging if index == CHARGING else partial(self._centres[index].respond, part, turning)
            changes |= {(index, key): change for key, change in part.respond(own, solve).items()} if own else {}
        return changes


def _linearised(optimum: Optimum) -> tuple[tuple[Centres, Centres], Lagrangian]:
    """Phase II's cost and margin at their centres, and the Lagrangian there.

    An energy that still falls with a free time is held by an edge of the feasible times. The margin there joins in, at
    the price that leaves the time no slope.
    """
    anchor, charging, cost = optimum.anchor, optimum.charging, cost_centres(optimum)

    def sloped(margin: Centres) -> tuple[Lagrangian, Any]:
        model = Lagrangian(optimum.given, optimum.phases, anchor, [cost.state, margin.state, charging], moving=True)
        return model, _slope(model.value, model.scalars.time).numpy() if anchor.free.time.any() else 0.0

    model, slope = sloped(margin := margin_centres(optimum, ()))
    if (sloping := optimum.is_sloping(slope)).any():
        margin = margin_centres(optimum, np.flatnonzero(sloping))
        anchor.put(edges := sloping & margin.state.prices.any(1), True, margin_price=optimum.energy[edges])
        anchor.at.margin_price[edges] *= (slope / (slope - sloped(margin)[1]))[edges]
        model = sloped(margin)[0]
    return (cost, margin), model


def _gradient(value: Any, leaves: dict[Any, Tensor], again: bool = False) -> dict[Any, Tensor]:
    """In those leaves that it depends on. Draws are independent, so the gradient of their sum holds each one's own."""
    if not (torch.is_tensor(value) and value.requires_grad and leaves):
        return {}
    found = torch.autograd.grad(value.sum(), [*leaves.values()], None, True, again, allow_unused=True)
    return {key: slope for key, slope in zip(leaves, found, strict=True) if slope is not None}


def _slope(value: Any, leaf: Tensor, again: bool = False) -> Tensor:
    return _gradient(value, {0: leaf}, again).get(0, torch.zeros_like(leaf))


def _dot(left: dict[Any, Any], right: dict[Any, Any]) -> Any:
    keys = [key for key in left if key in right]
    return inner([left[key] for key in keys], [right[key] for key in keys])


def _inverse(values: Real) -> Real:
    """The scalars have unlike units, so the matrix is first balanced by Ruiz's method."""
    scale = np.ones(values.shape[:2])
    for _ in range(12):
        size = np.abs(values * scale[:, :, None] * scale[:, None]).max(2, initial=0.0)
        scale = scale / np.sqrt(np.where(size > 0, size, 1.0))
    both = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(values * both, rtol=_SINGULAR) * both
