import subprocess
import sys

import known_cases
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from presets import from_paper
from trained import draw_of, random_tensors, small_problems

import wpcn_torch as wpcn
from wpcn_torch.initialiser import Initialiser, load_initialiser
from wpcn_torch.initialiser.checkpoint import write_checkpoint

PAPER = from_paper()


def energies(problems, method, **options):
    return np.array([wpcn.solve(*problem, method, **options).energy[0] for problem in problems])


def assert_in_range(prediction, draw):
    assert draw.window[0] <= prediction.time <= draw.window[1]
    assert 0.0 <= prediction.charge_time <= 1.0 - prediction.time
    assert 1.0 <= prediction.price < np.inf


def test_predict_is_near_the_optimum_on_a_mix_of_sizes_and_rates():
    problems = small_problems(200, seed=901)
    best = energies(problems, "fast")
    excess = np.nan_to_num(energies(problems, "predict"), nan=np.inf)[np.isfinite(best)] / best[np.isfinite(best)] - 1
    assert len(excess) > 150
    assert excess.min() > -1e-4
    assert np.median(excess) < 2e-3
    assert np.mean(excess < 0.03) >= 0.97


@pytest.mark.parametrize("keys", [{}, {"k3": 3}, {"residual_energy_j": 1e-4}, {"ps_antennas": 3, "eve_antennas": 3}])
def test_predict_makes_one_solve_and_fewer_iterations_than_fast(keys):
    scenario = PAPER.replace(**keys)
    predicted, best = (wpcn.solve(scenario.sample(30, seed=906), scenario, method) for method in ("predict", "fast"))
    assert np.mean(predicted.solves == 1) >= 0.8
    assert np.median(predicted.iterations) <= np.median(best.iterations)
    assert np.nanmedian(predicted.energy / best.energy) < 1.01


def test_the_network_improves_on_the_sketch_where_the_ap_has_to_jam():
    scenario = PAPER.replace(ps_antennas=2, eve_antennas=4, rate_req=6)
    channels, shipped, misses = scenario.sample(30, seed=902), load_initialiser(), []
    for i in range(len(channels)):
        found = shipped.estimate(draw := draw_of((channels[i], scenario)))
        sketched = found.survey.outlook
        true = draw.engine.solve(draw.query(sketched.time, sketched.price)).power[0] / scenario.efficiency_ap
        error = np.log(true / sketched.ap)
        misses.append(np.abs([error, error - 0.05 * np.sinh(found.outputs.time[0])]))
    by_sketch, by_network = np.median(misses, axis=0)
    assert by_network < 0.7 * by_sketch


@pytest.mark.parametrize("size", [0.05, 30.0])
def test_a_network_of_noise_leaves_fast_as_accurate(size, tmp_path):
    write_checkpoint(path := tmp_path / "noise.safetensors", random_tensors(size), {})
    problems = small_problems(25, seed=903, varied=0.5)
    np.testing.assert_allclose(energies(problems, "fast", checkpoint=path), energies(problems, "exact"), rtol=1e-4)


@pytest.mark.parametrize("name", known_cases.ALL)
def test_times_fit_the_slot_whatever_the_network_says(name):
    case = known_cases.load(name)
    for initialiser in (load_initialiser(), Initialiser(random_tensors(1e12))):
        for i in range(len(case.channels)):
            draw = draw_of((case.channels[i], case.scenario))
            if not draw.obstacle:
                assert_in_range(initialiser.estimate(draw).times, draw)


@pytest.mark.parametrize(
    ("keys", "zero"),
    [
        ({"ps_antennas": 1, "ap_antennas": 1, "eve_antennas": 1, "users": 1, "rate_req": 2}, ""),
        ({"ps_antennas": 30, "ap_antennas": 30}, ""),
        ({"ap_antennas": 2, "users": 3, "rate_req": 1}, ""),
        ({"eve_antennas": 14, "rate_req": 3}, ""),
        ({"rate_req": 1e-9}, ""),
        ({"rate_req": 25, "noise_dbm": -200, "k1": 0}, ""),
        ({"rate_req": [0, 5]}, ""),
        ({"circuit_ap_w": 0, "circuit_ps_w": 0}, ""),
        ({"csi_error": 0}, ""),
        ({"csi_error": 0, "rate_tol": 0}, ""),
        ({"csi_error": 3, "rate_req": 4}, ""),
        ({"rate_tol": 100}, ""),
        ({"residual_energy_j": 1}, "L"),
        ({}, "G"),
        ({"rate_req": 5}, "E"),
        ({"k3": 1}, "f"),
        ({"eavesdroppers": 0}, ""),
        ({"eavesdroppers": 3, "eve_noise_dbm": -60}, ""),
        ({"user_csi_error": 0.01, "rate_req": 3}, ""),
        ({"jamming_residual": 1, "rate_tol": [0.1, 2], "k3": [0, 2], "noise_dbm": [-110, -100]}, ""),
        ({"antenna_pmax_ap_dbm": -18, "antenna_pmax_ps_dbm": 20}, ""),
        ({"bystanders": 2, "bystander_min_dbm": -70}, ""),
        ({"mains": True, "ps_antennas": 0}, ""),
    ],
)
def test_far_outside_the_training_range_predict_still_finds_a_good_design(keys, zero):
    scenario = PAPER.replace(**keys)
    drawn = scenario.sample(1, seed=904)
    channels = wpcn.Channels(**{name: link * (name != zero) for name, link in drawn.links.items()})
    found = load_initialiser().estimate(draw := draw_of((channels, scenario)))
    assert np.isfinite(found.survey.draw).all()
    assert np.isfinite(found.survey.users).all()
    assert_in_range(found.times, draw)
    assert wpcn.solve(channels, scenario, "predict").energy[0] < 1.25 * wpcn.solve(channels, scenario).energy[0]


@settings(max_examples=40)
@given(seed=st.integers(0, 1000), decades=st.floats(-8, 8))
def test_order_phases_and_common_scale_change_nothing(seed, decades):
    random, gain = np.random.default_rng(seed), 10.0**decades
    rates = np.array([2.0, 5.0, 6.0])
    scenario = PAPER.replace(ps_antennas=4, ap_antennas=5, eve_antennas=3, users=3, rate_req=rates)
    c = scenario.sample(1, seed)
    ps, ap, eve, user = (random.permutation(size) for size in (4, 5, 3, 3))

    def moved(link, rows, columns, factor):
        return factor * np.exp(2j * np.pi * random.random()) * link[0][np.ix_(rows, columns)]

    other = wpcn.Channels(
        L=moved(c.L, ps, ap, 1.0),
        h=moved(c.h, user, ap, gain),
        f=moved(c.f, user, ps, gain),
        G=moved(c.G, ap, eve, gain),
        E=moved(c.E, ps, eve, gain),
    )
    louder = scenario.replace(rate_req=rates[user], noise_dbm=scenario.noise_dbm + 20 * decades)
    first, second = (load_initialiser().estimate(draw_of(problem)) for problem in ((c, scenario), (other, louder)))
    np.testing.assert_allclose(second.survey.draw, first.survey.draw, atol=1e-3)
    np.testing.assert_allclose(second.survey.users, first.survey.users[user], atol=1e-3)
    np.testing.assert_allclose(second.times, first.times, rtol=1e-3)


def test_a_draw_is_predicted_alike_in_any_batch():
    channels = PAPER.sample(6, seed=905)
    whole, alone = wpcn.solve(channels, PAPER, "predict"), wpcn.solve(channels[4], PAPER, "predict")
    assert whole.tau[4].tolist() == alone.tau[0].tolist()
    assert whole.energy[4] == alone.energy[0]


def test_predicting_needs_no_torch():
    code = "import sys, wpcn_torch as w; s = w.from_paper(); w.solve(s.sample(1), s); print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout.strip() == b"False"
