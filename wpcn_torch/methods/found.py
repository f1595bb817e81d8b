"""The arrays that a batch's answers go into, draws first, and how a kernel enters one draw."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native import Outcome, charge
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.vectors import overlap
from wpcn_torch.model.conditions import BLOCK, WIDTH, Conditions
from wpcn_torch.model.harvester import harvest_and_slope, received_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.curve import Curve, received_at
from wpcn_torch.search.demand import SLOT, Demand, dear_margins
from wpcn_torch.search.draw import Batch
from wpcn_torch.search.signals import charging_signal, charging_time, phase_two_signals, scenario_prices
from wpcn_torch.search.steer import Steered
from wpcn_torch.search.table import Table, fill_natively, mixed_covariance


class Found(NamedTuple):
    """A result's arrays before the audit."""

    tau: Real
    w: Complex
    V: Complex
    U: Complex
    Z: Complex
    price_rate: Real
    price_leakage: Real
    price_pmax_ps: Real
    price_pmax_ap: Real
    gap: Real
    solves: Whole
    iterations: Whole
    fallbacks: Whole


class States(NamedTuple):
    """What a derivative needs of both phases' optima. It has no draws where none is wanted."""

    scalars: Real  # the AP's energy, its price μ, Phase I's radiated and received watts, and ∂harvest/∂received
    covariances: Complex
    distortion: Real
    prices: Real
    blocks: Complex
    charging_covariance: Complex
    charging_prices: Real


def blank_found(batch: Batch) -> Found:
    (draws, signals), ap = batch.two.sends.shape, batch.two.ap
    users, ps = signals - 2, batch.two.channels.shape[2] - ap
    matrices = [
        np.full((draws, *shape), np.nan, np.complex128) for shape in ((users, ap), (ps, ps), (ap, ap), (ps, ps))
    ]
    numbers = [np.full((draws, users), np.nan), *np.full((4, draws), np.nan), *np.zeros((3, draws), np.int64)]
    return Found._make([np.full((draws, 2), np.nan), *matrices, *numbers])


def blank_states(batch: Batch, wanted: bool) -> States:
    two, one = batch.two, batch.one
    (draws, signals), antennas, widths = (
        two.sends.shape,
        two.channels.shape[2],
        two.table[two.table[:, BLOCK] >= 0, WIDTH],
    )
    order, ps, draws = widths.max(initial=0) + antennas, one.channels.shape[2] - one.ap, draws * wanted
    return States(
        np.zeros((draws, 5)),
        np.zeros((draws, signals, antennas, antennas), complex),
        np.zeros((draws, antennas)),
        np.zeros((draws, len(two.table))),
        np.zeros((draws, len(widths), order, order), complex),
        np.zeros((draws, ps, ps), complex),
        np.zeros((draws, len(one.table))),
    )


@kernel
def enter_design(
    conditions: Conditions,
    budget: Real,
    demand: Demand,
    table: Table,
    curve: Curve,
    end: Steered,
    outcome: Outcome,
    free: bool,
    out: Found,
    i: int,
) -> bool:
    """False if the margins cost too much, or Phase I stalls."""
    w, U, Z, radiated = phase_two_signals(conditions, outcome.factors, outcome.distortion, budget, False)
    duration, rate = charging_time(demand, end.time, end.charging.duration, radiated, free)
    wanted = received_for(curve.harvester, rate) if rate > 0.0 else 0.0
    is_dear = dear_margins(demand, end.time, end.price, end.ap_energy, end.prices, end.energy) > 0.0
    if is_dear or (wanted > 0.0 and not fill_natively(table, wanted)):
        return False
    prices = scenario_prices(conditions, demand, curve, budget, end.time, end.price, end.charging, end.prices)
    out.tau[i, 0], out.tau[i, 1] = duration * budget[SLOT], end.time * budget[SLOT]
    _put(w, out.w[i])
    _put(charging_signal(conditions, mixed_covariance(table, wanted)), out.V[i])
    _put(U, out.U[i])
    _put(Z, out.Z[i])
    _put_row(prices.rate, out.price_rate[i])
    out.price_leakage[i], out.price_pmax_ps[i], out.price_pmax_ap[i] = prices.leakage, prices.pmax_ps, prices.pmax_ap
    return True


@kernel
def enter_states(
    table: Table,
    curve: Curve,
    end: Steered,
    outcome: Outcome,
    multipliers: tuple[Real, Complex],
    V: Complex,
    out: States,
    i: int,
) -> bool:
    """False if Phase I stalls."""
    factors, power, scalars = outcome.factors, end.charging.power, out.scalars[i]
    for s in range(len(factors)):
        for m in range(factors.shape[1]):
            for n in range(factors.shape[1]):
                out.covariances[i, s, m, n] = overlap(factors[s, n], factors[s, m])
    _put_row(outcome.distortion, out.distortion[i])
    _put_row(multipliers[0], out.prices[i])
    for b in range(len(multipliers[1])):
        _put(multipliers[1][b], out.blocks[i, b])
    scalars[0], scalars[1], scalars[2] = end.ap_energy, end.price, power
    if power == 0.0:
        return True
    scalars[3], found = received_at(curve.nodes, power)[0], charge(table.conditions, power, V)
    scalars[4] = harvest_and_slope(curve.harvester, scalars[3])[1]
    _put(found.covariance, out.charging_covariance[i])
    _put_row(found.prices, out.charging_prices[i])
    return not math.isnan(found.received)


@leaf
def _put(matrix: Complex, out: Complex) -> None:
    for m in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            out[m, n] = matrix[m, n]


@leaf
def _put_row(row: Real, out: Real) -> None:
    for n in range(len(row)):
        out[n] = row[n]
