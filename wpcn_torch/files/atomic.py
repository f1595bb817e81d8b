"""Paths that can be read or written, and output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from wpcn_torch.runtime.errors import InputError

PathLike = str | os.PathLike[str]


def readable(path: PathLike) -> Path:
    """The path of a regular file, with `~` expanded. Like every reader's, the error leaves the name to the caller."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError("it is a folder, or another thing that is not a file" if file.exists() else "no such file")
    return file


def check_writable(path: PathLike, suffixes: Sequence[str] = ()) -> None:
    """Refuse a path that cannot be written, or that ends in none of `suffixes`. Nothing is created."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is {'a folder' if target.is_dir() else 'not a regular file'}")
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: the name must end in {' or '.join(suffixes)}")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: it is read-only")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, which replaces it if the block succeeds. Missing folders are made.

    An OSError in writing, such as a full disk, names `path`.
    """
    check_writable(path)
    target = Path(path).expanduser().resolve()  # write through a symbolic link, not over it
    # Hidden, so that a glob for finished files skips it; with the same suffix, since writers choose a format by it.
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.filename not in (None, temporary, str(temporary)):
            raise
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
