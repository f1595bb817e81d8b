"""`evaluate`: what a design delivers and spends, as differentiable tensors on any device.

The weights and constants of every constraint come from `model/statement.py`. Only the channels are put in here.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.layer.arguments import Tensors, blank_problem, design_shapes, given_links, like, problems_of, with_draws
from wpcn_torch.layer.refusal import differentiable_once
from wpcn_torch.layer.worst_case import worst_error, worst_leak, worst_user
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.conditions import FIRST, KIND, KINDS, PSI, THETA, WIDTH, Conditions, U, Z, of_draw
from wpcn_torch.model.design import AXES, given_fields
from wpcn_torch.model.harvester import Harvester, harvested
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.model.statement import phase_one, phase_two
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.verify.measure import LEAKAGE_FLOOR

_TINY = 1e-290


class Evaluation(NamedTuple):
    """The fields of the audit's `Report` that have a gradient."""

    rate: Tensor  # (draw, user) bit/s/Hz, at the worst channels in the user's balls
    leakage: Tensor  # (draw, user) bit/s/Hz, at the worst eavesdropper; inf, with no gradient, if nothing hides a beam
    energy: Tensor  # (draw,) J
    slack: Tensors  # constraint → (draw,), relative; negative means broken


def evaluate(channels: Channels | Mapping[str, Any], scenario: Scenario, design: Any) -> Evaluation:
    """Measure a design as `audit` does, differentiably in the design and the channels.

    channels: `Channels`, or a dict of links. An array without the draw axis is shared by all draws.
    design: a dict or an object with `tau`, `w`, `V`, `U` and `Z`. Under `mains` only `w` is required.
    A draw whose channels or design hold NaN or inf gives NaN.
    """
    links = given_links(channels, scenario)
    given = links | given_fields(design, AXES)
    tensors = with_draws(given)[0]
    finite = torch.stack([tensor.isfinite().flatten(1).all(1) for tensor in tensors.values()]).all(0)
    tensors = {name: t.where(finite.view(-1, *[1] * (t.ndim - 1)), 0.0) for name, t in tensors.items()}
    problems = problems_of({name: tensors[name] for name in links}, scenario)
    phases = _stated(scenario, tuple((name, tensors[name].shape[1:]) for name in links))
    for name, shape in design_shapes({name: t.shape[1:] for name, t in tensors.items()}).items():
        if name not in tensors and (name == "w" or not scenario.mains):
            raise InputError(f"The design has no {name}. It needs tau, w, V, U and Z, or under mains only w.")
        default = torch.zeros((len(finite), *shape), dtype=torch.complex128, device=finite.device)
        default = default.real + default.real.new_tensor([0.0, scenario.slot_s]) if name == "tau" else default
        if tensors.setdefault(name, default).shape[1:] != shape:
            raise InputError(f"The design's {name} is {tuple(tensors[name].shape[1:])}, but the channels need {shape}.")
    tensors |= problems.links
    unknown = scenario.eavesdroppers > 0 and tensors["G"].shape[1] == 0  # one is expected, but has no channel
    numbers = {key: value[0] for key, value in problems.numbers.items()}
    rate, leakage, energy, slack = _measure(tensors, numbers, *phases)

    def output(values: Tensors) -> Tensors:
        return like(given, {n: x.where(finite.view(-1, *[1] * (x.ndim - 1)), math.nan) for n, x in values.items()})

    measures = {"rate": rate, "leakage": leakage + math.nan if unknown else leakage, "energy": energy}
    return Evaluation(**output(measures), slack=output(slack))


@lru_cache(maxsize=64)
def _stated(scenario: Scenario, shapes: Any) -> tuple[Conditions, Conditions]:
    """Both phases for channels of ones, with numbers at which the statement leaves out no user and no leak."""
    problems = blank_problem(scenario, shapes)
    ones = {key: np.ones_like(problems.numbers[key]) for key in ("rate_req", "rate_tol", "csi_error")}
    whole = problems._replace(numbers=problems.numbers | ones)
    return of_draw(phase_one(whole), 0), of_draw(phase_two(whole, margins=False), 0)


class _Phase:
    """What both stations send in one phase, and what the listeners of its conditions hear of it."""

    def __init__(self, conditions: Conditions, beams: Tensor, jamming: list[Tensor], channels: Tensors) -> None:
        self.conditions, self.beams, self._channels = conditions, beams, channels
        self.jamming = [(matrix + matrix.mH) / 2 for matrix in jamming]
        self._loads = [matrix.diagonal(dim1=1, dim2=2).real.clamp(min=0) for matrix in jamming]
        loads = self._loads[0] + _power(beams).sum(1), self._loads[1]
        self.distortion = [distortion(load, *pair) for load, pair in zip(loads, conditions.amplifiers, strict=True)]

    def rows(self, kind: str) -> tuple[Tensor, Tensor, Tensor]:
        """The weights, (row, signal), constants, (row,), and channels, (draw, row, column, antenna), of one kind."""
        conditions, tensor = self.conditions, self.beams.real.new_tensor
        rows = np.flatnonzero(conditions.table[:, KIND] == KINDS.index(kind))
        first, widths = conditions.table[rows, FIRST, None], conditions.table[rows, WIDTH, None]
        columns, used = first + np.arange(widths.max()), np.arange(widths.max()) < widths
        if kind in self._channels:
            channels = self._channels[kind][:, torch.as_tensor(columns - first[0])]
        else:  # the listeners sit at the antennas
            channels = self.beams.new_tensor(conditions.channels[columns * used] * used[..., None])[None]
        return tensor(conditions.weights[rows]), tensor(conditions.constant[rows]), channels

    def heard(self, channels: Tensor) -> Tensor:
        """(draw, row, signal): the watts of each beam, U, Z, Ψ and Θ. With no column, all that is radiated."""
        if channels.shape[2] == 0:
            others = torch.stack([part.sum(1) for part in self._loads + self.distortion], 1)
            return torch.cat([_power(self.beams).sum(2), others], 1)[:, None]
        links = channels.tensor_split([self.conditions.ap], 3)
        parts = [(c.conj() @ X[:, None] * c).real.sum((2, 3)) for c, X in zip(links, self.jamming, strict=True)]
        parts += [(_power(c) * d[:, None, None]).sum((2, 3)) for c, d in zip(links, self.distortion, strict=True)]
        beams = _power(links[0].conj() @ self.beams.mT[:, None]).sum(2)
        return torch.cat([beams, torch.stack(parts, 2).clamp(min=0)], 2)

    def covariances(self, weights: Tensor) -> list[Tensor]:
        """(draw, row, n, n) for each station: all that it sends, by the weights of each row."""
        matrices = [
            weights[:, j, None, None] * X[:, None] + weights[:, d, None, None] * added.diag_embed()[:, None]
            for j, d, X, added in zip((U, Z), (PSI, THETA), self.jamming, self.distortion, strict=True)
        ]
        return [matrices[0] + self.beams.mT[:, None] * weights[:, None, :U] @ self.beams.conj()[:, None], matrices[1]]

    def powers(self, kind: str) -> tuple[Tensor, Tensor]:
        """Each row's weighted watts, (draw, row), and its constant."""
        weights, constant, channels = self.rows(kind)
        return (self.heard(channels) * weights).sum(2), constant


def _measure(t: Tensors, numbers: dict[str, Any], first: Conditions, second: Conditions) -> Any:
    """Return the rates, leakages, energy and slacks."""
    bystanders, tensor = torch.cat([t["p"], t["q"]], 2), t["tau"].new_tensor
    channels = {"rate": torch.cat([t["h"], t["f"]], 2), "leakage": torch.cat([t["G"], t["E"]], 2).mT.flatten(1, 2)}
    channels |= {"bystander_max": bystanders, "bystander_min": bystanders}
    channels["received"] = torch.nn.functional.pad(t["L"].mT, (second.ap, 0))
    one = _Phase(first, t["w"][:, :0], [torch.zeros_like(t["U"]), t["V"]], channels)
    two = _Phase(second, t["w"], [t["U"], t["Z"]], channels)
    (charge_time, time), slot, mains = t["tau"].unbind(1), numbers["slot_s"], numbers["mains"] > 0

    def bits(sinr: Tensor) -> Tensor:
        value = time[:, None].clamp(min=0) / slot * sinr.nan_to_num(math.nan, 0.0).log1p() / math.log(2)
        return value.where(sinr.isfinite() | (time[:, None] <= 0), math.inf)

    def consumed(phase: _Phase, station: str) -> Tensor:
        radiated = -phase.powers(f"pmax_{station}")[0][:, 0]
        return radiated / numbers[f"efficiency_{station}"] + numbers[f"circuit_{station}_w"]

    rate = bits(_user_sinr(two, float(numbers["user_csi_error"])))
    eve = float(dbm_to_watts(numbers["eve_noise_dbm"])), float(numbers["csi_error"])
    leakage = bits(_leak_sinr(two, *eve)) if t["G"].shape[1] else torch.zeros_like(rate)
    spent, wanted, tolerated = time * consumed(two, "ap"), tensor(numbers["rate_req"]), tensor(numbers["rate_tol"])
    harvester = Harvester(*(numbers[key].tolist() for key in ("eh_m", "eh_a", "eh_b", "eh_input_w", "eh_output_w")))
    supply = charge_time * harvested(harvester, one.powers("received")[0][:, 0]) + numbers["residual_energy_j"]
    spare, shortest = slot - charge_time - time, torch.minimum(-charge_time.abs() if mains else charge_time, time)
    slack = {
        "rate": (rate / wanted.where(wanted > 0, 1.0) - 1).where(wanted > 0, math.inf).amin(1),
        "leakage": ((tolerated - leakage) / tolerated.clamp(min=LEAKAGE_FLOOR)).amin(1),
        "time": spare.where(shortest >= 0, torch.minimum(spare, shortest)) / slot,
        "harvest": 1 + 0 * spent if mains else (supply - spent) / supply.abs().maximum(spent.abs()).clamp(min=_TINY),
    }
    for phase, ps_cap in ((one, "pmax_charge"), (two, "pmax_jam")):
        kinds = dict.fromkeys(KINDS[kind] for kind in phase.conditions.table[:, KIND])
        for kind in (kind for kind in kinds if kind not in ("rate", "leakage", "received")):
            (power, limit), name = phase.powers(kind), ps_cap if kind == "pmax_ps" else kind
            room = power / limit.abs() + limit.sign()
            room = room.where((limit < 0) & (time[:, None] > 0), math.inf) if kind == "bystander_min" else room
            slack[name] = room.amin(1).minimum(slack.get(name, tensor(math.inf)))
    slack |= {f"psd_{name}": _covariance_slack(t[name], _power(t["w"]).sum((1, 2))) for name in "VUZ"}
    return rate, leakage, charge_time * consumed(one, "ps") + spent + time * consumed(two, "ps"), slack


def _user_sinr(phase: _Phase, share: float) -> Tensor:
    """C1 at equality, (draw, user). The balls of h and f are apart, so the worst f only adds to the noise."""
    (weights, noise, channels), w = phase.rows("rate"), phase.beams
    h, f = channels[:, :, 0].tensor_split([phase.conditions.ap], 2)
    audible = _power(torch.linalg.vecdot(h, w)) > share * _power(h).sum(2) * _power(w).sum(2)
    if share > 0:
        with torch.no_grad():
            from_ap, from_ps = phase.covariances(-weights)
            x = f + (f_error := worst_error(-from_ps, f, share))
            floor = torch.linalg.vecdot(x, (from_ps @ x[..., None])[..., 0]).real - noise
            error = worst_user(w * audible[..., None], from_ap * audible[..., None, None], floor, h, share)
        channels = channels + _stretched(torch.cat([error, f_error], 2)[:, :, None], channels, phase.conditions.ap)
    heard = phase.heard(channels)
    sinr = audible * heard.diagonal(dim1=1, dim2=2) / -((heard * weights).sum(2) + noise)
    return differentiable_once(sinr) if share > 0 else sinr


def _leak_sinr(phase: _Phase, noise: float, share: float) -> Tensor:
    """C2 at equality, (draw, user). An eavesdropper has a row for each beam, and all rows have the same weights."""
    weights, _, channels = phase.rows("leakage")
    jamming = [X[:, 0] for X in phase.covariances(weights[:1])]
    sinr = worst_leak(channels[:, :: phase.beams.shape[1]].mT, phase.beams, jamming, noise, share)
    return sinr.amax(1)


def _stretched(errors: Tensor, channels: Tensor, ap: int) -> Tensor:
    """A ball's radius follows the estimate's norm, and so does its error. Both are (draw, row, column, antenna)."""
    gains = [_power(part).sum((2, 3), keepdim=True).clamp(min=_TINY) for part in channels.tensor_split([ap], 3)]
    return torch.cat([e * (g / g.detach()).sqrt() for e, g in zip(errors.tensor_split([ap], 3), gains, strict=True)], 3)


def _covariance_slack(matrix: Tensor, beam_power: Tensor) -> Tensor:
    """Minus the distance from being Hermitian and positive semidefinite, relative as in the audit."""
    scale = torch.maximum(matrix.norm(dim=(1, 2)), 1e-3 * beam_power).clamp(min=_TINY)
    faults = [-torch.linalg.eigvalsh(matrix + matrix.mH), (matrix - matrix.mH).abs().flatten(1), 0 * scale[:, None]]
    fault = torch.cat(faults, 1).amax(1) / 2
    return -fault.where(fault > 1e-13 * scale, 0.0) / scale.where(fault > 1e-13 * scale, 1.0)


def _power(amplitude: Tensor) -> Tensor:
    return amplitude.real**2 + amplitude.imag**2
