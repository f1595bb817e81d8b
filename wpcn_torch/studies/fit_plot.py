"""A fitted hardware model against its measured points."""

from pathlib import Path

import numpy as np

from wpcn_torch.fitting.amplifier import CAPS
from wpcn_torch.fitting.fits import Fit
from wpcn_torch.fitting.points import HARVESTER, Curve
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.studies.style import drawing


def plot_fit(path: Path, curve: Curve, fit: Fit, input_w: Real, output_w: Real) -> None:
    """Two panels: the curve itself, and its ratio to the input, where a misfit at low power shows."""
    given, made = ("Received RF", "Harvested") if curve is HARVESTER else ("Each antenna's signal", "Distortion")
    lit = input_w > 0
    line = np.geomspace(input_w[lit].min() / 1.5, input_w.max() * 1.1, 600)
    with drawing(path.with_suffix(""), (8.5, 3.6), [path.suffix], "fit") as figure:
        power, ratio = figure.subplots(1, 2)
        for label, look, x, y in (("fit", "-", line, fit.model(line)), ("measured", "ko", input_w[lit], output_w[lit])):
            power.plot(watts_to_dbm(x), watts_to_dbm(y), look, label=label, markerfacecolor="none")
            ratio.plot(watts_to_dbm(x), 100 * (y / x) ** (1 / curve.ratio_exponent), look, markerfacecolor="none")
        power.set(xlabel=f"{given} power (dBm)", ylabel=f"{made} power (dBm)")
        ratio.set(xlabel=f"{given} power (dBm)", ylabel=f"{curve.ratio_name} (%)", ylim=(0, None))
        for panel in (power, ratio) if CAPS[0] in fit.keys else ():
            panel.axvline(fit.keys[CAPS[0]], color="C3", linestyle="--", label="cap")
        power.legend()
