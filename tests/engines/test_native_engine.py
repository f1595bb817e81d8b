"""The native engine against the CVXPY engine, and its own promises."""

import known_cases
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from dual_bounds import least_cost
from presets import from_paper
from queries import Draw, capped, charging, margin_query, objective, transmission

import wpcn_torch as wpcn
from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.engines.native import NativeEngine, charge
from wpcn_torch.engines.phase_one import charging_query
from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Verdict, unsolved
from wpcn_torch.model.conditions import PS, weights_at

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
    "noisy eavesdroppers": {"eavesdroppers": 2, "eve_noise_dbm": -80},
    "uncertain users who hear the jamming": {"user_csi_error": 1e-3, "jamming_residual": 0.1, "rate_req": 3},
    "antenna caps": {"antenna_pmax_ap_dbm": -28},
    "bystanders": {"bystanders": 2, "bystander_max_dbm": (-95, np.inf), "bystander_min_dbm": (-np.inf, -75)},
}


def make_draw(**keys):
    scenario = from_paper(**SMALL | keys)
    return Draw(scenario.sample(1, seed=3), scenario)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("price", [1.0, 200.0])
def test_phase_two_agrees_with_cvxpy(regime, price):
    draw = make_draw(**REGIMES[regime])
    query = draw.query(0.9, price)
    ours, reference = draw.engine.solve(query), CvxpyEngine(draw.conditions).solve(query)
    assert ours.verdict == reference.verdict == Verdict.SOLVED
    cost, is_rate = query.cost @ ours.power, draw.demand.timed > 0
    assert cost == pytest.approx(query.cost @ reference.power, rel=2e-6, abs=0)
    np.testing.assert_allclose(ours.prices[BY_SINR, is_rate], reference.prices[BY_SINR, is_rate], rtol=5e-3)
    leak_prices = [answer.prices[BY_SINR, ~is_rate].sum() for answer in (ours, reference)]
    assert leak_prices[0] == pytest.approx(leak_prices[1], rel=5e-3, abs=1e-4 * cost)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"k1": 0},
        {"k1": 0.5, "k2": 1.6},
        {"ps_antennas": 1},
        {"ps_antennas": 8},
        {"antenna_pmax_ps_dbm": 21},
        {"bystanders": 1, "bystander_max_dbm": -45},
    ],
)
def test_phase_one_agrees_with_cvxpy(keys):
    conditions, _ = charging(**keys)
    size = conditions.channels.shape[1] - conditions.ap
    for power in (1.0, 0.3, 1e-3, 5.0):
        ours, query = charge(conditions, power, np.zeros((size, size), complex)), charging_query(conditions, power)
        theirs, unit = CvxpyEngine(conditions).solve(query), query.demand[-1]
        assert ours.received == pytest.approx(unit * theirs.margin, rel=1e-6, abs=0)
        slope = unit * theirs.prices[BY_CONSTANT, PS]
        assert ours.prices[PS] == pytest.approx(slope, rel=1e-3, abs=1e-6 * ours.received / power)
        assert np.trace(ours.covariance).real <= power * (1 + 1e-9)


def test_saturated_amplifiers_over_a_scattered_link_charge_with_several_beams():
    conditions, _ = charging(ps_antennas=24, ap_antennas=24, rician_factor_db=-20)
    ours, query = charge(conditions, 10.0, np.zeros((24, 24), complex)), charging_query(conditions, 10.0)
    general = NativeEngine(conditions).solve(query)
    assert np.linalg.eigvalsh(general.point().covariances[-1])[-2] > 0.05
    assert ours.received == pytest.approx(general.margin * query.demand[-1], rel=2e-6)


@pytest.mark.parametrize("scheme", ["optimal", "zero-forcing"])
def test_an_eavesdropper_who_can_nearly_cancel_both_estimates_costs_no_restart(scheme):
    scenario = from_paper(ap_antennas=3, ps_antennas=1, eve_antennas=3, csi_error=0.003, rate_req=2)
    result = wpcn.solve(scenario.sample(8, seed=5), scenario, scheme=scheme)
    assert set(result.status) == {"optimal"}
    assert result.iterations.max() <= 30


def test_one_beam_is_refused_where_it_is_only_stationary():
    conditions, _ = charging(k1=0)
    L = conditions.channels[:, conditions.ap :].T
    gains, beams = np.linalg.eigh(L @ L.conj().T)
    assert charge(conditions, 1.0, np.outer(beams[:, -2], beams[:, -2].conj())).received == pytest.approx(
        gains[-1], rel=1e-6
    )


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
    query, cold = draw.query(0.905, 210.0), NativeEngine(draw.conditions)
    draw.engine.solve(draw.query(0.9, 200.0))
    before = draw.engine.work.iterations
    assert objective(draw.engine, query) == pytest.approx(objective(cold, query), rel=2e-6)
    assert draw.engine.work.iterations - before < cold.work.iterations


@pytest.mark.parametrize("keys", [{}, {"k1": 0.5, "k2": 1.6}, {"user_csi_error": 1e-3}])
def test_infeasibility_begins_where_the_margin_says(keys):
    draw = make_draw(**keys)
    query = capped(draw.query(0.9, 100.0), 1e-4)
    multiple = draw.engine.solve(margin_query(draw.demand, query)).margin - 1
    for share, verdict in ((0.999, Verdict.SOLVED), (1.001, Verdict.INFEASIBLE)):
        noisier = np.where(draw.demand.timed > 0, share * multiple, 1.0) * query.constant
        assert NativeEngine(draw.conditions).solve(query._replace(constant=noisier)).verdict == verdict


def test_when_the_engine_gives_up_the_draw_has_failed_and_is_not_infeasible(monkeypatch):
    scenario = from_paper(**SMALL)
    monkeypatch.setattr(CvxpyEngine, "solve", lambda *_: unsolved(Verdict.STALLED))
    for tau in (None, (0.1, 0.8)):
        result = wpcn.solve(scenario.sample(1, seed=3), scenario, engine="cvxpy", tau=tau)
        assert result.status[0] == "failed"
        assert np.isnan(result.energy[0])


def test_a_panic_in_clarabel_fails_that_draw_alone(monkeypatch):
    class PanicException(BaseException):
        pass

    honest, scenario = CvxpyEngine.solve, wpcn.Scenario(preset="downlink", **SMALL)
    channels = scenario.sample(2, seed=3)

    def panic(*arguments, **options):
        raise PanicException("Eigval error")

    def with_the_first_draw_panicking(engine, *arguments):
        with monkeypatch.context() as patch:
            if np.array_equal(engine.conditions.channels[0, : channels.ap_antennas], channels.h[0, 0]):
                patch.setattr(SolvingChain, "solve_via_data", panic)
            return honest(engine, *arguments)

    monkeypatch.setattr(CvxpyEngine, "solve", with_the_first_draw_panicking)
    result = wpcn.solve(channels, scenario, engine="cvxpy")
    assert result.status.tolist() == ["failed", "optimal"]


def test_an_infeasible_downlink_without_caps_is_refuted_in_one_pass():
    keys = {"ap_antennas": 6, "users": 6, "eavesdroppers": 2, "rate_req": 2, "user_csi_error": 0.01}
    uncapped = {"ps_antennas": 0, "mains": True, "k1": 0, "pmax_ap_dbm": np.inf, "pmax_ps_dbm": np.inf}
    conditions, query = transmission(**keys | uncapped, jamming_residual=1, eve_noise_dbm=-110)
    engine = NativeEngine(conditions)
    assert engine.solve(query).verdict == Verdict.INFEASIBLE
    assert engine.work.iterations <= 25


@pytest.mark.parametrize("seed", range(6))
def test_with_exact_knowledge_the_multipliers_prove_the_gap_without_a_restart(seed):
    keys = {"ps_antennas": 4, "ap_antennas": 2, "eve_antennas": 1, "csi_error": 0, "k3": 3.5, "rate_req": 5}
    conditions, query = transmission(from_paper(**keys).sample(1, seed=seed), **keys)
    engine = NativeEngine(conditions)
    answer = engine.solve(query)
    weights, loads = weights_at(conditions, query.sinr), (np.abs(answer.point().factors) ** 2).sum((0, 2))
    proven = least_cost(conditions, weights, query.constant, query.cost, answer.multipliers(), loads)
    assert proven == pytest.approx(query.cost @ answer.power, rel=1e-4)
    assert engine.work.iterations <= 30
