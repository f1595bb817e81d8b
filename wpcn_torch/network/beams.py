"""The users' side: the SINR constraints (C1), the prices that they put on power, and the MMSE beamformers."""

import torch
from torch import Tensor

from wpcn_torch.network.matrices import diagonal, identity, inner, inverse, outer, solve, squared, total
from wpcn_torch.network.system import Iterate, System

_GROWTH = 4.0  # of a power and its multiplier, in a round whose beams cannot overcome their interference


def loads(direction: Tensor, power: Tensor, noise: list[Tensor]) -> list[Tensor]:
    """Each station's power on each antenna: the diagonals of Σ w_k w_kᴴ + U and of Z."""
    at_ap, *at_ps = map(diagonal, noise)
    return [at_ap + total(power * squared(direction)), *at_ps]


def coupling(system: System, x: Iterate, chord: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For fixed directions a_j and distortion on its chord, the SINR constraints are linear: M·p ≥ 1 + disturbance.

    M_kj = |h_kᴴa_j|²·(δ_kj/Γ_k − (1 − δ_kj) − r_k) − Σ_n |h_kn|²·chord_n·|a_jn|².
    Returns M; what user k hears of a unit of artificial noise along a_j, both (draw, 1, 1, user, user); and |h_kᴴa_k|².
    """
    ap, beams = system.stations[0], x.direction.transpose(2, 4)
    heard = squared(ap.to_users.transpose(2, 4).mH @ beams)
    distorted = (ap.gains * chord).transpose(2, 4).mT @ squared(beams)
    own = identity(heard)
    weights = own / system.required(x.time).transpose(2, 3) - (1 - own) - system.receiver.transpose(2, 3)
    along = system.uncancelled.transpose(2, 3) * heard + distorted
    return weights * heard - distorted, along, diagonal(heard).transpose(2, 3)


def disturbance(system: System, noise: list[Tensor], chords: list[Tensor]) -> Tensor:
    """What each user hears of the artificial noise and of its distortion: (ρ + r)·hᴴUh + hᴴΨh, and so for the PS."""
    heard = [
        system.uncancelled * inner(station.gram, matrix)
        + (station.gains * (chord * diagonal(matrix))).sum(3, keepdim=True)
        for station, matrix, chord in zip(system.stations, noise, chords, strict=True)
    ]
    return sum(heard[1:], heard[0])


def unit_prices(system: System, x: Iterate) -> list[Tensor | float]:
    """What a unit of each station's power costs. The AP's energy is μ times dearer than the PS's."""
    ap, *others = system.stations
    return [1.0, *(ps.consumed / (ap.consumed * x.price) for ps in others)]


def update_costs(system: System, x: Iterate) -> None:
    """D = c·I + diag(η′·(c + Σ_k λ_k|h_kn|²)) + Σ_k λ_k(ρ + r_k)·h_k h_kᴴ, where c is the station's unit price.

    tr(D·U) is what U costs, with its distortion and its harm to the users. A beam pays the first two terms.
    """
    x.chords = [s.chord(load) for s, load in zip(system.stations, loads(x.direction, x.power, x.noise), strict=True)]
    x.noise_cost, harm = [], x.rate_price * system.uncancelled
    for station, chord, price in zip(system.stations, x.chords, unit_prices(system, x), strict=True):
        slope = station.amplifier[1] * chord
        plain = (price + slope * (price + total(x.rate_price * station.gains))) * identity(station.gram)
        x.noise_cost.append(plain + total(harm * station.gram))
        if station.name == "ap":
            x.beam_cost = plain


def update_beams(system: System, x: Iterate, leak_cost: Tensor, most: float = _GROWTH) -> None:
    """By uplink-downlink duality, w_k ∝ (beam cost + leak cost_k + Σ_{j≠k} λ_j(1 + r_j)·h_j h_jᴴ)⁻¹h_k.

    The powers then solve M·p = 1 + disturbance, and the multipliers Mᵀλ = the price of each beam's power. Neither
    grows by more than the factor `most`.
    """
    ap = system.stations[0]
    rivals = x.rate_price * (1 + system.receiver) * ap.gram
    beams = solve(x.beam_cost + leak_cost + (total(rivals) - rivals), ap.to_users)
    x.direction = beams * inner(beams, beams).rsqrt()
    matrix, _, x.signal = coupling(system, x, x.chords[0])
    gain = inverse(matrix)
    cost = 1 + x.chords[0].mean(3, keepdim=True) + inner(outer(x.direction), leak_cost)
    power = (gain @ (1 + disturbance(system, x.noise, x.chords)).transpose(2, 3)).transpose(2, 3)
    price = (gain.mT @ cost.transpose(2, 3)).transpose(2, 3)
    possible = (power > 0).all(2, keepdim=True)
    x.power = torch.where(possible, power.minimum(most * x.power), _GROWTH * x.power)
    x.rate_price = torch.where(possible, price.minimum(most * x.rate_price), _GROWTH * x.rate_price)
