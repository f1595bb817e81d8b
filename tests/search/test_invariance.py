"""What the problem ignores, the answer must ignore."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from presets import from_paper

import wpcn_torch as wpcn

SCENARIOS = [
    from_paper(),
    from_paper(ps_antennas=3, ap_antennas=4, users=3, rate_req=[2, 3, 4], k1=0.5, k2=1.6, k3=2),
    from_paper(ps_antennas=2, ap_antennas=3, rate_req=5, residual_energy_j=1e-4, eh_b=0.014),
]
FLATNESS = 5e-3  # the minimum is flat: an energy known to a few 1e-6 fixes the design to about its square root
scenarios, seeds = st.sampled_from(SCENARIOS), st.integers(0, 1000)


def links_of(channels):
    return {name: getattr(channels, name) for name in "LhfGE"}


def assert_same_energy(first, second):
    assert first.status[0] == second.status[0] != "failed"
    assert first.energy[0] == pytest.approx(second.energy[0], rel=1e-5, abs=0)


@settings(max_examples=40)
@given(scenarios, seeds, st.floats(-8, 8))
def test_a_common_scale_of_gains_and_noise(scenario, seed, decades):
    channels = scenario.sample(1, seed)
    scaled = {name: link * (1 if name == "L" else 10**decades) for name, link in links_of(channels).items()}
    first = wpcn.solve(channels, scenario)
    second = wpcn.solve(wpcn.Channels(**scaled), scenario.replace(noise_dbm=scenario.noise_dbm + 20 * decades))
    assert_same_energy(first, second)
    for name in ("tau", "w", "V", "Z") if first.status[0] == "optimal" else ():
        np.testing.assert_allclose(
            getattr(second, name), getattr(first, name), atol=FLATNESS * abs(getattr(first, name)).max()
        )


@settings(max_examples=40)
@given(scenarios, seeds)
def test_the_order_of_users_and_antennas(scenario, seed):
    channels, rng = scenario.sample(1, seed), np.random.default_rng(seed)
    ps, ap, eve, user = map(
        rng.permutation, (channels.ps_antennas, channels.ap_antennas, channels.eve_antennas, channels.users)
    )
    axes = {"L": (ps, ap), "h": (user, ap), "f": (user, ps), "G": (ap, eve), "E": (ps, eve)}
    shuffled = wpcn.Channels(**{name: link[0][np.ix_(*axes[name])] for name, link in links_of(channels).items()})
    rates = scenario.rates(channels.users)[user].tolist()
    assert_same_energy(wpcn.solve(channels, scenario), wpcn.solve(shuffled, scenario.replace(rate_req=rates)))


@settings(max_examples=40)
@given(scenarios, seeds, st.lists(st.floats(0, 7), min_size=5, max_size=5))
def test_a_phase_on_each_link(scenario, seed, angles):
    channels = scenario.sample(1, seed)
    turned = {
        name: link * np.exp(1j * angle) for (name, link), angle in zip(links_of(channels).items(), angles, strict=True)
    }
    assert_same_energy(wpcn.solve(channels, scenario), wpcn.solve(wpcn.Channels(**turned), scenario))


@pytest.mark.parametrize("engine", ["native", "cvxpy"])
@pytest.mark.parametrize("real_share", [0.0, 1e-9, 1e-3])
def test_real_parts_that_are_tiny_beside_the_imaginary(engine, real_share):
    scenario = from_paper(ps_antennas=3, ap_antennas=3, rate_req=3)
    links = {name: real_share * link.real + 1j * link.imag for name, link in links_of(scenario.sample(1, 1)).items()}
    imaginary = wpcn.solve(wpcn.Channels(**links), scenario, tau=(0.2, 0.8), engine=engine)
    real = wpcn.solve(wpcn.Channels(**{name: -1j * link for name, link in links.items()}), scenario, tau=(0.2, 0.8))
    assert imaginary.status[0] == "optimal"
    assert_same_energy(imaginary, real)


@settings(max_examples=25)
@given(scenarios, seeds, st.sampled_from([("rate_tol", 2.0), ("csi_error", 0.5), ("k3", 0.5), ("pmax_ps_dbm", 1.1)]))
def test_an_easier_problem_never_costs_more(scenario, seed, easing):
    channels, (key, factor) = scenario.sample(1, seed), easing
    easier = scenario.replace(**{key: getattr(scenario, key) * factor})
    assert wpcn.solve(channels, easier).energy[0] <= wpcn.solve(channels, scenario).energy[0] * (1 + 1e-5)
