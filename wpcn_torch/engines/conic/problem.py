"""One query in CVXPY. With the conditions of Phase II it is the paper's relaxed problem:

    minimise   cost_AP·tr(Σ W_k + U + Ψ) + cost_PS·tr(Z + Θ)
    over       W_k, U, Z ⪰ 0,   Ψ ≥ η(diag(Σ W_k + U)),   Θ ≥ η(diag Z)
    such that  C_apᴴ·A·C_ap + C_psᴴ·J·C_ps + c·I ⪰ 0   for each condition, and all channels in its balls,
    where      A = Σ a_k·W_k + a_U·U + a_Ψ·Ψ,   J = a_Z·Z + a_Θ·Θ.

With B(Ĉ) = [[ĈᴴĈ − υ²I, −Ĉᴴ], [−Ĉ, I]], the S-procedure makes that exact in two inequalities, for some N and t, γ ≥ 0:

    t·B(Ĉ_ap) + blockdiag(c·I + N, A) ⪰ 0
    γ·B(Ĉ_ps) + blockdiag(−N, J)      ⪰ 0

Both are written on (u, e), where the true channel takes the combiner u to Ĉ·u + reach·e. Then B is diagonal, and t and
γ stay near one however small the ball is. `units.py` gives every other scale.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from wpcn_torch.engines.conic.blindness import blind_listeners
from wpcn_torch.engines.conic.units import Listener, Units, antennas_of
from wpcn_torch.engines.conic.variables import Distortion, Hermitian, real_form
from wpcn_torch.engines.protocol import Query
from wpcn_torch.model.arrays import Complex
from wpcn_torch.model.conditions import AP, BLOCK, PS, PSI, THETA, Conditions
from wpcn_torch.model.solution import stations_of


class Inequality(NamedTuple):
    """left ⪰ 0, in which the signals of `station` are heard through `frame`."""

    left: Any
    constraint: cp.Constraint
    station: int
    frame: Complex
    reach: float = 0.0


class Program:
    """The problem, with its `signals` by column of the weights, and each condition's `inequalities`.

    Each inequality keeps `room`, so that the solver's tolerance leaves it true. Without `curved`, Ψ and Θ are only
    non-negative. The `blind` conditions take the form of `blindness.py`, which also explains `at_ap`.
    """

    def __init__(self, conditions: Conditions, query: Query, units: Units, room: float, curved: bool, at_ap: bool):
        self.conditions, self.units, self.room, self.curved = conditions, units, room, curved
        self.blind = blind_listeners(conditions, units, at_ap)
        self.stations = stations_of(conditions)
        self.covariances = {s: Hermitian(basis) for s, basis in units.bases.items()}
        self.distortions: dict[int, Distortion] = {}
        self.constraints = [covariance.cone for covariance in self.covariances.values()]
        for station, column in ((AP, PSI), (PS, THETA)):
            self._amplify(station, len(self.stations) + column)
        self.signals: dict[int, Hermitian | Distortion] = {**self.covariances, **self.distortions}
        self.margin: Any = cp.Variable(nonneg=True) if query.demand.any() else cp.Constant(0.0)
        self.inequalities = {c: self._state(c, each) for c, each in units.listeners.items() if len(each.constant)}
        self.constraints += [each.constraint for stated in self.inequalities.values() for each in stated]
        cost = sum(query.cost[self.stations[s]] * X.total(np.eye(len(X.basis))) for s, X in self.signals.items())
        self.objective = -self.margin if query.demand.any() else cost / units.objective

    def _amplify(self, station: int, column: int) -> None:
        """Ψ ≥ η(diag(Σ W_k + U)), or Θ ≥ η(diag Z)."""
        k1, k2 = self.conditions.amplifiers[station]
        unit = self.units.distortion[antennas_of(self.conditions, station)]
        sent = [X for s, X in self.covariances.items() if self.stations[s] == station]
        if not (sent and unit.any()):
            return
        self.distortions[column] = distortion = Distortion(unit)
        knee = unit ** (1 / k2) / k1 ** (1 / k2)  # the load that distorts by one unit
        loads = cp.multiply(1 / knee, sum(X.loads() for X in sent))
        if k2 == 1:
            self.constraints.append(distortion.y == loads)
        elif self.curved:
            self.constraints.append(cp.PowCone3D(distortion.y, np.ones(len(unit)), loads, 1 / k2))
        else:
            self.constraints.append(distortion.y >= 0)

    def _state(self, c: int, listener: Listener) -> list[Inequality]:
        heard = {s: X for s, X in self.signals.items() if listener.weights[s] != 0}
        at = {station: {s: X for s, X in heard.items() if self.stations[s] == station} for station in (AP, PS)}
        C = [listener.channels[antennas_of(self.conditions, station)] for station in (AP, PS)]
        width = len(listener.constant)

        def hears(station: int, channels: Complex) -> Any:
            return sum(listener.weights[s] * X.through(channels) for s, X in at[station].items())

        def strength(station: int) -> float:
            return max(abs(listener.weights[s]) * np.abs(X.basis).max() ** 2 for s, X in at[station].items())

        uncertain = [station for station in (AP, PS) if at[station] and listener.balls[station].any()]
        if self.conditions.table[c, BLOCK] < 0 or (width == 1 and not uncertain):
            power = sum(listener.weights[s] * X.total(C[self.stations[s]]) for s, X in heard.items())
            return [self._require(power + listener.constant[0] - self.margin * listener.demand[0], AP, C[AP])]
        if c in self.blind:
            frame = np.eye(len(C[AP])) / np.sqrt(strength(AP))
            return [self._require(hears(AP, frame), AP, frame)]
        N = Hermitian(np.eye(width))
        stated = []
        for station in uncertain or [AP]:
            ball, errors = listener.balls[station], np.eye(len(C[station]) if uncertain else 0)
            u, e = np.vsplit(np.eye(width + len(errors)), [width])
            left: Any = 0.0
            if station == min(uncertain, default=AP):
                left = real_form(u.T * listener.constant @ u) - self.margin * real_form(u.T * listener.demand @ u)
                left += sum(hears(known, C[known] @ u) for known in (AP, PS) if known not in uncertain)
            if len(uncertain) == 2:
                left += N.through(u) if station == AP else -N.through(u)
            frame, reach = C[station], 0.0
            if uncertain:
                reach, t = (np.abs(ball).max() / strength(station)) ** 0.25, cp.Variable(nonneg=True)
                frame = C[station] @ u + reach * e
                left += t * real_form(block_diag(-ball / reach**2, errors)) + hears(station, frame)
            stated.append(self._require(left, station, frame, reach))
        return stated

    def _require(self, left: Any, station: int, frame: Complex, reach: float = 0.0) -> Inequality:
        constraint = left >> self.room * np.eye(left.shape[0]) if left.shape else left >= self.room
        return Inequality(left, constraint, station, frame, reach)
