import csv

import known_cases
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn

PAPER = known_cases.load("paper")


def assert_proved(result, known=np.inf, tolerance=1e-3):
    assert (result.lower_bound <= np.minimum(result.energy, known * (1 + 1e-5))).all()
    assert (result.energy <= result.lower_bound * (1 + tolerance)).all()


@pytest.mark.parametrize(
    ("keys", "scheme"),
    [
        ({"eavesdroppers": 2, "user_csi_error": 1e-4, "jamming_residual": 0.01, "rate_req": 4}, "optimal"),
        ({"bystanders": 2, "bystander_max_dbm": [-60, np.inf], "bystander_min_dbm": [-np.inf, -70]}, "optimal"),
        ({"eh_input_w": [1e-4, 1e-3, 1e-2], "eh_output_w": [0, 3e-4, 6e-3], "antenna_pmax_ps_dbm": 20}, "optimal"),
        ({"preset": "downlink"}, "zero-forcing"),
        ({"eve_noise_dbm": -80, "rate_req": 4}, "no-jamming"),
        ({"pmax_ps_dbm": 40, "pmax_ap_dbm": 40}, "isotropic"),
        ({"rate_req": 0}, "optimal"),
    ],
    ids=str,
)
def test_it_covers_the_wider_model_and_the_baselines(keys, scheme):
    scenario = from_paper(**keys)
    result = wpcn.solve(scenario.sample(1), scenario, scheme=scheme)
    assert result.status[0] == "optimal"
    assert_proved(result)


def test_the_tolerance_can_be_set():
    result = wpcn.solve(PAPER.channels, PAPER.scenario, tolerance=2e-5)
    assert_proved(result, tolerance=2e-5)
    assert result.gap == pytest.approx(1 - result.lower_bound / result.energy)


def test_a_method_that_claims_no_optimum_keeps_its_design():
    plain, measured = (wpcn.solve(PAPER.channels[0], PAPER.scenario, "ao", certify=flag) for flag in (False, True))
    assert measured.energy == plain.energy
    assert np.isnan(plain.lower_bound[0])
    assert measured.lower_bound[0] == pytest.approx(PAPER.best_energy[0], rel=1.1e-3)


def test_a_method_that_finds_nothing_learns_whether_anything_exists():
    scenario = PAPER.scenario.replace(antenna_pmax_ap_dbm=-30)  # infeasible, but not by the cheap bound
    assert wpcn.solve(PAPER.channels[0], scenario, "grid", grid_points=3).status[0] == "failed"
    result = wpcn.solve(PAPER.channels[0], scenario, "grid", grid_points=3, certify=True)
    assert (result.status[0], result.energy[0], result.lower_bound[0]) == ("infeasible", np.inf, np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"certify": True, "scheme": "linear-harvester"}, "designs for other hardware"),
        ({"certify": True, "scheme": lambda channels, scenario: None}, "no optimum to prove"),
        ({"certify": True, "tolerance": 0}, "tolerance must be"),
        ({"certify": 0.01}, "True or False"),
        ({"method": "grid", "tolerance": 0.01}, "Add certify"),
    ],
)
def test_what_it_cannot_cover_is_refused(options, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.solve(PAPER.channels, PAPER.scenario, **options)


def test_the_commands(run_cli, tmp_path):
    ran = run_cli("solve", "--count", 1, "--certify", "--tolerance", 0.01, "--out", tmp_path / "r.npz")
    assert "Proved for 1 design" in ran.out
    assert_proved(wpcn.Result.load(tmp_path / "r.npz"), tolerance=0.01)
    sweep = ("sweep", "--scheme", "optimal,ignore-impairments", "--no-plot", "--out", tmp_path / "s")
    for count in (1, 2):
        assert run_cli(*sweep, "--count", count, "--certify").status == 0
    with open(tmp_path / "s" / "summary.csv", encoding="utf-8-sig") as file:
        optimal, baseline = csv.DictReader(file)
    assert (optimal["proved"], baseline["proved"]) == ("2", "0")
    assert 0 < float(optimal["above_bound_max_percent"]) <= 0.1
    assert "the certified tolerance was 0.001" in run_cli(*sweep, "--count", 2).err
