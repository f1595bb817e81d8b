"""Channels from the arrays that Sionna and DeepMIMO return. Both use y = Hx, with receivers before transmitters."""

from typing import Any

import numpy as np

from wpcn_torch.files.axes import EVE_LINKS, LINKS
from wpcn_torch.files.channel_gains import unit_doubts
from wpcn_torch.model.arrays import as_numbers
from wpcn_torch.model.channels import Channels
from wpcn_torch.runtime.errors import InputError, warn


def from_sionna(
    *, L: Any = None, h: Any, f: Any = None, G: Any = None, E: Any = None, p: Any = None, q: Any = None
) -> Channels:
    """Build channels from Sionna's frequency responses, one for each link, not normalised.

    Each is (rx, rx antenna, tx, tx antenna, time, frequency) as from `Paths.cfr`, or has a batch axis first as from
    `GenerateOFDMChannel`. It may be a pair of real and imaginary parts. Slice it to one transmitter, and to the
    link's receivers. Each batch entry, time step and frequency becomes a draw, with frequency changing fastest.
    """
    links = {}
    for name, value in _given(L, h, f, G, E, p, q):
        array = _joined(name, value)
        if array.ndim not in (6, 7) or array.shape[-4] != 1 or not array.size:
            raise InputError(
                f"{name} has shape {array.shape}, but needs ([batch,] rx, rx antenna, 1, tx antenna, time, frequency). "
                "Select its transmitter with a slice, which keeps the axis: cfr[:, :, 0:1]."
            )
        links[name] = np.moveaxis(array.squeeze(-4), (-5, -4, -3), (-3, -2, -1))
    return _channels(links)


def from_deepmimo(
    *,
    L: Any = None,
    h: Any,
    f: Any = None,
    G: Any = None,
    E: Any = None,
    p: Any = None,
    q: Any = None,
    ofdm_subcarriers: int | None,
) -> Channels:
    """Build channels from DeepMIMO's arrays, one for each link.

    Each is (receiver, rx antenna, tx antenna, subcarrier), perhaps with a time axis last, or one receiver's
    (rx antenna, tx antenna, subcarrier). Each subcarrier and time becomes a draw, with time changing fastest.

    ofdm_subcarriers: the total number of subcarriers in DeepMIMO's parameters, however few were selected. DeepMIMO
        divides every power gain by it, which is undone here. None for time-domain channels, whose paths are summed.
    """
    if ofdm_subcarriers is not None and not (isinstance(ofdm_subcarriers, int | np.integer) and ofdm_subcarriers >= 1):
        raise InputError(f"ofdm_subcarriers must be a whole number from 1, or None, not {ofdm_subcarriers!r}.")
    links = {}
    for name, value in _given(L, h, f, G, E, p, q):
        array = as_numbers(name, value).astype(np.complex128)
        if array.ndim not in (3, 4, 5) or not array.size:
            raise InputError(
                f"{name} has shape {array.shape}, but needs (receiver, rx antenna, tx antenna, subcarrier)."
            )
        array = array[None] if array.ndim == 3 else array
        if ofdm_subcarriers is None:
            array = array.sum(axis=3)
        elif array.shape[3] > ofdm_subcarriers:
            raise InputError(f"{name} has {array.shape[3]} subcarriers, but ofdm_subcarriers is {ofdm_subcarriers}.")
        links[name] = np.moveaxis(array * np.sqrt(ofdm_subcarriers or 1), (0, 1, 2), (-3, -2, -1))
    return _channels(links)


def _given(*links: Any) -> list[tuple[str, Any]]:
    return [(name, link) for name, link in zip(LINKS, links, strict=True) if link is not None or name == "h"]


def _joined(name: str, value: Any) -> np.ndarray:
    if not isinstance(value, tuple):
        return as_numbers(name, value)
    parts = [] if any(isinstance(part, tuple) for part in value) else [as_numbers(name, part) for part in value]
    if len(parts) != 2 or parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
        raise InputError(f"{name} is not a pair of real and imaginary parts. Pass what cfr() returns, not cir().")
    return np.asarray(parts[0] + 1j * parts[1])


def _channels(links: dict[str, np.ndarray]) -> Channels:
    """From y = Hx links with the axes (..., receiver, rx antenna, tx antenna)."""
    arrays: dict[str, Any] = {}
    for name, link in links.items():
        receivers, antennas, _ = link.shape[-3:]
        drawn = link.reshape(-1, *link.shape[-3:])
        if name in ("h", "f", "p", "q"):
            if antennas != 1:
                who = LINKS[name][0]
                raise InputError(f"{name} gives each {who} {antennas} antennas, but {who}s have one. Slice that axis.")
            arrays[name] = drawn[:, :, 0]
        elif receivers > 1 and name in EVE_LINKS:
            arrays[name] = drawn
        elif receivers != 1:
            raise InputError(f"{name} has {receivers} receivers, but this link has one. Slice that axis.")
        else:
            arrays[name] = drawn[:, 0]
    channels = Channels(**arrays, convention="y=Hx")
    for doubt in unit_doubts(channels.links):
        warn(doubt)
    return channels
