"""Where a `fast` solve's time goes, beside the arithmetic of its Newton steps."""

import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from wpcn_torch.engines.native.engine import NativeEngine
from wpcn_torch.engines.native.path import Path
from wpcn_torch.initialiser import load_initialiser
from wpcn_torch.methods.collect import audited_columns
from wpcn_torch.methods.dispatch import Finding, initial_guess
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.sdp.cones import FIRST_DIAGONAL, FIRST_PAIR, SIZE, SPAN
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.refine import refine
from wpcn_torch.search.signals import prices_of, signals_of
from wpcn_torch.studies.bench.measuring import Figure, solved

_NEWTON, _STEERING = "Newton steps of Phase II", "setting up Phase II, and steering time and price"


class _TimedEngine(NativeEngine):
    seconds = 0.0

    def _advance(self, path: Path, goal: float, centre: bool = False, pause: float = 0.0) -> int:
        started = time.perf_counter()
        outcome = super()._advance(path, goal, centre, pause)
        self.seconds += time.perf_counter() - started
        return outcome


def breakdown(quick: bool) -> Iterator[Figure]:
    scenario, initialiser = Scenario(), load_initialiser(None)
    channels = scenario.sample(100 if quick else 1000, seed=0)
    solved(channels[:2], scenario)
    spent: dict[str, float] = defaultdict(float)
    findings, iterations, operations, mark = [], 0, 0.0, time.perf_counter()

    def lap(stage: str) -> None:
        nonlocal mark
        spent[stage] += time.perf_counter() - mark
        mark = time.perf_counter()

    for index in range(len(channels)):
        draw = Draw(channels, index, scenario, _TimedEngine)
        lap("scaling, Phase I's curve and the cheap bounds")
        _, guess = initial_guess(draw, initialiser)
        lap("features and network")
        trial = refine(draw, guess)
        lap(_STEERING)
        findings.append(Finding("optimal", "", signals_of(draw, trial), prices_of(draw, trial)))
        lap("recovery and prices")
        assert isinstance(draw.engine, _TimedEngine)
        spent[_STEERING] -= draw.engine.seconds
        spent[_NEWTON] += draw.engine.seconds
        iterations += draw.engine.iterations
        operations += draw.engine.iterations * _step_operations(draw.engine.path) if draw.engine.path else 0.0
        mark = time.perf_counter()
    audited_columns(channels, scenario, findings, 0)
    lap("audit and result")
    yield from (Figure(f"time: {stage}", 1e6 * total / len(channels), "us") for stage, total in spent.items())
    yield Figure("Newton steps a draw", iterations / len(channels), "")
    yield Figure("their arithmetic", 1e-6 * operations / len(channels), "Mflop")
    yield Figure("their pace", 1e-9 * operations / spent[_NEWTON], "Gflop/s")


def _step_operations(path: Path) -> float:
    """Real operations in one step, without padding or the trial factorisations for its length."""
    layout, arrow, total = path.cones.layout.tolist(), path.work.arrow, 0.0
    for block, after in pairwise(layout):
        size, span = block[SIZE], block[SPAN]
        diagonals, pairs = after[FIRST_DIAGONAL] - block[FIRST_DIAGONAL], after[FIRST_PAIR] - block[FIRST_PAIR]
        total += 2 * 8 * size * (diagonals + 2 * pairs)  # the sparse half of two evaluations
        if span > size:
            total += 8 * size * span * (2 * size + 3 * (size + span))  # their dense half, and three lifts
        total += 7.5 * 8 * size**3  # six products and an inverse
        total += 22 * pairs**2 + 18 * pairs * diagonals + 3 * diagonals**2  # the Schur entries
    border = arrow.size - arrow.own
    return total + (len(arrow.panels) * (arrow.size**3 - border**3) + border**3) / 3
