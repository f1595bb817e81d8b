"""The links of the network, for a batch of draws."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import EVE_LINKS, LINKS, PAPER_LINKS, VECTOR_LINKS, link_axes
from wpcn_torch.files.channel_files import FORMAT, Needs, convention_named, read_links
from wpcn_torch.files.channel_gains import unit_doubts
from wpcn_torch.files.channel_layout import PAPER, PLAIN
from wpcn_torch.files.versions import stamp
from wpcn_torch.model.arrays import Complex, Index, as_numbers, common_sizes, draw_index, owned, with_draw_axis
from wpcn_torch.model.limits import MAX_AMPLITUDE, check_sizes
from wpcn_torch.model.scenario_keys import ScenarioKeys
from wpcn_torch.runtime.errors import InputError, naming, warn


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Channels:
    """Linear amplitude gains, such that a signal x arrives as hᴴx. The arrays are copied to complex128.

    Each takes NumPy or torch, and may leave out the first axis for a single draw. Only `h` is required.

    L: (draw, ps, ap), power station to access point.
    h: (draw, user, ap), access point to users.
    f: (draw, user, ps), power station to users.
    G: (draw, ap, eve), access point to eavesdropper, the estimate. For several, (draw, eavesdropper, ap, eve).
    E: (draw, ps, eve), power station to eavesdropper, the estimate. For several, (draw, eavesdropper, ps, eve).
    p: (draw, bystander, ap), access point to bystanders.
    q: (draw, bystander, ps), power station to bystanders.

    A link that was left out reads as zeros, with an axis of length 0 for a station or listener that no link reaches.
    A scenario refuses channels that lack a link which it needs, so give a blocked link as zeros.

    convention: "y=Hx" takes each link as receiver by transmitter, such that x arrives as `link @ x`, and converts it.
    """

    L: Complex
    h: Complex
    f: Complex
    G: Complex
    E: Complex
    p: Complex
    q: Complex
    _given: tuple[str, ...]

    def __init__(
        self,
        *,
        L: ArrayLike | None = None,
        h: ArrayLike,
        f: ArrayLike | None = None,
        G: ArrayLike | None = None,
        E: ArrayLike | None = None,
        p: ArrayLike | None = None,
        q: ArrayLike | None = None,
        convention: Any = PAPER,
    ) -> None:
        values = {"L": L, "h": h, "f": f, "G": G, "E": E, "p": p, "q": q}
        given = {name: as_numbers(name, value) for name, value in values.items() if value is not None or name == "h"}
        for from_ps, from_ap in (("E", "G"), ("q", "p")):
            if from_ps in given and from_ap not in given:
                raise InputError(f"{from_ps} is given without {from_ap}. If that link is blocked, give it as zeros.")
        if convention_named(convention) == PLAIN:
            given = {name: (x if name in VECTOR_LINKS or x.ndim < 2 else x.mT).conj() for name, x in given.items()}
        # G has an axis of eavesdroppers if it has one more than h. Beside one draw's h, a first axis of 1 is the draw.
        shape = np.shape(given.get("G", 0))
        axes = link_axes(several_eavesdroppers=len(shape) > 3 or (len(shape) == 3 > given["h"].ndim and shape[0] > 1))
        arrays = {name: with_draw_axis(name, value, axes[name]) for name, value in given.items()}
        check_sizes({axis: size for axis, size in common_sizes(arrays, axes).items() if size or axis != "eve"})
        self.__setstate__({name: _checked(name, owned(array, np.complex128)) for name, array in arrays.items()})

    def __getstate__(self) -> dict[str, Complex]:
        return self.links

    def __setstate__(self, links: dict[str, Complex]) -> None:
        axes = link_axes(several_eavesdroppers="G" in links and links["G"].ndim == 4)
        size = {axis: n for name, link in links.items() for axis, n in zip(axes[name], link.shape[1:], strict=True)}
        for name in LINKS.keys() - links.keys():
            self.__dict__[name] = np.zeros([len(links["h"]), *[size.get(axis, 0) for axis in axes[name]]], complex)
        self.__dict__.update(links, _given=tuple([name for name in LINKS if name in links]))

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, index: Index) -> "Channels":
        """Select draws. The draw axis stays, also for an integer."""
        chosen = draw_index(index, len(self))
        return unchecked_channels({name: link[chosen] for name, link in self.links.items()})

    def __repr__(self) -> str:
        more = f", eavesdroppers={self.eavesdroppers}" * (self.eavesdroppers != 1)
        more += f", bystanders={self.bystanders}" * (self.bystanders > 0)
        return (
            f"Channels(draws={len(self)}, ps_antennas={self.ps_antennas}, ap_antennas={self.ap_antennas}, "
            f"eve_antennas={self.eve_antennas}, users={self.users}{more})"
        )

    @property
    def links(self) -> dict[str, Complex]:
        """The links that were given, so that `Channels(**channels.links)` is a copy."""
        return {name: self.__dict__[name] for name in self._given}

    def stacked(self, name: str) -> Complex:
        """Return "G" or "E" as (draw, eavesdropper, antenna, eve), however it was given."""
        link = dict(zip(EVE_LINKS, (self.G, self.E), strict=True))[name]
        return link.reshape(len(link), self.eavesdroppers, *link.shape[-2:])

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
        return self.G.shape[-1]

    @property
    def eavesdroppers(self) -> int:
        return self.G.shape[1] if self.G.ndim == 4 else min(self.eve_antennas, 1)

    @property
    def bystanders(self) -> int:
        return self.p.shape[1]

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
    def load(cls, path: PathLike, scenario: ScenarioKeys | None = None, **options: Any) -> "Channels":
        """Read a `.npz`, `.npy`, `.mat`, `.pt`, HDF5 or CSV file. The options say how, if its form is not ours.

        scenario: says which links the file must have. With `mains` that is only h, and with a bystander limit also p.
            By default it must have L, h, f, G and E, unless `save` wrote it.
        names: a link's name in the file, as in {"h": "data.H"}. The name "none" says that it is absent.
        axes: a link's axes as stored, as in {"h": "ap,user,draw"}.
        draw_axis: "first" or "last", for when the sizes do not tell.
        convention: "y=Hx" for links stored as receiver by transmitter and not conjugated, or "paper". That is the
            default under our names. A complex array of another name is refused without one.
        """
        with naming(path):
            reading = read_links(ArrayFile(path), check_sizes, needs_of(scenario), **options)
            channels = cls(**reading.links)
        # Gains other than L's may be scaled together with the noise, so only L is sure to be wrong when it is near 1.
        for doubt in reading.doubts + unit_doubts(channels.links, scalable=channels.links.keys() - {"L"}):
            warn(f"{path}: {doubt}")
        return channels

    def save(self, path: PathLike) -> None:
        """Write a `.npz` or `.mat` file, atomically."""
        write_arrays(path, {name: link for name, link in self.links.items() if all(link.shape[1:])} | stamp(*FORMAT))


def unchecked_channels(arrays: dict[str, Complex]) -> Channels:
    """Wrap arrays that are known to be valid, contiguous complex128, without a copy."""
    channels = object.__new__(Channels)
    channels.__setstate__(arrays)
    return channels


def required_links(scenario: ScenarioKeys, has_ps: bool) -> list[str]:
    """The links that must be given, if only as zeros, since a design would look safer or cheaper without them.

    Under `mains` G may be left out, as in the textbook problem. Leakage and secrecy rates are then NaN.
    """
    charged, has_ps = not scenario.mains, has_ps or not scenario.mains
    overheard = charged and scenario.eavesdroppers > 0
    protected = has_ps and bool(np.isfinite(scenario.bystander_max_dbm).any())
    needed = {"L": charged, "h": True, "f": has_ps, "G": overheard, "E": overheard}
    return [name for name, yes in (needed | {"p": scenario.limits_bystanders, "q": protected}).items() if yes]


def needs_of(scenario: ScenarioKeys | None) -> Needs:
    """The links that a file must hold for this scenario, and all that are looked for. None may be missed in silence."""
    if scenario is None:
        return Needs()
    if not isinstance(scenario, ScenarioKeys):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    looked_for = LINKS if scenario.limits_bystanders else PAPER_LINKS
    return Needs(required_links(scenario, False), looked_for, scenario.eavesdroppers > 0)


def _checked(name: str, array: Complex) -> Complex:
    parts = array.view(np.float64)
    if parts.max(initial=0.0) <= MAX_AMPLITUDE and parts.min(initial=0.0) >= -MAX_AMPLITUDE:
        return array
    bad = ~(np.abs(array) <= MAX_AMPLITUDE)
    place = np.unravel_index(bad.argmax(), bad.shape)
    fault = "NaN" if np.isnan(array[place]) else "inf" if np.isinf(array[place]) else f"a gain above {MAX_AMPLITUDE:g}"
    raise InputError(
        f"{name} holds {fault} in draw {place[0]}, at {name}[{', '.join(map(str, place))}] counting from 0. "
        f"Draws affected: {bad.reshape(len(bad), -1).any(axis=1).sum()} of {len(array)}. Mend them or leave them out."
    )
