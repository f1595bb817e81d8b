"""The stored corners. Many are absurd, and there an honest `feasible` or `failed` is enough. No claim may be false."""

import corners
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn

ABSURD = 38  # its gains are 200 dB apart and its dips differ by 0.07%, so either is within the proof's tolerance
TWO_DIPS = [n for n, kind in enumerate(corners.KINDS) if ("dip" in kind or "minim" in kind) and n != ABSURD]


@pytest.mark.parametrize("number", range(len(corners.KINDS)), ids=corners.KINDS)
def test_no_claim_is_false_and_no_known_design_is_much_cheaper(number):
    channels, scenario, scheme, known = corners.load(number)
    result = wpcn.solve(channels, scenario, scheme=scheme)
    status, energy = result.status[0], result.energy[0]
    assert not result.lower_bound[0] > known * (1 + 1e-6)
    assert bool(result.reason[0]) == (status != "optimal")
    assert wpcn.audit(channels, scenario, result).holds[0] == (status in ("optimal", "feasible"))
    assert status != "optimal" or energy <= known * (1 + 1e-3)


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("number", TWO_DIPS)
def test_the_deeper_of_two_dips_is_found(number, method):
    channels, scenario, scheme, known = corners.load(number)
    assert wpcn.solve(channels, scenario, method, scheme=scheme).energy[0] <= known * (1 + 2e-5)


@pytest.mark.parametrize("strength", [1e-14, 1e-13, 1e-12, 1e-11])
def test_a_ps_at_the_edge_of_earshot_costs_what_a_silent_one_does(strength):
    scenario = from_paper(ap_antennas=3, eve_antennas=4, rate_req=0.13, csi_error=0)
    links = scenario.sample(3, seed=1).links
    faint, silent = (wpcn.solve(wpcn.Channels(**links | {"E": s * links["E"]}), scenario) for s in (strength, 0))
    assert np.isfinite(faint.energy).all()
    assert faint.energy == pytest.approx(silent.energy, rel=2e-5)


def test_a_floor_that_only_the_relaxation_meets_names_the_cause():
    channels, scenario, scheme, _ = corners.load(len(corners.KINDS) - 1)
    result = wpcn.solve(channels, scenario, scheme=scheme)
    assert result.status[0] == "failed"
    assert "recovered from the relaxation" in result.reason[0]
