"""Times measured within this process."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np

from wpcn_torch.model.problem import Problems
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.search.draw import Batch
from wpcn_torch.studies.bench.measuring import EVM, Figure, seconds, seconds_a_draw, solved, square
from wpcn_torch.verify.audit import audit

# A small indoor network: few PS antennas, a strong eavesdropper, a modest rectifier and a poor amplifier.
_INDOOR: dict[str, Any] = {
    **{"ps_antennas": 3, "ap_antennas": 5, "eve_antennas": 3, "users": 3, "carrier_hz": 2.4e9, "breakpoint_m": 5},
    **{"ps_ap_distance_m": 3, "ap_user_distance_m": 20, "ap_eve_distance_m": 12, "ps_eve_distance_m": 14},
    **{"rate_req": [1.5, 3, 4], "rate_tol": 0.3, "csi_error": 0.05, "noise_dbm": -95},
    **{"eh_m": 0.009, "eh_a": 250, "eh_b": 0.006, "k1": 0.02, "k2": 2, "k3": 4},
    **{"pmax_ps_dbm": 36, "pmax_ap_dbm": 20, "circuit_ap_w": 2e-4, "circuit_ps_w": 0.01},
}
_HARD: dict[str, dict[str, Any]] = {
    "printed": {"preset": "printed"},
    "k3 = 3": {"k3": 3},
    "a battery of 1e-4 J": {"residual_energy_j": 1e-4},
    "4 antennas a side": {"ps_antennas": 4, "ap_antennas": 4},
    "rate_req = 11": {"rate_req": 11},
    "3% EVM": EVM,
    "indoor": _INDOOR,
}
_INFEASIBLE: dict[str, Any] = {"ps_antennas": 4, "ap_antennas": 4, "rate_req": 9, "noise_dbm": -93}
_LAYER_BATCH = 64
_BATCH = 128  # the draws that a solve takes at once


def regimes(quick: bool) -> Iterator[Figure]:
    times = []
    for name in ("paper", *_HARD):
        times.append(1e3 * seconds_a_draw(Scenario(**{"preset": "paper"} | _HARD.get(name, {})), 10 if quick else 300))
        yield Figure(f"fast, in a batch: {name}", times[-1], "ms")
    yield Figure("fast, in a batch: geometric mean of all but paper", geometric_mean(times[1:]), "ms")


def certify(quick: bool) -> Iterator[Figure]:
    for name in ("paper", "printed", "downlink"):
        scenario, draws = Scenario.load(name), 4 if quick else 50
        plain, proved = seconds_a_draw(scenario, 4 * draws), seconds_a_draw(scenario, draws, certify=True)
        yield Figure(f"certify, {name}: a draw", 1e3 * proved, "ms")
        yield Figure(f"certify, {name}: over fast", proved / plain, "x")


def growth(quick: bool) -> Iterator[Figure]:
    for antennas, users in ((4, 2), (6, 2), (12, 2), (32, 2), (12, 1), (12, 4), (12, 6), (12, 8)):
        time = seconds_a_draw(square(antennas, users), 4 if quick else 60)
        yield Figure(f"fast on {antennas} antennas a side, K = {users}", 1e3 * time, "ms")


def layer(quick: bool) -> Iterator[Figure]:
    import torch

    from wpcn_torch.layer.module import FixedTimeLayer

    def a_draw(loss: str, draws: int, backend: str = "native", threads: int = 1) -> float:
        scenario = Scenario(preset="paper", **_INFEASIBLE) if loss == "shortfall" else Scenario(preset="paper")
        module, channels = FixedTimeLayer(scenario, backend=backend), scenario.sample(1 if quick else draws, seed=0)
        links = {name: torch.tensor(getattr(channels, name), requires_grad=True) for name in "LhfGE"}
        tau = None if loss == "shortfall" else torch.tensor([0.1, 0.85], dtype=torch.float64, requires_grad=True)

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
    yield Figure("layer, shortfall, forward and backward: native", 1e3 * a_draw("shortfall", _LAYER_BATCH), "ms")


def workers(quick: bool) -> Iterator[Figure]:
    scenario = Scenario(preset="paper")
    channels = scenario.sample(1000 if quick else 6000, seed=0)
    solved(channels[:1000], scenario, workers=2)  # starts the processes
    one, two = (seconds(solved, channels, scenario, workers=count) for count in (1, 2))
    yield Figure("draws a second, one worker", len(channels) / one, "1/s")
    yield Figure("two workers over one", one / two, "x")


def breakdown(quick: bool) -> Iterator[Figure]:
    scenario = Scenario(preset="paper")
    channels = scenario.sample(_BATCH, seed=0)
    result = solved(channels, scenario)
    stages = [
        lambda: solved(channels, scenario),
        lambda: Batch(Problems.of(channels, scenario)),
        lambda: audit(channels, scenario, result),
    ]
    whole, stating, auditing = np.median([list(map(seconds, stages)) for _ in range(1 if quick else 9)], axis=0)
    for stage, time in (("stating", stating), ("searching", whole - stating - auditing), ("auditing", auditing)):
        yield Figure(f"time for a paper draw: {stage}", 1e6 * time / _BATCH, "us")
    yield Figure("Newton steps a draw", float(result.iterations.mean()), "")
