import cvxpy as cp
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn

SECURE = wpcn.Scenario(preset="downlink", ap_antennas=3, eve_antennas=1, rate_req=3, k1=2.258e5)
CHANNELS = wpcn.Channels(**{name: getattr(SECURE.sample(2), name) for name in "hG"})
OPEN = wpcn.Channels(h=CHANNELS.h[0])


def antenna_powers(x):
    return cp.real(cp.diag(sum(x.W) + x.U))


def test_an_antenna_cap_of_ones_own_is_the_built_in_one():
    free = wpcn.solve(CHANNELS, SECURE)
    caps = 0.98 * ((np.abs(free.w) ** 2).sum(axis=1) + np.einsum("dii->di", free.U).real).max(axis=1)
    own = wpcn.solve(CHANNELS, SECURE, constraints=lambda x, draw: [cp.max(antenna_powers(x)) <= caps[draw]])
    assert (own.engine, own.scheme, own.status.tolist()) == ("cvxpy", "constraints", ["optimal"] * 2)
    for i, cap in enumerate(caps):
        built_in = wpcn.solve(CHANNELS[i], SECURE.replace(antenna_pmax_ap_dbm=30 + 10 * np.log10(cap)))
        assert own.energy[i] == pytest.approx(built_in.energy[0], rel=2e-5)
        assert own.energy[i] > 1.00005 * free.energy[i]


def test_a_limit_in_picowatts_on_a_complex_channel_is_a_bystanders():
    p = SECURE.sample(1, seed=5).h[0, :1]
    most = 0.3 * (np.abs(wpcn.solve(OPEN, SECURE).w[0] @ p[0].conj()) ** 2).sum()
    gram = np.outer(p, p.conj())
    assert np.abs(gram).max() < 1e-5  # so small that CVXPY could drop a part of it
    own = wpcn.solve(OPEN, SECURE, constraints=lambda x, _: cp.real(cp.trace(gram @ (sum(x.W) + x.U))) <= most)
    built_in = wpcn.solve(
        wpcn.Channels(h=OPEN.h, p=p[None]), SECURE.replace(bystander_max_dbm=30 + 10 * np.log10(most))
    )
    assert own.energy[0] == pytest.approx(built_in.energy[0], rel=2e-5)


def test_jamming_that_only_an_own_constraint_wants_is_sent():
    def glow(x, draw):
        assert draw.h.shape == (2, 3)
        return [x.U >> 1e-9 * np.eye(3)]

    result = wpcn.solve(OPEN, SECURE, constraints=glow)
    assert result.status[0] == "optimal"
    assert np.linalg.eigvalsh(result.U[0])[0] == pytest.approx(1e-9, rel=1e-3)


def test_with_charging_they_bind_phase_two_alone():
    scenario = from_paper(ps_antennas=2, ap_antennas=2, users=1, eve_antennas=1, rate_req=4, k1=0)
    channels, tau = scenario.sample(1), (0.2, 0.8)
    silent = wpcn.solve(channels, scenario, tau=tau, constraints=lambda x, _: [x.Z == 0])
    deaf = wpcn.Channels(**channels.links | {"E": 0 * channels.E})
    assert silent.energy[0] == pytest.approx(wpcn.solve(deaf, scenario, tau=tau).energy[0], rel=2e-5)


SENSING = {  # on R = W + U, each with the least power that it allows, over p
    "tr_inv": (lambda R, p: cp.tr_inv(R) <= 3 / p, 3),
    "matrix_frac": (lambda R, p: cp.matrix_frac(np.eye(3), R) <= 3 / p, 3),
    "log_det": (lambda R, p: cp.log_det(R) >= 3 * np.log(p), 3),
    "sum_squares": (lambda R, p: cp.sum_squares(R - p * np.eye(3)) <= 3 * (p / 4) ** 2, 2.25),
    "quad_form": (lambda R, p: cp.quad_form(cp.real(cp.diag(R)) - p, np.eye(3)) <= 3 * (p / 4) ** 2, 2.25),
}


def with_one_user(need, constraint):
    """Along a complex channel, the user needs these watts."""
    scenario = wpcn.Scenario(preset="downlink", eavesdroppers=0, rate_req=1, noise_dbm=0)
    channels = wpcn.Channels(h=np.array([[1, 1j, -1]]) * np.sqrt(1e-3 / 3 / need))
    return wpcn.solve(channels, scenario, constraints=lambda x, _: constraint(x.W[0] + x.U))


@pytest.mark.parametrize(("need", "p"), [(0.5, 1.0), (1e-6, 2e-6), (1e-9, 1e-2)])
@pytest.mark.parametrize("name", SENSING)
def test_those_of_sensing_papers_hold_at_any_scale(name, need, p):
    constraint, watts = SENSING[name]
    result = with_one_user(need, lambda R: constraint(R, p))
    assert result.status[0] == "optimal"
    assert result.energy[0] == pytest.approx(watts * p, rel=3e-5)


def test_the_trace_of_an_inverse_counts_the_imaginary_part():
    result = with_one_user(1e-6, lambda R: cp.tr_inv(R) <= 21e6)  # eigenvalues of 1, 0.1 and 0.1 µW
    assert result.energy[0] == pytest.approx(1.2e-6, rel=3e-5)


def test_an_impossible_one_is_infeasible():
    result = wpcn.solve(OPEN, SECURE, constraints=lambda x, _: [cp.real(cp.trace(x.W[0])) <= 1e-12])
    assert result.status[0] == "infeasible"
    assert result.reason[0].startswith("constraints:")


def test_one_that_no_single_beam_can_meet_is_never_returned_broken():
    result = wpcn.solve(OPEN, SECURE, constraints=lambda x, _: [x.W[0] >> 1e-6 * np.eye(3)])
    assert result.status[0] == "failed"
    assert "breaks own constraint 0" in result.reason[0]
    assert np.isnan(result.w).all()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x, _: [cp.norm(x.U, "fro") >= 1], "constraint 0 of draw 0 is not convex"),
        (lambda x, _: [x.W[0][0, 1] <= 1], "cp.real"),
        (lambda x, _: [x.W[5] == 0], "IndexError"),
        (lambda x, _: [x.U == 0, True], "constraint 1 .* is a bool"),
        (lambda x, _: None, "NoneType"),
        (lambda x, _: [antenna_powers(x) <= cp.Variable()], "variable of its own"),
        (lambda x, _: [antenna_powers(x) <= np.nan], "not finite|NaN"),
        (lambda x: [], "TypeError"),
        ([], "must be a function"),
    ],
)
def test_a_bad_one_is_named(constraints, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.solve(OPEN, SECURE, constraints=constraints)


def test_a_sweep_numbers_its_draws_and_notices_other_constraints(tmp_path):
    seen = set()

    def at_least(watts):
        def constraints(x, draw):
            seen.add(int(draw))
            return [cp.real(cp.trace(x.W[0])) >= watts]

        return constraints

    scenario = SECURE.replace(users=1, ap_antennas=1, k1=0)
    options = {"channels": wpcn.Channels(h=scenario.sample(6).h), "out": tmp_path, "plot": False}
    (row,) = wpcn.sweep(scenario, constraints=at_least(1e-3), **options)
    assert seen == set(range(6))
    assert row["power_dbm"] == pytest.approx(0, abs=1e-4)
    with pytest.raises(wpcn.InputError, match="constraints has changed"):
        wpcn.sweep(scenario, constraints=at_least(2e-3), **options)
