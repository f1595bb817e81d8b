"""Phase II at the central path's point near each draw's optimum, where its linear system can be solved."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from wpcn_torch.engines.native import NativeEngine, Path, State, central_path, read_centre, respond, summary_of
from wpcn_torch.engines.protocol import Query
from wpcn_torch.engines.turning import add_turning
from wpcn_torch.layer.optimum import Optimum
from wpcn_torch.layer.parts import Part
from wpcn_torch.layer.shortfall import Trial, margin_query, setting_of
from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.model.conditions import Conditions, of_draw
from wpcn_torch.runtime.workers import map_in_order
from wpcn_torch.search.demand import energies, make_query

_SAME_ENERGY, _AT_EDGE = 1e-3, 1e-3  # relative, and of the margin

Centre = tuple[Path, Callable[[State, State, int], None]] | None  # a path, and what solves its linear system


class Centres:
    """One part of the Lagrangian, for those draws that have it."""

    def __init__(self, optimum: Optimum, draws: Iterable[int], centre_of: Callable[[int], Centre]) -> None:
        self._two, self._threads, self.state = optimum.batch.two, optimum.threads, State.blank(optimum.batch.two)
        self._outside = np.zeros_like(self.state.covariances[:, 0]) + np.eye(self._two.channels.shape[2])
        self._solvers: dict[int, Any] = dict.fromkeys(draws)

        def enter(i: int) -> None:
            if centre := centre_of(i):
                read_centre(centre[0], self.state, self._outside, i)
                self._solvers[i] = centre[1]

        self._each(enter)
        self.stalled = [i for i, solver in self._solvers.items() if not solver]

    def respond(self, part: Part, turning: bool, term: State, change: State) -> None:
        """With `turning`, the term may also pull outside the span in which a draw was solved."""
        self._each(lambda i: self._solvers[i] and self._solvers[i](term, change, i))
        if turning:
            two, costs = self._two._replace(weights=constant(part.conditions.weights)), constant(part.costs)
            add_turning(two, costs, self.state, self._outside, term, change)

    def _each(self, work: Callable[[int], Any]) -> None:
        draws, count = list(self._solvers), min(len(self._solvers), 2 * self._threads)
        list(map_in_order(lambda first: list(map(work, draws[first::count])), range(count), self._threads))


def cost_centres(optimum: Optimum) -> Centres:
    """The search's own where it ended on the centre, and otherwise from one more solve.

    Where the AP's energy jumps at its price, no price singles out the design. Its supply then caps it.
    """
    anchor, batch, conic = optimum.anchor, optimum.batch, optimum.given.call.backend != "native"

    def centre_of(i: int) -> Centre:
        if (path := optimum.paths.get(i)) is not None:
            return path, partial(respond, path)
        conditions, demand = of_draw(batch.two, i), setting_of(batch, i)[0]
        time, price, spent = anchor.at.time[i], 1.0 + anchor.at.price[i], optimum.ap_energy[i]
        centre = _centre(conditions, make_query(demand, time, price, math.inf), conic)
        if not (centre and anchor.free.price[i]):
            return centre
        if abs(energies(demand.stations, time, summary_of(centre[0])[0])[0] / spent - 1.0) <= _SAME_ENERGY:
            return centre
        anchor.put(i, False, price=price / 2 - 1.0, by_supply=1.0)
        return _centre(conditions, make_query(demand, time, price / 2, spent), conic)

    return Centres(optimum, np.flatnonzero(optimum.cost.prices.any(1)).tolist(), centre_of)


def margin_centres(optimum: Optimum, sloping: Iterable[int]) -> Centres:
    """For each infeasible draw, and for those `sloping` draws that lie on an edge of the feasible times."""
    batch, queries = optimum.batch, dict(optimum.margin_queries)
    for i in sloping:
        query = margin_query(setting_of(batch, i)[0], Trial(1.0, optimum.anchor.at.time[i], math.inf, 1.0))
        if abs(NativeEngine(of_draw(batch.two, i)).solve(query).margin - 2.0) <= _AT_EDGE:
            queries[i] = query
    return Centres(optimum, queries, lambda i: _centre(of_draw(batch.two, i), queries[i], False))


def _centre(conditions: Conditions, query: Query, conic: bool) -> Centre:
    """If one back end stalls, the other steps in."""
    for by_clarabel in (conic, not conic):
        if by_clarabel and find_spec("cvxpylayers"):
            from wpcn_torch.layer.conic_engine import ConicEngine  # loads CVXPY

            (engine := ConicEngine(conditions)).solve(query)
            if engine.program:
                return engine.path, engine.program.respond
        elif not by_clarabel and (path := central_path(conditions, query)) is not None:
            return path, partial(respond, path)
    return None
