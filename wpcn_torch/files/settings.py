"""Flat TOML as people type it. What is not quite TOML is accepted where it can mean only one thing."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.text import read_lines
from wpcn_torch.runtime.errors import InputError

# A % after a value may be a unit, so it starts a comment only on its own or after MATLAB's semicolon.
_COMMENT = re.compile(r"(#|^\s*(%|//|;)|(?<=;)\s*%).*")
_ASSIGNMENT = re.compile(r"""(["']?)([\w.-][\w. -]*)\1\s*[=:](.*)""")
_MAX_STATEMENT = 30_000  # room for the longest column of a harvester, at full precision


def read_settings(path: PathLike) -> dict[str, Any]:
    """Each key, in lower case, with its value. A value that is not understood stays text, for the caller to explain."""
    settings: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for line, statement in _statements(read_lines(path)):
        if not (match := _ASSIGNMENT.fullmatch(statement)):
            if statement.startswith("["):
                raise InputError(f"line {line}: the file must be flat. Remove {statement[:40]!r} and keep its keys")
            raise InputError(f"line {line}: expected KEY = VALUE, but found {statement[:40]!r}")
        key, text = key_name(match[2]), match[3].strip()
        if not text:
            raise InputError(f"line {line}: {key} has no value")
        if key in lines:
            raise InputError(f"{key} is set twice, on lines {lines[key]} and {line}")
        settings[key], lines[key] = parse_value(text), line
    return settings


def key_name(typed: str) -> str:
    return re.sub(r"[ -]+", "_", typed.strip().lower())


def _statements(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each statement with its first line's number. A list may span lines, and semicolons may end statements."""
    pending, first = "", 0
    for number, line in enumerate(lines, 1):
        first = first if pending else number
        pending = f"{pending} {_COMMENT.sub('', line)}".strip()
        if len(pending) > _MAX_STATEMENT:
            raise InputError(f"line {first} is longer than {_MAX_STATEMENT:,} characters")
        if pending.count("[") <= pending.count("]"):
            yield from ((first, part.strip()) for part in re.split(r";(?![^\[]*\])", pending) if part.strip())
            pending = ""
    if pending:
        raise InputError(f"line {first}: the [ is never closed. Is the file cut short?")


def parse_value(text: str) -> Any:
    """A number, or a list as TOML, Python or MATLAB writes it. Other text is left for the scenario to explain."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    if re.fullmatch(r"\[[^\[\]]*\]", text):
        inner = text[1:-1].strip().rstrip(",;")
        # One kind of separator only: [2,5 3,5] may hold decimal commas.
        items = inner.split(next((sign for sign in ";," if sign in inner), None))
        return [parse_value(item.strip()) for item in items]
    with suppress(ValueError):
        return float(text)
    return text
