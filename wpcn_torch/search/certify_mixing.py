"""Multipliers for a time that was not solved, from those of two that were. A poor guess only weakens the bound."""

from typing import Any

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.model.conditions import BEAM, SIGN, Conditions
from wpcn_torch.model.solution import Multipliers, worth
from wpcn_torch.verify.energy_bound import Mixes, relaxed

_MOST_GROWTH = 1e30
_ROUNDING = 1e-14  # a null that seems shallower by less than this may be perfect


class Mixer:
    """Carries each witness to the new time, then mixes the two, which errs by the square of their distance."""

    def __init__(self, conditions: Conditions) -> None:
        table, self._conditions = conditions.table, conditions
        self._timed = np.flatnonzero((table[:, SIGN] != 0) & np.isfinite(conditions.constant))
        self._is_rate = table[self._timed, SIGN] > 0
        self._rates = self._timed[self._is_rate]
        self._beams = table[self._rates, BEAM]
        self._witnesses: list[tuple[float, Real, Real]] = []

    def add(self, time: float, multipliers: Multipliers, factors: Complex | None) -> None:
        """Note what each condition pays for each of the solve's beams, for a unit of weight."""
        conditions, heard = self._conditions, np.zeros((len(self._timed), len(self._beams)))
        if factors is not None and heard.size:
            exposures, beams = (
                worth(conditions, np.eye(len(conditions.table))[:, self._timed], multipliers),
                factors[self._beams],
            )
            heard = ((exposures[:, None] @ beams) * beams.conj()).real.sum((2, 3))
            heard *= heard > _ROUNDING * np.outer(np.einsum("cii->c", exposures).real, (np.abs(beams) ** 2).sum((1, 2)))
        self._witnesses.append((time, self._weights(*np.full((2, 1), time))[0], heard))

    def _weights(self, shortest: Real, longest: Real) -> Real:
        return relaxed(self._conditions, shortest, longest)[0][:, self._timed[:, None], self._beams]

    def mixes(self, intervals: Real, pairs: Any) -> Mixes:
        """For intervals, (interval, 2), and their pairs of witnesses, (interval, pair, 2), which −1 pads."""
        places = np.nonzero(pairs[..., 0] >= 0)
        (shortest, longest), pairs = intervals[places[0]].T, pairs[places].T
        scales = np.ones((*pairs.shape, len(self._conditions.table)))
        if not pairs.size:
            return Mixes(places, pairs, scales[..., 0], scales)
        times, then, heard = (np.array(field)[pairs] for field in zip(*self._witnesses, strict=True))
        late = np.nan_to_num(np.log(longest / times[0]) / np.log(times[1] / times[0])).clip(0, 1)
        scales[..., self._rates] = self._carried(then, self._weights(shortest, longest), heard)
        return Mixes(places, pairs, np.array([1 - late, late]), scales)

    def _carried(self, then: Real, now: Real, heard: Real) -> Real:
        """The factors on the rates' multipliers that leave each beam worth what it was, as in power control."""
        own_then, own_now = (np.einsum("...kk->...k", weights[..., self._is_rate, :]) for weights in (then, now))
        alone = own_then.clip(1e-300) / np.maximum(own_now, own_then.clip(1e-300) / _MOST_GROWTH)
        paid = now * heard
        wanted = (then * heard).sum(-2) - paid[..., ~self._is_rate, :].sum(-2)
        try:
            system = paid[..., self._is_rate, :].mT
            usable = (np.einsum("...kk->...k", system) > 0).all(-1)
            system = np.where(usable[..., None, None], system, np.eye(len(self._beams)))
            together = np.linalg.solve(system, wanted[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return alone
        usable &= ((together > 0) & (together < _MOST_GROWTH)).all(-1)
        return np.where(usable[..., None], together, alone)
