"""One-sided prices of a rate or a tolerated leak of zero, at which the problem has no constraint to give one."""

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Flags, Real
from wpcn_torch.methods.batch import Start
from wpcn_torch.methods.pipeline import Columns
from wpcn_torch.methods.running import attempt
from wpcn_torch.methods.settings import Settings
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.problem import Problems
from wpcn_torch.search.causes import Cause

SMALL_RATE = 3e-4  # bit/s/Hz: the price here is that at zero to about 0.1%, and the solve's gap does not yet blur it
_FAINT = 1e-9  # of the beams' power: less distortion hides no leak whose gain a solve could resolve


def is_masked(numbers: dict[str, Real], w: Complex) -> Flags:
    """Whether the eavesdropper of each design with the beams w, (draw, user, ap), hears a disturbance N that is free.

    That is its own noise, distortion, or the artificial noise that hides another beam. A tolerated SINR Γ then admits
    a leak of amplitude √(ΓN), so the energy has an infinite slope at Γ = 0. If N has to be paid for, it is finite.
    """
    loads, is_jammed = (abs(w) ** 2).sum(1), ((numbers["rate_tol"] > 0) & (numbers["rate_req"] > 0)).any(1)
    distorted = distortion(loads, numbers["k1_ap"][:, None], numbers["k2_ap"][:, None]).sum(1)
    return (numbers["eve_noise_dbm"] > -np.inf) | is_jammed | (distorted > _FAINT * loads.sum(1))


def price_zeros(problems: Problems, settings: Settings, times: Real, columns: Columns) -> None:
    """Fill them in for the draws that have a design. A user whom no design can serve has an infinite price.

    A finite price of a leak of zero stays NaN, since it would take two further solves, each slower than the first.
    """
    served, rates = np.isfinite(columns["energy"]), problems.numbers["rate_req"]
    if (nulls := served & np.isnan(columns["price_leakage"])).any():
        columns["price_leakage"][nulls & is_masked(problems.numbers, columns["w"])] = np.inf
    for user in np.flatnonzero((wanted := (rates == 0) & served[:, None]).any(axis=0)).tolist():
        (raised := rates.copy())[rates[:, user] == 0, user] = SMALL_RATE
        start = Start.of(columns["tau"], problems.numbers["slot_s"], price=columns["price_energy"])
        found = attempt(
            problems._replace(numbers=problems.numbers | {"rate_req": raised}), settings, times, start
        ).found
        prices = np.where(found.cause == Cause.NONE, found.price_rate[:, user], np.inf)
        np.copyto(columns["price_rate"][:, user], prices, where=wanted[:, user])
