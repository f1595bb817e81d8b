import cvxpy as cp
import numpy as np
import pytest

import wpcn_torch as wpcn

DOWNLINK = wpcn.Scenario(preset="downlink", eavesdroppers=0, noise_dbm=30, pmax_ap_dbm=40, rate_req=1)


def test_a_limit_is_computed_under_the_sweeps_constraints_and_a_profile_by_its_largest_entry():
    def caps(x, draw):
        return [cp.real(cp.trace(x.W[1])) <= [3, 7][draw]]

    channels, scenario = wpcn.Channels(h=np.tile(np.eye(2), (2, 1, 1))), DOWNLINK.replace(rate_req=[0.5, 1])
    (row,) = wpcn.sweep(scenario, channels=channels, compute="limit_rate_req", constraints=caps)
    assert row["limit_rate_req"] == pytest.approx(2.5, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compute": "limit_k2"}, "Unknown limit 'limit_k2'"),
        ({"vary": {"budget_j": [1, 2]}}, "budget of a limit"),
        ({"vary": {"budget_j": [1, -2]}, "compute": "max_rate"}, "positive number of joules"),
        ({"schemes": ["optimal", "ignore-impairments"], "compute": ["max_rate"]}, "no optimum"),
    ],
)
def test_bad_limits_are_refused_before_the_work(tmp_path, options, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.sweep(DOWNLINK, **options, out=tmp_path / "sweep")
    assert not (tmp_path / "sweep").exists()
