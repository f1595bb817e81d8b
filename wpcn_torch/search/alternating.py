"""Alternating optimisation: a fixed-time solve, then a step in the two durations, in turn."""

import math

import numpy as np

from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import BEAM, FIRST, PSI
from wpcn_torch.search.curve import yield_at
from wpcn_torch.search.demand import ROOM
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.price import best_at
from wpcn_torch.search.refine import refine
from wpcn_torch.search.signals import signals_of
from wpcn_torch.search.trial import Trial

MOST_ITERATIONS = 10
_SETTLED = 1e-4  # of the slot
_GRID = 20
_START = (4, 16)  # (0.2, 0.8) in steps of the grid
_CELLS = sorted(
    ((charge, serve) for serve in range(_GRID, 0, -1) for charge in range(_GRID - serve + 1)),
    key=lambda cell: (cell[0] - _START[0]) ** 2 + (cell[1] - _START[1]) ** 2,
)


def alternate(draw: Draw, printed: bool) -> tuple[Trial, tuple[float, ...]]:
    """The last trial, unsolved if no start works, and the energy after each iteration. The start is the first."""
    trial = _start(draw)
    if not trial.solved:
        return trial, ()
    history = [trial.energy]
    while len(history) < MOST_ITERATIONS:
        charge_time, time = printed_times(draw, trial) if printed else repaired_times(draw, trial)
        moved = max(abs(charge_time - trial.charging.duration), abs(time - trial.time))
        following = best_at(draw, time, charge_time)
        # The time step's own design works at the new times, so only the solver's tolerance can make this false.
        improved = following.energy <= trial.energy
        trial = following if improved else trial
        history.append(trial.energy)
        if moved < _SETTLED or not improved:
            break
    return trial, tuple(history)


def repaired_times(draw: Draw, trial: Trial) -> tuple[float, float]:
    """The best times if the beams keep their directions."""
    along = draw.restricted(True, directions=signals_of(draw, trial).w[None])
    best = trial if along.obstacle else refine(along, Guess(trial.time, trial.price))
    draw.other_work = draw.other_work.plus(along.work)
    best = best if best.energy < trial.energy else trial
    return min(best.charging.duration * (1.0 + ROOM), 1.0 - best.time), best.time


def printed_times(draw: Draw, trial: Trial) -> tuple[float, float]:
    """Solve the paper's linear program over (τ_I, τ_II), with every signal fixed.

    Both times cost energy. The rates bound τ_II from below, and the harvest then bounds τ_I from below, so the
    optimum is that corner. Leakage and the slot are upper bounds, which the trial's own times already meet.
    """
    time = min(float((draw.demand.rates / _spectral_efficiency(draw, trial)).max()), trial.time)
    need = time * trial.ap_energy / trial.time - draw.demand.battery
    harvested = yield_at(draw.curve, trial.charging.power)[0]
    return (min(need / harvested, trial.charging.duration) if need > 0.0 and harvested > 0.0 else 0.0), time


def _spectral_efficiency(draw: Draw, trial: Trial) -> Real:
    """Each user's bit/s/Hz during Phase II. Within a ball of channels it is what was asked for, or hardly more."""
    conditions, rows = draw.conditions, np.flatnonzero(draw.demand.timed > 0.0)
    if conditions.radii[conditions.table[rows, FIRST]].any():
        return draw.demand.rates / trial.time
    channels, at_ps = (
        conditions.channels[conditions.table[rows, FIRST]],
        np.arange(conditions.channels.shape[1]) >= conditions.ap,
    )
    heard = np.zeros(conditions.weights[rows].shape)
    for share, answer in trial.mix:
        factors, bounds = answer.point()
        heard[:, :PSI] += share * (np.abs(channels.conj() @ factors) ** 2).sum(axis=2).T
        heard[:, PSI:] += share * np.abs(channels) ** 2 @ (bounds[:, None] * np.column_stack([~at_ps, at_ps]))
    noise = -conditions.constant[rows] - (conditions.weights[rows] * heard).sum(axis=1)
    return np.log1p(heard[np.arange(len(rows)), conditions.table[rows, BEAM]] / noise) / math.log(2.0)


def _start(draw: Draw) -> Trial:
    """The feasible point of the grid nearest to (0.2, 0.8)."""
    longest_charge: dict[int, Trial] = {}
    for charge, serve in _CELLS:
        # Less charging never helps, so one solve can rule out a duration of Phase II.
        if serve not in longest_charge:
            longest_charge[serve] = best_at(draw, serve / _GRID, (_GRID - serve) / _GRID)
        trial = longest_charge[serve]
        if charge + serve < _GRID and trial.verdict != Verdict.INFEASIBLE:
            trial = best_at(draw, serve / _GRID, charge / _GRID)
        if trial.solved:
            return trial
    return Trial(Verdict.STALLED, math.nan)
