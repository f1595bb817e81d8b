"""The whole problem's Lagrangian in torch, for a batch. At an optimum its gradient in the data is the optimum's.

It is stationary in the `Scalars`, and in the points and multipliers of four convex parts. A draw may lack any:

    Phase II's least cost    at the price of the AP's energy
    Phase II's margin        which is one at an edge of the feasible times, and at an infeasible draw's largest share
    Phase I                  what the AP receives at the charging power
    Phase I again            at the PS's cap; or at a corner of its curve, just beyond it
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.engines.protocol import Response
from wpcn_torch.layer.anchor import Anchor, Scalars
from wpcn_torch.layer.arguments import Tensors, pack, unpack
from wpcn_torch.layer.call import Given
from wpcn_torch.model.amplifier import distortion, distortion_slope, signal_power
from wpcn_torch.model.conditions import AP, BEAM, PS, PSI, SIGN, THETA, Conditions, U, sinr_for, weights_at
from wpcn_torch.model.harvester import Harvester, harvested
from wpcn_torch.model.solution import Multipliers, worth
from wpcn_torch.model.statement import phase_one, phase_two
from wpcn_torch.search.demand import HEARD_SINR, MOST_LEAK_SINR, MOST_SINR

_TINY = 1e-30  # keeps the powers and quotients of an idle antenna, user or phase differentiable
_MOST_BITS = 1000.0  # beyond it an SINR overflows


class Part(NamedTuple):
    """A convex part's point and multipliers, or a change of them, draws first."""

    covariances: Tensor
    distortion: Tensor
    prices: Tensor
    blocks: Tensor

    @classmethod
    def of(cls, found: Sequence[Response | None]) -> "Part | None":
        """A draw that has none gets zeros."""
        rows = [one and (*one[:2], *one.multipliers) for one in found]
        if not any(rows):
            return None
        zeros = [np.zeros_like(array) for array in next(filter(None, rows))]
        return cls(*(torch.from_numpy(np.array(field)) for field in zip(*(row or zeros for row in rows), strict=True)))


class Lagrangian:
    """`value` is each draw's energy or shortfall, as a function of the leaves `rows`, `scalars` and `parts`."""

    def __init__(self, given: Given, draws: list[int], anchors: Sequence[Anchor], parts: Sequence[Part | None]) -> None:
        self.rows = given.rows[draws].requires_grad_()
        self.scalars = Scalars(
            *(torch.tensor(column, dtype=torch.float64) for column in zip(*(a.at for a in anchors), strict=True))
        )
        self.parts = parts
        self._anchors, self._tensors = anchors, unpack(self.rows, given.call.shapes)
        self._problems = given.problems_of(self._tensors)
        self._phases = phase_two(self._problems, torch), phase_one(self._problems, torch) if any(parts[2:]) else None

    def evaluate(self) -> tuple[Tensor, list[Tensor]]:
        """Return the value, and the weight that each part has in it."""
        numbers, at = self._problems.numbers, self._with_given_times()
        feasible = torch.tensor([anchor.feasible for anchor in self._anchors])
        received, harvest = self._harvest(at.received)
        supply = at.charge_time * harvest + numbers["residual_energy_j"] / numbers["slot_s"]
        spare = supply - at.time * at.share * numbers["circuit_ap_w"]
        charging = at.power / numbers["efficiency_ps"] + numbers["circuit_ps_w"]
        outside = at.charge_time * charging + at.time * (numbers["circuit_ap_w"] + numbers["circuit_ps_w"])
        value = torch.where(feasible, outside, 1 - at.share) - at.price * spare
        value = value + at.slot_price * (at.charge_time + at.time - 1)

        (two, one), nothing = self._phases, torch.zeros((len(value), 2), dtype=torch.float64)
        costs = torch.stack([(1 + at.price) / numbers["efficiency_ap"] + at.cap_price, 1 / numbers["efficiency_ps"]], 1)
        weights = [at.time * feasible, at.margin_price, at.charge_time * at.power_price, at.charge_time * at.most_price]
        value = value + (weights[2] + weights[3]) * received - at.time * at.cap_price * _finite(two.constant[:, AP])
        phase_two_query = _at_times(two, at, spare / at.time.clamp(min=_TINY) * numbers["efficiency_ap"])
        for index, part in enumerate(self.parts):
            if part and index < 2:
                value = value + weights[index] * _convex(two, *phase_two_query, part, nothing if index else costs)
            elif part and one:  # an engine prices what is received in a unit of its own
                weights[index] = weights[index] / torch.where(part.prices[:, -1] > 0, part.prices[:, -1], 1.0).detach()
                bounds, own = _finite(one.constant), torch.tensor([index == 2 or a.cornered for a in self._anchors])
                bounds = _with_column(bounds, PS, torch.where(own, at.power, bounds[:, PS]))
                value = value + weights[index] * _convex(one, one.weights, bounds, part, nothing)
        unit = torch.where(feasible, numbers["slot_s"], 1.0)
        return unit * value, [(unit * weight).detach() for weight in weights]

    def design(self) -> Tensor:
        """The packed design, recovered from the parts as the solver recovers it."""
        h, at, (two, one) = self._problems.links["h"], self._with_given_times(), self._phases
        (users, ap), kept = h.shape[1:], torch.tensor([[a.feasible, bool(a.free.power)] for a in self._anchors])
        beams, sent = h * 0, [h.new_zeros(len(h), *[two.channels.shape[2]] * 2)] * 2
        if self.parts[0]:
            along = (_signals(two, self.parts[0])[:, :users, :ap, :ap] @ h[..., None])[..., 0]
            power = (h.conj() * along).real.sum(2, keepdim=True)
            beams = along / torch.where(power > 0, power, 1.0).sqrt() * kept[:, 0, None, None]
            sent[0] = _sent(two, self.parts[0]) * kept[:, 0, None, None]
        if self.parts[2] and one:
            sent[1] = _sent(one, self.parts[2]) * kept[:, 1, None, None]
        tau = torch.stack([at.charge_time, at.time], 1) * self._problems.numbers["slot_s"][:, None]
        jamming = sent[0][:, :ap, :ap] - beams.mT @ beams.conj()
        design: Tensors = {"tau": tau, "w": beams, "V": sent[1][:, ap:, ap:], "U": jamming, "Z": sent[0][:, ap:, ap:]}
        return pack(design)

    def _with_given_times(self) -> Scalars:
        at = self.scalars
        if "tau" not in self._tensors:
            return at
        shares = self._tensors["tau"] / self._problems.numbers["slot_s"][:, None]
        charge_time, time = (shares - shares.detach()).unbind(1)
        return at._replace(charge_time=at.charge_time + charge_time, time=at.time + time)

    def _harvest(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """The RF power, which stays on a point of the table if the optimum lies there, and Ξ of it."""
        numbers = self._problems.numbers
        inputs, outputs = numbers["eh_input_w"].T, numbers["eh_output_w"].T
        point = torch.tensor([anchor.table_point for anchor in self._anchors])
        if len(inputs):
            received = torch.where(point >= 0, inputs[point, range(len(point))], received)
        return received, harvested(
            Harvester(numbers["eh_m"], numbers["eh_a"], numbers["eh_b"], inputs, outputs), received
        )


def _at_times(conditions: Conditions, at: Scalars, affordable: Tensor) -> tuple[Tensor, Tensor]:
    """Phase II's weights and constants."""
    sign, has_beam = torch.asarray(conditions.table[:, SIGN]), torch.asarray(conditions.table[:, BEAM] >= 0)
    bits = conditions.rate * torch.where(sign > 0, at.share[:, None], 1.0) / at.time[:, None].clamp(min=_TINY)
    bits = bits.clamp(_TINY, _MOST_BITS)
    heard = (-conditions.weights[..., U] * (sign > 0) * sinr_for(bits, 1.0)).detach().amax(-1, keepdim=True)
    most_leak = (MOST_LEAK_SINR / HEARD_SINR * heard).clamp(MOST_LEAK_SINR, MOST_SINR)  # as `most_leak_sinr`
    most_leak = torch.where(torch.asarray(conditions.sends)[:, -2, None], most_leak, MOST_SINR)
    bits = torch.where(sign < 0, torch.minimum(bits, torch.log2(1 + most_leak)), bits)
    bounds = _finite(conditions.constant)
    bounds = torch.where(~has_beam & (bounds < 0), at.share[:, None] * bounds, bounds)
    if at.by_supply.any():
        bounds = _with_column(bounds, AP, bounds[:, AP] + at.by_supply * (affordable - bounds[:, AP]))
    return weights_at(conditions, sinr_for(bits, 1.0), torch), bounds


def _convex(conditions: Conditions, weights: Tensor, bounds: Tensor, part: Part, costs: Tensor) -> Tensor:
    """cost·power − Σ price·(what each condition has to spare)."""
    ap, signals = conditions.ap, _signals(conditions, part)
    loads, distorted = _loads(conditions, signals, part)
    paid = worth(conditions, weights, Multipliers(part.prices, part.blocks), torch)
    diagonal = paid.diagonal(dim1=2, dim2=3).real
    heard = (torch.view_as_real(paid[:, :PSI]) * torch.view_as_real(signals)).sum((1, 2, 3, 4))
    heard = heard + (torch.cat([diagonal[:, PSI, :ap], diagonal[:, THETA, ap:]], 1) * distorted).sum(1)
    return (_by_antenna(conditions, costs) * (loads + distorted)).sum(1) - heard - (part.prices * bounds).sum(1)


def _signals(conditions: Conditions, part: Part) -> Tensor:
    """A beam turns with the space that is open to it."""
    beams, others = conditions.spaces.shape[1], conditions.channels.shape[2] - conditions.ap
    if beams == 0:
        return part.covariances
    spaces = torch.nn.functional.pad(conditions.spaces, (0, others, 0, others))
    return torch.cat([spaces @ part.covariances[:, :beams] @ spaces, part.covariances[:, beams:]], 1)


def _loads(conditions: Conditions, signals: Tensor, part: Part) -> tuple[Tensor, Tensor]:
    """Each antenna's signal, and the bound on its distortion, whose slack over η is the true unknown."""
    loads, held = (matrices.diagonal(dim1=2, dim2=3).real.sum(1) for matrices in (signals, part.covariances))
    k1, k2 = _by_antenna(conditions, conditions.amplifiers).unbind(2)
    slack = part.distortion - distortion(held.clamp(min=_TINY), k1.detach(), k2.detach())
    return loads, slack + distortion(loads.clamp(min=_TINY), k1, k2)


def _sent(conditions: Conditions, part: Part) -> Tensor:
    """The sum of the signals, with any slack in the distortion's bounds sent as signal too."""
    signals = _signals(conditions, part)
    loads, distorted = _loads(conditions, signals, part)
    k1, k2 = _by_antenna(conditions, conditions.amplifiers).unbind(2)
    values = (tensor.detach().numpy() for tensor in (loads + distorted, k1, k2))
    true = torch.asarray(np.vectorize(signal_power, [float])(*values)).clamp(min=_TINY)
    excess = loads + distorted - true - distortion(true, k1, k2)
    return signals.sum(1) + torch.diag_embed(true + excess / (1 + distortion_slope(true, k1, k2).detach()) - loads)


def _by_antenna(conditions: Conditions, by_station: Any) -> Tensor:
    return by_station[:, (torch.arange(conditions.channels.shape[2]) >= conditions.ap).long()]


def _finite(bounds: Tensor) -> Tensor:
    return torch.where(bounds.isfinite(), bounds, 0.0)


def _with_column(matrix: Tensor, index: int, column: Tensor) -> Tensor:
    return torch.where(torch.arange(matrix.shape[1]) == index, column[:, None], matrix)
