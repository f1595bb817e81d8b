import known_cases
import numpy as np
import pytest
from presets import from_paper
from queries import draw_of

import wpcn_torch as wpcn
from wpcn_torch.search import bracket
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.price import best_at
from wpcn_torch.search.refine import refine


def check(case, result, expected):
    feasible = np.isfinite(expected)
    assert result.status.tolist() == ["optimal" if ok else "infeasible" for ok in feasible]
    np.testing.assert_allclose(result.energy, expected, rtol=case.tolerance)
    assert wpcn.audit(case.channels, case.scenario, result).holds.tolist() == feasible.tolist()
    assert all(result.reason[~feasible])


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("name", known_cases.FREE_TIME)
def test_best_energy(name, method):
    case = known_cases.load(name)
    check(case, wpcn.solve(case.channels, case.scenario, method=method), case.best_energy)


@pytest.mark.parametrize("name", known_cases.FIXED_TIME)
def test_fixed_energy(name):
    case = known_cases.load(name)
    result = wpcn.solve(case.channels, case.scenario, tau=case.fixed_tau)
    check(case, result, case.fixed_energy)
    assert (result.tau == case.fixed_tau).all()


@pytest.mark.parametrize("name", ["measured-wifi", "hard/battery-price-jump"])
def test_fast_on_the_cvxpy_engine(name):
    case = known_cases.load(name)
    result = wpcn.solve(case.channels[0], case.scenario, engine="cvxpy")
    assert result.status[0] == "optimal"
    assert result.energy[0] == pytest.approx(case.best_energy[0], rel=case.tolerance)


@pytest.mark.parametrize(
    "name", ["near-limit", "power-capped", "small-battery", "hard/two-basins-small", "hard/two-efficiency-peaks"]
)
def test_refinement_reaches_the_optimum_from_any_guess(name):
    case = known_cases.load(name)
    for time in (1e-9, 0.5, 0.7, 0.8, 0.9, 0.97, 0.999, np.nan):
        for price in (1.0, 300.0, 1e9):
            trial = refine(draw_of(case.channels, case.scenario), Guess(time, price))
            assert trial.energy == pytest.approx(case.best_energy[0], rel=case.tolerance)


def test_the_grid_holds_and_zooming_approaches_the_optimum():
    case = known_cases.load("uneven-arrays")
    coarse, zoomed = (wpcn.solve(case.channels, case.scenario, method="grid", zoom=zoom) for zoom in (0, 4))
    assert {*coarse.status, *zoomed.status} == {"feasible"}
    np.testing.assert_allclose(20 * coarse.tau, np.round(20 * coarse.tau), atol=1e-12)
    assert (coarse.energy > 1.001 * case.best_energy).all()
    np.testing.assert_allclose(zoomed.energy, case.best_energy, rtol=case.tolerance)


def test_a_grid_that_misses_the_window_has_failed():
    case = known_cases.load("near-limit")
    assert wpcn.solve(case.channels, case.scenario, method="grid", grid_points=4).status[0] == "failed"


def test_two_basins_in_phase_two_itself():
    scenario = from_paper(
        ps_antennas=1,
        ap_antennas=2,
        eve_antennas=3,
        rate_req=0.4852,
        k1=2.293e6,
        k2=5,
        circuit_ap_w=0,
        pmax_ap_dbm=-13.73,
        residual_energy_j=1.228e-6,
    )
    channels = scenario.sample(1, seed=63)
    early, hump, late = (best_at(draw_of(channels, scenario), time).energy for time in (0.38, 0.55, 0.9))
    assert late < early < hump
    for time in (0.38, 0.9):
        assert refine(draw_of(channels, scenario), Guess(time, 1000.0)).energy <= late * (1 + 1e-5)


def test_the_slope_in_time_where_the_battery_cuts_a_jump():
    case = known_cases.load("hard/battery-price-jump")
    draw = draw_of(case.channels, case.scenario)
    for time in (0.9, 0.95, 0.99):
        before, here, after = (best_at(draw, time + step) for step in (-2e-3, 0, 2e-3))
        assert here.slope == pytest.approx((after.energy - before.energy) / 4e-3, rel=0.01)


def test_a_trial_that_cannot_close_its_gap_does_not_displace_a_nearly_converged_one(monkeypatch):
    case = known_cases.load("low-rate")
    draw, optimum = draw_of(case.channels, case.scenario), case.best_tau[0, 1]
    near, beyond = best_at(draw, 0.998 * optimum), best_at(draw, 1.002 * optimum)
    doubtful = best_at(draw, optimum)._replace(gap=near.energy)
    asked = []
    monkeypatch.setattr(bracket, "best_at", lambda *arguments, **_: asked.append(arguments) or doubtful)
    found = bracket.descend(draw, near, beyond)
    assert len(asked) == 1
    assert found.time == near.time
    assert near.energy - doubtful.energy < found.gap < 5e-5 * found.energy
