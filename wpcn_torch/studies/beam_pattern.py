"""Where a design sends its power, for an access point with a uniform linear array."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wpcn_torch.api.arguments import check_count
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.overwrite import check_figure
from wpcn_torch.model.design import as_design
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.studies.style import Look, drawing, nth_dashes, nth_look

_RANGE_DB = 50  # shown below the peak


def plot_beam_pattern(
    design: Any, out: PathLike | None = None, *, draw: int = 0, spacing: float = 0.5, force: bool = False
) -> Figure:
    """Draw a(θ)ᴴ R a(θ) in dBm for each user's beam, R = w_k w_kᴴ, for the artificial noise, R = U, and for their sum.

    a(θ)_n = exp(j·2π·spacing·n·sin θ), with θ from broadside, is the channel h of a receiver in that direction,
    without path loss. So the pattern is the power that one antenna would need to reach it equally well.

    design: a `Design`, a `Result`, or a dict or an object with their fields.
    out: the name of the picture, which is saved as .png and .pdf.
    spacing: of the antennas, in wavelengths.
    """
    if (design := as_design(design)) is None or not 0 < spacing <= 100:
        raise InputError("A beam pattern needs a Design or a Result, and a spacing above 0 and up to 100 wavelengths.")
    check_count("draw", draw, 0, len(design) - 1)
    if not np.isfinite(beams := design.w[draw]).all() or np.isnan(design.tau[draw]).all():
        raise InputError(f"Draw {draw} has no design, and so no beam pattern.")
    stem = None if out is None else Path(re.sub(r"(?i)\.(png|pdf)$", "", str(out))).expanduser()
    if stem is not None:
        check_figure(stem, force)
    degrees = np.linspace(-90, 90, 1441)
    steering = np.exp(2j * np.pi * spacing * np.outer(np.sin(np.radians(degrees)), np.arange(beams.shape[1])))
    watts = {f"User {user}": np.abs(steering.conj() @ beam) ** 2 for user, beam in enumerate(beams)}
    watts["Artificial noise"] = np.einsum("ai,ij,aj->a", steering.conj(), design.U[draw], steering).real
    total = np.sum(list(watts.values()), axis=0).clip(1e-30)
    floor = total.max() * 10 ** (-_RANGE_DB / 10)
    lines = {"Total": total} | {label: power for label, power in watts.items() if power.max() > floor}
    with drawing(stem, (4.5, 3.5 + 0.06 * len(lines))) as figure:
        axes = figure.subplots()
        for index, (label, power) in enumerate(lines.items()):
            look: Look = nth_look(index, len(lines)) | nth_dashes(index % 4) | {"marker": "", "label": label}
            axes.plot(degrees, watts_to_dbm(power.clip(floor / 10)), **look)
        axes.set(xlabel=r"Angle $\theta$ (degrees)", xlim=(-90, 90), xticks=range(-90, 91, 30))
        axes.set(ylabel="Beam pattern (dBm)", ylim=watts_to_dbm(floor) + np.array([0, _RANGE_DB + 3]))
        figure.legend(loc="outside lower center", ncols=3)
    return figure
