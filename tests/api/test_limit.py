import cvxpy as cp
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.api.limit_keys import KEYS
from wpcn_torch.methods import lockstep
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
    "leakage": {"rate_tol": 1e-3, "csi_error": 0.3} | SMALL,
    "below-the-tolerated-leakage": {"noise_dbm": -62, "eve_antennas": 6, "ps_antennas": 2, "ap_antennas": 3},
    "nulling": {"csi_error": 0, "rate_tol": 0},
    "no-circuit-power": {"circuit_ap_w": 0, "circuit_ps_w": 0} | SMALL,
}
PAPER = from_paper()
DOWNLINK = wpcn.Scenario(preset="downlink", eavesdroppers=0, noise_dbm=30)  # a noise of 1 W
# On these cases the proof does not reach to 0.01% of the limit. Their answers are checked like the others'.
UNPROVED = pytest.mark.filterwarnings("ignore:.*the proof stopped short")


def marked(names, unproved):
    return [pytest.param(name, marks=[UNPROVED] * (name == unproved)) for name in names]


def altered(channels, **factors):
    return wpcn.Channels(**{name: getattr(channels, name) * factors.get(name, 1) for name in "LhfGE"})


@pytest.mark.parametrize("name", marked(SCENARIOS, "leakage"))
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


def has_design(channels, scenario, energy=None, **options):
    result = wpcn.solve(channels, scenario, **options)
    assert result.status[0] != "failed"
    return bool(result.status[0] != "infeasible" and result.energy[0] <= (energy or np.inf))


def harder(key, value, share):
    nepers = np.copysign(1, KEYS[key].hardest - KEYS[key].easiest) * share
    return value + 10 / np.log(10) * nepers if key.endswith("_dbm") else value * np.exp(nepers)


WIDE = wpcn.Scenario(
    ps_antennas=2, ap_antennas=4, ap_groups=[2, 2], bystanders=1, rate_req=3, eve_noise_dbm=-100, k2=2, k1=1e-3, k3=1
).replace(jamming_residual=0.01, residual_energy_j=1e-6)


@pytest.mark.parametrize("key", KEYS)
def test_the_limit_of_each_key_within_a_budget_separates_designs_from_none(key):
    channels = WIDE.sample(1, seed=2)
    easier = ("eve_noise_dbm", "residual_energy_j", "jamming_residual")  # their hardest values cost little more
    scenario = WIDE.replace(eve_noise_dbm=-120) if key == "jamming_residual" else WIDE
    energy = wpcn.solve(channels, scenario).energy[0] * (1.003 if key in easier else 1.2)
    (value,) = wpcn.limit(channels, scenario, key, energy)
    shares = (-1, -2e-3, 2e-3, 0.1)
    found = [has_design(channels, scenario.replace(**{key: harder(key, value, share)}), energy) for share in shares]
    assert found == [True, True, False, False]


@pytest.mark.parametrize(
    ("key", "scheme"),
    [
        ("noise_dbm", "optimal"),
        ("pmax_ap_dbm", "zero-forcing"),
        ("pmax_ps_dbm", "isotropic"),
        ("k3", "optimal"),
        ("rate_req", "matched"),
        ("rate_tol", "no-jamming"),
    ],
)
def test_a_limit_without_a_budget_separates_designs_from_none(key, scheme):
    channels = WIDE.sample(1, seed=2)
    (value,) = wpcn.limit(channels, WIDE, key, scheme=scheme)
    found = [has_design(channels, WIDE.replace(**{key: harder(key, value, s)}), scheme=scheme) for s in (-1e-4, 2e-4)]
    assert found == [True, False]


def test_one_user_has_the_textbook_limits():
    channels, scenario = wpcn.Channels(h=[[1, 2j]]), DOWNLINK.replace(rate_req=2)  # ‖h‖² = 5, and an SINR of 3
    for key, energy, expected in [
        ("rate_req", 3, 4),
        ("noise_dbm", 6, 40),
        ("user_csi_error", 2.4, 0.25),  # the gain falls to (1 − √ε)²‖h‖²
        ("k3", 1.2, 100 / np.sqrt(6)),
        ("pmax_ap_dbm", None, 10 * np.log10(600)),
        ("antenna_pmax_ap_dbm", None, 10 * np.log10(1000 / 3)),  # equal gain: (1 + 2)²·cap = 3
    ]:
        (value,) = wpcn.limit(channels, scenario, key, energy)
        low, high = sorted([expected, harder(key, expected, -1e-4)])
        assert low <= value <= high, key


def test_a_budget_is_enough_for_the_proof_where_the_leakage_sets_the_limit_and_there_is_no_cap():
    scenario = wpcn.Scenario(preset="downlink", ap_antennas=4, rate_req=2)
    channels = scenario.sample(5)[3:]
    capped = wpcn.limit(channels, scenario.replace(pmax_ap_dbm=-20), "noise_dbm")
    assert wpcn.limit(channels, scenario, "noise_dbm", 1e-5) == pytest.approx(capped, abs=5e-4)


def test_a_budget_finds_the_cheaper_of_two_local_minima():
    """The battery alone pays for a short Phase II. The local search takes a long one, which needs dear charging."""
    scenario = wpcn.Scenario(users=3, ap_antennas=4, ps_antennas=4, eavesdroppers=0, pmax_ap_dbm=-20, k3=3)
    scenario = scenario.replace(rate_req=[0.865, 1.517, 0.61])
    channels, options = scenario.sample(1, seed=1176), {"energy": 1e-4, "scheme": "zero-forcing"}
    (battery,) = wpcn.limit(channels, scenario, "residual_energy_j", **options)
    found = [has_design(channels, scenario.replace(residual_energy_j=battery * f), **options) for f in (1.001, 0.999)]
    assert found == [True, False]


def test_a_profile_keeps_its_ratios_and_what_is_off_stays_off():
    channels = wpcn.Channels(h=np.eye(3), p=np.eye(3)[:2])
    rates = wpcn.limit(channels, DOWNLINK.replace(rate_req=[1, 2, 0]), "rate_req", energy=3 + 15)
    assert rates == pytest.approx(np.array([[2, 4, 0]]), rel=1e-4)
    sensing = DOWNLINK.replace(rate_req=[0, 0, 1], bystander_min_dbm=[-np.inf, 0], pmax_ap_dbm=40)
    assert wpcn.limit(channels, sensing, "bystander_min_dbm")[0] == pytest.approx([-np.inf, 39.5424], abs=5e-4)


def test_directions_and_own_constraints_lower_the_rate_as_they_should():
    channels = wpcn.Channels(h=[[[1, 2]], [[3, 1]]])
    along = wpcn.max_rate(channels, DOWNLINK, 7, directions=[[[1, 0]], [[0, 1]]])
    assert along == pytest.approx([3, 3], rel=1e-4)

    def caps(x, draw):
        return [cp.real(cp.trace(x.W[0])) <= [3, 0.3][draw]]

    assert wpcn.max_rate(channels, DOWNLINK, 7, constraints=caps) == pytest.approx([4, 2], rel=1e-4)
    assert wpcn.max_rate(channels, DOWNLINK, 1.4, constraints=caps) == pytest.approx([3, 2], rel=1e-4)


def test_the_answer_is_extreme_where_every_value_has_a_design_and_nan_where_none_has():
    channels, scenario = wpcn.Channels(h=[[[1, 0]], [[0, 0]]]), DOWNLINK.replace(rate_req=1)
    for key, extreme in [("eve_noise_dbm", -np.inf), ("rate_tol", 0), ("jamming_residual", 1), ("k1_ps", np.inf)]:
        np.testing.assert_equal(wpcn.limit(channels, scenario, key), [extreme, np.nan])
    nulling = from_paper(csi_error=0, rate_tol=0)
    assert wpcn.limit(nulling.sample(1), nulling, "csi_error") == [0]
    assert wpcn.max_rate(PAPER.sample(0), PAPER).shape == wpcn.max_secrecy_rate(PAPER.sample(0), PAPER).shape == (0,)


def test_a_draw_that_breaks_the_solver_is_nan_and_costs_no_other(monkeypatch):
    channels, real = wpcn.Channels(h=[[[1.0]], [[2.0]]]), lockstep.open_search

    def breaking(batch, times, options, i):
        if batch.two.channels[i, 0, 0] == 2:
            raise ZeroDivisionError
        return real(batch, times, options, i)

    monkeypatch.setattr(lockstep, "open_search", breaking)
    with pytest.warns(wpcn.InputWarning, match="1 of 2 draws, first draw 1"):
        assert wpcn.max_rate(channels, DOWNLINK, 3) == pytest.approx([2, np.nan], rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("k2", {}, "no limit of 'k2'"),
        (["k3"], {}, "must be one of rate_req"),
        ("k3", {"energy": 0}, "positive number of joules"),
        ("k3", {"energy": np.nan}, "positive number of joules"),
        ("k3", {"workers": 0}, "workers"),
        ("k3", {"scheme": "perfect-hardware"}, "sets k3 to 0"),
        ("k3", {"scheme": "ignore-impairments"}, "no optimum to prove or limit to find"),
        ("bystander_min_dbm", {}, "needs bystanders"),
        ("group_pmax_ap_dbm", {}, "needs ap_groups"),
        ("rate_req", {}, "needs energy, or a cap on each station. Set pmax_ap_dbm"),
    ],
)
def test_bad_arguments_are_refused(key, options, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.limit(wpcn.Channels(h=[[1, 0]]), DOWNLINK, key, **options)


def test_swapped_arguments_are_refused():
    with pytest.raises(wpcn.InputError, match=r"max_rate takes \(Channels, Scenario\)"):
        wpcn.max_rate(PAPER, PAPER.sample(1))


def test_a_limit_of_secrecy_is_refused_without_the_channel_of_an_eavesdropper_that_is_expected():
    channels, scenario = wpcn.Channels(h=[[1, 2j]]), DOWNLINK.replace(eavesdroppers=1)
    with pytest.raises(wpcn.InputError, match="channel G"):
        wpcn.max_secrecy_rate(channels, scenario, 3)
    for key in ("rate_tol", "csi_error", "eve_noise_dbm"):
        with pytest.raises(wpcn.InputError, match="channel G"):
            wpcn.limit(channels, scenario, key, 3)
    assert wpcn.max_secrecy_rate(channels, DOWNLINK, 3) == pytest.approx(4, rel=2e-4)
