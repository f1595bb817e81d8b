"""What one solve's multipliers prove about its own query: their cut (`lagrangian.py`) set against the power caps.

`weights` and `constant` replace the conditions' own. `loads` (antenna,) are the signal watts at which η's tangents
touch. Any loads give a bound, and the optimum's give the best.
"""

import math
from typing import Any

import numpy as np

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import Conditions, Z
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.verify.dual_bound import UNREACHABLE, power_caps
from wpcn_torch.verify.lagrangian import Cut, cut, new_lagrangian, store

# Values of `cut`'s `stiffest`. The first loses least where nothing cancels, and the second suits a combiner that
# cancels its estimates. The third leaves so little rounding that it can refute a station without a cap.
_STIFFNESS = 1e7, 1e11, 1e3
_ACCURACY = 1e-9


def least_cost(
    conditions: Conditions, weights: Real, constant: Real, cost: Real, multipliers: Multipliers, loads: Any = 0.0
) -> float:
    """A lower bound on cost·(each station's power); inf if the caps cannot pay it."""
    caps, best = power_caps(conditions, constant), 0.0
    cuts = _cuts(conditions, weights, constant, cost, multipliers, loads)[0]
    # Where the PS jams for nothing, the multipliers of the conditions that it helps are mere noise.
    cuts += _cuts(conditions, weights, np.where(weights[:, Z] > 0, math.inf, constant), cost, multipliers, loads)[0]
    for *rates, wanted, _ in cuts:
        total = 0.0
        for station in sorted(np.flatnonzero(rates), key=lambda station: cost[station] / rates[station]):
            power = min(max(wanted, 0.0) / rates[station], caps[station])
            total += cost[station] * power
            wanted = 0.0 if power < caps[station] else wanted - rates[station] * power
        best = max(best, math.inf if wanted > 0 else total)
    return math.inf if min(caps) < 0 else float(best)


def most_margin(
    conditions: Conditions, weights: Real, constant: Real, demand: Real, multipliers: Multipliers, loads: Any = 0.0
) -> float:
    """An upper bound on the m for which the conditions can hold with the constants `constant` − m·`demand`."""
    caps, most = np.array(power_caps(conditions, constant)), math.inf
    cuts, prices = _cuts(conditions, weights, constant, np.zeros(2), multipliers, loads)
    for found in cuts:
        rates = np.array(found[:2])
        if (paid := prices @ demand + rates @ np.where(caps > 0, demand[:2], 0.0)) > 0:
            most = min(most, float((rates @ np.where(rates > 0, caps, 0.0) - found.floor) / paid))
    return most


def proves_infeasible(
    conditions: Conditions, weights: Real, constant: Real, multipliers: Multipliers, loads: Any = 0.0
) -> bool:
    """Whether these multipliers ask for more power than the caps allow."""
    caps = np.array(power_caps(conditions, constant))
    for *rates, floor, gross in _cuts(conditions, weights, constant, np.zeros(2), multipliers, loads)[0]:
        reach = np.where(np.isfinite(caps), caps, UNREACHABLE * floor / gross if gross > 0 else 0.0)
        if floor > 0 and rates @ reach < floor:
            return True
    return bool((caps < 0).any())


def _cuts(
    conditions: Conditions, weights: Real, constant: Real, cost: Real, multipliers: Multipliers, loads: Any
) -> tuple[list[Cut], Real]:
    """A cut for each stiffness, and the prices of the valid certificate that they come from."""
    conditions = conditions._replace(constant=np.array(constant, float), spaces=np.ascontiguousarray(conditions.spaces))
    prices, blocks = np.array(multipliers.prices, float), np.array(multipliers.blocks, complex, order="C")
    terms, cuts = new_lagrangian(conditions, 1), []
    store(conditions, prices, blocks, np.ones(len(prices)), terms, 0)
    ap, ps = (cost + np.where(np.isfinite(prices[:2]) & (prices[:2] > 0), prices[:2], 0.0)).tolist()
    for stiffest in _STIFFNESS:
        terms.weights[0], terms.constants[0] = weights, constant
        cuts.append(
            cut(conditions, terms, (ap, ps), loads + np.zeros(conditions.channels.shape[1]), stiffest, _ACCURACY)
        )
    return cuts, terms.prices[0]
