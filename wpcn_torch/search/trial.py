"""The best design found for one duration of Phase II."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Answer, Query, Verdict
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.search.curve import Charging

Shares = tuple[tuple[float, Answer], ...]


class Trial(NamedTuple):
    """The energy is infinite unless the verdict is `SOLVED`."""

    verdict: Verdict
    time: float
    energy: float = math.inf
    gap: float = math.nan  # how much lower the energy might be
    slope: float = math.nan  # ∂energy/∂time, where the charging time is free
    price: float = math.nan  # μ: what one more joule at the AP costs in all
    ap_energy: float = math.nan
    charging: Charging = Charging(math.inf, math.inf, math.nan, math.nan)
    query: Query | None = None  # the last that entered the design
    mix: Shares = ()  # the design; empty if Phase II sends nothing
    duals: Shares = ()  # the multipliers. Where the AP's energy is capped, that cap's price is already in μ
    prices: Real = np.empty((2, 0))  # as `Answer.prices`, but without such a cap's

    @property
    def solved(self) -> bool:
        return self.verdict == Verdict.SOLVED


def scaled(shares: Shares, factor: float) -> Shares:
    return tuple((factor * share, answer) for share, answer in shares)
