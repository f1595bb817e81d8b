"""The eavesdropper's side: the secrecy constraint (C2) over the error balls, by the S-procedure.

For any multipliers t, γ > 0, let R = (U + t·I)⁻¹, G′ = t·RĜ and E′ = γ·(Z + γ·I)⁻¹Ê. Whatever the errors, the
eavesdropper's SINR on a beam w is at most

    wᴴRw + bᴴ(A + (σ_E² − c)·I)⁻¹b,   b = G′ᴴw,   A = ĜᴴUG′ + ÊᴴZE′,   c = ε‖Ĝ‖²·t + ε‖Ê‖²·γ,

provided that the matrix in brackets is positive definite. The best t and γ make the bound exact. Distortion jams the
eavesdropper too, and is left out, which is safe.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from wpcn_torch.network.matrices import identity, inner, inverse, solve
from wpcn_torch.network.system import System


class Masking(NamedTuple):
    """The terms of that bound. A list has one entry for each station."""

    resolvents: list[Tensor]  # R and (Z + γ·I)⁻¹
    links: list[Tensor]  # G′ and E′
    parts: list[Tensor]  # ĜᴴUG′ and ÊᴴZE′
    arriving: Tensor  # A
    slack: Tensor  # c


def masking(system: System, noise: list[Tensor], ball: list[Tensor]) -> Masking:
    resolvents, links, parts, slacks = [], [], [], []
    for station, matrix, multiplier in zip(system.stations, noise, ball, strict=True):
        resolvents.append(inverse(matrix + multiplier * identity(matrix)))
        links.append(multiplier * (resolvents[-1] @ station.to_eve))
        parts.append((matrix @ station.to_eve).mH @ links[-1])
        slacks.append(station.radius * multiplier)
    return Masking(resolvents, links, parts, sum(parts[1:], parts[0]), sum(slacks[1:], slacks[0]))


def leak_bounds(mask: Masking, beam: Tensor, eve_noises: list[Tensor]) -> Tensor:
    """The bound at each of these σ_E², along the last axis. It is infinite where t and γ prove nothing."""
    direct, seen = inner(beam, mask.resolvents[0] @ beam), mask.links[0].mH @ beam
    eye, bounds = identity(mask.arriving), []
    for eve_noise in eve_noises:
        room = mask.arriving + (eve_noise - (1 + 1e-8) * mask.slack) * eye  # the margin is for rounding
        proved = (torch.linalg.cholesky_ex(room.detach()).info == 0)[..., None, None]
        bounds.append(torch.where(proved, direct + inner(seen, solve(torch.where(proved, room, eye), seen)), torch.inf))
    return torch.cat(bounds, 4)
