"""The five links of the network, for a batch of draws."""

import hashlib
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.axes import LINKS as AXES
from wpcn_torch.files.channel_files import read_links, write_links
from wpcn_torch.files.channel_gains import unit_doubts
from wpcn_torch.model.arrays import Complex, Index, common_sizes, draw_index, owned, with_draw_axis
from wpcn_torch.model.limits import MAX_AMPLITUDE, check_sizes
from wpcn_torch.runtime.errors import InputError, naming, warn


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Channels:
    """Linear amplitude gains, such that a signal x arrives as hᴴx. The arrays are copied to complex128.

    Each takes NumPy or torch, and may leave out the first axis for a single draw.

    L: (draw, ps, ap), power station to access point.
    h: (draw, user, ap), access point to users.
    f: (draw, user, ps), power station to users.
    G: (draw, ap, eve), access point to eavesdropper, the estimate.
    E: (draw, ps, eve), power station to eavesdropper, the estimate.
    """

    L: Complex
    h: Complex
    f: Complex
    G: Complex
    E: Complex

    def __init__(self, *, L: ArrayLike, h: ArrayLike, f: ArrayLike, G: ArrayLike, E: ArrayLike) -> None:
        given = {"L": L, "h": h, "f": f, "G": G, "E": E}
        arrays = {name: with_draw_axis(name, value, AXES[name]) for name, value in given.items()}
        check_sizes(common_sizes(arrays, AXES))
        for name, array in arrays.items():
            self.__dict__[name] = _checked(name, owned(array, np.complex128))

    def __len__(self) -> int:
        return len(self.L)

    def __getitem__(self, index: Index) -> "Channels":
        """Select draws. The draw axis stays, also for an integer."""
        chosen = draw_index(index, len(self))
        return unchecked_channels({name: link[chosen] for name, link in self.links.items()})

    def __repr__(self) -> str:
        return (
            f"Channels(draws={len(self)}, ps_antennas={self.ps_antennas}, ap_antennas={self.ap_antennas}, "
            f"eve_antennas={self.eve_antennas}, users={self.users})"
        )

    @property
    def links(self) -> dict[str, Complex]:
        """The links by name, so that `Channels(**channels.links)` is a copy."""
        return {name: getattr(self, name) for name in AXES}

    @property
    def users(self) -> int:
        return self.h.shape[1]

    @property
    def ps_antennas(self) -> int:
        return self.L.shape[1]

    @property
    def ap_antennas(self) -> int:
        return self.L.shape[2]

    @property
    def eve_antennas(self) -> int:
        return self.G.shape[2]

    def digest(self) -> str:
        """Return the SHA-256 of the shapes and values, whatever file or machine they came from."""
        digest = hashlib.sha256()
        for name, array in self.links.items():
            digest.update(f"{name}{array.shape}".encode())
            values = array.reshape(-1)
            for first in range(0, values.size, 2**16):
                # Adding zero turns −0.0, which a conjugation leaves behind, into 0.0.
                digest.update((values[first : first + 2**16] + 0j).astype("<c16", copy=False).data)
        return digest.hexdigest()

    @classmethod
    def load(cls, path: str | PathLike[str], **options: Any) -> "Channels":
        """Read a `.npz`, `.mat` or `.pt` file. The options say how, where its names or axes are not ours.

        names: a link's name in the file, as in {"h": "data.H"}.
        axes: a link's axes as stored, as in {"h": "ap,user,draw"}.
        draw_axis: "first" or "last", for when the sizes do not tell.
        convention: "y=Hx" for links stored as receiver by transmitter and not conjugated. The default is "paper".
        """
        with naming(path):
            reading = read_links(ArrayFile(path), check_sizes, **options)
            channels = cls(**reading.links)
        # Gains other than L's may be scaled together with the noise, so only L is sure to be wrong when it is near 1.
        for doubt in reading.doubts + unit_doubts(channels.links, scalable=channels.links.keys() - {"L"}):
            warn(f"{path}: {doubt}")
        return channels

    def save(self, path: str | PathLike[str]) -> None:
        """Write a `.npz` or `.mat` file, atomically."""
        write_links(path, self.links)


def unchecked_channels(arrays: dict[str, Complex]) -> Channels:
    """Wrap arrays that are known to be valid, contiguous complex128, without a copy."""
    channels = object.__new__(Channels)
    channels.__dict__.update(arrays)
    return channels


def _checked(name: str, array: Complex) -> Complex:
    parts = array.view(np.float64)
    if parts.max(initial=0.0) <= MAX_AMPLITUDE and parts.min(initial=0.0) >= -MAX_AMPLITUDE:
        return array
    bad = ~(np.abs(array) <= MAX_AMPLITUDE)
    draw, row, column = np.unravel_index(bad.argmax(), bad.shape)
    value = array[draw, row, column]
    fault = "NaN" if np.isnan(value) else "inf" if np.isinf(value) else f"a gain above {MAX_AMPLITUDE:g}"
    raise InputError(
        f"{name} holds {fault} in draw {draw}, at {name}[{draw}, {row}, {column}] counting from 0. "
        f"Draws affected: {bad.any(axis=(1, 2)).sum()} of {len(array)}. Mend them or leave them out."
    )
