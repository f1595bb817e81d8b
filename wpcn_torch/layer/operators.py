"""The layer as torch operators, so that it can be compiled, mapped and differentiated in either mode.

`solve` takes packed arguments, and returns the energy, the shortfall and the solution. A solution's row is
the packed design, followed by the gradient of whichever of the energy and the shortfall the draw has. So the
solution's derivative, `derive`, holds both the design's first derivative and their second.
"""

from typing import Any

import torch
from torch import Tensor

from wpcn_torch.layer.call import Call
from wpcn_torch.layer.chunks import apart, derive_rows, solve_rows
from wpcn_torch.layer.refusal import Refuse

_NO_DERIVATIVE = (
    "FixedTimeLayer has no second derivative of w, V, U, Z or the optimal tau, and no third derivative of "
    "energy or shortfall. Forward mode cannot be nested: use torch.func.hessian."
)


@torch.library.custom_op("wpcn_torch::solve", mutates_args=())
def solve(rows: Tensor, call: str, slopes: bool) -> tuple[Tensor, Tensor, Tensor]:
    """Without `slopes` the gradient is not worked out, and is NaN."""
    energy, shortfall, solution = apart(solve_rows, call, [rows], slopes)
    return energy, shortfall, solution


@torch.library.custom_op("wpcn_torch::derive", mutates_args=())
def derive(rows: Tensor, vectors: Tensor, call: str, forwards: bool) -> Tensor:
    """The solution's Jacobian, or unless `forwards` its transpose, times each of `vectors`, (…, draw, entry)."""
    return apart(derive_rows, call, [rows, vectors], forwards)[0]


@solve.register_fake
def _(rows: Tensor, call: str, slopes: bool) -> tuple[Tensor, ...]:
    ends = ((), (), (Call.of(call).solution_width,))
    return tuple(rows.new_empty((rows.shape[0], *end)) for end in ends)


@derive.register_fake
def _(rows: Tensor, vectors: Tensor, call: str, forwards: bool) -> Tensor:
    return vectors.new_empty((*vectors.shape[:-1], Call.of(call).solution_width if forwards else rows.shape[1]))


@solve.register_vmap
def _(info: Any, axes: Any, rows: Tensor, call: str, slopes: bool) -> Any:
    rows = rows.movedim(axes[0], 0)
    return tuple(part.unflatten(0, rows.shape[:2]) for part in solve(rows.flatten(0, 1), call, slopes)), (0, 0, 0)


@derive.register_vmap
def _(info: Any, axes: Any, rows: Tensor, vectors: Tensor, call: str, forwards: bool) -> Any:
    if axes[0] is None:  # one linearisation serves all the vectors
        return derive(rows, vectors.movedim(axes[1], 0), call, forwards), 0
    parts = [
        (part.expand(info.batch_size, *part.shape) if axis is None else part.movedim(axis, 0)).movedim(0, -3)
        for part, axis in zip((rows, vectors), axes, strict=False)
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
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, *weights: Tensor | None) -> Any:
        rows, energy, shortfall, solution = ctx.saved_tensors
        total = torch.zeros_like(rows)
        for weight, counts in zip(weights, (energy.isfinite(), shortfall > 0), strict=False):
            if weight is not None:
                total = total + _product(solution[:, -rows.shape[1] :], torch.where(counts, weight, 0.0)[:, None])
        if weights[2] is not None:
            total = total + _derived(rows, weights[2], ctx.call, forwards=False)
        return total, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        rows, energy, shortfall, solution = ctx.saved_tensors
        if not ctx.slopes:
            solution = _Solve.apply(rows, ctx.call, True)[2]
        change = _product(solution[:, -rows.shape[1] :], tangents[0]).sum(1)
        moved = _derived(rows, tangents[0], ctx.call, forwards=True)
        return change.where(energy.isfinite(), 0.0), change.where(shortfall > 0, 0.0), moved


class _Derive(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(rows: Tensor, vectors: Tensor, call: str, forwards: bool) -> Any:
        return derive(rows, vectors, call, forwards)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        rows, _, ctx.call, ctx.forwards = inputs
        ctx.save_for_backward(rows)
        ctx.save_for_forward(rows)

    @staticmethod
    def backward(ctx: Any, *weights: Tensor) -> Any:
        (rows,) = ctx.saved_tensors
        return None, _Derive.apply(rows, weights[0], ctx.call, not ctx.forwards), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        return _Derive.apply(*ctx.saved_tensors, tangents[1], ctx.call, ctx.forwards)


def _product(slopes: Tensor, weights: Tensor) -> Tensor:
    """An infinite slope reaches only what has a weight on it."""
    steep = slopes.isinf()
    return slopes.where(~steep, 0.0) * weights + (slopes * weights).detach().where(steep & (weights != 0), 0.0)


def _derived(rows: Tensor, vectors: Tensor, call: str, *, forwards: bool) -> Any:
    return _Derive.apply(Refuse.apply(rows, _NO_DERIVATIVE), vectors, call, forwards)


solve.register_autograd(_Solve.backward, setup_context=_Solve.setup_context)


def optimum(rows: Tensor, call: str) -> Any:
    """Return the energy, the shortfall and the solution."""
    return (solve if torch.compiler.is_compiling() else _Solve.apply)(rows, call, torch.is_grad_enabled())
