"""One draw's least energy over (τ_I, τ_II), from a fixed-time solve at each node of a mesh."""

from typing import NamedTuple

import numpy as np

from wpcn_torch.api.solve import solve
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario

NODES = 44  # along each side


class View(NamedTuple):
    tau: Real  # (row, column, 2) s
    energy: Real  # (row, column) J; not finite where there is no design


def survey(draw: Channels, scenario: Scenario, marked: Real, workers: int) -> tuple[View, View]:
    """The whole slot, and a close view that holds the `marked` times (mark, 2)."""
    slot, steps = scenario.slot_s, np.linspace(0.0, 1.0, NODES)
    # Closer together at short τ_I, where the optimum and the edge of the feasible region usually are.
    whole = _mesh(0.995 * slot * steps**2, 0.005 * slot, slot, slot, steps)
    (first, shortest), (last, longest) = marked.min(axis=0), marked.max(axis=0)
    margin = max(0.35 * np.ptp(marked, axis=0).max(), 0.01 * slot)
    low = max(shortest - margin, 0.5 * shortest)
    charging = np.linspace(max(first - margin, 0.0), min(last + margin, slot - low), len(steps))
    close = _mesh(charging, low, longest + margin, slot, steps)

    tau = np.stack([whole, close])
    pairs = tau.reshape(-1, 2)
    repeated = draw[np.zeros(len(pairs), np.intp)]
    energy = solve(repeated, scenario, tau=pairs, workers=workers).energy
    whole_energy, close_energy = energy.reshape(tau.shape[:-1])
    return View(whole, whole_energy), View(close, close_energy)


def _mesh(charging: Real, low: float, high: float, slot: float, steps: Real) -> Real:
    """Each row ends on τ_I + τ_II = T, or at `high`, so that the diagonal is an edge of the mesh."""
    top = np.minimum(high, slot - charging)[:, None]
    return np.stack(np.broadcast_arrays(charging[:, None], top - (top - low) * steps), axis=-1)
