"""Units in which no coefficient of a query exceeds one, and neither do its unknowns or their multipliers by much.

Each signal gets an ellipsoid, and each condition the power that its rewards would then deliver. A signal's ellipsoid
is in turn the largest that the budget and the conditions which penalise it allow. A few rounds settle both. The budget
is in money, so a link that is too weak to be worth using just has small coefficients, down to zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Query
from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.conditions import AP, BLOCK, FIRST, PS, PSI, THETA, WIDTH, Conditions, weights_at
from wpcn_torch.model.solution import stations_of
from wpcn_torch.verify.dual_bound import power_caps

_ROUNDS = 6
_DEAF = 1e-14  # a combiner whose amplitude is this far below the strongest hears only rounding


class Listener(NamedTuple):
    """One condition, in its own unit."""

    combiners: Complex  # (width, combiner); for a bound on a trace, a multiple of the identity
    channels: Complex  # (antenna, combiner)
    balls: Complex  # (station, combiner, combiner): the combiner u meets errors δ with ‖δ‖² ≤ uᴴ·ball·u
    weights: Real  # (beam + 4,)
    constant: Real  # (combiner,) a diagonal
    demand: Real  # (combiner,) likewise, for one unit of the margin


class Units(NamedTuple):
    """Signal s is B·Y·Bᴴ watts, with B = `bases[s]` on its own station's antennas. A silent signal has no entry."""

    objective: float  # of the cost, or of the margin
    budget: Real  # (station,) watts
    bases: dict[int, Complex]
    distortion: Real  # (antenna,) watts; zero where there is none
    listeners: dict[int, Listener]  # by condition, of those present


def antennas_of(conditions: Conditions, station: int) -> slice:
    return slice(0, conditions.ap) if station == AP else slice(conditions.ap, conditions.channels.shape[1])


def units_for(conditions: Conditions, query: Query, spent: float | None = None, watts: float = math.inf) -> Units:
    """An earlier attempt may have shown what is `spent` at the optimum, and that no station needs more than `watts`."""
    scaling = _Scaling(conditions, query)
    caps, wants_margin = np.minimum(power_caps(conditions, query.constant), watts), query.demand.any()
    cost = np.ones(2) if wants_margin else query.cost
    if wants_margin and spent is None and np.isfinite(caps).all():
        spent = caps.sum()
    money = spent or min(float(cost @ caps), 1.0) or 1.0
    budget = np.minimum(money / cost, caps)
    bases = {s: math.sqrt(budget[scaling.stations[s]]) * axes for s, axes in scaling.open_axes(budget).items()}
    for _ in range(_ROUNDS):
        if spent is None:
            money = min(money * scaling.shortage(bases), float(cost @ caps) or 1.0)
            before, budget = budget, np.minimum(money / cost, caps)
            growth = np.sqrt(np.divide(budget, before, out=np.ones(2), where=before > 0))
            bases = {s: basis * growth[scaling.stations[s]] for s, basis in bases.items()}
        listeners = {c: scaling.listener(c, bases) for c in scaling.present}
        bases = {s: scaling.basis(s, axes, budget, listeners) for s, axes in scaling.open_axes(budget).items()}
    listeners = {c: scaling.listener(c, bases) for c in scaling.present}
    if wants_margin:
        money = 1 / max([listener.demand.max(initial=0.0) for listener in listeners.values()] + [1e-300])
        listeners = {c: listener._replace(demand=listener.demand * money) for c, listener in listeners.items()}
    return Units(money, budget, bases, scaling.distortion(budget, listeners), listeners)


class _Scaling:
    def __init__(self, conditions: Conditions, query: Query) -> None:
        self.conditions, self.query, self.stations = conditions, query, stations_of(conditions)
        self.weights = weights_at(conditions, query.sinr)
        self.present = np.flatnonzero(np.isfinite(query.constant)).tolist()
        self.own = [antennas_of(conditions, station) for station in self.stations]

    def open_axes(self, budget: Real) -> dict[int, Complex]:
        """Orthonormal directions for each signal that may be sent."""
        conditions, axes = self.conditions, {}
        for s in np.flatnonzero(conditions.sends & (budget[self.stations[:-2]] > 0)).tolist():
            axes[s] = np.eye(self.own[s].stop - self.own[s].start, dtype=complex)
            if s < len(conditions.spaces):
                values, vectors = np.linalg.eigh(conditions.spaces[s])
                axes[s] = vectors[:, values > 0.5]
        return {s: columns for s, columns in axes.items() if columns.size}

    def shortage(self, bases: dict[int, Complex]) -> float:
        """By what factor these ellipsoids must grow to deliver all that is asked for."""
        needs = [c for c in self.present if self.query.constant[c] < 0]
        offers = [np.linalg.norm(self._rewards(c, bases, or_penalties=True)) ** 2 for c in needs]
        return sum(-self.query.constant[c] / offer for c, offer in zip(needs, offers, strict=True) if offer > 0) or 1.0

    def listener(self, c: int, bases: dict[int, Complex]) -> Listener:
        (channels, radii), constant = self._columns(c), self.query.constant[c]
        heard = self._rewards(c, bases, or_penalties=constant == 0)
        identity: Any = np.eye(channels.shape[1])
        if self.conditions.table[c, BLOCK] < 0:
            combiners = identity / math.sqrt(np.linalg.norm(heard) ** 2 + abs(constant) or 1.0)
        else:
            _, sizes, axes = np.linalg.svd(np.vstack([heard, math.sqrt(abs(constant)) * identity]), full_matrices=False)
            kept = sizes > _DEAF * sizes[0]
            combiners = axes[kept].conj().T / sizes[kept]
        balls, gains = (combiners.conj().T * radii.T[:, None]) @ combiners, (np.abs(combiners) ** 2).sum(0)
        return Listener(
            combiners, channels @ combiners, balls, self.weights[c], constant * gains, self.query.demand[c] * gains
        )

    def basis(self, s: int, axes: Complex, budget: Real, listeners: dict[int, Listener]) -> Complex:
        station, rows, white = self.stations[s], [0 * axes[:1]], 1 / budget[self.stations[s]]
        for c, listener in listeners.items():
            if (weight := listener.weights[s]) < 0 and self.conditions.table[c, WIDTH]:
                rows.append(math.sqrt(-weight) * listener.channels[self.own[s]].conj().T @ axes)
                white -= weight * listener.balls[station].trace().real
        _, sizes, turn = np.linalg.svd(np.vstack(rows))
        return axes @ turn.conj().T / np.sqrt(white + np.pad(sizes, (0, len(turn) - len(sizes))) ** 2)

    def distortion(self, budget: Real, listeners: dict[int, Listener]) -> Real:
        unit = np.zeros(self.conditions.channels.shape[1])
        for station, column in ((AP, PSI), (PS, THETA)):
            if budget[station] > 0 and self.conditions.amplifiers[station, 0] > 0:
                own, exposure = self.own[column], 1 / budget[station]
                for listener in listeners.values():
                    gains = (np.abs(listener.channels[own]) ** 2).sum(1) + listener.balls[station].trace().real
                    exposure = np.maximum(exposure, abs(listener.weights[column]) * gains)
                unit[own] = 1 / exposure
        return unit

    def _columns(self, c: int) -> tuple[Complex, Real]:
        first, width = self.conditions.table[c, [FIRST, WIDTH]]
        antennas = self.conditions.channels.shape[1]
        if width == 0:
            return np.eye(antennas, dtype=complex), np.zeros((antennas, 2))
        return self.conditions.channels[first : first + width].T, self.conditions.radii[first : first + width]

    def _rewards(self, c: int, bases: dict[int, Complex], or_penalties: bool) -> Complex:
        heard = self._amplitudes(c, self.weights[c], bases)
        return self._amplitudes(c, -self.weights[c], bases) if or_penalties and not heard.any() else heard

    def _amplitudes(self, c: int, weights: Real, bases: dict[int, Complex]) -> Complex:
        """A factor A of what condition c hears of the ellipsoids with positive weights, AᴴA, its balls included."""
        channels, radii = self._columns(c)
        rows = [channels[:0]]
        for s, basis in bases.items():
            if weights[s] > 0:
                reach = np.sqrt(radii[:, self.stations[s]]) * np.abs(basis).max()
                rows += [
                    math.sqrt(weights[s]) * part for part in (basis.conj().T @ channels[self.own[s]], np.diag(reach))
                ]
        return np.vstack(rows)
