import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from wpcn_torch import InputError, InputWarning
from wpcn_torch.fitting.fits import fit_distortion, fit_harvester
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.harvester import logistic
from wpcn_torch.model.physics import dbm_to_watts

RECEIVED = np.geomspace(1e-4, 0.08, 25)
SIGNAL = np.geomspace(0.01, 0.1, 12)


@settings(max_examples=25)
@given(st.floats(-5, -1), st.floats(0.5, 12), st.floats(0.05, 0.4))
def test_a_harvester_is_recovered_at_any_scale(log_b, steepness, share):
    b = 10**log_b
    keys = {"eh_m": share * b, "eh_a": steepness / b, "eh_b": b}
    x = np.geomspace(b / 30, b * (1 + 8 / steepness), 25)
    assert fit_harvester(x, logistic(x, **keys)).keys == pytest.approx(keys, rel=1e-4)


def test_noisy_points_give_the_least_squares_answer():
    truth = (0.024, 150, 0.014)
    y = logistic(RECEIVED, *truth) * np.random.default_rng(0).normal(1, 0.03, 25)
    reference = curve_fit(logistic, RECEIVED, y, p0=truth)[0]
    assert list(fit_harvester(RECEIVED, y).keys.values()) == pytest.approx(reference, rel=1e-3)


def test_the_printed_harvester_gives_out_more_than_it_takes_in():
    with pytest.warns(InputWarning) as warned:
        fit_harvester(RECEIVED, logistic(RECEIVED, 0.024, 150, 0.0014))
    assert "gives out more than it takes in below 13.5 dBm: its efficiency peaks at 162.5%" in str(warned[0].message)


def test_a_fit_that_exceeds_its_input_only_below_the_points_is_caught():
    x = RECEIVED[RECEIVED > 0.025]
    with pytest.warns(InputWarning, match="fit gives out more than it takes in"):
        fit_harvester(x, logistic(x, 0.024, 150, 0.0014))


@pytest.mark.parametrize(
    ("output", "message"),
    [(0.5 * RECEIVED, "do not reach saturation"), (0.5 * RECEIVED * np.exp(-RECEIVED / 0.01), "fit is poor")],
)
def test_a_harvester_fit_that_should_not_be_trusted(output, message):
    with pytest.warns(InputWarning, match=message):
        fit_harvester(RECEIVED, output)


def test_a_turn_on_that_the_model_cannot_follow_is_told_with_the_range_that_holds():
    x = dbm_to_watts(np.array([-14, -13, -12, -11, -10, -8, -6, 0, 6, 11, 13]))
    y = x * np.array([0.3, 2, 9, 20, 33, 49, 54, 58, 58, 44, 33]) / 100
    with pytest.warns(InputWarning, match=r"poor: at -14.0 dBm .* where 0.3% was measured.*from -6.0 dBm to 13.0 dBm"):
        fit = fit_harvester(x, y)
    assert "It holds to 20% from -6.0 dBm to 13.0 dBm." in fit.notes
    assert (abs(logistic(x, **fit.keys) / y - 1) < 0.2).tolist() == [False] * 6 + [True] * 5


@pytest.mark.parametrize(("k1", "k2"), [(2.258e5, 7.687), (0.01, 1.0), (0.5, 3.0)])
def test_distortion_is_recovered(k1, k2):
    assert fit_distortion(SIGNAL, distortion(SIGNAL, k1, k2)).keys == pytest.approx({"k1": k1, "k2": k2})


def test_k2_is_held_where_the_model_is_convex():
    with pytest.warns(InputWarning, match="k2 = 0.8"):
        assert fit_distortion(SIGNAL, 1e-3 * SIGNAL**0.8).keys["k2"] == 1


def test_distortion_above_the_signal_brings_a_warning():
    with pytest.warns(InputWarning, match="more distortion than it takes in signal above 22.0 dBm"):
        fit_distortion(3 * SIGNAL, distortion(3 * SIGNAL, 2.258e5, 7.687))


@pytest.mark.parametrize("fit", [fit_harvester, fit_distortion])
@pytest.mark.parametrize(("x", "y"), [([], []), ([1, 1, 1, 1], [1, 2, 3, 4]), ([1, 2, 3, 4], [0, 0, 0, 0])])
def test_too_few_points_are_refused(fit, x, y):
    with pytest.raises(InputError, match="points or more"):
        fit(np.array(x, float), np.array(y, float))


def test_milliwatts_taken_for_watts_are_refused():
    with pytest.raises(InputError, match="Check the units"):
        fit_harvester(1e3 * RECEIVED, 1e3 * logistic(RECEIVED, 0.024, 150, 0.014))
