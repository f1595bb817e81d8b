"""The derivative of a solved cone program, min cᵀx with s = b − Ax in the cones, in Clarabel's ordering.

At the optimum the duals follow the slacks as dy = −D·ds, so AᵀDA is the Hessian of the problem. diffcp
would solve a system of several times the size, has no power cone, and misorders Clarabel's PSD cones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from wpcn_torch.model.arrays import Real

_RIGID = 1e9  # D on an equality, and the most on any active constraint
_RIDGE = 1e-10  # the optimum is not unique in the S-procedure's variables, so the Hessian is singular


class ConeDerivative:
    """Factors AᵀDA once, as the QR decomposition of √D·A, since forming it would lose every digit."""

    def __init__(self, A: Real, slack: Real, dual: Real, dims: Any) -> None:
        self._roots = list(_roots(slack, dual, dims))
        weighted = np.vstack([root @ A[rows] for rows, root in self._roots])
        q, self._r = linalg.qr(np.vstack([weighted, np.sqrt(_RIDGE) * np.eye(A.shape[1])]), mode="economic")
        self._q = q[: len(weighted)]

    def respond(self, dc: Real, db: Real) -> tuple[Real, Real]:
        """Return the change of x and of the duals."""
        pushed = np.concatenate([root @ db[rows] for rows, root in self._roots])
        half = self._q.T @ pushed - linalg.solve_triangular(self._r, dc, trans="T")
        parts = np.split(self._q @ half - pushed, np.cumsum([len(root) for _, root in self._roots])[:-1])
        dy = np.concatenate([root.T @ part for (_, root), part in zip(self._roots, parts, strict=True)])
        return linalg.solve_triangular(self._r, half), dy


def _roots(slack: Real, dual: Real, dims: Any) -> Iterator[tuple[slice, Real]]:
    """Yield each cone's rows with a matrix F such that FᵀF is its block of D."""
    rows = slice(0, dims.zero + dims.nonneg)
    stiffness = _stiffness(dual[rows], slack[rows])
    stiffness[: dims.zero] = _RIGID
    yield rows, np.diag(np.sqrt(stiffness))
    for order in dims.psd:
        rows = slice(rows.stop, rows.stop + order * (order + 1) // 2)
        yield rows, _semidefinite_root(slack[rows], dual[rows], order)
    for alpha in dims.p3d:
        rows = slice(rows.stop, rows.stop + 3)
        yield rows, _power_root(slack[rows], dual[rows], 1 / alpha)


def _stiffness(dual: Any, slack: Any) -> Real:
    dual = np.abs(dual)
    return dual / np.maximum(slack, dual / _RIGID + 1e-300)


def _semidefinite_root(slack: Real, dual: Real, order: int) -> Real:
    row, column = np.tril_indices(order)
    scale = np.where(row == column, 1.0, np.sqrt(2.0))
    S, Y = np.zeros((2, order, order))
    for matrix, vector in ((S, slack), (Y, dual)):
        matrix[row, column] = matrix[column, row] = vector / scale
    # S and Y commute at the optimum, and in their common eigenbasis D acts entry by entry.
    axes = np.linalg.eigh(Y - S)[1].T
    s, y = (np.einsum("ia,ab,ib->i", axes, matrix, axes) for matrix in (S, Y))
    first, second = axes[row], axes[column]
    rotation = (first[:, row] * second[:, column] + first[:, column] * second[:, row]) * np.outer(scale, scale) / 2
    return np.sqrt(_stiffness(y[row] + y[column], s[row] + s[column]))[:, None] * rotation


def _power_root(slack: Real, dual: Real, exponent: float) -> Real:
    """Treat the cone (bound, 1, x) as the smooth inequality bound ≥ |x|^exponent."""
    bound, load, price = slack[0], max(abs(slack[2]), 1e-30), abs(dual[0])
    normal = np.array([1.0, 0.0, -np.sign(slack[2]) * exponent * load ** (exponent - 1)])
    curvature = min(price * exponent * (exponent - 1) * load ** (exponent - 2), _RIGID)
    return np.array([np.sqrt(_stiffness(price, bound - load**exponent)) * normal, [0.0, 0.0, np.sqrt(curvature)]])
