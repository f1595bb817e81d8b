"""Ctrl-C while compiled kernels run."""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Make Ctrl-C raise `KeyboardInterrupt`, where Numba would crash and NumPy would drop it.

    Numba calls Python as a kernel returns arrays, and cannot bear an interrupt there, so that one waits a moment.
    NumPy clears any error of some look-ups, so an interrupt that never arrived is raised again at the end.
    """
    usual, raised = signal.getsignal(signal.SIGINT), list[BaseException]()
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        if any(_may_serve_a_kernel(caller) for caller, _ in traceback.walk_stack(frame)):
            threading.Timer(1e-3, _thread.interrupt_main).start()
            return
        try:
            usual(number, frame)
        except KeyboardInterrupt as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if raised:
        raise raised[0]


def _may_serve_a_kernel(frame: FrameType) -> bool:
    """A returning kernel unpickles its arrays' types, and builds its named tuples."""
    return frame.f_code.co_name == "_numba_unpickle" or frame.f_globals.get("__name__", "").startswith("namedtuple_")
