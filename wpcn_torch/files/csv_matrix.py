"""One complex matrix from a CSV file, as MATLAB, NumPy, pandas and spreadsheets write it."""

import csv
import re
from pathlib import Path

import numpy as np

from wpcn_torch.files.text import read_lines
from wpcn_torch.files.variables import UNNAMED, Variable, joined_pairs, loaded
from wpcn_torch.runtime.errors import InputError, warn

_SPACED_SIGN = re.compile(r"(?<=[\d.]) *([-+]) *(?=[\d.]+(?:e[-+]?\d+)?(?:im|[ij]))", re.IGNORECASE)  # 1 + 2i
_COMMENT = re.compile(r"#(?![A-Z][\w/]*[!?]|N/A|##)|%|sep=")  # but not a spreadsheet's #DIV/0!
_PART = re.compile(r"imag|(?<![a-z])im(?![a-z])", re.IGNORECASE)
_NO_NUMBER = re.compile(r"[ij]|im|\([^ij]*\)")  # complex() would read j as 1j, and an accountant's (2) as +2


def survey(path: Path) -> dict[str, Variable]:
    """A header and a first column that name or count the rows are left out. Columns such as h1_re, h1_im are joined."""
    lines = [_SPACED_SIGN.sub(r"\1", line).strip(" ") for line in read_lines(path)]
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    separator = next((sign for sign in ";\t," if sign in next(filter(None, reversed(lines)), "")), " ")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(row)]
    header: list[str] = []
    whole = not any(
        re.search(r"\d[.,eij]", cell) for _, cells in rows for cell in cells
    )  # then 1, 2, 3 may be channels
    while rows and (all(_number(cell) is None for cell in rows[0][1]) or (not whole and _counts(rows[0][1], "row"))):
        header = max(header, rows.pop(0)[1], key=lambda cells: sum(map(bool, cells)))  # not a title, nor units
    if not rows:
        raise InputError("it holds no numbers")
    labels, width = [cells[0] for _, cells in rows], max(i + 1 for _, row in rows for i, cell in enumerate(row) if cell)
    first = int(
        header[:1] == [""] or all(_number(x) is None for x in labels) or (not whole and _counts(labels, "column"))
    )
    columns: dict[str, np.ndarray] = {}
    for column in range(first, width):
        cells = {line: row[column] if column < len(row) else "" for line, row in rows}
        if bad := [line for line, cell in cells.items() if _number(cell) is None]:
            raise InputError(f"line {bad[0]}, column {column + 1}: {cells[bad[0]][:40]!r} is not a number like 1-2.5i")
        values = np.array([_number(cell) for cell in cells.values()])
        name = header[column] if column < len(header) else ""
        # Under a header such as re,im,re,im, each pair is numbered.
        columns[f"{name}_{header[:column].count(name)}" if header.count(name) > 1 else name or str(column)] = values
    joined = joined_pairs({name: v if v.imag.any() else v.real for name, v in columns.items()})
    if (len(joined) < len(columns) or any(map(_PART.search, header))) and joined.keys() & columns.keys():
        raise InputError("not all its columns pair up as real and imaginary. Save a matrix, with a row for each user")
    return {UNNAMED: loaded(np.stack(list(joined.values()), axis=1))}


def _number(cell: str) -> complex | None:
    """A comma within a cell is a decimal mark."""
    text = cell.lower().replace(",", ".").replace("+-", "-")
    try:
        return None if _NO_NUMBER.fullmatch(text) else complex(re.sub(r"(im|i)(?=\)?$)", "j", text))
    except ValueError:
        return None


def _counts(cells: list[str], what: str) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, as pandas numbers rows and columns."""
    filled = [cell for cell in cells if cell]
    counting = len(filled) > 1 and any(filled == [str(start + i) for i in range(len(filled))] for start in (0, 1))
    if counting and cells[0]:
        warn(f"the first {what} only counts, so it was left out. If it holds channels, write 1 as 1.0")
    return counting
