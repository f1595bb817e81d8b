import known_cases
import numpy as np
import pytest
from queries import SMALL, capped, charging, objective, of_kind, transmission

import wpcn_torch as wpcn
from wpcn_torch.engines.conic import solver
from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import BY_CONSTANT, BY_SINR, Verdict


def scaled(users=2, **factors):
    channels = SMALL.replace(users=users).sample(1)
    return wpcn.Channels(**{link: getattr(channels, link) * factors.get(link, 1) for link in "LhfGE"})


def cost(conditions, query):
    return objective(CvxpyEngine(conditions), query)


@pytest.mark.parametrize(
    "changes",
    [
        {"rate_req": 13, "noise_dbm": -200},
        {"csi_error": 0},
        {"csi_error": 1.3},  # the eavesdropper can cancel both estimates
        {"k1": 1e-3, "k2": 1, "k3": 5},
        {"k1": 0.5, "k2": 1.6, "user_csi_error": 1e-3, "eve_noise_dbm": -110, "rate_req": 2},
        {"users": 4, "ap_antennas": 4, "rate_req": 2},
    ],
    ids=str,
)
def test_it_closes_the_gap_and_agrees_with_the_native_engine(changes):
    conditions, query = transmission(**changes)
    answer = CvxpyEngine(conditions).solve(query)
    assert answer.verdict == Verdict.SOLVED
    assert answer.gap <= 2e-6 * (query.cost @ answer.power)
    assert query.cost @ answer.power == pytest.approx(objective(NativeEngine(conditions), query), rel=5e-6)


def test_one_user_with_no_eavesdropper_gets_the_matched_beam():
    channels = scaled(users=1, G=0)
    conditions, query = transmission(channels, k1=0)
    power = CvxpyEngine(conditions).solve(query).power
    assert power[0] == pytest.approx(-query.sinr[2] * query.constant[2] / np.linalg.norm(channels.h) ** 2, rel=1e-6)
    assert power[1] < 1e-6 * power[0]


@pytest.mark.parametrize("strength", [1e-4, 1e-9, 1e-30])
def test_a_station_that_barely_jams_is_like_one_that_cannot(strength):
    assert cost(*transmission(scaled(E=strength))) == pytest.approx(cost(*transmission(scaled(E=0))), rel=2e-6)


def test_a_station_that_jams_for_nothing_is_like_no_eavesdropper():
    conditions, query = transmission(scaled(E=1e12))
    answer = CvxpyEngine(conditions).solve(query)
    assert query.cost @ answer.power == pytest.approx(cost(*transmission(scaled(G=0))), rel=2e-6)
    assert answer.gap <= 2e-6 * (query.cost @ answer.power)


def test_prices_are_slopes():
    conditions, query = transmission(k1=0.5, k2=1.6)
    engine = CvxpyEngine(conditions)
    query = capped(query, 0.998 * engine.solve(query).power[0])
    prices = engine.solve(query).prices
    for field, kind, step in (("sinr", "rate", 1e-4), ("sinr", "leakage", 1e-3), ("constant", "pmax_ap", 1e-4)):
        rows, value = of_kind(conditions, kind), getattr(query, field)
        up, down = (objective(engine, query._replace(**{field: value * (1 + s * rows)})) for s in (step, -step))
        slope = prices[BY_SINR] @ rows if field == "sinr" else -(prices[BY_CONSTANT] * value) @ rows
        assert slope == pytest.approx((up - down) / (2 * step), rel=5e-3)


@pytest.mark.parametrize("changes", [{}, {"pmax_ap_dbm": 0}, {"users": 3}], ids=str)
def test_its_certificates_prove_infeasibility(changes):
    """No simple bound refutes these, so the status rests on the proof's check of Clarabel's ray."""
    scenario = wpcn.Scenario(preset="downlink", **{"ap_antennas": 3} | changes)
    result = wpcn.solve(scenario.sample(1, seed=0), scenario, engine="cvxpy")
    assert (result.status[0], result.solves[0] > 0) == ("infeasible", True)


def test_a_solver_that_gives_up_is_a_stall(monkeypatch):
    conditions, query = transmission()
    monkeypatch.setitem(solver.SETTINGS, "max_iter", 1)
    assert CvxpyEngine(conditions).solve(query).verdict == Verdict.STALLED

    def breaks(*_, **__):
        raise ArithmeticError

    monkeypatch.setattr(solver, "run", breaks)
    assert CvxpyEngine(conditions).solve(query).verdict == Verdict.STALLED


def test_an_ideal_amplifier_charges_along_the_strongest_direction():
    conditions, query = charging(k1=0)
    gain = np.linalg.norm(SMALL.sample(1).L[0], 2) ** 2
    assert -cost(conditions, query) == pytest.approx(gain * query.constant[1], rel=1e-6)


@pytest.mark.parametrize("name", ["cvxpy-dearer", "cvxpy-infeasible", "cvxpy-raises"])
def test_badly_scaled_draws_get_their_known_answers(name):
    case = known_cases.load(f"faults/{name}")
    result = wpcn.solve(case.channels, case.scenario, engine="cvxpy", tau=case.fixed_tau)
    assert result.status[0] == ("optimal" if np.isfinite(case.fixed_energy[0]) else "infeasible")
    np.testing.assert_allclose(result.energy, case.fixed_energy, rtol=case.tolerance)
