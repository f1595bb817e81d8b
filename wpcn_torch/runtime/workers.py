"""Independent jobs on this machine's processes."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import TypeVar

Job = TypeVar("Job")
Done = TypeVar("Done")

_WATCH_S = 0.5


def map_in_order(function: Callable[[Job], Done], jobs: Iterable[Job], workers: int) -> Iterator[Done]:
    """Yield each job's result in order. Jobs are drawn lazily, and each worker keeps to one thread."""
    if workers == 1:
        yield from map(function, jobs)
        return
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(),)):
        pool = Parallel(n_jobs=workers, return_as="generator", batch_size=1, max_nbytes=None)
    try:
        yield from pool(delayed(function)(job) for job in jobs)
    except BrokenExecutor as error:
        raise ChildProcessError("A worker process died, perhaps for lack of memory. Try fewer workers.") from error


def _follow(parent: int) -> None:
    """End this worker when its parent dies. A killed parent cannot stop it, and it would wait for minutes."""
    starter = os.getppid()

    def watch() -> None:
        with suppress(ProcessLookupError):
            while os.getppid() == starter:
                os.kill(parent, 0)  # signals nothing; it fails if the parent died before this worker was up
                time.sleep(_WATCH_S)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
