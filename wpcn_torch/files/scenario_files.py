"""A scenario's keys to and from flat TOML. What is not quite TOML is accepted where it can mean only one thing."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from wpcn_torch.files import legacy
from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.text import plain_text, read_text
from wpcn_torch.files.versions import check_version
from wpcn_torch.runtime.errors import InputError, warn

VERSION = 3

# A % after a value may be a unit, so it starts a comment only on its own or after MATLAB's semicolon.
_COMMENT = re.compile(r"(#|^[ \t]*(%|//|;)|(?<=;)[ \t]*%).*", re.MULTILINE)
_STATEMENT = re.compile(r"(?=[^\s;])(\[[^\[\]]*\]|[^;\n])+")  # a list may span lines, and a semicolon may end it
_ASSIGNMENT = re.compile(r"""(["']?)([\w.-][\w. -]*+)\1\s*[=:]\s*(\S.*)""", re.DOTALL)


def read_keys(path: PathLike) -> dict[str, Any]:
    """Each key, in lower case, with its value. A value that is not understood stays text, for the caller to explain."""
    keys, text = {}, _COMMENT.sub("", plain_text(read_text(path)))
    for statement in _STATEMENT.finditer(text):
        match = _ASSIGNMENT.fullmatch(statement[0].strip())
        if not match or key_name(match[2]) in keys:
            fault = "sets a key again" if match else "is not KEY = VALUE. The file must be flat, without [sections]"
            line = text.count("\n", 0, statement.start()) + 1
            raise InputError(f"line {line}: {statement[0][:40]!r} {fault}")
        keys[key_name(match[2])] = parse_value(match[3])
    if not keys:
        warn(f"{path} sets no keys, so the scenario is the preset 'physical'")
    check_version(version := keys.pop("format_version", VERSION), "scenario", VERSION)
    if isinstance(keys.get("preset"), str):
        keys["preset"] = keys["preset"].strip().lower()
    return legacy.scenario_keys(keys, version)


def write_keys(path: PathLike, keys: dict[str, object], text: str = f"format_version = {VERSION}\n") -> None:
    """Write the TOML document `text` with these keys set, or removed if they are None. All else in it is kept."""
    import tomlkit  # only now, since it would slow every start

    try:
        document = tomlkit.parse(text)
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


def key_name(typed: str) -> str:
    return re.sub(r"[ -]+", "_", typed.strip().lower())


def parse_value(text: str) -> Any:
    """A number, or a list as TOML, Python or MATLAB writes it. Other text is left for the scenario to explain."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    if re.fullmatch(r"\[[^\[\]]*\]", text):
        inner = text[1:-1].strip().rstrip(",;")
        # One kind of separator only: [2,5 3,5] may hold decimal commas.
        return [parse_value(item.strip()) for item in inner.split(next((x for x in ";," if x in inner), None))]
    with suppress(ValueError):
        return float(text)
    return text
