"""How an optimum moves with the data, by implicit differentiation of the Lagrangian's stationarity.

Each engine solves its own part's linear system. What is left is a Schur complement in a few scalars a draw.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.engines.protocol import Linearised, Response
from wpcn_torch.layer.anchor import Anchor, Scalars
from wpcn_torch.layer.backends import BACKENDS
from wpcn_torch.layer.call import Call, Given
from wpcn_torch.layer.lagrangian import Lagrangian, Part
from wpcn_torch.layer.parts import linearised_parts, state_of
from wpcn_torch.layer.threads import Each
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.search.draw import Batch

# The scalars that change each part's own problem. The others only weigh it.
_FELT = (*[("charge_time", "time", "received", "share", "price", "cap_price", "by_supply")] * 2, *[("power",)] * 2)
_SINGULAR = 1e-12  # along a direction this flat the optimum is not unique, and is taken to stay
_MOST_DRAWS, _MOST_BYTES = 256, 2**28  # of the factored systems that are kept at once

Changes = list[Part | None]


def derive_rows(each: Each, call: Call, rows: Tensor, anchors: Tensor, vectors: Tensor, forwards: bool) -> Tensor:
    """The work of the operator `derive`. Only draws with a non-zero vector are linearised."""
    stack = vectors.reshape(vectors.shape[:-2].numel(), *vectors.shape[-2:])
    found = stack.new_zeros((*stack.shape[:2], call.solution_width if forwards else rows.shape[1]))
    wanted = (stack.ne(0).any(2).any(0) & ~anchors[:, 0].isnan()).nonzero()[:, 0].tolist()
    if wanted:
        given = Given(call, rows)
        batch = Batch(given.problems, BACKENDS[call.backend])
        (users, ap), ps = call.shapes["h"], given.channels.ps_antennas
        size = max(1, min(_MOST_DRAWS, _MOST_BYTES // (8 * ((users + 1) * ap**2 + ps**2) ** 2)))
        for start in range(0, len(wanted), size):
            draws = wanted[start : start + size]
            linear = each(lambda i: linearised_parts(batch, i, Anchor.of(anchors[i].tolist())), draws)
            system = _System(given, draws, *zip(*linear, strict=True))
            for vector, result in zip(stack, found, strict=True):
                result[draws] = system.push(vector[draws]) if forwards else system.pull(vector[draws])
    return found.reshape(*vectors.shape[:-1], found.shape[2])


class _System:
    """The optimality conditions of some draws, linearised and factored."""

    def __init__(
        self, given: Given, draws: list[int], anchors: Sequence[Anchor], linear: Sequence[Sequence[Linearised | None]]
    ) -> None:
        self._linear, self._width = linear, given.call.design_width
        parts = [Part.of([one and state_of(one.answer) for one in part]) for part in zip(*linear, strict=True)]
        self._model = model = Lagrangian(given, draws, anchors, parts)
        free = torch.tensor([anchor.free for anchor in anchors], dtype=torch.bool)
        names = [name for name, column in zip(Scalars._fields, free.T, strict=True) if column.any()]
        self._free, self._scalars = free[:, free.any(0)], [getattr(model.scalars, name) for name in names]
        self._leaves = [leaf.requires_grad_() for leaf in (*self._scalars, *_flat(parts))]
        self._value, self._weights = model.evaluate()
        self._design = model.design()
        self._residuals = _gradient(self._value, self._leaves, again=True)

        # Each free scalar's pull on the parts, and their response to it.
        count, self._pulls, self._responses = len(names), [], []
        schur = torch.zeros((len(draws), count, count), dtype=torch.float64)
        for j, name in enumerate(names):
            felt = [part if name in scalars else None for part, scalars in zip(parts, _FELT, strict=True)]
            found = _gradient(self._residuals[j] * self._free[:, j], [*self._scalars, *_flat(felt)])
            schur[:, j] = torch.stack(found[:count], 1)
            self._pulls.append(_shaped(found[count:], felt))
            self._responses.append(self._respond(self._pulls[-1]))
        for i, j in np.ndindex(count, count):
            schur[:, i, j] += _dot(self._pulls[i], self._responses[j])
        self._inverse = _inverse(schur * self._free[:, :, None] * self._free[:, None])

    def pull(self, weights: Tensor) -> Tensor:
        """The gradient of weights·solution."""
        on_design, on_slopes = weights[:, : self._width], weights[:, self._width :]
        read = (self._design * on_design).sum(1)
        return self._through(read + self._along(on_slopes) if on_slopes.any() else read)[0]

    def push(self, tangent: Tensor) -> Tensor:
        """The solution's change along a tangent. A second derivative is symmetric, so that part is a gradient too."""
        slopes, changes = self._through(self._along(tangent))
        probe = torch.zeros_like(self._design, requires_grad=True)
        transposed = _gradient(self._design * probe, [self._model.rows, *self._leaves], again=True)
        return torch.cat([*_gradient(_inner(transposed, [tangent, *changes]), [probe]), slopes], 1)

    def _along(self, tangent: Tensor) -> Tensor:
        return _inner(_gradient(self._value, [self._model.rows], again=True), [tangent])

    def _through(self, read: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the whole gradient of a function of data and optimum, and the optimum's response to it as a cost."""
        count, found = len(self._scalars), _gradient(read, self._leaves)
        changes = self._respond(_shaped(found[count:], self._model.parts))
        pulled = read.new_zeros(len(read), count)
        for j, pull in enumerate(self._pulls):
            pulled[:, j] = found[j] + _dot(pull, changes)
        steps = (-self._inverse @ pulled[..., None])[..., 0].unbind(1)
        totals = [
            change or (part and Part(*map(torch.zeros_like, part)))
            for change, part in zip(changes, self._model.parts, strict=True)
        ]
        for step, responses in zip(steps, self._responses, strict=True):
            for total, response in zip(totals, responses, strict=True):
                for field, added in zip(total or (), response or (), strict=False):
                    field.addcmul_(step.view(-1, *[1] * (field.ndim - 1)), added)
        moves = [*steps, *_flat(totals)]
        return _gradient(read + _inner(self._residuals, moves), [self._model.rows])[0], moves

    def _respond(self, pulls: Changes) -> Changes:
        return [pull and self._respond_in(index, pull) for index, pull in enumerate(pulls)]

    def _respond_in(self, index: int, pull: Part) -> Part | None:
        weights, arrays = self._weights[index].tolist(), [field.numpy(force=True) for field in pull]
        fields = [(array + array.conj().mT) / 2 if np.iscomplexobj(array) else array for array in arrays]

        def respond(draw: int) -> Response | None:
            linear, weight = self._linear[draw][index], weights[draw]
            if not (linear and weight):
                return None
            covariances, distortion, *multipliers = (field[draw] / weight for field in fields)
            return linear.respond(covariances, distortion, Multipliers(*multipliers))

        return Part.of(list(map(respond, range(len(weights)))))


def _gradient(value: Tensor, leaves: Sequence[Tensor], *, again: bool = False) -> list[Tensor]:
    """Draws are independent, so the gradient of their sum holds each one's own."""
    if not (value.requires_grad and leaves):
        return [torch.zeros_like(leaf) for leaf in leaves]
    return list(torch.autograd.grad(value.sum(), leaves, retain_graph=True, create_graph=again, materialize_grads=True))


def _flat(parts: Sequence[Part | None]) -> list[Tensor]:
    return [field for part in parts for field in part or ()]


def _shaped(fields: Sequence[Tensor], like: Sequence[Part | None]) -> Changes:
    rest = iter(fields)
    parts = [part and Part(*(next(rest) for _ in part)) for part in like]
    return [part if part and any(map(torch.any, part)) else None for part in parts]


def _inner(left: Sequence[Tensor], right: Sequence[Tensor]) -> Any:
    return sum((_real(a) * _real(b)).sum(1) for a, b in zip(left, right, strict=True))


def _real(tensor: Tensor) -> Tensor:
    return (torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor[..., None]).flatten(1)


def _dot(left: Changes, right: Changes) -> Any:
    return sum(_inner(a, b) for a, b in zip(left, right, strict=True) if a and b)


def _inverse(matrix: Tensor) -> Tensor:
    """The scalars have unlike units, so the matrix is first balanced by Ruiz's method."""
    if matrix.shape[1] == 0:
        return matrix
    scale = torch.ones_like(matrix[:, 0])
    for _ in range(12):
        size = (matrix * scale[:, :, None] * scale[:, None]).abs().amax(2)
        scale = scale / torch.where(size > 0, size, 1.0).sqrt()
    both = scale[:, :, None] * scale[:, None]
    return torch.linalg.pinv(matrix * both, rtol=_SINGULAR) * both
