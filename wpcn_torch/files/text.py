"""Text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.runtime.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {"\u2212\u2013\u2010\u2011": "-", "\u201c\u201d\u201e": '"', "\u2018\u2019": "'", "\ufeff\u200b\x1a": ""}


def read_lines(path: PathLike) -> list[str]:
    """The file's lines, whatever its encoding and line ends, with plain spaces, minus signs and quotes."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(
            "it is a folder, not a file" if Path(path).is_dir() else str(error.strerror).lower()
        ) from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"too large: the limit for a text file is {MAX_TEXT_BYTES // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive, not text. Save it as plain text or CSV")
    text = _decode(data)
    if "\0" in text:
        raise InputError("it is not a text file")
    plain = {ord(fancy): simple for signs, simple in _TYPOGRAPHY.items() for fancy in signs}
    plain |= {ord(sign): " " for sign in set(text) if unicodedata.category(sign) == "Zs"}
    plain |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width letters, digits and signs
    return re.split(r"\r*\n|\r", text.translate(plain))


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) >= 4 and (data[0] == data[2] == 0) != (data[1] == data[3] == 0):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
