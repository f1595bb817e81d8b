"""Text files as editors and spreadsheets save them."""

import re

from wpcn_torch.files.atomic import PathLike, readable
from wpcn_torch.runtime.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011", "----", "\u200b")


def read_text(path: PathLike) -> str:
    """The content of a file in UTF-8, UTF-16 or Windows-1252."""
    from ftfy import guess_bytes  # only now, since it would slow every start

    if (file := readable(path)).stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"too large: the limit for a text file is {MAX_TEXT_BYTES // 2**20} MiB")
    if "\0" in (text := guess_bytes(file.read_bytes())[0]):
        raise InputError("it is not a text file. Save it as UTF-8")
    return text.removeprefix("\ufeff")


def plain_text(text: str) -> str:
    """With plain line ends, spaces, minus signs and quotes in place of a word processor's."""
    from ftfy import fix_text

    return re.sub(r"[^\S\n\t]", " ", fix_text(text, unescape_html=False)).translate(_SIGNS)
