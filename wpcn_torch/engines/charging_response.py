"""How Phase I's optimum responds to a term added to its Lagrangian, for a batch.

Phase I has few conditions, so the system is solved in their prices y. With R_c what condition c hears, the dual slack
is S = r·I − Σ y_c·a_c·R_c, with each diagonal entry times 1 + η′. It stays complementary to V if

    dV = −(V·dS·S⁻¹ + S⁻¹·dS·V),        dS = P − Σ_j q_j·F_j,

where P is the added term, and the F_j are the conditions and, for η's curvature, each antenna's load. Every F_j is a
sum of outer products of the columns B = [I, channels], so tr(F_j·V·F_k·S⁻¹) comes from BᴴVB and BᴴS⁻¹B.
"""

import numpy as np

from wpcn_torch.engines.native import State
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.amplifier import distortion_slope
from wpcn_torch.model.conditions import FIRST, PS, WIDTH, Conditions, Z

# S is singular along the beam, and is shifted by this share: about the relative error of a response. Limits that bind
# together can pin V, and rounding must then not drown the slack that keeps their prices unique.
_SHIFT, _SHIFT_AT_LIMITS = 1e-6, 3e-4
_TIGHT, _BINDS = 1e-10, 1e-3  # the slack that is given to a limit which binds, and the most that it may have


class ChargingResponse:
    """The system of a batch's optima, at a cost of (draw,) for each radiated watt. A draw may have V = 0."""

    def __init__(self, conditions: Conditions, cost: Real, state: State) -> None:
        table, self._own = conditions.table, slice(conditions.ap, None)
        V, y = state.covariances[:, -1, self._own, self._own], state.prices
        (draws, n, _), count, eye = V.shape, len(table), np.eye(V.shape[1])
        B = np.concatenate([np.broadcast_to(eye, V.shape), conditions.channels[..., self._own].mT], 2)
        place, widths = np.arange(-n, B.shape[2] - n) - table[:, FIRST, None], table[:, WIDTH, None]
        hears = np.where(widths, (place >= 0) & (place < widths), np.arange(B.shape[2]) < n)
        F = np.concatenate([conditions.weights[..., Z, None] * hears, np.zeros((draws, n, B.shape[2]))], 1)
        load, (k1, k2) = np.einsum("dnn->dn", V).real.clip(1e-30), conditions.amplifiers[:, PS].T[..., None]
        self._slope, diagonals = distortion_slope(load, k1, k2), F[:, :count] @ (np.abs(B) ** 2).mT
        heard = np.einsum("djk,dnk->dj", F[:, :count], (B.conj() * (V @ B)).real)
        heard += np.einsum("djn,dn->dj", diagonals, state.distortion[:, self._own])
        F[:, :count, :n] += diagonals * self._slope[:, None]
        F[:, count:, :n] = eye
        S = (cost[:, None] * (1 + self._slope))[..., None] * eye - B * (y[:, None] @ F[:, :count]) @ B.conj().mT
        binds = (y > 0) & ((conditions.constant + heard < _BINDS * np.abs(heard)) | (np.arange(count) == count - 1))
        shift = np.where(binds.sum(1, keepdims=True) > 1, _SHIFT_AT_LIMITS, _SHIFT)
        # Make V and S exactly complementary, since 1/shift would magnify whatever V has outside the null space of S.
        scale, (levels, axes) = (y[:, -1] * heard[:, -1] / load.sum(1)).clip(1e-300)[:, None], np.linalg.eigh(S)
        used = (axes.conj() * (V @ axes)).real.sum(1) / load.sum(1, keepdims=True) > np.abs(levels) / scale
        null = axes * used[:, None] @ axes.conj().mT
        levels = np.where(used, shift * scale, levels.clip(shift * scale))
        V, inverse = null @ V @ null, axes / np.where(y[:, -1:] > 0, levels, 1.0)[:, None] @ axes.conj().mT
        self._B, self._F, self._V, self._inverse = B, F, V, inverse
        gram = 2 * F @ ((B.conj().mT @ V @ B) * (B.conj().mT @ inverse @ B).mT).real @ F.mT
        # Row j reads stiffness·(change of tr(F_j·V)) + ease·q_j = 0: complementarity, or η's curvature.
        bend = (cost[:, None] - (y[:, None] @ diagonals)[:, 0]) * self._slope * (k2 - 1) / load
        self._stiffness = np.concatenate([y * binds, bend], 1)
        ease = np.concatenate([np.where(binds, _TIGHT * np.abs(heard), 1.0), np.ones((draws, n))], 1)
        system = self._stiffness[..., None] * gram + ease[..., None] * np.eye(count + n)
        self._size = np.abs(np.einsum("djj->dj", system))
        self._system = system / self._size[..., None]

    def __call__(self, term: State, change: State) -> None:
        """Add the response to `change`."""
        B, F, own, count = self._B, self._F, self._own, term.prices.shape[1]
        P = term.covariances[:, -1, own, own] + (term.distortion[:, own] * self._slope)[..., None] * np.eye(B.shape[1])
        right = 2 * np.einsum("djk,dnk->dj", F, (B.conj() * (self._V @ P @ self._inverse @ B)).real)
        right[:, :count] += term.prices
        q = np.linalg.solve(self._system, (self._stiffness * right / self._size)[..., None])
        half = self._V @ (B * (q.mT @ F) @ B.conj().mT - P) @ self._inverse
        change.covariances[:, -1, own, own] += half + half.conj().mT
        change.distortion[:, own] += 2 * np.einsum("dnn->dn", half).real * self._slope
        change.prices[:] += q[:, :count, 0]
