"""Numba decorators whose disk cache follows every source file that a kernel depends on."""

import hashlib
import itertools
import logging
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import bytecode, compiler, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from wpcn_torch.runtime import cache as disk
from wpcn_torch.runtime.sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

_config: Any = numba.config
# No fastmath: even contraction alone gives other bits when freshly compiled than from the cache.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Numba tells symbols apart by a count, and entries that different processes made are loaded into one.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(60))


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its array views need no reference counts."""
    return _compile(function, _nrt=False)


def inner(function: Function) -> Function:
    """A `leaf` meant for kernels. Its entry point for Python is compiled only if Python calls it."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    return function if _config.DISABLE_JIT else cast(Function, _Kernel(function, _OPTIONS | options))


class _Kernel(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._source = None if function.__closure__ else source_digest(function.__module__)
        self._for_python = not options.get("no_cpython_wrapper")

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a callee again for each constant integer that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        if self._for_python:
            super().add_overload(result)
        else:
            self.overloads[tuple(result.signature.args)] = result

    def _compile_for_args(self, *args: Any) -> Any:
        return super()._compile_for_args(*args) if self._for_python else self._twin._compile_for_args(*args)

    @cached_property
    def _twin(self) -> "_Kernel":
        return _Kernel(self.py_func, self.targetoptions | {"no_cpython_wrapper": False})

    @global_compiler_lock
    def compile(self, args: Any) -> Any:
        if args in self.overloads or self._source is None:
            return super().compile(args)
        name = self._entry_name(args)
        with ExitStack() as stack:
            stored = disk.read(name)
            if stored is None:
                _announce()
                stack.enter_context(disk.claimed(name))
                stored = disk.read(name)
            if stored is None:
                super().compile(args)
                if not self.overloads[args].library.has_dynamic_globals:
                    disk.write(name, serialize.dumps(self.overloads[args]._reduce()))
            else:
                self.targetctx.refresh()
                result = compiler.CompileResult._rebuild(self.targetctx, *pickle.loads(stored))
                self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
                self.add_overload(result)
        return self.overloads[args].entry_point

    def _entry_name(self, args: Any) -> str:
        function = self.py_func
        tools = sys.version, numba.__version__, np.__version__, _config.OPT, _config.BOUNDSCHECK
        processor = self.targetctx.codegen().magic_tuple()
        code = self._source, function.__module__, function.__code__.co_firstlineno, self.targetoptions
        key = repr((tools, processor, code, [_describe(kind) for kind in args]))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def _describe(kind: Any) -> Any:
    """A named tuple's type prints neither its module nor its fields."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    return str(getattr(kind, "instance_class", "")), getattr(kind, "fields", ()), [_describe(part) for part in kind]


@cache
def _announce() -> None:
    logging.getLogger("wpcn_torch").warning("Compiling the solver. This is needed only once.")
