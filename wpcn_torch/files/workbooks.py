"""An Excel workbook's cells as the text that they show, so that the rules of a CSV file apply."""

import zipfile
from typing import Any

from openpyxl import load_workbook

from wpcn_torch.files.atomic import PathLike, readable
from wpcn_torch.files.text import MAX_TEXT_BYTES, plain_text
from wpcn_torch.files.variables import decoding
from wpcn_torch.runtime.errors import InputError


def workbook_rows(path: PathLike, sheet: str | None) -> dict[int, list[str]]:
    """The named sheet, or else the only one with numbers. A formula counts as its saved value."""
    with decoding(), readable(path).open("rb") as file:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > 4 * MAX_TEXT_BYTES:
            raise InputError(f"too large: the limit for a workbook is {4 * MAX_TEXT_BYTES // 2**20} MiB unpacked")
        tables = {}
        for page in load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # some programs state them wrongly
            tables[page.title] = list(page.iter_rows())
    numbers = {name: sum(isinstance(c.value, int | float) for row in tables[name] for c in row) for name in tables}
    chosen = [name for name in tables if name == sheet or (sheet is None and numbers[name] > 3)] or [*tables]
    if len(chosen) > 1 or sheet not in (None, *chosen):
        raise InputError(f"its sheets are {', '.join(map(repr, chosen))}. Choose one with --sheet")
    return {line: cells for line, row in enumerate(tables[chosen[0]], 1) if any(cells := list(map(_shown, row)))}


def _shown(cell: Any) -> str:
    """A cell that shows 45% holds 0.45."""
    if isinstance(cell.value, int | float) and "%" in cell.number_format.split('"')[0].replace("\\%", ""):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else " ".join(plain_text(str(cell.value)).split())
