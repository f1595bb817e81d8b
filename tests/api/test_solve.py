import numpy as np
import pytest
import torch
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.methods import collect
from wpcn_torch.methods import dispatch as methods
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
    assert (result.gap[designed] < 1e-5).all()
    assert (result.method, result.engine, result.channels_hash) == ("fast", "native", channels.digest())


def test_neither_order_nor_company_changes_a_draw(channels, result):
    order = np.random.default_rng(0).permutation(len(channels))
    assert_identical(wpcn.solve(channels[order], SCENARIO), result[order])
    assert_identical(wpcn.solve(channels[7], SCENARIO), result[7])


def test_workers_and_the_progress_bar_change_nothing(channels, result, capsys):
    assert_identical(wpcn.solve(channels, SCENARIO, workers=2, progress=True), result)
    assert "40/40" in capsys.readouterr().err


def test_a_design_that_does_not_hold_is_never_returned(channels, monkeypatch):
    honest, channels = methods.signals_of, channels[:6]
    result = wpcn.solve(channels, SCENARIO, "exact")

    def weak_first_beams(draw, trial):
        signals, L = honest(draw, trial), draw.batch.problems.links["L"][draw.index]
        return signals._replace(w=0.99 * signals.w) if np.array_equal(L, channels.L[first]) else signals

    first = np.argmax(result.status == "optimal")
    monkeypatch.setattr(methods, "signals_of", weak_first_beams)
    broken = wpcn.solve(channels, SCENARIO, "exact")
    assert broken.status[first] == "failed"
    assert "audit (rate" in broken.reason[first]
    assert np.isnan(broken.energy[first])
    assert np.isnan(broken.w[first]).all()
    others = np.arange(len(channels)) != first
    assert_identical(broken[others], result[others])


def test_fast_does_not_fail_where_exact_succeeds(channels, result, monkeypatch):
    honest = methods.refine

    def short_charging(*arguments):
        trial = honest(*arguments)
        return trial._replace(charging=trial.charging._replace(duration=0.0))

    monkeypatch.setattr(methods, "refine", short_charging)
    monkeypatch.setattr(collect.PlainDraws, "settle", lambda *_, **__: None)
    few, designed = channels[:8], result.status[:8] == "optimal"
    rescued, exact = wpcn.solve(few, SCENARIO), wpcn.solve(few, SCENARIO, "exact")
    assert designed.any()
    assert (rescued.status == exact.status).all()
    np.testing.assert_array_equal(rescued.energy, exact.energy)
    assert (rescued.solves == exact.solves + result.solves[:8])[designed].all()
    assert (rescued.fallbacks == designed).all()


def test_the_compiled_batch_agrees_with_the_dispatcher(channels, result, monkeypatch):
    monkeypatch.setattr(collect.PlainDraws, "settle", lambda *_, **__: None)
    assert_identical(wpcn.solve(channels, SCENARIO), result)


def test_times_for_each_draw_as_a_single_precision_tensor(channels):
    tau = torch.tensor([[0.1, 0.9], [0.3, 0.7]], requires_grad=True)
    both = wpcn.solve(channels[:2], SCENARIO.replace(rate_req=3), tau=tau)
    assert both.status.tolist() == ["optimal"] * 2
    np.testing.assert_array_equal(both.tau, tau.detach().double().numpy())


@pytest.mark.parametrize("method", methods.METHODS)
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
