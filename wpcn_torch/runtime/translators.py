"""Processes that run LLVM on the other cores, while Numba goes on to the next kernel."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from wpcn_torch.runtime import machine_code

Done = TypeVar("Done")
Translate = Callable[..., tuple[bytes, bytes, bool]]

_MOST_PROCESSES = 8  # Numba's half runs in one thread, and cannot keep more of them busy
_IDLE_S = 10  # longer than the pauses within one compilation


def submit(job: Callable[[Translate], Done]) -> Future[Done]:
    """Run `job(translate)` in the background. Jobs start in order, so one may wait for an earlier one."""
    future: Future[Done] = Future()
    _jobs(os.getpid()).put((job, future))
    return future


@cache
def _jobs(process: int) -> SimpleQueue:
    """One queue per process, since threads do not survive a fork."""
    jobs: SimpleQueue = SimpleQueue()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for _ in range(min(cores, _MOST_PROCESSES)):
        threading.Thread(target=_serve, args=(jobs,), daemon=True).start()
    return jobs


def _serve(jobs: SimpleQueue) -> None:
    translator = _Translator()
    while True:
        try:
            job, future = jobs.get(timeout=_IDLE_S if translator.process else None)
        except Empty:
            translator.stop()
            continue
        try:
            future.set_result(job(translator))
        except Exception as error:
            future.set_exception(error)


class _Translator:
    """`machine_code.translate` in a process that ends with its input, or here if that process fails."""

    process: Any = None

    def __call__(self, *job: Any) -> tuple[bytes, bytes, bool]:
        # Where Python is embedded, the executable is the host program.
        if Path(sys.executable or "").name.lower().startswith("python"):
            try:
                self.process = self.process or _start()
                pickle.dump(job, self.process.stdin)
                self.process.stdin.flush()
                return pickle.load(self.process.stdout)
            except Exception:
                self.stop()
        return machine_code.translate(*job)

    def stop(self) -> None:
        process, self.process = self.process, None
        if process:
            with suppress(OSError), process:
                process.kill()


def _start() -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, "-P", machine_code.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent
    )
