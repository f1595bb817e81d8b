"""One test for each departure from the paper in docs/model.md. The sixth is with alternating optimisation's tests."""

import known_cases
import numpy as np
import printed_problem as printed
import pytest
from made_designs import changed

import wpcn_torch as wpcn
from wpcn_torch.model.harvester import logistic

PAPER = known_cases.load("paper")
SMALL = printed.unit_channels(1)


@pytest.fixture(scope="module")
def small():
    result = wpcn.solve(SMALL, printed.SCENARIO, method="exact", tau=printed.TAU)
    assert result.status[0] == "optimal"
    return result


@pytest.fixture(scope="module")
def optimum():
    return wpcn.solve(PAPER.channels, PAPER.scenario, method="exact")


def leakage(design):
    return wpcn.audit(SMALL, printed.SCENARIO, design).leakage.max()


def principal(covariances):
    """The rank-one matrices of the same power."""
    direction = np.linalg.eigh(covariances)[1][:, :, -1:]
    return np.trace(covariances, axis1=1, axis2=2)[:, None, None] * direction * direction.conj().transpose(0, 2, 1)


def test_1_full_distortion_matrices_promise_what_no_amplifier_does(small):
    power, design = printed.solve(SMALL, full_distortion=True)
    assert power < small.energy[0] * (1 - 1e-3)
    assert leakage(design) > 1.005 * printed.SCENARIO.rate_tol


def test_2_the_printed_c2b_asks_for_no_jamming(small):
    _, design = printed.solve(SMALL, reversed_c2b=True)
    assert np.abs(design.U).max() + np.abs(design.Z).max() < 1e-5
    assert leakage(design) > 2 * printed.SCENARIO.rate_tol
    assert printed.solve(SMALL)[0] == pytest.approx(small.energy[0], rel=1e-5)


def test_3_one_slack_for_all_users_costs_energy(small):
    assert printed.solve(SMALL, shared_slack=True)[0] > small.energy[0] * (1 + 1e-3)


def test_4_rank_one_jamming_leaks(optimum):
    levels = np.linalg.eigvalsh(optimum.Z)
    assert (levels[:, -2] > 1e-3 * levels[:, -1]).all()
    truncated = changed(optimum.design, U=principal(optimum.U), Z=principal(optimum.Z))
    report = wpcn.audit(PAPER.channels, PAPER.scenario, truncated)
    assert (report.leakage.max(axis=1) > 2 * PAPER.scenario.rate_tol).all()


def test_5_the_harvester_is_convex_below_b():
    s = PAPER.scenario
    received = np.linspace(0, 3 * s.eh_b, 301)
    bend = np.diff(logistic(received, s.eh_m, s.eh_a, s.eh_b), 2)
    assert (bend[:98] > 0).all()
    assert (bend[101:] < 0).all()


def test_7_the_printed_noise_cannot_carry_the_printed_rate():
    scenario = wpcn.Scenario.load("printed").replace(rate_req=8)
    channels = scenario.sample(2000)
    # Even with no interference, no jamming and a saturated harvester, no split of the slot pays for the beams.
    share = np.linspace(0.05, 1, 400)[:, None]
    beams = (2 ** (8 / share) - 1) * (scenario.noise_w / (np.abs(channels.h) ** 2).sum(axis=2)).sum(axis=1)
    assert (share * beams / scenario.efficiency_ap > (1 - share) * scenario.eh_m).all()
    assert (wpcn.solve(channels[:5], scenario, method="exact").status == "infeasible").all()
    assert (wpcn.solve(channels[:5], scenario.replace(noise_dbm=-110), method="exact").status == "optimal").all()


@pytest.mark.parametrize(("preset", "peak"), [("paper", 1.63), ("physical", 0.81)])
def test_8_the_printed_harvester_creates_energy(preset, peak):
    s, received = wpcn.Scenario.load(preset), np.geomspace(1e-6, 1, 2000)
    assert (logistic(received, s.eh_m, s.eh_a, s.eh_b) / received).max() == pytest.approx(peak, abs=0.005)


def test_9_the_papers_grid_misses_the_optimum(optimum):
    grid, zoomed = (wpcn.solve(PAPER.channels, PAPER.scenario, method="grid", zoom=zoom) for zoom in (0, 3))
    assert (optimum.tau[:, 0] < 1 / 40).all()
    assert (grid.energy > 1.02 * optimum.energy).all()
    assert (zoomed.energy < 1.01 * optimum.energy).all()


def test_10_exact_knowledge_needs_a_margin():
    scenario = PAPER.scenario.replace(csi_error=0, k1=0)
    channels = scenario.replace(users=1).sample(3)
    result = wpcn.solve(channels, scenario, method="exact")
    # The optimum without a margin jams exactly along the beam, as the eavesdropper hears it.
    aim = np.linalg.pinv(channels.E.conj().mT) @ channels.G.conj().mT @ result.w.mT
    Z = 1.001 * aim @ aim.conj().mT / (2 ** (scenario.rate_tol / result.tau[:, 1, None, None]) - 1)
    edge = changed(result.design, U=0 * result.U, Z=Z)
    assert (wpcn.audit(channels, scenario, edge).slack["leakage"] > 0).all()
    nudge = 1 + 1e-7 * np.arange(6)[:, None] / 6
    nudged = wpcn.Channels(L=channels.L, h=channels.h, f=channels.f, G=channels.G * nudge, E=channels.E)
    assert np.isinf(wpcn.audit(nudged, scenario, edge).leakage).all()
    assert wpcn.audit(nudged, scenario, result).holds.all()
