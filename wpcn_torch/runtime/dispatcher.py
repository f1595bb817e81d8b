"""A Numba dispatcher that compiles into units. It leans on Numba's insides, which is why Numba's version is pinned."""

import hashlib
import pickle
import secrets
import sys
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import _dynfunc
from numba.core import config, types, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import OmittedArg
from numba.core.imputils import lower_constant
from numba.core.registry import CPUDispatcher
from numba.extending import models, register_model

from wpcn_torch.runtime import cache, first_call, uncompiled, units
from wpcn_torch.runtime.frontend import Pipeline
from wpcn_torch.runtime.sources import source_digest

_ENTRY = "_entry"
_PASSING = "<passing>"  # marks a description that no other process can repeat, so that its code is not cached
# All are stated, since Numba would inherit the others from whichever caller came first.
_OPTIONS = {"nopython": True, "error_model": "numpy", "fastmath": False, "forceinline": False, "debug": False}


class _Overload(NamedTuple):
    """The part of a Numba compile result that callers use."""

    signature: Any
    entry_point: units.Unit
    fndesc: Any
    objectmode: bool = False


class Kernel(CPUDispatcher):
    def __init__(self, function: Any, allocates: bool) -> None:
        options = _OPTIONS | {"_nrt": allocates, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=Pipeline)
        self._allocates = allocates
        self._entries: dict[Any, Any] = {}  # Numba's own table does not keep them alive
        # Read now: by the time of the first call, the file may have been edited.
        self._source = source_digest(function.__module__) or _passing()

    def __call__(self, *args: Any, **named: Any) -> Any:
        if uncompiled.is_plain():
            return uncompiled.run_plainly(self.py_func, *args, **named)
        return super().__call__(*args, **named)

    @property
    def _numba_type_(self) -> Any:
        return _KernelType(self)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a callee again for each constant integer that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    @global_compiler_lock
    def compile(self, args: Any) -> units.Unit:
        """Make the kernel callable from kernels. Its machine code may still be under way."""
        if args not in self.overloads:
            name, keep = self._name(args)
            unit = units.find(name)
            if not unit:
                with self._compiling_counter:
                    lowered = self._compiler.compile(args, None)
                draft, function = lowered.library, lowered.fndesc
                unit = units.build(
                    name, draft, function.mangled_name, function, lowered.environment, keep=keep, hot=True
                )
            function = self._describe(name, args, pickle.loads(unit.returns))
            self.targetctx.insert_user_function(unit, function, [unit])
            self.overloads[args] = _Overload(typing.signature(function.restype, *args), unit, function)
            first_call.advance(self)
        return self.overloads[args].entry_point

    @global_compiler_lock
    def _compile_for_args(self, *values: Any) -> Any:
        """Make the kernel callable from Python. Numba calls this for each new combination of types."""
        args = tuple(types.Omitted(v.value) if isinstance(v, OmittedArg) else self.typeof_pyval(v) for v in values)
        if args not in self._entries:
            self._entries[args] = self._load_entry(args)
            self._insert([kind._code for kind in args], self._entries[args], False)
        return self._entries[args]

    def _load_entry(self, args: Any) -> Any:
        name, keep = self._name(args)
        name += _ENTRY
        self.targetctx.refresh()
        unit = units.find(name)
        if not unit:
            uncompiled.before_compiling()
            with first_call.compiling(self), cache.claimed(name) if keep else nullcontext():
                unit = units.find(name) or self._build_entry(name, args, keep)
                unit.link()
        module = sys.modules[__name__]
        return _dynfunc.make_function(module, self.py_func.__name__, "", unit.link(), unit.environment, (unit,))

    def _build_entry(self, name: str, args: Any, keep: bool) -> units.Unit:
        draft, environment = units.Draft(), units.new_environment([])
        draft.add_linking_library(self.compile(args))
        function = self.overloads[args].fndesc
        context = self.targetctx.subtarget(enable_nrt=self._allocates, environment=environment, fndesc=function)
        with context.push_code_library(draft):
            context.create_cpython_wrapper(draft, function, environment, None, release_gil=True)
        return units.build(name, draft, function.llvm_cpython_wrapper_name, function, environment, keep=keep, hot=False)

    def _describe(self, symbol: str, args: Any, returns: Any) -> Any:
        """What Numba needs to know of a function in order to call it, from a kernel or from Python."""
        return SimpleNamespace(
            mangled_name=symbol,
            llvm_func_name=symbol,
            llvm_cpython_wrapper_name=symbol + _ENTRY,
            env_name=units.environment_name(symbol + _ENTRY),
            qualname=self.py_func.__qualname__,
            args=self.py_func.__code__.co_varnames[: len(args)],
            argtypes=args,
            restype=returns,
            noalias=False,
            inline=False,
        )

    def _name(self, args: Any) -> tuple[str, bool]:
        """Name the code after all that it depends on, and say whether the name holds in other processes."""
        tools = sys.version, numba.__version__, np.__version__, config.OPT, config.BOUNDSCHECK
        key = repr((tools, self.targetctx.codegen().magic_tuple(), _identify(self), _identify(args)))
        stem = self.py_func.__name__.strip("<>").encode("ascii", "ignore").decode()
        return f"wpcn_{stem}_{hashlib.sha256(key.encode()).hexdigest()[:32]}", _PASSING not in key


class _KernelType(types.Dispatcher):
    """A kernel as an argument of another. The type says which, so the value needs no address."""


register_model(_KernelType)(models.OpaqueModel)
lower_constant(_KernelType)(lambda context, *_: context.get_dummy_value())


def _identify(thing: Any) -> Any:
    """Describe a kernel, a type or a value in a closure, in words that are the same in every process."""
    match thing:
        case Kernel(py_func=function):
            place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
            closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
            return thing._source, place, thing._allocates, _identify(closure)
        case types.Dispatcher():
            return _identify(thing.dispatcher)
        case types.BaseNamedTuple():
            return str(thing.instance_class), thing.fields, _identify(tuple(thing))
        case types.BaseTuple() | tuple():
            return type(thing).__name__, [_identify(part) for part in thing]
        case types.Type() | int() | float() | complex() | str() | None:
            return repr(thing)
    return _passing()


def _passing() -> str:
    return _PASSING + secrets.token_hex(16)
