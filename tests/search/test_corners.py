"""One draw of the stress test for each kind of corner that it has found."""

import pytest
import stress
import stress_problems
import stress_wider
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.methods import dispatch

PLAIN = {
    "E is 1e270 times G": 501,
    "the network's guess is of another scale": 595,
    "nearly free jamming from fewer antennas than the eavesdropper has": 400,
    "only a very faint PS can jam some combiners": 725,
    "infeasible, with a residual on the balls' multipliers": 610,
    "beams null an eavesdropper with nearly parallel antennas": 1043,
    "one beam is below the rounding of the others' jamming": 1019,
    "a warm start leaves a row far more room than its slack says": 100063,
    "the beams shrink to below the rounding of their start": 100466,
    "the jamming is 1e8 times the beams": 435,
    "a rate_tol far below the margin for exact knowledge": 300357,
    "beams must null a combiner that hears only a difference": 405764,
    "rounding blurs a null so that only a rough solve works": 402252,
    "two minima lie 2% apart": 2139,
    "the margins would cost 0.1%": 401552,
    "rounding moves the nulls at an SINR of 1e28": 414450,
    "the users' channels are so alike that their nulls are as deep": 511718,
    "a stall lies just before the edge of the feasible times": 508846,
    "the battery pays for nearly all, at a high price": 505274,
    "only a PS that is out of earshot covers most combiners": 514437,
    "the optimum's own time stalls from a cold start": 1309950,
    "a dip lies between two times at which the energy rises": 1502697,
}
WIDER = {
    "the eavesdropper's noise overflows when G is scaled up": 58,
    "the antennas' caps leave the start 1e-13 of the jamming it needs": 353,
    "infeasible through distortion, with no cap": 535,
    "an uncapped PS has to spare bystanders": 764,
    "a bystander needs 1e30 times what the users do": 234,
    "no jamming, and an eavesdropper with almost no noise": 1275,
    "the antennas' caps are far below what the rates need": 100696,
    "the bracket creeps towards a steep far end": 1879,
    "a trace of jamming must not be worse than none": 300996,
    "the PS is too faint to jam": 301140,
    "charging needs a deep null at a bystander": 300236,
    "the PS reaches the eavesdropper far better than the AP does": 403646,
    "a start with next to no jamming looks converged": 400598,
    "a bystander's least opens a second dip at a high rate": 401115,
    "a better charging power hides between the scan's samples": 404769,
    "an outlook so steep that rounding ends its search": 410371,
    "a dip hugs the time that the receivers' distortion allows": 411290,
    "a bystander with a least hears 1e-184 of what is sent": 410595,
    "only the problem without the bystanders' most can be refuted": 410820,
    "the receivers' distortion leaves room to veil the jamming's rounding": 500423,
    "the PS's antennas are capped too low to jam": 508940,
    "the best charging power lies at the bend where an antenna meets its cap": 603050,
    "every antenna is at its cap, and the harvester has barely turned on": 701633,
    "the optimum's own times leave no margin on an antenna's cap": 900008,
    "charging at a kink of the harvester's table just fills the slot": 906987,
    "at an SINR of 1e9 users hear even a trace of jamming": 908764,
    "so they do with no bound on the leakage": 908769,
    "the cheaper side of a step in the harvester's table is just out of reach": 1105251,
    "two dips lie 0.2% apart at the edge of the feasible times": 1407677,
    "the harvest needed is below the rounding of the table's turn-on": 1407442,
}


@pytest.mark.parametrize("kind", PLAIN | WIDER)
def test_every_answer_holds_and_none_refutes_another(kind):
    assert stress.examine((PLAIN | WIDER)[kind], wider=kind in WIDER).faults == []


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize(
    ("index", "energy"), [(803263, 0.01334237), (803884, 0.1740698), (1000889, 3.033578e-5), (1002301, 0.01281851)]
)
def test_the_deeper_dip_is_found_where_users_hear_jamming_or_distortion(index, energy, method):
    drawn = stress_wider.problem(index)
    result = wpcn.solve(drawn.channels, drawn.scenario, method, scheme=drawn.scheme)
    assert result.energy[0] == pytest.approx(energy, rel=2e-5)


def test_a_rough_solve_that_misses_a_tiny_signal_does_not_rule_out_a_dip():
    drawn = stress_wider.problem(1200743)
    assert wpcn.solve(drawn.channels, drawn.scenario).energy[0] == pytest.approx(0.01503347, rel=2e-5)


@pytest.mark.parametrize("strength", [1e-14, 1e-13, 3e-13, 1e-12, 3e-12, 1e-11])
def test_a_ps_at_the_edge_of_earshot_costs_what_a_silent_one_does(strength):
    scenario = from_paper(ap_antennas=3, eve_antennas=4, rate_req=0.13, csi_error=0)
    links = scenario.sample(10, seed=1).links
    faint, silent = (wpcn.solve(wpcn.Channels(**links | {"E": s * links["E"]}), scenario) for s in (strength, 0))
    assert list(faint.status) == ["optimal"] * 10
    assert faint.energy == pytest.approx(silent.energy, rel=2e-5)


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_a_descent_keeps_a_cheap_design_whose_gap_is_wide(method):
    drawn = stress_wider.problem(1406401)
    result = wpcn.solve(drawn.channels, drawn.scenario, method)
    assert result.energy[0] < wpcn.solve(drawn.channels, drawn.scenario, tau=(0.905, 0.095)).energy[0] < 0.004


def test_a_flat_minimum_in_the_charging_power_is_found_under_distortion():
    drawn = stress_wider.problem(3000992)
    assert wpcn.solve(drawn.channels, drawn.scenario).energy[0] == pytest.approx(6.23198e-3, rel=2e-5)


def test_a_gap_at_a_very_high_sinr_names_the_cause(monkeypatch):
    monkeypatch.setattr(dispatch, "CONVERGED", 0.0)
    drawn = stress_problems.problem(414450)
    result = wpcn.solve(drawn.channels, drawn.scenario, "exact")
    assert result.status[0] == "feasible"
    assert "double precision" in result.reason[0]


def test_a_least_that_only_the_relaxation_meets_names_the_cause():
    drawn = stress_wider.problem(404778)
    result = wpcn.solve(drawn.channels, drawn.scenario, scheme=drawn.scheme)
    assert result.status[0] == "failed"
    assert "recovered from the relaxation" in result.reason[0]
