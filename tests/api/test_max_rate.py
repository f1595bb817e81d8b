import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.model.harvester import logistic

SMALL = {"ps_antennas": 3, "ap_antennas": 3}
SCENARIOS = {
    "paper": {},
    "physical": {"preset": "physical"} | SMALL,
    "receiver-distortion": {"k3": 17.5},
    "amplifier-distortion": {"k1": 1e9, "k2": 5} | SMALL,
    "interference": {"users": 3, "ap_antennas": 2, "ps_antennas": 2},
    "one-antenna": {"users": 1, "ap_antennas": 1, "ps_antennas": 2, "eve_antennas": 1},
    "three-users": {"users": 3, "ap_antennas": 4, "ps_antennas": 2},
    "battery": {"residual_energy_j": 1e-3, "slot_s": 0.1} | SMALL,
    "caps": {"pmax_ps_dbm": 12, "pmax_ap_dbm": -14} | SMALL,
    "below-the-tolerated-leakage": {"noise_dbm": -62, "eve_antennas": 6, "ps_antennas": 2, "ap_antennas": 3},
    "nulling": {"csi_error": 0, "rate_tol": 0},
    "no-circuit-power": {"circuit_ap_w": 0, "circuit_ps_w": 0} | SMALL,
}
PAPER = from_paper()


def altered(channels, **factors):
    return wpcn.Channels(**{name: getattr(channels, name) * factors.get(name, 1) for name in "LhfGE"})


@pytest.mark.filterwarnings("ignore:.*the proof that none exists 0.01% beyond it stopped short")
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_draw_is_solved_just_below_its_highest_rate_and_not_just_above(name):
    scenario = from_paper(**SCENARIOS[name])
    channels = scenario.sample(2)
    for draw, rate in enumerate(wpcn.max_rate(channels, scenario)):
        below, above = (wpcn.solve(channels[draw], scenario.replace(rate_req=rate * f)) for f in (0.999, 1.001))
        assert below.status[0] in ("optimal", "feasible")
        assert above.status[0] == "infeasible"


def test_one_user_without_an_eavesdropper_gets_the_capacity_of_what_the_ap_can_harvest():
    s = from_paper(users=1, k1=0)
    channels = altered(s.sample(3), G=0)
    time = np.linspace(0.01, 0.99, 9801)[:, None]
    harvest = logistic(s.pmax_ps_w * np.linalg.norm(channels.L, 2, axis=(1, 2)) ** 2, s.eh_m, s.eh_a, s.eh_b)
    power = ((1 - time) / time * harvest - s.circuit_ap_w) * s.efficiency_ap
    capacity = time * np.log2(1 + power * np.linalg.norm(channels.h[:, 0], axis=1) ** 2 / s.noise_w)
    assert wpcn.max_rate(channels, s) == pytest.approx(capacity.max(axis=0), rel=2e-4)


def test_zero_means_that_no_rate_can_be_served():
    channels = PAPER.sample(2)
    silent_user = altered(channels, h=np.array([[1, 0], [1, 1]])[:, :, None])
    assert wpcn.max_rate(silent_user, PAPER).tolist() == [0, wpcn.max_rate(channels[1], PAPER)[0]]
    assert not wpcn.max_rate(channels, PAPER.replace(rate_tol=0)).any()
    assert not wpcn.max_rate(altered(channels, L=0), PAPER).any()
    crowded = from_paper(rate_tol=0, csi_error=0, ap_antennas=2)
    assert not wpcn.max_rate(crowded.sample(2), crowded).any()


def test_a_battery_alone_serves_a_rate():
    scenario, channels = PAPER.replace(residual_energy_j=1e-6), altered(PAPER.sample(1), L=0)
    (rate,) = wpcn.max_rate(channels, scenario)
    statuses = [wpcn.solve(channels, scenario.replace(rate_req=rate * f)).status[0] for f in (0.999, 1.001)]
    assert statuses == ["optimal", "infeasible"]


def test_the_answer_ignores_the_asked_rates_the_order_and_the_workers():
    scenario = from_paper(**SMALL)
    channels = scenario.sample(10)
    rates = wpcn.max_rate(channels, scenario)
    assert np.array_equal(wpcn.max_rate(channels[::-1], scenario.replace(rate_req=(0, 1, 50)), workers=2)[::-1], rates)


def test_bad_arguments_are_refused():
    with pytest.raises(wpcn.InputError, match=r"takes \(Channels, Scenario\)"):
        wpcn.max_rate(PAPER, PAPER.sample(1))
    with pytest.raises(wpcn.InputError, match="workers"):
        wpcn.max_rate(PAPER.sample(1), PAPER, workers=0)
