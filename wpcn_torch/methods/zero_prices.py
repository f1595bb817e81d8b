"""One-sided prices of a rate or a tolerated leak of zero, at which the problem has no constraint to give one."""

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.methods.batch import Start
from wpcn_torch.methods.pipeline import Columns
from wpcn_torch.methods.running import attempt
from wpcn_torch.methods.settings import Settings
from wpcn_torch.model.problem import Problems
from wpcn_torch.search.causes import Cause

SMALL_RATE = 3e-4  # bit/s/Hz: the price here is that at zero to about 0.1%, and the solve's gap does not yet blur it


def price_zeros(problems: Problems, settings: Settings, times: Real, columns: Columns) -> None:
    """Fill them in for the draws that have a design. A user whom no design can serve has an infinite price."""
    served, rates = np.isfinite(columns["energy"]), problems.numbers["rate_req"]
    columns["price_leakage"][served & np.isnan(columns["price_leakage"])] = np.inf  # a leak ε saves about √ε
    for user in np.flatnonzero((wanted := (rates == 0) & served[:, None]).any(axis=0)).tolist():
        (raised := rates.copy())[rates[:, user] == 0, user] = SMALL_RATE
        start = Start.of(columns["tau"], problems.numbers["slot_s"], price=columns["price_energy"])
        found = attempt(
            problems._replace(numbers=problems.numbers | {"rate_req": raised}), settings, times, start
        ).found
        prices = np.where(found.cause == Cause.NONE, found.price_rate[:, user], np.inf)
        np.copyto(columns["price_rate"][:, user], prices, where=wanted[:, user])
