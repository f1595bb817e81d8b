import known_cases
import numpy as np
import pytest
from eavesdropper_search import sinr_at, worst_sinr
from hypothesis import given
from hypothesis import strategies as st
from presets import from_paper

import wpcn_torch as wpcn


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def covariance(rng, size, rank):
    root = gaussian(rng, size, rank)
    return root @ root.conj().T


def audited(G, E, w, U, Z, error, k1=0.0, **keys):
    """The audit's worst SINR for one beam."""
    ap, ps = len(G), len(E)
    channels = wpcn.Channels(L=np.ones((ps, ap)), h=np.ones((1, ap)), f=np.ones((1, ps)), G=G, E=E)
    design = wpcn.Design(tau=(0, 1), w=w[None], V=np.zeros((ps, ps)), U=U, Z=Z)
    scenario = from_paper(csi_error=error, k1=k1, **keys)
    return np.expm1(np.log(2) * wpcn.audit(channels, scenario, design).leakage[0, 0])


def problem(seed, ap=4, ps=4, eve=2, ap_rank=4, ps_rank=4):
    rng = np.random.default_rng(seed)
    links = gaussian(rng, ap, eve), gaussian(rng, ps, eve)
    return *links, gaussian(rng, ap), covariance(rng, ap, ap_rank), covariance(rng, ps, ps_rank)


def nulled(G, w):
    return w - G @ np.linalg.lstsq(G, w, rcond=None)[0]


def assert_matches_search(G, E, w, U, Z, error):
    found = worst_sinr(G, E, w, U, Z, error)
    assert -1e-10 < audited(G, E, w, U, Z, error) / found - 1 < 3e-8


@pytest.mark.parametrize("error", [1e-12, 1e-9, 1e-6, 1e-2, 0.05])
@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"ap_rank": 0},
        {"ps_rank": 0},
        {"ap": 6, "ps": 6, "ap_rank": 1, "ps_rank": 3},
        {"ap": 1, "ps": 1, "eve": 1},
        {"ap": 3, "ps": 8, "eve": 4, "ps_rank": 8},
    ],
    ids=["full", "no U", "no Z", "low rank", "one antenna", "more eavesdropper antennas than the AP's"],
)
def test_matches_a_direct_search(shape, error):
    assert_matches_search(*problem(1, **shape), error)


@pytest.mark.parametrize("error", [1e-6, 1e-2])
def test_a_nulled_beam_puts_the_minimum_on_the_edge(error):
    G, E, w, U, Z = problem(2)
    assert_matches_search(G, E, nulled(G, w), U, Z, error)


@pytest.mark.parametrize("error", [1e-9, 1e-2, 1.5])
@pytest.mark.parametrize("noise_dbm", [10, 50])
@pytest.mark.parametrize("shape", [{}, {"ap_rank": 0, "ps_rank": 1}, {"ap": 2, "ps": 1, "eve": 4, "ap_rank": 1}])
def test_a_noisy_eavesdropper_matches_a_direct_search(shape, noise_dbm, error):
    parts = problem(9, **shape)
    found = worst_sinr(*parts, error, noise=10 ** (noise_dbm / 10 - 3))
    assert -1e-10 < audited(*parts, error, eve_noise_dbm=noise_dbm) / found - 1 < 3e-8


@pytest.mark.parametrize("error", [0, 1e-20, 0.01, 4])
def test_noise_alone_has_a_closed_form(error):
    G, E, w, U, Z = problem(10)
    heard = np.linalg.norm(G.conj().T @ w) + np.sqrt(error) * np.linalg.norm(G) * np.linalg.norm(w)
    assert -1e-12 < audited(G, E, w, 0 * U, 0 * Z, error, eve_noise_dbm=20) / (heard**2 / 0.1) - 1 < 2e-8


def test_no_link_from_the_power_station():
    G, E, w, U, Z = problem(3)
    assert_matches_search(G, 0 * E, w, U, Z, 0.01)


def test_64_antennas():
    assert_matches_search(*problem(4, ap=64, ps=64, eve=3, ap_rank=2, ps_rank=64), 0.01)


def test_the_true_distortion_jams_too():
    G, E, w, U, Z = problem(5, ap_rank=0, ps_rank=1)
    w, Z = 0.3 * w, 0.1 * Z
    psi, theta = (np.diag(2.0 * power**7.687) for power in (np.abs(w) ** 2, np.diag(Z).real))
    assert audited(G, E, w, U, Z, 1e-4, k1=2.0) == pytest.approx(worst_sinr(G, E, w, psi, Z + theta, 1e-4), rel=1e-7)


@pytest.mark.parametrize("error", [0, 1e-12, 1e-4, 0.3, 0.5, 0.99])
@pytest.mark.parametrize("ap_jamming", [0, 1e-20, 1e-3, 1e6])
def test_single_antennas_have_a_closed_form(error, ap_jamming):
    G, E, root = np.array([[2j]]), np.array([[0.5]]), np.sqrt(error)
    strongest, weakest = (2 * (1 + root)) ** 2, (0.5 * (1 - root)) ** 2
    sinr = audited(G, E, np.array([3.0]), [[ap_jamming]], [[7.0]], error)
    assert -1e-12 < sinr / (9 * strongest / (ap_jamming * strongest + 7 * weakest)) - 1 < 2e-8


@pytest.mark.parametrize(("error", "eve"), [(1.0, 1), (1.0, 2), (3.0, 2), (0.01, 8), (1e-12, 9), (0.0, 8)])
def test_an_eavesdropper_who_can_null_the_power_station_meets_only_the_ap(error, eve):
    G, E, w, U, Z = problem(6, eve=eve)
    assert audited(G, E, w, U, Z, error) == pytest.approx((w.conj() @ np.linalg.solve(U, w)).real, rel=2e-8)
    assert audited(G, E, w, np.outer(w, w.conj()) / 5, Z, error) == pytest.approx(5, rel=2e-8)
    assert audited(G, E, w, 0 * U, Z, error) == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_exact_knowledge_leaks_finitely_only_within_the_range_of_the_jamming(seed):
    G, E, w, U, Z = problem(seed)
    assert audited(G, E, w, U, Z, 0) == pytest.approx(sinr_at(G, E, w, U, Z), rel=1e-12)
    aligned = np.linalg.pinv(E.conj().T) @ G.conj().T @ w
    along, beside = (4 * np.outer(z, z.conj()) for z in (aligned, aligned + 1e-6))
    assert audited(G, E, w, 0 * U, along, 0) == pytest.approx(0.25, rel=1e-9)
    assert audited(G, E, w, 0 * U, beside, 0) == np.inf
    assert audited(G, E, nulled(G, w), 0 * U, 0 * Z, 0) == 0
    for error in (1e-20, 1e-12):
        assert audited(G, E, w, 0 * U, along, error) == np.inf
        assert audited(G, E, nulled(G, w), 0 * U, 0 * Z, error) == np.inf


@pytest.mark.parametrize("error", [0, 0.01, 2])
def test_nothing_leaks_without_a_link_or_a_beam(error):
    G, E, w, U, Z = problem(7)
    assert audited(0 * G, E, w, 0 * U, 0 * Z, error) == 0
    assert audited(G, E, 0 * w, 0 * U, 0 * Z, error) == 0
    assert audited(G, E, w, 0 * U, 0 * Z, error) == np.inf


@pytest.mark.parametrize("ratio", [2.0**-27, 2.0**27])
def test_the_sinr_is_inverse_to_the_jamming(ratio):
    G, E, w, U, Z = problem(8, ap_rank=1, ps_rank=2)
    assert audited(G, E, w, U / ratio, Z / ratio, 0.01) == pytest.approx(ratio * audited(G, E, w, U, Z, 0.01), rel=1e-8)


@given(
    seed=st.integers(0, 2**32),
    sizes=st.tuples(st.integers(1, 7), st.integers(1, 7), st.integers(1, 4), st.integers(0, 7), st.integers(0, 7)),
    exponent=st.floats(-12, 0),
    imbalance=st.floats(-12, 12),
)
def test_the_bound_is_monotone_and_ignores_the_choice_of_axes(seed, sizes, exponent, imbalance):
    G, E, w, U, Z = problem(seed, *sizes)
    U, error = U * 10**imbalance, 10**exponent
    sinr = audited(G, E, w, U, Z, error)
    if sinr > 1e6 * 10 ** max(0, -imbalance):
        return  # so nearly unjammed that rounding decides
    slack = 1 + 3e-8 + 1e-14 * 10 ** abs(imbalance)
    assert audited(G, E, w, U, Z, error / 2) <= sinr * slack
    assert audited(G, E, w, U, 2 * Z, error) <= sinr * slack
    turn = np.linalg.qr(gaussian(np.random.default_rng(seed), len(w), len(w)))[0]
    turned = audited(turn @ G[:, ::-1], E[:, ::-1], turn @ w, turn @ U @ turn.conj().T, Z, error)
    assert 1 / slack <= turned / sinr <= slack


@pytest.mark.parametrize("name", ["paper", "one-user", "eve-behind-user", "poor-csi", "harsh-amplifier", "hard/e-zero"])
def test_optimal_designs_where_many_eavesdroppers_tie(name):
    case = known_cases.load(name)
    channels, s = case.channels[0], case.scenario
    result = wpcn.solve(channels, s, method="exact")
    w, U, Z = result.w[0], result.U[0], result.Z[0]
    psi, theta = (np.diag(s.k1 * np.diag(sent).real ** s.k2) for sent in (w.T @ w.conj() + U, Z))
    found = [worst_sinr(channels.G[0], channels.E[0], beam, U + psi, Z + theta, s.csi_error) for beam in w]
    excess = np.expm1(np.log(2) * result.leakage[0] / result.tau[0, 1]) / found - 1
    assert (excess > -1e-10).all()
    assert (excess < 1e-7).all()
