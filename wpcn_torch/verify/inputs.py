"""What the audit's kernels read: the scenario's numbers in watts, and room to work."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.channels import Channels, unchecked_channels
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.model.scenario import Scenario


class Station(NamedTuple):
    k1: float
    k2: float
    efficiency: float
    circuit_w: float
    pmax_w: float
    antenna_pmax_w: float


class Numbers(NamedTuple):
    """The scenario's numbers, under its own names. An absent cap is inf, and an absent least or noise is 0."""

    ps: Station
    ap: Station
    mains: float
    slot_s: float
    csi_error: float
    user_csi_error: float
    jamming_residual: float
    eh_m: float
    eh_a: float
    eh_b: float
    residual_energy_j: float
    eve_noise_w: float


class Lists(NamedTuple):
    """The numbers of each user, of each bystander, of each group of antennas, and of the harvester's table."""

    rate_req: Real
    rate_tol: Real
    k3: Real
    noise_w: Real
    bystander_max_w: Real
    bystander_min_w: Real
    ap_groups: Real
    group_pmax_ap_w: Real
    eh_input_w: Real
    eh_output_w: Real


def numbers_of(scenario: Scenario, channels: Channels) -> tuple[Numbers, Lists]:
    return _numbers(scenario, tuple([(name, link.shape[1:]) for name, link in channels.links.items()]))


@lru_cache(maxsize=64)  # this would take longer than the audit of a draw
def _numbers(scenario: Scenario, shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> tuple[Numbers, Lists]:
    given = scenario.resolved(
        unchecked_channels({name: np.empty((0, *shape), np.complex128) for name, shape in shapes})
    )
    lists = Lists(*[given[key] if key in given else dbm_to_watts(given[key[:-1] + "dbm"]) for key in Lists._fields])
    ps, ap = [
        Station(
            *[float(given[key.format(station)]) for key in ("k1_{}", "k2_{}", "efficiency_{}", "circuit_{}_w")],
            *[dbm_to_watts(float(given[key.format(station)])) for key in ("pmax_{}_dbm", "antenna_pmax_{}_dbm")],
        )
        for station in ("ps", "ap")
    ]
    plain = {key: float(given[key]) for key in Numbers._fields if key in given}
    return Numbers(ps, ap, eve_noise_w=dbm_to_watts(float(given["eve_noise_dbm"])), **plain), lists


class Room(NamedTuple):
    """Scratch for one draw at a time. Kernels that allocate nothing run quicker."""

    rows: Complex
    spare: Complex
    square: Complex
    jets: Complex
    weights: Real
    levels: Real
    scratch: Real
    multipliers: Real  # (user, 2), as `overhear` leaves them


def room_for(ap: int, ps: int, eve: int, users: int) -> Room:
    modes, side = ap + ps, max(ap, ps)
    # A user's ball needs four spare columns.
    shapes = (modes, eve + users), (modes + eve, max(eve, 4)), (side, side), (eve + 1, eve + 1, 6)
    rows, spare, square, jets = [np.zeros(shape, np.complex128) for shape in shapes]
    levels, scratch = np.empty((2, modes))
    return Room(rows, spare, square, jets, np.empty((3, 3, modes)), levels, scratch, np.zeros((users, 2)))
