"""Links from .npz, .mat and .pt files, and to the first two."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import LINKS, PAPER_LINKS, link_axes
from wpcn_torch.files.channel_layout import PAPER, PLAIN, VECTOR_LINKS, StoredLinks, settle
from wpcn_torch.files.layout import DRAW, Layout, parse_order
from wpcn_torch.files.lookup import MissingArrays, check_keys, locate, locate_beside, read_numbers
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError

FORMAT = ("channels", 2)


@dataclass(frozen=True)
class ChannelReading:
    """Links with their draws first, and how they were read from their file."""

    links: dict[str, np.ndarray]
    sources: dict[str, str]
    layout: Layout
    convention: str
    doubts: list[str]


def write_links(path: PathLike, links: dict[str, np.ndarray]) -> None:
    """The paper's five links with one eavesdropper are still version 1, which earlier releases read."""
    as_in_paper = links.keys() == PAPER_LINKS.keys() and links["G"].ndim == 3
    write_arrays(path, links | stamp(FORMAT[0], 1 if as_in_paper else FORMAT[1]))


def read_links(
    file: ArrayFile,
    check_sizes: Callable[[dict[str, int]], None],
    required: Collection[str] | None = None,
    optional: Collection[str] = (),
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
    convention: str | None = None,
) -> ChannelReading:
    """Read the `required` links, and those of the `optional` that are there. The options are `Channels.load`'s.

    By default the paper's five are required. From a file of ours, every link is read, and by default none is missed.
    `check_sizes` gets the axes' lengths before much is allocated.
    """
    check_keys("--name", names, LINKS)
    check_keys("--axes", axes, LINKS)
    several = any("eavesdropper" in str(order).lower() for order in (axes or {}).values())
    inner = link_axes(several_eavesdroppers=several)
    given = {link: parse_order(link, order, inner[link]) for link, order in (axes or {}).items()}
    stored = StoredLinks({}, None if convention is None else _convention(convention), draw_axis, given, several)
    if file.kind == "result":
        raise InputError("it holds a result, not channels")
    stamped = has_stamp(file.scalar, *FORMAT)
    if stamped and file.scalar("format_version") > 1:
        required, optional = required or ("h",), LINKS
    sources, strays = _sources(file, {*(required or PAPER_LINKS), *(names or ()), *given}, optional, names or {})

    def checked_layout(links: StoredLinks) -> tuple[Layout, list[str]]:
        layout, doubts = settle(links, from_matlab=file.from_matlab, stamped=stamped)
        check_sizes(layout.sizes)
        return layout, doubts

    headers = {link: file.variables[name] for link, name in sources.items() if name in file.variables}
    if len(headers) == len(sources) and all(header.numeric and all(header.shape) for header in headers.values()):
        # The headers alone can refuse the file, before any of it is unpacked.
        checked_layout(replace(stored, shapes={link: header.shape for link, header in headers.items()}))
    links = read_numbers(file, sources, VECTOR_LINKS)
    shapes = {link: numbers.array.shape for link, numbers in links.items()}
    cell_axes = {link: numbers.cell_axes for link, numbers in links.items()}
    layout, doubts = checked_layout(replace(stored, shapes=shapes, cell_axes=cell_axes))

    inner = link_axes(several_eavesdroppers="eavesdropper" in layout.sizes)
    arrays = {link: layout.arrange(link, numbers.array, inner[link]) for link, numbers in links.items()}
    if stored.convention == PLAIN:
        arrays = {link: array.conj() for link, array in arrays.items()}
    two_real_draws_last = layout.effect(next(iter(sources)))[-1:] == (DRAW,) and layout.sizes[DRAW] == 2
    if two_real_draws_last and not (
        file.from_matlab or draw_axis or given or any(map(np.iscomplexobj, arrays.values()))
    ):
        doubts.append(
            "the last axis was read as two draws. Confirm that with --draw-axis last, or, if it holds real and "
            "imaginary parts, say so for each link, as in --axes L=ps,ap,reim"
        )
    return ChannelReading(arrays, sources, layout, stored.convention or PAPER, strays + doubts)


def _sources(
    file: ArrayFile, required: set[str], optional: Collection[str], names: Mapping[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Each link's name in the file, and doubts about arrays that may have been meant as links."""
    left_out = {link for link, name in names.items() if str(name).lower() == "none" and link != "h"}
    optional = [link for link in optional if link not in left_out]
    try:
        sources = locate(file, [link for link in LINKS if link in required - left_out], names, "--name")
    except MissingArrays as error:
        arrays = [name for name, each in file.variables.items() if each.kind == "struct" or math.prod(each.shape) > 1]
        only = arrays[0] if len(arrays) == 1 and arrays[0] not in LINKS else None
        if required == {"h"} and not names and only and file.variables[only].numeric:
            return {"h": only}, []  # a file's only matrix needs no particular name
        if "L" in required - left_out:
            error.args = (f"{error}. Links may be missing only with mains power, as in --scenario downlink",)
        raise
    found, strays = locate_beside(file, sources["h"], [link for link in optional if link not in sources])
    sources |= {link: name for link, name in found.items() if name not in sources.values()}
    if "E" in sources and "G" not in sources.keys() | left_out:
        return _sources(file, required | {"G"}, optional, names)  # which says how to name it
    doubts = [f"{stray}. If it is that link, name it with --name" for stray in strays]
    return {link: sources[link] for link in LINKS if link in sources}, doubts


def _convention(text: str) -> str:
    conventions = {"paper": PAPER, "y=hx": PLAIN, "hx": PLAIN}
    key = str(text).replace(" ", "").lower()
    if key not in conventions:
        raise InputError(f"the convention must be '{PAPER}' or '{PLAIN}', not {text!r}")
    return conventions[key]
