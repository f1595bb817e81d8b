import math
from types import SimpleNamespace

import known_cases
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from presets import from_paper

import wpcn_torch as wpcn

PARTS = ("tau", "w", "V", "U", "Z")
WIDE = {
    "eavesdroppers": 2,
    "bystanders": 2,
    "user_csi_error": 0.02,
    "jamming_residual": 0.01,
    "k3": 3.0,
    "k1": 1e-2,
    "k2": 1.2,
    "eve_noise_dbm": -100.0,
    "bystander_min_dbm": -80.0,
    "bystander_max_dbm": -30.0,
    "antenna_pmax_ap_dbm": 0.0,
    "antenna_pmax_ps_dbm": 20.0,
}


def random_design(channels, seed=0, ranks=None):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.normal(size=(len(channels), *shape)) + 1j * rng.normal(size=(len(channels), *shape))

    ps, ap = channels.ps_antennas, channels.ap_antennas
    V, U, Z = (normal(n, rank) for n, rank in zip((ps, ap, ps), (1, *(ranks or (ap, ps))), strict=True))
    w = channels.h / np.linalg.norm(channels.h, axis=2, keepdims=True) + 0.1 * normal(channels.users, ap)
    covariances = [scale * F @ F.conj().mT for scale, F in zip((1e-3, 1e-5, 1e-4), (V, U, Z), strict=True)]
    return dict(zip(PARTS, [rng.uniform(0.1, 0.6, (len(channels), 2)), 1e-2 * w, *covariances], strict=True))


def assert_as_audited(channels, scenario, design):
    found, report = wpcn.evaluate(channels, scenario, design), wpcn.audit(channels, scenario, wpcn.Design(**design))
    for name in ("rate", "leakage", "energy"):
        np.testing.assert_allclose(getattr(found, name), getattr(report, name), rtol=1e-6, atol=1e-15, err_msg=name)
    assert found.slack.keys() == report.slack.keys()
    for name, slack in report.slack.items():
        np.testing.assert_allclose(found.slack[name], slack, rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "name",
    [
        *("paper", "exact-csi", "four-eve-antennas", "infeasible-noise", "hard/e-zero", "hard/one-rate-zero"),
        *("wider/downlink-robust", "wider/downlink-helper", "wider/harvester-table", "wider/bystanders"),
    ],
)
def test_an_optimum_measures_as_in_the_audit(name):
    case = known_cases.load(name)
    result = wpcn.solve(case.channels, case.scenario)
    assert_as_audited(case.channels, case.scenario, {part: getattr(result, part) for part in PARTS})


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    wide=st.booleans(),
    error=st.sampled_from([0.0, 1e-9, 1e-3, 0.1, 0.4, 1.5]),
    sizes=st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 4), st.integers(1, 3)),
    ranks=st.none() | st.tuples(st.integers(0, 2), st.integers(0, 2)),
)
def test_any_design_measures_as_in_the_audit(wide, error, sizes, ranks):
    keys = dict(zip(("ap_antennas", "ps_antennas", "eve_antennas", "users"), sizes, strict=True))
    scenario = from_paper(**(WIDE if wide else {"k1": 0.0}), **keys, csi_error=error)
    channels = scenario.sample(4, seed=1)
    assert_as_audited(channels, scenario, random_design(channels, ranks=ranks))


def test_caps_on_groups_measure_as_in_the_audit():
    scenario = from_paper(ap_groups=(2, 4), group_pmax_ap_dbm=(-10, 0))
    channels = scenario.sample(4, seed=1)
    assert_as_audited(channels, scenario, random_design(channels))


@pytest.mark.parametrize("keys", [{}, {"csi_error": 0.0}, {"csi_error": 0.3}, {"csi_error": 2.0}, WIDE])
def test_gradients_match_differences(keys):
    scenario = from_paper(ap_antennas=3, ps_antennas=3, **keys)
    channels, generator = scenario.sample(3, seed=2), torch.Generator().manual_seed(0)
    start = {name: torch.tensor(value) for name, value in (channels.links | random_design(channels)).items()}

    def outputs(tensors):
        found = wpcn.evaluate({name: tensors[name] for name in channels.links}, scenario, tensors)
        slacks = [slack for name, slack in found.slack.items() if not name.startswith("psd")]
        return torch.stack([*found.rate.T, *found.leakage.T, found.energy.log(), *slacks]).sum(1)

    for name, value in start.items():
        change = torch.randn(value.shape, dtype=value.dtype, generator=generator) * value.abs().mean()
        change = value @ change @ value / value.abs().mean() ** 2 if name in "VUZ" else change
        change = change + change.mH if name in "VUZ" else change

        def along(step, name=name, value=value, change=change):
            return outputs(start | {name: value + step * change})

        slope = torch.autograd.functional.jacobian(along, torch.zeros((), dtype=torch.float64))
        torch.testing.assert_close(slope, (along(1e-5) - along(-1e-5)) / 2e-5, rtol=1e-4, atol=1e-5)


def test_an_exposed_beam_and_a_broken_draw_spoil_no_gradient():
    scenario = from_paper(k1=0.0)
    channels = scenario.sample(3, seed=0)
    design = {name: torch.tensor(value) for name, value in random_design(channels).items()}
    design["U"][0], design["Z"][0], design["V"][1, 0, 0] = 0.0, 0.0, math.nan
    found = wpcn.evaluate(channels, scenario, {name: value.requires_grad_() for name, value in design.items()})
    assert found.leakage[0].isinf().all()
    assert found.energy.isnan().tolist() == [False, True, False]
    sum(part.sum() for part in (*found[:3], *found.slack.values())).backward()
    assert all(value.grad.isfinite().all() and value.grad[2].any() for value in design.values())


def test_outputs_follow_the_inputs_device_and_precision():
    scenario = from_paper(**WIDE)
    channels = scenario.sample(2, seed=0)
    design = {
        name: torch.tensor(value, dtype=torch.float32 if name == "tau" else torch.complex64, device="meta")
        for name, value in random_design(channels).items()
    }
    found = wpcn.evaluate(channels, scenario, SimpleNamespace(**design))
    assert {(part.device.type, part.dtype) for part in (*found[:3], *found.slack.values())} == {("meta", torch.float32)}


def test_under_mains_the_beams_are_enough():
    scenario = wpcn.Scenario(preset="downlink", eavesdroppers=0, rate_req=2)
    channels = scenario.sample(2, seed=0)
    result = wpcn.solve(channels, scenario)
    found = wpcn.evaluate({"h": channels.h}, scenario, {"w": result.w})
    np.testing.assert_allclose(found.energy, result.energy, rtol=1e-9)
    np.testing.assert_allclose(found.rate, 2.0, rtol=1e-5)


def test_an_eavesdropper_without_a_channel_has_no_leakage_figure():
    scenario = wpcn.Scenario(preset="downlink")
    h = scenario.sample(2, seed=0).h
    assert wpcn.evaluate({"h": h}, scenario, {"w": h}).leakage.isnan().all()


def test_a_second_derivative_of_the_worst_case_is_refused():
    scenario = from_paper()
    channels = scenario.sample(1, seed=0)
    design = random_design(channels)
    w = torch.tensor(design["w"], requires_grad=True)
    leakage = wpcn.evaluate(channels, scenario, design | {"w": w}).leakage.sum()
    with pytest.raises(NotImplementedError, match="first derivative"):
        torch.autograd.grad(leakage, w, create_graph=True)[0].abs().sum().backward()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"U": None}, "has no U"),
        ({"w": np.ones((2, 3, 6))}, r"w is \(3, 6\), but the channels need \(2, 6\)"),
        ({"V": np.ones((5, 6, 6))}, "number of draws"),
        ({"tau": np.ones(3)}, "tau has shape"),
    ],
)
def test_a_design_that_does_not_fit_is_named(changes, message):
    scenario = from_paper()
    channels = scenario.sample(2, seed=0)
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.evaluate(channels, scenario, random_design(channels) | changes)


def test_at_an_optimum_the_leakage_has_a_kink_and_its_gradient_lies_between_the_two_sides():
    scenario = wpcn.Scenario(preset="downlink", rate_req=5)
    channels, generator = scenario.sample(16, seed=0), torch.Generator().manual_seed(0)
    result = wpcn.solve(channels, scenario)
    w, U, G = map(torch.tensor, (result.w, result.U, channels.G))
    turn, move = (torch.randn(x.shape, dtype=x.dtype, generator=generator) for x in (U, G))

    def leakage(step):
        factor = torch.eye(U.shape[1]) + step[:, None, None] * turn
        links = channels.links | {"G": G + step[:, None, None] * move * G.abs()}
        return wpcn.evaluate(links, scenario, {"w": w, "U": factor @ U @ factor.mH}).leakage[:, 0]

    zero = torch.zeros(16, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad((here := leakage(zero)).sum(), zero)
    left, right = ((leakage(zero + step) - here) / step for step in (-1e-5, 1e-5))
    assert (right - left).max() > 0.1 * slope.abs().median()
    assert (slope - slope.clamp(left, right)).abs().max() < 1e-2 * slope.abs().median()
