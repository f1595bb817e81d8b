"""A flag for each thread that asks its work to end early. Kernels can read it, without the GIL.

Work that sees the flag may return anything, since whoever raised it drops the result.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

Flag = ctypes.c_bool

# CPython's thread-specific storage holds the flag's address. Cached code finds the slot by this name.
_SYMBOL = "wpcn_stop_slot"
_SLOT = (ctypes.c_uint64 * 4)()  # room for a Py_tss_t, which starts as zeros
ctypes.pythonapi.PyThread_tss_create(_SLOT)
binding.add_symbol(_SYMBOL, ctypes.addressof(_SLOT))
_thread = threading.local()


def stop_requested() -> bool:
    """Whether this thread's work is no longer wanted. A kernel or a leaf may call it."""
    return bool(getattr(_thread, "flag", False))


def raise_if_stopped() -> None:
    if stop_requested():
        raise KeyboardInterrupt


@contextmanager
def watching(flag: Flag) -> Iterator[None]:
    """Make this the flag of the current thread, which must not have one."""
    _thread.flag = flag
    ctypes.pythonapi.PyThread_tss_set(_SLOT, ctypes.byref(flag))
    try:
        yield
    finally:
        ctypes.pythonapi.PyThread_tss_set(_SLOT, None)
        del _thread.flag


type_callable(stop_requested)(lambda _: lambda: types.boolean)


@lower_builtin(stop_requested)
def _read_flag(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    byte, module = ir.IntType(8), builder.module
    slot = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, byte, _SYMBOL)
    look_up = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
    address = builder.call(cgutils.get_or_insert_function(module, look_up, "PyThread_tss_get"), [slot])
    address = builder.select(cgutils.is_null(builder, address), cgutils.alloca_once_value(builder, byte(0)), address)
    return cgutils.is_not_null(builder, builder.load_atomic(address, "monotonic", 1))
