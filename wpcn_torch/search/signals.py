"""What a trial means for the user: the signals to send, and the prices of the scenario's numbers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, scale, squared_norm
from wpcn_torch.model.amplifier import distortion, signal_power
from wpcn_torch.model.conditions import AP, BEAM, FIRST, PS, Conditions, U
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Charging, Curve, yield_at
from wpcn_torch.search.demand import ROOM, SLOT, VEILED, Demand, elasticity
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.trial import Trial

_VEIL = 1e-10  # of the AP's power: jamming that hides the rounding error of beams which null the eavesdropper
_OWN_VEIL = 1e-15  # of the AP's jamming: this keeps its own rounding from leaving a direction unjammed
_VEIL_HEARD = 1e-7  # the most that it may add to a user's noise and interference, or take of a limit
_RANDOM_CHOICES = 24


class Signals(NamedTuple):
    """One draw's design, in seconds and watts."""

    tau: tuple[float, float]
    w: Complex
    V: Complex
    U: Complex
    Z: Complex


class Prices(NamedTuple):
    rate: Real  # NaN for a user who asks for no rate, and so has no multiplier
    leakage: float
    pmax_ps: float
    pmax_ap: float


def signals_of(draw: Draw, trial: Trial) -> Signals:
    conditions, demand, time = draw.conditions, draw.demand, trial.time
    points = [(share, answer.point()) for share, answer in trial.mix]
    nothing = np.zeros((len(conditions.sends), conditions.channels.shape[1], 0), np.complex128)
    factors = np.concatenate([nothing, *(math.sqrt(share) * point.factors for share, point in points)], axis=2)
    bounds = sum((share * point.distortion for share, point in points), np.zeros(nothing.shape[1]))
    factors, wanted = np.ascontiguousarray(factors), bool(draw.batch.problems.restriction.own and conditions.sends[-2])
    w, jamming, ps_jamming, radiated = phase_two_signals(conditions, factors, bounds, draw.budget, wanted)
    duration, rate = charging_time(demand, time, trial.charging.duration, radiated, draw.free)
    V = charging_signal(conditions, draw.phase_one.covariance(rate))
    return Signals((duration * draw.slot, time * draw.slot), w, V, jamming, ps_jamming)


def beam_choices(draw: Draw, trial: Trial, beams: Complex) -> Iterator[Complex]:
    """Directions to try where the relaxation is not tight. What no jamming takes over joins them at random phases."""
    yield beams
    if draw.conditions.sends[-2] or not trial.mix:
        return
    (users, ap), phases = beams.shape, np.random.default_rng(0)
    whole = sum(share * answer.point().covariances[:users, :ap, :ap] for share, answer in trial.mix)
    powers, directions = np.linalg.eigh(whole - beams[:, :, None] * beams[:, None].conj())
    for _ in range(_RANDOM_CHOICES):
        weights = np.sqrt(powers.clip(0.0)) * np.exp(2j * np.pi * phases.random(powers.shape))
        yield beams + (directions @ weights[..., None])[..., 0]


def prices_of(draw: Draw, trial: Trial) -> Prices:
    return scenario_prices(
        draw.conditions, draw.demand, draw.curve, draw.budget, trial.time, trial.price, trial.charging, trial.prices
    )


@leaf
def charging_time(demand: Demand, time: float, planned: float, radiated: float, free: bool) -> tuple[float, float]:
    """Phase I's duration and the watts to harvest in it. A free one is a little longer, to leave the cap some room."""
    duration = min(planned * (1.0 + ROOM), 1.0 - time) if free else planned
    need = time * (radiated / demand.efficiency_ap + demand.circuit_ap) - demand.battery
    return duration, need / duration if duration > 0.0 else 0.0


@kernel
def charging_signal(conditions: Conditions, covariance: Complex) -> Complex:
    """The V for which V + Φ is this covariance. That of one antenna stands for even radiation from all."""
    size, k1, k2 = (
        conditions.channels.shape[1] - conditions.ap,
        conditions.amplifiers[PS, 0],
        conditions.amplifiers[PS, 1],
    )
    V = covariance.copy() if len(covariance) == size else np.zeros((size, size), np.complex128)
    for m in range(size):
        V[m, m] = signal_power(V[m, m].real if len(covariance) == size else covariance[0, 0].real / size, k1, k2)
    return V


@kernel
def phase_two_signals(
    conditions: Conditions, factors: Complex, bounds: Real, budget: Real, jams: bool = False
) -> tuple[Complex, Complex, Complex, float]:
    """From a point of the relaxation to the beams, U, Z and the AP's radiated watts.

    Beam k is W_k·h_k/√(h_kᴴW_k·h_k). Where jamming is of use, the rest of W_k joins U, and the slack of a distortion
    bound is sent as jamming, so that every listener hears the same. `jams` says that it is, whatever the conditions.
    """
    (signals, antennas, rank), ap, factors = factors.shape, conditions.ap, factors.copy()
    w, along = np.zeros((signals - 2, ap), np.complex128), np.empty(rank, np.complex128)
    covariances = np.zeros((ap, ap), np.complex128), np.zeros((antennas - ap, antennas - ap), np.complex128)
    for c in range(2, len(conditions.table)):
        k, channel = conditions.table[c, BEAM], conditions.channels[conditions.table[c, FIRST], :ap]
        jams |= conditions.sends[-2] and conditions.weights[c, U] > 0.0 and conditions.constant[c] < math.inf
        if conditions.constant[c] < 0.0 and k >= 0:
            along[:] = 0.0
            for n in range(ap):
                add_scaled_vector(along, channel[n].conjugate(), factors[k, n])
            scale(along, 1.0 / math.sqrt(squared_norm(along)))
            for n in range(ap):
                w[k, n] = overlap(along, factors[k, n])
                add_scaled_vector(factors[k, n], -w[k, n], along)
    for s in range(signals if jams else 0):
        covariance, low = covariances[int(s == signals - 1)], ap * (s == signals - 1)
        for m in range(len(covariance)):
            for n in range(m, len(covariance)):
                covariance[m, n] += overlap(factors[s, low + n], factors[s, low + m])
                covariance[n, m] = covariance[m, n].conjugate() if n > m else covariance[m, m].real
    veil, radiated = _veil(conditions, w, covariances[AP], budget[VEILED] > 0.0), 0.0
    for n in range(antennas):
        station = int(n >= ap)
        covariance, m, k1, k2 = (
            covariances[station],
            n - station * ap,
            conditions.amplifiers[station, 0],
            conditions.amplifiers[station, 1],
        )
        load = covariance[m, m].real + (squared_norm(w[:, n]) if station == AP else 0.0)
        raised = max(load + veil * (station == AP), signal_power(load + bounds[n], k1, k2) * jams)
        covariance[m, m] += raised - load
        radiated += (raised + distortion(raised, k1, k2)) * (station == AP)
    return w, covariances[AP], covariances[PS], radiated


@leaf
def _veil(conditions: Conditions, w: Complex, jamming: Complex, nulls: bool) -> float:
    watts = 0.0
    for n in range(len(jamming)):
        watts += _OWN_VEIL * jamming[n, n].real + _VEIL * nulls * squared_norm(w[:, n])
    for c in range(2, len(conditions.table)):
        channel, level = conditions.channels[conditions.table[c, FIRST], : conditions.ap], abs(conditions.constant[c])
        heard = -conditions.weights[c, U] * squared_norm(channel)
        for k in range(len(w) if conditions.constant[c] < 0.0 else 0):
            level -= conditions.weights[c, k] * abs(overlap(channel, w[k])) ** 2
        watts = min(watts, _VEIL_HEARD * level / heard) if heard > 0.0 else watts
    return watts


@kernel
def scenario_prices(
    conditions: Conditions,
    demand: Demand,
    curve: Curve,
    budget: Real,
    time: float,
    price: float,
    charging: Charging,
    prices: Real,
) -> Prices:
    rate, leakage, seconds = (
        np.full(len(conditions.sends) - 2, np.nan),
        np.nan if budget[VEILED] else 0.0,
        budget[SLOT] * time,
    )
    for c in range(len(demand.timed)):
        slope = seconds * prices[BY_SINR, c] * elasticity(demand, c, time) / demand.timed[c] if demand.timed[c] else 0.0
        if demand.timed[c] > 0.0:
            rate[conditions.table[c, BEAM]] = slope
        else:
            leakage += slope
    ps_cap = seconds * prices[BY_CONSTANT, PS]
    if charging.power >= conditions.constant[PS] * (1.0 - 1e-4):
        gain = (price - 1.0) * yield_at(curve, conditions.constant[PS])[1] - 1.0 / curve.efficiency
        ps_cap += budget[SLOT] * charging.duration * max(gain, 0.0)
    return Prices(rate, leakage, ps_cap, seconds * prices[BY_CONSTANT, AP])
