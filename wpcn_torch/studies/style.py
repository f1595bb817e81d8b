"""The look of every plot: sized for a paper, and legible in grey."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import colormaps, style
from matplotlib.figure import Figure

from wpcn_torch.files.atomic import atomic_path
from wpcn_torch.files.overwrite import picture_metadata

Look = dict[str, Any]  # keywords of a Matplotlib line

# Colour only repeats what the marker or the dashes say. These differ in lightness too.
_COLOURS = ("#000000", "#0072b2", "#e69f00", "#9a3b72", "#009e73", "#56b4e9", "#d55e00", "#999999")
_MARKERS = "os^Dv<>p"
_DASHES = ("-", "--", ":", "-.")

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


def nth_look(index: int, count: int) -> Look:
    """The colour and the marker of one of `count` lines."""
    colour = _COLOURS[index] if count <= len(_COLOURS) else colormaps["viridis"](0.95 * index / (count - 1))
    return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)]}


def nth_dashes(index: int) -> Look:
    """After the first, markers are hollow and grow, so that lines which coincide all show."""
    dashes = _DASHES[index] if index < len(_DASHES) else (0, (6, 1.5, *(1, 1.5) * (index - 2)))
    hollow = {"markerfacecolor": "none", "markeredgewidth": 0.8, "markersize": min(5 + index, 9)}
    return {"linestyle": dashes} | (hollow if index else {})


@contextmanager
def drawing(
    stem: Path | None, size: tuple[float, float], suffixes: Sequence[str] = (".pdf", ".png"), kind: str = "plot"
) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and save it at any `stem`. Pyplot and user settings are left alone."""
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        if stem is None:
            return
        for suffix in suffixes:
            with atomic_path(stem.with_name(stem.name + suffix)) as temporary:
                figure.savefig(temporary, metadata=picture_metadata(suffix, kind))
