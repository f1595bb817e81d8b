"""One function's object code: built, cached and linked on its own.

Numba copies every callee into each of its callers, and so compiles a function once for each level above it.
A unit calls its callees by name instead, and takes in only the short ones.
"""

import pickle
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding as llvm
from numba.core import cgutils, config, serialize
from numba.core.environment import Environment
from numba.core.registry import cpu_target

from wpcn_torch.runtime import cache, translators

_UNITS: dict[str, "Unit"] = {}


class _Code(NamedTuple):
    machine: bytes
    inlinable: bytes


class Draft:
    """Stands in for a Numba code library, and only collects what Numba lowers into it."""

    recorded_timings = None

    def __init__(self) -> None:
        self.codegen = cpu_target.target_context.codegen()
        self.create_ir_module = self.codegen._create_empty_module
        self.source = ""
        self._linking_libraries: dict[Any, None] = {}
        self._reload_init: set[Any] = set()

    def add_ir_module(self, module: Any) -> None:
        if self.source:
            raise NotImplementedError("a kernel cannot be a generator")
        self.source = cgutils.normalize_ir_text(str(module))

    def add_linking_library(self, library: Any) -> None:
        self._linking_libraries[library] = None


@dataclass(eq=False)
class Unit:
    name: str  # of its symbol, and of its entry in the cache
    callees: list["Unit"]
    returns: bytes  # the pickled Numba type, which only a caller that is being compiled needs
    environment: Any  # the Python objects that the code uses
    code: Future[_Code]
    address: int = 0

    def link(self) -> int:
        """Wait for the code of this unit and its callees, and load it. Return the function's address."""
        if not self.address:
            for callee in self.callees:
                callee.link()
            codegen = cpu_target.target_context.codegen()
            codegen._engine._ee.add_object_file(llvm.ObjectFileRef.from_data(self.code.result().machine))
            codegen._engine.finalize_object()
            codegen.set_env(environment_name(self.name), self.environment)
            self.address = codegen._engine.get_function_address(self.name)
        return self.address

    # What Numba asks of a library when one of its own functions calls a kernel.
    _reload_init = ()

    def _ensure_finalized(self) -> None:
        self.link()

    def _get_module_for_linking(self) -> Any:
        return llvm.parse_assembly("")


def environment_name(name: str) -> str:
    return f"{name}_environment"


def find(name: str) -> Unit | None:
    """From memory or the cache. An entry counts only if those of all its callees are whole too."""
    if name not in _UNITS and (stored := cache.read(name)):
        names, returns, constants, machine, inlinable = pickle.loads(stored.content)
        callees = [callee for callee in map(find, names) if callee]
        if len(callees) == len(names):
            code: Future[_Code] = Future()
            code.set_result(_Code(machine, inlinable))
            _UNITS[name] = Unit(name, callees, returns, new_environment(pickle.loads(constants)), code)
    return _UNITS.get(name)


def homes() -> set[Path | None]:
    """The folders that hold this process's units. None stands for units that are not on disk."""
    return {entry.folder if (entry := cache.read(name)) else None for name in _UNITS}


def new_environment(constants: list[Any]) -> Any:
    environment = Environment({})
    environment.consts[:] = constants
    return environment


def build(name: str, draft: Draft, symbol: str, function: Any, environment: Any, *, keep: bool, hot: bool) -> Unit:
    """Start to compile the draft's `symbol`, which Numba describes as `function`. If `keep`, it is cached.

    Code that is not `hot` is optimised lightly.
    """
    callees = list(dict.fromkeys(_callees(draft)))
    libraries = [library for library in draft._linking_libraries if not isinstance(library, Unit)]
    helpers = [library._get_module_for_linking().as_bitcode() for library in libraries]
    exports = {symbol: name, function.env_name: environment_name(name)}
    machine = {"opt": int(config.OPT) if hot else 1}
    draft.codegen._customize_tm_options(machine)
    returns, constants = serialize.dumps(function.restype), serialize.dumps(environment.consts)

    def job(translate: translators.Translate) -> _Code:
        short = [bitcode for callee in callees if hot and (bitcode := callee.code.result().inlinable)]
        *code, portable = translate(draft.source, helpers, short, exports, machine)
        if keep and portable:
            cache.write(name, pickle.dumps(([callee.name for callee in callees], returns, constants, *code)))
        return _Code(*code)

    _UNITS[name] = Unit(name, callees, returns, environment, translators.submit(job))
    return _UNITS[name]


def _callees(library: Any) -> Iterator[Unit]:
    for linked in library._linking_libraries:
        yield from [linked] if isinstance(linked, Unit) else _callees(linked)
