"""Scenarios to and from flat TOML files."""

from pathlib import Path

import tomli_w

from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.settings import read_settings
from wpcn_torch.files.versions import check_version
from wpcn_torch.model.scenario import PRESETS, Scenario
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError, naming, warn

VERSION = 1


def load_scenario(name_or_path: PathLike) -> Scenario:
    """A preset by its name, or a file whose keys override `paper` or the preset that it names."""
    name, path = str(name_or_path), Path(name_or_path).expanduser()
    if not path.is_file() and name.strip().lower() in PRESETS:
        return Scenario(preset=name.strip().lower())
    if not path.exists() and not path.suffix and path.name == name:
        raise InputError(f"{unknown_name('preset', name, PRESETS)} There is no file of that name either.")
    with naming(name):
        keys = read_settings(path)
        if not keys:
            warn(f"{name} sets no keys, so the scenario is the preset 'paper'")
        check_version(keys.pop("format_version", VERSION), "scenario", VERSION)
        if isinstance(keys.get("preset"), str):
            keys["preset"] = keys["preset"].strip().lower()
        return Scenario(**keys)


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write every key that has a value, so that the file does not depend on a preset."""
    write_keys(path, scenario.model_dump(exclude_none=True))


def write_keys(path: PathLike, keys: dict[str, object], comment: str = "") -> None:
    """Write a scenario file with these keys only."""
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    with atomic_path(path) as temporary:
        temporary.write_text(heading + tomli_w.dumps({"format_version": VERSION} | keys), encoding="utf-8")
