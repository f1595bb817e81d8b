"""The paper's search: a fixed-time solve at every point of a grid over both durations, and zooms around the best."""

import math
from collections.abc import Iterable

from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.model.conditions import AP
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.runtime.stopping import raise_if_stopped
from wpcn_torch.search.curve import plan_charging
from wpcn_torch.search.demand import least_ap_energy, make_query
from wpcn_torch.search.local import descend, polish
from wpcn_torch.search.state import Search, charging_time, most_ap_energy, solve
from wpcn_torch.search.tuning import NEWTON, PROOF
from wpcn_torch.verify.free_bound import least_power

_ZOOM = 4  # each round divides the step by this, and covers the best point's neighbours
_MOST_ROUNDS = 20

Cell = tuple[int, int]  # τ_I and τ_II, in steps


def search_grid(search: Search, points: int, zoom: int | None) -> None:
    """τ_I runs over 0, 1/n, … and τ_II over 1/n, …, 1, with a sum of at most 1.

    With a `zoom` of None, each τ_II has its best τ_I, and the rounds go on until the neighbours cost the same.
    """
    steps, is_exact = points, zoom is None
    cells = ((i, j) for j in range(steps, 0, -1) for i in ([0] if is_exact else range(steps - j + 1)))
    energies, around = _energies(search, cells, steps, is_exact), range(is_exact - _ZOOM, _ZOOM + (not is_exact))
    for _ in range(_MOST_ROUNDS if zoom is None else zoom):
        (charge, serve), least = min(energies.items(), key=lambda item: item[1])
        if least == math.inf or (is_exact and _is_flat(list(energies.values()), least)):
            break
        steps, centre = steps * _ZOOM, (charge * _ZOOM, serve * _ZOOM)
        near = ((centre[0] + i, centre[1] + j) for j in around for i in ([0] if is_exact else around) if i or j)
        cells = ((i, j) for i, j in near if i >= 0 and j > 0 and i + j <= steps)
        energies = _energies(search, cells, steps, is_exact) | {centre: least}
    if is_exact:
        polish(search)  # with the time free, since on a limit only the slope in τ_II reveals the prices


def _is_flat(energies: list[float], least: float) -> bool:
    finite = [energy for energy in energies if energy < math.inf]
    return len(finite) > 2 and max(finite) <= least * (1.0 + 3.0 * NEWTON.gain)


def _energies(search: Search, cells: Iterable[Cell], steps: int, is_exact: bool) -> dict[Cell, float]:
    energies = {}
    for charge, serve in cells:
        raise_if_stopped()
        energies[charge, serve] = _energy_at(search, math.nan if is_exact else charge / steps, serve / steps)
    return energies


@kernel
def _energy_at(search: Search, charge_time: float, time: float) -> float:
    """The least energy at these times, or a rough one if that is above the best so far.

    Infinite if there is no design.
    """
    search.charge_time, stations, best = charge_time, search.demand.stations, search.best
    ap_energy, spare = least_ap_energy(search.demand, time), charging_time(search, time)
    charging = plan_charging(search.phase_one.curve, ap_energy - stations.battery, spare, not math.isnan(charge_time))
    if not charging.cost < 1.1 * best.energy:  # even beams free of interference cost more
        return math.inf
    price = 1.0 + min(charging.marginal, 10.0 * search.phase_one.curve.best_price)
    price = best.price if best.energy < math.inf else price
    least = descend(search, time, price, math.inf, NEWTON.middle_gap, (time, time))
    return search.best.energy if search.best.energy < best.energy else max(least, best.energy * (1.0 + 1e-12))


@kernel
def is_refuted(search: Search) -> bool:
    """Whether the engine calls every time infeasible. It stands in for the proof, which knows no own constraints.

    An interval is easier than each of its times if it has the rates of its longest, and the other limits of its
    shortest.
    """
    pending = [search.window]
    for _ in range(PROOF.most_solves):
        if len(pending) == 0:
            return True
        low, high = pending.pop()
        query = make_query(search.demand, low, 1.0, most_ap_energy(search, low))
        easiest = make_query(search.demand, high, 1.0, math.inf)
        for c in search.demand.users.rows:
            query.sinr[c] = easiest.sinr[c]
        is_possible = least_power(search.demand.users, high) < query.constant[AP]
        if is_possible and solve(search, high, query, NEWTON.middle_gap, False).verdict != Verdict.INFEASIBLE:
            if low == high:
                break
            pending.append((low, math.sqrt(low * high)))
            pending.append((math.sqrt(low * high), high))
    return False
