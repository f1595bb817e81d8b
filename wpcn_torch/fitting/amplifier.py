"""The amplifier's distortion η(x) = k1·x^k2 from measured points, with a cap on the antennas where it stops holding."""

from functools import partial

import numpy as np
from scipy.optimize import linprog

from wpcn_torch.fitting.fits import Fit, accepted, check_points, dbm, rounded
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.physics import watts_to_dbm
from wpcn_torch.runtime.errors import InputError

CAPS = ("antenna_pmax_ps_dbm", "antenna_pmax_ap_dbm")

_WORTH_OF_POWER = 2.0  # dB of mean overstatement that are accepted for a cap 1 dB higher
_MOST_CAPS = 50  # that are tried


def fit_distortion(signal_w: Real, distortion_w: Real) -> Fit:
    """The power law that is closest, in decibels, among those that understate no point up to the cap.

    One law cannot follow both an EVM floor and the knee above it. Each measured power is tried as the cap, which
    trades the power that is given up against the distortion that is overstated below it.
    """
    usable = (signal_w > 0) & (distortion_w > 0)  # a distortion of zero is never understated
    check_points(signal_w[usable], distortion_w[usable])
    x, y = 10 * np.log10(signal_w[usable]), 10 * np.log10(distortion_w[usable])
    caps = np.unique(np.quantile(np.unique(x)[1:], np.linspace(0, 1, _MOST_CAPS), method="nearest"))
    laws = {cap: _upper_law(x[x <= cap], y[x <= cap]) for cap in caps}
    cap = min(laws, key=lambda cap: laws[cap][2].mean() - _WORTH_OF_POWER * cap)
    level, k2, excess = laws[cap]
    k1, top = 10 ** (level / 10), 10 ** (cap / 10)
    if not k1 > 0:
        raise InputError("the fit has a k1 too small to represent. Check the units of the points")
    keys = accepted(k1=k1, k2=k2, **dict.fromkeys(CAPS, watts_to_dbm(top + distortion(top, k1, k2))))
    end = "the points end" if cap == x.max() else "the distortion starts to outgrow the fit"
    notes = [
        f"The fit understates no point up to {dbm(top)}, where {end}, so each antenna is capped there.",
        f"It overstates those points by {excess.mean():.1f} dB on average, and by at most {excess.max():.1f} dB.",
    ]
    return Fit(keys, notes, partial(distortion, k1=keys["k1"], k2=keys["k2"]))


def _upper_law(x: Real, y: Real) -> tuple[float, float, Real]:
    """Minimise Σ (c + k2·x − y) such that c + k2·x ≥ y at every point, all in dBW. Returns c, k2 and each excess.

    k2 ≥ 1 keeps the problem convex, and a scenario allows no more than 50.
    """
    rows = np.stack([np.ones_like(x), x], axis=1)
    k2 = rounded(linprog(rows.mean(axis=0), -rows, -y, bounds=[(None, None), (1, 50)]).x[1])
    level = float(np.max(y - k2 * x))
    return level, k2, level + k2 * x - y
