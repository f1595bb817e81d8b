"""One draw's convex parts, in the order of `lagrangian.py`: as the search left them, or linearised."""

import math
from typing import Any

import numpy as np

from wpcn_torch.engines.native import charge
from wpcn_torch.engines.phase_one import charging_query
from wpcn_torch.engines.protocol import BY_CONSTANT, Answer, Linearised, Response
from wpcn_torch.layer.anchor import BESIDE, Anchor
from wpcn_torch.layer.backends import linearise
from wpcn_torch.methods.found import States
from wpcn_torch.model.conditions import AP, of_draw
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.search.curve import POWER
from wpcn_torch.search.demand import energies, haste_cost
from wpcn_torch.search.draw import Batch, Draw
from wpcn_torch.search.reach import share_query
from wpcn_torch.search.reach_model import Solved
from wpcn_torch.search.signals import charging_signal
from wpcn_torch.search.trial import Trial

_SAME_ENERGY = 1e-3
_SLOPING = 1e-2  # ∂log energy/∂log time: a smooth minimum is flatter
_AT_EDGE = 1e-3  # of the margin


def state_of(answer: Answer) -> Response:
    point = answer.point()
    return Response(point.covariances, point.distortion, answer.multipliers())


def mixed_state(trial: Trial, anchor: Anchor) -> Response | None:
    if not trial.mix:
        return None
    points, duals = (
        [(share, a.point()) for share, a in trial.mix],
        [(share, a.multipliers()) for share, a in trial.duals],
    )
    multipliers = Multipliers(_mixed(duals, "prices"), _mixed(duals, "blocks"))
    multipliers.prices[AP] = trial.prices[BY_CONSTANT, AP] - anchor.at.cap_price  # a cap on the energy is in μ
    return Response(_mixed(points, "covariances"), _mixed(points, "distortion"), multipliers)


def _mixed(shares: list[Any], field: str) -> Any:
    return sum(share * getattr(value, field) for share, value in shares)


def plain_states(states: States, i: int, ap: int, V: np.ndarray, anchor: Anchor) -> tuple[Response | None, ...]:
    cost = Response(states.covariances[i], states.distortion[i], Multipliers(states.prices[i], states.blocks[i]))
    charging = (states.charging_covariance[i], states.charging_prices[i])
    return cost, None, _charging_state(ap, *charging, V) if anchor.at.power else None, None


def charging_states(draw: Draw, anchor: Anchor, V: np.ndarray) -> list[Response | None]:
    """`V` is near the optimum, or zero."""
    conditions = draw.phase_one.conditions

    def state(power: float) -> Response:
        received, prices, covariance = charge(conditions, power, V)
        if math.isnan(received):
            raise ArithmeticError("the solver stalled on Phase I")
        return _charging_state(conditions.ap, covariance, prices, charging_signal(conditions, covariance))

    return [None if power is None else state(power) for power in _powers(draw, anchor)]


def _charging_state(ap: int, covariance: np.ndarray, prices: np.ndarray, V: np.ndarray) -> Response:
    antennas = ap + len(V)
    covariances, distortion = np.zeros((2, antennas, antennas), complex), np.zeros(antennas)
    covariances[-1, ap:, ap:], distortion[ap:], prices[-1] = V, (covariance - V).diagonal().real, 1.0
    return Response(covariances, distortion, Multipliers(prices, np.zeros((0, antennas, antennas), complex)))


def _powers(draw: Draw, anchor: Anchor) -> tuple[float | None, float | None]:
    """The caps of Phase I's two parts. Beyond the curve's last node the harvester is saturated."""
    at = anchor.at
    if anchor.cornered:
        return at.power * (1.0 - BESIDE), at.power * (1.0 + BESIDE)
    return at.power or None, float(draw.curve.nodes[POWER, -1]) if at.most_price or anchor.free.most_price else None


def linearised_parts(batch: Batch, index: int, anchor: Anchor) -> tuple[Anchor, list[Linearised | None]]:
    """Return the anchor that goes with these parts, and the parts. Raises `ArithmeticError` on a stall."""
    draw, at, cost, margin = Draw(batch, index, False, 0.0), anchor.at, None, None
    try:
        if anchor.feasible and not math.isnan(anchor.ap_energy):
            anchor, cost = _least_cost(draw, anchor)
            if anchor.free.time and not anchor.at.by_supply:
                anchor, margin = _edge(draw, anchor, cost.answer)
        elif not math.isnan(anchor.ap_energy):
            query = share_query(draw, at.charge_time, Solved(at.share, at.time, anchor.ap_energy, np.empty((2, 0))))
            margin = linearise(draw.conditions, query)
        one = of_draw(batch.one, index)
        charging = [linearise(one, charging_query(one, power)) if power else None for power in _powers(draw, anchor)]
    except (ArithmeticError, MemoryError) as error:
        raise ArithmeticError(f"FixedTimeLayer found no derivative of the design in draw {index}: {error}") from None
    return anchor, [cost, margin, *charging]


def _least_cost(draw: Draw, anchor: Anchor) -> tuple[Anchor, Linearised]:
    """Where the AP's energy jumps at its price, no price singles out the design. Its supply then caps it."""
    time, price, engine = anchor.at.time, 1.0 + anchor.at.price, draw.batch.make_engine
    query = draw.query(time, price + anchor.at.cap_price * draw.demand.efficiency_ap)
    query.constant[AP] *= 2.0 if anchor.free.cap_price else 1.0
    linear = linearise(draw.conditions, query, engine)
    if (
        abs(energies(draw.demand, time, linear.answer.power)[0] / anchor.ap_energy - 1.0) <= _SAME_ENERGY
        or not anchor.free.price
    ):
        return anchor, linear
    at, free = anchor.at._replace(price=price / 2 - 1.0, by_supply=1.0), anchor.free._replace(price=False)
    return anchor._replace(at=at, free=free), linearise(
        draw.conditions, draw.query(time, price / 2, anchor.ap_energy), engine
    )


def _edge(draw: Draw, anchor: Anchor, answer: Answer) -> tuple[Anchor, Linearised | None]:
    """An energy that still falls with the time is held by an edge of the feasible times, where the margin is one."""
    at, demand = anchor.at, draw.demand
    ap_energy, jam_energy = energies(demand, at.time, answer.power)
    spent = (1.0 + at.price) * ap_energy + jam_energy
    slope = spent / at.time - haste_cost(demand, at.time, answer.prices) + at.slot_price
    if abs(slope) * at.time <= _SLOPING * spent:
        return anchor, None
    linear = linearise(draw.conditions, share_query(draw, math.inf, Solved(1.0, at.time, 1.0, answer.prices)))
    if abs(linear.answer.margin - 2.0) > _AT_EDGE:
        return anchor, None
    return anchor.freed(margin_price=slope * at.time / haste_cost(demand, at.time, linear.answer.prices)), linear
