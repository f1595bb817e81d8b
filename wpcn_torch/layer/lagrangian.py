"""The gradient of the native engine's Lagrangian in the problem's data, at a primal and dual point.

At the optimum this is the gradient of the optimal objective. Its change along a Newton direction is the
gradient of any function of the design. The blocks are those of `engines/native/leakage.py`.
"""

from dataclasses import dataclass

import numpy as np

from wpcn_torch.engines.native.frame import stretches
from wpcn_torch.engines.native.geometry import NO_LEAK, ROBUST
from wpcn_torch.engines.native.path import Path
from wpcn_torch.engines.native.rows import to_watts
from wpcn_torch.engines.protocol import Complex, Query, Real, Relaxed
from wpcn_torch.layer.sensitivity import Gradient
from wpcn_torch.sdp.cones import SIZE


@dataclass(frozen=True)
class PrimalDual:
    """A copy of a path's point, with the multipliers in the objective's own units."""

    path: Path  # for its link, frame and cones, which never change
    query: Query
    x: Real
    price: Real  # of the rows
    dual: Complex  # (user, size, size), of the leakage blocks

    @classmethod
    def of(cls, path: Path) -> "PrimalDual":
        point, size, users = path.point, path.cones.layout[0, SIZE], path.frame.shape.users
        dual = point.dual[:users, :size, :size]
        return cls(path, path.query, point.x.copy(), path.cost_unit * point.price, path.cost_unit * dual)

    def __call__(self) -> Relaxed:
        return Relaxed(*to_watts(self.path.frame, self.query, self.x))


def lagrangian_gradient(at: PrimalDual, k1: float, k2: float) -> Gradient:
    link, query, point = at.path.link, at.query, at()
    W, U, Z, psi, theta = point
    h, f, kappa, users = link.h, link.f, link.receiver_distortion, len(W)
    rate_price = at.price[:users]
    sent = W.sum(axis=0) + U
    own = (W @ h[:, :, None])[:, :, 0]
    at_ap, at_ps = h @ sent.T, f @ Z.T
    unwanted = (1 + kappa) * at_ap - h @ U.T - own + psi * h
    ap_loads, ps_loads = np.diag(sent).real, np.diag(Z).real
    gradient: Gradient = {
        "h": 2 * rate_price[:, None] * (unwanted - own / query.sinr[:, None]),
        "f": 2 * rate_price[:, None] * (kappa * at_ps + theta * f),
        "sinr": rate_price * _dots(h, own) / query.sinr,
        "receiver_distortion": rate_price @ (_dots(h, at_ap) + _dots(f, at_ps)),
        "ap_weight": ap_loads.sum() + psi.sum(),
        "ps_weight": ps_loads.sum() + theta.sum(),
        "ap_cap": -at.price[users] / query.ap_cap,
        "ps_cap": -at.price[users + 1] / query.ps_cap,
    }
    ap_cover, ps_cover = (0.0, 0.0) if at.path.frame.shape.mode == NO_LEAK else _add_leakage(gradient, at, point)

    # What a watt of distortion costs on each antenna: power and rate, less its worth as jamming.
    ap_weight, ps_weight = (0.0, 0.0) if at.path.is_margin else (query.ap_weight, query.ps_weight)
    ap_cost = ap_weight - gradient["ap_cap"] + rate_price @ np.abs(h) ** 2 - ap_cover
    ps_cost = ps_weight - gradient["ps_cap"] + rate_price @ np.abs(f) ** 2 - ps_cover
    loads = np.append(ap_loads, ps_loads).clip(1e-30)
    by_k1 = np.append(ap_cost, ps_cost) * loads**k2
    return gradient | {"k1": by_k1.sum(), "k2": k1 * by_k1 @ np.log(loads)}


def _add_leakage(gradient: Gradient, at: PrimalDual, point: Relaxed) -> tuple[Real, Real]:
    """Add the leakage blocks' terms. Return the worth of a watt of jamming on each antenna of the AP and the PS."""
    link, frame, X = at.path.link, at.path.frame, at.dual
    shape, factors = frame.shape, at.path.cones.factors[0, :, : X.shape[1]]
    n, m, stretch = shape.ap_rank, shape.ps_rank, stretches(frame, at.query.sinr, at.query.leak_sinr)[1]
    to_ap, to_ps = frame.ap_basis @ factors[n : 2 * n], frame.ps_basis @ factors[2 * n : 2 * n + m]
    ap_side, ps_side = to_ap @ X / (stretch * frame.ap_unit), to_ps @ X.sum(axis=0) / (stretch * frame.ps_unit)
    ap_total, leaked = ap_side.sum(axis=0), (point.W @ ap_side).sum(axis=0) / at.query.leak_sinr
    gradient["leak_sinr"] = -np.vdot(to_ap, leaked).real
    if shape.mode == ROBUST:
        eve, radius = link.G.shape[1], np.sqrt(link.csi_error)
        multipliers = at.x[: shape.U].reshape(shape.users, -1)[:, n * n :]
        balls = np.einsum("kii->k", X[:, :eve, :eve]).real @ multipliers
        gradient["csi_error"] = balls.sum() / radius
        hidden = (point.U + np.diag(point.psi)) @ ap_total - leaked
        gradient["G"] = 2 * (radius * balls[0] * link.G - hidden[:, :eve])
        if m:
            norm, hidden = np.linalg.norm(link.E), (point.Z + np.diag(point.theta)) @ ps_side
            gradient["E"] = 2 * (radius * balls[1] * link.E / norm - hidden[:, :eve]) / norm
    return _dots(to_ap, ap_total), _dots(to_ps, ps_side)


def _dots(left: Complex, right: Complex) -> Real:
    return (left.conj() * right).real.sum(axis=1)
