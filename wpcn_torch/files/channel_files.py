"""Links from .npz, .mat and .pt files, and to the first two."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import LINKS
from wpcn_torch.files.channel_layout import PAPER, PLAIN, USER_LINKS, StoredLinks, settle
from wpcn_torch.files.layout import DRAW, Layout, parse_order
from wpcn_torch.files.lookup import check_keys, locate, read_numbers
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError

FORMAT = ("channels", 1)


@dataclass(frozen=True)
class ChannelReading:
    """Links with their draws first, and how they were read from their file."""

    links: dict[str, np.ndarray]
    sources: dict[str, str]
    layout: Layout
    convention: str
    doubts: list[str]


def write_links(path: PathLike, links: dict[str, np.ndarray]) -> None:
    write_arrays(path, links | stamp(*FORMAT))


def read_links(
    file: ArrayFile,
    check_sizes: Callable[[dict[str, int]], None],
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
    convention: str | None = None,
) -> ChannelReading:
    """The options are those of `Channels.load`. `check_sizes` gets the axes' lengths before much is allocated."""
    check_keys("--name", names, LINKS)
    check_keys("--axes", axes, LINKS)
    given = {link: parse_order(link, order, LINKS[link]) for link, order in (axes or {}).items()}
    stored = StoredLinks({}, None if convention is None else _convention(convention), draw_axis, given)
    if file.kind == "result":
        raise InputError("it holds a result, not channels")
    stamped = has_stamp(file.scalar, *FORMAT)
    sources = locate(file, list(LINKS), names or {}, "--name")

    def checked_layout(links: StoredLinks) -> tuple[Layout, list[str]]:
        layout, doubts = settle(links, from_matlab=file.from_matlab, stamped=stamped)
        check_sizes(layout.sizes)
        return layout, doubts

    headers = {link: file.variables[name] for link, name in sources.items() if name in file.variables}
    if len(headers) == len(LINKS) and all(header.numeric and all(header.shape) for header in headers.values()):
        # The headers alone can refuse the file, before any of it is unpacked.
        checked_layout(replace(stored, shapes={link: header.shape for link, header in headers.items()}))
    links = read_numbers(file, sources, USER_LINKS)
    shapes = {link: numbers.array.shape for link, numbers in links.items()}
    cell_axes = {link: numbers.cell_axes for link, numbers in links.items()}
    layout, doubts = checked_layout(replace(stored, shapes=shapes, cell_axes=cell_axes))

    arrays = {link: layout.arrange(link, numbers.array, LINKS[link]) for link, numbers in links.items()}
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
    return ChannelReading(arrays, sources, layout, stored.convention or PAPER, doubts)


def _convention(text: str) -> str:
    conventions = {"paper": PAPER, "y=hx": PLAIN, "hx": PLAIN}
    key = str(text).replace(" ", "").lower()
    if key not in conventions:
        raise InputError(f"the convention must be '{PAPER}' or '{PLAIN}', not {text!r}")
    return conventions[key]
