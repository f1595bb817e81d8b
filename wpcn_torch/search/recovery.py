"""From the relaxation's optimum to the signals to send, and the prices of the scenario's numbers."""

import math

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.vectors import add_scaled_vector, overlap, scale, squared_norm
from wpcn_torch.model.amplifier import distortion, signal_power
from wpcn_torch.model.conditions import AP, BEAM, FIRST, PS, Conditions, U
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import yield_at
from wpcn_torch.search.demand import elasticity
from wpcn_torch.search.state import Search

_NULL_NOISE = 1e-10  # of the AP's power: noise that hides the rounding error of beams which null the eavesdropper
_OWN_NOISE = 1e-15  # of the AP's jamming: this keeps its own rounding from leaving a direction unjammed
_HEARD = 1e-7  # the most that such noise may add to a user's noise and interference, or take of a limit


@kernel
def charging_signal(conditions: Conditions, covariance: Complex) -> Complex:
    """The V for which V + Φ is this covariance. That of one antenna stands for even radiation from all."""
    size, (k1, k2) = conditions.channels.shape[1] - conditions.ap, conditions.amplifiers[PS]
    V = covariance.copy() if len(covariance) == size else np.zeros((size, size), np.complex128)
    for m in range(size):
        V[m, m] = signal_power(V[m, m].real if len(covariance) == size else covariance[0, 0].real / size, k1, k2)
    return V


@kernel
def phase_two_signals(
    conditions: Conditions, factors: Complex, bounds: Real, nulls: bool, jams: bool
) -> tuple[Complex, Complex, Complex, float]:
    """From a point of the relaxation to the beams, U, Z and the AP's radiated watts.

    Beam k is W_k·h_k/√(h_kᴴW_k·h_k). Where jamming is of use, the rest of W_k joins U, and the slack of a distortion
    bound is sent as jamming, so that every listener hears the same. `jams` says that it is, whatever the conditions.
    `nulls` says that some beam nulls an exactly known eavesdropper.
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
    noise, radiated = _regularising_noise(conditions, w, covariances[AP], nulls), 0.0
    for n in range(antennas):
        station = int(n >= ap)
        covariance, m, (k1, k2) = covariances[station], n - station * ap, conditions.amplifiers[station]
        load = covariance[m, m].real + (squared_norm(w[:, n]) if station == AP else 0.0)
        raised = max(load + noise * (station == AP), signal_power(load + bounds[n], k1, k2) * jams)
        covariance[m, m] += raised - load
        radiated += (raised + distortion(raised, k1, k2)) * (station == AP)
    return w, covariances[AP], covariances[PS], radiated


@leaf
def _regularising_noise(conditions: Conditions, w: Complex, jamming: Complex, nulls: bool) -> float:
    """The watts of white noise for each of the AP's antennas that hide the rounding of beams and jamming."""
    watts = 0.0
    for n in range(len(jamming)):
        watts += _OWN_NOISE * jamming[n, n].real + _NULL_NOISE * nulls * squared_norm(w[:, n])
    for c in range(2, len(conditions.table)):
        channel, level = conditions.channels[conditions.table[c, FIRST], : conditions.ap], abs(conditions.constant[c])
        heard = -conditions.weights[c, U] * squared_norm(channel)
        for k in range(len(w) if conditions.constant[c] < 0.0 else 0):
            level -= conditions.weights[c, k] * abs(overlap(channel, w[k])) ** 2
        watts = min(watts, _HEARD * level / heard) if heard > 0.0 else watts
    return watts


@kernel
def scenario_prices(search: Search, rates: Real) -> tuple[float, float, float]:
    """The best design's energy saved for each unit of rate_tol, pmax_ps and pmax_ap. `rates` (user,) gets ∂E/∂rate_req.

    By the envelope theorem each is a multiplier times τ_II, and a rate's is also times ∂log Γ/∂rate.
    """
    best, demand, curve, cap = search.best, search.demand, search.phase_one.curve, search.conditions.constant[PS]
    leakage, ps_cap = 0.0, best.time * best.prices[BY_CONSTANT, PS]
    for c in range(len(demand.timed)):
        if demand.timed[c] != 0.0:
            slope = best.time * best.prices[BY_SINR, c] * elasticity(demand, c, best.time) / demand.timed[c]
            if demand.timed[c] > 0.0:
                rates[search.conditions.table[c, BEAM]] = slope
            else:
                leakage += slope
    if best.charging.power >= cap * (1.0 - 1e-4):
        gain = (best.price - 1.0) * yield_at(curve, cap)[1] - 1.0 / curve.efficiency
        ps_cap += best.charging.duration * max(gain, 0.0)
    return leakage, ps_cap, best.time * best.prices[BY_CONSTANT, AP]
