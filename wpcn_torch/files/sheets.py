"""Find the table of numbers in a CSV file or a workbook: its separator, its headings and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.quantities import Quantity, quantity, unit_in, unit_named
from wpcn_torch.files.text import read_lines
from wpcn_torch.runtime.errors import InputError, warn

_SEPARATORS = (";", "\t", "|", ",", " ")
_SNIFFED_LINES = 500
# What a spreadsheet shows for a formula without a value, in any language: #DIV/0!, #NAME?, #N/A, #NV, ####.
_ERROR = r"#[¡¿]?[^\W\d_][\w/]*[!?]|#N/?[ADV]|#{3,}|Err:\d+"
_COMMENT = re.compile(rf"\s*(?!({_ERROR})\s*[,;|\s]\s*([-+.\"]*\d|{_ERROR}))(#|%|!|//)\s*")
_MISSING = re.compile(rf"|-+|—|n\.?/?a\.?|nan|null|none|{_ERROR}", re.IGNORECASE)
_JOINED = re.compile(r"[-+\d.eE]*[,;|\s][-+\d.eE,;|\s]*")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|avg|min|max)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numeric(self) -> frozenset[int]:
        return frozenset(column for column, cell in enumerate(self.cells) if quantity(cell))


@dataclass(frozen=True)
class Sheet:
    separator: str
    headings: list[str]  # one for each column, blank where there is none
    numeric: list[int]  # the columns that hold numbers in most rows
    rows: list[Row]

    @property
    def width(self) -> int:
        return max([len(self.headings), *(len(row.cells) for row in self.rows)])

    def heading(self, column: int) -> str:
        return self.headings[column] if column < len(self.headings) else ""

    def label(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({heading[:40]!r})" if (heading := self.heading(column)) else "")

    def listed(self, columns: Iterable[int]) -> str:
        return ", ".join(f"{column + 1} {self.heading(column)[:40]!r}".removesuffix(" ''") for column in columns)

    def column(self, name: str) -> int:
        """The column with this number from 1, or whose heading is or starts with `name`."""
        wanted = name.strip().lower()
        headings = {column: self.heading(column).lower() for column in range(self.width)}
        exact = [column for column, heading in headings.items() if wanted in (heading, str(column + 1))]
        found = exact or [column for column, heading in headings.items() if heading.startswith(wanted)]
        if len(found) != 1:
            how_many = "several columns are" if found else "no column is"
            raise InputError(f"{how_many} called {name!r}: {self.listed(headings)}")
        return found[0]

    def points(self, columns: tuple[int, int]) -> dict[int, list[Quantity]]:
        """The two columns' numbers, by line. A row is left out only with a warning, and other text is refused."""
        parsed = {
            row.line: [number for column in columns if (number := quantity(row.cell(column)))] for row in self.rows
        }
        last = max((line for line, numbers in parsed.items() if len(numbers) == 2), default=0)
        points, skipped = {}, []
        for row in self.rows:
            numbers = parsed[row.line]
            texts = [row.cell(column) for column in columns if not quantity(row.cell(column))]
            words = [text for text in texts if not _MISSING.fullmatch(text)]
            if any(_SUMMARY.fullmatch(cell) for cell in row.cells) and row.line >= last:
                skipped.append(row.line)
            elif len(numbers) == 2:
                points[row.line] = numbers
            elif words and (row.line < last or numbers):
                raise InputError(f"line {row.line}: {words[0][:40]!r} is not a number")
            elif numbers or row.line < last:
                skipped.append(row.line)
        if skipped:
            lines = ", ".join(map(str, skipped[:10])) + (", ..." if len(skipped) > 10 else "")
            warn(f"left out, as a summary or for a missing value: line{'s' * (len(skipped) > 1)} {lines}")
        return points


def read_sheet(path: PathLike, sheet: str | None = None) -> Sheet:
    """Read a CSV file, or this sheet of a workbook."""
    if Path(path).suffix.lower() in (".xlsx", ".xlsm"):
        from wpcn_torch.files.workbooks import workbook_lines  # only now, since openpyxl is slow to load

        stored = workbook_lines(path, sheet)
    else:
        stored = read_lines(path)
    separator = max(_SEPARATORS, key=lambda sign: _score(list(_records(stored[:_SNIFFED_LINES], sign).values()), sign))
    lines = _records(stored, separator)
    if not lines:
        raise InputError("the file is empty")
    content = {number: line for number, line in lines.items() if not _COMMENT.match(line)}
    rows = [Row(number, _split(line, separator)) for number, line in content.items()]
    numeric = _numeric_columns(rows)
    first = _first_row(rows, numeric)
    width = max(numeric) + 1
    above: list[str] = []
    for number, line in takewhile(lambda entry: entry[0] < rows[first].line, lines.items()):
        text = line if number in content else _COMMENT.sub("", line, count=1)
        # A header may be a comment, as NumPy writes it. A remark below a header is none.
        if (
            number in content
            or _shows_unit(text, separator, width)
            or not (above and _shows_unit(above[-1], separator, width))
        ):
            above.append(text)
    headings = _headings(above, separator, width)
    repeats = [_split(line, separator) for line in above]
    rows = [row for row in rows[first:] if row.cells not in repeats]
    _check_widths(rows, headings, width, separator)
    # A column with a unit counts even where its numbers cannot be read, so that the refusal names one of them.
    for column in (column for column, heading in enumerate(headings) if unit_in(heading)):
        if 2 * sum(bool(re.search(r"\d", row.cell(column))) for row in rows) > len(rows):
            numeric.add(column)
    return Sheet(separator, headings or [""] * width, sorted(numeric), rows)


def _records(lines: list[str], separator: str) -> dict[int, str]:
    """The rows that are not blank, by their first line. `csv` tells where a quoted cell goes on over several lines."""
    reader, records, first = csv.reader(lines, delimiter=separator, skipinitialspace=True), {}, 0
    try:
        for _ in reader:
            records[first + 1], first = " ".join(lines[first : reader.line_num]), reader.line_num
    except csv.Error as error:
        raise InputError(f"it is not a CSV file ({error})") from error
    return {number: line for number, line in records.items() if line.strip(' \t,;|"')}


def _numeric_columns(rows: list[Row]) -> set[int]:
    patterns = [pattern for row in rows if len(pattern := row.numeric) >= 2]
    counts = Counter(column for pattern in patterns for column in pattern)
    columns = {column for column, count in counts.items() if 2 * count > len(patterns)}
    if len(columns) < 2:
        raise InputError("it has no two columns of numbers. Put each point on a line, with a column for each power")
    return columns


def _first_row(rows: list[Row], numeric: set[int]) -> int:
    """The first row that has numbers and no words in these columns, or the faulty rows just above it."""
    clean = [all(_MISSING.fullmatch(row.cell(column)) for column in numeric - row.numeric) for row in rows]
    first = max(range(len(rows)), key=lambda index: clean[index] and len(rows[index].numeric & numeric) >= 2)
    while first and (clean[first - 1] or rows[first - 1].numeric & numeric):
        first -= 1
        if clean[first] and not any(map(rows[first].cell, numeric)):  # a title, in a column of its own
            return first + 1
    return first


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        line = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)
    cells = next(csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True))
    joined: list[str] = []
    for cell in map(str.strip, cells):
        if separator == " " and joined and quantity(joined[-1]) and unit_named(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """Most rows of numbers, then fewest cells that are two numbers still joined by another separator."""
    lines = [line for line in lines if not _COMMENT.match(line)]
    rows = [row for line in lines if len((row := Row(0, _split(line, separator))).numeric) >= 2]
    return len(rows), -sum(1 for row in rows for cell in row.cells if _JOINED.fullmatch(cell) and not quantity(cell))


def _headings(above: list[str], separator: str, width: int) -> list[str]:
    """The nearest line above the numbers that has a cell for each column, joined with a line of units below it."""
    units: list[str] = []
    for line in reversed(above):
        if not re.search(r"[^\W_]|%", line):  # a rule, such as ----
            continue
        cells = _heading_cells(line, separator, width)
        filled = [cell for cell in cells if cell]
        if len(filled) < 2 or all(quantity(cell) or _MISSING.fullmatch(cell) for cell in filled):
            continue
        if not units and any(map(unit_named, filled)) and all(unit_named(cell) or len(cell) <= 5 for cell in filled):
            units = cells
            continue
        cells += [""] * (len(units) - len(cells))
        return [f"{cell} {unit}".strip() for cell, unit in zip(cells, units + [""] * len(cells), strict=False)]
    return units


def _shows_unit(line: str, separator: str, width: int) -> bool:
    cells = _heading_cells(line, separator, width)
    return sum(map(bool, cells)) >= 2 and any(map(unit_in, cells))


def _heading_cells(line: str, separator: str, width: int) -> list[str]:
    if separator != " ":
        return _split(line, separator)
    # Between spaces, the words of one heading must be told from those of the next.
    line = line.strip()
    splits = [_split(line, sign) for sign in _SEPARATORS]
    splits += [re.split(pattern, line) for pattern in (r"\s{2,}", r"(?<=[)\]])\s+", r"\s+(?![(\[])")]
    return next((cells for cells in splits if len(cells) == width), [])


def _check_widths(rows: list[Row], headings: list[str], width: int, separator: str) -> None:
    """A number beyond the last heading is the sign of a decimal comma between commas."""
    for row in rows:
        if max(row.numeric, default=0) >= (len(headings) or width):
            advice = ". With decimal commas, separate the columns by semicolons" if separator == "," else ""
            raise InputError(f"line {row.line} has more cells than the table has columns{advice}")
    if headings and len(headings) < width:
        raise InputError("the header has fewer cells than the rows below it")
