"""How the axes of stored links are read, and what to say when their sizes allow no reading, or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from wpcn_torch.files.axes import EVE_LINKS, PAPER_LINKS, Order, link_axes
from wpcn_torch.files.layout import DRAW, Layout, layouts, orders, positions, show
from wpcn_torch.files.variables import Shape
from wpcn_torch.runtime.errors import InputError

PAPER, PLAIN = "paper", "y=Hx"
VECTOR_LINKS = ("h", "f", "p", "q")  # with a row for each receiver


@dataclass(frozen=True)
class StoredLinks:
    """The links' shapes, and what the user said of them."""

    shapes: dict[str, Shape]
    convention: str | None
    draw_axis: str | None
    given: dict[str, Order]
    several_eavesdroppers: bool = False
    cell_axes: dict[str, int] = field(default_factory=dict)

    @property
    def inner(self) -> dict[str, Order]:
        """Each link's axes without the draw. For y = Hx the receiver comes first, as it does in h and f anyway."""
        flipped = ("L", "G", "E") if self.convention == PLAIN else ()
        axes = link_axes(several_eavesdroppers=self.several_eavesdroppers)
        return {link: _transposed(axes[link]) if link in flipped else axes[link] for link in self.shapes}

    def readings(self, transposed: Sequence[str] = ()) -> list[Layout]:
        inner = {link: _transposed(axes) if link in transposed else axes for link, axes in self.inner.items()}
        choices = [
            {
                link: [self.given[link]] if link in self.given else orders(inner[link], position, self.cell_axes, link)
                for link in inner
            }
            for position in positions(self.draw_axis)
        ]
        return layouts(self.shapes, choices, {})

    def counted_against_h(self) -> "StoredLinks":
        """These links as those of several eavesdroppers, if G has an axis more than h and can be read so."""
        rank = len(self.shapes.get("G", ()))
        if rank <= max(len(self.shapes["h"]), 2) or self.given.keys() & EVE_LINKS:
            return self
        several = replace(self, several_eavesdroppers=True)
        # With three axes it must be one draw, or else an axis of length one would have to be made up.
        sizes = (layout.sizes for layout in several.readings())
        return several if any(rank > 3 or size[DRAW] == 1 < size["eavesdropper"] for size in sizes) else self


def _transposed(axes: Order) -> Order:
    return (*axes[:-2], axes[-1], axes[-2])


def settle(stored: StoredLinks, *, from_matlab: bool, stamped: bool) -> tuple[Layout, list[str]]:
    """The one reading of the links, and any doubts about it."""
    stored = stored.counted_against_h()
    found = stored.readings()
    if not found:
        raise InputError(_no_reading(stored))
    chosen = found[0]
    if stamped:
        converted = stored.convention == PLAIN
        return chosen, ["this package saved it in the paper's convention already, but it was read as y=Hx"] * converted
    doubts, partial = [], not stored.shapes.keys() >= PAPER_LINKS.keys()
    if partial or stored.several_eavesdroppers:
        found = _likeliest(found)
        chosen = found[0]
    if partial and chosen.sizes["user"] > chosen.sizes["ap"] and "h" not in stored.given:
        other = ",".join({"user": "ap", "ap": "user"}.get(axis, axis) for axis in chosen.orders["h"])
        doubts.append(
            f"h was read as {chosen.sizes['user']} users and only {chosen.sizes['ap']} antennas. "
            f"Confirm that with --axes h={','.join(chosen.orders['h'])}, or change it, as in --axes h={other}"
        )
    # Beside no other link, both places of the draws always fit, so that would be no news to a user of Python.
    if len(found) > 1 and (from_matlab or len(stored.shapes) > 1 or stored.cell_axes.get("h")):
        link = chosen.differences(found[-1])[0]
        one, other = (",".join(layout.orders[link]) for layout in (chosen, found[-1]))
        by_position = not stored.cell_axes.get(link) and not stored.draw_axis and link not in stored.given
        remedy = "--draw-axis first or --draw-axis last" if by_position else f"--axes, as in --axes {link}={other}"
        problem = f"the sizes leave the layout ambiguous: {link} is {show(stored.shapes[link])}, so its axes may be"
        # Draws first is the rule in Python, whereas MATLAB users have none.
        if from_matlab or not by_position:
            raise InputError(f"{problem} {one} or {other}. Say which with {remedy}")
        doubts.append(f"{problem} {one}, as read, or {other}. Say which with {remedy}")
    return chosen, doubts + (_square_doubts(stored, chosen) if from_matlab else [])


def _likeliest(found: list[Layout]) -> list[Layout]:
    """Few links leave many readings that make up axes of length one. One draw is likelier, and so is an array."""
    found = [layout for layout in found if layout.sizes[DRAW] == 1] or found
    return [layout for layout in found if layout.sizes["ap"] > 1] or found


def _square_doubts(stored: StoredLinks, chosen: Layout) -> list[str]:
    """Where every link that would show a transposition is square, the documented order is used, but not silently."""
    doubts, sizes = [], chosen.sizes
    if 1 < sizes["user"] == sizes["ap"] == sizes.get("ps", sizes["ap"]) and not stored.given.keys() & {"h", "f"}:
        doubts.append(
            "with as many users as antennas the layout is ambiguous: each row of h and f was read as a user. "
            f"Confirm or change that with --axes, as in --axes h={','.join(chosen.orders['h'])}"
        )
    is_column = stored.shapes.get("G", ())[-1:] == (1,)
    telling = "L" if "L" in stored.shapes else "G"
    unstated = stored.convention is None and telling in stored.shapes and telling not in stored.given
    square = 1 < sizes["ap"] == sizes.get("ps" if telling == "L" else "eve")
    if unstated and square and not is_column and replace(stored, convention=PLAIN).readings():
        doubts.append(
            "the sizes fit both conventions, so the layout is ambiguous: it was read in the paper's. "
            f"Confirm or change that with --convention {PAPER} or --convention {PLAIN}"
        )
    return doubts


def _no_reading(stored: StoredLinks) -> str:
    shapes = ", ".join(f"{link} is {show(shape)}" for link, shape in stored.shapes.items())
    inner = stored.inner
    expected = ", ".join(f"{link} ({', '.join(stored.given.get(link, inner[link]))})" for link in inner)
    place = f"with the draws {stored.draw_axis or 'first or last'}"
    message = f"the sizes do not agree: {shapes}. Expected {expected}, {place}. {_remedy(stored)}"
    if "G" in inner and not stored.given.keys() & EVE_LINKS:
        for layout in replace(stored, several_eavesdroppers=True).readings()[:1]:
            options = _options(layout.orders, [link for link in EVE_LINKS if link in inner])
            message += f". For several eavesdroppers that do not collude, add {options}"
    return message


def _options(axes: dict[str, Order], links: Sequence[str]) -> str:
    return " ".join(f"--axes {link}={','.join(axes[link])}" for link in links)


def _remedy(stored: StoredLinks) -> str:
    if stored.draw_axis and replace(stored, draw_axis=None).readings():
        return "They would without --draw-axis"
    free = [link for link in stored.shapes if link not in stored.given]
    other = PAPER if stored.convention == PLAIN else PLAIN
    if replace(stored, convention=other).readings():
        return f"They fit --convention {other}, which also conjugates the links; --axes only reorders them"
    for count in range(1, len(free) + 1):
        for links in combinations(free, count):
            if found := stored.readings(transposed=links):
                return f"They would fit {_options(found[0].orders, links)}"
    for count in range(1, len(free)):
        for links in combinations(free, count):
            fixed = {link: stored.inner[link] for link in links}
            if replace(stored, given=stored.given | fixed).readings():
                return f"To use the same {' and '.join(links)} in every draw, add {_options(fixed, links)}"
    return "Give other orders with --axes, as in --axes h=ap,user,draw or h=ap,draw*user:2"
