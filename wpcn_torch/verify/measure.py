"""The original problem, unrelaxed: what a design spends and delivers, and each constraint's slack."""

from typing import NamedTuple

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import inner, leaf
from wpcn_torch.verify.leakage import Room, overhear
from wpcn_torch.verify.spectrum import abs2, diagonalise, hermitian_part, is_definite

# The columns of `slack` and of `costs`.
CONSTRAINTS = ("rate", "leakage", "time", "harvest", "pmax_charge", "pmax_jam", "pmax_ap", "psd_V", "psd_U", "psd_Z")
COSTS = ("energy_charge", "energy_ap", "energy_jam", "paper_power")

# Slacks are relative, so a bound of zero needs a floor: these times the tolerance are let through.
_LEAKAGE_FLOOR = 1e-6  # bit/s/Hz
_COVARIANCE_FLOOR = 1e-3  # of the beams' power


class Numbers(NamedTuple):
    """The scenario's numbers, under its own names."""

    rate_tol: float
    slot_s: float
    noise_w: float
    csi_error: float
    k1: float
    k2: float
    k3: float
    eh_m: float
    eh_a: float
    eh_b: float
    efficiency_ps: float
    efficiency_ap: float
    circuit_ps_w: float
    circuit_ap_w: float
    pmax_ps_w: float
    pmax_ap_w: float
    residual_energy_j: float


@leaf
def measure(
    channels: tuple[Complex, Complex, Complex, Complex, Complex],
    tau: Real,
    signals: tuple[Complex, Complex, Complex, Complex],
    numbers: Numbers,
    wanted: Real,
    emitted: tuple[Complex, Complex, Complex, Real, Real],
    room: Room,
    outputs: tuple[Real, Real, Real, Real],
) -> None:
    """Fill in (rate, leakage, costs, slack) for each draw whose design is finite. `signals` is (w, V, U, Z).

    `emitted` is scratch for V + Φ, U + Ψ, Z + Θ, and the diagonals of Ψ and Θ.
    """
    charging, ap_noise, ps_noise, psi, theta = emitted
    for draw in range(len(tau)):
        L, h, f, G, E = channels[0][draw], channels[1][draw], channels[2][draw], channels[3][draw], channels[4][draw]
        w, V, U, Z = signals[0][draw], signals[1][draw], signals[2][draw], signals[3][draw]
        rate, leakage, costs, slack = outputs[0][draw], outputs[1][draw], outputs[2][draw], outputs[3][draw]
        beam_power = _squared_norm(w)
        size = abs(tau[draw, 0]) + abs(tau[draw, 1]) + beam_power + _squared_norm(V) + _squared_norm(U)
        if not np.isfinite(size + _squared_norm(Z)):
            continue
        slack[7] = _covariance_slack(V, beam_power, room.square, room.levels, room.scratch)
        slack[8] = _covariance_slack(U, beam_power, room.square, room.levels, room.scratch)
        slack[9] = _covariance_slack(Z, beam_power, room.square, room.levels, room.scratch)

        charge_power = _radiate(V, w[:0], numbers, charging, theta)
        ap_power = _radiate(U, w, numbers, ap_noise, psi)
        jam_power = _radiate(Z, w[:0], numbers, ps_noise, theta)
        _account(L, charging, tau[draw], charge_power, ap_power, jam_power, numbers, costs, slack)

        _user_sinr(h, f, w, U, Z, psi, theta, numbers, rate)
        overhear(G, E, w, ap_noise, ps_noise, numbers.csi_error, 0.0, room, leakage)
        _judge_rates(tau[draw, 1] / numbers.slot_s, wanted, numbers.rate_tol, rate, leakage, slack)


@inner
def _squared_norm(matrix: Complex) -> float:
    total = 0.0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            total += abs2(matrix[i, j])
    return total


@inner
def _covariance_slack(matrix: Complex, beam_power: float, work: Complex, levels: Real, scratch: Real) -> float:
    """Return minus the relative distance from being Hermitian and positive semidefinite."""
    size = len(matrix)
    scale = max(np.sqrt(_squared_norm(matrix)), _COVARIANCE_FLOOR * beam_power, 1e-290)
    hermitian_part(matrix, work)
    skew = 0.0
    for i in range(size):
        for j in range(i + 1):
            skew = max(skew, abs2(matrix[i, j] - work[i, j]))
        work[i, i] += 1e-13 * scale
    fault = np.sqrt(skew)
    if not is_definite(work, size):
        hermitian_part(matrix, work)
        diagonalise(work, work, 0, levels[:size], scratch)
        for i in range(size):
            fault = max(fault, -levels[i])
    return -fault / scale if fault > 0.0 else 0.0


@inner
def _radiate(covariance: Complex, beams: Complex, numbers: Numbers, noise: Complex, distortion: Real) -> float:
    """Write each antenna's distortion, and the covariance plus that to `noise`. Return all the power radiated."""
    hermitian_part(covariance, noise)
    total = 0.0
    for antenna in range(len(covariance)):
        power = max(covariance[antenna, antenna].real, 0.0)
        for user in range(len(beams)):
            power += abs2(beams[user, antenna])
        distortion[antenna] = numbers.k1 * power**numbers.k2 if numbers.k1 > 0.0 else 0.0
        noise[antenna, antenna] += distortion[antenna]
        total += power + distortion[antenna]
    return total


@inner
def _account(
    L: Complex,
    charging: Complex,
    tau: Real,
    charge_power: float,
    ap_power: float,
    jam_power: float,
    numbers: Numbers,
    costs: Real,
    slack: Real,
) -> None:
    """Fill in the energies, and the slacks of time, harvest and the caps."""
    received = 0.0
    for i in range(L.shape[0]):
        for j in range(L.shape[0]):
            overlap = 0j
            for antenna in range(L.shape[1]):
                overlap += L[i, antenna].conjugate() * L[j, antenna]
            received += (overlap * charging[i, j]).real
    rise = -np.expm1(-numbers.eh_a * max(received, 0.0))
    harvest = tau[0] * numbers.eh_m * rise / (1.0 + np.exp(numbers.eh_a * (numbers.eh_b - received)))

    spent = tau[1] * (ap_power / numbers.efficiency_ap + numbers.circuit_ap_w)
    costs[0] = tau[0] * (charge_power / numbers.efficiency_ps + numbers.circuit_ps_w)
    costs[1] = spent
    costs[2] = tau[1] * (jam_power / numbers.efficiency_ps + numbers.circuit_ps_w)
    costs[3] = (costs[0] + min(max(spent - harvest, 0.0), numbers.residual_energy_j)) / numbers.slot_s

    spare, shortest = numbers.slot_s - tau[0] - tau[1], min(tau[0], tau[1])
    slack[2] = (min(spare, shortest) if shortest < 0.0 else spare) / numbers.slot_s
    available = harvest + numbers.residual_energy_j
    slack[3] = (available - spent) / max(abs(available), abs(spent), 1e-290)
    slack[4] = 1.0 - charge_power / numbers.pmax_ps_w
    slack[5] = 1.0 - jam_power / numbers.pmax_ps_w
    slack[6] = 1.0 - ap_power / numbers.pmax_ap_w


@inner
def _user_sinr(
    h: Complex, f: Complex, w: Complex, U: Complex, Z: Complex, psi: Real, theta: Real, numbers: Numbers, out: Real
) -> None:
    """Users cancel the jamming itself, but not the distortion that it causes at either end."""
    for user in range(len(h)):
        signal = interference = 0.0
        for other in range(len(w)):
            amplitude = 0j
            for antenna in range(len(psi)):
                amplitude += h[user, antenna].conjugate() * w[other, antenna]
            if other == user:
                signal = abs2(amplitude)
            else:
                interference += abs2(amplitude)
        noise = numbers.noise_w + interference
        if numbers.k3 > 0.0:
            arriving = signal + interference + _received(h[user], U) + _received(f[user], Z)
            noise += (numbers.k3 / 100.0) ** 2 * arriving
        for antenna in range(len(psi)):
            noise += abs2(h[user, antenna]) * psi[antenna]
        for antenna in range(len(theta)):
            noise += abs2(f[user, antenna]) * theta[antenna]
        out[user] = signal / noise


@inner
def _received(channel: Complex, covariance: Complex) -> float:
    total = 0.0
    for i in range(len(channel)):
        for j in range(len(channel)):
            total += (channel[i].conjugate() * covariance[i, j] * channel[j]).real
    return max(total, 0.0)


@inner
def _judge_rates(share: float, wanted: Real, tolerated: float, rate: Real, leakage: Real, slack: Real) -> None:
    """Turn the SINRs in `rate` and `leakage` into bit/s/Hz, and fill in their slacks."""
    slack[0] = slack[1] = np.inf
    for user in range(len(rate)):
        rate[user] = share * np.log1p(rate[user]) / np.log(2.0) if share > 0.0 else 0.0
        leakage[user] = share * np.log1p(leakage[user]) / np.log(2.0) if share > 0.0 else 0.0
        # np.minimum, unlike min, never drops a NaN.
        if wanted[user] > 0.0:
            slack[0] = np.minimum(slack[0], rate[user] / wanted[user] - 1.0)
        slack[1] = np.minimum(slack[1], (tolerated - leakage[user]) / max(tolerated, _LEAKAGE_FLOOR))
