"""The one rule for existing files: a command replaces only what this package wrote as the same kind of thing."""

import mmap
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.files.legacy import unstamped_kind
from wpcn_torch.runtime.errors import InputError

PICTURES = (".png", ".pdf", ".svg")
# What comes before the stamp in a file that is not one of arrays.
_STAMPS = {".csv": rb"\A.*,format,format_version\r?\n(?s:.*?),", ".safetensors": rb'format\\?": ?\\?"'}
_STAMPS |= dict.fromkeys(PICTURES, b"wpcn_torch, ")


def check_replaceable(path: PathLike, kind: str, force: bool = False, suffixes: Sequence[str] = ()) -> None:
    """Refuse, before the work, a path that cannot be written, or that holds anything but a `kind` of ours."""
    check_writable(path, suffixes)
    target = Path(path).expanduser()
    if force or not target.exists() or not target.stat().st_size or (found := written_kind(target)) == kind:
        return
    holds = f"it holds {found!r}, not {kind!r}" if found else f"this package did not write it as {kind!r}"
    raise InputError(f"will not replace {path}: {holds}. Choose another name, or add --force (force=True in Python)")


def check_figure(stem: Path, force: bool) -> None:
    """The same for a plot, which is saved under this name as both PDF and PNG."""
    for suffix in (".pdf", ".png"):
        check_replaceable(stem.with_name(stem.name + suffix), "plot", force)


def picture_metadata(suffix: str, kind: str) -> dict[str, str | None]:
    """For Matplotlib's `savefig`: the stamp, and no date, so that the same data gives the same file."""
    creator = f"wpcn_torch, wpcn-{kind}"
    undated = {"Creator": creator, "CreationDate" if suffix.lower() == ".pdf" else "Date": None}
    return {"Software": creator} if suffix.lower() == ".png" else undated


def written_kind(path: Path) -> str:
    """What this package wrote a file as, such as "result". Empty for anyone else's file, and for a damaged one."""
    from wpcn_torch.files.arrays import ArrayFile  # only now, since NumPy would slow every command's help

    with suppress(OSError, ValueError):
        if (pattern := _STAMPS.get(path.suffix.lower())) is None:
            return ArrayFile(path).kind
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            found = re.search(pattern + rb"wpcn-([a-z-]+)", content)
            return found[1].decode() if found else unstamped_kind(path)
    return ""
