"""Links from any file of arrays."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.axes import DESIGN, EVE_LINKS, LINKS, PAPER_LINKS, VECTOR_LINKS, link_axes
from wpcn_torch.files.channel_layout import PAPER, PLAIN, StoredLinks, choose_layout
from wpcn_torch.files.layout import DRAW, Layout, parse_order
from wpcn_torch.files.lookup import MissingArrays, check_keys, locate, numbers, printable
from wpcn_torch.files.versions import has_stamp
from wpcn_torch.runtime.errors import InputError

FORMAT = ("channels", 2)
_FEWER_LINKS = (
    "If there is no power station, add --scenario downlink. If there is no eavesdropper, add --set eavesdroppers=0. "
    "If a link is blocked, add --name LINK=none"
)


class Needs(NamedTuple):
    """What a scenario asks of a file. By default the paper's five links, or whatever a file of ours holds."""

    required: Collection[str] = ()
    optional: Collection[str] = ()
    overheard: bool = False  # whether it expects an eavesdropper


class ChannelReading(NamedTuple):
    """Links with their draws first, and how they were read from their file."""

    links: dict[str, np.ndarray]
    sources: dict[str, str]
    layout: Layout
    doubts: list[str]


def read_links(
    file: ArrayFile,
    check_sizes: Callable[[dict[str, int]], None],
    needs: Needs,
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
    convention: str | None = None,
    for_beams: bool = True,
) -> ChannelReading:
    """Read the links that a scenario needs. The options are `Channels.load`'s.

    `check_sizes` gets the axes' lengths before any plain array is unpacked.
    """
    check_keys("--name", names, LINKS)
    check_keys("--axes", axes, LINKS)
    if file.kind == "result":
        raise InputError("it holds a result, not channels")
    if stamped := has_stamp(file.scalar, *FORMAT):
        needs = Needs(needs.required or ("h",), LINKS)
    names, axes, convention = names or {}, axes or {}, convention and convention_named(convention)
    absent = {link for link, name in names.items() if str(name).lower() == "none" and link != "h"}
    absent |= {"E"} if "G" in absent else set()
    required = {*(needs.required or PAPER_LINKS), *names, *axes}
    sources = _sources(file, required - absent, set(needs.optional) - absent, names)

    several = "eavesdropper" in str(axes).lower()
    given = {link: parse_order(link, axes[link], link_axes(several_eavesdroppers=several)[link]) for link in axes}
    found = {link: numbers(file, name, link in VECTOR_LINKS) for link, name in sources.items()}
    stored = StoredLinks(found, convention, draw_axis, given, several)
    layout, doubts = choose_layout(stored, from_matlab=file.from_matlab, stamped=stamped)
    try:
        check_sizes(layout.sizes)
    except InputError as error:
        raise InputError(f"{error} For users stacked along the draws, add --axes h=ap,draw*user:K") from None
    inner = link_axes(several_eavesdroppers="eavesdropper" in layout.sizes)
    arrays = {link: layout.arrange(link, array.load(), inner[link]) for link, array in found.items()}

    if needs.overheard and "G" not in {*sources, *absent}:
        _refuse_stray_eavesdropper(file, sources, arrays["h"])
    # Conjugating every link changes only the beams. But a square link may also be transposed, which changes more.
    square = any(x.shape[-1] == x.shape[-2] > 1 for link, x in arrays.items() if link not in (*VECTOR_LINKS, *given))
    if not convention and (for_beams or square):
        _refuse_unknown_convention(sources, arrays)
    if convention == PLAIN:
        arrays = {link: array.conj() for link, array in arrays.items()}
    for link in absent:  # a blocked link is zero, and an eavesdropper that does not exist has no antennas
        shape = [layout.sizes.get(axis, 0) for axis in (DRAW, *inner[link])]
        if all(shape) or (link in EVE_LINKS and link in (needs.required or PAPER_LINKS)):
            arrays[link] = np.zeros(shape)
    return ChannelReading(arrays, sources, layout, doubts)


def convention_named(text: str) -> str:
    if convention := {"paper": PAPER, "y=hx": PLAIN, "hx": PLAIN}.get(str(text).replace(" ", "").lower()):
        return convention
    raise InputError(f"the convention must be '{PAPER}' or '{PLAIN}', not {text!r}")


def _sources(file: ArrayFile, required: set[str], optional: set[str], names: Mapping[str, str]) -> dict[str, str]:
    """Each link's name in the file."""
    try:
        sources = locate(file, ["h", *(link for link in LINKS if link in required - {"h"})], optional, names, "--name")
    except MissingArrays as error:
        arrays = [name for name, each in file.contents.items() if each.numeric and math.prod(each.shape) > 1]
        arrays = arrays or [name for name, each in file.contents.items() if "complex" in each.kind]
        if required == {"h"} and "h" not in names and len(arrays) == 1 and arrays[0].rpartition(".")[2] not in LINKS:
            return {"h": arrays[0]}  # a file's only matrix needs no particular name
        if "L" in required:
            error.args = (f"{error}. {_FEWER_LINKS}",)
        raise
    if "E" in sources and "G" not in sources:
        return _sources(file, required | {"G"}, optional, names)  # which says how to name it
    return {link: sources[link] for link in LINKS if link in sources}


def _refuse_stray_eavesdropper(file: ArrayFile, sources: dict[str, str], h: np.ndarray) -> None:
    """G could be any unread cell array or complex array, or a real one with room for each draw and antenna."""
    draws, _, ap = h.shape
    for name, each in file.contents.items():
        size = math.prod(each.shape)
        fits = "complex" in each.kind or (ap in each.shape and size > 1 and size % (draws * ap) == 0)
        known = name in sources.values() or name.rpartition(".")[2] in (*LINKS, *DESIGN)
        if not known and (each.kind in ("cell", "pickled") or (each.numeric and fits and size % ap == 0)):
            raise MissingArrays(
                f"it has no array named G, but {printable(name)} could be the eavesdropper's channel. "
                f"Add --name G={printable(name)}, or --name G=none if there is no eavesdropper"
            )


def _refuse_unknown_convention(sources: dict[str, str], arrays: dict[str, np.ndarray]) -> None:
    """Our names imply the paper's convention. Any other is as likely to be saved for y = Hx."""
    for link, name in sources.items():
        if name.rpartition(".")[2] != link and arrays[link].imag.any():
            raise InputError(
                f"{printable(name)} is complex, and its name does not tell its convention. The wrong one conjugates "
                f"the beams. Add --convention {PLAIN} if a user receives its row times x, or --convention {PAPER} "
                "if it receives the conjugate of its row times x (convention= in Python)"
            )
