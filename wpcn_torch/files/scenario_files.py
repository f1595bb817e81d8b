"""A scenario's keys to and from flat TOML files."""

from typing import Any

from wpcn_torch.files import legacy
from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.settings import key_name, read_settings
from wpcn_torch.files.versions import check_version
from wpcn_torch.runtime.errors import InputError, warn

VERSION = 3


def read_keys(path: PathLike) -> dict[str, Any]:
    keys = read_settings(path)
    if not keys:
        warn(f"{path} sets no keys, so the scenario is the preset 'physical'")
    check_version(version := keys.pop("format_version", VERSION), "scenario", VERSION)
    if isinstance(keys.get("preset"), str):
        keys["preset"] = keys["preset"].strip().lower()
    return legacy.scenario_keys(keys, version)


def write_keys(path: PathLike, keys: dict[str, object], text: str = "") -> None:
    """Write the TOML document `text` with these keys set, or removed if they are None. All else in it is kept."""
    import tomlkit  # only now, since it would slow every start

    try:
        document = tomlkit.parse(text or f"format_version = {VERSION}\n")
    except tomlkit.exceptions.TOMLKitError as error:
        raise InputError(f"it is not strict TOML, so it cannot be edited without loss ({error})") from error
    spelt = {key_name(key): key for key in document}
    for key, value in keys.items():
        if value is None:
            document.pop(spelt.get(key, key), None)
        else:
            document[spelt.get(key, key)] = value
    with atomic_path(path) as temporary:
        temporary.write_text(tomlkit.dumps(document), encoding="utf-8", newline="")
