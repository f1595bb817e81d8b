"""The arrays of channels and designs, and the axes that each has after the draw's, in a file and in memory."""

Order = tuple[str, ...]

PAPER_LINKS: dict[str, Order] = {
    "L": ("ps", "ap"),
    "h": ("user", "ap"),
    "f": ("user", "ps"),
    "G": ("ap", "eve"),
    "E": ("ps", "eve"),
}
LINKS = PAPER_LINKS | {"p": ("bystander", "ap"), "q": ("bystander", "ps")}
EVE_LINKS = ("G", "E")
VECTOR_LINKS = ("h", "f", "p", "q")  # with a row for each receiver
DESIGN: dict[str, Order] = {
    "tau": ("phase",),
    "w": ("user", "ap"),
    "V": ("ps", "ps"),
    "U": ("ap", "ap"),
    "Z": ("ps", "ps"),
}


def link_axes(*, several_eavesdroppers: bool) -> dict[str, Order]:
    """Each link's axes after the draw."""
    return LINKS | {name: ("eavesdropper", *LINKS[name]) for name in EVE_LINKS} if several_eavesdroppers else LINKS
