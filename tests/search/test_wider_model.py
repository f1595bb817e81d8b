import known_cases
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn

DOWNLINK = wpcn.Scenario(preset="downlink", noise_dbm=30)
SMALL = from_paper(ps_antennas=3, ap_antennas=4, rate_req=3)
EVERYTHING = SMALL.replace(
    eavesdroppers=2,
    eve_noise_dbm=-90,
    user_csi_error=1e-4,
    jamming_residual=0.01,
    k1_ap=1e-4,
    k2_ap=1,
    noise_dbm=(-110, -105),
    rate_tol=(0.1, 0.5),
    k3=(0, 1),
    antenna_pmax_ps_dbm=22,
    antenna_pmax_ap_dbm=-20,
    bystanders=2,
    bystander_max_dbm=(-35, np.inf),
    bystander_min_dbm=(-np.inf, -85),
    eh_input_w=(1e-4, 1e-3, 1e-2),
    eh_output_w=(0, 5e-4, 3e-3),
)


def scheme_of(name):
    return next((scheme for scheme in ("zero-forcing", "matched", "no-jamming") if scheme in name), "optimal")


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("name", known_cases.WIDER)
def test_known_answers(name, method):
    """A stored answer is that of a design which holds, so ours may be lower: the audit vouches for it."""
    case = known_cases.load(name)
    result = wpcn.solve(case.channels, case.scenario, method, scheme=scheme_of(name))
    feasible = np.isfinite(case.best_energy)
    assert result.status.tolist() == ["optimal" if ok else "infeasible" for ok in feasible]
    assert (result.energy <= case.best_energy * (1 + case.tolerance)).all()
    assert (wpcn.audit(case.channels, case.scenario, result).holds == feasible).all()
    assert not result.fallbacks.any()


@pytest.mark.parametrize("engine", ["native", "cvxpy"])
@pytest.mark.parametrize("method", ["fast", "exact"])
def test_the_textbook_downlink(method, engine):
    channels = wpcn.Channels(h=[[1, 1j, 0], [1, 1, 1], [0, 1, -1j]])
    result = wpcn.solve(channels, DOWNLINK.replace(rate_req=np.log2(11)), method, engine=engine)
    assert result.energy[0] == pytest.approx(21.45556, rel=1e-5)
    assert result.tau.tolist() == [[0, 1]]


def test_the_downlink_meets_the_fixed_point_of_duality():
    rng, sinr = np.random.default_rng(0), np.array([1.0, 5.0, 30.0, 8.0])
    h, powers = rng.normal(size=(4, 5)) + 1j * rng.normal(size=(4, 5)), np.ones(4)
    for _ in range(2000):
        heard = np.einsum("ki,ij,kj->k", h.conj(), np.linalg.inv(np.eye(5) + h.T * powers @ h.conj()), h).real
        powers = 1 / ((1 + 1 / sinr) * heard)
    result = wpcn.solve(wpcn.Channels(h=h), DOWNLINK.replace(rate_req=np.log2(1 + sinr)))
    assert result.energy[0] == pytest.approx(powers.sum(), rel=1e-5)


def test_the_textbook_wiretap_channel():
    channels = wpcn.Channels(h=[[1, 1j, 0]], G=[[1], [1], [1]])
    scenario = DOWNLINK.replace(eve_noise_dbm=30, csi_error=0)
    energies = [
        wpcn.solve(channels, scenario.replace(rate_req=2 + leak, rate_tol=leak), scheme="no-jamming").energy[0]
        for leak in np.linspace(0.02, 0.2, 91)
    ]
    assert min(energies) == pytest.approx(2.138086, rel=1e-5)


def test_all_ingredients_together_in_every_method_and_engine():
    channels = EVERYTHING.sample(2, seed=1)
    best = wpcn.solve(channels, EVERYTHING)
    assert (best.status == "optimal").all()
    np.testing.assert_allclose(wpcn.solve(channels, EVERYTHING, "exact").energy, best.energy, rtol=2e-5)
    for method in ("predict", "grid", "ao", "ao-printed"):
        result = wpcn.solve(channels, EVERYTHING, method, grid_points=6)
        assert (result.status == "feasible").all()
        assert (result.energy > best.energy * (1 - 1e-5)).all()
    ours, reference = (wpcn.solve(channels[0], EVERYTHING, tau=(0.2, 0.7), engine=e) for e in ("native", "cvxpy"))
    assert ours.energy[0] == pytest.approx(reference.energy[0], rel=2e-5)


@pytest.mark.parametrize("scenario", [EVERYTHING, wpcn.Scenario(preset="downlink", antenna_pmax_ap_dbm=0)])
def test_the_highest_rate_is_the_edge_of_feasibility(scenario):
    channels = scenario.sample(1, seed=1)
    rate = wpcn.max_rate(channels, scenario)[0]
    statuses = [wpcn.solve(channels, scenario.replace(rate_req=share * rate)).status[0] for share in (0.998, 1.002)]
    assert statuses == ["optimal", "infeasible"]


def test_baselines_keep_their_directions_and_cost_more():
    scenario = SMALL.replace(rate_req=1, eve_noise_dbm=-75)
    channels = scenario.sample(5)
    best, inverse = wpcn.solve(channels, scenario), np.linalg.pinv(channels.h.conj()).mT
    for scheme, along in (("zero-forcing", inverse), ("matched", channels.h)):
        result, own = (
            wpcn.solve(channels, scenario, scheme=scheme),
            wpcn.solve(channels, scenario, directions=2j * along),
        )
        served = result.status == "optimal"
        assert served.any()
        np.testing.assert_allclose(own.energy, result.energy, rtol=1e-5)
        lengths = np.linalg.norm(along, axis=2) * np.linalg.norm(result.w, axis=2)
        np.testing.assert_allclose(np.abs((along.conj() * result.w).sum(axis=2))[served], lengths[served], rtol=1e-12)
        assert (result.energy > best.energy * (1 - 1e-5)).all()
    silent = wpcn.solve(channels, scenario, scheme="no-jamming")
    assert (silent.status == "optimal").all()
    assert not silent.U.any()
    assert not silent.Z.any()


def test_even_charging_keeps_the_limits():
    scenario = EVERYTHING.replace(pmax_ps_dbm=40, pmax_ap_dbm=40)
    result = wpcn.solve(scenario.sample(1, seed=1), scenario, scheme="isotropic")
    assert result.status[0] == "optimal"
    np.testing.assert_array_equal(result.V[0], result.V[0, 0, 0] * np.eye(3))


def test_an_energy_receiver_alone_is_served():
    channels = wpcn.Channels(h=[[1, 0]], p=[[1, 1j]])
    result = wpcn.solve(channels, DOWNLINK.replace(rate_req=0, bystander_min_dbm=30))
    assert result.energy[0] == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"antenna_pmax_ap_dbm": -60}, "rate"),
        ({"bystanders": 5, "bystander_max_dbm": -130}, "rate"),
        ({"bystanders": 1, "bystander_min_dbm": 0, "pmax_ap_dbm": 20}, "rate"),
        ({"user_csi_error": 0.3}, "rate"),
        ({"pmax_ap_dbm": -60}, "pmax_ap"),
    ],
)
def test_an_infeasible_draw_is_proved_so_and_its_reason_says_only_what_is_true(keys, name):
    scenario = wpcn.Scenario(preset="downlink", ap_antennas=4, rate_req=3, **keys)
    result = wpcn.solve(scenario.sample(1), scenario)
    assert (result.status[0], result.reason[0].split(":")[0]) == ("infeasible", name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "grid"}, "under mains"),
        ({"method": "ao"}, "under mains"),
        ({"tau": (0.1, 0.8)}, "nothing is charged"),
        ({"scheme": "isotropic"}, "under mains"),
        ({"directions": np.ones((2, 2))}, "needs that of h"),
        ({"directions": [[np.nan, 1]]}, "NaN"),
        ({"directions": [[1, 1]], "scheme": "matched"}, "chooses the beams"),
    ],
)
def test_combinations_without_a_meaning_are_refused(options, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.solve(wpcn.Channels(h=[[1, 0]]), DOWNLINK, **options)


def test_the_highest_rate_needs_a_cap():
    with pytest.raises(wpcn.InputError, match="Set pmax_ap_dbm"):
        wpcn.max_rate(wpcn.Channels(h=[[1, 0]]), DOWNLINK)
