"""The stress test's problems. Problem i depends only on i.

Most keys of a problem are ordinary, so that about half are feasible. A few come from anywhere in their allowed range.
"""

from typing import NamedTuple

import numpy as np
from presets import from_paper

import wpcn_torch as wpcn


class Problem(NamedTuple):
    channels: wpcn.Channels
    scenario: wpcn.Scenario
    scheme: str = "optimal"


class Range(NamedTuple):
    """All that a key allows. An open end is cut where it is far beyond any use."""

    low: float
    high: float
    logarithmic: bool = True
    zero: bool = False


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng([2017, *seed])

    def sometimes(self, chance):
        return self.rng.random() < chance

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def spread(self, low, high):
        return float(np.clip(np.exp(self.rng.uniform(np.log(low), np.log(high))), low, high))

    def count(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, options, chances=None):
        return options[self.rng.choice(len(options), p=chances)]

    def anywhere(self, allowed):
        if self.sometimes(0.2):
            return self.pick([0.0 if allowed.zero else allowed.low, allowed.high])
        return (self.spread if allowed.logarithmic else self.between)(allowed.low, allowed.high)

    def phases(self, *shape):
        return np.exp(2j * np.pi * self.rng.random(shape))


RANGES = {
    "rate_req": Range(1e-12, 1e4, zero=True),
    "rate_tol": Range(1e-12, 1e4, zero=True),
    "slot_s": Range(1e-9, 1e6),
    "noise_dbm": Range(-400, 100, logarithmic=False),
    "csi_error": Range(1e-16, 4, zero=True),
    "k1": Range(1e-12, 1e12, zero=True),
    "k2": Range(1, 50),
    "k3": Range(1e-6, 100, zero=True),
    "eh_m": Range(1e-9, 10),
    "eh_a": Range(1e-3, 1e9),
    "eh_b": Range(1e-9, 1, zero=True),
    "residual_energy_j": Range(1e-15, 1e9, zero=True),
    **dict.fromkeys(("efficiency_ps", "efficiency_ap"), Range(1e-6, 1)),
    **dict.fromkeys(("circuit_ps_w", "circuit_ap_w"), Range(1e-15, 20, zero=True)),
    **dict.fromkeys(("pmax_ps_dbm", "pmax_ap_dbm"), Range(-200, 100, logarithmic=False)),
    "carrier_hz": Range(1e5, 1e15),
    "breakpoint_m": Range(1e-3, 1e8),
    **{f"{link}_distance_m": Range(1e-3, 1e8) for link in ("ps_ap", "ap_user", "ap_eve", "ps_eve")},
    **{f"{link}_exponent": Range(0, 10, False) for link in ("ps_ap", "ap_user", "ps_user", "ap_eve", "ps_eve")},
    **{f"{node}_gain_dbi": Range(-200, 200, False) for node in ("ps", "ap", "user", "eve")},
    "rician_factor_db": Range(-200, 200, logarithmic=False),
}
LARGEST = {"ps_antennas": 128, "ap_antennas": 128, "eve_antennas": 32, "users": 64}


def problem(index):
    dice = Dice(index)
    scenario = from_paper(**drawn_keys(dice))
    return Problem(wpcn.Channels(**odd_links(dice, links_of(scenario.sample(1, seed=index)))), scenario)


def links_of(channels):
    return {name: link.copy() for name, link in channels.links.items()}


def drawn_keys(dice):
    keys = _ordinary_keys(dice, _sizes(dice))
    wild = dice.rng.choice(list(RANGES), dice.pick([0, 1, 2, 4, 12], [0.3, 0.35, 0.2, 0.12, 0.03]), replace=False)
    keys |= {str(key): dice.anywhere(RANGES[key]) for key in wild}
    if max(keys["ps_antennas"], keys["ap_antennas"]) > 16:
        keys["k1"] = 0.0  # distortion on a large array would take as long as all other draws together
    return keys


def _sizes(dice):
    users = dice.pick([1, 2, 3, 4], [0.25, 0.45, 0.2, 0.1])
    sizes = {
        "users": users,
        "ps_antennas": dice.count(1, 8),
        "ap_antennas": dice.count(users if dice.sometimes(0.7) else 1, 8),
        "eve_antennas": dice.count(1, 4),
    }
    if dice.sometimes(0.005):
        key = dice.pick(list(LARGEST))
        sizes[key] = round(dice.spread(5, LARGEST[key]))
    return sizes


def _ordinary_keys(dice, sizes):
    keys = sizes | {"rate_req": dice.spread(0.01, 1) if dice.sometimes(0.1) else dice.between(1, 10)}
    if sizes["ap_antennas"] < sizes["users"] and dice.sometimes(0.7):
        keys["rate_req"] = dice.spread(0.2, 3) / sizes["users"]
    elif dice.sometimes(0.15):
        keys["rate_req"] = [0.0 if dice.sometimes(0.15) else dice.between(1, 8) for _ in range(sizes["users"])]
    if dice.sometimes(0.25):
        keys["k1"], keys["k2"] = amplifier(dice)
    for chance, key, value in (
        (0.15, "k3", dice.spread(0.5, 10)),
        (0.3, "eh_b", 0.014),
        (0.3, "csi_error", 0.0 if dice.sometimes(0.4) else dice.spread(1e-10, 0.3)),
        (0.2, "rate_tol", dice.spread(1e-3, 1)),
        (0.25, "residual_energy_j", dice.spread(2e-5, 1)),
        (0.25, "pmax_ps_dbm", dice.between(16, 38)),
        (0.1, "pmax_ap_dbm", dice.between(-15, 20)),
        (0.15, "noise_dbm", dice.between(-130, -77)),
        (0.1, "slot_s", 0.01),
    ):
        if dice.sometimes(chance):
            keys[key] = value
    if dice.sometimes(0.04):
        keys |= {"rate_tol": 0.0, "csi_error": 0.0}
    return keys


def amplifier(dice):
    """(k1, k2) of an ideal amplifier, a harsh one, or one with a constant EVM."""
    harsh = dice.spread(0.01, 1), dice.between(1.3, 2.5)
    return dice.pick([(0.0, 2.0), harsh, (dice.spread(1e-5, 1e-2), 1.0)], [0.3, 0.5, 0.2])


def odd_links(dice, links):
    """Give some of the links, which all keep their draw axis, a shape that fading never has."""
    if "G" in links and dice.sometimes(0.1):
        # Free space: both stations reach the eavesdropper along one ray, which may even arrive from one side.
        arrival = dice.phases(links["G"].shape[-1]) if dice.sometimes(0.6) else None
        for name in sorted(links.keys() & {"G", "E"}, reverse=True):
            links[name] = _one_ray(dice, links[name], arrival)
    for _ in range(dice.pick([0, 1, 2], [0.55, 0.35, 0.1])):
        name = dice.pick(list(links))
        links[name] = dice.pick([_one_ray, _collinear, _dead, _weak, _zero])(dice, links[name])
    if "G" in links and dice.sometimes(0.04):
        links["G"][..., 0] = links["h"][0, 0]
    if dice.sometimes(0.05):
        links = {name: link.real for name, link in links.items()}
    return links


def _one_ray(dice, link, columns=None):
    """Rank one: exactly, in single precision, or with a faint second path."""
    columns = dice.phases(link.shape[-1]) if columns is None else columns
    ray = dice.phases(*link.shape[:-1], 1) * columns
    ray = dice.pick([ray, ray.astype(np.complex64), ray + dice.spread(1e-12, 1e-2) * dice.phases(*link.shape)])
    return ray.astype(complex) * np.abs(link).mean()


def _collinear(dice, link):
    """Two users, or two antennas, with the same channel but for a factor."""
    rows = link if dice.sometimes(0.5) else link.swapaxes(-1, -2)
    rows[..., -1, :] = rows[..., 0, :] * dice.pick([1.0, dice.spread(0.1, 10) * dice.phases()])
    return link


def _dead(dice, link):
    rows = link if dice.sometimes(0.5) else link.swapaxes(-1, -2)
    rows[..., dice.count(0, rows.shape[-2] - 1), :] = 0
    return link


def _weak(dice, link):
    return link * (dice.spread(1e-15, 0.1) if dice.sometimes(0.8) else dice.spread(1e-300, 1e-15))


def _zero(dice, link):
    return 0 * link
