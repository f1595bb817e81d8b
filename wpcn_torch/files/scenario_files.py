"""A scenario's keys to and from flat TOML files."""

from typing import Any

import tomli_w

from wpcn_torch.files import legacy
from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.settings import read_settings
from wpcn_torch.files.versions import check_version
from wpcn_torch.runtime.errors import warn

VERSION = 3


def read_keys(path: PathLike) -> dict[str, Any]:
    keys = read_settings(path)
    if not keys:
        warn(f"{path} sets no keys, so the scenario is the preset 'physical'")
    check_version(version := keys.pop("format_version", VERSION), "scenario", VERSION)
    if isinstance(keys.get("preset"), str):
        keys["preset"] = keys["preset"].strip().lower()
    return legacy.scenario_keys(keys, version)


def write_keys(path: PathLike, keys: dict[str, object], comment: str = "") -> None:
    """Write a scenario file with these keys only."""
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    with atomic_path(path) as temporary:
        temporary.write_text(heading + tomli_w.dumps({"format_version": VERSION} | keys), encoding="utf-8")
