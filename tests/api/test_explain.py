import cvxpy as cp
import pytest

import wpcn_torch as wpcn

DOWNLINK = wpcn.Scenario(preset="downlink", eavesdroppers=0, noise_dbm=30, pmax_ap_dbm=30)  # both 1 W


def test_distortion_is_cured_by_less_of_it_or_a_lower_rate_and_not_by_caps_or_leakage():
    scenario = wpcn.Scenario(k1=1e-2, k2=1, rate_req=[8, 7.9])
    channels = scenario.sample(1)
    (cures,) = wpcn.explain(channels, scenario)
    assert list(cures) == ["rate_req", "k1"]
    for key, value in cures.items():
        assert wpcn.solve(channels, scenario.replace(**{key: value})).status[0] == "optimal"
    assert wpcn.solve(channels, scenario.replace(k1=1.03 * cures["k1"])).status[0] == "infeasible"


def test_each_cure_lies_just_inside_its_limit_and_other_draws_have_none():
    channels = wpcn.Channels(h=[[[2, 0]], [[1, 0]], [[0, 0]]])
    served, weak, deaf = wpcn.explain(channels, DOWNLINK.replace(rate_req=2))
    assert served == deaf == {}
    assert weak == {"rate_req": 0.99, "noise_dbm": 25.19, "pmax_ap_dbm": 34.81}  # 1, and ∓4.77 dB


def test_a_cure_is_for_the_scheme_and_the_constraints_that_were_given():
    channels, scenario = wpcn.Channels(h=[[[4, 0]], [[2, 1]]]), DOWNLINK.replace(rate_req=2)
    assert wpcn.explain(channels, scenario, directions=[[0, 1]])[1]["rate_req"] == 0.99

    def caps(x, draw):
        return [cp.real(cp.trace(x.W[0])) <= [1, 0.2][draw]]

    assert wpcn.explain(channels, scenario, constraints=caps) == [{}, {"rate_req": 0.99, "noise_dbm": 25.19}]
    with pytest.raises(wpcn.InputError, match="no optimum"):
        wpcn.explain(channels, scenario, scheme="ignore-impairments")
