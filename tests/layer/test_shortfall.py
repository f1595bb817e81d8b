import known_cases
import numpy as np
import pytest
import torch
from gradient_errors import arguments, errors, gradients, run
from hypothesis import given, settings
from hypothesis import strategies as st

import wpcn_torch as wpcn
from wpcn_torch import FixedTimeLayer

OUT_OF_REACH = {
    "too little charging": ({}, (1e-3, 0.9)),
    "too little time": ({}, (0.5, 0.1)),
    "an absurd rate": ({"rate_req": 500}, (0.3, 0.6)),
    "interference": ({"users": 4, "ap_antennas": 2}, (0.3, 0.6)),
    "the receivers": ({"k3": 30}, (0.3, 0.6)),
    "the amplifiers": ({"k1": 0.5, "k2": 1.6, "rate_req": 12}, (0.3, 0.6)),
    "the cap": ({"pmax_ap_dbm": -40}, (0.3, 0.6)),
    "the circuit alone": ({"rate_req": 0}, (1e-4, 0.9)),
    "at every time": ({"noise_dbm": -70}, None),
    "interference, with no need to charge": ({"users": 4, "residual_energy_j": 1.0}, None),
    "the cap, at every time": ({"pmax_ap_dbm": -35}, None),
    "a bystander's least": ({"bystanders": 1, "bystander_min_dbm": -30}, (0.3, 0.6)),
    "a bystander's most": ({"bystanders": 1, "bystander_max_dbm": -95}, (0.3, 0.6)),
    "mains with no cap": ({"mains": True, "pmax_ap_dbm": None, "pmax_ps_dbm": None, "k1": 0, "users": 4}, None),
}


def problem(small, name):
    changes, tau = OUT_OF_REACH[name]
    scenario = small.replace(**changes)
    return scenario, tau, arguments(scenario.sample(1), scenario, tau and np.array(tau))


@pytest.mark.parametrize("name", OUT_OF_REACH)
def test_it_is_the_share_of_the_demand_that_must_go(small, name):
    scenario, tau, inputs = problem(small, name)
    carried = 1 - run(FixedTimeLayer(scenario), inputs).shortfall.item()
    assert_carried(scenario.sample(1), scenario, tau, carried)


@pytest.mark.parametrize("name", OUT_OF_REACH)
def test_its_gradient(small, name):
    scenario, tau, inputs = problem(small, name)
    varied = ["tau", "L", "k1", "eh_m", "noise_dbm", "pmax_ap_dbm"] if tau else ["noise_dbm", "rate_req"]
    varied += [name for name in inputs if name.startswith("bystander")]
    found = errors([FixedTimeLayer(scenario)], inputs, varied, ["shortfall"], step=1e-3)
    assert found
    assert max(found.values()) < 2e-2


@pytest.mark.parametrize(("tau", "phase"), [((0.0, 0.9), 0), ((0.5, 0.0), 1), ((-0.1, 0.9), 0)])
def test_a_phase_of_no_length_is_pushed_to_grow(small, tau, phase):
    slopes = gradients(FixedTimeLayer(small), arguments(small.sample(1), small, np.array(tau)), ["shortfall"])
    assert slopes["shortfall"]["tau"][phase] < -0.5


def test_a_time_split_longer_than_the_slot(small):
    layer, inputs = FixedTimeLayer(small), arguments(small.sample(1), small, np.array([0.4, 0.9]))
    out = run(layer, inputs)
    assert (out.energy.item(), out.shortfall.item()) == (np.inf, pytest.approx(0.3))
    assert gradients(layer, inputs, ["shortfall"])["shortfall"]["tau"].tolist() == pytest.approx([1, 1])


def test_where_nothing_can_be_carried(small):
    layer, inputs = FixedTimeLayer(small), arguments(small.sample(1), small, np.array([0.1, 0.85]))
    inputs["h"][0] = 0
    assert run(layer, inputs).shortfall == 1
    assert not any(slope.any() for slope in gradients(layer, inputs, ["shortfall"])["shortfall"].values())


@settings(max_examples=25)
@given(st.floats(-9, 4), st.floats(-9, 4), st.integers(0, 99))
def test_it_is_zero_exactly_where_feasible(small, first, second, seed):
    tau = torch.tensor([first, second, 0.0], dtype=torch.float64).softmax(0)[:2].numpy()
    out = run(FixedTimeLayer(small), arguments(small.sample(1, seed=seed), small, tau))
    assert 0 <= out.shortfall < 1
    assert (out.shortfall == 0) == out.feasible


def test_it_is_continuous_at_the_limit_that_interference_sets():
    case = known_cases.load("faults/shortfall-jumps")
    inputs = arguments(case.channels, case.scenario, case.scenario.slot_s * np.array([0.3, 0.6]))
    scales = torch.linspace(0.998, 1.002, 9, dtype=torch.float64)[:, None, None]
    shortfall = run(FixedTimeLayer(case.scenario), inputs | {"L": scales * inputs["L"]}).shortfall
    assert shortfall.max() - shortfall.min() < 1e-4
    assert_carried(case.channels, case.scenario, inputs["tau"].numpy(), 1 - shortfall[4].item())


def assert_carried(channels, scenario, tau, carried):
    for share, status in ((0.998 * carried, "optimal"), (1.002 * carried, "infeasible")):
        eased = scenario.replace(
            rate_req=share * scenario.rates(channels.users),
            circuit_ap_w=share * scenario.circuit_ap_w,
            bystander_min_dbm=np.add(scenario.bystander_min_dbm, 10 * np.log10(share)),
        )
        assert wpcn.solve(channels, eased, tau=tau).status[0] == status
