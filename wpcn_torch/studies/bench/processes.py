"""Figures that need a fresh process: peak memory, and the first call."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from wpcn_torch.model.result import ARRAYS
from wpcn_torch.studies.bench.measuring import Figure, seconds, solved
from wpcn_torch.studies.bench.problems import EVM, square

_CHILD = "from wpcn_torch.studies.bench.processes import report; import json, sys; report(*json.loads(sys.argv[1]))"
_PATIENCE_S = 180.0  # 128 antennas take about a minute
_WARM_ANTENNAS = 24  # of the first call, which loads the code that large arrays need
_MANY = 100  # draws, for which a solve does not stay in plain Python
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def huge(quick: bool) -> Iterator[Figure]:
    yield from _time_and_memory("32 antennas a side, 4 users", _in_fresh_process(2 if quick else 20, 32, 4))


def distortion(quick: bool) -> Iterator[Figure]:
    times = []
    for antennas, users, draws in ((24, 2, 5), (48, 2, 3), (128, 4, 1))[: 1 if quick else None]:
        run = _in_fresh_process(1 if quick else draws, antennas, users, EVM, patience=_PATIENCE_S)
        times.append(run["seconds"])
        yield from _time_and_memory(f"3% EVM, {antennas} antennas a side, {users} users", run)
    if not quick:
        yield Figure("3% EVM: 48 antennas over 24", times[1] / times[0], "x")


def count(quick: bool) -> Iterator[Figure]:
    few = 300 if quick else 3000
    # A shared machine's pace drifts, so the short run is timed on both sides of the long one.
    small, big, again = (_in_fresh_process(draws) for draws in (few, 10 * few, few))
    yield from _time_and_memory(f"{few:,} paper draws", small)
    more = f"{10 * few:,} draws over {few:,}"
    yield Figure(f"{more}: time", 20 * big["seconds"] / (small["seconds"] + again["seconds"]), "x")
    yield Figure(f"{more}: more peak memory", (big["peak"] - small["peak"]) / 1e6, "MB")
    yield Figure(f"{more}: more in arrays", (big["arrays"] - small["arrays"]) / 1e6, "MB")


def first_call(quick: bool) -> Iterator[Figure]:
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            run = _in_fresh_process(_MANY, NUMBA_CACHE_DIR=empty)
        yield Figure("first call, with an empty cache", run["first"], "s")
        yield Figure(f"the next, which compiles for its {_MANY} draws", _MANY * run["seconds"], "s")
    _in_fresh_process(1)
    yield Figure("first call, from the cache", _in_fresh_process(1)["first"], "s")


def _time_and_memory(name: str, run: dict[str, float]) -> Iterator[Figure]:
    yield Figure(f"{name}: a draw", 1e3 * run["seconds"], "ms")
    yield Figure(f"{name}: peak memory", run["peak"] / 1e9, "GB")


def _in_fresh_process(
    draws: int, antennas: int = 6, users: int = 2, keys: Any = None, patience: float | None = None, **variables: str
) -> dict[str, float]:
    """What `report` prints, or NaN if it outlasts the patience."""
    command = [sys.executable, "-c", _CHILD, json.dumps([draws, antennas, users, keys or {}])]
    try:
        done = subprocess.run(
            command, env=os.environ | _ONE_THREAD | variables, stdout=subprocess.PIPE, timeout=patience
        )
    except subprocess.TimeoutExpired:
        return {"seconds": math.nan, "peak": math.nan}
    if done.returncode:
        raise ChildProcessError(f"The benchmark's process for {draws:,} draws ended with status {done.returncode}.")
    return dict(json.loads(done.stdout))


def report(draws: int, antennas: int, users: int, keys: dict[str, Any]) -> None:
    """The fresh process: print its first call's seconds, a later draw's, its peak bytes, and those of its arrays."""
    scenario, small, results = square(antennas, users, **keys), square(min(antennas, _WARM_ANTENNAS), users, **keys), []
    first, channels = seconds(solved, small.sample(1), small), scenario.sample(draws, seed=0)
    each = seconds(lambda: results.append(solved(channels, scenario))) / draws
    arrays = [*channels.links.values(), *(getattr(results[0], name) for name in ARRAYS)]
    print(json.dumps({"first": first, "seconds": each, "peak": _peak_bytes(), "arrays": sum(a.nbytes for a in arrays)}))


def _peak_bytes() -> float:
    """Linux's own count starts anew with the program, whereas `getrusage` would inherit the parent's."""
    try:
        with open("/proc/self/status") as status:
            return next(1024.0 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    except OSError:
        return float("nan")
