"""What a file holds, and how it would be read as channels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.channel_files import ChannelReading
from wpcn_torch.files.channel_gains import NORMALISED_ABOVE_DB, decibels, path_gains, unit_doubts
from wpcn_torch.files.layout import show
from wpcn_torch.files.variables import Unreadable, kind_of
from wpcn_torch.model.channels import AXES
from wpcn_torch.runtime.errors import InputError

_PREVIEW_BYTES = 2**27


@dataclass(frozen=True)
class Entry:
    name: str
    size: str
    kind: str
    note: str = ""


def entries(path: PathLike) -> Iterator[Entry]:
    """Each array of a file, with the fields of structs. Large ones are described from their headers alone."""
    file, budget = ArrayFile(path), _PREVIEW_BYTES
    for name, variable in file.variables.items():
        header = (name, show(variable.shape), variable.kind)
        if variable.size > budget:
            yield Entry(*header, f"{variable.size / 2**20:,.0f} MiB unpacked")
            continue
        budget -= variable.size
        try:
            found = file.read([name])
        except InputError as error:
            yield Entry(*header, str(error))
            continue
        for field, value in found.items():
            if isinstance(value, Unreadable):
                yield Entry(field, "-", "not readable", value.what.partition(". ")[0])
            else:
                kind = variable.kind if field == name and variable.numeric else kind_of(value.dtype)
                yield Entry(field, show(value.shape), kind, _note(value))


def link_rows(reading: ChannelReading) -> Iterator[list[str]]:
    """Each link's source, its axes as stored, and its path gain in dB: mean, least and greatest of the draws."""
    for link in AXES:
        stored = zip(reading.layout.orders[link], reading.layout.lengths[link], strict=True)
        gains = path_gains(getattr(reading.channels, link))
        levels = [f"{decibels(gain):.1f}" for gain in (gains.mean(), gains.min(), gains.max())]
        yield [link, reading.sources[link], show([f"{length} {axis}" for axis, length in stored]), *levels]


def doubts(reading: ChannelReading) -> list[str]:
    found = reading.doubts + unit_doubts(reading.channels)
    for link in AXES:
        if silent := np.count_nonzero(path_gains(getattr(reading.channels, link)) == 0):
            found.append(f"{link} is zero in {silent:,} of {len(reading.channels):,} draws")
    return found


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
