"""A batch of problems in the model's units, and the design in progress.

The units make each user's noise, each eavesdropper's ‖Ĝ‖, the mean ‖Ê‖², the slot and the price of the AP's power
all 1. So the model cannot tell apart problems that differ only by a common scale of gains and noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import sinr_for
from wpcn_torch.model.harvester import Harvester
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.network.matrices import TINY, inner, outer, squared, total

# The rounds divide by these numbers. Each bound makes the problem harder, so a design for it holds without it.
_LEAST_RATE, _LEAST_CSI_ERROR, _MOST_LEAK_RATE = 1e-9, 1e-7, 30.0
_WEAKEST_PS = 1e-8  # ‖Ê‖²/‖Ĝ‖², below which the PS's unit grows no further
_DEAF = 1e12  # the noise of the stand-in for an absent eavesdropper, and the most that any other is credited with
_UNSEEN = ("antenna_pmax_ps_dbm", "antenna_pmax_ap_dbm", "group_pmax_ap_dbm", "bystander_max_dbm", "bystander_min_dbm")


class Station(NamedTuple):
    """The access point or the power station, as a source of artificial noise."""

    name: str  # "ap" or "ps"
    to_users: Tensor  # h or f: (draw, 1, user, antenna, 1)
    gains: Tensor  # its |entries|²
    gram: Tensor  # hhᴴ or ffᴴ
    to_eve: Tensor  # Ĝ or Ê: (draw, eavesdropper, 1, antenna, eve)
    radius: Tensor  # ε‖Ĝ‖² or ε‖Ê‖²
    watts: Tensor  # radiated by one unit of power
    consumed: Tensor  # watts drawn for one unit of power
    amplifier: tuple[float, float]  # k1 and k2
    cap: float  # W

    def chord(self, load: Tensor) -> Tensor:
        """η(x)/x on each antenna. η is convex, so up to this load it lies below the chord."""
        watts = load * self.watts + TINY
        return distortion(watts, *self.amplifier) / watts


class System(NamedTuple):
    stations: list[Station]  # the AP, then the PS if it can jam
    rate: Tensor  # R_k in bit/s/Hz
    asking: Tensor  # whether it is above 0
    rate_tol: Tensor
    receiver: Tensor  # (k3/100)²
    uncancelled: Tensor  # the share of artificial noise that a user hears: ρ + (k3/100)²
    user_noise: Tensor  # σ² in W
    eve_noise: Tensor  # σ_E²
    eve_gain: Tensor  # ‖Ĝ‖² as it was given
    charging_gram: Tensor | None  # LLᴴ, or None under mains
    harvester: Harvester
    battery: float  # E_res/T in W
    numbers: dict[str, Any]  # those of `Scenario.resolved`, as floats and lists

    def required(self, time: Tensor) -> Tensor:
        """Γ_req, the SINR that carries each user's rate in this share of the slot."""
        return sinr_for(self.rate, time)

    def tolerated(self, time: Tensor) -> Tensor:
        """Γ_tol, the most SINR that an eavesdropper may have on each user's beam."""
        return sinr_for((self.rate_tol / time).clamp(max=_MOST_LEAK_RATE), 1.0)


@dataclass(init=False)
class Iterate:
    """The variables and multipliers that the rounds update. A list has one entry for each station."""

    time: Tensor  # τ_II/T
    shortest: Tensor  # below which the rounds do not take it
    price: Tensor  # μ: the joules that one more joule at the AP costs in all, itself included
    charging_price: Tensor  # what μ is once the battery is spent
    charging: Tensor  # v in √W, where V = vvᴴ
    direction: Tensor  # w_k/‖w_k‖
    power: Tensor  # ‖w_k‖²
    signal: Tensor  # |h_kᴴw_k|²/‖w_k‖²
    noise: list[Tensor]  # U and Z
    ball: list[Tensor]  # t and γ, the S-procedure's multipliers of the two error balls
    rate_price: Tensor  # λ_k, the multiplier of the SINR constraint
    leak_price: Tensor  # ν, that of wᴴRw + q ≤ Γ_tol
    eve_price: Tensor  # Y, that of the matrix inequality at the eavesdropper's antennas
    beam_cost: Tensor  # the diagonal price of a beam's power, distortion included
    leak_cost: Tensor  # the price of a beam's leak, as a quadratic form in the beam
    noise_cost: list[Tensor]  # D: the price of artificial noise, as a quadratic form
    chords: list[Tensor]  # η(x)/x at the present loads
    moves: dict[str, Tensor]  # each matrix's last step, for momentum
    history: dict[str, Tensor]  # ratios that describe the last round to the controller


def has_unseen_limits(numbers: dict[str, Any]) -> bool:
    """Whether the problem has constraints that the model does not design for, so that its `feasible` is not enough."""
    return bool(numbers["user_csi_error"].any()) or any((abs(numbers[key]) < torch.inf).any() for key in _UNSEEN)


def normalise(links: Mapping[str, Tensor], numbers: dict[str, Any]) -> System:
    """links: all of L, h, f, G and E as complex128, draws first. G and E have the eavesdropper's axis."""
    h, G, E = links["h"][:, None, :, :, None], links["G"][:, :, None], links["E"][:, :, None]
    each_user = torch.tensor([numbers[key] for key in ("rate_req", "rate_tol", "noise_dbm", "k3")], dtype=torch.float64)
    rate, rate_tol, noise_dbm, k3 = each_user.to(h.device, non_blocking=True)[:, None, None, :, None, None]
    noise, receiver = dbm_to_watts(noise_dbm), (k3 / 100) ** 2
    # A user who asks for nothing may have no channel either. Any channel will do for its beam, which is dropped.
    asking, rate = rate > 0, rate.clamp(min=_LEAST_RATE)
    h = torch.where(asking, h, (inner(h, h).amax(2, keepdim=True) + TINY).sqrt() * (1 + 0 * h))
    watts = total(sinr_for(rate, 1.0) * noise / inner(h, h))  # what the users would need, were each alone
    if not G.shape[1]:
        G = 0 * h[:, :, :1]
    blocked = inner(G, G) == 0  # nothing leaks to such an eavesdropper, so a deaf one stands in for it
    G = torch.where(blocked, 1.0, G)
    gain = inner(G, G)
    eve_noise = torch.where(blocked, _DEAF, dbm_to_watts(numbers["eve_noise_dbm"]) / (gain * watts)).clamp(max=_DEAF)
    sources = {"ap": (h, G, watts)}
    if E.shape[1] and E.shape[3]:
        weaker = (inner(E, E) / gain).mean(1, keepdim=True).clamp(min=_WEAKEST_PS)
        sources["ps"] = (links["f"][:, None, :, :, None], E, watts / weaker)
    stations = []
    for name, (to_users, to_eve, unit) in sources.items():
        to_users, to_eve = to_users * (unit / noise).sqrt(), to_eve * (unit / (watts * gain)).sqrt()
        radius = max(numbers["csi_error"], _LEAST_CSI_ERROR) * inner(to_eve, to_eve).clamp(min=_WEAKEST_PS)
        hardware = (numbers[f"k1_{name}"], numbers[f"k2_{name}"]), dbm_to_watts(numbers[f"pmax_{name}_dbm"])
        units = unit, unit / numbers[f"efficiency_{name}"]
        stations.append(Station(name, to_users, squared(to_users), outer(to_users), to_eve, radius, *units, *hardware))
    gram = None if numbers["mains"] else (links["L"] @ links["L"].mH)[:, None, None]
    harvester = Harvester(*(numbers[key] for key in ("eh_m", "eh_a", "eh_b", "eh_input_w", "eh_output_w")))
    battery = 0.0 if numbers["mains"] else numbers["residual_energy_j"] / numbers["slot_s"]
    uncancelled = receiver + numbers["jamming_residual"]
    users = rate, asking, rate_tol, receiver, uncancelled, noise
    return System(stations, *users, eve_noise, gain, gram, harvester, battery, numbers)
