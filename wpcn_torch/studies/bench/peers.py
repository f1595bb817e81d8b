"""A whole `fast` solve against a general conic solver on one Phase II problem, at the draw's optimal time and price."""

from collections.abc import Iterator
from importlib.util import find_spec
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
from wpcn_torch.studies.bench.problems import square
from wpcn_torch.verify.energy_bound import Stations

_GRID_POINTS = 210
_IN_SPAN = "Clarabel in the span"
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


def paper(quick: bool) -> Iterator[Figure]:
    scenario, draws = Scenario(preset="paper"), 200 if quick else 2000
    peers = _peer_seconds(scenario, 1 if quick else 10, everyone=True)
    yield from _against("paper, in a batch", seconds_a_draw(scenario, draws), peers)
    channels = scenario.sample(draws // 4, seed=0)
    times = np.array([[seconds(solve, channels[i], scenario) for i in range(len(channels))] for _ in range(3)])
    yield from _against("paper, one draw a call", times.mean(), peers)
    # Each draw's median of three, so that the tail is the solver's and not the operating system's.
    own = np.sort(np.median(times, axis=0))
    yield Figure("paper: mean of the slowest 1% over the median", own[-len(own) // 100 :].mean() / np.median(own), "x")


def large(quick: bool) -> Iterator[Figure]:
    for name, scenario in (("12 antennas a side", square(12)), ("6 users on 8 antennas", square(8, 6))):
        peers = _peer_seconds(scenario, 1 if quick else 2, everyone=True)
        yield from _against(name, seconds_a_draw(scenario, 20 if quick else 200), peers)


def wider(quick: bool) -> Iterator[Figure]:
    for name, keys in _INGREDIENTS.items():
        scheme, scenario = (
            keys.get("scheme", "optimal"),
            Scenario(**{"preset": "paper"} | {key: keys[key] for key in keys.keys() - {"scheme"}}),
        )
        ours = seconds_a_draw(scenario, 10 if quick else 100, scheme=scheme)
        yield from _against(name, ours, _peer_seconds(scenario, 1 if quick else 3, scheme=scheme))


def grid(quick: bool) -> Iterator[Figure]:
    scenario, few = Scenario(preset="paper"), 1 if quick else 5
    ours, peer = seconds_a_draw(scenario, 200), _peer_seconds(scenario, few)["Clarabel"]
    native = seconds(solve, scenario.sample(few, seed=0), scenario, "grid") / few
    yield Figure(f"the paper's grid, as {_GRID_POINTS} Clarabel solves, over fast", _GRID_POINTS * peer / ours, "x")
    yield Figure("the paper's grid, on the native engine, over fast", native / ours, "x")


def _against(name: str, ours: float, peers: dict[str, float]) -> Iterator[Figure]:
    yield Figure(f"{name}: fast, whole", 1e3 * ours, "ms")
    for peer, time in peers.items():
        yield Figure(f"{name}: {peer}, one SDP", 1e3 * time, "ms")
        yield Figure(f"{name}: speed-up over {peer}", time / ours, "x")


def _peer_seconds(scenario: Scenario, draws: int, everyone: bool = False, scheme: str = "optimal") -> dict[str, float]:
    """Each peer's median over the first draws that have an optimum; NaN if it solves none of them."""
    from wpcn_torch.engines.conic.peer import in_span, solver_seconds

    channels = scenario.sample(10 * draws, seed=0)
    problems, result = (
        Problems.of(channels, *planned_problem(channels, scenario, scheme, None)),
        solve(channels, scenario, scheme=scheme),
    )
    batch, peers = (
        Batch.of(problems),
        ["Clarabel", *[_IN_SPAN] * everyone, *["Moreau"] * (everyone and bool(find_spec("moreau")))],
    )
    times: list[list[float]] = []
    for i in np.flatnonzero(result.status == "optimal")[:draws]:
        conditions = of_draw(batch.two, i)
        demand = make_demand(conditions, Stations(*batch.budgets[i, :SLOT].tolist()), 0.0)
        query = make_query(demand, result.tau[i, 1] / scenario.slot_s, result.price_energy[i], np.inf)
        optimum = float(query.cost @ run(new_solver(conditions, NATIVE), query, TIGHT, False).power)
        stated = [in_span(conditions) if peer == _IN_SPAN else conditions for peer in peers]
        times.append(
            [
                solver_seconds(each, query, optimum, peer.split()[0].upper())
                for each, peer in zip(stated, peers, strict=True)
            ]
        )
    columns = [[row[i] for row in times if not np.isnan(row[i])] for i in range(len(peers))]
    return {peer: float(np.median(column or np.nan)) for peer, column in zip(peers, columns, strict=True)}
