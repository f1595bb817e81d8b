"""A point of the conditions and their multipliers, in watts on the antennas' own axes, and their Lagrangian."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.model.conditions import BLOCK, FIRST, PSI, WIDTH, Conditions


class Point(NamedTuple):
    """Signal s (each beam, U, then Z) has the covariance F·Fᴴ. Only factors keep a deep null."""

    factors: Any  # (signal, antenna, rank), zero on the other station's antennas
    distortion: Any  # (antenna,) bounds Ψ and Θ

    @property
    def covariances(self) -> Any:
        return self.factors @ self.factors.conj().mT


class Multipliers(NamedTuple):
    """In units of the objective for each watt heard. They are linear: any non-negative mix of them is valid too.

    A block is Σ z·zᴴ over worst cases z = (u, δ): a combiner, padded to the widest, and the error that it meets.
    It proves something only if, for each station, Σ ‖δ‖² ≤ Σ radii·|u|².
    """

    prices: Any  # (condition,); that of a block is the trace of its combiners' part
    blocks: Any  # (block, width + antenna, width + antenna)


def worth(conditions: Conditions, weights: Any, multipliers: Multipliers, xp: ModuleType = np) -> Any:
    """Σ_c a_cs·R_c, (…, beam + 4, antenna, antenna): what the conditions pay for a watt of each signal or distortion.

    R_c = Σ (Cu + δ)(Cu + δ)ᴴ is what condition c hears at worst. Only a signal's own station's corner counts. The
    Lagrangian is Σ_s tr((cost·I − worth_s)·X_s) − Σ_c price_c·c. The errors stretch with their balls, so at the optimum
    its gradient in the conditions is that of the optimal objective. All arguments may have a first axis of draws.
    """
    table, channels, ap = conditions.table, conditions.channels, conditions.ap
    antennas = channels.shape[-1]
    widest, traces = multipliers.blocks.shape[-1] - antennas, np.flatnonzero(table[:, BLOCK] < 0)
    columns = np.arange(channels.shape[-2]) - table[traces, FIRST, None]
    hears = xp.asarray(((columns >= 0) & (columns < table[traces, WIDTH, None])).astype(np.float64))
    priced = (weights * multipliers.prices[..., None])[..., traces, :].mT
    used = np.flatnonzero(constant(hears).any(axis=0))
    heard = channels[..., None, used, :]
    total = (heard.mT * (priced @ hears)[..., None, used]) @ heard.conj()
    identity = xp.eye(antennas, dtype=xp.complex128)
    total = total + priced[..., table[traces, WIDTH] == 0].sum(-1)[..., None, None] * identity
    stations = (np.arange(antennas) >= ap).astype(np.int64)
    for width in np.unique(table[table[:, BLOCK] >= 0, WIDTH]).tolist():
        rows = np.flatnonzero((table[:, BLOCK] >= 0) & (table[:, WIDTH] == width))
        own = table[rows, FIRST, None] + np.arange(width)
        radii = conditions.radii[..., own, :].sum(-2)
        size = xp.asarray(constant(radii))
        stretch = (xp.where(size > 0, radii, 1.0) / xp.where(size > 0, size, 1.0))[..., stations] ** 0.5
        true = xp.concatenate([channels[..., own, :].mT, stretch[..., None] * identity], -1)
        kept = np.r_[:width, widest : widest + antennas]
        block = multipliers.blocks[..., table[rows, BLOCK, None, None], kept[:, None], kept]
        exposure = (true @ block @ true.conj().mT).reshape(*block.shape[:-2], antennas**2)
        total = total + ((weights[..., rows, :].mT + 0j) @ exposure).reshape(total.shape)
    return total


def stations_of(conditions: Conditions) -> Any:
    """The station of each column of the weights."""
    return np.array([0] * (conditions.weights.shape[-1] + PSI - 2) + [0, 1, 0, 1])
