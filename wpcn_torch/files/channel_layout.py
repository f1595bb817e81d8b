"""How the axes of stored links are read, and what to say when their sizes allow no reading, or several."""

from typing import NamedTuple

from wpcn_torch.files.axes import EVE_LINKS, PAPER_LINKS, VECTOR_LINKS, Order, link_axes
from wpcn_torch.files.layout import DRAW, Layout, layouts, show, usual_orders
from wpcn_torch.files.variables import Variable
from wpcn_torch.runtime.errors import InputError

PAPER, PLAIN = "paper", "y=Hx"


class StoredLinks(NamedTuple):
    """The links as a file holds them, and what the user said of them."""

    arrays: dict[str, Variable]
    convention: str | None
    draw_axis: str | None
    given: dict[str, Order]
    several_eavesdroppers: bool

    def inner(self, link: str) -> Order:
        """A link's axes without the draw. For y = Hx the receiver comes first, as it does in h and f anyway."""
        axes = link_axes(several_eavesdroppers=self.several_eavesdroppers)[link]
        return (*axes[:-2], axes[-1], axes[-2]) if self.convention == PLAIN and link not in VECTOR_LINKS else axes

    def readings(self, any_order: bool = False) -> list[Layout]:
        """With `any_order` also those in which links are transposed, or are the same in every draw."""

        def allowed(link: str, place: str) -> list[Order]:
            *rest, rows, columns = inner = self.inner(link)
            usual = usual_orders(self.arrays, link, inner, place)
            others = [*usual_orders(self.arrays, link, (*rest, columns, rows), place), inner] if any_order else []
            return [self.given[link]] if link in self.given else usual + others

        return layouts(self.arrays, allowed, self.draw_axis)


def choose_layout(stored: StoredLinks, *, from_matlab: bool, stamped: bool) -> tuple[Layout, list[str]]:
    """The one reading of the links, and any doubts about it."""
    arrays, stored = stored.arrays, _with_eavesdropper_axis(stored)
    if not (found := stored.readings()):
        raise InputError(_no_reading(stored))
    if stamped:
        converted = stored.convention == PLAIN
        return found[0], [
            "this package saved it in the paper's convention already, but it was read as y=Hx"
        ] * converted
    partial = not arrays.keys() >= PAPER_LINKS.keys()
    if partial or stored.several_eavesdroppers:
        # Few links leave many readings that make up axes of length one. One draw is likelier, and so is an array.
        found = [layout for layout in found if layout.sizes[DRAW] == 1] or found
        found = [layout for layout in found if layout.sizes["ap"] > 1] or found
    doubts = _doubts(stored, found[0], from_matlab, partial)
    # Beside no other link, both places of the draws always fit, so that would be no news to a user of Python.
    if len(found) > 1 and (from_matlab or len(arrays) > 1 or arrays["h"].cell_axes):
        link = found[0].differences(found[-1])[0]
        one, other = found[0].order(link), found[-1].order(link)
        by_position = not (arrays[link].cell_axes or stored.draw_axis or link in stored.given)
        remedy = "--draw-axis first or --draw-axis last" if by_position else f"--axes, as in --axes {link}={other}"
        problem = f"the sizes leave the layout ambiguous: {link} is {show(arrays[link].shape)}, so its axes may be"
        if from_matlab or not by_position:  # draws first is the rule in Python, whereas MATLAB users have none
            raise InputError(f"{problem} {one} or {other}. Say which with {remedy}")
        doubts.append(f"{problem} {one}, as read, or {other}. Say which with {remedy}")
    return found[0], doubts


def _with_eavesdropper_axis(stored: StoredLinks) -> StoredLinks:
    """These links as those of several eavesdroppers, if G has an axis more than h and can be read so."""
    rank = len(stored.arrays["G"].shape) if "G" in stored.arrays else 0
    if rank <= max(len(stored.arrays["h"].shape), 2) or stored.given.keys() & EVE_LINKS:
        return stored
    several = stored._replace(several_eavesdroppers=True)
    # With three axes it must be one draw, or else an axis of length one would have to be made up.
    sizes = (layout.sizes for layout in several.readings())
    return several if any(rank > 3 or size[DRAW] == 1 < size["eavesdropper"] for size in sizes) else stored


def _doubts(stored: StoredLinks, chosen: Layout, from_matlab: bool, partial: bool) -> list[str]:
    """Where the sizes cannot show a transposition, the documented order is used, but not silently."""
    arrays, given, sizes, doubts = stored.arrays, stored.given, chosen.sizes, []
    users, ap = sizes["user"], sizes["ap"]
    all_square = from_matlab and 1 < users == ap == sizes.get("ps", ap) and "f" not in given
    if "h" not in given and (all_square or (partial and users > ap)):
        found = "as many users as antennas" if all_square else f"{users} users and only {ap} antennas"
        other = ",".join({"user": "ap", "ap": "user"}.get(axis, axis) for axis, _ in chosen.axes["h"])
        doubts.append(f"h was read as {found}. Confirm that with --axes h={chosen.order('h')}, or say h={other}")
    telling = "L" if "L" in arrays else "G"
    unstated = from_matlab and stored.convention is None and telling in arrays and telling not in given
    square = 1 < ap == sizes.get("ps" if telling == "L" else "eve")
    is_column = "G" in arrays and arrays["G"].shape[-1:] == (1,)
    if unstated and square and not is_column and stored._replace(convention=PLAIN).readings():
        doubts.append(f"the sizes fit both conventions. Confirm --convention {PAPER}, or say --convention {PLAIN}")
    unstated = not (from_matlab or stored.draw_axis or given or any("complex" in x.kind for x in arrays.values()))
    if unstated and sizes[DRAW] == 2 and chosen.effect(next(iter(arrays)))[-1:] == [DRAW]:
        doubts.append(
            "the last axis was read as two draws. Confirm that with --draw-axis last, or, if it holds real and "
            "imaginary parts, say so for each link, as in --axes L=ps,ap,reim"
        )
    return doubts


def _no_reading(stored: StoredLinks) -> str:
    shapes = ", ".join(f"{link} is {show(array.shape)}" for link, array in stored.arrays.items())
    expected = ", ".join(f"{x} ({', '.join(stored.given.get(x) or stored.inner(x))})" for x in stored.arrays)
    place, other = stored.draw_axis or "first or last", PAPER if stored.convention == PLAIN else PLAIN
    remedy = "Give other orders with --axes, as in --axes h=ap,user,draw or h=ap,draw*user:2"
    if stored._replace(convention=other).readings():
        remedy = f"They fit --convention {other}, which also conjugates the links, whereas --axes only reorders them"
    elif found := stored.readings(any_order=True):
        remedy = "They would fit " + " ".join(f"--axes {link}={found[0].order(link)}" for link in stored.arrays)
    if "G" in stored.arrays:
        remedy += ". Several eavesdroppers may need --axes G=draw,eavesdropper,ap,eve"
    return f"the sizes do not agree: {shapes}. Expected {expected}, with the draws {place}. {remedy}"
