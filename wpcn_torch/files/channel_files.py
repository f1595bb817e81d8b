"""Channels from .npz, .mat and .pt files, and to the first two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.channel_gains import unit_doubts
from wpcn_torch.files.channel_layout import PAPER, PLAIN, USER_LINKS, StoredLinks, settle
from wpcn_torch.files.layout import DRAW, Layout, parse_order
from wpcn_torch.files.lookup import check_keys, locate, read_numbers
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.model.channels import AXES, Channels
from wpcn_torch.model.limits import check_sizes
from wpcn_torch.runtime.errors import InputError, naming, warn

FORMAT = ("channels", 1)


@dataclass(frozen=True)
class ChannelReading:
    """Channels, and how they were read from their file."""

    channels: Channels
    sources: dict[str, str]
    layout: Layout
    convention: str
    doubts: list[str]


def save_channels(channels: Channels, path: PathLike) -> None:
    write_arrays(path, {link: getattr(channels, link) for link in AXES} | stamp(*FORMAT))


def load_channels(
    path: PathLike,
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
    convention: str | None = None,
) -> Channels:
    """Read the five links from a file.

    names: a link's name in the file, as in {"h": "data.H"}.
    axes: a link's axes as stored, as in {"h": "ap,user,draw"}.
    draw_axis: "first" or "last", for when the sizes do not tell.
    convention: "y=Hx" for links stored as receiver by transmitter and not conjugated. The default is "paper".
    """
    with naming(path):
        reading = read_channels(ArrayFile(path), names=names, axes=axes, draw_axis=draw_axis, convention=convention)
    # Gains other than L's may be scaled together with the noise, so only L is sure to be wrong when it is near 1.
    for doubt in reading.doubts + unit_doubts(reading.channels, unscaled=("L",)):
        warn(f"{path}: {doubt}")
    return reading.channels


def read_channels(
    file: ArrayFile,
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
    convention: str | None = None,
) -> ChannelReading:
    check_keys("--name", names, AXES)
    check_keys("--axes", axes, AXES)
    given = {link: parse_order(link, order, AXES[link]) for link, order in (axes or {}).items()}
    stored = StoredLinks({}, None if convention is None else _convention(convention), draw_axis, given)
    if file.scalar("format") == "wpcn-result":
        raise InputError("it holds a result, not channels")
    stamped = has_stamp(file.scalar, *FORMAT)
    sources = locate(file, list(AXES), names or {}, "--name")

    def checked_layout(links: StoredLinks) -> tuple[Layout, list[str]]:
        layout, doubts = settle(links, from_matlab=file.from_matlab, stamped=stamped)
        size = layout.sizes
        check_sizes(
            size[DRAW], ps_antennas=size["ps"], ap_antennas=size["ap"], eve_antennas=size["eve"], users=size["user"]
        )
        return layout, doubts

    headers = {link: file.variables[name] for link, name in sources.items() if name in file.variables}
    if len(headers) == len(AXES) and all(header.numeric and all(header.shape) for header in headers.values()):
        # The headers alone can refuse the file, before any of it is unpacked.
        checked_layout(replace(stored, shapes={link: header.shape for link, header in headers.items()}))
    links = read_numbers(file, sources, USER_LINKS)
    shapes = {link: numbers.array.shape for link, numbers in links.items()}
    cell_axes = {link: numbers.cell_axes for link, numbers in links.items()}
    layout, doubts = checked_layout(replace(stored, shapes=shapes, cell_axes=cell_axes))

    arrays = {link: layout.arrange(link, numbers.array, AXES[link]) for link, numbers in links.items()}
    if stored.convention == PLAIN:
        arrays = {link: array.conj() for link, array in arrays.items()}
    two_real_draws_last = layout.effect("L")[-1:] == (DRAW,) and layout.sizes[DRAW] == 2
    if two_real_draws_last and not (
        file.from_matlab or draw_axis or given or any(map(np.iscomplexobj, arrays.values()))
    ):
        doubts.append(
            "the last axis was read as two draws. Confirm that with --draw-axis last, or, if it holds real and "
            "imaginary parts, say so for each link, as in --axes L=ps,ap,reim"
        )
    return ChannelReading(Channels(**arrays), sources, layout, stored.convention or PAPER, doubts)


def _convention(text: str) -> str:
    conventions = {"paper": PAPER, "y=hx": PLAIN, "hx": PLAIN}
    key = str(text).replace(" ", "").lower()
    if key not in conventions:
        raise InputError(f"the convention must be '{PAPER}' or '{PLAIN}', not {text!r}")
    return conventions[key]
