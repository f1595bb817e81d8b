"""Random channels: a Rician link from PS to AP, and Rayleigh links to the users and the eavesdropper."""

from typing import Any

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.channels import Channels, unchecked_channels
from wpcn_torch.model.limits import check_sizes
from wpcn_torch.model.physics import path_gain
from wpcn_torch.runtime.errors import InputError

_BLOCK = 256  # draws shaped at once, which bounds the temporary arrays


def sample_channels(scenario: Any, count: int, seed: int, start: int) -> Channels:
    """Draw channels start, …, start + count − 1, each from a random stream of its own."""
    for name, value in (("count", count), ("seed", seed), ("start", start)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    ps, ap, eve, users = scenario.ps_antennas, scenario.ap_antennas, scenario.eve_antennas, scenario.users
    check_sizes({"draw": count, "ps": ps, "ap": ap, "eve": eve, "user": users})
    shapes = {"L": (ps, ap), "h": (users, ap), "f": (users, ps), "G": (ap, eve), "E": (ps, eve)}
    links = {name: np.empty((count, *shape), np.complex128) for name, shape in shapes.items()}
    for first in range(0, count, _BLOCK):
        block = {name: link[first : first + _BLOCK] for name, link in links.items()}
        parts = [link.view(np.float64) for link in block.values()]
        angles = np.empty((len(block["L"]), 2 + users))
        for row in range(len(angles)):
            stream = np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(int(start) + first + row,)))
            stream.random(out=angles[row])
            for part in parts:
                stream.standard_normal(out=part[row])
        _shape_fading(scenario, block, 2.0 * np.pi * angles)
    return unchecked_channels(links)


def _shape_fading(scenario: Any, links: dict[str, Complex], angles: Real) -> None:
    """Turn entries of variance 2 into channels, in place. `angles` are L's two, then each user's."""

    def amplitude(distance_m: float | Real, exponent: float, gain_dbi: float) -> Real:
        gain = path_gain(distance_m, exponent, scenario.carrier_hz, scenario.breakpoint_m)
        return np.sqrt(0.5 * gain * 10.0 ** (gain_dbi / 10.0))

    rician = 10.0 ** (scenario.rician_factor_db / 10.0)
    departure = np.sin(angles[:, 0])[:, None, None] * np.arange(scenario.ps_antennas)[:, None]
    arrival = np.sin(angles[:, 1])[:, None, None] * np.arange(scenario.ap_antennas)
    links["L"] += np.sqrt(2.0 * rician) * np.exp(1j * np.pi * (departure - arrival))

    span, radius = scenario.ps_ap_distance_m, scenario.ap_user_distance_m
    to_users = np.hypot(span - radius * np.cos(angles[:, 2:]), radius * np.sin(angles[:, 2:]))
    ps_dbi, ap_dbi = scenario.ps_gain_dbi, scenario.ap_gain_dbi
    links["L"] *= amplitude(span, scenario.ps_ap_exponent, ps_dbi + ap_dbi) / np.sqrt(1.0 + rician)
    links["h"] *= amplitude(radius, scenario.ap_user_exponent, ap_dbi + scenario.user_gain_dbi)
    links["f"] *= amplitude(to_users[:, :, None], scenario.ps_user_exponent, ps_dbi + scenario.user_gain_dbi)
    links["G"] *= amplitude(scenario.ap_eve_distance_m, scenario.ap_eve_exponent, ap_dbi + scenario.eve_gain_dbi)
    links["E"] *= amplitude(scenario.ps_eve_distance_m, scenario.ps_eve_exponent, ps_dbi + scenario.eve_gain_dbi)
