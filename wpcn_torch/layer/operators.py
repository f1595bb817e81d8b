"""The layer as torch operators, so that it can be compiled, mapped and differentiated in either mode.

`solve` takes packed arguments, and returns the energy, the shortfall, the solution and an anchor. A solution's row is
the packed design, followed by the gradient of whichever of the energy and the shortfall the draw has. So the
solution's derivative, `derive`, holds both the design's first derivative and their second.
"""

from typing import Any

import torch
from torch import Tensor

from wpcn_torch.layer.anchor import ANCHOR_WIDTH
from wpcn_torch.layer.call import Call
from wpcn_torch.layer.forward import solve_rows
from wpcn_torch.layer.refusal import Refuse
from wpcn_torch.layer.response import derive_rows
from wpcn_torch.layer.threads import apart

_NO_DERIVATIVE = (
    "FixedTimeLayer has no second derivative of w, V, U, Z or the optimal tau, and no third derivative of "
    "energy or shortfall. Forward mode cannot be nested: use torch.func.hessian."
)


@torch.library.custom_op("wpcn_torch::solve", mutates_args=())
def solve(rows: Tensor, call: str, slopes: bool) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Without `slopes` the gradient is not worked out, and is NaN."""
    return apart(solve_rows, Call.of(call), rows, slopes)


@torch.library.custom_op("wpcn_torch::derive", mutates_args=())
def derive(rows: Tensor, anchor: Tensor, vectors: Tensor, call: str, forwards: bool) -> Tensor:
    """The solution's Jacobian, or unless `forwards` its transpose, times each of `vectors`, (…, draw, entry)."""
    return apart(derive_rows, Call.of(call), rows, anchor, vectors, forwards)


@solve.register_fake
def _(rows: Tensor, call: str, slopes: bool) -> tuple[Tensor, ...]:
    ends = ((), (), (Call.of(call).solution_width,), (ANCHOR_WIDTH,))
    return tuple(rows.new_empty((rows.shape[0], *end)) for end in ends)


@derive.register_fake
def _(rows: Tensor, anchor: Tensor, vectors: Tensor, call: str, forwards: bool) -> Tensor:
    return vectors.new_empty((*vectors.shape[:-1], Call.of(call).solution_width if forwards else rows.shape[1]))


@solve.register_vmap
def _(info: Any, axes: Any, rows: Tensor, call: str, slopes: bool) -> Any:
    rows = rows.movedim(axes[0], 0)
    return tuple(part.unflatten(0, rows.shape[:2]) for part in solve(rows.flatten(0, 1), call, slopes)), (0, 0, 0, 0)


@derive.register_vmap
def _(info: Any, axes: Any, rows: Tensor, anchor: Tensor, vectors: Tensor, call: str, forwards: bool) -> Any:
    if axes[0] is None:  # one linearisation serves all the vectors
        return derive(rows, anchor, vectors.movedim(axes[2], 0), call, forwards), 0
    parts = [
        (part.expand(info.batch_size, *part.shape) if axis is None else part.movedim(axis, 0)).movedim(0, -3)
        for part, axis in zip((rows, anchor, vectors), axes, strict=False)
    ]
    found = derive(*(part.flatten(-3, -2) for part in parts), call, forwards)
    return found.unflatten(-2, parts[0].shape[:2]), found.ndim - 2


class _Solve(torch.autograd.Function):
    """`torch.func` and forward mode take no operator's own formula, and `torch.compile` takes no other."""

    generate_vmap_rule = True

    @staticmethod
    def forward(rows: Tensor, call: str, slopes: bool) -> Any:
        return solve(rows, call, slopes)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        rows, ctx.call, ctx.slopes = inputs
        ctx.save_for_backward(rows, *output)
        ctx.save_for_forward(rows, *output)
        ctx.mark_non_differentiable(output[3])
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, *weights: Tensor | None) -> Any:
        rows, energy, shortfall, solution, anchor = ctx.saved_tensors
        total = torch.zeros_like(rows)
        for weight, counts in zip(weights, (energy.isfinite(), shortfall > 0), strict=False):
            if weight is not None:
                total = total + torch.where(counts, weight, 0.0)[:, None] * solution[:, -rows.shape[1] :]
        if weights[2] is not None:
            total = total + _derived(rows, anchor, weights[2], ctx.call, forwards=False)
        return total, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        rows, energy, shortfall, solution, anchor = ctx.saved_tensors
        if not ctx.slopes:
            solution = _Solve.apply(rows, ctx.call, True)[2]
        change = (solution[:, -rows.shape[1] :] * tangents[0]).sum(1)
        moved = _derived(rows, anchor, tangents[0], ctx.call, forwards=True)
        return change * energy.isfinite(), change * (shortfall > 0), moved, None


class _Derive(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(rows: Tensor, anchor: Tensor, vectors: Tensor, call: str, forwards: bool) -> Any:
        return derive(rows, anchor, vectors, call, forwards)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        rows, anchor, _, ctx.call, ctx.forwards = inputs
        ctx.save_for_backward(rows, anchor)
        ctx.save_for_forward(rows, anchor)

    @staticmethod
    def backward(ctx: Any, *weights: Tensor) -> Any:
        rows, anchor = ctx.saved_tensors
        return None, None, _Derive.apply(rows, anchor, weights[0], ctx.call, not ctx.forwards), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Derive.apply(*ctx.saved_tensors, tangents[2], ctx.call, ctx.forwards)


def _derived(rows: Tensor, anchor: Tensor, vectors: Tensor, call: str, *, forwards: bool) -> Any:
    return _Derive.apply(Refuse.apply(rows, _NO_DERIVATIVE), anchor, vectors, call, forwards)


solve.register_autograd(_Solve.backward, setup_context=_Solve.setup_context)


def optimum(rows: Tensor, call: str) -> Any:
    """Return the energy, the shortfall and the solution."""
    return (solve if torch.compiler.is_compiling() else _Solve.apply)(rows, call, torch.is_grad_enabled())[:3]
