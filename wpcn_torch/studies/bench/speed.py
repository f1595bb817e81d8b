"""Times measured within this process."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from wpcn_torch.api.solve import solve
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.refine import refine, rough_guess
from wpcn_torch.studies.bench.measuring import Figure, seconds, seconds_a_draw, solved, square

_GRID_POINTS = 210


def _peer_seconds(channels: Channels, scenario: Scenario) -> dict[str, float]:
    """Each general solver's median own time for one Phase II problem, at the draw's optimal time and price."""
    from wpcn_torch.engines.conic.peer import solver_seconds

    problems = []
    for index in range(len(channels)):
        draw = Draw(channels, index, scenario)
        trial = None if draw.obstacle else refine(draw, rough_guess(draw))
        if trial and trial.solved:
            problems.append((draw.link, draw.query(trial.time, trial.price)))
    medians = {}
    for solver in ("CLARABEL", "MOREAU") if find_spec("moreau") else ("CLARABEL",):
        times = []
        for link, query in problems:
            try:
                times.append(solver_seconds(link, query, solver))
            except ArithmeticError:
                continue  # a problem that the peer cannot solve has no time
        if times:
            medians[solver.title()] = float(np.median(times))
    return medians


def _against_peer(name: str, channels: Channels, scenario: Scenario, peer_draws: int) -> tuple[list[Figure], float]:
    peers, ours = _peer_seconds(channels[:peer_draws], scenario), seconds_a_draw(channels, scenario)
    peer = min(peers.values(), default=np.nan)
    figures = [Figure(f"{name}: {solver}, one SDP", 1e3 * time, "ms") for solver, time in peers.items()]
    figures += [Figure(f"{name}: fast, whole", 1e3 * ours, "ms"), Figure(f"{name}: speed-up", peer / ours, "x", 30)]
    return figures, peer


def paper(quick: bool) -> Iterator[Figure]:
    scenario = Scenario()
    channels = scenario.sample(200 if quick else 2000, seed=0)
    figures, peer = _against_peer("paper, in a batch", channels, scenario, 2 if quick else 20)
    yield from figures
    draws = [channels[i] for i in range(len(channels))]
    times = np.array([[seconds(solve, draw, scenario) for draw in draws] for _ in range(3)])
    yield Figure("paper, one draw a call: fast, whole", 1e3 * times.mean(), "ms")
    yield Figure("paper, one draw a call: speed-up", peer / times.mean(), "x", 10)
    # Each draw's median of three, so that the tail is the solver's and not the operating system's.
    own = np.sort(np.median(times, axis=0))
    yield Figure(
        "paper: mean of the slowest 1% over the median", own[-len(own) // 100 :].mean() / np.median(own), "x", at_most=5
    )


def large(quick: bool) -> Iterator[Figure]:
    for name, scenario in (("12 antennas a side", square(12, 2)), ("6 users on 8 antennas", square(8, 6))):
        yield from _against_peer(name, scenario.sample(20 if quick else 200, seed=0), scenario, 1 if quick else 3)[0]


def grid(quick: bool) -> Iterator[Figure]:
    scenario = Scenario()
    channels = scenario.sample(200, seed=0)
    few = channels[: 2 if quick else 20]
    ours, peer = seconds_a_draw(channels, scenario), min(_peer_seconds(few, scenario).values())
    native = seconds(partial(solve, method="grid"), few, scenario) / len(few)
    yield Figure(f"the paper's grid, as {_GRID_POINTS} peer solves, over fast", _GRID_POINTS * peer / ours, "x")
    yield Figure("the paper's grid, on the native engine, over fast", native / ours, "x")


def growth(quick: bool) -> Iterator[Figure]:
    for antennas, users in ((4, 2), (6, 2), (12, 2), (32, 2), (12, 1), (12, 4), (12, 6), (12, 8)):
        scenario = square(antennas, users)
        time = seconds_a_draw(scenario.sample(4 if quick else 100, seed=0), scenario)
        yield Figure(f"fast on {antennas} antennas a side, K = {users}", 1e3 * time, "ms")


def layer(quick: bool) -> Iterator[Figure]:
    import torch

    from wpcn_torch.layer.module import FixedTimeLayer

    torch.set_num_threads(1)
    scenario = Scenario()
    channels = scenario.sample(1 if quick else 8, seed=0)

    def both_ways(module: FixedTimeLayer, of_design: bool) -> None:
        links = {name: torch.tensor(getattr(channels, name), requires_grad=True) for name in "LhfGE"}
        out = module(torch.tensor([0.1, 0.85], dtype=torch.float64, requires_grad=True), **links)
        (out.w.real.sum() + out.Z.real.sum() + out.V.real.sum() if of_design else out.energy.sum()).backward()

    for name, of_design in (("energy", False), ("design", True)):
        times = {}
        for backend in ("native", "cvxpylayers"):
            module = FixedTimeLayer(scenario, backend=backend)
            both_ways(module, of_design)
            times[backend] = seconds(both_ways, module, of_design) / len(channels)
            yield Figure(f"layer, {name}, forward and backward: {backend}", 1e3 * times[backend], "ms")
        yield Figure(f"layer, {name}: speed-up", times["cvxpylayers"] / times["native"], "x", 30)


def workers(quick: bool) -> Iterator[Figure]:
    scenario = Scenario()
    channels = scenario.sample(1000 if quick else 10_000, seed=0)
    solved(channels[:1000], scenario, 2)  # starts the processes
    one, two = (seconds(solved, channels, scenario, count) for count in (1, 2))
    yield Figure("draws a second, one worker", len(channels) / one, "1/s")
    yield Figure("two workers over one", one / two, "x", 1.7)
