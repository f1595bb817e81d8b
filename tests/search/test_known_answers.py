from dataclasses import replace

import known_cases
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.studies.bench.problems import mixed_problem


def check(case, result, expected):
    feasible = np.isfinite(expected)
    assert result.status.tolist() == ["optimal" if ok else "infeasible" for ok in feasible]
    np.testing.assert_allclose(result.energy, expected, rtol=case.tolerance)
    assert wpcn.audit(case.channels, case.scenario, result).holds.tolist() == feasible.tolist()
    assert all(result.reason[~feasible])
    assert (result.lower_bound <= np.minimum(result.energy, expected * (1 + 1e-5))).all()
    assert (result.energy <= result.lower_bound * (1 + 1e-3)).all()


def from_start(channels, scenario, time, price):
    start = wpcn.solve(channels, scenario)
    start = replace(start, tau=np.array([[0, time * scenario.slot_s]]), price_energy=np.array([price]))
    return wpcn.solve(channels, scenario, start=start)


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("name", ["no-jamming", "open-gap-1", "open-gap-2", "table-kink", "table-wrong-dip"])
def test_draws_with_a_false_local_optimum(name, method):
    case, scheme = known_cases.load(f"false-optima/{name}"), name if name == "no-jamming" else "optimal"
    check(case, wpcn.solve(case.channels, case.scenario, method, scheme=scheme), case.best_energy)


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
def test_a_bad_start_costs_only_time(name):
    case = known_cases.load(name)
    case = replace(case, channels=case.channels[0])
    for time in (1e-9, 0.5, 0.7, 0.8, 0.9, 0.97, 0.999, np.nan):
        for price in (1.0, 300.0, 1e9):
            check(case, from_start(case.channels[0], case.scenario, time, price), case.best_energy[:1])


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
    early, hump, late = (
        wpcn.solve(channels, scenario, "predict", start=(0, time)).energy[0] for time in (0.38, 0.55, 0.9)
    )
    assert late < early < hump
    for time in (0.38, 0.9):
        assert from_start(channels, scenario, time, 1000.0).energy[0] <= late * (1 + 1e-5)


@pytest.mark.parametrize("index", [1051, 1272, 1824, 2303, 5005059, 5011018])
def test_the_proof_closes_where_charging_has_a_kink_or_leakage_forbids_a_floor(index):
    channels, scenario, scheme = mixed_problem(index)
    result = wpcn.solve(channels, scenario, scheme=scheme)
    assert np.isin(result.status, ("optimal", "infeasible")).all()
    assert not result.fallbacks.any()
