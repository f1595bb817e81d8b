"""A fit's keys in a scenario file."""

import re
from pathlib import Path

from wpcn_torch.files.scenario_files import VERSION, read_keys, write_keys
from wpcn_torch.files.text import read_text
from wpcn_torch.fitting.amplifier import CAPS
from wpcn_torch.fitting.fits import Fit
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, warn


def save_keys(path: Path, fit: Fit, base: Scenario | None, model: str, force: bool, edit: bool = True) -> None:
    """Set the fitted keys in a scenario file, and those of `base`. The file's other keys and its comments stay.

    `force` allows changing other keys that the file states, and replacing a file that cannot be edited.
    """
    edit = edit and path.is_file() and path.stat().st_size > 0
    try:
        stated, stored = (read_keys(path), Scenario.load(path)) if edit else ({}, Scenario())
        wanted = dict(base or stored)
        changes = {key: value for key, value in wanted.items() if value != getattr(stored, key) and key not in fit.keys}
        if not force and (lost := changes.keys() & stated.keys()):
            raise InputError(f"--scenario would change its {', '.join(sorted(lost))}")
        lower = {key: cap for key in CAPS if (cap := wanted[key]) is not None and cap < fit.keys.get(key, cap)}
        text = read_text(path) if edit else f"format_version = {VERSION}\n"
        notes = "".join(f"# wpcn fit {model}: {note}\n" for note in fit.notes)
        write_keys(path, changes | fit.keys | lower, notes + re.sub(rf"(?m)^# wpcn fit {model}: .*\n", "", text))
    except InputError as error:
        if not (force and edit):
            raise InputError(f"will not replace {path} without --force: {error}") from error
        return save_keys(path, fit, base, model, force, edit=False)
    if own := [key for key in wanted if key[:-3] in {"k1", "k2"} & fit.keys.keys() and wanted[key] is not None]:
        warn(f"the scenario also sets {' and '.join(own)}, which that station uses in place of the fit")
