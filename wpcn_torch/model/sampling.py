"""Random channels: a Rician link from PS to AP, and Rayleigh links to the users, eavesdroppers and bystanders."""

import numpy as np

from wpcn_torch.files.axes import EVE_LINKS, link_axes
from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.model.channels import Channels, unchecked_channels
from wpcn_torch.model.limits import check_sizes
from wpcn_torch.model.physics import path_gain
from wpcn_torch.model.scenario_keys import DrawingKeys
from wpcn_torch.runtime.errors import InputError

_BLOCK = 256  # draws shaped at once, which bounds the temporary arrays


def sample_channels(scenario: DrawingKeys, count: int, seed: int, start: int) -> Channels:
    """Draw channels start, …, start + count − 1, each from a random stream of its own."""
    for name, value in (("count", count), ("seed", seed), ("start", start)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    size = {
        "ps": scenario.ps_antennas,
        "ap": scenario.ap_antennas,
        "user": scenario.users,
        "eve": scenario.eve_antennas,
        "eavesdropper": scenario.eavesdroppers,
        "bystander": scenario.bystanders,
    }
    check_sizes({axis: length for axis, length in size.items() if length} | {"draw": count})
    shapes = {name: [size[axis] for axis in axes] for name, axes in link_axes(several_eavesdroppers=True).items()}
    links = {name: np.empty((count, *shape), np.complex128) for name, shape in shapes.items()}
    for first in range(0, count, _BLOCK):
        block = {name: link[first : first + _BLOCK] for name, link in links.items()}
        _shape_fading(scenario, block, _fill_with_noise(block, int(seed), int(start) + first))
    if scenario.eavesdroppers == 1:
        links |= {name: links[name].squeeze(1) for name in EVE_LINKS}
    return unchecked_channels({name: link for name, link in links.items() if all(shapes[name])})


def _fill_with_noise(links: dict[str, Complex], seed: int, start: int) -> Real:
    """Give every entry a variance of 2, and return random angles: L's two, then each user's.

    Listeners are drawn one after another, and bystanders from a second stream, so one more moves none of the others.
    """
    L, h, f, G, E, p, q = (link.view(np.float64) for link in links.values())
    main = [L, h, f, *(link[:, index] for index in range(G.shape[1]) for link in (G, E))]
    second = [link[:, index] for index in range(p.shape[1]) for link in (p, q)]
    angles = np.empty((len(h), 2 + h.shape[1]))
    for row in range(len(h)):
        stream = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(start + row,)))
        stream.random(out=angles[row])
        for part in main:
            stream.standard_normal(out=part[row])
        if second:
            (stream,) = stream.spawn(1)
            for part in second:
                stream.standard_normal(out=part[row])
    return 2.0 * np.pi * angles


def _shape_fading(scenario: DrawingKeys, links: dict[str, Complex], angles: Real) -> None:
    """Turn entries of variance 2 into channels, in place.

    With g a link's path gain, antenna gains included, and n ~ CN(0, 1):

        L[i, j] = √g · (√(κ/(1+κ))·exp(jπ(i·sin φ − j·sin ψ)) + √(1/(1+κ))·n),   and √g·n for every other link.

    κ is the Rician factor. `angles` is (draw, 2 + user): φ at the PS, ψ at the AP, and each user's place on its circle.
    """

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
    bystander_dbi = scenario.bystander_gain_dbi
    links["p"] *= amplitude(scenario.ap_bystander_distance_m, scenario.ap_bystander_exponent, ap_dbi + bystander_dbi)
    links["q"] *= amplitude(scenario.ps_bystander_distance_m, scenario.ps_bystander_exponent, ps_dbi + bystander_dbi)
