"""The stamp on every file that the package writes: what it is, and which version of that format."""

from collections.abc import Callable
from typing import Any

from wpcn_torch.runtime.errors import InputError


def stamp(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"wpcn-{kind}", "format_version": version}


def has_stamp(lookup: Callable[[str], Any], kind: str, version: int) -> bool:
    """Whether the file says that it is of this kind. If so, and it is newer than `version`, it is refused."""
    if lookup("format") != f"wpcn-{kind}":
        return False
    check_version(lookup("format_version"), kind, version)
    return True


def check_version(found: Any, kind: str, version: int) -> None:
    if found not in range(1, version + 1):
        raise InputError(f"it has version {found!r} of the {kind} format, not 1 to {version}. Upgrade wpcn_torch")
