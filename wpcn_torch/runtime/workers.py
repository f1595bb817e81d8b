"""Independent jobs on this machine's processes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import TypeVar

Job = TypeVar("Job")
Done = TypeVar("Done")


def map_in_order(function: Callable[[Job], Done], jobs: Iterable[Job], workers: int) -> Iterator[Done]:
    """Yield each job's result in order. Jobs are drawn lazily, and each worker keeps to one thread."""
    if workers == 1:
        yield from map(function, jobs)
        return
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1):
        pool = Parallel(n_jobs=workers, return_as="generator", batch_size=1, max_nbytes=None)
    try:
        yield from pool(delayed(function)(job) for job in jobs)
    except BrokenExecutor as error:
        raise ChildProcessError("A worker process died, perhaps for lack of memory. Try fewer workers.") from error
