"""CSV tables that a spreadsheet opens without running anything."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import PurePath

from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.versions import stamp

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.ASCII | re.IGNORECASE)
_FORMULA_SIGNS = "=+\\-@\uff1d\uff0b\uff0d\uff20"
# A spreadsheet set to another separator starts a new cell after a semicolon, tab or line break, even within quotes.
_FORMULA_START = re.compile(rf'(^|[;\t\r\n])(?=[\s"]*[{_FORMULA_SIGNS}])')


def write_csv(path: PathLike, rows: Iterable[Mapping[str, object]], kind: str = "", version: int = 1) -> None:
    """Write rows atomically, as UTF-8. None leaves a cell empty.

    The columns are all keys in order of appearance. An iterator is written as it goes, so its first row names them.
    With a `kind`, the last two columns are the stamp: `format` and `format_version`.
    """
    known = list(islice(rows, 1)) if isinstance(rows, Iterator) else list(rows)
    columns, last = list(dict.fromkeys(key for row in known for key in row)), stamp(kind, version) if kind else {}
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, [*columns, *last]))
        for row in chain(known, rows if isinstance(rows, Iterator) else ()):
            writer.writerow([*(_inert(row.get(column)) for column in columns), *last.values()])


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(value, (str, PurePath)) or _NUMBER.fullmatch(str(value)):
        return value
    return _FORMULA_START.sub(r"\1'", str(value))
