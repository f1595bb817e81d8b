"""The benchmark. Every ratio is of two things measured in the same run, on one thread."""

from collections.abc import Callable, Iterator, Sequence

from threadpoolctl import threadpool_limits

from wpcn_torch.api.arguments import check_name
from wpcn_torch.studies.bench import peers, processes, speed
from wpcn_torch.studies.bench.measuring import Figure

PARTS: dict[str, Callable[[bool], Iterator[Figure]]] = {
    "mix": peers.mix,
    "paper": peers.paper,
    "large": peers.large,
    "wider": peers.wider,
    "grid": peers.grid,
    "regimes": speed.regimes,
    "growth": speed.growth,
    "layer": speed.layer,
    "workers": speed.workers,
    "breakdown": speed.breakdown,
    "huge": processes.huge,
    "distortion": processes.distortion,
    "count": processes.count,
    "compile": processes.first_call,
}


def run_benchmark(parts: Sequence[str], quick: bool) -> Iterator[Figure]:
    """Yield each figure as it is measured. `quick` uses fewer draws, so its figures are rougher."""
    for name in parts:
        check_name("part", name, list(PARTS))
    for name in parts or PARTS:
        with threadpool_limits(1):
            yield from PARTS[name](quick)
