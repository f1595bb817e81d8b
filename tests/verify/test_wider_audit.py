"""The wider model's constraints, each against the equations written out in NumPy."""

import eavesdropper_search
import numpy as np
import pytest
from made_designs import changed
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.model.physics import dbm_to_watts, watts_to_dbm

RNG = np.random.default_rng(0)
PS, AP, USERS = 3, 4, 2
PAPER_NAMES = ["rate", "leakage", "time", "harvest", "pmax_charge", "pmax_jam", "pmax_ap", "psd_V", "psd_U", "psd_Z"]


def gaussian(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


def covariance(size):
    root = 0.05 * gaussian(size, size)
    return root @ root.conj().T


def heard(links, sent):
    return np.einsum("ki,ij,kj->k", links.conj(), sent, links).real


L, h, f, p, q = (0.1 * gaussian(*shape) for shape in ((PS, AP), (USERS, AP), (USERS, PS), (3, AP), (3, PS)))
G, E = gaussian(3, AP, 2), gaussian(3, PS, 2)
w, V, U, Z = 0.1 * gaussian(USERS, AP), 20 * covariance(PS), covariance(AP), covariance(PS)
CHANNELS = wpcn.Channels(L=L, h=h, f=f, G=G[None], E=E[None], p=p, q=q)
DESIGN = wpcn.Design(tau=(0.25, 0.5), w=w, V=V, U=U, Z=Z)
SCENARIO = from_paper(
    **{"k1_ps": 0.2, "k2_ps": 1.5, "k1_ap": 0.7, "k2_ap": 2, "k3": [3, 20], "noise_dbm": [-10, 0]},
    **{"rate_req": 0, "rate_tol": 9, "jamming_residual": 0.3, "eve_noise_dbm": 15, "residual_energy_j": 9},
    pmax_ps_dbm=np.inf,
)
SENT = w.T @ w.conj() + U
PHI, THETA = (np.diag(0.2 * np.diag(sent).real ** 1.5) for sent in (V, Z))
PSI = np.diag(0.7 * np.diag(SENT).real ** 2)
IN_PHASE_ONE, IN_PHASE_TWO = heard(q, V + PHI), heard(p, SENT + PSI) + heard(q, Z + THETA)


def audited(design=DESIGN, channels=CHANNELS, **keys):
    return wpcn.audit(channels, SCENARIO.replace(**keys), design)


def assert_breaks_only(name, report, by):
    assert {key for key, slack in report.slack.items() if not slack[0] >= -1e-6} == {name}
    assert report.slack[name][0] == pytest.approx(-by, rel=1e-6)
    assert not report.holds[0]
    assert report.reason[0].startswith(f"{name}: ")


def test_rates_and_energies_follow_the_equations():
    gains, kappa = np.abs(h.conj() @ w.T) ** 2, np.array([0.03, 0.2])
    noise = heard(h, PSI + 0.3 * U) + heard(f, THETA + 0.3 * Z) + kappa**2 * (heard(h, SENT) + heard(f, Z))
    sinr = np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + noise + [1e-4, 1e-3])
    energy = [time * (np.trace(x).real / 0.3 + 50e-6) for time, x in ((0.25, V + PHI), (0.5, SENT + PSI))]
    report = audited()
    assert report.holds[0]
    assert list(report.slack) == PAPER_NAMES
    assert report.rate[0] == pytest.approx(0.5 * np.log2(1 + sinr), rel=1e-12)
    assert [report.energy_charge[0], report.energy_ap[0]] == pytest.approx(energy, rel=1e-12)


def test_leakage_is_each_users_worst_over_the_eavesdroppers():
    options = {"error": 0.01, "starts": 2, "noise": dbm_to_watts(15)}
    found = [
        [eavesdropper_search.worst_sinr(*links, beam, U + PSI, Z + THETA, **options) for beam in w]
        for links in zip(G, E, strict=True)
    ]
    for order in ([0, 1, 2], [1, 2, 0], [2, 0, 1]):
        channels = wpcn.Channels(**CHANNELS.links | {"G": G[None, order], "E": E[None, order]})
        assert audited(channels=channels).leakage[0] == pytest.approx(0.5 * np.log2(1 + np.max(found, 0)), rel=2e-8)


@pytest.mark.parametrize("user", range(USERS))
def test_each_user_has_their_own_leakage_bound(user):
    report = audited(rate_tol=np.where(np.arange(USERS) == user, audited().leakage[0] / 1.001, 9))
    assert_breaks_only("leakage", report, 1e-3)
    assert f"user {user} leaks" in report.reason[0]


@pytest.mark.parametrize(
    ("name", "design", "radiated"),
    [
        ("antenna_pmax_ap", DESIGN, SENT + PSI),
        ("antenna_pmax_ps", DESIGN, V + PHI),
        ("antenna_pmax_ps", changed(DESIGN, V=0 * V), Z + THETA),
    ],
)
def test_antenna_caps_hold_in_both_phases(name, design, radiated):
    cap = watts_to_dbm(np.diag(radiated).real.max() / 1.001)
    report = audited(design, **{f"{name}_dbm": cap})
    assert list(report.slack) == [*PAPER_NAMES, name]
    assert_breaks_only(name, report, 1e-3)


@pytest.mark.parametrize("one", range(3))
def test_bystanders_have_a_most_in_both_phases_and_a_least_in_the_second(one):
    def only(watts, others):
        return np.where(np.arange(3) == one, watts_to_dbm(watts), others)

    assert (IN_PHASE_ONE > IN_PHASE_TWO).all()
    assert_breaks_only("bystander_max", audited(bystander_max_dbm=only(IN_PHASE_ONE / 1.001, np.inf)), 1e-3)
    report = audited(changed(DESIGN, V=0 * V), bystander_max_dbm=only(IN_PHASE_TWO / 1.001, np.inf))
    assert_breaks_only("bystander_max", report, 1e-3)
    report = audited(bystander_min_dbm=only(IN_PHASE_TWO / 0.999, -np.inf))
    assert_breaks_only("bystander_min", report, 1e-3)
    assert list(report.slack) == [*PAPER_NAMES, "bystander_min"]


def test_silence_breaks_a_least_only_in_a_phase_that_lasts():
    silence = wpcn.Design(tau=(0, 0), w=0 * w, V=0 * V, U=0 * U, Z=0 * Z)
    limits = {"bystander_min_dbm": -50, "bystander_max_dbm": -40, "antenna_pmax_ps_dbm": 0, "antenna_pmax_ap_dbm": 0}
    assert audited(silence, user_csi_error=0.1, **limits).holds[0]
    assert_breaks_only("bystander_min", audited(changed(silence, tau=(0, 1e-9)), **limits), 1)


@pytest.mark.parametrize("place", [0.5, 1, 1.5, 2, 3.9, 4, 10])
def test_a_harvester_table_is_linear_between_its_points_and_constant_beyond(place):
    arriving = np.trace(L.conj().T @ (V + PHI) @ L).real
    inputs, outputs = np.array([1, 2, 3, 4]) * arriving / place, [0, 0.01, 0.01, 0.05]
    report = audited(eh_input_w=inputs, eh_output_w=outputs, residual_energy_j=0)
    gained = 0.25 * np.interp(arriving, inputs, outputs)
    assert report.slack["harvest"][0] == pytest.approx(gained / report.energy_ap[0] - 1, rel=1e-12)


def test_mains_needs_no_harvest_and_allows_no_charging():
    for time in (0.5, 1):
        report = audited(changed(DESIGN, tau=(0, time)), mains=True, residual_energy_j=0)
        assert report.holds[0]
        assert report.paper_power[0] == report.energy_ap[0]
    assert_breaks_only("time", audited(mains=True), 0.25)
    assert_breaks_only("time", audited(changed(DESIGN, tau=(0, 1.5)), mains=True), 0.5)


@pytest.mark.parametrize("links", [{}, {"G": G[0]}, {"p": p}])
def test_a_lone_access_point(links):
    nothing = np.zeros((0, 0))
    design = wpcn.Design(tau=(0, 1), w=w, V=nothing, U=0 * U, Z=nothing)
    scenario = wpcn.Scenario(preset="downlink", rate_req=0, noise_dbm=0, eve_noise_dbm=0, csi_error=0, circuit_ps_w=1)
    report = wpcn.audit(wpcn.Channels(h=h, **links), scenario.replace(eavesdroppers=0), design)
    gains = np.abs(h.conj() @ w.T) ** 2
    sinr = np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + 1e-3)
    overheard = np.linalg.norm(w @ G[0].conj(), axis=1) ** 2 / 1e-3 * ("G" in links)
    assert report.rate[0] == pytest.approx(np.log2(1 + sinr), rel=1e-12)
    assert report.leakage[0] == pytest.approx(np.log2(1 + overheard), rel=1e-12)
    assert report.energy[0] == pytest.approx(np.linalg.norm(w) ** 2, rel=1e-12)
    assert report.holds[0] == ("G" not in links)


@pytest.mark.parametrize("name", ["w", "V", "U", "Z"])
@pytest.mark.parametrize("value", [np.nan, 1e100])
def test_a_wild_draw_leaves_the_next_one_alone(name, value):
    keys = {"user_csi_error": 0.01, "bystander_max_dbm": 50, "antenna_pmax_ps_dbm": 50, "antenna_pmax_ap_dbm": 50}
    part = getattr(DESIGN[[0, 0]], name).copy()
    part[0].flat[0] = value
    report, alone = audited(changed(DESIGN[[0, 0]], **{name: part}), CHANNELS[[0, 0]], **keys), audited(**keys)
    assert report.holds.tolist() == [False, True]
    np.testing.assert_array_equal([report.rate[1], report.leakage[1]], [alone.rate[0], alone.leakage[0]])
