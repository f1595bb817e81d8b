"""What multipliers prove about the conditions, whoever made them and however corrupted they are.

Summing the conditions with their multipliers, and each amplifier's tangent with a price of its own, gives a `Cut`:
one linear inequality on the two stations' radiated powers. Every bound here is that cut set against the caps, which
also repairs a dual slack that is slightly indefinite.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.amplifier import distortion, distortion_slope
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.conditions import AP, BLOCK, FIRST, PS, PSI, THETA, WIDTH, Conditions, Z
from wpcn_torch.model.solution import Multipliers, stations_of, worth

_ROUNDING = 4 * np.finfo(float).eps  # for each term of a sum, and each row of an eigenvalue problem
NO_CAP = 1e50  # W: a cap above it stands for none
_LARGEST = 1e100  # a multiplier beyond it is dropped, so that no product overflows
# A signal's penalties are cut to this many times its rewards. Deeper nulls would add less than they cost in rounding.
# The first loses least where nothing cancels. The second suits a combiner that cancels its estimates.
_STIFFNESS = 1e7, 1e11
# Without a cap, to need this many times the power that would do if nothing interfered counts as infeasible.
_UNREACHABLE = 1e10


class Cut(NamedTuple):
    """Every point that meets the conditions has rates·(each station's power) ≥ floor. Any first axes count cuts."""

    rates: Real  # (…, station) ≥ 0
    floor: Real  # (…)
    gross: Real  # (…) the rate if nothing interfered


def least_cost(
    conditions: Conditions, weights: Real, constant: Real, cost: Real, multipliers: Multipliers, loads: Any = 0.0
) -> float:
    """A lower bound on cost·(each station's power); inf if the caps cannot pay it.

    `loads` (antenna,) are the signal powers at which η's tangents touch. Any give a bound, and the optimum's the best.
    """
    multipliers, caps = repaired(conditions, constant, multipliers), power_caps(conditions, constant)
    cuts = [cut(conditions, weights, constant, cost, multipliers, loads, stiffest) for stiffest in _STIFFNESS]
    cuts.append(cut(conditions, weights, constant, cost, unjammed(conditions, multipliers), loads, _STIFFNESS[0]))
    return math.inf if (caps < 0).any() else max(_cheapest(rates, float(floor), cost, caps) for rates, floor, _ in cuts)


def _cheapest(rates: Real, wanted: float, cost: Real, caps: Real) -> float:
    total = 0.0
    for station in sorted(np.flatnonzero(rates > 0), key=lambda station: cost[station] / rates[station]):
        power = min(max(wanted, 0.0) / rates[station], caps[station])
        total += cost[station] * power
        wanted = 0.0 if power < caps[station] else wanted - rates[station] * power
    return math.inf if wanted > 0 else float(total)


def most_margin(
    conditions: Conditions, weights: Real, constant: Real, demand: Real, multipliers: Multipliers, loads: Any = 0.0
) -> float:
    """An upper bound on the m for which the conditions can hold with the constants `constant` − m·`demand`."""
    multipliers, caps, most = repaired(conditions, constant, multipliers), power_caps(conditions, constant), math.inf
    for stiffest in _STIFFNESS:
        rates, floor, _ = cut(conditions, weights, constant, np.zeros(2), multipliers, loads, stiffest)
        if (paid := multipliers.prices[2:] @ demand[2:] + rates @ np.where(caps > 0, demand[:2], 0.0)) > 0:
            most = min(most, float((rates @ np.where(rates > 0, caps, 0.0) - floor) / paid))
    return most


def proves_infeasible(
    conditions: Conditions, weights: Real, constant: Real, multipliers: Multipliers, loads: Any = 0.0
) -> bool:
    """Whether these multipliers ask for more power than the caps allow."""
    multipliers, caps = repaired(conditions, constant, multipliers), power_caps(conditions, constant)
    for stiffest in (*_STIFFNESS, _UNREACHABLE * 1e-7):
        rates, floor, gross = cut(conditions, weights, constant, np.zeros(2), multipliers, loads, stiffest)
        reach = np.where(np.isfinite(caps), caps, _UNREACHABLE * floor / gross if gross > 0 else 0.0)
        if floor > 0 and rates @ reach < floor:
            return True
    return bool((caps < 0).any())


def power_caps(conditions: Conditions, constant: Real) -> Real:
    """The most that each station radiates: nothing, if it may send nothing."""
    active = conditions.sends[:-1].any(), conditions.sends[-1] and conditions.channels.shape[1] > conditions.ap
    caps = np.where(constant[:2] < NO_CAP, constant[:2], math.inf)
    return np.where(active, caps, np.minimum(caps, 0.0))


def unjammed(conditions: Conditions, multipliers: Multipliers) -> Multipliers:
    """Without the conditions that the PS helps. Where it does so for nothing, their multipliers are mere noise."""
    kept = conditions.weights[:, Z] <= 0
    return Multipliers(
        multipliers.prices * kept, multipliers.blocks * kept[conditions.table[:, BLOCK] >= 0, None, None]
    )


def repaired(conditions: Conditions, constant: Real, multipliers: Multipliers) -> Multipliers:
    """Multipliers near these that are valid: semidefinite, within their balls, and zero on absent conditions."""
    table, antennas = conditions.table, conditions.channels.shape[1]
    prices = np.where((multipliers.prices > 0) & (multipliers.prices < _LARGEST), multipliers.prices, 0.0)
    prices[2:][np.isinf(constant[2:])] = 0.0  # a total cap's price is no part of a cut
    rows = np.flatnonzero(table[:, BLOCK] >= 0)
    if not len(rows):
        return Multipliers(prices, multipliers.blocks)
    blocks = np.where(np.abs(multipliers.blocks) < _LARGEST, multipliers.blocks, 0.0)
    widest = blocks.shape[-1] - antennas
    used = (np.arange(widest) < table[rows, WIDTH, None]) & np.isfinite(constant[rows, None])
    # Combiners and errors differ in size by many orders, so each row is projected at its own scale.
    size = np.sqrt(np.maximum(np.einsum("bii->bi", blocks).real, 0.0))
    size[size < 1 / _LARGEST] = 0.0
    size[:, :widest] *= used
    outer = size[:, :, None] * size[:, None, :]
    scaled = np.divide(blocks, np.maximum(outer, np.abs(blocks)), out=np.zeros(outer.shape, complex), where=outer > 0)
    values, axes = np.linalg.eigh(scaled)
    factors = size[:, :, None] * axes * np.sqrt(np.maximum(values, 0.0))[:, None, :]
    power = (factors.real**2 + factors.imag**2).sum(2)
    radii = conditions.radii[np.where(used, table[rows, FIRST, None] + np.arange(widest), 0)]
    for station, own in enumerate((slice(widest, widest + conditions.ap), slice(widest + conditions.ap, None))):
        allowed, met = (radii[..., station] * power[:, :widest]).sum(1), power[:, own].sum(1)
        factors[:, own] *= np.sqrt(np.divide(allowed, met, out=np.ones(len(rows)), where=met > allowed))[:, None, None]
    prices[rows] = power[:, :widest].sum(1)
    return Multipliers(prices, factors @ factors.conj().mT)


def cut(
    conditions: Conditions,
    weights: Real,
    constant: Real,
    cost: Real,
    multipliers: Multipliers,
    loads: Any,
    stiffest: float = 1e9,
) -> Cut:
    """The cut of `repaired` multipliers, or of a mix of such. All but `conditions` may have a first axis.

    It holds whatever the total caps are. Their prices, like `cost`, only say what a watt of distortion is charged.
    """
    ap, antennas = conditions.ap, conditions.channels.shape[1]
    rounding = _ROUNDING * (antennas + len(conditions.table) + int(conditions.table[:, WIDTH].max()))
    level, prices = cost + multipliers.prices[..., :2], multipliers.prices.copy()
    prices[..., :2] = 0.0
    multipliers = Multipliers(prices, multipliers.blocks)
    terms = weights * _loudness(conditions, multipliers)[..., stations_of(conditions)]
    gross = np.maximum(terms, 0.0).sum(-2)
    limit = np.where(np.arange(weights.shape[-1]) < weights.shape[-1] + PSI, stiffest, math.inf)
    limit = limit * np.maximum(gross, 1 / _LARGEST)
    # Any weight may be raised, since what a listener hears is semidefinite.
    eased = np.divide(limit[..., None, :], -terms, out=np.ones(terms.shape), where=-terms > limit[..., None, :])
    paid, doubt = worth(conditions, weights * eased, multipliers), rounding * np.abs(terms * eased).sum(-2)

    owed = prices * np.where(np.isfinite(constant), constant, 0.0)
    floor, rates = -owed.sum(-1) - rounding * np.abs(owed).sum(-1), np.zeros(level.shape)
    loads = np.where((loads > 0) & (loads < _LARGEST), loads, 0.0) + np.zeros(antennas)
    signals = np.flatnonzero(conditions.sends)
    at_ps = signals == len(conditions.sends) - 1
    for station, own, sent, column in ((AP, slice(ap), ~at_ps, PSI), (PS, slice(ap, None), at_ps, THETA)):
        matrices, (k1, k2) = paid[..., signals[sent], own, own], conditions.amplifiers[station]
        if not matrices.size:
            continue
        rate, relief = gross[..., signals[sent]] * (1 + rounding), np.zeros(1)
        if k1 > 0:
            earned = np.einsum("...ii->...i", paid[..., column, own, own]).real + doubt[..., column, None]
            relief, offset = _tangents(level[..., station, None] - earned, loads[..., own], k1, k2)
            floor = floor + offset * (1 + rounding)
            matrices = matrices - relief[..., None, :, None] * np.eye(relief.shape[-1])
            rate = rate - relief.min(-1)[..., None]
            rates[..., station] = level[..., station] if k2 == 1 else np.maximum(level[..., station], earned.max(-1))
        if station == AP and len(conditions.spaces):
            spaces = np.concatenate([conditions.spaces, np.eye(ap)[None]])[signals[sent]]
            matrices = spaces @ matrices @ spaces
        largest = np.linalg.eigvalsh(matrices)[..., -1] + doubt[..., signals[sent]]
        rate = np.minimum(rate, largest + rounding * np.abs(relief).max(-1)[..., None])
        rates[..., station] = np.maximum(rates[..., station], rate.max(-1))
    return Cut(rates, floor, gross[..., signals].max(-1, initial=0.0))


def _tangents(charge: Real, loads: Real, k1: float, k2: float) -> tuple[Real, Real]:
    """Slopes and an offset ≤ 0 with Σ charge·η(x) ≥ slopes·x + offset. Only a straight η bears a negative charge."""
    if k2 == 1:
        return charge * k1, np.zeros(charge.shape[:-1])
    charge, loads = np.maximum(charge, 0.0), np.minimum(loads, _LARGEST ** (1 / k2))
    return charge * distortion_slope(loads, k1, k2), (1 - k2) * (charge * distortion(loads, k1, k2)).sum(-1)


def _loudness(conditions: Conditions, multipliers: Multipliers) -> Real:
    """(…, condition, station): a bound on the trace of what each condition hears, even if nothing in it cancels."""
    table, sizes = conditions.table, np.abs(conditions.channels)
    at = np.eye(2)[(np.arange(sizes.shape[1]) >= conditions.ap).astype(int)]
    columns = np.arange(len(sizes)) - table[:, FIRST, None]
    gains = ((columns >= 0) & (columns < table[:, WIDTH, None])) @ (sizes**2 @ at) + (table[:, WIDTH, None] == 0)
    loudness = multipliers.prices[..., None] * gains
    if len(rows := np.flatnonzero(table[:, BLOCK] >= 0)):
        roots = np.sqrt(np.einsum("...ii->...i", multipliers.blocks).real)
        widest = roots.shape[-1] - sizes.shape[1]
        heard = sizes[np.minimum(table[rows, FIRST, None] + np.arange(widest), len(sizes) - 1)]
        loudness[..., rows, :] = ((roots[..., None, :widest] @ heard)[..., 0, :] + roots[..., widest:]) ** 2 @ at
    return loudness
