"""Degenerate channels and extreme numbers: the right status, and a reason."""

import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn

BASE = from_paper(ps_antennas=4, ap_antennas=4, rate_req=4)


def zero(*names):
    def change(links):
        for name in names:
            links[name][:] = 0

    return change


def faint_jamming_link(links):
    links["E"] *= 1e-150


def silent_user(links):
    links["h"][0, 1] = 0


def twin_users(links):
    links["h"][0, 1] = links["h"][0, 0]


def eavesdropper_at_user(links):
    links["G"][0, :, 0], links["E"][0, :, 0] = links["h"][0, 0], links["f"][0, 0]


def twin_eavesdropper_antennas(links):
    links["G"][0, :, 1], links["E"][0, :, 1] = links["G"][0, :, 0], links["E"][0, :, 0]


def rank_one_charging(links):
    links["L"][0] = np.outer(links["L"][0, :, 0], np.ones(links["L"].shape[2]))


def dead_charging_antenna(links):
    links["L"][0, 0] = 0


# name: scenario keys, a change to the channels, and the start of the reason (None where a design exists)
LIMITS = {
    "a user with a zero channel": ({}, silent_user, "rate: user 1 has a zero channel"),
    "a zero channel that asks for nothing": ({"rate_req": [4, 0]}, silent_user, None),
    "twin users": ({}, twin_users, "rate: no design"),
    "twin users at a low rate": ({"rate_req": 0.5}, twin_users, None),
    "an eavesdropper with a user's channel": ({}, eavesdropper_at_user, None),
    "twin eavesdropper antennas": ({}, twin_eavesdropper_antennas, None),
    "twin eavesdropper antennas, known exactly": ({"csi_error": 0}, twin_eavesdropper_antennas, None),
    "zero G": ({}, zero("G"), None),
    "zero G and no tolerated leakage": ({"rate_tol": 0}, zero("G"), None),
    "zero E": ({}, zero("E"), None),
    "an E that is all but zero": ({}, faint_jamming_link, None),
    "zero G, E and f": ({}, zero("G", "E", "f"), None),
    "zero L": ({}, zero("L"), "harvest"),
    "zero L with a battery": ({"residual_energy_j": 1e-3}, zero("L"), None),
    "rank-one L": ({}, rank_one_charging, None),
    "a PS antenna that reaches nothing": ({}, dead_charging_antenna, None),
    "more users than antennas": ({"ap_antennas": 2, "users": 4}, None, "rate: the AP has too few antennas"),
    "more users than antennas at a low rate": ({"ap_antennas": 2, "users": 4, "rate_req": 0.5}, None, None),
    "one antenna everywhere": ({"ps_antennas": 1, "ap_antennas": 1, "eve_antennas": 1, "users": 1}, None, None),
    "an eavesdropper with more antennas than both": ({"eve_antennas": 9, "rate_req": 2}, None, None),
    "an error as large as the channel": ({"csi_error": 1.5, "rate_req": 2}, None, None),
    "one rate of zero": ({"rate_req": [0, 4]}, None, None),
    "tiny rates": ({"rate_req": 1e-6}, None, None),
    "very unequal rates": ({"rate_req": [1e-6, 8]}, None, None),
    "a rate whose SINR overflows": ({"rate_req": 5000}, None, "pmax_ap"),
    "receiver distortion": ({"k3": 30}, None, "rate: the receivers' distortion"),
    "a weak AP": ({"pmax_ap_dbm": -70}, None, "pmax_ap"),
    "no tolerated leakage": ({"rate_tol": 0}, None, "leakage: rate_tol is 0"),
    "no leakage, with exact knowledge": ({"rate_tol": 0, "csi_error": 0}, None, None),
    "no leakage, and nowhere to hide": ({"rate_tol": 0, "csi_error": 0, "eve_antennas": 4}, None, "leakage"),
    "any leakage": ({"rate_tol": 1000}, None, None),
    "no circuit power": ({"circuit_ps_w": 0, "circuit_ap_w": 0}, None, None),
    "no circuit power, and a concave harvester": ({"circuit_ps_w": 0, "circuit_ap_w": 0, "eh_b": 0}, None, None),
    "a harvester that never wakes": ({"eh_a": 5000, "eh_b": 0.5}, None, "harvest"),
    "a harvester like a switch": ({"eh_a": 1e5}, None, None),
    "huge caps": ({"pmax_ps_dbm": 70, "pmax_ap_dbm": 70}, None, None),
}


def problem(name):
    keys, change, reason = LIMITS[name]
    scenario = BASE.replace(**keys)
    drawn = scenario.sample(1, seed=2)
    links = {link: getattr(drawn, link).copy() for link in "LhfGE"}
    if change:
        change(links)
    return wpcn.Channels(**links), scenario, reason


@pytest.mark.parametrize("name", LIMITS)
def test_limit(name):
    channels, scenario, reason = problem(name)
    fast, exact = (wpcn.solve(channels, scenario, method=method) for method in ("fast", "exact"))
    for result in (fast, exact):
        assert result.status[0] == ("infeasible" if reason else "optimal"), result.reason[0]
        assert result.reason[0].startswith(reason or "")
        assert wpcn.audit(channels, scenario, result).holds[0] == (reason is None)
    assert fast.energy[0] == pytest.approx(exact.energy[0], rel=2e-5, abs=0)


@pytest.mark.parametrize("method", ["predict", "grid", "ao", "ao-printed"])
def test_the_other_methods_never_contradict_a_limit(method):
    for name in LIMITS:
        channels, scenario, reason = problem(name)
        status = wpcn.solve(channels, scenario, method=method, grid_points=5).status[0]
        assert status in (("infeasible", "failed") if reason else ("feasible", "failed")), name


def test_what_is_not_needed_is_not_sent():
    def solved(name):
        return wpcn.solve(*problem(name)[:2])

    assert not solved("one rate of zero").w[0, 0].any()
    no_eavesdropper = solved("zero G")
    assert not no_eavesdropper.Z.any()
    assert not no_eavesdropper.leakage.any()
    assert np.trace(no_eavesdropper.U[0]).real < 1e-5 * np.linalg.norm(no_eavesdropper.w) ** 2
    assert solved("zero L with a battery").tau[0, 0] == 0


@pytest.mark.parametrize("method", ["fast", "exact", "predict", "grid", "ao"])
def test_no_rate_costs_nothing(method):
    result = wpcn.solve(BASE.sample(1, seed=0), BASE.replace(rate_req=0), method=method)
    assert (result.status[0], result.energy[0], result.tau.tolist()) == (
        "optimal" if method in ("fast", "exact") else "feasible",
        0,
        [[0, 0]],
    )


def test_at_given_times_even_an_idle_circuit_needs_energy():
    result = wpcn.solve(BASE.sample(2, seed=0), BASE.replace(rate_req=0), tau=[(0.1, 0.9), (0.0, 0.9)])
    assert result.status.tolist() == ["optimal", "infeasible"]
    assert result.energy_ap[0] == pytest.approx(0.9 * BASE.circuit_ap_w)


@pytest.mark.parametrize(("tau", "reason"), [((0.5, 0), "rate"), ((0, 1), "harvest"), ((0.5, 1e-3), "pmax_ap")])
def test_times_that_cannot_work(tau, reason):
    result = wpcn.solve(BASE.sample(1, seed=0), BASE, tau=tau)
    assert (result.status[0], result.energy[0]) == ("infeasible", np.inf)
    assert result.reason[0].startswith(reason)


def test_an_amplifier_that_saturates_far_below_the_cap():
    """Phase I's curve is straight almost everywhere, but the efficient powers lie in its first thousandth."""
    scenario = BASE.replace(rate_req=1, k1=2e21, k2=5.75, circuit_ap_w=1e-8)
    channels = scenario.sample(1, seed=0)
    capped = wpcn.solve(channels, scenario.replace(pmax_ps_dbm=-5))
    assert capped.status[0] == "optimal"
    assert wpcn.solve(channels, scenario).energy[0] <= capped.energy[0] * (1 + 1e-5)
