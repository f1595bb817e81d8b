"""The original problem C1 to C10, unrelaxed: what a design spends and delivers, and each constraint's slack."""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.verify.inputs import Lists, Numbers, Room
from wpcn_torch.verify.leakage import overhear
from wpcn_torch.verify.power import amplitude, consumed, harvested, radiate, received
from wpcn_torch.verify.rate import user_sinr
from wpcn_torch.verify.spectrum import abs2, diagonalise, hermitian_part, is_definite

# The columns of `slack` and of `costs`.
CONSTRAINTS = ("rate", "leakage", "time", "harvest", "pmax_charge", "pmax_jam", "pmax_ap", "psd_V", "psd_U", "psd_Z")
OPTIONAL = ("antenna_pmax_ps", "antenna_pmax_ap", "bystander_max", "bystander_min", "group_pmax_ap")
COSTS = ("energy_charge", "energy_ap", "energy_jam", "paper_power")
_RATE, _LEAKAGE, _TIME, _HARVEST, _PMAX_CHARGE, _PMAX_JAM, _PMAX_AP, _PSD_V, _PSD_U, _PSD_Z = range(10)
_ANTENNA_PS, _ANTENNA_AP, _BYSTANDER_MAX, _BYSTANDER_MIN, _GROUP_AP = range(10, 15)

# Slacks are relative, so a bound of zero needs a floor: these times the tolerance are let through.
LEAKAGE_FLOOR = 1e-6  # bit/s/Hz
_COVARIANCE_FLOOR = 1e-3  # of the beams' power


@kernel
def measure(
    channels: tuple[Complex, Complex, Complex, Complex, Complex],
    eavesdroppers: tuple[Complex, Complex],
    tau: Real,
    signals: tuple[Complex, Complex, Complex, Complex],
    numbers: Numbers,
    lists: Lists,
    room: Room,
    outputs: tuple[Real, Real, Real, Real],
) -> None:
    """Fill in (rate, leakage, costs, slack) for each draw whose design is finite.

    `channels` is (L, h, f, p, q), `eavesdroppers` the stacked (G, E), and `signals` is (w, V, U, Z).
    """
    (G, E), (_, ps, ap), error, noise = eavesdroppers, channels[0].shape, numbers.csi_error, numbers.eve_noise_w
    charging, ps_noise = np.empty((ps, ps), np.complex128), np.empty((ps, ps), np.complex128)  # V + Φ and Z + Θ
    ap_noise, psi, theta = np.empty((ap, ap), np.complex128), np.empty(ap), np.empty(ps)  # U + Ψ, diag Ψ and diag Θ
    for draw in range(len(tau)):
        L, h, f, p, q = channels[0][draw], channels[1][draw], channels[2][draw], channels[3][draw], channels[4][draw]
        w, V, U, Z = signals[0][draw], signals[1][draw], signals[2][draw], signals[3][draw]
        rate, leakage, costs, slack = outputs[0][draw], outputs[1][draw], outputs[2][draw], outputs[3][draw]
        beam_power = _squared_norm(w)
        size = abs(tau[draw, 0]) + abs(tau[draw, 1]) + beam_power + _squared_norm(V) + _squared_norm(U)
        if not np.isfinite(size + _squared_norm(Z)):
            continue
        for column, covariance in ((_PSD_V, V), (_PSD_U, U), (_PSD_Z, Z)):
            slack[column] = _covariance_slack(covariance, beam_power, room.square, room.levels, room.scratch)

        charge_power, charge_antenna = radiate(V, w[:0], numbers.ps, charging, theta)
        ap_power, ap_antenna = radiate(U, w, numbers.ap, ap_noise, psi)
        jam_power, jam_antenna = radiate(Z, w[:0], numbers.ps, ps_noise, theta)
        harvest = 0.0 if numbers.mains else harvested(L, charging, numbers, lists)
        _account(tau[draw], harvest, (charge_power, ap_power, jam_power), numbers, costs, slack)
        slack[_ANTENNA_PS] = 1.0 - max(charge_antenna, jam_antenna) / numbers.ps.antenna_pmax_w
        slack[_ANTENNA_AP] = 1.0 - ap_antenna / numbers.ap.antenna_pmax_w
        slack[_GROUP_AP] = _group_slack(w, ap_noise, lists)
        _judge_bystanders(p, q, w, (charging, ap_noise, ps_noise), tau[draw, 1] > 0.0, lists, slack)

        # Until they are judged, `rate` holds one eavesdropper's SINRs and then the users' own.
        leakage[:] = 0.0
        for eve in range(G.shape[1]):
            overhear(G[draw, eve], E[draw, eve], w, ap_noise, ps_noise, error, noise, room, rate)
            for user in range(len(w)):
                leakage[user] = np.maximum(leakage[user], rate[user])  # unlike max, it never drops a NaN
        user_sinr(h, f, (w, U, Z), psi, theta, numbers, lists, room, rate)
        _judge_rates(tau[draw, 1] / numbers.slot_s, lists.rate_req, lists.rate_tol, rate, leakage, slack)


@leaf
def _squared_norm(matrix: Complex) -> float:
    total = 0.0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            total += abs2(matrix[i, j])
    return total


@leaf
def _covariance_slack(matrix: Complex, beam_power: float, work: Complex, levels: Real, scratch: Real) -> float:
    """C10: minus the relative distance from being Hermitian and positive semidefinite."""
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


@leaf
def _account(tau: Real, harvest: float, powers: tuple[float, ...], numbers: Numbers, costs: Real, slack: Real) -> None:
    """Fill in the energies in J, and the slacks of time (C3, C6), the harvest (C4) and the caps (C7 to C9).

    The powers are radiated watts, and `harvest` is Ξ(ϱ). Mains power is a battery without end.
    """
    (charge_power, ap_power, jam_power), battery = powers, np.inf if numbers.mains else numbers.residual_energy_j
    spent, gained = tau[1] * consumed(ap_power, numbers.ap), tau[0] * harvest
    costs[0] = tau[0] * consumed(charge_power, numbers.ps)
    costs[1] = spent
    costs[2] = tau[1] * consumed(jam_power, numbers.ps)
    costs[3] = (costs[0] + min(max(spent - gained, 0.0), battery)) / numbers.slot_s

    spare, shortest = numbers.slot_s - tau[0] - tau[1], min(-abs(tau[0]) if numbers.mains else tau[0], tau[1])
    slack[_TIME] = (min(spare, shortest) if shortest < 0.0 else spare) / numbers.slot_s
    available = gained + battery
    slack[_HARVEST] = 1.0 if numbers.mains else (available - spent) / max(abs(available), abs(spent), 1e-290)
    slack[_PMAX_CHARGE] = 1.0 - charge_power / numbers.ps.pmax_w
    slack[_PMAX_JAM] = 1.0 - jam_power / numbers.ps.pmax_w
    slack[_PMAX_AP] = 1.0 - ap_power / numbers.ap.pmax_w


@leaf
def _group_slack(w: Complex, ap_noise: Complex, lists: Lists) -> float:
    """The least of 1 − (a group's signal plus distortion)/(its cap)."""
    slack, first = np.inf, 0
    for group in range(len(lists.ap_groups)):
        power, last = 0.0, first + int(lists.ap_groups[group])
        for antenna in range(first, last):
            power += ap_noise[antenna, antenna].real
            for user in range(len(w)):
                power += abs2(w[user, antenna])
        slack, first = np.minimum(slack, 1.0 - power / lists.group_pmax_ap_w[group]), last
    return slack


@leaf
def _judge_bystanders(
    p: Complex, q: Complex, w: Complex, sent: tuple[Complex, ...], transmits: bool, lists: Lists, slack: Real
) -> None:
    """Each receives pᴴ(Σ w·wᴴ + U + Ψ)p + qᴴ(Z + Θ)q watts in Phase II, and qᴴ(V + Φ)q in Phase I."""
    charging, ap_noise, ps_noise = sent
    slack[_BYSTANDER_MAX] = slack[_BYSTANDER_MIN] = np.inf
    for one in range(len(p)):
        power = received(p[one], ap_noise) + received(q[one], ps_noise)
        for user in range(len(w)):
            power += abs2(amplitude(p[one], w[user]))
        most, least = np.maximum(power, received(q[one], charging)), lists.bystander_min_w[one]
        slack[_BYSTANDER_MAX] = np.minimum(slack[_BYSTANDER_MAX], 1.0 - most / lists.bystander_max_w[one])
        if transmits and least > 0.0:
            slack[_BYSTANDER_MIN] = np.minimum(slack[_BYSTANDER_MIN], power / least - 1.0)


@leaf
def _judge_rates(share: float, wanted: Real, tolerated: Real, rate: Real, leakage: Real, slack: Real) -> None:
    """C1 and C2. The SINRs in `rate` and `leakage`, (user,), become share·log2(1 + SINR) bit/s/Hz."""
    slack[_RATE] = slack[_LEAKAGE] = np.inf
    for user in range(len(rate)):
        rate[user] = share * np.log1p(rate[user]) / np.log(2.0) if share > 0.0 else 0.0
        leakage[user] = share * np.log1p(leakage[user]) / np.log(2.0) if share > 0.0 else 0.0
        if wanted[user] > 0.0:
            slack[_RATE] = np.minimum(slack[_RATE], rate[user] / wanted[user] - 1.0)
        spare = (tolerated[user] - leakage[user]) / max(tolerated[user], LEAKAGE_FLOOR)
        slack[_LEAKAGE] = np.minimum(slack[_LEAKAGE], spare)
