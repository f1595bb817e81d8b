"""Channels from the arrays that Sionna and DeepMIMO return. Both use y = Hx, with receivers before transmitters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wpcn_torch.files.axes import EVE_LINKS, LINKS, VECTOR_LINKS
from wpcn_torch.files.channel_gains import unit_doubts
from wpcn_torch.model.arrays import as_numbers
from wpcn_torch.model.channels import Channels
from wpcn_torch.runtime.errors import InputError, warn


def from_sionna(**links: Any) -> Channels:
    """Build channels from Sionna's frequency responses, not normalised, under the keywords of `Channels`.

    Each is (rx, rx antenna, tx, tx antenna, time, frequency) as from `Paths.cfr`, or has a batch axis first as from
    `GenerateOFDMChannel`. It may be a pair of real and imaginary parts. Slice it to one transmitter, and to the
    link's receivers. Each batch entry, time step and frequency becomes a draw, with frequency changing fastest.
    """

    def arranged(name: str, value: Any) -> np.ndarray:
        parts = [as_numbers(name, part) for part in (value if isinstance(value, tuple) else [value])]
        if len(parts) > 2 or parts[0].shape != parts[-1].shape:
            raise InputError(f"{name} is not a pair of real and imaginary parts. Pass what cfr() returns, not cir().")
        array = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
        if array.ndim not in (6, 7) or array.shape[-4] != 1 or not array.size:
            raise InputError(
                f"{name} has shape {array.shape}, but needs ([batch,] rx, rx antenna, 1, tx antenna, time, frequency). "
                "Select its transmitter with a slice, which keeps the axis: cfr[:, :, 0:1]."
            )
        return np.moveaxis(array.squeeze(-4), (-5, -4, -3), (-3, -2, -1))

    return _channels(links, arranged)


def from_deepmimo(*, ofdm_subcarriers: int | None, **links: Any) -> Channels:
    """Build channels from DeepMIMO's arrays, under the keywords of `Channels`.

    Each is (receiver, rx antenna, tx antenna, subcarrier), perhaps with a time axis last, or one receiver's
    (rx antenna, tx antenna, subcarrier). Each subcarrier and time becomes a draw, with time changing fastest.

    ofdm_subcarriers: the total number of subcarriers in DeepMIMO's parameters, however few were selected. DeepMIMO
        divides every power gain by it, which is undone here. None for time-domain channels, whose paths are summed.
    """
    if ofdm_subcarriers is not None and not (isinstance(ofdm_subcarriers, int | np.integer) and ofdm_subcarriers >= 1):
        raise InputError(f"ofdm_subcarriers must be a whole number from 1, or None, not {ofdm_subcarriers!r}.")

    def arranged(name: str, value: Any) -> np.ndarray:
        array = as_numbers(name, value).astype(np.complex128)
        array = array[None] if array.ndim == 3 else array
        if array.ndim not in (4, 5) or not array.size or array.shape[3] > (ofdm_subcarriers or np.inf):
            axes = "(receiver, rx antenna, tx antenna, subcarrier), with no more than ofdm_subcarriers"
            raise InputError(f"{name} has shape {array.shape}, but needs {axes}.")
        array = array * np.sqrt(ofdm_subcarriers) if ofdm_subcarriers else array.sum(axis=3)
        return np.moveaxis(array, (0, 1, 2), (-3, -2, -1))

    return _channels(links, arranged)


def _channels(links: dict[str, Any], arranged: Callable[[str, Any], np.ndarray]) -> Channels:
    """`arranged` gives a link the axes (..., receiver, rx antenna, tx antenna)."""
    if links.keys() - LINKS or "h" not in links:
        raise InputError(f"Give the link h, and no others than {', '.join(LINKS)}. These were given: {list(links)}.")
    arrays: dict[str, Any] = {}
    for name, link in ((name, arranged(name, value)) for name, value in links.items() if value is not None):
        drawn = link.reshape(-1, *link.shape[-3:])
        axis, what = (2, "antennas at each receiver") if name in VECTOR_LINKS else (1, "receivers")
        if drawn.shape[axis] > 1 and name not in EVE_LINKS:
            raise InputError(f"{name} has {drawn.shape[axis]} {what}, but this link has one. Slice that axis.")
        arrays[name] = drawn if drawn.shape[axis] > 1 else drawn.squeeze(axis)
    channels = Channels(**arrays, convention="y=Hx")
    for doubt in unit_doubts(channels.links):
        warn(doubt)
    return channels
