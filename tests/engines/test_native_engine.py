"""The native engine against the CVXPY engine, and its own promises."""

import known_cases
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import wpcn_torch as wpcn
from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.engines.native import path
from wpcn_torch.engines.native.charging import best_charge
from wpcn_torch.engines.native.charging_beam import best_beam
from wpcn_torch.engines.native.engine import NativeEngine
from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.sdp.interior import STALLED
from wpcn_torch.search.draw import Draw

SMALL = {"ps_antennas": 3, "ap_antennas": 4, "rate_req": 4}
REGIMES = {
    "in the channels' span": {"ap_antennas": 5},
    "harsh amplifier": {"k1": 0.5, "k2": 1.6},
    "linear distortion": {"k1": 1e-3, "k2": 1},
    "receiver distortion": {"k3": 4},
    "exact knowledge": {"csi_error": 0},
    "an eavesdropper that may cancel the estimates": {"ps_antennas": 1, "ap_antennas": 2, "eve_antennas": 4},
    "more users than antennas": {"ap_antennas": 2, "users": 3, "rate_req": 1},
    "high rate": {"rate_req": 12, "noise_dbm": -120},
}


def make_draw(**keys):
    scenario = wpcn.Scenario(**SMALL | keys)
    return Draw(scenario.sample(1, seed=3), 0, scenario)


def cost(query, answer):
    return query.ap_weight * answer.ap_power + query.ps_weight * answer.ps_power


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("price", [1.0, 200.0])
def test_phase_two_agrees_with_cvxpy(regime, price):
    draw = make_draw(**REGIMES[regime])
    query = draw.query(0.9, price)
    ours, reference = draw.engine.transmit(query), CvxpyEngine(draw.link).transmit(query)
    assert ours.verdict == reference.verdict == Verdict.SOLVED
    assert draw.engine.fallbacks == 0
    assert cost(query, ours) == pytest.approx(cost(query, reference), rel=2e-6, abs=0)
    np.testing.assert_allclose(ours.sinr_prices, reference.sinr_prices, rtol=5e-3)
    assert ours.leak_price == pytest.approx(reference.leak_price, rel=5e-3, abs=1e-4 * cost(query, ours))


@pytest.mark.parametrize("keys", [{}, {"k1": 0}, {"k1": 0.5, "k2": 1.6}, {"ps_antennas": 1}, {"ps_antennas": 8}])
def test_phase_one_agrees_with_cvxpy(keys):
    link = make_draw(**keys).link
    native, reference = NativeEngine(link), CvxpyEngine(link)
    for power in (1.0, 0.3, 1e-3, 5.0):
        ours, theirs = native.charge(power), reference.charge(power)
        assert ours.received == pytest.approx(theirs.received, rel=1e-6, abs=0)
        assert ours.slope == pytest.approx(theirs.slope, rel=1e-3, abs=0)
        assert np.trace(ours.covariance).real == pytest.approx(power)


def test_one_beam_is_refused_where_it_is_only_stationary():
    L = make_draw(k1=0).link.L
    weaker = np.linalg.eigh(L @ L.conj().T)[1][:, -2]
    assert np.isnan(best_beam(L, 1.0, 0.0, 1.0, 1e-7, np.outer(weaker, weaker.conj()))[0])
    received, _, covariance, _ = best_charge(L, 1.0, 0.0, 1.0, 1e-7)
    assert best_beam(L, 1.0, 0.0, 1.0, 1e-7, covariance)[0] == pytest.approx(received, rel=1e-6)


@pytest.mark.parametrize("name", known_cases.ALL)
def test_the_engines_agree_at_fixed_time(name):
    case = known_cases.load(name)
    channels, slot = case.channels[0], case.scenario.slot_s
    tau = case.fixed_tau
    if tau is None:  # near the optimum, but with a little more time to charge
        charging, serving = np.nan_to_num(case.best_tau[0] / slot, nan=0.45)
        tau = slot * np.array([charging + 2e-4, serving - 2e-4])
    ours, reference = (wpcn.solve(channels, case.scenario, tau=tau, engine=engine) for engine in ("native", "cvxpy"))
    assert ours.status[0] == reference.status[0] == ("infeasible" if name.startswith("infeasible") else "optimal")
    assert ours.energy[0] == pytest.approx(reference.energy[0], rel=1e-5, abs=0)


def test_a_warm_start_saves_iterations_and_changes_nothing():
    draw = make_draw()
    query, cold = draw.query(0.905, 210.0), NativeEngine(draw.link)
    draw.engine.transmit(draw.query(0.9, 200.0))
    before = draw.engine.iterations
    assert cost(query, draw.engine.transmit(query)) == pytest.approx(cost(query, cold.transmit(query)), rel=2e-6)
    assert draw.engine.iterations - before < cold.iterations


@pytest.mark.parametrize("keys", [{}, {"k1": 0.5, "k2": 1.6}])
def test_infeasibility_begins_where_the_margin_says(keys):
    draw = make_draw(**keys)
    query = draw.query(0.9, 100.0)._replace(ap_cap=1e-4)
    multiple, _ = draw.engine.margin(query)
    for share, verdict in ((0.999, Verdict.SOLVED), (1.001, Verdict.INFEASIBLE)):
        weaker = 1 / np.sqrt(share * multiple)
        engine = NativeEngine(draw.link._replace(h=draw.link.h * weaker, f=draw.link.f * weaker))
        assert engine.transmit(query).verdict == verdict


def test_a_stall_falls_back_on_cvxpy_and_is_counted(monkeypatch):
    scenario = wpcn.Scenario(**SMALL)
    channels = scenario.sample(1, seed=3)
    expected = wpcn.solve(channels, scenario, tau=(0.02, 0.7))
    monkeypatch.setattr(path, "follow_path", lambda *_: (STALLED, 1, 1.0, 1.0))
    result = wpcn.solve(channels, scenario, tau=(0.02, 0.7))
    assert (expected.fallbacks[0], result.status[0]) == (0, "optimal")
    assert result.fallbacks[0] > 0
    assert result.energy[0] == pytest.approx(expected.energy[0], rel=1e-5)


def test_when_both_solvers_give_up_the_draw_has_failed_and_is_not_infeasible(monkeypatch):
    scenario = wpcn.Scenario(**SMALL)
    monkeypatch.setattr(path, "follow_path", lambda *_: (STALLED, 1, 1.0, 1.0))
    monkeypatch.setattr(CvxpyEngine, "transmit", lambda self, query: NativeEngine(self.link).approach(query, 1e-6))
    for method in ("fast", "exact"):
        result = wpcn.solve(scenario.sample(1, seed=3), scenario, method=method)
        assert result.status[0] == "failed"
        assert np.isnan(result.energy[0])


def test_a_panic_in_clarabel_fails_that_draw_alone(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic_once(*arguments, **options):
        monkeypatch.undo()
        raise PanicException("Eigval error")

    scenario = wpcn.Scenario(**SMALL)
    monkeypatch.setattr(SolvingChain, "solve_via_data", panic_once)
    result = wpcn.solve(scenario.sample(2, seed=3), scenario, tau=(0.1, 0.8), engine="cvxpy")
    assert result.status.tolist() == ["failed", "optimal"]
    assert "Eigval error" in result.reason[0]
