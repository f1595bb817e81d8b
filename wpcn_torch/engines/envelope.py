"""The gradient, in everything that it depends on, of what the conditions hear at their multipliers:

    Φ = Σ_c Σ_s a_cs·tr(X_s·R_c),     R_c = Σ (Cu + s·δ)(Cu + s·δ)ᴴ over the worst cases (u, δ) in c's block.

Without a block R_c = price·CCᴴ, and without a channel price·I. The X_s are the signals and the distortion. The factor
s is one: it stretches the errors as their ball's radius changes. The Lagrangian is cost·power − Φ − Σ price·constant,
so by the envelope theorem this gives the gradient of an optimum.
"""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, squared_norm
from wpcn_torch.model.conditions import AP, BLOCK, FIRST, PS, WIDTH, Conditions
from wpcn_torch.runtime.compiled import leaf


class Terms(NamedTuple):
    """Φ's arguments for a batch, or its gradient in each. The last four are a `State`."""

    weights: Any  # (draw, condition, beam + 4) a
    channels: Any  # (draw, column, antenna) C
    stretch: Any  # (draw, condition, station) s
    covariances: Any
    distortion: Any
    prices: Any
    blocks: Any


def blank(like: Terms, wanted: Container[str]) -> Terms:
    """Zeros for a gradient. Of the large fields, only the wanted ones have draws."""
    shapes = [
        (len(x) * (n in wanted or n not in ("covariances", "blocks")), *x.shape[1:]) for n, x in like._asdict().items()
    ]
    return Terms(*(np.zeros(shape, field.dtype) for shape, field in zip(shapes, like, strict=True)))


def add_change(conditions: Conditions, at: Terms, along: dict[str, Any], out: Terms) -> None:
    """Add the change of Φ's gradient along these arguments. It is exact: Φ is quadratic in (C, s), and else linear."""
    ones = np.ones(len(at.weights))
    for names in (("weights",), ("covariances", "distortion"), ("prices", "blocks"), ("channels", "stretch")):
        if not along.keys() & names:
            continue
        moves = {name: along[name] if name in along else np.zeros_like(getattr(at, name)) for name in names}
        if "channels" not in names:
            others = out._replace(**{name: getattr(out, name)[:0] for name in names})
            add_gradient(conditions, at._replace(**moves), ones, others)
            continue
        size = sum(np.abs(move).max((1, 2)) / np.abs(getattr(at, name)).max((1, 2)) for name, move in moves.items())
        for step in (sign / np.where(size > 0, size, 1.0) for sign in (1, -1)):
            moved = {name: getattr(at, name) + step[:, None, None] * move for name, move in moves.items()}
            add_gradient(conditions, at._replace(**moved), 0.5 * (size > 0) / step, out)


def add_gradient(conditions: Conditions, at: Terms, scales: Real, out: Terms) -> None:
    """Add each draw's scale times Φ's gradient to those fields of `out` that have draws."""
    signals, ap, antennas = at.covariances.shape[1], conditions.ap, at.covariances.shape[2]
    for station, low, n, own in ((AP, 0, ap, (0, signals - 1)), (PS, ap, antennas - ap, (signals - 1, signals))):
        _add_station(conditions.table, at, scales, station, low, own, np.empty((3, n + 3, n), complex), out)


@leaf
def _add_station(
    table: Whole, at: Terms, scales: Real, station: int, low: int, own: tuple[int, int], room: Complex, out: Terms
) -> None:
    """The part of the station that has the antennas from `low` on, and sends the signals in the range `own`."""
    n, added = room.shape[2], at.covariances.shape[1] + station
    A, R = room[0, :n], room[1, :n]  # scale·Σ_s a_cs·X_s, and R_c
    for i, scale in enumerate(scales):
        for c in range(len(table)):
            a = at.weights[i, c]
            for m in range(n):
                for k in range(n):
                    A[m, k] = R[m, k] = 0.0
                A[m, m] = scale * a[added] * at.distortion[i, low + m]
                for s in range(*own):
                    if a[s] != 0.0:
                        add_scaled_vector(A[m], scale * a[s], at.covariances[i, s, low + m, low:])
            _add_listener(table[c], at, i, c, station, low, A, R, room[2], out)
            for m in range(n):
                for s in range(*own):
                    if len(out.weights):
                        out.weights[i, c, s] += scale * overlap(R[m], at.covariances[i, s, low + m, low:]).real
                    if len(out.covariances) and a[s] != 0.0:
                        add_scaled_vector(out.covariances[i, s, low + m, low : low + n], scale * a[s], R[m])
                if len(out.weights):
                    out.weights[i, c, added] += scale * R[m, m].real * at.distortion[i, low + m]
                if len(out.distortion):
                    out.distortion[i, low + m] += scale * R[m, m].real * a[added]


@leaf
def _add_listener(
    row: Whole, at: Terms, i: int, c: int, station: int, low: int, A: Complex, R: Complex, room: Complex, out: Terms
) -> None:
    """Fill in one station's corner of R_c, and add the gradient of tr(A·R_c) in the channels and the multipliers."""
    n, b, s, price = len(A), row[BLOCK], at.stretch[i, c, station], at.prices[i, c]
    C, errors = at.channels[i, row[FIRST] : row[FIRST] + row[WIDTH]], at.blocks.shape[2] - at.channels.shape[2] + low
    true, error, heard, to_blocks = room[0], room[1], room[2], b >= 0 and len(out.blocks) > 0
    for j in range(len(C)):
        own = C[j, low : low + n]
        if squared_norm(own) == 0.0 and b < 0:
            continue
        for m in range(n):  # column j of Σ δuᴴ, of Σ (Cu + s·δ)uᴴ, and of A·C
            error[m] = at.blocks[i, b, errors + m, j] if b >= 0 else 0j
            true[m], heard[m] = s * error[m] if b >= 0 else price * own[m], _times(A[m], own)
        for k in range(len(C) if b >= 0 else 0):
            add_scaled_vector(true, at.blocks[i, b, k, j], C[k, low:])
            if to_blocks:
                out.blocks[i, b, k, j] += overlap(C[k, low : low + n], heard)
        for m in range(n):
            out.channels[i, row[FIRST] + j, low + m] += 2.0 * _times(A[m], true)
            for k in range(n):
                R[m, k] += true[m] * own[k].conjugate() + own[m] * (s * error[k]).conjugate()
            if to_blocks:
                out.blocks[i, b, errors + m, j] += s * heard[m]
                out.blocks[i, b, j, errors + m] += s * heard[m].conjugate()
        out.stretch[i, c, station] += 2.0 * overlap(heard, error).real
        if len(out.prices) and b < 0:
            out.prices[i, c] += overlap(own, heard).real
    for m in range(n):
        if b >= 0:
            add_scaled_vector(R[m], s * s, at.blocks[i, b, errors + m, errors:])
            out.stretch[i, c, station] += 2.0 * s * overlap(A[m], at.blocks[i, b, errors + m, errors:]).real
            if to_blocks:
                add_scaled_vector(out.blocks[i, b, errors + m, errors : errors + n], s * s, A[m])
        elif len(C) == 0:
            R[m, m] = price
            if len(out.prices):
                out.prices[i, c] += A[m, m].real


@leaf
def _times(row: Complex, vector: Complex) -> complex:
    total = 0j
    for k in range(len(row)):
        total += row[k] * vector[k]
    return total
