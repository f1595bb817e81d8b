"""CSV tables that a spreadsheet opens without running anything."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from wpcn_torch.files.atomic import PathLike, atomic_path
from wpcn_torch.files.versions import stamp

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.ASCII | re.IGNORECASE)
# A spreadsheet set to another separator starts a new cell after a semicolon, tab or line break, even within quotes.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])')


def write_csv(path: PathLike, rows: Iterable[Mapping[str, object]], kind: str, version: int = 1) -> None:
    """Write rows that have the same keys, atomically, as UTF-8. The last two columns are the stamp."""
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer, last = csv.writer(file), stamp(kind, version)
        for number, row in enumerate(rows):
            if not number:
                writer.writerow(map(_inert, [*row, *last]))
            writer.writerow([*map(_inert, row.values()), *last.values()])


def rows_by_draw(arrays: Mapping[str, Any], first: int = 0) -> Iterator[dict[str, Any]]:
    """A row for each draw, numbered from `first`. An array (draw, user) gives the columns NAME_0, NAME_1 and so on."""
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        columns |= {name: array} if array.ndim == 1 else {f"{name}_{k}": each for k, each in enumerate(array.T)}
    for draw, values in enumerate(zip(*(column.tolist() for column in columns.values()), strict=True), first):
        yield {"draw": draw} | dict(zip(columns, values, strict=True))


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) and not _NUMBER.fullmatch(value) else value
