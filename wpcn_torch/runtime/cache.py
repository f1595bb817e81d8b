"""The compile cache on disk: one checksummed file per entry, named after all that the entry depends on.

An entry that is missing, damaged or unreadable is a miss. One that cannot be written is left out.
"""

import hashlib
import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_HEADER = b"wpcn kernel 1\n"
_PATIENCE_S = 300  # a process that holds an entry for longer has probably been suspended


def folders() -> list[Path]:
    """Every one is read. The first that has room is written. A chosen folder that can be written is the only one."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "wpcn_torch"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    usual = [user, Path(__file__).parents[1] / "__pycache__"]
    if not chosen:
        return usual
    return [Path(chosen)] if _is_writable(Path(chosen)) else [Path(chosen), *usual]


class Entry(NamedTuple):
    folder: Path
    content: bytes


def read(name: str) -> Entry | None:
    for folder in folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            content = stored[len(_seal(name, b"")) :]
            if stored.startswith(_seal(name, content)):
                return Entry(folder, content)
    return None


def write(name: str, content: bytes) -> None:
    for folder in filter(_is_writable, folders()):
        partial = folder / f".partial-{secrets.token_hex(6)}"
        try:
            partial.write_bytes(_seal(name, content) + content)
            partial.replace(folder / name)
        except OSError:
            with suppress(OSError):
                partial.unlink()
        else:
            return


@contextmanager
def claimed(name: str) -> Iterator[None]:
    """Wait for a process that is making the same entry. This only saves work, so it may fail."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError, StopIteration), warnings.catch_warnings(action="ignore"):
            lock = next(filter(_is_writable, folders())) / f".{name}.lock"
            stack.enter_context(FileLock(lock, timeout=_PATIENCE_S))
        yield


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.path.isdir(folder) and os.access(folder, os.W_OK)


def _seal(name: str, content: bytes) -> bytes:
    return _HEADER + hashlib.sha256(name.encode() + content).digest()
