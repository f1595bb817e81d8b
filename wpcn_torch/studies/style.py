"""The look of every plot: sized for a paper, and legible in grey."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from wpcn_torch.files.atomic import atomic_path

# Colour only repeats what the marker or the dashes say. These differ in lightness too.
COLOURS = ("#000000", "#0072b2", "#e69f00", "#9a3b72")
MARKERS = ("o", "s", "^", "D")

_STYLE: dict[str, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 200,
}


@contextmanager
def drawing(stem: Path, size: tuple[float, float], suffixes: Sequence[str] = (".pdf", ".png")) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and save it. Pyplot and the user's settings are left alone."""
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        for suffix in suffixes:
            with atomic_path(stem.with_name(stem.name + suffix)) as temporary:
                # Without a date, the same data gives the same file.
                figure.savefig(temporary, metadata={"CreationDate": None} if suffix == ".pdf" else None)
