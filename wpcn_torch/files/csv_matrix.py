"""One complex matrix from a CSV file, as MATLAB, NumPy, pandas and spreadsheets write it."""

import re
from pathlib import Path

import numpy as np

from wpcn_torch.files.sheets import COMMENT, split_rows
from wpcn_torch.files.text import plain_text, read_text
from wpcn_torch.files.variables import UNNAMED, Budget, Variable, joined_pairs, loaded
from wpcn_torch.runtime.errors import InputError, warn

_SPACED_SIGN = re.compile(r"(?<=[\d.]) *([-+]) *(?=[\d.]+(?:e[-+]?\d+)?(?:im|[ij]))", re.IGNORECASE)  # 1 + 2i
_PART = re.compile(r"imag|(?<![a-z])im(?![a-z])", re.IGNORECASE)
_NO_NUMBER = re.compile(r"[ij]|im|\([^ij]*\)")  # complex() would read j as 1j, and an accountant's (2) as +2


def survey(path: Path, _: Budget) -> dict[str, Variable]:
    """A header and a first column that name or count the rows are left out. Columns such as h1_re, h1_im are joined."""
    lines = _SPACED_SIGN.sub(r"\1", plain_text(read_text(path))).split("\n")
    last = next((line for line in reversed(lines) if re.search(r"\d", line) and not COMMENT.match(line)), "")
    separator = next((sign for sign in ";\t," if sign in last), " ")
    rows = [(line, cells) for line, cells in split_rows(lines, separator).items() if not COMMENT.match(cells[0])]
    fractions = any(re.search(r"\d[.,eij]", x) for _, cells in rows for x in cells)  # or else 1, 2, 3 may be channels
    header: list[str] = []
    while rows and _labels(rows[0][1], "row", fractions):
        header = max(header, rows.pop(0)[1], key=lambda cells: sum(map(bool, cells)))  # not a title, nor units
    if not rows:
        raise InputError("it holds no numbers")
    first = int(header[:1] == [""] or _labels([cells[0] for _, cells in rows], "column", fractions))
    columns: dict[str, Variable] = {}
    for column in range(first, max(i + 1 for _, row in rows for i, cell in enumerate(row) if cell)):
        cells = {line: row[column] if column < len(row) else "" for line, row in rows}
        if bad := [line for line, cell in cells.items() if _number(cell) is None]:
            raise InputError(f"line {bad[0]}, column {column + 1}: {cells[bad[0]][:40]!r} is not a number like 1-2.5i")
        values, name = np.array([_number(cell) for cell in cells.values()]), "".join(header[column : column + 1])
        # Under a header such as re,im,re,im, each pair is numbered.
        name = f"{name}_{header[:column].count(name)}" if header.count(name) > 1 else name or str(column)
        columns[name] = loaded(values if values.imag.any() else values.real)
    joined = joined_pairs(columns)
    if (len(joined) < len(columns) or any(map(_PART.search, header))) and joined.keys() & columns.keys():
        raise InputError("not all its columns pair up as real and imaginary. Save a matrix, with a row for each user")
    return {UNNAMED: loaded(np.stack([column.load() for column in joined.values()], axis=1))}


def _number(cell: str) -> complex | None:
    """A comma within a cell is a decimal mark."""
    text = cell.lower().replace(",", ".").replace("+-", "-")
    try:
        return None if _NO_NUMBER.fullmatch(text) else complex(re.sub(r"(im|i)(?=\)?$)", "j", text))
    except ValueError:
        return None


def _labels(cells: list[str], what: str, may_count: bool) -> bool:
    """Whether the cells are all words, or are 0, 1, 2, … or 1, 2, 3, …, as pandas numbers rows and columns."""
    filled = [cell for cell in cells if cell]
    counts = may_count and len(filled) > 1 and any(filled == [str(n + i) for i in range(len(filled))] for n in (0, 1))
    if counts and cells[0]:
        warn(f"the first {what} only counts, so it was left out. If it holds channels, write 1 as 1.0")
    return counts or all(_number(cell) is None for cell in cells)
