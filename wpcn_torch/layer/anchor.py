"""Where a draw's optimum lies in the scalars of the Lagrangian, and which of them are free to move with the data."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import BY_CONSTANT
from wpcn_torch.model.conditions import AP
from wpcn_torch.model.harvester import harvest_and_slope, received_for
from wpcn_torch.search.curve import POWER, RECEIVED, best_power, power_for, profit, received_at, yield_at
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.reach import Reach
from wpcn_torch.search.trial import Trial

_ON_LIMIT = 1e-5
_AT_CORNER = 3e-4  # of the harvest: the search finds a corner of Phase I's curve no closer
_BINDS = 1e-3  # a limit whose price is a smaller share of the whole counts as slack
BESIDE = 3e-4  # of the power: the distance at which a corner's two sides are taken
_SHARP = 0.7  # at a corner the slope falls by more than this share of its fall over four times that distance


class Scalars(NamedTuple):
    """Times are shares of the slot. A price is the multiplier of the equation beside it."""

    charge_time: Any = 0.0
    time: Any = 0.0
    power: Any = 0.0  # radiated in Phase I
    received: Any = 0.0
    share: Any = 0.0  # of the demand
    price: Any = 0.0  # the AP spends what it gathers; μ − 1
    slot_price: Any = 0.0  # the phases fill the slot
    cap_price: Any = 0.0  # the AP radiates pmax_ap, where that is no cap on Phase II itself
    by_supply: Any = 0.0  # the AP's cap is 1 of what it can afford, and 0 of pmax_ap; between, the two are equal
    margin_price: Any = 0.0  # Phase II is only just feasible
    power_price: Any = 0.0  # the power delivers what is received
    most_price: Any = 0.0  # so does the PS's cap; or at a corner, the power by the curve beyond it


class Anchor(NamedTuple):
    at: Scalars
    free: Scalars
    feasible: bool
    ap_energy: float  # NaN if Phase II sends nothing. For an infeasible draw, the margin that was last solved for
    table_point: int = -1  # of the harvester's, if the RF power stays on one
    cornered: bool = False  # the power stays where a limit bends Phase I's curve

    def row(self) -> list[float]:
        return [*self.at, *self.free, *self[2:]]

    @classmethod
    def of(cls, row: Sequence[float]) -> "Anchor":
        count = len(Scalars._fields)
        at, free = Scalars(*row[:count]), Scalars(*map(bool, row[count : 2 * count]))
        return cls(at, free, bool(row[-4]), row[-3], int(row[-2]), bool(row[-1]))

    def freed(self, **values: float) -> "Anchor":
        return self._replace(at=self.at._replace(**values), free=self.free._replace(**dict.fromkeys(values, True)))


ANCHOR_WIDTH = 2 * len(Scalars._fields) + 4


def optimum_anchor(draw: Draw, trial: Trial) -> Anchor:
    charging, curve, worth = trial.charging, draw.curve, trial.price - 1.0
    at = Scalars(charging.duration, trial.time, share=1.0, price=worth)
    anchor = Anchor(at, Scalars(price=worth > _ON_LIMIT), True, trial.ap_energy if trial.mix else math.nan)
    if charging.power > 0.0 and charging.duration > 0.0:
        harvest = (trial.ap_energy - draw.demand.battery) / charging.duration
        anchor = _charged(draw, anchor, min(harvest, curve.most_yield), worth)
    elif not draw.free and charging.duration == 0.0 and worth > 0.0 and len(curve.peaks):
        # With no time to charge V is zero, yet the first instant would run at the most profitable power.
        power = best_power(curve._replace(circuit=0.0, best_price=0.0), worth)
        if power > 0.0:
            anchor = _charged(draw, anchor, yield_at(curve, power)[0], worth)._replace(free=anchor.free)
    if not draw.free or trial.time in (0.0, 1.0):
        return anchor
    anchor = anchor.freed(time=trial.time, **{"charge_time": charging.duration} if charging.duration else {})
    if trial.query and trial.query.constant[AP] > draw.demand.pmax_ap:
        anchor = anchor.freed(cap_price=trial.prices[BY_CONSTANT, AP])
    is_full = charging.duration + trial.time >= 1.0 - _ON_LIMIT * charging.duration
    return anchor.freed(slot_price=max(profit(curve, worth, charging.power), 0.0)) if is_full else anchor


def plain_anchor(times: Sequence[float], scalars: Sequence[float]) -> Anchor:
    """At given times, where no limit or corner sets the price. `scalars` is a row of those of `States`."""
    (charge_time, time), (ap_energy, price, power, received, slope) = times, scalars
    worth = price - 1.0
    anchor = Anchor(
        Scalars(charge_time, time, share=1.0, price=worth), Scalars(price=worth > _ON_LIMIT), True, ap_energy
    )
    return anchor.freed(power=power, received=received, power_price=worth * slope) if power else anchor


def reach_anchor(draw: Draw, reach: Reach) -> Anchor | None:
    """None where no share fits."""
    (share, time, margin, _), demand, curve = reach.here, draw.demand, draw.curve
    if reach.share == 0.0 or not (reach.answer or draw.idle):
        return None
    charge_time = 1.0 - time if draw.free else reach.charge_time
    anchor = Anchor(Scalars(charge_time, time, by_supply=reach.by_supply), Scalars(), False, margin).freed(share=share)
    if reach.answer:
        anchor = anchor.freed(margin_price=reach.weight)
        worth = reach.weight * reach.by_supply * reach.answer.prices[BY_CONSTANT, AP] * demand.efficiency_ap / time
    else:
        anchor = anchor.freed(price=(worth := 1.0 / (time * demand.circuit_ap)))
    if curve.most_yield > 0.0:
        received = curve.nodes[RECEIVED, -1]
        anchor = anchor.freed(received=received, most_price=worth * harvest_and_slope(curve.harvester, received)[1])
    if draw.free and charge_time > _ON_LIMIT:
        anchor = anchor.freed(charge_time=charge_time, time=time, slot_price=worth * curve.most_yield)
    return anchor.freed(by_supply=reach.by_supply) if 0.0 < reach.by_supply < 1.0 else anchor


def _charged(draw: Draw, anchor: Anchor, harvest: float, worth: float) -> Anchor:
    """Phase I yields these watts: at a point of the table, at the PS's cap, at a corner of its curve, or freely."""
    curve, nodes = draw.curve, draw.curve.nodes
    received = min(received_for(curve.harvester, harvest), nodes[RECEIVED, -1])
    power, paid = power_for(nodes, received), worth * harvest_and_slope(curve.harvester, received)[1]
    places = np.minimum(power * (1.0 + BESIDE * np.array([-4, -1, 0, 1, 4])), nodes[POWER, -1]).tolist()
    earlier, before, here, after, later = (curve.efficiency * received_at(nodes, place)[1] for place in places)
    cost = 1.0 / here if here > 0.0 else paid
    if len(points := np.flatnonzero(np.abs(curve.harvester.inputs / received - 1.0) <= _AT_CORNER)):
        anchor = anchor._replace(at=anchor.at._replace(received=received), table_point=int(points[0]))
        return anchor.freed(power=power, power_price=cost)
    anchor = anchor.freed(power=power, received=received, power_price=paid)
    is_chosen = draw.free and power >= (1.0 - _ON_LIMIT) * draw.pmax_ps  # however little the cap costs
    if is_chosen or (harvest >= (1.0 - _AT_CORNER) * curve.most_yield and paid * after > 1.0 + _BINDS):
        return anchor.freed(power_price=cost, most_price=paid - cost)
    if before - after > _SHARP * (earlier - later) and paid * after + _BINDS < 1.0 < paid * before - _BINDS:
        beyond = (paid * before - 1.0) / (before - after)
        return anchor.freed(power_price=paid - beyond, most_price=beyond)._replace(cornered=True)
    return anchor
