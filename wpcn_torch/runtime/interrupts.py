"""Ctrl-C while compiled kernels run."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Numba calls Python as a kernel returns arrays, and crashes if that call is interrupted. So wait a moment."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual):
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        caller = frame
        while caller and not _may_serve_a_kernel(caller):
            caller = caller.f_back
        if caller:
            threading.Timer(1e-3, _thread.interrupt_main).start()
        else:
            usual(number, frame)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _may_serve_a_kernel(frame: FrameType) -> bool:
    """A returning kernel unpickles its arrays' types, and builds its named tuples."""
    return frame.f_code.co_name == "_numba_unpickle" or frame.f_globals.get("__name__", "").startswith("namedtuple_")
