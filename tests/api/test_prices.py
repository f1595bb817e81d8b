"""Prices against central differences of the optimal energy."""

import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.model.physics import watts_to_dbm

FIXED = (0.05, 0.9)
# Name: the scenario's keys, the draws, tau, and the prices that must be far from zero on some draw.
CASES = {
    "paper": ({}, range(4), None, "rate leakage"),
    "fixed-time": ({}, range(4), FIXED, "rate leakage"),
    "physical": ({"preset": "physical"}, range(4), None, "rate leakage"),
    "receiver-distortion": ({"k3": 3}, range(4), None, "rate leakage"),
    "amplifier-distortion": ({"k1": 1e9, "k2": 5}, range(3), None, "rate leakage"),
    "unequal-rates-short-slot": ({"rate_req": (3, 9), "slot_s": 0.01}, range(4), None, "rate leakage"),
    "interference": ({"users": 3, "ap_antennas": 2, "rate_req": 0.8}, range(3), None, "rate"),
    "full-battery": ({"residual_energy_j": 1}, range(4), None, "rate leakage"),
    "battery-just-spent": ({"residual_energy_j": 2e-5, "rate_req": 2}, range(12, 16), None, "rate leakage"),
    "charging-cap": ({"pmax_ps_dbm": 20}, range(20, 24), None, "pmax_ps"),
    "charging-cap-fills-slot": (
        {"pmax_ps_dbm": 8, "rate_req": 5, "rate_tol": 0.002, "circuit_ap_w": 1e-6},
        range(4),
        None,
        "pmax_ps",
    ),
    "jamming-cap": ({"pmax_ps_dbm": -22, "residual_energy_j": 1, "ap_eve_distance_m": 60}, range(4), FIXED, "pmax_ps"),
    "ap-cap": ({"pmax_ap_dbm": -27, "rate_req": 2}, range(4), None, "pmax_ap"),
    "ap-cap-battery": ({"pmax_ap_dbm": -19, "residual_energy_j": 1}, range(1, 4), None, "pmax_ap"),
}
# Below this elasticity, a difference of energies is mostly the solver's tolerance.
VISIBLE = 0.03


def changes(scenario, price, factor):
    """The number that a price is for, with the sign of its effect, and the keys that multiply it by the factor."""
    if price == "rate":
        *others, last = scenario.rates(scenario.users)
        return last, {"rate_req": [*others, last * factor]}
    if price == "leakage":
        return -scenario.rate_tol, {"rate_tol": scenario.rate_tol * factor}
    watts = getattr(scenario, f"{price}_w")
    return -watts, {f"{price}_dbm": watts_to_dbm(watts * factor)}


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("name", CASES)
def test_prices_match_finite_differences(name, method):
    keys, draws, tau, binding = CASES[name]
    scenario = from_paper(**keys)
    channels = scenario.sample(len(draws), start=draws[0])
    result = wpcn.solve(channels, scenario, method, tau=tau)
    assert (result.status == "optimal").all()
    for price, step in {"rate": 2e-3, "leakage": 2e-2, "pmax_ps": 1e-2, "pmax_ap": 5e-3}.items():
        (number, down), (_, up) = (changes(scenario, price, 1 + sign * step) for sign in (-1, 1))
        lower, upper = (wpcn.solve(channels, scenario.replace(**moved), tau=tau).energy for moved in (down, up))
        measured = (upper - lower) / (2 * step * result.energy)
        claimed = (result.price_rate[:, -1] if price == "rate" else getattr(result, f"price_{price}")) * number
        assert claimed / result.energy == pytest.approx(measured, rel=0.01, abs=0.01 * VISIBLE), price
        assert price not in binding.split() or np.abs(measured).max() > VISIBLE, price


def test_both_engines_give_the_same_prices():
    scenario = from_paper(ps_antennas=3, ap_antennas=3, rate_req=(3, 5), pmax_ps_dbm=20)
    channels = scenario.sample(1)
    native, reference = (wpcn.solve(channels, scenario, engine=engine) for engine in ("native", "cvxpy"))
    for name in ("price_rate", "price_leakage", "price_pmax_ps"):
        assert getattr(native, name) == pytest.approx(getattr(reference, name), rel=0.01), name


@pytest.mark.parametrize("rates", [(0, 6), (0, 0)])
def test_a_rate_of_zero_has_its_one_sided_price(rates):
    scenario = from_paper(rate_req=rates, rate_tol=0.001)
    channels, step = scenario.sample(2), 3e-3
    low, here, high = (
        wpcn.solve(channels, scenario.replace(rate_req=(r, rates[1])), tau=(0.2, 0.7)) for r in (step, 0, 2 * step)
    )
    assert here.price_rate[:, 0] == pytest.approx(2 * low.price_rate[:, 0] - high.price_rate[:, 0], rel=0.03)
    assert here.price_rate[:, 0] == pytest.approx((low.energy - here.energy) / step, rel=0.1)


def test_a_slope_at_zero_may_be_infinite():
    scenario = from_paper(rate_req=(0, 3), rate_tol=0, csi_error=0, eve_noise_dbm=-100)
    links = scenario.sample(1).links
    result = wpcn.solve(wpcn.Channels(**links | {"h": links["h"] * [[0], [1]]}), scenario)
    assert (result.price_rate[0, 0], result.price_leakage[0]) == (np.inf, np.inf)


def test_a_leak_of_zero_has_no_infinite_price_where_hiding_it_costs_power():
    scenario = from_paper(rate_req=3, rate_tol=0, csi_error=0, k1=0)
    assert np.isnan(wpcn.solve(scenario.sample(1), scenario).price_leakage[0])


def test_a_draw_without_a_design_has_no_price():
    scenario = from_paper()
    channels = scenario.sample(2)
    hopeless = wpcn.solve(channels, scenario.replace(rate_req=40))
    assert np.isnan([hopeless.price_leakage, hopeless.price_pmax_ps, hopeless.price_pmax_ap]).all()


def test_prices_on_an_edge_of_the_feasible_times():
    scenario = from_paper(ps_antennas=2, ap_antennas=3, eve_antennas=1, rate_req=4, pmax_ap_dbm=-24)
    channels = scenario.sample(8)
    more, less = (wpcn.solve(channels, scenario.replace(rate_req=4 + step)).energy for step in (0.01, -0.01))
    assert wpcn.solve(channels, scenario).price_rate.sum(1) == pytest.approx((more - less) / 0.02, rel=1e-2)
