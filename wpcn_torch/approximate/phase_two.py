"""An approximate solution of Phase II, in microseconds. It only chooses where the exact solve starts.

It alternates three steps a few times: beamformers by uplink-downlink duality, what the artificial noise that hides each
beam costs, and the split of that noise's multiplier among the users. Multipliers are in watts at the AP.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.approximate.beams import LEAK, NOISE, POWER, PRICE, SIGNAL, SINR, Beams, aim_beams, balance_powers
from wpcn_torch.approximate.combiners import Combiners, find_combiners, jamming_costs
from wpcn_torch.approximate.leaks import LEAK_SINR, gather_noise, hidden_share, leak_angles, price_leak, share_jamming
from wpcn_torch.approximate.link import RATE, RECEIVER, RESIDUAL, TOLERATED, Link
from wpcn_torch.engines.protocol import MOST_LEAK_SINR
from wpcn_torch.linalg.arrays import Complex, Real
from wpcn_torch.linalg.blocks import clear, combine
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.linalg.spectra import matrix_power
from wpcn_torch.linalg.vectors import squared_norm, trace
from wpcn_torch.model.amplifier import distortion, distortion_slope
from wpcn_torch.model.conditions import AP, PS, sinr_elasticity, sinr_for
from wpcn_torch.runtime.compiled import kernel, leaf

_ROUNDS = 5
_DAMPING, _NOISY_DAMPING = 0.5, 0.1
_NUDGE = 1.25  # the factor on the PS's price that shows its share of the jamming
_LOAD = 1.1  # an antenna's power, as its distortion counts, over the mean
_HARMLESS = 0.03  # of the PS's price: a smaller harm to the users does not turn its jamming
_NOISE_GROWTH = 2.0  # in one round at most, since a steep amplifier would make it overshoot


class Approximation(NamedTuple):
    combiners: Combiners
    beams: Beams
    noise: Complex  # (eve, eve), padded: the jamming's covariance in the combiners, scaled by their costs
    ap_jamming: float  # radiated watts
    ps_jamming: float
    surcharge: float  # the factor on the PS's price that its distortion causes
    feasible: bool  # whether the beams can overcome their interference


@kernel
def approximate_phase_two(
    link: Link, combiners: Combiners, time: float, ps_price: float, disturbed: bool
) -> Approximation:
    """Minimise P_AP + ps_price·P_PS for this share of the slot.

    If `disturbed`, users hear jamming and distortion, and a second pass turns the PS's jamming away from them.
    """
    users, (eve, ps), rank = len(link.h), link.E.shape, len(link.basis)
    beams = Beams(
        np.zeros((users, LEAK_SINR + 1)),
        np.zeros((users, rank), np.complex128),
        np.zeros((users + (link.eve_noise > 0.0), eve, padded(eve)), np.complex128),
        np.zeros(eve),
        np.zeros((users, rank, padded(rank)), np.complex128),
        np.zeros((users, users)),
        np.zeros((4, max(rank, eve), padded(max(rank, eve))), np.complex128),
    )
    table = beams.table
    for k in range(users):
        sinr, tolerated = sinr_for(link.numbers[k, RATE], time), sinr_for(link.numbers[k, TOLERATED], time)
        table[k, SINR] = 1.0 / max(1.0 / sinr - link.numbers[k, RECEIVER], 1e-6 / sinr)
        table[k, LEAK_SINR] = min(tolerated, MOST_LEAK_SINR) if link.eavesdroppers else 1e30
        table[k, PRICE] = 100.0 * table[k, SINR] / squared_norm(link.h[k])
        table[k, LEAK], table[k, NOISE] = 2.0 / table[k, LEAK_SINR], 1.0
    found = _alternate(link, combiners, beams, ps_price, 1.0, False)
    harms, loads, harm = np.empty(users), np.full(ps, ps_price), found.surcharge - 1.0
    slope = _ps_slope(link, found.ps_jamming)
    for k in range(users):
        harms[k] = table[k, PRICE] * link.numbers[k, RESIDUAL]
        harm += harms[k] * squared_norm(link.f[k]) / ps_price
        for n in range(ps):
            loads[n] += table[k, PRICE] * abs(link.f[k, n]) ** 2 * slope
    if not (disturbed and found.feasible and _HARMLESS < harm < math.inf):
        return found
    even = loads.sum() / ps  # which the surcharge stands for
    for k in range(users):
        harms[k] /= even
    for n in range(ps):
        loads[n] /= even
    return _alternate(link, find_combiners(link, harms, loads), beams, ps_price, found.surcharge, True)


@kernel
def _alternate(
    link: Link, combiners: Combiners, beams: Beams, ps_price: float, surcharge: float, disturbed: bool
) -> Approximation:
    """The eavesdropper's own noise competes for the price of jamming like one more beam, and what it wins is free."""
    table, users, (rivals, eve) = beams.table, len(link.h), beams.shares.shape[:2]
    pulls, dearer = np.zeros((rivals + 2, eve, padded(eve)), np.complex128), np.empty(eve)
    leak, ap_jamming, ps_jamming, feasible = np.empty(eve, np.complex128), 0.0, 0.0, True
    noise, jamming = pulls[rivals], pulls[rivals + (rivals > users)]
    for k in range(rivals):
        clear(beams.shares[k], eve)
        for i in range(eve):
            beams.shares[k, i, i] = 1.0 / rivals
    for step in range(_ROUNDS):
        price = min(ps_price * surcharge / combiners.ps_gain, 1e100)
        if step == 0 or surcharge != 1.0:
            jamming_costs(combiners, link.csi_error, price, beams.costs)
            jamming_costs(combiners, link.csi_error, price * _NUDGE, dearer)
        aim_beams(link, combiners, beams)
        feasible = balance_powers(link, beams)
        total = rise = 0.0
        for k in range(users):
            if_dearer = hidden_share(*leak_angles(combiners, beams, k, dearer, link.csi_error, leak))
            share = price_leak(combiners, beams, k, link, leak, pulls[k])
            total += table[k, POWER] * share / table[k, LEAK_SINR]
            rise += table[k, POWER] * (if_dearer - share) / table[k, LEAK_SINR]
        by_ps = min(max(math.log1p(rise / (total + 1e-300)) / math.log(_NUDGE), 0.0), 1.0)
        for i in range(eve * (rivals > users)):
            for j in range(eve):
                pulls[users, i, j] = link.eve_noise * beams.costs[i] * beams.costs[j] * combiners.overlaps[i, j]
        gather_noise(beams.shares, pulls, beams.room[0], noise)
        if rivals > users:
            combine(noise, -1.0, pulls[users], beams.room[0], eve)
            matrix_power(beams.room[0], 1.0, beams.room[1], jamming, eve)  # which drops what is negative
            total = trace(jamming)
        if rivals > 1 and step < _ROUNDS - 1 and trace(noise) > 1e-200:
            share_jamming(beams, pulls, noise, _DAMPING if rivals == users else _NOISY_DAMPING)
        ap_jamming, ps_jamming = total * (1.0 - by_ps), combiners.radiated * total * by_ps / (ps_price * surcharge)
        if step < _ROUNDS - 1:
            surcharge = _surcharge(link, table, ps_jamming, ps_price, surcharge)
            for k in range(users * disturbed):
                heard = _disturbance(link, combiners, table, k, ap_jamming, ps_jamming)
                table[k, NOISE] = min(1.0 + heard, _NOISE_GROWTH * table[k, NOISE])
    return Approximation(combiners, beams, jamming, ap_jamming, ps_jamming, surcharge, feasible)


@leaf
def _disturbance(link: Link, combiners: Combiners, table: Real, k: int, ap_jamming: float, ps_jamming: float) -> float:
    """What user k hears of the artificial noise and of both stations' distortion, over its own noise."""
    ap, ps, ap_power, (k1, k2) = link.h.shape[1], max(link.f.shape[1], 1), ap_jamming, link.amplifiers[AP]
    for j in range(len(table)):
        ap_power += table[j, POWER]
    from_ap = distortion(ap_power / ap, k1, k2) + link.numbers[k, RESIDUAL] * ap_jamming / ap
    from_ps = distortion(ps_jamming / ps, link.amplifiers[PS, 0], link.amplifiers[PS, 1]) * squared_norm(link.f[k])
    return float(from_ap * squared_norm(link.h[k]) + from_ps + combiners.disturbs[k] * ps_jamming / combiners.radiated)


@leaf
def _ps_slope(link: Link, ps_jamming: float) -> float:
    """η′ at a typical antenna of the PS, when it radiates these watts in all."""
    load = _LOAD * ps_jamming / max(link.f.shape[1], 1)
    return float(distortion_slope(load, link.amplifiers[PS, 0], link.amplifiers[PS, 1]))


@leaf
def _surcharge(link: Link, table: Real, ps_jamming: float, ps_price: float, surcharge: float) -> float:
    """A Newton step on the surcharge s = 1 + η′·(ps_price + Σ_k PRICE_k·‖f_k‖²/N_PS)/ps_price.

    At that price the PS's distortion, as it is radiated and as the users hear it, is paid for.
    """
    heard = ps_price
    for k in range(len(table)):
        heard += table[k, PRICE] * squared_norm(link.f[k]) / max(link.f.shape[1], 1)
    wanted = 1.0 + min(heard * _ps_slope(link, ps_jamming), 1e100) / ps_price
    if not wanted > 1.0 + 1e-4 and surcharge == 1.0:
        return 1.0
    stiffness = 1.0 + 0.5 * (link.amplifiers[PS, 1] - 1.0) * (1.0 - 1.0 / wanted)
    return float(surcharge * min(max((wanted / surcharge) ** (1.0 / stiffness), 0.2), 5.0))


@leaf
def local_model(link: Link, found: Approximation, time: float, ps_price: float) -> tuple[float, ...]:
    """How the approximation responds to time and price, as `search.surrogate.Surrogate`'s fields from `ap` on.

    Powers are radiated watts at the AP. A beam grows with its Γ_req, and the noise also falls as Γ_tol rises.
    """
    table = found.beams.table
    beams = prices = steepness = tolerated = noisiest = 0.0
    for k in range(len(table)):
        price = table[k, PRICE] * table[k, POWER] * table[k, SIGNAL] / sinr_for(link.numbers[k, RATE], time)  # ∂/∂log Γ
        beams, prices, noisiest = beams + table[k, POWER], prices + price, max(noisiest, table[k, NOISE])
        steepness += price * sinr_elasticity(link.numbers[k, RATE], time)
        tolerated += link.numbers[k, TOLERATED] / len(table)
    ap_power, ps_cost = beams + found.ap_jamming, ps_price * found.ps_jamming
    objective, ps_paid = ap_power + ps_cost, ps_cost * found.surcharge / found.combiners.radiated
    paid = objective if noisiest > 1.0 else ap_power + ps_paid  # the harm to the users counts once
    steepness, leak_slope = steepness / paid, sinr_elasticity(tolerated, time)
    ap_by_haste, ap_by_price = steepness - leak_slope * found.ap_jamming / ap_power, 0.3 * ps_cost / objective + 1e-4
    slope, bend = steepness - leak_slope * (1.0 - beams / objective), steepness**2 * max(1.0 - paid / prices, 0.0)
    return ap_power, objective, ap_by_haste, ap_by_price, slope, bend
