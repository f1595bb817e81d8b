"""Text files as editors and spreadsheets save them."""

import re
import unicodedata

from wpcn_torch.files.atomic import PathLike, readable
from wpcn_torch.runtime.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

_TYPOGRAPHY = {"\u2212\u2013\u2010\u2011": "-", "\u201c\u201d\u201e": '"', "\u2018\u2019": "'", "\ufeff\u200b\x1a": ""}


def read_text(path: PathLike) -> str:
    """The content of a file in UTF-8, UTF-16 or Windows-1252."""
    from ftfy import guess_bytes  # only now, since it would slow every start

    file = readable(path)
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"too large: the limit for a text file is {MAX_TEXT_BYTES // 2**20} MiB")
    text, _ = guess_bytes(file.read_bytes())
    if "\0" in text:
        raise InputError("it is not a text file. Save it as UTF-8")
    return text.removeprefix("\ufeff")


def read_lines(path: PathLike) -> list[str]:
    return re.split(r"\r*\n|\r", plain_text(read_text(path)))


def plain_text(text: str) -> str:
    """With plain spaces, minus signs and quotes in place of a word processor's."""
    plain = {ord(fancy): simple for signs, simple in _TYPOGRAPHY.items() for fancy in signs}
    plain |= {ord(sign): " " for sign in set(text) if unicodedata.category(sign) == "Zs"}
    plain |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width letters, digits and signs
    return text.translate(plain)
