"""Small Hermitian matrices in batches. Nothing here raises on a bad matrix, since that would wait for the device."""

from functools import cache

import torch
from torch import Tensor

TINY = 1e-30  # keeps a logarithm, a root or a quotient finite where a link or a power is exactly zero


def inner(a: Tensor, b: Tensor) -> Tensor:
    """Re tr(aᴴb)."""
    parts = torch.view_as_real(a.resolve_conj()) * torch.view_as_real(b.resolve_conj())
    return parts.sum((3, 4, 5), keepdim=True).squeeze(5)


def squared(a: Tensor) -> Tensor:
    """|a|², entry by entry."""
    return (a * a.conj()).real


def outer(a: Tensor) -> Tensor:
    """aaᴴ of a column."""
    return a * a.mH


def diagonal(a: Tensor) -> Tensor:
    """The real diagonal, as a column."""
    return a.diagonal(0, 3, 4).real[..., None]


def trace(a: Tensor) -> Tensor:
    return diagonal(a).sum(3, keepdim=True)


def identity(a: Tensor) -> Tensor:
    """I, with as many rows as a."""
    return _identity(a.shape[3], a.dtype, a.device)


@cache
@torch.inference_mode(False)  # so that a later pass with gradients may use it too
def _identity(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.eye(size, dtype=dtype, device=device)


def total(a: Tensor) -> Tensor:
    """The sum over eavesdroppers and users."""
    return a.sum((1, 2), keepdim=True)


def solve(a: Tensor, b: Tensor) -> Tensor:
    solution: Tensor = torch.linalg.solve_ex(a, b)[0]
    return solution


def inverse(a: Tensor) -> Tensor:
    inverted: Tensor = torch.linalg.inv_ex(a)[0]
    return inverted


def congruence(factor: Tensor, a: Tensor) -> Tensor:
    """factor·a·factorᴴ."""
    return factor @ a @ factor.mH


def least_eigenvalue(a: Tensor, steps: int = 1) -> Tensor:
    """That of a positive semidefinite matrix, from below: each step adds ‖(a − bound·I)⁻²‖^(−1/2) to the bound."""
    size, eye = trace(a) + TINY, identity(a)
    bound = -1e-7 * size
    for _ in range(steps):
        shifted = inverse(a - bound * eye)
        square = shifted @ shifted
        bound = bound + 0.99 * inner(square, square) ** -0.25
    return bound.maximum(1e-9 * size)


def principal_vector(a: Tensor) -> Tensor:
    """The unit eigenvector of the largest eigenvalue: the longest column of a³², multiplied by a³² once more."""
    a = a + TINY * identity(a)
    for _ in range(5):
        a = a / trace(a)
        a = a @ a
    vector = a @ a.take_along_dim(diagonal(a).argmax(3, keepdim=True), 4)
    return vector / inner(vector, vector).sqrt()
