"""The `native` back end: the envelope theorem for the objective, the factored Newton system for the design."""

from dataclasses import replace

import numpy as np

from wpcn_torch.engines.native.engine import NativeEngine
from wpcn_torch.engines.native.path import Path
from wpcn_torch.engines.protocol import Answer, Complex, Engine, Link, Query, Real, Relaxed, Verdict
from wpcn_torch.layer.lagrangian import PrimalDual, lagrangian_gradient
from wpcn_torch.layer.sensitivity import Backend, Gradient, Linearised
from wpcn_torch.sdp.arrow import solve_arrow
from wpcn_torch.sdp.cones import evaluate_block
from wpcn_torch.sdp.interior import REACHED

# Nearer the optimum, rounding spoils the Newton system; further away, the barrier bends the path.
_CENTRAL_GAPS = (1e-6, 1e-5, 1e-4)
_FORWARD_GAP = 4e-7
_PROBE = 1e-6


class NativeBackend(NativeEngine):
    """The native engine, whose answers also keep their multipliers. On a stall the other back end steps in."""

    def approach(self, query: Query, goal: float) -> Answer:
        answer = super().approach(query, goal)
        if answer.verdict != Verdict.SOLVED or self.path is None:
            return answer
        return answer._replace(relaxed=PrimalDual.of(self.path))

    def transmit(self, query: Query) -> Answer:
        """End on the central path. Wherever else a solve stops, the design jitters with the root of the gap."""
        answer = super().transmit(query)
        path = self.path
        if path is None or not isinstance(answer.relaxed, PrimalDual):
            return answer
        outcome, iterations = path.advance(_FORWARD_GAP, centre=True)
        self.iterations += iterations
        if outcome != REACHED:
            self.path = None
            return answer
        return path.answer()._replace(relaxed=PrimalDual.of(path))

    def objective_gradient(self, answer: Answer) -> Gradient:
        if isinstance(answer.relaxed, PrimalDual):
            return lagrangian_gradient(answer.relaxed, self.link.k1, self.link.k2)
        return conic_backend(self.link).objective_gradient(answer)

    def linearise(self, query: Query, near: Answer) -> Linearised:
        link = self.link
        if link.k1 == 0.0:
            # A change of the channels turns their span, so all antennas count. A trace of distortion keeps them.
            link = link._replace(k1=(100.0 * max(near.ap_power, near.ps_power)) ** -7.0, k2=8.0)
        for gap in _CENTRAL_GAPS:
            if path := NativeEngine(link).central(query, gap):
                return _CentralPoint(path, self.link)
        return conic_backend(self.link).linearise(query, near)

    def _fall_back(self) -> Engine:
        self._reference = self._reference or conic_backend(self.link)
        return super()._fall_back()


def conic_backend(link: Link) -> Backend:
    """Make the other back end, which loads CVXPY."""
    from wpcn_torch.layer.conic_backend import ConicBackend

    return ConicBackend(link)


class _CentralPoint:
    """The optimum need not be unique or smooth, but the central path's point near it is both."""

    def __init__(self, path: Path, link: Link) -> None:
        self._path, self._amplifier, self._at = path, (link.k1, link.k2), PrimalDual.of(path)

    def point(self) -> Relaxed:
        return self._at()

    def pull_back(self, weights: Relaxed) -> Gradient:
        """The Newton system is symmetric: the gradient is the Lagrangian's response to `weights` as an added cost."""
        at, unknowns = self._at, len(self._at.x)
        step = np.append(self._in_unknowns(weights), np.zeros(len(at.price)))
        solve_arrow(self._path.work.arrow, step)
        size = np.linalg.norm(step[:unknowns]) / np.linalg.norm(at.x) + np.abs(step[unknowns:]).max()
        if size == 0.0:
            return {}
        step *= _PROBE / size
        x, unit = step[:unknowns], self._path.cost_unit
        price, dual = unit * step[unknowns:], self._dual_step(x)
        # The gradient is bilinear in the point but for η, so this difference is exact to rounding.
        cheaper, dearer = (
            lagrangian_gradient(
                replace(at, x=at.x + sign * x, price=at.price - sign * price, dual=at.dual - sign * dual),
                *self._amplifier,
            )
            for sign in (1.0, -1.0)
        )
        return {name: (dearer[name] - cheaper[name]) * (size / (2 * _PROBE * unit)) for name in dearer}

    def _in_unknowns(self, weights: Relaxed) -> Real:
        """The adjoint of `to_watts`."""
        frame = self._path.frame
        shape = frame.shape
        slopes = np.zeros(shape.unknowns)

        def enter(weight: Complex, basis: Complex, unit: float, start: int) -> None:
            seen = unit * (basis.conj().T @ weight @ basis)
            above = (seen + seen.conj().T)[~np.tri(len(seen), dtype=bool)]
            slopes[start : start + seen.size] = np.append(seen.diagonal().real, above.view(np.float64))

        for user, whitener in enumerate(frame.whiteners):
            enter(weights.W[user], frame.ap_basis @ whitener, 1.0, user * shape.own)
        if shape.Z > shape.U:
            enter(weights.U, frame.ap_basis, frame.ap_unit, shape.U)
        if shape.ps_rank:
            enter(weights.Z, frame.ps_basis, frame.ps_unit, shape.Z)
        slopes[shape.psi : shape.theta] = frame.ap_unit * weights.psi[: shape.theta - shape.psi]
        slopes[shape.theta : shape.margin] = frame.ps_unit * weights.theta[: shape.margin - shape.theta]
        return slopes

    def _dual_step(self, x: Real) -> Complex:
        """On the central path a block S has the multiplier X ∝ S⁻¹, which falls by X·dS·S⁻¹."""
        work, (users, size, _) = self._path.work, self._at.dual.shape
        blocks = np.zeros_like(work.block[:users])
        for user in range(users):
            evaluate_block(self._path.cones, user, x, blocks[user], work.scratch)
        fall = self._at.dual @ blocks[:, :size, :size] @ work.inverse[:users, :size, :size]
        return (fall + fall.conj().transpose(0, 2, 1)) / 2
