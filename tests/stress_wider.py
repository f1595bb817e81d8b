"""The stress test's problems with the wider model's ingredients, several at a time. Problem i depends only on i."""

import numpy as np
from presets import from_paper
from stress_problems import RANGES, Dice, Problem, Range, amplifier, drawn_keys, links_of, odd_links

import wpcn_torch as wpcn

LEVEL = RANGES["noise_dbm"]
WIDER_RANGES = {
    "eve_noise_dbm": LEVEL,
    "user_csi_error": Range(1e-16, 0.999, zero=True),
    "jamming_residual": Range(1e-12, 1, zero=True),
    **{f"{key}_{station}": RANGES[key] for key in ("k1", "k2") for station in ("ps", "ap")},
    **dict.fromkeys(("antenna_pmax_ps_dbm", "antenna_pmax_ap_dbm"), RANGES["pmax_ps_dbm"]),
    **{f"{station}_bystander_distance_m": RANGES["ap_eve_distance_m"] for station in ("ps", "ap")},
    **{f"{station}_bystander_exponent": RANGES["ap_eve_exponent"] for station in ("ps", "ap")},
    "bystander_gain_dbi": RANGES["eve_gain_dbi"],
}


def problem(index):
    dice = Dice(index, 2)
    keys = drawn_keys(dice)
    large = max(keys["ps_antennas"], keys["ap_antennas"]) > 16
    for ingredient in (_listeners, _unlike_users, _power_source, *([] if large else [_amplifiers])):
        keys |= ingredient(dice, keys)
    if dice.sometimes(0.15) and not large:
        key = dice.pick(list(WIDER_RANGES))
        keys[key] = dice.anywhere(WIDER_RANGES[key])
    if keys["ap_antennas"] > 1 and not large and dice.sometimes(0.1):
        keys |= {"ap_groups": [1, keys["ap_antennas"] - 1], "group_pmax_ap_dbm": dice.between(-40, 0)}
    scenario = from_paper(**keys)
    links = links_of(scenario.sample(1, seed=index))
    if scenario.bystanders:
        scenario = scenario.replace(**_bystander_limits(dice, scenario, links))
    links = odd_links(dice, links)
    if "f" in links and dice.sometimes(0.05):
        links["f"] = 0 * links["f"]
    scheme = dice.pick(["optimal", "zero-forcing", "matched", "no-jamming"], [0.7, 0.1, 0.1, 0.1])
    if scheme == "matched":  # its beams interfere
        scenario = scenario.replace(rate_req=np.divide(scenario.rate_req, scenario.users**2))
    if scheme == "no-jamming" and scenario.eve_noise_dbm is None and dice.sometimes(0.9):
        scenario = scenario.replace(eve_noise_dbm=dice.between(-90, -50))
    return Problem(wpcn.Channels(**links), scenario, scheme)


def _listeners(dice, keys):
    drawn = {"eavesdroppers": dice.pick([0, 1, 2, 3], [0.1, 0.6, 0.2, 0.1])}
    for chance, key, value in (
        (0.5, "eve_noise_dbm", dice.between(-120, -60)),
        (0.25, "user_csi_error", dice.spread(1e-7, 1e-2)),
        (0.25, "jamming_residual", 1.0 if dice.sometimes(0.4) else dice.spread(1e-5, 1)),
        (0.3, "bystanders", dice.count(1, 3)),
    ):
        if dice.sometimes(chance):
            drawn[key] = value
    if "user_csi_error" in drawn or "jamming_residual" in drawn:
        drawn["rate_req"] = np.multiply(keys["rate_req"], dice.between(0.1, 0.7))  # both limit the SINR
    return drawn


def _unlike_users(dice, keys):
    each = {
        "noise_dbm": lambda: dice.between(-120, -95),
        "rate_tol": lambda: dice.spread(1e-2, 2),
        "k3": lambda: 0.0 if dice.sometimes(0.3) else dice.spread(0.1, 5),
    }
    return {key: [draw() for _ in range(keys["users"])] for key, draw in each.items() if dice.sometimes(0.12)}


def _amplifiers(dice, keys):
    drawn = {}
    for station, caps_dbm in (("ps", (5, 28)), ("ap", (-35, 5))):
        if dice.sometimes(0.15):
            drawn[f"k1_{station}"], drawn[f"k2_{station}"] = amplifier(dice)
        if dice.sometimes(0.2):
            drawn[f"antenna_pmax_{station}_dbm"] = dice.between(*caps_dbm)
    return drawn


def _power_source(dice, keys):
    drawn = {key: np.inf for key in ("pmax_ps_dbm", "pmax_ap_dbm") if dice.sometimes(0.15)}
    if dice.sometimes(0.4):
        drawn["mains"] = True
        if dice.sometimes(0.5):
            drawn["ps_antennas"] = 0
    elif dice.sometimes(0.3):
        # Any table that never falls: with a threshold, steps and plateaus, and several peaks of efficiency.
        steps = [dice.spread(1e-5, 1e-2) for _ in range(dice.count(1, 8))]
        gains = [0.0 if dice.sometimes(0.2) else step * dice.between(0.05, 1) for step in steps]
        turn_on = 0.0 if dice.sometimes(0.3) else dice.spread(1e-6, 1e-3)
        drawn |= {"eh_input_w": np.cumsum([turn_on, *steps]), "eh_output_w": np.cumsum([0.0, *gains])}
    return drawn


def _bystander_limits(dice, scenario, links):
    """Limits near what a bystander would receive anyway, so that they often bind and seldom forbid."""
    most, least = [], []
    for one in range(scenario.bystanders):
        from_ap = _gain_db(links["p"][0, one]) + dice.between(-40, 0)
        charges = "q" in links and not scenario.mains
        ceiling = max(from_ap, _gain_db(links["q"][0, one]) + dice.between(0, 30) if charges else -np.inf)
        if dice.sometimes(0.05):
            from_ap, ceiling = sorted(dice.anywhere(LEVEL) for _ in range(2))
        kind = dice.pick(["most", "least", "both"])
        least.append(-np.inf if kind == "most" else np.clip(from_ap - dice.between(0, 10), LEVEL.low, LEVEL.high))
        most.append(np.inf if kind == "least" else np.clip(ceiling, LEVEL.low, LEVEL.high))
    return {"bystander_max_dbm": np.array(most), "bystander_min_dbm": np.array(least)}


def _gain_db(link):
    return 20 * np.log10(np.abs(link).mean() + 1e-300)
