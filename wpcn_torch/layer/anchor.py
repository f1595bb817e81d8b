"""Where each draw's optimum lies in the scalars of the Lagrangian, and which of them move with the data."""

from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.native import State, charge
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.conditions import PS, Conditions, of_draw
from wpcn_torch.model.harvester import Harvester, harvested
from wpcn_torch.search.recovery import charging_signal

ON_LIMIT = 1e-5
_BESIDE = 3e-4  # relative: the search finds a corner of Phase I no closer
_BINDS = 1e-3  # a limit whose price is a smaller share of the whole counts as slack


class Scalars(NamedTuple):
    """Each is (draw,). Times are shares of the slot. A price is the multiplier of the equation beside it."""

    charge_time: Any
    time: Any
    received: Any  # ϱ, the RF watts at the AP
    share: Any  # α, of the demand
    price: Any  # the AP spends what it gathers; μ − 1
    slot_price: Any  # the phases fill the slot
    margin_price: Any  # Phase II is only just feasible
    by_supply: Any  # the AP's cap is 1 of what it can afford, and 0 of pmax_ap; between, the two are equal


class Anchor(NamedTuple):
    at: Scalars
    free: Scalars
    feasible: Any
    table_point: Any  # of the harvester's table, if ϱ stays on one; otherwise −1

    @classmethod
    def blank(cls, count: int) -> "Anchor":
        at, free = (Scalars(*np.zeros((len(Scalars._fields), count), kind)) for kind in (float, bool))
        return cls(at, free, np.zeros(count, bool), np.full(count, -1))

    def put(self, draws: Any, free: Any, **values: Any) -> None:
        for name, value in values.items():
            getattr(self.at, name)[draws], getattr(self.free, name)[draws] = value, free


def charge_at(one: Conditions, i: int, power: float, near: Complex) -> tuple[Complex, Real]:
    """Draw i's best V for this radiated power, and ∂ϱ/∂(each limit). Raises `ArithmeticError` on a stall."""
    received, prices, covariance = charge(conditions := of_draw(one, i), power, near)
    if np.isnan(received):
        raise ArithmeticError("the solver stalled on Phase I")
    return charging_signal(conditions, covariance), prices


def charging_part(
    one: Conditions, harvester: Harvester, anchor: Anchor, V: Complex, prices: Real, worth: Real, cost: Real
) -> tuple[State, Real]:
    """Phase I as: least cost·power such that the AP receives ϱ. Enters ϱ, and returns that part and the profit rate.

    V and prices are as `charge_at` gives them, and `worth` is what a harvested joule saves. A received watt is then
    worth Ξ′ times that. It pays for the power behind it, and any rest is the price of a limit.
    """
    part, own, (k1, k2) = State.blank(one), slice(one.ap, None), one.amplifiers[:, PS].T[..., None]
    part.covariances[:, -1, own, own], loads = V, np.einsum("dnn->dn", V).real
    part.distortion[:, own] = added = distortion(loads, k1, k2)
    L, power = one.channels[:, one.channels.shape[1] - one.ap :, own], (loads + added).sum(1)
    received = (L.conj() @ V * L + np.abs(L) ** 2 * added[:, None]).real.sum((1, 2))
    harvester = harvester._replace(inputs=harvester.inputs.T, outputs=harvester.outputs.T)
    below, harvest, above = (harvested(harvester, received * (1 + step)) for step in (-1e-6, 0.0, 1e-6))
    paid, on_point = worth * (above - below) / (2e-6 * received), np.abs(harvester.inputs / received - 1) <= _BESIDE
    anchor.table_point[:] = np.where(on_point & (cost > 0), np.arange(len(on_point))[:, None], -1).max(0, initial=-1)
    is_smooth, rest, room = anchor.table_point < 0, paid * prices[:, PS] / cost - 1, 1 - power / one.constant[:, PS]
    is_limited = (cost == 0) | (is_smooth & (rest > 0) & (room < np.where(rest > _BINDS, _BINDS, ON_LIMIT)))
    # At a corner of ϱ(power) the multipliers are a mix of those on its two sides.
    for i in np.flatnonzero((np.abs(rest) > 0.1 * _BINDS) & is_smooth & ~is_limited & (len(one.table) > 3)).tolist():
        left, right = (charge_at(one, i, power[i] * (1 + side), V[i])[1] for side in (-_BESIDE, _BESIDE))
        mix = np.clip((left[PS] - cost[i] / paid[i]) / max(left[PS] - right[PS], 1e-300), 0.0, 1.0)
        prices[i] = left + mix * (right - left)
    paid = np.where(power > 0, np.where(is_limited, paid, cost / prices[:, PS]), 0.0)
    part.prices[:] = paid[:, None] * prices
    part.prices[:, PS], part.prices[:, -1] = (part.prices[:, PS] - cost) * (is_limited & (power > 0)), paid
    anchor.put(slice(None), (power > 0) & is_smooth & (anchor.at.charge_time > 0), received=received)
    return part, worth * harvest - cost * power
