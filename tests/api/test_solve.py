import numpy as np
import pytest
import torch
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.methods import pipeline
from wpcn_torch.methods.settings import METHODS
from wpcn_torch.model.result import ARRAYS

SCENARIO = from_paper(ps_antennas=3, ap_antennas=3, rate_req=8)


@pytest.fixture(scope="module")
def channels():
    return SCENARIO.sample(40, seed=0)


@pytest.fixture(scope="module")
def result(channels):
    return wpcn.solve(channels, SCENARIO)


def assert_identical(first, second):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def test_a_result_is_what_the_audit_measures(channels, result):
    report, designed = wpcn.audit(channels, SCENARIO, result), result.status == "optimal"
    assert set(result.status) == {"optimal", "infeasible"}
    assert (report.holds == designed).all()
    np.testing.assert_array_equal(result.energy[designed], report.energy[designed])
    assert np.isinf(result.energy[~designed]).all()
    assert np.isnan(result.w[~designed]).all()
    assert min(slack[designed].min() for slack in report.slack.values()) > -1e-8
    assert (result.gap[designed] < 1e-3).all()
    assert (result.method, result.engine, result.channels_hash) == ("fast", "native", channels.digest())


def test_neither_order_nor_company_changes_a_draw(channels, result):
    order = np.random.default_rng(0).permutation(len(channels))
    assert_identical(wpcn.solve(channels[order], SCENARIO), result[order])
    assert_identical(wpcn.solve(channels[7], SCENARIO), result[7])


def test_workers_and_the_progress_bar_change_nothing(channels, result, capsys):
    assert_identical(wpcn.solve(channels, SCENARIO, workers=2, progress=True), result)
    assert "40/40" in capsys.readouterr().err


def spoil_attempts(monkeypatch, spoil):
    honest = pipeline.attempt

    def attempt(problems, settings, *arguments):
        done = honest(problems, settings, *arguments)
        spoil(problems, settings, done.found)
        return done

    monkeypatch.setattr(pipeline, "attempt", attempt)


def test_a_design_that_does_not_hold_is_never_returned(channels, result, monkeypatch):
    first, channels, result = np.argmax(result.status == "optimal"), channels[:6], result[:6]

    def weak_first_beams(problems, _, found):
        found.w[(problems.links["L"] == channels.L[first]).all(axis=(1, 2))] *= 0.99

    spoil_attempts(monkeypatch, weak_first_beams)
    broken = wpcn.solve(channels, SCENARIO)
    assert broken.status[first] == "failed"
    assert "audit (rate" in broken.reason[first]
    assert np.isnan(broken.energy[first])
    assert np.isnan(broken.w[first]).all()
    others = np.arange(len(channels)) != first
    assert_identical(broken[others], result[others])


@pytest.mark.parametrize(("spoiled", "status"), [({"fast"}, "optimal"), ({"fast", "exact"}, "feasible")])
def test_an_open_gap_tries_the_grid_and_is_never_called_optimal(channels, result, monkeypatch, spoiled, status):
    def weak_bound(_, settings, found):
        found.lower_bound[:] *= 0.9 if settings.method in spoiled else 1.0

    first = np.argmax(result.status == "optimal")
    spoil_attempts(monkeypatch, weak_bound)
    again = wpcn.solve(channels[first], SCENARIO)
    assert (again.status[0], again.fallbacks[0]) == (status, 1)
    assert again.energy[0] == pytest.approx(result.energy[first], rel=1e-5)
    assert ("1.0e-01 above" in again.reason[0]) == (status == "feasible")


def test_every_kind_of_start_gives_the_optimum_and_a_good_one_saves_iterations():
    scenario = from_paper(k1=1e-3, k2=1, rate_req=6, jamming_residual=0.01)
    channels = scenario.sample(12)
    cold = wpcn.solve(channels, scenario)
    for start in (cold.tau, torch.tensor([0.5, 0.5]), cold[::-1], cold.design, np.full(2, np.nan), cold):
        warm = wpcn.solve(channels, scenario, start=start)
        assert (warm.status == "optimal").all()
        np.testing.assert_allclose(warm.energy, cold.energy, rtol=2e-5)
    assert warm.iterations.sum() < 0.9 * cold.iterations.sum()


def test_times_for_each_draw_as_a_single_precision_tensor(channels):
    tau = torch.tensor([[0.1, 0.9], [0.3, 0.7]], requires_grad=True)
    both = wpcn.solve(channels[:2], SCENARIO.replace(rate_req=3), tau=tau)
    assert both.status.tolist() == ["optimal"] * 2
    np.testing.assert_array_equal(both.tau, tau.detach().double().numpy())


@pytest.mark.parametrize("method", METHODS)
def test_no_draws(channels, method):
    assert wpcn.solve(channels[:0], SCENARIO, method=method).w.shape == (0, 2, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "fsat"}, "Did you mean 'fast'"),
        ({"engine": "cvx"}, "cvxpy"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"grid_points": 2.5}, "grid_points must be a whole number"),
        ({"tau": (0.5, 0.6)}, "fit in the slot"),
        ({"tau": (-0.1, 0.6)}, "non-negative"),
        ({"tau": [(0.1, 0.5), (np.nan, 0.5)]}, "tau of draw 1"),
        ({"tau": (0.1, 0.2, 0.3)}, "two real times"),
        ({"tau": np.full((3, 2), 0.1)}, "each of 2 draws"),
        ({"start": (0.1, 0.2, 0.3)}, "two real times a draw"),
        ({"start": np.full((3, 2), 0.1)}, "start has 3 draws"),
        ({"start": wpcn.Design((0.1, 0.8), np.ones((2, 4)))}, "start is for"),
        ({"start": (0.1, 0.8), "method": "grid"}, "takes no start"),
        ({"tau": (0.1, 0.8), "method": "grid"}, "chooses tau itself"),
    ],
)
def test_bad_arguments(channels, arguments, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.solve(channels[:2], SCENARIO, **arguments)


def test_swapped_arguments_and_rates_for_other_users(channels):
    with pytest.raises(wpcn.InputError, match="Channels, Scenario"):
        wpcn.solve(SCENARIO, channels)
    with pytest.raises(wpcn.InputError, match="rate_req"):
        wpcn.solve(channels, from_paper(users=3, rate_req=[1, 2, 3]))
