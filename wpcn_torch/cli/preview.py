"""A line about each array of a file."""

from collections.abc import Iterator

import numpy as np

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.channel_gains import NORMALISED_ABOVE_DB, decibels
from wpcn_torch.files.layout import show
from wpcn_torch.files.lookup import printable
from wpcn_torch.files.variables import Unreadable, kind_of
from wpcn_torch.runtime.errors import InputError

_PREVIEW_BYTES = 2**27


def preview(file: ArrayFile) -> Iterator[list[str]]:
    """Name, size, type and content, also of the fields of structs. Large arrays are described from their headers."""
    budget = _PREVIEW_BYTES
    for name, variable in file.variables.items():
        header = (printable(name), show(variable.shape), variable.kind)
        if variable.size > budget:
            yield [*header, f"{variable.size / 2**20:,.0f} MiB unpacked"]
            continue
        budget -= variable.size
        try:
            found = file.read([name])
        except InputError as error:
            yield [*header, str(error)]
            continue
        for field, value in found.items():
            if isinstance(value, Unreadable):
                yield [printable(field), "-", "not readable", value.what.partition(". ")[0]]
            else:
                kind = variable.kind if field == name and variable.numeric else kind_of(value.dtype)
                yield [printable(field), show(value.shape), kind, _note(value)]


def _note(array: np.ndarray) -> str:
    if array.dtype == object:
        sizes = list(
            dict.fromkeys(show(cell.shape) if isinstance(cell, np.ndarray) else "other" for cell in array.flat)
        )
        return f"cells of {', '.join(sizes[:4])}{', ...' if len(sizes) > 4 else ''}" if sizes else ""
    if array.size == 1:
        text = repr(array.item()) if array.dtype.kind not in "fc" else f"{array.item():.6g}"
        return text if len(text) <= 48 else f"{text[:45]}..."
    if array.dtype.kind not in "iufc" or not array.size:
        return ""
    if bad := np.count_nonzero(~np.isfinite(array)):
        return f"{bad:,} NaN or inf"
    if array.dtype.kind != "c":
        return f"from {array.min():.4g} to {array.max():.4g}"
    with np.errstate(over="ignore"):
        gain = decibels(np.mean(np.abs(array).astype(float) ** 2))
    return f"mean gain {gain:.1f} dB" + (" (normalised?)" if gain > NORMALISED_ABOVE_DB else "")
