"""Derivatives that do not exist here raise an error, where autograd would otherwise take them for zero."""

from typing import Any, NoReturn

import torch
from torch import Tensor


class Refuse(torch.autograd.Function):
    """The identity, with no derivative. Autograd reaches it only if that derivative is really asked for."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Tensor, message: str) -> Tensor:
        return tensor.view_as(tensor)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.message = inputs[1]
        ctx.save_for_backward(inputs[0])
        ctx.save_for_forward(inputs[0])

    @staticmethod
    def backward(ctx: Any, *_: Any) -> NoReturn:
        raise NotImplementedError(ctx.message)

    jvp = backward


class _Once(Refuse):
    """The identity, whose gradient has no derivative."""

    @staticmethod
    def backward(ctx: Any, *weights: Any) -> Any:
        return weights[0] + 0 * Refuse.apply(ctx.saved_tensors[0], ctx.message), None


def differentiable_once(tensor: Tensor) -> Any:
    return _Once.apply(tensor, "evaluate has only a first derivative of a worst case, in reverse mode.")
