"""A point of the conditions and their multipliers, in watts on the antennas' own axes."""

from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.conditions import PSI, Conditions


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


def stations_of(conditions: Conditions) -> Any:
    """The station of each column of the weights."""
    return np.array([0] * (conditions.weights.shape[-1] + PSI - 2) + [0, 1, 0, 1])
