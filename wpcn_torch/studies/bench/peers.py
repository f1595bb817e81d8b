"""A whole `fast` solve against a general conic solver on one Phase II problem, at the draw's optimal time and price."""

import time
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from itertools import islice
from typing import Any

import numpy as np

from wpcn_torch.api.schemes import planned_problem
from wpcn_torch.api.solve import solve
from wpcn_torch.engines.protocol import TIGHT
from wpcn_torch.engines.solver import NATIVE, new_solver, run
from wpcn_torch.methods.batch import SLOT, Batch
from wpcn_torch.model.conditions import of_draw
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.search.demand import make_demand, make_query
from wpcn_torch.studies.bench.measuring import Figure, seconds, seconds_a_draw
from wpcn_torch.studies.bench.problems import Problem, from_paper, mixed_problem, square
from wpcn_torch.verify.energy_bound import Stations

_GRID_POINTS = 210
_GOAL = " (goal: 1,000)"
_IN_SPAN = "Clarabel in the span"
_EVERYONE = ("Clarabel", _IN_SPAN, *["Moreau"] * bool(find_spec("moreau")))
_BYSTANDERS = {"bystanders": 2}
_INGREDIENTS: dict[str, dict[str, Any]] = {
    "noisy eavesdropper": {"eve_noise_dbm": -110},
    "3 eavesdroppers": {"eavesdroppers": 3},
    "user CSI error": {"user_csi_error": 1e-4, "rate_req": 6},
    "jamming residual": {"jamming_residual": 0.01},
    "two amplifiers": {"k1_ap": 1e-3, "k2_ap": 1, "rate_req": 6},
    "unlike users": {"noise_dbm": [-110, -105], "rate_tol": [0.1, 0.5], "k3": [0, 1]},
    "antenna caps": {"antenna_pmax_ps_dbm": 20, "antenna_pmax_ap_dbm": -20},
    "bystanders' most": _BYSTANDERS | {"bystander_max_dbm": -60},
    "bystanders' least": _BYSTANDERS | {"bystander_min_dbm": -70},
    "harvester table": {"eh_input_w": [1e-4, 1e-3, 1e-2, 4e-2], "eh_output_w": [0, 3e-4, 6e-3, 2e-2]},
    "mains": {"mains": True},
    "downlink": {"preset": "downlink"},
    "zero-forcing": {"scheme": "zero-forcing"},
    "no jamming": {"scheme": "no-jamming", "eve_noise_dbm": -105, "rate_req": 2, "rate_tol": 0.5},
}


def mix(quick: bool) -> Iterator[Figure]:
    """Four draws a call. The first problems are run untimed as well, to load the code."""
    problems, times, statuses = [mixed_problem(10_000 + index) for index in range(20 if quick else 1000)], [], []
    for channels, scenario, scheme in [*problems[:20], *problems]:
        started = time.perf_counter()
        statuses.append(solve(channels, scenario, scheme=scheme).status)
        times.append((time.perf_counter() - started) / len(channels))
    ours, peer = np.sort(times[20:]), _peer_times(problems, 2 if quick else 100, ["Clarabel"])["Clarabel"]
    yield from _against("the mix, mean", ours.mean(), {"Clarabel": float(np.nanmean(peer))})
    yield from _against("the mix, median", float(np.median(ours)), {"Clarabel": float(np.nanmedian(peer))})
    yield Figure("the mix: share of the slowest tenth", 100 * ours[-len(ours) // 10 :].sum() / ours.sum(), "%")
    yield Figure("the mix: proved", 100 * np.isin(statuses[20:], ("optimal", "infeasible")).mean(), "%")


def paper(quick: bool) -> Iterator[Figure]:
    scenario, draws = from_paper(), 200 if quick else 2000
    peers = _peer_seconds(scenario, 1 if quick else 10, _EVERYONE)
    yield from _against("paper, in a batch", seconds_a_draw(scenario, draws), peers)
    channels = scenario.sample(draws // 4, seed=0)
    times = np.array([[seconds(solve, channels[i], scenario) for i in range(len(channels))] for _ in range(3)])
    yield from _against("paper, one draw a call", times.mean(), peers)
    # Each draw's median of three, so that the tail is the solver's and not the operating system's.
    own = np.sort(np.median(times, axis=0))
    yield Figure("paper: mean of the slowest 1% over the median", own[-len(own) // 100 :].mean() / np.median(own), "x")


def large(quick: bool) -> Iterator[Figure]:
    for name, scenario in (("12 antennas a side", square(12)), ("6 users on 8 antennas", square(8, 6))):
        peers = _peer_seconds(scenario, 1 if quick else 2, _EVERYONE)
        yield from _against(name, seconds_a_draw(scenario, 20 if quick else 200), peers)


def wider(quick: bool) -> Iterator[Figure]:
    for name, keys in _INGREDIENTS.items():
        scheme, scenario = keys.get("scheme", "optimal"), from_paper(**{k: keys[k] for k in keys.keys() - {"scheme"}})
        ours = seconds_a_draw(scenario, 10 if quick else 100, scheme=scheme)
        yield from _against(name, ours, _peer_seconds(scenario, 1 if quick else 3, scheme=scheme))


def grid(quick: bool) -> Iterator[Figure]:
    scenario, few = from_paper(), 1 if quick else 5
    ours, peer = seconds_a_draw(scenario, 200), _peer_seconds(scenario, few)["Clarabel"]
    native = seconds(solve, scenario.sample(few, seed=0), scenario, "grid") / few
    yield Figure(f"the paper's grid, as {_GRID_POINTS} Clarabel solves, over fast", _GRID_POINTS * peer / ours, "x")
    yield Figure("the paper's grid, on the native engine, over fast", native / ours, "x")


def _against(name: str, ours: float, peers: dict[str, float]) -> Iterator[Figure]:
    yield Figure(f"{name}: fast, whole", 1e3 * ours, "ms")
    for peer, theirs in peers.items():
        yield Figure(f"{name}: {peer}, one SDP", 1e3 * theirs, "ms")
        yield Figure(f"{name}: speed-up over {peer}", theirs / ours, "x" + _GOAL * (peer == "Clarabel"))


def _peer_seconds(
    scenario: Scenario, draws: int, peers: Sequence[str] = ("Clarabel",), scheme: str = "optimal"
) -> dict[str, float]:
    """Each peer's median; NaN if it solves no draw."""
    problems = (Problem(scenario.sample(1, start=i), scenario, scheme) for i in range(10 * draws))
    times = _peer_times(problems, draws, peers)
    return {peer: float(np.median([each for each in times[peer] if each > 0] or np.nan)) for peer in peers}


def _peer_times(problems: Iterable[Problem], count: int, peers: Sequence[str]) -> dict[str, list[float]]:
    """Each peer's seconds on the first draw of the first `count` problems in which that has an optimum."""
    from wpcn_torch.engines.conic.peer import in_span, solver_seconds

    times: dict[str, list[float]] = {peer: [] for peer in peers}
    solved = ((problem, solve(problem.channels[0], problem.scenario, scheme=problem.scheme)) for problem in problems)
    for (channels, scenario, scheme), result in islice((x for x in solved if x[1].status[0] == "optimal"), count):
        batch = Batch.of(Problems.of(channels[0], *planned_problem(channels[0], scenario, scheme, None)))
        conditions = of_draw(batch.two, 0)
        demand = make_demand(conditions, Stations(*batch.budgets[0, :SLOT].tolist()), 0.0)
        query = make_query(demand, result.tau[0, 1] / scenario.slot_s, result.price_energy[0], np.inf)
        optimum = float(query.cost @ run(new_solver(conditions, NATIVE), query, TIGHT, False).power)
        for peer in peers:
            stated = in_span(conditions) if peer == _IN_SPAN else conditions
            times[peer].append(solver_seconds(stated, query, optimum, peer.split()[0].upper()))
    return times
