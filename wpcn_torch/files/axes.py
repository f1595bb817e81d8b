"""The arrays of channels and designs, and the axes that each has after the draw's, in a file and in memory."""

Order = tuple[str, ...]

LINKS: dict[str, Order] = {
    "L": ("ps", "ap"),
    "h": ("user", "ap"),
    "f": ("user", "ps"),
    "G": ("ap", "eve"),
    "E": ("ps", "eve"),
}
DESIGN: dict[str, Order] = {
    "tau": ("phase",),
    "w": ("user", "ap"),
    "V": ("ps", "ps"),
    "U": ("ap", "ap"),
    "Z": ("ps", "ps"),
}
