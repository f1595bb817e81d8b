"""The interference-free bound: what the users' beams need if each could be sent alone, and nothing had to be hidden."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Real, Whole
from wpcn_torch.linalg.vectors import overlap, squared_norm
from wpcn_torch.model.conditions import AP, BEAM, FIRST, SIGN, Conditions, sinr_for
from wpcn_torch.model.precision import ROUNDING_LEAK
from wpcn_torch.runtime.compiled import kernel, leaf

MOST_SINR = 1e60  # beyond it a rate counts as out of reach
_UNREACHED = 1e-26  # of a channel's gain: what rounding leaves of it in a space that it misses


class Users(NamedTuple):
    """Those who ask for a rate. Each array is (user,)."""

    rows: Whole  # each one's condition (C1)
    rates: Real  # bit/s/Hz over the slot
    gains: Real  # g = (‖Q·h‖ − the error's radius)²/σ²: the most SNR that a watt could give
    distortion: Real  # κ = (k3/100)², the receiver's
    antennas: int  # the AP's


@kernel
def users_of(conditions: Conditions) -> Users:
    """Read them from the conditions (C1), whose constant is −σ², and whose own beam has the weight −κ."""
    table, count = conditions.table, 0
    rows, numbers = np.empty(len(table), np.int64), np.empty((3, len(table)))
    for c in range(len(table)):
        if table[c, SIGN] > 0 and conditions.constant[c] < math.inf:
            beam, channel = table[c, BEAM], conditions.channels[table[c, FIRST], : conditions.ap]
            gain = 0.0 if len(conditions.spaces) else squared_norm(channel)
            for i in range(conditions.ap if len(conditions.spaces) else 0):
                gain += abs(overlap(conditions.spaces[beam, :, i], channel)) ** 2
            amplitude = math.sqrt(gain * (gain > _UNREACHED * squared_norm(channel)))
            amplitude = max(amplitude - math.sqrt(conditions.radii[table[c, FIRST], AP]), 0.0)
            numbers[0, count], numbers[1, count] = conditions.rate[c], amplitude**2 / -conditions.constant[c]
            numbers[2, count] = max(-conditions.weights[c, beam] - ROUNDING_LEAK, 0.0)
            rows[count], count = c, count + 1
    return Users(rows[:count], numbers[0, :count], numbers[1, :count], numbers[2, :count], conditions.ap)


@leaf
def least_power(users: Users, time: float) -> float:
    """Σ Γ/((1 − κΓ)·g) watts, which no design with this share of the slot for Phase II undercuts at the AP.

    Infinite where the receivers' distortion forbids the rates, or a lack of antennas does: by uplink-downlink duality,
    Σ (1 + κ)·Γ/(1 + Γ) is at most the AP's antennas.
    """
    total = dimensions = 0.0
    for k in range(len(users.rates)):
        sinr = sinr_for(users.rates[k], time) if users.rates[k] < 1e3 * time else math.inf
        headroom = 1.0 - users.distortion[k] * sinr
        if not (headroom > 0.0 and sinr < MOST_SINR and users.gains[k] > 0.0):
            return math.inf
        total += sinr / (headroom * users.gains[k])
        dimensions += (1.0 + users.distortion[k]) * sinr / (1.0 + sinr)
    return total if dimensions <= users.antennas * (1.0 + 1e-14) else math.inf
