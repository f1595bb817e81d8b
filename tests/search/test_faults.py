"""Inputs that invite a false status, a stall or a dearer optimum. A stored energy is that of a design which holds."""

import known_cases
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("name", ["weak-e", "huge-cap", "own-time-dearer", "own-time-failed", "own-time-infeasible"])
def test_the_stored_optimum(name, method):
    case = known_cases.load(f"faults/{name}")
    result = wpcn.solve(case.channels, case.scenario, method)
    assert (result.status == "optimal").all()
    np.testing.assert_allclose(result.energy, case.best_energy, rtol=case.tolerance)


@pytest.mark.parametrize("name", ["own-time-dearer", "own-time-failed", "own-time-infeasible"])
def test_times_that_leave_no_room_still_give_their_design(name):
    case = known_cases.load(f"faults/{name}")
    for tau in (case.best_tau, wpcn.solve(case.channels, case.scenario).tau):
        result = wpcn.solve(case.channels, case.scenario, tau=tau)
        assert (result.status == "optimal").all()
        np.testing.assert_allclose(result.energy, case.best_energy, rtol=case.tolerance)


def test_the_optimum_at_the_charging_cap_accepts_its_own_times():
    scenario = from_paper(pmax_ps_dbm=20)
    drawn = scenario.sample(20)
    channels = wpcn.Channels(**drawn.links | {"G": 0 * drawn.G})
    best = wpcn.solve(channels, scenario)
    again = wpcn.solve(channels, scenario, tau=best.tau)
    assert (again.status == "optimal").all()
    np.testing.assert_allclose(again.energy, best.energy, rtol=2e-5)


def test_the_energy_rises_steadily_to_that_of_a_silent_station_as_its_link_fades():
    scenario = from_paper()
    drawn = scenario.sample(3)
    strengths = [1, 1e-1, 1e-2, 1e-4, 1e-7, 1e-10, 1e-13, 1e-200, 0]
    energies = [wpcn.solve(wpcn.Channels(**drawn.links | {"E": s * drawn.E}), scenario).energy for s in strengths]
    assert (np.diff(np.log(energies), axis=0) > -2e-5).all()
    np.testing.assert_allclose(energies[-4], energies[-1], rtol=2e-5)


@pytest.mark.parametrize(
    "keys", [{"noise_dbm": -400}, {"rate_tol": 0, "csi_error": 0, "k1": 1e-3, "k2": 1, "rate_req": 5}]
)
def test_extreme_scenarios_are_solved(keys):
    scenario = from_paper(**keys)
    channels = scenario.sample(3)
    fast, exact = (wpcn.solve(channels, scenario, method) for method in ("fast", "exact"))
    assert {*fast.status, *exact.status} <= {"optimal", "feasible" if "noise_dbm" in keys else "optimal"}
    np.testing.assert_allclose(fast.energy, exact.energy, rtol=1e-4)


def test_the_room_kept_for_rounding_costs_nothing_at_a_tiny_rate_tol():
    scenario = from_paper(csi_error=0, rate_req=4)
    channels = scenario.sample(3)
    nulling, tiny, small = (wpcn.solve(channels, scenario.replace(rate_tol=leak)) for leak in (0, 1e-11, 1e-4))
    assert {*nulling.status, *tiny.status, *small.status} == {"optimal"}
    np.testing.assert_allclose(tiny.energy, nulling.energy, rtol=5e-5)
    assert (small.energy < tiny.energy).all()
