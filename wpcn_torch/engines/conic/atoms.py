"""CVXPY's nonlinear atoms, restated so that they are right for complex matrices and at any scale."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import MatrixFrac

_PROBES = 1e-3, 0.3, 3.0, 1e3  # the factors on each argument at which a law of scaling must hold


def with_real_inverses(node: Any) -> Any:
    """The same expression or constraint, with each tr(Xᴴ·P⁻¹·X) and tr(P⁻¹) on the real form of P.

    CVXPY cannot state `tr_inv` of a complex matrix, and evaluates it on the real part alone.
    """
    if not node.args or not node.variables():
        return node
    arguments = [with_real_inverses(argument) for argument in node.args]
    if not isinstance(node, MatrixFrac | cp.tr_inv):
        return node.copy(arguments)
    P = arguments[-1]
    X = arguments[0] if isinstance(node, MatrixFrac) else cp.Constant(np.eye(P.shape[0]))
    X = cp.reshape(X, (P.shape[0], -1), "C")
    stacked, embedded = (
        cp.vstack([cp.real(X), cp.imag(X)]),
        cp.bmat([[cp.real(P), -cp.imag(P)], [cp.imag(P), cp.real(P)]]),
    )
    return MatrixFrac(*(cp.Constant(part.value) if part.is_constant() else part for part in (stacked, embedded)))


def on_unit_arguments(atom: Any, arguments: list[cp.Expression], values: list[Any]) -> cp.Expression:
    """The atom f of these arguments x, whose typical values are given, as a·f(x/size) + b.

    CVXPY gives a norm, a power or a logarithm variables of its own, which would otherwise be in watts. Each argument
    gets its own size if f allows that, or else all get the same. An atom that obeys no such law stays as it is.
    """
    own = np.array([abs(value).max() or 1.0 for value in values])

    def f(factors: Any) -> Any:
        with np.errstate(all="ignore"):
            return np.real(atom.numeric([value * factor for value, factor in zip(values, factors, strict=True)]))

    ones = np.ones(len(own))
    probes = [ones + (factor - 1) * one for factor in _PROBES for one in np.eye(len(own))]
    for sizes in (own, own.max() * ones):
        with np.errstate(all="ignore"):
            a = np.sum(f(2 * ones) - f(ones)) / np.sum(f(2 / sizes) - f(1 / sizes))
            b = np.mean(f(ones) - a * f(1 / sizes))
        if 0 < a < np.inf and all(np.allclose(f(at), a * f(at / sizes) + b, rtol=1e-7, atol=0) for at in probes):
            return a * atom.copy(list(map(_divided, arguments, sizes))) + b
    return atom.copy(arguments)


def _divided(argument: Any, size: float) -> cp.Expression:
    """A constant stays one, so that CVXPY still knows whether it is semidefinite."""
    return cp.Constant(argument.value / size) if argument.is_constant() else argument / size
