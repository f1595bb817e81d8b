"""The whole problem's Lagrangian in torch, for a batch. At an optimum its gradient in the data is the optimum's.

With times as shares of the slot, and for an infeasible draw 1 − α in place of the circuits' energy and of each cost,

    L = circuits + τ_II·(Phase II's cost) + margin_price·(Phase II's margin) + τ_I·(Phase I's cost)
        − price·(τ_I·Ξ(ϱ) + E_res/T − τ_II·α·P_circuit) + slot_price·(τ_I + τ_II − 1).

It is stationary in the free `Scalars`, and in the points and multipliers of those three convex parts. Each is

    cost·power − Σ_c price_c·(what condition c has to spare, at its worst channels).

A draw may lack any part. The margin is held at one by an infeasible draw, or at an edge of the feasible times.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from wpcn_torch.engines.native import State
from wpcn_torch.layer.anchor import Anchor, Scalars
from wpcn_torch.layer.arguments import pack
from wpcn_torch.layer.call import Given
from wpcn_torch.layer.parts import TINY, Part
from wpcn_torch.model.amplifier import distortion, distortion_slope
from wpcn_torch.model.conditions import AP, BEAM, SIGN, Conditions, sinr_for, weights_at
from wpcn_torch.model.harvester import Harvester, harvested

COST, MARGIN, CHARGING = range(3)  # the parts
_MOST_BITS = 200.0  # so that the cube of an SINR, in a second derivative, does not overflow


class Lagrangian:
    """`value` is each draw's energy or shortfall, as a function of `given.rows`, the `scalars` and the `parts`.

    `weights` are the parts' factors in it. If `moving`, the free scalars and the parts' leaves require a gradient.
    """

    def __init__(
        self, given: Given, phases: Sequence[Conditions], anchor: Anchor, states: Sequence[State], moving: bool = False
    ) -> None:
        self._given, self._anchor, numbers, (one, two) = given, anchor, given.problems.numbers, phases
        pairs = zip(anchor.at, anchor.free, strict=True)
        self.scalars = Scalars(*(torch.tensor(x, requires_grad=moving and bool(free.any())) for x, free in pairs))
        self.scalars.time.requires_grad_(not moving or bool(anchor.free.time.any()))
        self._at = at = self._with_given_times()
        feasible = torch.from_numpy(self._anchor.feasible)
        received, harvest = self._harvest(at.received)
        supply = at.charge_time * harvest + numbers["residual_energy_j"] / numbers["slot_s"]
        spare = supply - at.time * at.share * numbers["circuit_ap_w"]
        circuits = (at.charge_time + at.time) * numbers["circuit_ps_w"] + at.time * numbers["circuit_ap_w"]
        value = circuits.where(feasible, 1 - at.share) - at.price * spare
        value = value + at.slot_price * (at.charge_time + at.time - 1)

        weights, bounds = _at_times(two, at)
        if at.by_supply.any():
            afforded = spare / at.time.clamp(min=TINY) * numbers["efficiency_ap"]
            bounds = bounds.lerp(afforded[:, None], at.by_supply[:, None] * (torch.arange(bounds.shape[1]) == AP))
        at_ps = feasible / numbers["efficiency_ps"]
        costs = torch.stack([(1 + at.price) / numbers["efficiency_ap"], at_ps], 1)
        two = two._replace(weights=weights, constant=bounds)
        one = one._replace(constant=torch.cat([_finite(one.constant[:, :-1]), -received[:, None]], 1))
        factors, unit = (at.time * feasible, at.margin_price, at.charge_time), numbers["slot_s"].where(feasible, 1.0)
        prices = costs, torch.zeros_like(costs), at_ps[:, None].expand(-1, 2)
        problems = enumerate(zip((two, two, one), prices, states, strict=True))
        self.parts = {index: Part(*problem, moving) for index, problem in problems if problem[2].prices.any()}
        self.value = unit * sum((factors[index] * part.value for index, part in self.parts.items()), value)
        self.weights = [(unit * factor).numpy(force=True) for factor in factors]

    def design(self, loads: Tensor) -> Tensor:
        """The packed design, recovered from the parts as the solver recovers it. `loads` are its own, by antenna.

        w_k = W_k·h_k/√(h_kᴴW_k·h_k), and the rest of W_k joins U. Slack in the distortion's bounds is sent as jamming.
        """
        h, cost, charging = self._given.problems.links["h"], self.parts.get(COST), self.parts.get(CHARGING)
        (users, ap), beams, sent = h.shape[1:], h * 0, h.new_zeros(len(h), *[loads.shape[1]] * 2)
        charges = torch.from_numpy(self._anchor.feasible & (self._anchor.at.charge_time > 0))[:, None, None]
        V = charging.covariances[:, -1, ap:, ap:] * charges if charging else sent[:, ap:, ap:]
        if cost:
            along = (cost.covariances[:, :users, :ap, :ap] @ h[..., None])[..., 0]
            power, (k1, k2) = (h.conj() * along).real.sum(2, keepdim=True), cost.amplifiers
            beams, sent = along / power.where(power > 0, 1.0).sqrt(), cost.covariances.sum(1)
            held, loads = sent.diagonal(dim1=1, dim2=2).real, loads.clamp(min=TINY)
            excess = held + cost.distortion - loads - distortion(loads, k1, k2)
            sent = sent + (excess / (1 + distortion_slope(loads, k1, k2).detach()) - held).diag_embed()
        tau = torch.stack([self._at.charge_time, self._at.time], 1) * self._given.problems.numbers["slot_s"][:, None]
        jamming = sent[:, :ap, :ap] - beams.mT @ beams.conj()
        return pack({"tau": tau, "w": beams, "V": V, "U": jamming, "Z": sent[:, ap:, ap:]})

    def _with_given_times(self) -> Scalars:
        at, tensors = self.scalars, self._given.tensors
        if "tau" not in tensors:
            return at
        shares = tensors["tau"] / self._given.problems.numbers["slot_s"][:, None]
        charge_time, time = (shares - shares.detach()).unbind(1)
        return at._replace(charge_time=at.charge_time + charge_time, time=at.time + time)

    def _harvest(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """The RF power ϱ, which stays on a point of the table if the optimum lies there, and Ξ(ϱ)."""
        numbers, point = self._given.problems.numbers, torch.from_numpy(self._anchor.table_point)
        inputs, outputs = numbers["eh_input_w"].T, numbers["eh_output_w"].T
        if len(inputs):
            received = inputs.expand(-1, len(point))[point, range(len(point))].where(point >= 0, received)
        harvester = Harvester(numbers["eh_m"], numbers["eh_a"], numbers["eh_b"], inputs, outputs)
        return received, harvested(harvester, received)


def _at_times(conditions: Conditions, at: Scalars) -> tuple[Tensor, Tensor]:
    """Phase II's weights and constants, with Γ = 2^(α·R/τ_II) − 1 for a rate, and α times each floor."""
    sign, has_beam = torch.asarray(conditions.table[:, SIGN]), torch.asarray(conditions.table[:, BEAM] >= 0)
    bits = conditions.rate * torch.where(sign > 0, at.share[:, None], 1.0) / at.time[:, None].clamp(min=TINY)
    bounds = _finite(conditions.constant)
    bounds = bounds.where(has_beam | (bounds >= 0), at.share[:, None] * bounds)
    return weights_at(conditions, sinr_for(bits.clamp(TINY, _MOST_BITS), 1.0), torch), bounds


def _finite(bounds: Tensor) -> Tensor:
    return bounds.where(bounds.isfinite(), 0.0)
