"""Kernels as plain Python: for a first small solve, and under NUMBA_DISABLE_JIT=1 for a debugger.

Compiled and plain kernels cannot share their objects. So work that misses a kernel starts again from its beginning.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba.core import config

Done = TypeVar("Done")

_BUDGET_S = 8.0  # of plain work in a process, about a tenth of what compiling takes
_spent_s = 0.0
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)  # of plain work; None if it is compiled
_cached_only = ContextVar("cached_only", default=False)


class _StartAgain(BaseException):
    """No `Exception`, so that it is not taken for one draw's failure."""


def sparing_compilation(work: Callable[[], Done]) -> Done:
    """Return `work()` from cached kernels, or else from plain Python while its budget lasts, or else by compiling."""
    global _spent_s
    if _spent_s < _BUDGET_S and not is_plain():
        with suppress(_StartAgain):
            return _with(_cached_only, True, work)
        _announce()
        started = time.monotonic()
        try:
            with suppress(_StartAgain):
                return _with(_deadline, started + _BUDGET_S - _spent_s, work)
        finally:
            _spent_s += time.monotonic() - started
    return work()


def is_plain() -> bool:
    return config.DISABLE_JIT or _deadline.get() is not None


def before_compiling() -> None:
    if _cached_only.get():
        raise _StartAgain


def run_plainly(function: Callable[..., Done], *args: Any, **named: Any) -> Done:
    """Python raises on 1/0 or log(0), where compiled code goes on with an infinity. Such work has to be compiled."""
    if time.monotonic() > (_deadline.get() or math.inf):
        raise _StartAgain
    try:
        with np.errstate(all="ignore"):
            return function(*args, **named)
    except (ArithmeticError, ValueError) as error:
        raise error if config.DISABLE_JIT else _StartAgain from None


def _with(variable: ContextVar[Any], value: Any, work: Callable[[], Done]) -> Done:
    context = copy_context()
    context.run(variable.set, value)
    return context.run(work)


@cache
def _announce() -> None:
    logging.getLogger("wpcn_torch").warning(
        "Solving without compiling, which is slow. Larger work compiles the solver, and so does `wpcn compile`."
    )
