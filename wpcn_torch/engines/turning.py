"""The part of a response that turns a station's signals out of the span in which they were solved.

Nobody hears a direction o outside the span, so a watt there has the station's plain cost r. Let x_s = dX_s·o, let
block c have the multiplier Y_c, the true channels T_c = [C_c, I] and the ball's multiplier t_c, and let the added term
be P_s on the signals and Q_c on the blocks. To second order the Lagrangian is stationary where

    dY_c·o = Y_c·(Q_c·o − T_cᴴ·Σ_s a_cs·x_s) / t_c,        r·x_s = −X_s·(P_s·o − Σ_c a_cs·T_c·dY_c·o).

This does not involve the response within the span, and is the same system for every o.
"""

import numpy as np

from wpcn_torch.engines.native import State
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.model.conditions import AP, BLOCK, FIRST, KIND, KINDS, PS, WIDTH, Conditions

# Of the station's cost, the least that a ball is worth. At t = 0 it forbids the turn, which a slack one must not.
_LEAST_WORTH = 1e-4


def add_turning(conditions: Conditions, costs: Real, state: State, outside: Complex, term: State, out: State) -> None:
    """For a batch whose weights are those of its queries. costs: (draw, station); outside: (draw, antenna, antenna)."""
    table, ap, antennas = conditions.table, conditions.ap, outside.shape[1]
    groups = np.flatnonzero(table[:, KIND] == KINDS.index("group_pmax_ap")).tolist()  # each has a cost of its own
    for station, cap in [*((AP, cap) for cap in groups or [AP]), (PS, PS)]:
        own = slice(0, ap) if station == AP else slice(ap, antennas)
        o, cost = outside[:, None, own, own], costs[:, station] + state.prices[:, list({station, cap})].sum(1)
        if cap != station:
            o = o * conditions.channels[0, table[cap, FIRST] + np.arange(table[cap, WIDTH]), own].sum(0)
        if (np.abs(o) > 1e-9).any():
            _turn(conditions, own, o, cost.clip(1e-100), state, term, out)


def _turn(conditions: Conditions, own: slice, o: Complex, cost: Real, state: State, term: State, out: State) -> None:
    """For the station with these antennas. The columns of o, (draw, 1, n, n), are the directions, and r is `cost`."""
    table, (draws, signals, antennas, _) = conditions.table, state.covariances.shape
    widest, sent = state.blocks.shape[2] - antennas, slice(0, signals - 1) if own.start == 0 else slice(-1, None)
    errors, X = slice(widest + own.start, widest + own.stop), state.covariances[:, sent, own, own]
    spent = np.einsum("dbnn->db", state.blocks[:, :, errors, errors]).real  # ‖δ‖²
    balls, (count, n) = np.flatnonzero(spent.any(0)), X.shape[1:3]
    rows, Y = np.flatnonzero(table[:, BLOCK] >= 0)[balls], state.blocks[:, balls]
    columns = (table[rows, FIRST, None] + np.arange(widest)) % conditions.channels.shape[1]
    a, C = conditions.weights[:, rows, :signals][..., sent], conditions.channels[:, columns, own]
    TY, Q = C.mT @ Y[:, :, :widest] + Y[:, :, errors], term.blocks[:, balls, :, errors]
    # At its worst error a listener's gradient balances the ball's, A·(Cu + δ) = −t·δ, which gives t·‖δ‖².
    worth = np.abs((_mixed(a, X).mT * TY[..., errors]).sum((2, 3)).real)
    worth = worth.clip(_LEAST_WORTH * (cost * np.einsum("dsnn->d", X).real)[:, None] + 1e-300)
    ease = (spent[:, balls] / worth)[..., None]  # 1/t
    pairs = ((a * ease)[..., None] * a[:, :, None]).reshape(draws, len(balls), count * count)
    coupling = _mixed(pairs.mT, TY[..., :widest] @ C.conj() + TY[..., errors]).reshape(draws, count, count, n, n)
    pull = term.covariances[:, sent, own, own] - (_mixed((a * ease).mT, TY @ Q) if Q.any() else 0.0)
    if own.start == 0 and conditions.spaces.shape[1]:  # a beam whose direction is given cannot turn
        turns = (conditions.spaces * o.mT).sum((2, 3), keepdims=True).real > 0.5
        X = np.concatenate([X[:, :-1] * turns, X[:, -1:]], 1)
    system = (X @ coupling.transpose(0, 1, 3, 2, 4).reshape(draws, count, n, -1)).reshape(draws, count * n, -1)
    system += cost[:, None, None] * np.eye(count * n)
    x = np.linalg.solve(system, -(X @ pull @ o).reshape(draws, -1, n)).reshape(X.shape)
    y = ease[..., None] * ((Y @ Q @ o if Q.any() else 0.0) - TY.conj().mT @ _mixed(a, x))
    out.covariances[:, sent, own, own] += x + x.conj().mT
    out.blocks[:, balls, :, errors] += y
    out.blocks[:, balls, errors] += y.conj().mT


def _mixed(weights: Real, matrices: Complex) -> Complex:
    """Σ_j weights[:, i, j]·matrices[:, j]."""
    draws, count, rows, columns = matrices.shape
    return (weights @ matrices.reshape(draws, count, rows * columns)).reshape(*weights.shape[:2], rows, columns)
