"""Numba decorators whose disk cache follows every source file that a kernel depends on."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(r"^from wpcn_torch((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


class _FirstCompile(event.Listener):
    """Explains the first call's long wait. A kernel that comes from the cache raises no event."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("wpcn_torch."):
            self.announced = True
            logging.getLogger("wpcn_torch").info("Compiling the solver. This takes a few minutes, once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its array views need no reference counts."""
    return _compile(function, _nrt=False)


def inner(function: Function) -> Function:
    """A `leaf` that only kernels call. A Python entry point would take longer to compile than the function."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename))
    config: Any = numba.config
    previous = config.CACHE_DIR
    # Numba reads the folder once, here, and on its own would miss edits to a callee in another file.
    config.CACHE_DIR = folder or previous
    try:
        # No fastmath: even contraction alone gives other bits when freshly compiled than from the cache.
        options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
        dispatcher = numba.njit(cache=bool(folder), **options)(function)
    finally:
        config.CACHE_DIR = previous
    if not config.DISABLE_JIT:
        _share_across_constants(dispatcher)
    return cast(Function, dispatcher)


def _share_across_constants(dispatcher: Any) -> None:
    """Numba would compile a callee again for each constant integer that it is called with."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)


@cache
def _cache_folder(source: Path) -> str:
    """Name a writable folder after the file and all that it imports; empty if there is none."""
    digest = hashlib.sha256()
    for path in sorted(_dependencies(source)):
        digest.update(path.read_bytes())
    for root in _cache_roots():
        folder = root / f"{source.stem}-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


def _cache_roots() -> list[Path]:
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "wpcn_torch"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [*([Path(chosen)] if chosen else []), user, _PACKAGE / "__pycache__"]


def _dependencies(source: Path) -> set[Path]:
    found, pending = {source}, [source]
    while pending:
        fresh = _imports(pending.pop()) - found
        found |= fresh
        pending += fresh
    return found


@cache
def _imports(source: Path) -> frozenset[Path]:
    candidates = []
    for module, names in _OWN_IMPORT.findall(source.read_text(encoding="utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        candidates += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return frozenset(path for path in candidates if path.is_file())
