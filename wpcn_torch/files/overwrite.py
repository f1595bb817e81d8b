"""The one rule for existing files: a command replaces only what this package wrote as the same kind of thing."""

import csv
import json
import mmap
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wpcn_torch.files.atomic import PathLike, check_writable
from wpcn_torch.files.legacy import unstamped_kind
from wpcn_torch.runtime.errors import InputError

PICTURES = (".png", ".pdf", ".svg")
_CREATOR = "wpcn_torch, wpcn-"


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
    if suffix.lower() == ".png":
        return {"Software": _CREATOR + kind}
    return {"Creator": _CREATOR + kind, "CreationDate" if suffix.lower() == ".pdf" else "Date": None}


def written_kind(path: Path) -> str:
    """What this package wrote a file as, such as "result". Empty for anyone else's file, and for a damaged one."""
    with suppress(OSError, ValueError, LookupError, TypeError, csv.Error):
        if (stamp := _stamp(path)).startswith("wpcn-"):
            return stamp.removeprefix("wpcn-")
        return unstamped_kind(path)
    return ""


def _stamp(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        with path.open(newline="", encoding="utf-8") as table:
            return next(csv.DictReader(table), {}).get("format") or ""
    if suffix in PICTURES:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            found = re.search(rf"{_CREATOR}([a-z-]+)".encode(), content)
            return f"wpcn-{found[1].decode()}" if found else ""
    if suffix == ".safetensors":
        with path.open("rb") as file:
            header = file.read(min(int.from_bytes(file.read(8), "little"), path.stat().st_size))
        metadata = json.loads(header)["__metadata__"]
        return str((json.loads(metadata["wpcn"]) if "wpcn" in metadata else metadata)["format"])
    from wpcn_torch.files.arrays import ArrayFile  # only now, since NumPy would slow every command's help

    return str(ArrayFile(path).scalar("format"))
