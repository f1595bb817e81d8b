"""One run at a time on a file or a folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from wpcn_torch.runtime.errors import InputError, warn


@contextmanager
def sole_run(job: str, target: Path) -> Iterator[bool]:
    """Refuse if another run holds `target`. Yield False, with a warning, on a file system that has no locks.

    The lock dies with its process. Its empty file stays, since deleting it could let two runs in.
    """
    real = target.expanduser().resolve()
    kind, lock = ("folder", real / ".lock") if real.is_dir() else ("file", real.with_name(f".{real.name}.lock"))
    with ExitStack() as stack:
        alone = True
        try:
            stack.enter_context(FileLock(lock, timeout=0))
        except Timeout:
            raise InputError(f"Another {job} is at work in {target}. Wait for it, or choose another {kind}.") from None
        except (OSError, NotImplementedError) as error:
            warn(f"{target} cannot be locked ({error}). The {job} goes on: start no second one in this {kind}")
            alone = False
        yield alone
