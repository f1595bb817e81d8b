"""Times measured within this process."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np

from wpcn_torch.api.limit import max_rate
from wpcn_torch.methods.batch import Batch
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.studies.bench.measuring import Figure, seconds, seconds_a_draw, solved
from wpcn_torch.studies.bench.problems import REGIMES, from_paper, square
from wpcn_torch.verify.audit import audit

_INFEASIBLE: dict[str, Any] = {"ps_antennas": 4, "ap_antennas": 4, "rate_req": 9, "noise_dbm": -93}
_CROWDED: dict[str, Any] = {"rate_req": 2, "ap_antennas": 16, "users": 16, "eavesdroppers": 2, "user_csi_error": 0.01}
_WIDER: dict[str, Any] = {"eavesdroppers": 2, "eve_noise_dbm": -105, "user_csi_error": 1e-4, "jamming_residual": 0.01}
_GROUPS: dict[str, Any] = {"ap_groups": [8, 16], "group_pmax_ap_dbm": [-48, np.inf]}  # the cap binds on each draw
_LAYER_BATCH = 64
_PAPER = from_paper()
_BATCH = 128  # the draws that a solve takes at once


def regimes(quick: bool) -> Iterator[Figure]:
    times = []
    for name, keys in REGIMES.items():
        times.append(1e3 * seconds_a_draw(from_paper(**keys), 10 if quick else 300))
        yield Figure(f"fast, in a batch: {name}", times[-1], "ms")
    yield Figure("fast, in a batch: their geometric mean", geometric_mean(times), "ms")
    scenario = from_paper()
    channels = scenario.sample(2 if quick else 50, seed=0)
    max_rate(channels[0], scenario)
    yield Figure("max_rate: paper", 1e3 * seconds(max_rate, channels, scenario) / len(channels), "ms")
    grouped = Scenario(preset="downlink", ap_antennas=24, users=4, rate_req=3, **_GROUPS)
    yield Figure("a cap on a group, 24 antennas", 1e3 * seconds_a_draw(grouped, 2 if quick else 30), "ms")
    if not quick:
        crowded = Scenario(preset="downlink", **_CROWDED)
        yield Figure("an infeasible downlink for 16 users", seconds(solved, crowded.sample(1), crowded), "s")


def growth(quick: bool) -> Iterator[Figure]:
    for antennas, users in ((4, 2), (6, 2), (12, 2), (32, 2), (12, 1), (12, 4), (12, 6), (12, 8)):
        each = seconds_a_draw(square(antennas, users), 4 if quick else 60)
        yield Figure(f"fast on {antennas} antennas a side, K = {users}", 1e3 * each, "ms")


def layer(quick: bool) -> Iterator[Figure]:
    import torch

    from wpcn_torch.layer.module import FixedTimeLayer

    def a_draw(
        loss: str,
        draws: int,
        backend: str = "native",
        threads: int = 1,
        scenario: Scenario = _PAPER,
        free: bool = False,
    ) -> float:
        module, channels = FixedTimeLayer(scenario, backend=backend), scenario.sample(1 if quick else draws, seed=0)
        links = {name: torch.tensor(getattr(channels, name), requires_grad=True) for name in "LhfGE"}
        tau = None if free else torch.tensor([0.1, 0.85], dtype=torch.float64, requires_grad=True)

        def both_ways() -> None:
            out = module(tau, **links)
            parts = (out.w, out.Z, out.V) if loss == "design" else (getattr(out, loss),)
            torch.stack([part.real.sum() for part in parts]).sum().backward()

        torch.set_num_threads(threads)
        repeats = 1 if quick or backend != "native" else 9
        return float(np.median([seconds(both_ways) for _ in range(1 + repeats)][1:])) / len(channels)

    for loss in ("energy", "design"):
        two, one = (a_draw(loss, _LAYER_BATCH, threads=threads) for threads in (2, 1))
        conic = a_draw(loss, 4, "cvxpylayers")
        yield Figure(f"layer, {loss}, forward and backward: native", 1e3 * one, "ms")
        yield Figure(f"layer, {loss}, forward and backward: cvxpylayers", 1e3 * conic, "ms")
        yield Figure(f"layer, {loss}: speed-up", conic / one, "x")
        yield Figure(f"layer, {loss}: two threads over one", one / two, "x")
    for name, loss, scenario, free in (
        ("with tau=None", "energy", _PAPER, True),
        ("on 32 antennas a side", "design", square(32), False),
        ("in the wider model", "design", from_paper(**_WIDER), False),
        ("of infeasible draws", "shortfall", from_paper(**_INFEASIBLE), True),
    ):
        each = a_draw(loss, _LAYER_BATCH, scenario=scenario, free=free)
        yield Figure(f"layer, {loss} {name}, forward and backward: native", 1e3 * each, "ms")


def workers(quick: bool) -> Iterator[Figure]:
    scenario = Scenario(preset="paper")
    channels = scenario.sample(1000 if quick else 6000, seed=0)
    solved(channels[:1000], scenario, workers=2)
    one, two = (seconds(solved, channels, scenario, workers=count) for count in (1, 2))
    yield Figure("draws a second, one worker", len(channels) / one, "1/s")
    yield Figure("two workers over one", one / two, "x")


def breakdown(quick: bool) -> Iterator[Figure]:
    scenario = Scenario(preset="paper")
    channels = scenario.sample(_BATCH, seed=0)
    result = solved(channels, scenario)
    stages = [
        lambda: solved(channels, scenario),
        lambda: Batch.of(Problems.of(channels, scenario)),
        lambda: audit(channels, scenario, result),
    ]
    whole, stating, auditing = np.median([list(map(seconds, stages)) for _ in range(1 if quick else 9)], axis=0)
    for stage, each in (("stating", stating), ("searching", whole - stating - auditing), ("auditing", auditing)):
        yield Figure(f"time for a paper draw: {stage}", 1e6 * each / _BATCH, "us")
    yield Figure("Newton steps a draw", float(result.iterations.mean()), "")
