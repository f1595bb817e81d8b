"""A design that is solved with fitted keys holds on the measured curve."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wpcn_torch as wpcn
from wpcn_torch.fitting.amplifier import fit_distortion
from wpcn_torch.fitting.harvester import fit_harvester, tabulate_harvester
from wpcn_torch.fitting.points import DISTORTION, HARVESTER, Column, read_points
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.harvester import logistic
from wpcn_torch.model.physics import dbm_to_watts

INPUTS = Path(__file__).parents[1] / "cases" / "inputs"
RECEIVED = np.geomspace(1e-4, 0.08, 25)
SIGNAL = np.geomspace(0.01, 0.1, 12)


def measured(name, curve):
    return read_points(INPUTS / name, curve, (Column(), Column()))[:2]


def table(inputs, outputs):
    return tabulate_harvester(np.array(inputs, float), np.array(outputs, float))


@settings(max_examples=8)
@given(st.floats(-5, -1), st.floats(0.5, 12), st.floats(0.05, 0.4))
def test_a_logistic_harvester_is_recovered_at_any_scale(log_b, steepness, share):
    b = 10**log_b
    keys = {"eh_m": share * b, "eh_a": steepness / b, "eh_b": b}
    x = np.geomspace(b / 30, b * (1 + 8 / steepness), 25)
    found = fit_harvester(x, logistic(x, **keys)).keys
    assert {key: found[key] for key in keys} == pytest.approx(keys, rel=1e-4)


def test_a_logistic_curve_stays_just_below_noisy_points():
    y = logistic(RECEIVED, 0.024, 150, 0.014) * np.random.default_rng(0).normal(1, 0.02, 25)
    fit, between = fit_harvester(RECEIVED, y), np.geomspace(1e-4, 1, 500)
    assert fit.keys["eh_m"] == pytest.approx(0.024, rel=0.1)
    assert (fit.model(between) / np.interp(between, RECEIVED, y)).max() == pytest.approx(1, abs=1e-3)
    assert (fit.model(RECEIVED) <= y * (1 + 1e-6)).all()


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        (RECEIVED, 0.5 * RECEIVED, "do not reach its saturation"),
        (RECEIVED, 0.5 * RECEIVED * np.exp(-RECEIVED / 0.01), "give away"),
        (RECEIVED[-5:], logistic(RECEIVED[-5:], 0.024, 150, 0.0014), "more than it takes in"),
        (RECEIVED[::12], logistic(RECEIVED[::12], 0.024, 150, 0.014), "so few points"),
    ],
)
def test_a_logistic_curve_that_cannot_be_trusted_gives_way_to_the_table(x, y, cause):
    fit = fit_harvester(x, y)
    assert cause in fit.notes[0]
    assert fit.keys == table(x, y).keys


@pytest.mark.parametrize("distance_m", [10, 40])
def test_designs_hold_on_a_rectifier_with_a_turn_on(distance_m):
    x, y = measured("turn-on.csv", HARVESTER)
    fit = fit_harvester(x, y)
    assert fit.model(dbm_to_watts(-12)) == pytest.approx(0, abs=1e-12)
    scenario = wpcn.Scenario(**fit.keys, k1=0, rate_req=2, ps_ap_distance_m=distance_m)
    channels = scenario.sample(3)
    result = wpcn.solve(channels, scenario)
    received = np.einsum("dia,dij,dja->d", channels.L.conj(), result.V, channels.L).real
    assert (result.status == "optimal").all()
    assert (result.tau[:, 0] * np.interp(received, x, y) >= result.energy_ap * (1 - 1e-6)).all()


def test_a_table_takes_the_lower_of_points_that_disagree():
    with pytest.warns(wpcn.InputWarning, match="several curves"):
        fit = table([0, 1, 1, 2, 3, 4, 5], [0, 0.1, 0.3, 1.1, 0.9, 2, 1.5])
    assert fit.keys == {"eh_input_w": [0, 1, 2, 3, 4], "eh_output_w": [0, 0.1, 0.9, 0.9, 2]}
    assert [note.split()[0] for note in fit.notes] == ["Took", "Left", "Lowered", "The"]


def test_nothing_is_promised_below_the_points():
    assert table([1, 2], [0.6, 1]).keys == {"eh_input_w": [0.999, 1, 2], "eh_output_w": [0, 0.6, 1]}


def test_too_many_points_are_thinned_to_a_table_that_a_file_holds(tmp_path):
    x = np.geomspace(1e-4, 1, 3000)
    fit = table(x, x / (2 + x))
    assert len(fit.keys["eh_input_w"]) == 1000
    assert fit.model(x) == pytest.approx(x / (2 + x), rel=1e-4)
    wpcn.Scenario(**fit.keys).save(tmp_path / "table.toml")
    assert wpcn.Scenario.load(tmp_path / "table.toml") == wpcn.Scenario(**fit.keys)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.just(0.0) | st.floats(1e-9, 0.9), st.just(0.0) | st.floats(1e-12, 1)), max_size=8))
def test_no_fit_promises_more_than_any_points_show(points):
    x, y = np.array([*points, (0.95, 0.1), (1, 0.1)]).T
    with warnings.catch_warnings(action="ignore", category=wpcn.InputWarning):
        harvester, amplifier = table(x, y), fit_distortion(x + 1e-3, y)
    rising = x <= harvester.keys["eh_input_w"][-1]
    assert (harvester.model(np.array([float(f"{each:.8g}") for each in x]))[rising] <= y[rising] * (1 + 1e-6)).all()
    added = amplifier.model(x + 1e-3)
    allowed = x + 1e-3 + added <= dbm_to_watts(amplifier.keys["antenna_pmax_ap_dbm"]) * (1 + 1e-6)
    assert (added >= y * (1 - 1e-6))[allowed].all()


@pytest.mark.parametrize(("k1", "k2"), [(2.258e5, 7.687), (0.01, 1.0), (0.5, 3.0)])
def test_a_power_law_is_recovered_and_capped_at_the_last_point(k1, k2):
    keys = fit_distortion(SIGNAL, distortion(SIGNAL, k1, k2)).keys
    assert (keys["k1"], keys["k2"]) == pytest.approx((k1, k2))
    assert dbm_to_watts(keys["antenna_pmax_ps_dbm"]) == pytest.approx(0.1 + distortion(0.1, k1, k2))


def test_a_floor_and_a_knee_allow_no_rate_that_the_transmitter_cannot_carry():
    scenario = wpcn.Scenario(preset="downlink", **fit_distortion(*measured("evm-knee.csv", DISTORTION)).keys)
    channels = wpcn.Channels.load(INPUTS / "evm-knee.npz", scenario)
    statuses = [wpcn.solve(channels, scenario.replace(rate_req=rate)).status[0] for rate in (7.5, 8, 8.15, 9)]
    assert statuses == ["optimal", "optimal", "infeasible", "infeasible"]  # the measured curve allows 8.14


@pytest.mark.parametrize("fit", [fit_harvester, fit_distortion])
@pytest.mark.parametrize(("x", "y"), [([], []), ([1, 1, 1, 1], [1, 2, 3, 4]), ([1, 2, 3, 4], [0, 0, 0, 0])])
def test_too_few_points_are_refused(fit, x, y):
    with pytest.raises(wpcn.InputError, match="points or more"):
        fit(np.array(x, float), np.array(y, float))


def test_points_in_the_wrong_unit_are_noticed():
    with pytest.raises(wpcn.InputError, match="Check the units"):
        fit_harvester(1e3 * RECEIVED, 1e3 * logistic(RECEIVED, 0.024, 150, 0.014))
    with pytest.warns(wpcn.InputWarning, match="more than they take in"):
        fit_distortion(3 * SIGNAL, distortion(3 * SIGNAL, 2.258e5, 7.687))
