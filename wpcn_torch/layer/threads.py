"""Where the layer's own work runs."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

import numpy as np
import torch

Each = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Return `work(each, *arguments)` from a new thread. `each` maps over as many threads as torch may use.

    Torch keeps its modes by thread. So no default device, autocast, transform or hook of the caller's reaches the
    work, and autograd is on in it, which inside an operator it is not. Nor can Ctrl-C land in a kernel there.
    """
    threads, ended = torch.get_num_threads(), Event()

    def each(function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        def run(job: Any) -> Any:
            if ended.is_set():
                raise KeyboardInterrupt
            return _quietly(function, job)

        return list(pool.map(run, jobs)) if threads > 1 and len(jobs) > 1 else [run(job) for job in jobs]

    def start() -> Any:
        own = [torch.from_numpy(part.numpy(force=True)) if torch.is_tensor(part) else part for part in arguments]
        return _quietly(work, each, *own)

    with ThreadPoolExecutor(threads) as pool, ThreadPoolExecutor(1) as lead:
        try:
            return lead.submit(start).result()
        finally:
            ended.set()


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(all="ignore"):  # overflow in one draw shows in its outcome
        return function(*arguments)
