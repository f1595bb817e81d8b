"""The time step of `ao`: Phase II's signals keep their shapes, and their power levels move with the durations.

Each beam has a level, and all jamming shares one; the trial's own design has all levels at one. A noiseless
eavesdropper sees only the ratio of a beam's level to the jamming's, so the worst channels need no new search.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Real
from wpcn_torch.search.demand import MARGIN, MOST_LEAK_SINR
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.signals import signals_of
from wpcn_torch.search.trial import Trial
from wpcn_torch.verify.leakage import worst_sinr

_SAMPLES = 33
_ZOOMS = 3
_NEWTON_STEPS = 20
_LEVEL_TOLERANCE = 1e-7
_ROOM = 1e-5  # of the AP's energy: the next solve needs an interior, also where charging runs at its cap


class Levels(NamedTuple):
    """One row for each duration. Antennas are the AP's, then the PS's."""

    beams: Real  # (time, beam)
    jam: Real  # (time, 1)
    filling: Real  # (time, antenna) watts of further jamming
    radiated: Real  # (time, antenna) watts; NaN where no levels serve the duration


class Pattern:
    """A trial's Phase II design as gains, in units of the noise."""

    def __init__(self, draw: Draw, trial: Trial) -> None:
        link, signals = draw.link, signals_of(draw, trial)
        w, U, Z = signals.w[draw.served], signals.U, signals.Z
        self.draw, self.trial, self.ap = draw, trial, len(U)
        arriving = np.abs(link.h.conj() @ w.T) ** 2  # (user, beam)
        self.signal = arriving.diagonal()
        self.crosstalk = arriving - np.diag(self.signal) + link.receiver_distortion * arriving
        jamming = ((link.h.conj() @ U) * link.h).sum(axis=1) + ((link.f.conj() @ Z) * link.f).sum(axis=1)
        self.jam_noise = link.receiver_distortion * jamming.real
        self.hearing = np.abs(np.hstack([link.h, link.f])) ** 2  # (user, antenna)
        self.beam_loads = np.hstack([np.abs(w) ** 2, np.zeros(link.f.shape)])  # (beam, antenna)
        self.jam_loads = np.concatenate([U.diagonal(), Z.diagonal()]).real.clip(0.0)
        self.distortion = self._distortion(self.beam_loads.sum(axis=0) + self.jam_loads)
        self.leak_sinr = np.zeros(len(w))
        if link.G.any() and trial.query:
            ap_noise, ps_noise = U + np.diag(self.distortion[: self.ap]), Z + np.diag(self.distortion[self.ap :])
            worst_sinr(link.G, link.E, w, ap_noise, ps_noise, link.csi_error, self.leak_sinr)
            self.leak_sinr = np.fmin(self.leak_sinr, trial.query.leak_sinr)

    def spectral_efficiency(self) -> Real:
        """Each user's bit/s/Hz during Phase II, with the levels as they are."""
        noise = 1.0 + self.crosstalk.sum(axis=1) + self.jam_noise + self.hearing @ self.distortion
        return np.log1p(self.signal / noise) / math.log(2.0)

    def least_levels(self, times: Real) -> Levels:
        """The least levels that meet the rates and the leakage bound at each duration.

        Noise and interference are convex in the levels, so Newton's method climbs from zero to the least solution,
        and a level that turns negative shows that there is none.
        """
        demand, link, rows = self.draw.demand, self.draw.link, np.arange(len(times))
        nats = math.log(2.0) / times[:, None]
        wanted = np.expm1(nats * demand.rates) * (1.0 + MARGIN) / self.signal  # level per unit of noise
        cover = self.leak_sinr / (np.minimum(np.expm1(nats * demand.rate_tol), MOST_LEAK_SINR) * (1.0 - MARGIN))
        levels, identity = np.zeros_like(wanted), np.eye(wanted.shape[1])
        for _ in range(_NEWTON_STEPS):
            loudest = (cover * levels).argmax(axis=1)
            jam_slope = cover[rows, loudest, None] * identity[loudest]
            jam = (jam_slope * levels).sum(axis=1, keepdims=True)
            loads = levels @ self.beam_loads + jam * self.jam_loads
            # Distortion jams too, so what it loses against the jamming's level must be sent on purpose.
            filling = np.maximum(jam * self.distortion - self._distortion(loads), 0.0)
            loads += filling
            distortion = self._distortion(loads)
            noise = 1.0 + levels @ self.crosstalk.T + jam * self.jam_noise
            noise += (distortion + link.receiver_distortion * filling) @ self.hearing.T
            growth = self.hearing * (link.k2 * distortion / np.maximum(loads, 1e-300))[:, None]
            slope = self.crosstalk + growth @ self.beam_loads.T
            slope += (self.jam_noise + growth @ self.jam_loads)[:, :, None] * jam_slope[:, None]
            step = _solve_each(identity - wanted[:, :, None] * slope, wanted * noise - levels)
            levels = np.where(levels + step > 0.0, levels + step, np.nan)
            if not (np.abs(step) > _LEVEL_TOLERANCE * levels).any():
                break
        converged = (np.abs(step) <= _LEVEL_TOLERANCE * levels).all(axis=1, keepdims=True)
        return Levels(levels, jam, filling, np.where(converged, loads + distortion, np.nan))

    def _distortion(self, loads: Real) -> Real:
        link = self.draw.link
        return link.k1 * loads**link.k2 if link.k1 > 0.0 else np.zeros_like(loads)


def best_times(pattern: Pattern) -> tuple[float, float]:
    """The (τ_I, τ_II) of least energy for these shapes: a scan over τ_II, then zooms. Phase I follows its curve."""
    trial, (low, high) = pattern.trial, pattern.draw.window
    leftovers = np.geomspace(max(1.0 - high, 1e-4), max(1.0 - low, 1e-4), _SAMPLES)
    times = np.concatenate([np.geomspace(low, high, _SAMPLES), 1.0 - leftovers]).clip(low, high)
    best = (trial.energy, trial.charging.duration, trial.time)
    for _ in range(1 + _ZOOMS):
        times = np.unique(np.append(times, best[2]))
        best = min([best, *_plans(pattern, times)])
        below, above = times[times < best[2] * (1.0 - 1e-9)], times[times > best[2] * (1.0 + 1e-9)]
        times = np.linspace(below[-1] if len(below) else best[2], above[0] if len(above) else best[2], _SAMPLES)
    return best[1:]


def _plans(pattern: Pattern, times: Real) -> list[tuple[float, float, float]]:
    """(energy, τ_I, τ_II) for each duration that the power caps allow."""
    draw, plans = pattern.draw, []
    with np.errstate(all="ignore"):
        radiated = pattern.least_levels(times).radiated
    ap_powers, ps_powers = radiated[:, : pattern.ap].sum(axis=1), radiated[:, pattern.ap :].sum(axis=1)
    for time, ap_power, ps_power in zip(times.tolist(), ap_powers.tolist(), ps_powers.tolist(), strict=True):
        if ap_power <= draw.demand.pmax_ap and ps_power <= draw.pmax_ps:
            ap_energy, jam_energy = draw.energies(time, ap_power, ps_power)
            charging = draw.charging(ap_energy * (1.0 + _ROOM), 1.0 - time)
            plans.append((charging.cost + ap_energy + jam_energy, charging.duration, time))
    return plans


def _solve_each(matrices: Real, sides: Real) -> Real:
    """Solve a stack of linear systems, with NaN for those that are singular or not finite."""
    usable = np.abs(np.linalg.det(matrices)) > 0.0
    solutions = np.full_like(sides, np.nan)
    solutions[usable] = np.linalg.solve(matrices[usable], sides[usable, :, None])[..., 0]
    return solutions
