"""A user's own CVXPY constraints on Phase II: read once a draw, rescaled for each solve, and checked on the design."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import hermitian_wrap
from cvxpy.constraints import PSD, Equality, Inequality

from wpcn_torch.engines.conic.atoms import on_unit_arguments, with_real_inverses
from wpcn_torch.engines.conic.problem import Program
from wpcn_torch.model.arrays import Complex
from wpcn_torch.runtime.errors import InputError

_SAMPLES = 2  # random covariances on which an expression's size is measured
_TOLERANCE = 1e-6  # of the two sides' sizes at the design, as in the audit
_NOISE = 1e-8  # of what a side could be with the design's power, for a side that should be zero
_RIDGE = 1e-13  # of the power: rounding must not make a singular covariance indefinite, and its inverse negative
_POWERS = np.logspace(-24, 9, 34)  # W, at which a constraint is tried for the power that it needs


class Signals(NamedTuple):
    """Phase II's covariances in watts, as Hermitian CVXPY expressions."""

    W: list[cp.Expression]
    U: cp.Expression
    Z: cp.Expression


class OwnConstraints:
    """Raises `InputError` unless `function(signals, draw)` returns convex constraints."""

    def __init__(self, function: Callable[[Signals, Any], Any], draw: int, users: int, ap: int, ps: int) -> None:
        # CVXPY has no empty matrix, so a missing PS is one antenna that sends nothing.
        self._signals = [cp.Variable((n, n), hermitian=True) for n in (*[ap] * (users + 1), max(ps, 1))]
        try:
            given = function(Signals(list(self._signals[:-2]), *self._signals[-2:]), draw)
            self._constraints = list(given) if isinstance(given, Iterable) else [given]
        except Exception as error:
            hint = " Take cp.real of a complex expression before comparing it." if "complex" in str(error) else ""
            raise InputError(f"constraints(x, draw) raised {error!r} on draw {int(draw)}.{hint}") from error
        for number, constraint in enumerate(self._constraints):
            if fault := self._fault(constraint):
                raise InputError(f"Own constraint {number} of draw {int(draw)} {fault}.")
        self._constraints = [with_real_inverses(constraint) for constraint in self._constraints]
        self.watts = max(map(self._power_for, self._constraints), default=0.0)  # about the most that one demands

    def _fault(self, constraint: Any) -> str:
        if not isinstance(constraint, Inequality | Equality | PSD):
            return f"must be a CVXPY comparison (<=, >=, ==, >> or <<), but is a {type(constraint).__name__}"
        if {variable.id for variable in constraint.variables()} - {signal.id for signal in self._signals}:
            return "has a variable of its own, whose unit is unknown. Use only x.W, x.U and x.Z"
        for leaf in constraint.constants() + constraint.parameters():
            if leaf.value is None or not np.isfinite(abs(leaf.value).max() if leaf.shape else leaf.value):
                return "holds a number that is missing or not finite"
        return "" if constraint.is_dcp() else "is not convex by CVXPY's rules (DCP)"

    def stated(self, program: Program) -> list[cp.Constraint]:
        """The constraints on this program's variables, each in its own unit."""
        bases, stand_ins = [], {}
        for s, signal in enumerate(self._signals):
            order, X = signal.shape[0], program.covariances.get(s)
            bases.append(X.basis if X else np.zeros((order, 1)))
            form = X.through(np.eye(order)) if X else cp.Constant(np.zeros((2 * order, 2 * order)))
            stand_ins[signal.id] = hermitian_wrap(form[:order, :order] + 1j * form[order:, :order])
        # The slack of a distortion bound is sent as jamming, which must not get round a limit on U or Z.
        flat = [X for s, X in program.distortions.items() if program.conditions.amplifiers[program.stations[s], 1] > 1]
        stated = [X.y == 0 for X in flat if not program.curved]
        for constraint in self._constraints:
            reach, limit = self._sizes(constraint.expr, bases)
            unit = np.maximum(reach, limit)
            unit = np.where(unit > 0, unit, 1.0) if not isinstance(constraint, PSD) else unit.max() or 1.0
            left = cp.multiply(1 / unit, self._rescaled(constraint.expr, bases, stand_ins))
            # A limit keeps the program's room, unless it is too small to spare that.
            room = np.minimum(program.room, 0.1 * _TOLERANCE * limit / unit)
            if isinstance(constraint, Inequality):
                stated.append(left <= -room)
            else:
                stated.append(left >> 0 if isinstance(constraint, PSD) else left == 0)
        return stated

    def broken(self, covariances: list[Complex]) -> int | None:
        """The first constraint that these W_k, U and Z break."""
        power = sum(X.trace().real for X in covariances)
        bases = [np.sqrt(power) * np.eye(signal.shape[0]) for signal in self._signals]
        for number, constraint in enumerate(self._constraints):
            reach, limit = self._sizes(constraint.expr, bases)
            self._assume([X + _RIDGE * power * np.eye(len(X)) for X in covariances])
            with np.errstate(all="ignore"):
                allowed = _TOLERANCE * (limit + sum(np.abs(side.value) for side in constraint.args)) + _NOISE * reach
            allowed = np.nan_to_num(allowed.max() if isinstance(constraint, PSD) else allowed, posinf=0.0)
            if not np.all(_excess(constraint) <= allowed):
                return number
        return None

    def fingerprint(self) -> list[float]:
        """Numbers that change with the constraints."""
        bases = [np.eye(signal.shape[0]) for signal in self._signals]
        return [float(size.sum()) for constraint in self._constraints for size in self._sizes(constraint.expr, bases)]

    def _power_for(self, constraint: Any) -> float:
        """The least power of even radiation that comes nearest to meeting the constraint."""
        excesses = []
        for watts in _POWERS:
            self._assume([watts / signal.shape[0] * np.eye(signal.shape[0]) for signal in self._signals])
            excesses.append(np.sum(_excess(constraint)))
        return float(_POWERS[np.argmin(np.nan_to_num(excesses, nan=np.inf))])

    def _assume(self, covariances: list[Complex]) -> None:
        for signal, X in zip(self._signals, covariances, strict=True):
            signal.save_value(X if X.size else np.zeros((1, 1)))

    def _values(self, expression: cp.Expression, bases: list[Any], seed: int | None) -> Any:
        """At random covariances within these ellipsoids, or with no seed, in silence."""
        rng = np.random.default_rng(seed or 0)
        factors = [B @ (rng.normal(size=(B.shape[1], 2 * B.shape[1], 2)) @ [1, 1j]) / (2 * B.shape[1]) for B in bases]
        self._assume([F @ F.conj().T * (seed is not None) for F in factors])
        value: Any = np.zeros(expression.shape)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # silence has no inverse
            value = expression.value
        return np.nan_to_num(value.toarray() if hasattr(value, "toarray") else value, posinf=0.0, neginf=0.0)

    def _sizes(self, expression: cp.Expression, bases: list[Any]) -> tuple[Any, Any]:
        """How far the signals move each entry, and its size without them."""
        silent = self._values(expression, bases, None)
        moved = [np.abs(self._values(expression, bases, seed) - silent) for seed in range(_SAMPLES)]
        return np.max(moved, axis=0), np.abs(silent)

    def _rescaled(self, node: Any, bases: list[Any], stand_ins: dict[int, Any]) -> cp.Expression:
        """The expression on the program's variables, with no small number where CVXPY or Clarabel would lose it."""
        if isinstance(node, cp.Variable):
            return stand_ins[node.id]
        if node.is_constant():
            if not node.is_complex():
                return node
            # CVXPY drops a complex constant's real part where all of it is below 1e-5.
            split = cp.Constant(node.value.real) + 1j * cp.Constant(node.value.imag)
            return hermitian_wrap(split) if node.ndim == 2 and node.is_hermitian() else split
        arguments = [self._rescaled(argument, bases, stand_ins) for argument in node.args]
        if node.is_atom_affine():
            return node.copy(arguments)
        return on_unit_arguments(node, arguments, [self._values(argument, bases, 0) for argument in node.args])


def _excess(constraint: Any) -> Any:
    """By how much the signals' current values break it."""
    with np.errstate(all="ignore"):
        value = constraint.expr.value
        if isinstance(constraint, PSD):
            return max(-np.linalg.eigvalsh(value + value.conj().T)[0] / 2, 0.0)
        return np.abs(value) if isinstance(constraint, Equality) else np.maximum(value, 0.0)
