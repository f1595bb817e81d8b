"""How the axes of five stored links are read, and what to say when their sizes allow no reading, or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from wpcn_torch.files.axes import LINKS, Order
from wpcn_torch.files.layout import Layout, layouts, orders, positions, show
from wpcn_torch.files.variables import Shape
from wpcn_torch.runtime.errors import InputError

PAPER, PLAIN = "paper", "y=Hx"
USER_LINKS = ("h", "f")


@dataclass(frozen=True)
class StoredLinks:
    """The links' shapes, and what the user said of them."""

    shapes: dict[str, Shape]
    convention: str | None
    draw_axis: str | None
    given: dict[str, Order]
    cell_axes: dict[str, int] = field(default_factory=dict)

    @property
    def inner(self) -> dict[str, Order]:
        """Each link's axes without the draw. For y = Hx the receiver comes first, as it does in h and f anyway."""
        flipped = ("L", "G", "E") if self.convention == PLAIN else ()
        return {link: axes[::-1] if link in flipped else axes for link, axes in LINKS.items()}

    def readings(self, transposed: Sequence[str] = ()) -> list[Layout]:
        inner = {link: axes[::-1] if link in transposed else axes for link, axes in self.inner.items()}
        choices = [
            {
                link: [self.given[link]] if link in self.given else orders(inner[link], position, self.cell_axes, link)
                for link in LINKS
            }
            for position in positions(self.draw_axis)
        ]
        return layouts(self.shapes, choices, {})


def settle(stored: StoredLinks, *, from_matlab: bool, stamped: bool) -> tuple[Layout, list[str]]:
    """The one reading of the links, and any doubts about it."""
    found = stored.readings()
    if not found:
        raise InputError(_no_reading(stored))
    chosen = found[0]
    if stamped:
        converted = stored.convention == PLAIN
        return chosen, ["this package saved it in the paper's convention already, but it was read as y=Hx"] * converted
    doubts = []
    if len(found) > 1:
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


def _square_doubts(stored: StoredLinks, chosen: Layout) -> list[str]:
    """Where every link that would show a transposition is square, the documented order is used, but not silently."""
    doubts, sizes = [], chosen.sizes
    if 1 < sizes["user"] == sizes["ap"] == sizes["ps"] and not stored.given.keys() & USER_LINKS:
        doubts.append(
            "with as many users as antennas the layout is ambiguous: each row of h and f was read as a user. "
            f"Confirm or change that with --axes, as in --axes h={','.join(chosen.orders['h'])}"
        )
    is_column = stored.shapes["G"][-1:] == (1,)
    unstated = stored.convention is None and "L" not in stored.given
    if unstated and 1 < sizes["ap"] == sizes["ps"] and not is_column and replace(stored, convention=PLAIN).readings():
        doubts.append(
            "the sizes fit both conventions, so the layout is ambiguous: it was read in the paper's. "
            f"Confirm or change that with --convention {PAPER} or --convention {PLAIN}"
        )
    return doubts


def _no_reading(stored: StoredLinks) -> str:
    shapes = ", ".join(f"{link} is {show(shape)}" for link, shape in stored.shapes.items())
    inner = stored.inner
    expected = ", ".join(f"{link} ({', '.join(stored.given.get(link, inner[link]))})" for link in LINKS)
    place = f"with the draws {stored.draw_axis or 'first or last'}"
    return f"the sizes do not agree: {shapes}. Expected {expected}, {place}. {_remedy(stored)}"


def _remedy(stored: StoredLinks) -> str:
    if stored.draw_axis and replace(stored, draw_axis=None).readings():
        return "They would without --draw-axis"
    free = [link for link in LINKS if link not in stored.given]
    other = PAPER if stored.convention == PLAIN else PLAIN
    if replace(stored, convention=other).readings():
        return f"They fit --convention {other}, which also conjugates the links; --axes only reorders them"
    for count in range(1, len(free) + 1):
        for links in combinations(free, count):
            if found := stored.readings(transposed=links):
                return "They would fit " + " ".join(
                    f"--axes {link}={','.join(found[0].orders[link])}" for link in links
                )
    for count in range(1, len(free)):
        for links in combinations(free, count):
            fixed = {link: stored.inner[link] for link in links}
            if replace(stored, given=stored.given | fixed).readings():
                options = " ".join(f"--axes {link}={','.join(order)}" for link, order in fixed.items())
                return f"To use the same {' and '.join(links)} in every draw, add {options}"
    return "Give other orders with --axes, as in --axes h=ap,user,draw"
