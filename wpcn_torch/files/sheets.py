"""Find the table of numbers in a CSV file or a workbook: its separator, its headings and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.quantities import quantity, unit_in, unit_named
from wpcn_torch.files.text import plain_text, read_text
from wpcn_torch.files.variables import decoding
from wpcn_torch.runtime.errors import InputError

Rows = dict[int, list[str]]  # the cells of each row, by its line from 1

_SEPARATORS = ";\t|, "
_SNIFFED_LINES = 500
# What a spreadsheet shows for a formula without a value, in any language: #DIV/0!, #NAME?, #N/A, #NV, ####.
_ERROR = r"#[¡¿]?[^\W\d_][\w/]*[!?]|#N/?[ADV]|#{3,}|Err:\d+"
MISSING = re.compile(rf"|-+|—|n\.?/?a\.?|nan|null|none|{_ERROR}", re.IGNORECASE)
COMMENT = re.compile(rf"(?!({_ERROR})$)(#|%|!|//|sep=)")  # at the start of a row's first cell
_JOINED = re.compile(r"[-+\d.eE]*[,;|\s][-+\d.eE,;|\s]*")  # numbers that another separator would part


class Sheet(NamedTuple):
    separator: str
    headings: list[str]  # one for each column, blank where there is none
    numeric: list[int]  # the columns that hold numbers in most rows
    rows: Rows  # each as long as `headings`

    def label(self, column: int) -> str:
        return f"column {column + 1} ({self.headings[column][:40]!r})".removesuffix(" ('')")

    def listed(self, columns: Iterable[int]) -> str:
        return ", ".join(map(self.label, columns))

    def column(self, name: str) -> int:
        """The column with this number from 1, or whose heading is or starts with `name`."""
        wanted, headings = name.strip().lower(), dict(enumerate(map(str.lower, self.headings)))
        exact = [column for column, heading in headings.items() if wanted in (heading, str(column + 1))]
        if len(found := exact or [column for column in headings if headings[column].startswith(wanted)]) != 1:
            raise InputError(f"{len(found)} columns are called {name!r}. It has {self.listed(headings)}")
        return found[0]


def split_rows(lines: list[str], separator: str) -> Rows:
    """The rows that are not blank. A quoted cell may go on over several lines."""
    if separator == " ":  # which does not part a number from its unit
        lines = [re.sub(r"(?<=\d) (?=(dB[mWc]?|[kmunpµμ]?W|%)(?!\w))", "", line.strip()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    with decoding("it is not a CSV file"):
        for cells in reader:
            rows[line], line = [" ".join(cell.split()) for cell in cells], reader.line_num + 1
    return {line: cells for line, cells in rows.items() if any(cells)}


def read_sheet(path: PathLike, sheet: str | None = None) -> Sheet:
    """Read a CSV file, or this sheet of a workbook."""
    if Path(path).suffix.lower() in (".xlsx", ".xlsm"):
        from wpcn_torch.files.workbooks import workbook_rows  # only now, since openpyxl is slow to load

        separator, everything = ",", workbook_rows(path, sheet)
    else:
        lines = plain_text(read_text(path)).split("\n")
        separator = max(_SEPARATORS, key=lambda sign: _score(split_rows(lines[:_SNIFFED_LINES], sign)))
        everything = split_rows(lines, separator)
    rows = {line: cells for line, cells in everything.items() if not COMMENT.match(cells[0])}
    first, numeric = _table_start(rows)
    above = {line: cells for line, cells in everything.items() if line < first}
    rows = {line: cells for line, cells in rows.items() if line >= first and cells not in above.values()}
    if separator == " ":
        above = {line: _spaced_headings(lines[line - 1], max(numeric) + 1) for line in above}
    headings = _headings(list(above.values())) or [""] * (max(numeric) + 1)
    for line, cells in rows.items():
        if any(map(quantity, cells[len(headings) :])):
            advice = ". With decimal commas, separate the columns by semicolons" * (separator == ",")
            raise InputError(f"line {line} has more cells than the table has columns{advice}")
    width = max(map(len, [headings, *rows.values()]))
    headings, *padded = (cells + [""] * (width - len(cells)) for cells in [headings, *rows.values()])
    # A column with a unit counts even where its numbers cannot be read, so that the refusal names one of them.
    with_digits = [sum(bool(re.search(r"\d", cell)) for cell in column) for column in zip(*padded, strict=True)]
    numeric |= {
        column for column, count in enumerate(with_digits) if unit_in(headings[column]) and 2 * count > len(rows)
    }
    return Sheet(separator, headings, sorted(numeric), dict(zip(rows, padded, strict=True)))


def _score(rows: Rows) -> tuple[int, int]:
    """Most rows of numbers, then fewest cells that are two numbers still joined."""
    found = [cells for cells in rows.values() if not COMMENT.match(cells[0]) and len(_numeric(cells)) >= 2]
    return len(found), -sum(1 for cells in found for cell in cells if _JOINED.fullmatch(cell) and not quantity(cell))


def _numeric(cells: list[str]) -> set[int]:
    return {column for column, cell in enumerate(cells) if quantity(cell)}


def _table_start(rows: Rows) -> tuple[int, set[int]]:
    """The table's first line, and the columns that hold numbers in most rows.

    That line is the first with numbers and no words in these columns, or the first of the faulty rows just above it.
    """
    patterns = [pattern for cells in rows.values() if len(pattern := _numeric(cells)) >= 2]
    counts = Counter(column for pattern in patterns for column in pattern)
    if len(numeric := {column for column, count in counts.items() if 2 * count > len(patterns)}) < 2:
        raise InputError("it has no two columns of numbers. Put each point on a line, with a column for each power")
    table = [[cell for column, cell in enumerate(cells) if column in numeric and cell] for cells in rows.values()]
    clean = [bool(cells) and all(quantity(cell) or MISSING.fullmatch(cell) for cell in cells) for cells in table]
    first = max(range(len(table)), key=lambda index: clean[index] and len(_numeric(table[index])) >= 2)
    while first and (clean[first - 1] or _numeric(table[first - 1])):
        first -= 1
    return list(rows)[first], numeric


def _headings(above: list[list[str]]) -> list[str]:
    """The nearest row above the numbers that has words for two columns, joined with a row of units below it.

    It may be a comment, as NumPy writes it, if it shows a unit or there is no other.
    """
    above = [cells for cells in above if sum(bool(re.search(r"[^\W\d_]|%", cell)) for cell in cells) >= 2]
    above = [cells for cells in above if not COMMENT.match(cells[0]) or any(map(unit_in, cells))] or above
    rows: list[list[str]] = [[], [], *([cells[0].lstrip("#!/ "), *cells[1:]] for cells in above)]
    names, last = rows[-2:]
    if not (any(map(unit_named, last)) and all(unit_named(cell) or len(cell) <= 5 for cell in last)):
        return last
    return [" ".join(pair).strip() for pair in zip_longest(names, last, fillvalue="")]


def _spaced_headings(line: str, width: int) -> list[str]:
    """Between spaces, the words of one heading must be told from those of the next."""
    patterns = (r"[;\t|,] *", r"\s{2,}", r"(?<=[)\]])\s+", r"\s+(?![(\[])")
    splits = (re.split(pattern, re.sub(r"^([#%!/]+)\s+", r"\1", line.strip())) for pattern in patterns)
    return next(([cell.strip('"') for cell in cells] for cells in splits if len(cells) == width), [])
