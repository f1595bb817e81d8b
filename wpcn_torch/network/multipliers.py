"""The last round's Lagrange multipliers, in the units and the order of the exact solver's warm start."""

import torch
from torch import Tensor

from wpcn_torch.network.matrices import congruence, identity, inverse, total
from wpcn_torch.network.system import Iterate, System


def multipliers(system: System, x: Iterate, eavesdroppers: int, size: int) -> Tensor:
    """(draw, matrix, size, size), each in its top left corner, and zero where the model has no guess.

    First comes each signal's inverse cost D⁻¹. Then, for the two caps, the rates and the leaks, a factor C; and then
    for the same constraints a share S, such that the multiplier of the constraint's noise power is C·S·Cᴴ.
    """
    ap, draws = system.stations[0], len(x.time)
    cost = x.price / system.numbers["efficiency_ap"]  # of a watt that the AP radiates
    rivals = x.rate_price * (1 + system.receiver) * ap.gram
    beams = inverse(x.beam_cost + x.leak_cost.sum(1, keepdim=True) + total(rivals) - rivals) / cost
    noise = [inverse(D) * (s.watts / (ap.watts * cost)) for s, D in zip(system.stations, x.noise_cost, strict=True)]
    rates, Y = (x.rate_price * ap.watts * cost / system.user_noise).sqrt(), x.eve_price * (cost / system.eve_gain)
    factor = torch.linalg.cholesky_ex(Y.sum(2, keepdim=True)).L.expand_as(Y)
    blank, shares = 0 * x.time, congruence(inverse(factor), Y)
    parts = [beams, *[*noise, blank][:2], blank, blank, rates, factor[:, :eavesdroppers]]
    parts += [blank, blank, identity(rates) + 0 * rates, shares[:, :eavesdroppers]]
    padded = (torch.nn.functional.pad(part, 2 * (0, size - part.shape[4])).to(Y.dtype) for part in parts)
    return torch.cat([part.reshape(draws, part.shape[1] * part.shape[2], size, size) for part in padded], 1)
