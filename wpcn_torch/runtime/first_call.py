"""What a user sees of a compilation: one line, and in a terminal a progress bar."""

import gc
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.stopping import raise_if_stopped

# At the usual 700, Python spends a fifth of Numba's time in looking for garbage.
_ALLOCATIONS_PER_COLLECTION = 1_000_000

_awaited: dict[Any, Callable[[int], None]] = {}


@contextmanager
def compiling(kernel: Any) -> Iterator[None]:
    _announce()
    needed = _uncompiled(kernel)
    title = f"Compiling {kernel.py_func.__name__}"
    thresholds = gc.get_threshold()
    try:
        gc.set_threshold(thresholds[0] and _ALLOCATIONS_PER_COLLECTION, *thresholds[1:])
        # The last step is the wait for the machine code.
        with progress_bar(title, len(needed) + 1, bool(sys.stderr and sys.stderr.isatty()), transient=True) as step:
            _awaited.update(dict.fromkeys(needed, step))
            yield
    finally:
        _awaited.clear()
        gc.set_threshold(*thresholds)


def advance(kernel: Any) -> None:
    raise_if_stopped()
    if step := _awaited.pop(kernel, None):
        step(1)


@cache
def _announce() -> None:
    """A warning reaches standard error even where logging has not been set up."""
    logging.getLogger("wpcn_torch").warning("Compiling the solver. This takes a minute or two, once.")


def _uncompiled(kernel: Any) -> set[Any]:
    """The kernels that this one names, directly or not."""
    found, pending = set(), [kernel]
    while pending:
        candidate = pending.pop()
        if isinstance(candidate, type(kernel)) and not candidate.overloads and candidate not in found:
            found.add(candidate)
            pending += map(candidate.py_func.__globals__.get, candidate.py_func.__code__.co_names)
    return found
