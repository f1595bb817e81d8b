"""Optional links, several listeners, and the scenario's numbers as a solve sees them."""

import json
import pickle
import re
from math import inf

import numpy as np
import pytest

from wpcn_torch import Channels, Design, InputError, Scenario
from wpcn_torch.model.channels import LINKS

CROWD = Scenario(ps_antennas=3, ap_antennas=4, eavesdroppers=5, bystanders=6)
TABLE = {"eh_input_w": [1e-3, 2e-3, 4e-3], "eh_output_w": [0, 1e-3, 1e-3]}


def only(names):
    links = CROWD.sample(7).links
    return Channels(**{name: links[name] for name in names})


@pytest.mark.parametrize(
    ("names", "ps", "eavesdroppers", "bystanders"),
    [("h", 0, 0, 0), ("hG", 0, 5, 0), ("hp", 0, 0, 6), ("hfGp", 3, 5, 6), ("Lh", 3, 0, 0), ("LhfGEpq", 3, 5, 6)],
)
def test_what_is_absent_has_no_length_and_a_missing_link_is_zero(names, ps, eavesdroppers, bystanders):
    made = only(names)
    eve = 2 if eavesdroppers else 0
    for channels in (made, made[:], Channels(**made.links), pickle.loads(pickle.dumps(made))):
        assert "".join(channels.links) == names
        assert channels.digest() == made.digest()
        assert (channels.ps_antennas, channels.eavesdroppers, channels.bystanders) == (ps, eavesdroppers, bystanders)
        assert channels.stacked("G").shape == (7, eavesdroppers, 4, eve)
        assert channels.stacked("E").shape == (7, eavesdroppers, ps, eve)
        assert (channels.f.shape, channels.q.shape) == ((7, 2, ps), (7, bystanders, ps))
        for name in LINKS:
            assert getattr(channels, name).dtype == np.complex128
            assert getattr(channels, name).any() == (name in names)


def test_the_eavesdroppers_axis_is_counted_against_h():
    h = np.ones((2, 4))
    assert Channels(h=h, G=np.ones((3, 4, 1))).G.shape == (1, 3, 4, 1)
    assert Channels(h=h, G=np.ones((1, 4, 1))).G.shape == (1, 4, 1)
    assert Channels(h=h, G=np.ones((4, 1))).stacked("G").shape == (1, 1, 4, 1)
    with pytest.raises(InputError, match="'draw' axis has two lengths"):
        Channels(h=h[None], G=np.ones((3, 4, 1)))
    with pytest.raises(InputError, match="eavesdroppers = 17"):
        Channels(h=h, G=np.ones((17, 4, 1)))
    with pytest.raises(InputError, match=re.escape("G[0, 0, 0, 0]")):
        Channels(h=h, G=np.full((3, 4, 1), np.nan))


@pytest.mark.parametrize(("names", "words"), [("hE", "E is given without G"), ("hq", "q is given without p")])
def test_a_forgotten_link_from_the_access_point_is_refused(names, words):
    with pytest.raises(InputError, match=words):
        only(names)


def test_a_design_may_have_no_power_station():
    none = np.zeros((0, 0))
    assert Design([0, 1], np.ones((2, 4)), none, np.eye(4), none)[0].V.shape == (1, 0, 0)


def test_more_listeners_extend_fewer_and_move_no_other_link():
    many, few = CROWD.sample(3, seed=4), CROWD.replace(eavesdroppers=1, bystanders=2).sample(3, seed=4)
    alone = CROWD.replace(eavesdroppers=0, bystanders=0).sample(3, seed=4)
    assert list(alone.links) == ["L", "h", "f"]
    assert all(np.array_equal(link, getattr(many, name)) for name, link in alone.links.items())
    assert all(np.array_equal(getattr(few, name), getattr(many, name)[:, 0]) for name in "GE")
    assert all(np.array_equal(getattr(few, name), getattr(many, name)[:, :2]) for name in "pq")
    assert CROWD.sample(1, seed=4, start=2).digest() == many[2].digest()
    assert list(Scenario(preset="downlink").sample(1).links) == ["h", "G"]


def test_a_bystander_in_the_eavesdroppers_place_has_its_gains():
    channels = CROWD.replace(ap_bystander_distance_m=30, ps_bystander_distance_m=40, bystander_gain_dbi=10).sample(200)
    power = {name: np.mean(np.abs(link) ** 2) for name, link in channels.links.items()}
    assert (power["p"] / power["G"], power["q"] / power["E"]) == pytest.approx((10, 10), rel=0.08)


def test_resolved_leaves_nothing_open():
    scenario = Scenario(k1_ap=0, k2=3, k3=[1, 2], bystander_min_dbm=-70, mains=True)
    values = scenario.resolved(only("hp"))
    assert all(value.dtype == np.float64 for value in values.values())
    expected = {"k1_ap": 0, "k1_ps": 2.258e5, "k2_ap": 3, "k2_ps": 3, "k3": [1, 2], "noise_dbm": [-110, -110]}
    expected |= {"bystander_min_dbm": [-70] * 6, "bystander_max_dbm": [inf] * 6, "eh_input_w": [], "mains": 1}
    expected |= {"eve_noise_dbm": -inf, "antenna_pmax_ps_dbm": inf, "circuit_ps_w": 0, "slot_s": 1}
    assert {key: values[key].tolist() for key in expected} == expected
    values["k3"][:] = 9
    assert scenario.resolved(only("hp"))["k3"].tolist() == [1, 2]
    values = Scenario(**TABLE).resolved(only("LhfGE"))
    assert (values["circuit_ps_w"], values["eh_output_w"].tolist()) == (50e-6, TABLE["eh_output_w"])


@pytest.mark.parametrize(
    ("keys", "names", "words"),
    [
        ({}, "hf", "no link L"),
        ({"bystander_max_dbm": -60}, "LhfGE", "no link p"),
        ({"bystander_min_dbm": [-60, -inf]}, "LhfGEp", "lists 2 values, but the channels have 6 bystanders"),
        ({"noise_dbm": [-90] * 3}, "LhfGE", "noise_dbm lists 3 values, but the channels have 2 users"),
    ],
)
def test_a_scenario_that_does_not_fit_the_channels_is_refused(keys, names, words):
    with pytest.raises(InputError, match=words):
        Scenario(**keys).resolved(only(names))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (TABLE | {"eh_output_w": [0, 2e-3, 1e-3]}, "falls from 0.002 to 0.001"),
        (TABLE | {"eh_output_w": [1e-4, 2e-3, 3e-3]}, "must start at 0"),
        (TABLE | {"eh_input_w": [1e-3, 1e-3, 2e-3]}, "must rise"),
        (TABLE | {"eh_input_w": [1e-3, 2e-3]}, "lists 2 points, but eh_output_w lists 3"),
        (TABLE | {"eh_input_w": [-20, -10, 0]}, "For -20 dBm, write 1e-05"),
        (TABLE | {"eh_input_w": None}, "lists 0 points"),
        ({"bystander_min_dbm": [-70, -50], "bystander_max_dbm": -60}, "is above bystander_max_dbm = -60"),
        ({"bystander_min_dbm": [-70] * 2, "bystander_max_dbm": [-60] * 3}, "lists 2 values"),
        ({"bystander_min_dbm": inf}, "finite"),
        ({"bystander_max_dbm": 1e-9}, "looks like watts"),
        ({"noise_dbm": [-100, 1e-14]}, "looks like watts"),
        ({"pmax_ap_dbm": np.nan}, "finite"),
        ({"pmax_ap_dbm": -inf}, "finite"),
        ({"k2_ps": 0.5}, "not exact"),
        ({"k3": [1, 101]}, "not exact"),
        ({"jamming_residual": 10}, "For 10 %, write 0.1"),
        ({"user_csi_error": 1}, "less than 1"),
        ({"mains": 2}, "boolean"),
        ({"bystanders": 65}, "64"),
    ],
)
def test_bad_values_are_explained(keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Scenario(**keys)


def test_infinities_and_absent_keys_survive_json_and_toml(tmp_path):
    scenario = Scenario(preset="downlink", bystander_max_dbm=[inf, -60], eve_noise_dbm="none", **TABLE)
    assert scenario.eve_noise_dbm is None
    assert Scenario(**json.loads(scenario.model_dump_json(), parse_constant=pytest.fail)) == scenario
    scenario.save(tmp_path / "s.toml")
    assert Scenario.load(tmp_path / "s.toml") == scenario
