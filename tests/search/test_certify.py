import csv

import known_cases
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.methods import collect, dispatch
from wpcn_torch.model.solution import Multipliers
from wpcn_torch.search.bracket import descend
from wpcn_torch.search.price import best_at
from wpcn_torch.verify.charging_bound import ChargingBound
from wpcn_torch.verify.energy_bound import EnergyBound

PAPER = known_cases.load("paper")


def assert_proved(result, known=np.inf, tolerance=1e-3):
    assert (result.lower_bound <= np.minimum(result.energy, known * (1 + 1e-5))).all()
    assert (result.energy <= result.lower_bound * (1 + tolerance)).all()


@pytest.mark.parametrize("name", known_cases.FREE_TIME)
def test_the_bound_lies_just_below_every_known_answer(name):
    case = known_cases.load(name)
    assert_proved(wpcn.solve(case.channels, case.scenario, certify=True), case.best_energy)


@pytest.mark.parametrize("name", [*known_cases.FIXED_TIME, "faults/cvxpy-raises"])
def test_at_given_times_too(name):
    case = known_cases.load(name)
    assert_proved(wpcn.solve(case.channels, case.scenario, tau=case.fixed_tau, certify=True), case.fixed_energy)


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
    result = wpcn.solve(scenario.sample(1), scenario, scheme=scheme, certify=True)
    assert result.status[0] == "optimal"
    assert_proved(result)


def test_the_tolerance_can_be_set():
    assert np.isnan(wpcn.solve(PAPER.channels, PAPER.scenario).lower_bound).all()
    assert_proved(wpcn.solve(PAPER.channels[0], PAPER.scenario, certify=True, tolerance=1e-4), tolerance=1e-4)


def test_a_method_that_claims_no_optimum_keeps_its_design():
    plain, measured = (wpcn.solve(PAPER.channels[0], PAPER.scenario, "ao", certify=flag) for flag in (False, True))
    assert measured.energy == plain.energy
    assert measured.lower_bound[0] == pytest.approx(PAPER.best_energy[0], rel=1.1e-3)


def test_a_method_that_finds_nothing_learns_whether_anything_exists():
    scenario = PAPER.scenario.replace(antenna_pmax_ap_dbm=-30)  # infeasible, but not by the cheap bound
    assert wpcn.solve(PAPER.channels[0], scenario, "grid", grid_points=3).status[0] == "failed"
    result = wpcn.solve(PAPER.channels[0], scenario, "grid", grid_points=3, certify=True)
    assert (result.status[0], result.energy[0], result.lower_bound[0]) == ("infeasible", np.inf, np.inf)


def test_a_start_in_the_wrong_basin_is_caught(monkeypatch):
    case = known_cases.load("hard/two-basins-small")

    def dearest_dip(draw, *_):
        starts = (best_at(draw, time) for time in 1 - np.geomspace(1e-3, 0.99, 30))
        return max((descend(draw, start) for start in starts if start.solved), key=lambda trial: trial.energy)

    monkeypatch.setattr(collect.PlainDraws, "settle", lambda *_, **__: None)
    monkeypatch.setattr(dispatch, "refine", dearest_dip)
    assert wpcn.solve(case.channels, case.scenario).energy[0] > 1.002 * case.best_energy[0]
    result = wpcn.solve(case.channels, case.scenario, certify=True)
    assert result.energy[0] <= case.best_energy[0] * (1 + case.tolerance)
    assert wpcn.audit(case.channels, case.scenario, result).holds[0]
    assert_proved(result, case.best_energy)


@pytest.mark.parametrize("harm", [1e-3, 0.3, 1e3])
def test_corrupted_multipliers_never_raise_the_bound_above_the_optimum(harm, monkeypatch):
    rng, case = np.random.default_rng(0), known_cases.load("harsh-amplifier")

    def shaken(array):
        return array * (1 + harm * (1 + rng.normal(size=np.shape(array))))

    for bound in (EnergyBound, ChargingBound):

        def add(self, *arguments, honest=bound.add):
            *others, multipliers, loads = arguments
            return honest(self, *others, Multipliers(*map(shaken, multipliers)), shaken(loads))

        monkeypatch.setattr(bound, "add", add)
    result = wpcn.solve(case.channels[0], case.scenario, certify=True, tolerance=0.01)
    assert 0 < result.lower_bound[0] <= result.energy[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"certify": True, "scheme": "linear-harvester"}, "designs for other hardware"),
        ({"certify": True, "scheme": lambda channels, scenario: None}, "no stated problem"),
        ({"certify": True, "constraints": lambda x, draw: []}, "cannot cover own constraints"),
        ({"certify": True, "tolerance": 0}, "tolerance must be"),
        ({"certify": 0.01}, "True or False"),
        ({"tolerance": 0.01}, "Add certify"),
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
    assert "it was certified to a tolerance of 0.001" in run_cli(*sweep, "--count", 2).err
