import known_cases
import numpy as np
import pytest
from presets import from_paper
from scipy.optimize import linprog

import wpcn_torch as wpcn
from wpcn_torch.methods.alternating import printed_times
from wpcn_torch.model.problem import Problems

SCENARIOS = {
    "paper": from_paper(),
    "physical": wpcn.Scenario(preset="physical"),
    "low-rate": from_paper(rate_req=0.2),
    "unequal": from_paper(rate_req=(2, 9), slot_s=0.01),
    "idle-user": from_paper(rate_req=(0, 6)),
    "receiver-distortion": from_paper(k3=3),
    "narrow-window": from_paper(k3=3, rate_req=9),
    "amplifier-distortion": from_paper(k1=1e9, k2=5),
    "linear-distortion": from_paper(k1=1e-3, k2=1, rate_req=5),
    "battery": from_paper(residual_energy_j=1e-4),
    "full-battery": from_paper(residual_energy_j=1),
    "charging-cap": from_paper(pmax_ps_dbm=20),
    "interference": from_paper(users=3, ap_antennas=2, rate_req=0.8),
    "nulling": from_paper(csi_error=0, rate_tol=0),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_ao_falls_to_within_a_tenth_of_a_decibel_of_the_optimum(name):
    scenario = SCENARIOS[name]
    channels = scenario.sample(7)
    result, best = (wpcn.solve(channels, scenario, method) for method in ("ao", "fast"))
    assert (result.status == "feasible").all()
    assert result.history.shape == (7, 10)
    assert not (np.diff(result.history) > 0).any()
    assert np.nanmin(result.history, axis=1) == pytest.approx(result.energy, rel=1e-4)
    excess = 10 * np.log10(result.energy / best.energy)
    assert np.median(excess) < 0.1
    assert excess.min() > -1e-3


def test_6_the_printed_method_cannot_move():
    case = known_cases.load("paper")
    printed, repaired = (wpcn.solve(case.channels, case.scenario, method) for method in ("ao-printed", "ao"))
    start = wpcn.solve(case.channels, case.scenario, tau=(0.2, 0.8))
    assert printed.tau == pytest.approx(start.tau, abs=1e-5)
    assert printed.energy == pytest.approx(start.energy, rel=1e-4)
    assert (printed.energy > 1.5 * case.best_energy).all()
    assert repaired.history[:, 0] == pytest.approx(start.energy, rel=1e-4)
    assert repaired.energy == pytest.approx(case.best_energy, rel=1e-3)


@pytest.mark.parametrize("name", ["paper", "receiver-distortion", "battery", "full-battery"])
def test_the_printed_step_solves_the_papers_linear_program(name):
    scenario = SCENARIOS[name]
    channels = scenario.sample(1)
    design, scenario = (
        wpcn.solve(channels, scenario, tau=(0.1, 0.9)),
        scenario.replace(rate_req=scenario.rate_req / 1.05),
    )
    spent, harvest = design.energy_ap[0] / 0.9, max(design.energy_ap[0] - scenario.residual_energy_j, 0) / 0.1
    program = linprog(
        [design.energy_charge[0] / 0.1, spent + design.energy_jam[0] / 0.9],
        [[0, -design.rate.min() / 0.9], [0, design.leakage.max() / 0.9], [1, 1], [-harvest / spent, 1]],
        [-scenario.rate_req, scenario.rate_tol, 1, scenario.residual_energy_j / spent],
    )
    columns = {key: getattr(design, key) for key in ("tau", "rate", "energy_ap")}
    assert printed_times(Problems.of(channels, scenario), columns)[0] == pytest.approx(program.x, abs=2e-5)


@pytest.mark.parametrize("name", ["paper", "receiver-distortion", "interference"])
def test_the_repaired_step_does_as_well_as_the_best_times_for_the_same_directions(name):
    scenario = SCENARIOS[name]
    channels = scenario.sample(1)
    start, result = (wpcn.solve(channels, scenario, method) for method in ("ao-printed", "ao"))
    along = wpcn.solve(channels, scenario, directions=start.w)
    assert result.history[0, 1] <= along.energy[0] * (1 + 1e-4) < result.history[0, 0]


def test_the_start_is_the_nearest_point_of_the_grid_that_works():
    scenario = SCENARIOS["narrow-window"]
    channels = scenario.sample(1)
    cells = [(i / 20, j / 20) for j in range(14, 21) for i in range(21 - j)]
    copies = channels[np.zeros(len(cells), int)]
    works = np.array(cells)[wpcn.solve(copies, scenario, tau=cells).status == "optimal"]
    nearest = works[np.linalg.norm(works - (0.2, 0.8), axis=1).argmin()]
    assert nearest[1] > 0.8
    assert wpcn.solve(channels, scenario, "ao-printed").tau[0] == pytest.approx(nearest, abs=1e-4)


@pytest.mark.parametrize("method", ["ao", "ao-printed"])
def test_a_draw_that_no_start_serves_is_failed_not_infeasible(method):
    scenario = from_paper(residual_energy_j=1e-6, rate_req=0.01)
    drawn = scenario.sample(1)
    channels = wpcn.Channels(L=0 * drawn.L, h=drawn.h, f=drawn.f, G=drawn.G, E=drawn.E)
    assert wpcn.solve(channels, scenario).tau[0, 1] < 1 / 20
    result = wpcn.solve(channels, scenario, method)
    assert result.status[0] == "failed"
    assert np.isnan(result.history).all()


@pytest.mark.parametrize("method", ["ao", "ao-printed"])
def test_both_engines_take_the_same_steps(method):
    scenario = from_paper(ps_antennas=3, ap_antennas=3, rate_req=5)
    native, reference = (wpcn.solve(scenario.sample(1), scenario, method, engine=e) for e in ("native", "cvxpy"))
    assert reference.status[0] == "feasible"
    assert native.history[0, :2] == pytest.approx(reference.history[0, :2], rel=1e-4)
    assert native.energy == pytest.approx(reference.energy, rel=1e-4)
