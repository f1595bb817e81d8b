"""The worst rate over a user's two balls, against a search over the channels themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import wpcn_torch as wpcn

DOWNLINK = wpcn.Scenario(preset="downlink", noise_dbm=30)


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def problem(seed, ap=3, ps=2, users=2, rank=1, nulled=False, power=10.0):
    rng = np.random.default_rng(seed)
    h, f = gaussian(rng, users, ap), gaussian(rng, users, ps)
    w = np.linalg.pinv(h.conj()).T if nulled else h + 0.2 * gaussian(rng, users, ap)
    U, Z = (root @ root.conj().T for root in (gaussian(rng, ap, rank), gaussian(rng, ps, rank)))
    return h, f, np.sqrt(power) * w, 0.1 * U, 0.1 * Z


def audited(h, f, w, U, Z, error, **keys):
    design = wpcn.Design(tau=(0, 1), w=w, V=0 * Z, U=U, Z=Z)
    report = wpcn.audit(
        wpcn.Channels(h=h, f=f if f.size else None), DOWNLINK.replace(user_csi_error=error, **keys), design
    )
    return np.expm1(np.log(2) * report.rate[0])


def searched(h, f, w, U, Z, error, k1, k3, jamming_residual):
    """User 0's least SINR, by descents from random channels in the balls."""
    psi, theta = (k1 * np.diag(sent).real ** 2 for sent in (w.T @ w.conj() + U, Z))

    def loss(x):
        # y ↦ sin‖y‖·y/‖y‖ covers the closed unit ball, smoothly.
        a, b = (
            centre + np.sqrt(error) * np.linalg.norm(centre) * np.sinc(np.linalg.norm(y) / np.pi) * y
            for centre, y in zip((h[0], f[0]), np.split(x.view(complex), [h.shape[1]]), strict=True)
        )
        gains, jamming = np.abs(w @ a.conj()) ** 2, (a.conj() @ U @ a + b.conj() @ Z @ b).real
        noise = 1 + gains[1:].sum() + np.abs(a) ** 2 @ psi + np.abs(b) ** 2 @ theta + jamming_residual * jamming
        return np.log(gains[0] / (noise + (k3 / 100) ** 2 * (gains.sum() + jamming))) / np.sqrt(error)

    starts = np.random.default_rng(0).normal(size=(2, 2 * (h.shape[1] + f.shape[1]))) / 2
    return np.exp(min(minimize(loss, start, tol=1e-6).fun for start in starts) * np.sqrt(error))


@pytest.mark.parametrize("error", [1e-6, 0.05])
@pytest.mark.parametrize(
    "shape",
    [{}, {"nulled": True, "rank": 0}, {"ap": 1, "ps": 1}, {"users": 3, "ps": 0, "rank": 3}, {"users": 1}],
    ids=["plain", "zero-forcing", "one antenna", "no PS", "one user"],
)
@pytest.mark.parametrize(("k1", "k3", "residual"), [(0, 0, 1), (1e-3, 10, 0.2)])
def test_matches_a_direct_search(shape, error, k1, k3, residual):
    parts, keys = problem(1, **shape), {"k1": k1, "k3": k3, "jamming_residual": residual}
    assert -1e-8 < audited(*parts, error, k2=2, **keys)[0] / searched(*parts, error, **keys) - 1 < 1e-11


@pytest.mark.parametrize("error", [1e-20, 1e-12, 1e-4, 0.5, 0.999])
@pytest.mark.parametrize("power", [1e-12, 1.0, 1e12, 1e20])
@pytest.mark.parametrize("jamming", [0, 1e-3])
def test_a_matched_beam_under_white_jamming_has_a_closed_form(error, power, jamming):
    h, f = np.array([[1, 2j, -2]]) / 3, np.array([[0.6, 0.8j]])
    weakest, strongest = (1 - np.sqrt(error)) ** 2, (1 + np.sqrt(error)) ** 2
    # The AP jams along the beam, so the worst channel simply shrinks.
    U = jamming * power * h.T @ h.conj()
    sinr = power * weakest / (1 + jamming * power * weakest + 5 * strongest)
    assert -1e-8 < audited(h, f, np.sqrt(power) * h, U, 5 * np.eye(2), error)[0] / sinr - 1 < 1e-11


@pytest.mark.parametrize("error", [1e-20, 1e-14, 1e-6, 0.1])
def test_an_error_undoes_a_null_even_at_a_huge_sinr(error):
    """With the noise negligible, the worst channel is the tangent to the ball."""
    h, nothing = np.eye(2), np.zeros((0, 0))
    sinr = audited(h, np.zeros((2, 0)), 1e20 * h, 0 * h, nothing, error)
    assert sinr == pytest.approx((1 - error) / error, rel=1e-8)


def test_a_ball_that_holds_a_deaf_channel_has_no_rate():
    h, f, w, U, Z = problem(2, users=1)
    cosine = abs(np.vdot(h, w)) / np.linalg.norm(h) / np.linalg.norm(w)
    assert audited(h, f, w, U, Z, cosine**2 * 1.0001)[0] == 0 < audited(h, f, w, U, Z, cosine**2 * 0.9999)[0]
    assert audited(0 * h, f, w, U, Z, 0.1)[0] == audited(h, f, 0 * w, U, Z, 0.1)[0] == 0


@given(
    seed=st.integers(0, 2**32),
    sizes=st.tuples(st.integers(1, 6), st.integers(0, 4), st.integers(1, 4), st.integers(0, 4), st.booleans()),
    exponent=st.floats(-10, 12),
)
def test_the_rate_rises_to_its_nominal_value_as_the_error_shrinks(seed, sizes, exponent):
    parts = problem(seed, *sizes, power=10**exponent)
    sinr = np.array([audited(*parts, error) for error in (0.9, 0.3, 1e-2, 1e-5, 1e-9, 1e-14, 1e-20, 1e-40, 0)])
    assert (sinr[:-1] <= sinr[1:] * (1 + 1e-9)).all()
    assert sinr[-2] == pytest.approx(sinr[-1], rel=1e-8)
