"""Links from any file of arrays, and to .npz and .mat files."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpcn_torch.files.arrays import ArrayFile, write_arrays
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import DESIGN, EVE_LINKS, LINKS, PAPER_LINKS, link_axes
from wpcn_torch.files.channel_layout import PAPER, PLAIN, VECTOR_LINKS, StoredLinks, settle
from wpcn_torch.files.layout import DRAW, Layout, parse_order
from wpcn_torch.files.lookup import MissingArrays, check_keys, contents, locate, locate_beside, printable, read_numbers
from wpcn_torch.files.versions import has_stamp, stamp
from wpcn_torch.runtime.errors import InputError

FORMAT = ("channels", 2)


@dataclass(frozen=True)
class Needs:
    """What a scenario asks of a file. By default the paper's five links, or whatever a file of ours holds."""

    required: Collection[str] | None = None
    optional: Collection[str] = ()
    overheard: bool = False  # whether it expects an eavesdropper


@dataclass(frozen=True)
class ChannelReading:
    """Links with their draws first, and how they were read from their file."""

    links: dict[str, np.ndarray]
    sources: dict[str, str]
    layout: Layout
    convention: str
    doubts: list[str]


def write_links(path: PathLike, links: dict[str, np.ndarray]) -> None:
    write_arrays(path, {name: link for name, link in links.items() if all(link.shape[1:])} | stamp(*FORMAT))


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

    `check_sizes` gets the axes' lengths before much is allocated.
    """
    check_keys("--name", names, LINKS)
    check_keys("--axes", axes, LINKS)
    several = any("eavesdropper" in str(order).lower() for order in (axes or {}).values())
    inner = link_axes(several_eavesdroppers=several)
    given = {link: parse_order(link, order, inner[link]) for link, order in (axes or {}).items()}
    stored = StoredLinks({}, None if convention is None else convention_named(convention), draw_axis, given, several)
    if file.kind == "result":
        raise InputError("it holds a result, not channels")
    stamped = has_stamp(file.scalar, *FORMAT)
    if stamped:
        needs = Needs(needs.required or ("h",), LINKS)
    absent = {link for link, name in (names or {}).items() if str(name).lower() == "none" and link != "h"}
    absent |= {"E"} if "G" in absent else set()
    required = {*(needs.required or PAPER_LINKS), *(names or ()), *given}
    sources = _sources(file, required - absent, set(needs.optional) - absent, names or {})

    def checked_layout(links: StoredLinks) -> tuple[Layout, list[str]]:
        layout, doubts = settle(links, from_matlab=file.from_matlab, stamped=stamped)
        try:
            check_sizes(layout.sizes)
        except InputError as error:
            raise InputError(f"{error} For users stacked along the draws, add --axes h=ap,draw*user:K") from None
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
    if needs.overheard and not {"G"} & {*sources, *absent}:
        _refuse_stray_eavesdropper(file, sources, arrays["h"])
    # Conjugating every link changes only the beams. But a square link may also be transposed, which changes more.
    square = any(x.shape[-1] == x.shape[-2] > 1 for link, x in arrays.items() if link not in (*VECTOR_LINKS, *given))
    if stored.convention is None and (for_beams or square):
        _refuse_unknown_convention(sources, arrays)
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
    for link in absent:  # a blocked link is zero, and an eavesdropper that does not exist has no antennas
        shape = [layout.sizes.get(axis, 0) for axis in (DRAW, *inner[link])]
        if all(shape) or (link in EVE_LINKS and link in (needs.required or PAPER_LINKS)):
            arrays[link] = np.zeros(shape)
    return ChannelReading(arrays, sources, layout, stored.convention or PAPER, doubts)


def convention_named(text: str) -> str:
    conventions = {"paper": PAPER, "y=hx": PLAIN, "hx": PLAIN}
    key = str(text).replace(" ", "").lower()
    if key not in conventions:
        raise InputError(f"the convention must be '{PAPER}' or '{PLAIN}', not {text!r}")
    return conventions[key]


def _sources(file: ArrayFile, required: set[str], optional: set[str], names: Mapping[str, str]) -> dict[str, str]:
    """Each link's name in the file."""
    try:
        sources = locate(file, [link for link in LINKS if link in required], names, "--name")
    except MissingArrays as error:
        arrays = [name for name, each in contents(file).items() if each.numeric and math.prod(each.shape) > 1]
        arrays = arrays or [name for name, each in contents(file).items() if each.kind.startswith("complex")]
        if required == {"h"} and "h" not in names and len(arrays) == 1 and arrays[0].rpartition(".")[2] not in LINKS:
            return {"h": arrays[0]}  # a file's only matrix needs no particular name
        if "L" in required:
            error.args = (f"{error}. Links may be missing only with mains power, as in --scenario downlink",)
        raise
    found = locate_beside(file, sources["h"], list(optional - required))
    sources |= {link: name for link, name in found.items() if name not in sources.values()}
    if "E" in sources and "G" not in sources:
        return _sources(file, required | {"G"}, optional, names)  # which says how to name it
    return {link: sources[link] for link in LINKS if link in sources}


def _refuse_stray_eavesdropper(file: ArrayFile, sources: dict[str, str], h: np.ndarray) -> None:
    """G could be any unread cell array or complex array, or a real one with room for each draw and antenna."""
    draws, _, ap = h.shape
    for name, each in contents(file).items():
        size = math.prod(each.shape)
        fits = each.kind.startswith("complex") or (ap in each.shape and size > 1 and size % (draws * ap) == 0)
        known = name in sources.values() or name.rpartition(".")[2] in (*LINKS, *DESIGN)
        if not known and (each.kind in ("cell", "pickled objects") or (each.numeric and fits and size % ap == 0)):
            raise MissingArrays(
                f"it has no array named G, but {printable(name)} could be the eavesdropper's channel. "
                f"Add --name G={printable(name)}, or --name G=none if there is no eavesdropper"
            )


def _refuse_unknown_convention(sources: dict[str, str], arrays: dict[str, np.ndarray]) -> None:
    """Our names imply the paper's convention. Any other is as likely to be saved for y = Hx."""
    for link, name in sources.items():
        if name.rpartition(".")[2] != link and np.iscomplexobj(arrays[link]) and arrays[link].imag.any():
            raise InputError(
                f"{printable(name)} is complex, and its name does not tell its convention. The wrong one conjugates "
                f"the beams. Add --convention {PLAIN} if a user receives its row times x, or --convention {PAPER} "
                "if it receives the conjugate of its row times x (convention= in Python)"
            )
