import cvxpy as cp
import numpy as np
import pytest

import wpcn_torch as wpcn
from wpcn_torch.model.physics import watts_to_dbm


def radiated(result, groups):
    """(draw, group) watts, without distortion."""
    loads = (np.abs(result.w) ** 2).sum(1) + np.einsum("dnn->dn", result.U).real
    return np.add.reduceat(loads, np.cumsum([0, *groups[:-1]]), axis=1)


def capped(scenario, channels, groups, share):
    """With the first group held to this share of what it radiates when free."""
    free = wpcn.solve(channels, scenario)
    cap = share * radiated(free, groups)[0, 0]
    caps = [float(watts_to_dbm(cap)), *[30.0] * (len(groups) - 1)]
    return scenario.replace(ap_groups=groups, group_pmax_ap_dbm=caps), cap, free


def test_one_user_gets_the_capped_group_in_full_and_the_rest_from_the_other():
    scenario = wpcn.Scenario(preset="downlink", eavesdroppers=0, users=1, ap_antennas=24, rate_req=3)
    channels = scenario.sample(1, seed=1)
    limited, cap, _ = capped(scenario, channels, [8, 16], 0.2)
    near, far = (np.linalg.norm(part) for part in np.split(channels.h[0, 0], [8]))
    rest = ((np.sqrt(7 * scenario.noise_w) - near * np.sqrt(cap)) / far) ** 2
    result = wpcn.solve(channels, limited)
    assert result.status[0] == "optimal"
    assert result.energy[0] == pytest.approx(cap + rest, rel=2e-5)


@pytest.mark.parametrize(
    ("keys", "groups"),
    [
        ({}, [2, 4]),
        ({"k1": 1e-3, "k2": 1, "rate_req": 4}, [3, 3]),
        ({"preset": "downlink", "ap_antennas": 9, "eve_antennas": 1, "user_csi_error": 1e-3, "rate_req": 2}, [4, 5]),
        ({"preset": "downlink", "ap_antennas": 8, "csi_error": 0, "rate_tol": 0}, [1, 3, 4]),
    ],
)
def test_a_binding_cap_costs_what_the_reference_engine_finds(keys, groups):
    scenario = wpcn.Scenario(**keys)
    channels = scenario.sample(1, seed=2)
    limited, cap, free = capped(scenario, channels, groups, 0.5)
    result = wpcn.solve(channels, limited)
    assert result.status[0] == "optimal"
    assert result.energy[0] > free.energy[0] * (1 + 1e-5)
    assert 0.99 * cap < radiated(result, groups)[0, 0] <= cap * (1 + 1e-6)
    times = result.tau if not scenario.mains else None
    assert result.energy[0] == pytest.approx(
        wpcn.solve(channels, limited, engine="cvxpy", tau=times).energy[0], rel=1e-4
    )
    report = wpcn.audit(channels, limited, free)
    assert report.slack["group_pmax_ap"][0] == pytest.approx(-1.0, abs=0.01)
    assert "group_pmax_ap: a group" in report.reason[0]


def test_the_key_means_what_an_own_constraint_does():
    scenario = wpcn.Scenario(preset="downlink", eavesdroppers=0)
    channels = scenario.sample(1, seed=3)
    limited, cap, _ = capped(scenario, channels, [2, 4], 0.3)
    own = wpcn.solve(channels, scenario, constraints=lambda x, _: cp.real(cp.trace((sum(x.W) + x.U)[:2, :2])) <= cap)
    assert wpcn.solve(channels, limited).energy[0] == pytest.approx(own.energy[0], rel=2e-5)


def test_caps_that_cannot_serve_the_rates_are_infeasible():
    scenario = wpcn.Scenario(preset="downlink", ap_groups=[3, 3], group_pmax_ap_dbm=-80)
    assert wpcn.solve(scenario.sample(2, seed=0), scenario).status.tolist() == 2 * ["infeasible"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"group_pmax_ap_dbm": 10}, "needs ap_groups"),
        ({"ap_groups": [2, 2], "group_pmax_ap_dbm": 10}, "counts 4 antennas, but the access point has 6"),
        ({"ap_groups": [2, 4], "group_pmax_ap_dbm": [1, 2, 3]}, "lists 3 caps, but ap_groups lists 2"),
        ({"ap_groups": [0, 6]}, "ap_groups"),
        ({"ap_groups": [2.5, 3.5]}, "ap_groups"),
    ],
)
def test_groups_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.solve(wpcn.Scenario().sample(1, seed=0), wpcn.Scenario(**keys))
