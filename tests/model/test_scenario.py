import pickle
import re

import numpy as np
import pytest
from pydantic import ValidationError

from wpcn_torch import InputError, Scenario


def test_presets_differ_from_the_paper_only_where_stated():
    paper = Scenario.load("paper")
    assert paper == Scenario(eh_b=0.0014)
    assert Scenario.load("physical") == paper.replace(eh_b=0.014)
    assert Scenario.load("printed") == paper.replace(noise_dbm=-77, rate_req=2)
    assert Scenario(preset="printed", rate_req=1) == paper.replace(noise_dbm=-77, rate_req=1)
    assert (paper.noise_w, paper.pmax_ps_w, paper.pmax_ap_w) == pytest.approx((1e-14, 1, 1), rel=1e-12, abs=0)


def test_a_scenario_is_an_immutable_value():
    scenario = Scenario(rate_req=[2, 9])
    with pytest.raises(ValidationError):
        scenario.k3 = 1
    assert scenario.replace(k3=2).k3 == 2
    assert scenario.k3 == 0
    assert {pickle.loads(pickle.dumps(scenario)), Scenario(rate_req=np.array([2.0, 9.0]))} == {scenario}
    assert repr(scenario) == "Scenario(rate_req=(2.0, 9.0))"


def test_numpy_numbers_and_whole_floats_are_accepted():
    assert Scenario(users=np.int32(3), ap_antennas=4.0, k3=np.float32(2)) == Scenario(users=3, ap_antennas=4, k3=2)


def test_rates_are_one_for_all_or_one_each():
    assert Scenario(rate_req=3).rates(3).tolist() == [3, 3, 3]
    assert Scenario(rate_req=[0, 2, 9]).rates(3).tolist() == [0, 2, 9]
    with pytest.raises(InputError, match="2 rates, but the channels have 3 users"):
        Scenario(rate_req=[2, 9]).rates(3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate_rq": 1}, "Did you mean 'rate_req'?"),
        ({"K1": 0}, "Did you mean 'k1'?"),
        ({"N_AP": 4}, "Did you mean 'ap_antennas'?"),
        ({"noise_w": 1e-14}, "Did you mean 'noise_dbm'? Its unit is dBm."),
        ({"zzz": 1}, "Choose from: ps_antennas"),
        ({"efficiency_ps": 30}, "For 30 %, write 0.3"),
        ({"csi_error": 5}, "For 5 %, write 0.05"),
        ({"csi_error": -20}, "For -20 dB, write 0.01"),
        ({"eh_m": 24}, "For 24 mW, write 0.024"),
        ({"circuit_ap_w": 50}, "For 50 µW, write 5e-05"),
        ({"noise_dbm": 1e-14}, "-110 dBm"),
        ({"noise_dbm": 110}, "in dBm"),
        ({"pmax_ps_dbm": 1000}, "For 1000 mW, write 30"),
        ({"carrier_hz": 915}, "For 915 MHz, write 9.15e+08"),
        ({"rate_req": 1.6e6}, "in bit/s/Hz"),
        ({"eh_m": "24 mW"}, "For 24 mW, write 0.024"),
        ({"pmax_ap_dbm": "10W"}, "write 40"),
        ({"circuit_ps_w": "-10 dBm"}, "write 0.0001"),
        ({"slot_s": "10 ms"}, "write 0.01"),
        ({"csi_error": "1%"}, "write 0.01"),
        ({"rate_tol": "0,1"}, "decimal point"),
        ({"k2": 0.9}, "relaxation is not exact"),
        ({"k3": 101}, "relaxation is not exact"),
        ({"rate_req": [1, -2]}, "greater than or equal to 0"),
        ({"rate_req": []}, "at least 1"),
        ({"rate_req": {1, 2}}, "no order"),
        ({"rate_req": [1, True]}, "not true or false"),
        ({"rate_tol": np.nan}, "finite"),
        ({"k1": np.inf}, "finite"),
        ({"k1": None}, "valid number"),
        ({"k1": 1j}, "valid number"),
        ({"users": 2.5}, "integer"),
        ({"users": 65}, "64"),
        ({"ps_antennas": 10**30}, "128"),
        ({"eve_antennas": 0}, "greater than or equal to 1"),
    ],
)
def test_a_bad_key_or_value_is_named_with_a_hint(keys, words):
    for make in (Scenario, Scenario().replace):
        with pytest.raises(InputError, match=re.escape(words)) as refusal:
            make(**keys)
        assert next(iter(keys)) in str(refusal.value)
        assert "\n" not in str(refusal.value)


def test_a_misspelt_preset_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'physical'"):
        Scenario(preset="phisical")
