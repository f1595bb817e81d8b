"""Independent jobs on threads, which run side by side because kernels release the GIL."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, TypeVar

from wpcn_torch.runtime.stopping import Flag, raise_if_stopped, watching

Job = TypeVar("Job")
Done = TypeVar("Done")

_AHEAD = 4  # jobs in hand for each worker, so that a slow one does not idle the others
_POLL_S = 0.1
_GRACE_S = 1.0  # for stopped jobs to end. One that is deaf to its flag is left to finish alone


def map_in_order(function: Callable[[Job], Done], jobs: Iterable[Job], workers: int) -> Iterator[Done]:
    """Yield each job's result in order. Jobs are drawn lazily, and see the caller's context variables.

    Python handles Ctrl-C only in the main thread and between kernels, so that thread only waits, even for one worker.
    If the caller is interrupted or stops iterating, or a job raises, the running jobs see `stop_requested()`.
    """
    if workers == 1 and threading.current_thread() is not threading.main_thread():
        for job in jobs:
            done = function(job)
            raise_if_stopped()
            yield done
        return
    stop, queue = Flag(), SimpleQueue[Any]()
    pending, started = deque[Future[Done]](), 0
    try:
        for job in jobs:
            pending.append(Future())
            queue.put((pending[-1], contextvars.copy_context(), job))
            if started < workers:
                started += 1
                threading.Thread(target=_serve, args=(function, queue, stop), daemon=True).start()
            if len(pending) > _AHEAD * (workers - 1):
                yield _next_result(pending)
        while pending:
            yield _next_result(pending)
    finally:
        stop.value = True
        for _ in range(started):
            queue.put(None)
        wait([future for future in pending if not future.cancel()], _GRACE_S)


def _serve(function: Callable[[Any], Any], queue: SimpleQueue[Any], stop: Flag) -> None:
    with watching(stop):
        for future, context, job in iter(queue.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(context.run(function, job))
                except BaseException as error:
                    future.set_exception(error)


def _next_result(pending: deque[Future[Done]]) -> Done:
    while not wait([pending[0]], _POLL_S).done:
        raise_if_stopped()
    return pending.popleft().result()
