import known_cases
import numpy as np
import pytest
import torch
from gradient_errors import OUTPUTS, arguments, errors, run, scale_of

from wpcn_torch import FixedTimeLayer, Scenario

TAU = np.array([0.1, 0.85])


def both(scenario):
    return [FixedTimeLayer(scenario, backend=backend) for backend in ("native", "cvxpylayers")]


def assert_accurate(found, *needed):
    """`needed` are (output, input) pairs that must have been large enough to compare."""
    assert {key[1:] for key in found} >= set(needed)
    assert {key: error for key, error in found.items() if not error < (1e-3 if key[1] == "energy" else 2e-2)} == {}


@pytest.mark.parametrize("name", ["harsh-amplifier", "physical-harvester"])
def test_a_slice_of_the_measured_errors(name):
    case = known_cases.load(name)
    given = arguments(case.channels, case.scenario, case.fixed_tau)
    found = errors(both(case.scenario), given, ["tau", "rate_req", "csi_error", "k1", "k2", "eh_b"])
    assert_accurate(found, ("w", "tau"), ("V", "tau"), ("Z", "tau"), ("Z", "csi_error"))


def test_every_input(small):
    scenario = small.replace(k1=0.5, k2=1.6, k3=5, residual_energy_j=1e-5, eh_b=0.005)
    found = errors(both(scenario), arguments(scenario.sample(1), scenario, TAU))
    inputs = [*"LhfGE", "noise_dbm", "k1", "k2", "k3", "eh_m", "eh_a", "eh_b", "rate_tol", "residual_energy_j"]
    assert_accurate(found, *(("energy", name) for name in inputs if name != "f"), ("V", "L"), ("w", "h"), ("Z", "E"))


@pytest.mark.parametrize(
    ("changes", "inputs"),
    [
        ({"k1": 0, "ap_antennas": 4}, ["h", "G"]),  # the channels span only some of the antennas
        ({"k1": 0, "ap_antennas": 6, "eve_antennas": 2, "csi_error": 0.4}, ["h"]),  # errors can cancel a link
        ({"k1": 1e-3, "k2": 1}, ["k1", "h"]),
        ({"rate_tol": 100}, ["tau", "h"]),
        ({"residual_energy_j": 1.0}, ["tau", "h"]),
        ({"rate_req": (0, 4)}, ["tau", "G"]),
        ({"rate_req": 0}, ["tau", "L", "circuit_ap_w"]),
    ],
    ids=str,
)
def test_limits(small, changes, inputs):
    scenario = small.replace(**changes)
    found = errors(both(scenario), arguments(scenario.sample(1), scenario, TAU), inputs)
    assert_accurate(found, *(("energy", name) for name in inputs))


@pytest.mark.parametrize("rate_tol", [0.1, 0.0])
def test_exact_channel_knowledge(small, rate_tol):
    scenario = small.replace(csi_error=0, rate_tol=rate_tol, eve_antennas=2, ap_antennas=4, rate_req=3)
    found = errors([FixedTimeLayer(scenario)], arguments(scenario.sample(1), scenario, TAU), ["G"], ["energy", "w"])
    assert_accurate(found, ("energy", "G"), ("w", "G"))


@pytest.mark.parametrize("silent", ["G", "E"])
def test_a_link_that_is_zero(small, silent):
    given = arguments(small.sample(1), small, TAU)
    given[silent] *= 0
    assert_accurate(errors(both(small), given, ["tau", "h"]), ("energy", "h"), ("w", "h"))


def ap_power(out):
    return (out.w.abs().square().sum() + out.U.trace().real).item()


@pytest.mark.parametrize("limit", ["residual_energy_j", "pmax_ps_dbm", "pmax_ap_dbm"])
def test_a_limit_that_binds(small, limit):
    # The AP's energy is cheap here, so a limit a little below what it uses binds, yet can be met.
    charges = limit == "pmax_ps_dbm"
    free = small.replace(ps_ap_distance_m=1) if charges else small.replace(residual_energy_j=1.0)
    out = run(FixedTimeLayer(free), arguments(free.sample(1), free, TAU))
    watts = 0.999 * out.V.trace().real.item() if charges else 0.97 * ap_power(out)
    joules = TAU[1] * (watts / free.efficiency_ap + free.circuit_ap_w)
    scenario = free.replace(**{limit: joules if limit == "residual_energy_j" else 10 * np.log10(watts) + 30})
    found = errors(both(scenario), arguments(free.sample(1), scenario, TAU), [limit, "tau", "rate_tol"], step=2e-5)
    assert_accurate(found, ("energy", limit), ("Z", limit))


@pytest.mark.parametrize(("gain", "battery", "tau"), [(1, 9.93e-5, (2e-4, 0.999)), (33, 0.0, (0.005, 0.99))])
def test_a_price_at_which_the_energy_jumps(gain, battery, tau):
    case = known_cases.load("hard/battery-price-jump")
    scenario = case.scenario.replace(residual_energy_j=battery)
    given = arguments(case.channels, scenario, np.array(tau))
    given["L"] *= gain
    assert_accurate(errors([FixedTimeLayer(scenario)], given, ["tau", "h", "E"]), ("energy", "tau"), ("Z", "h"))


@pytest.mark.parametrize("name", ["low-rate", "power-capped", "small-battery"])
def test_the_energy_at_the_best_time(name):
    case = known_cases.load(name)
    inputs = ["rate_req", "noise_dbm", "csi_error", "slot_s", "pmax_ps_dbm"]
    found = errors([FixedTimeLayer(case.scenario)], arguments(case.channels, case.scenario, None), inputs, ["energy"])
    assert_accurate(found, ("energy", "rate_req"), ("energy", "slot_s"))


@pytest.mark.parametrize("changes", [{}, {"ap_antennas": 7, "ps_antennas": 1, "csi_error": 0.05}], ids=str)
def test_given_directions(small, changes):
    scenario = small.replace(rate_req=3, **changes)
    given = arguments(scenario.sample(1), scenario, TAU)
    w = run(FixedTimeLayer(scenario), given).w
    given["directions"] = w + 0.02 * w.norm() * torch.randn(
        w.shape, dtype=w.dtype, generator=torch.Generator().manual_seed(0)
    )
    found = errors(both(scenario), given, ["directions", "h", "G", "tau"])
    assert_accurate(found, ("energy", "directions"), ("w", "directions"), ("Z", "directions"), ("w", "h"))


def found_for(scenario, tau, inputs, outputs=OUTPUTS, backends=("native",), **options):
    layers = [FixedTimeLayer(scenario, backend=backend) for backend in backends]
    return errors(layers, arguments(scenario.sample(1), scenario, tau), inputs, outputs, **options)


TABLE = {"eh_input_w": (0.001, 0.002, 0.004, 0.008, 0.02), "eh_output_w": (0.0, 0.0004, 0.002, 0.0044, 0.007)}
UNLIKE = {"noise_dbm": (-110, -107), "rate_tol": (0.1, 0.3), "k3": (5, 10)}
AMPLIFIERS = {"k1_ps": 0.5, "k2_ps": 1.6, "k1_ap": 0.1, "k2_ap": 1.3}
BYSTANDERS = {"bystander_max_dbm": (-50, np.inf), "bystander_min_dbm": (-np.inf, -62)}
# Changes to the scenario, the time split, and the inputs that must matter.
WIDER = {
    "unlike users": (
        UNLIKE | {"user_csi_error": 1e-3, "jamming_residual": 1e-3},
        (0.3, 0.68),
        ["noise_dbm", "k3", "user_csi_error", "jamming_residual", "f"],
    ),
    "two eavesdroppers": ({"eavesdroppers": 2, "eve_noise_dbm": -85, "mains": True}, (0, 1.0), ["G", "eve_noise_dbm"]),
    "two amplifiers": (AMPLIFIERS, (0.15, 0.85), list(AMPLIFIERS)),
    "bystanders": (BYSTANDERS | {"bystanders": 2}, (0.3, 0.68), ["p", "q", *BYSTANDERS]),
    "the AP's antennas": ({"antenna_pmax_ap_dbm": -30, "mains": True}, (0, 0.85), ["antenna_pmax_ap_dbm"]),
    "groups": (
        {"ap_antennas": 8, "ap_groups": (4, 4), "group_pmax_ap_dbm": (-38, 0), "mains": True},
        (0, 0.85),
        ["group_pmax_ap_dbm", "h"],
    ),
    "a table": (TABLE, (0.3, 0.68), list(TABLE)),
}


@pytest.mark.parametrize("name", WIDER)
def test_the_wider_model(small, name):
    changes, tau, inputs = WIDER[name]
    found = found_for(small.replace(**changes), np.array(tau), inputs, backends=("native", "cvxpylayers"), step=1e-3)
    assert_accurate(found, *(("energy", name) for name in inputs))


def test_the_textbook_downlink_needs_only_h(backend):
    """The least power at unit noise is the sum of the uplink's, whose fixed point autograd can follow."""
    h = torch.tensor([[1, 1j, 0], [1, 1, 1], [0, 1, -1j]], dtype=torch.complex128, requires_grad=True)
    out = FixedTimeLayer(Scenario(preset="downlink", noise_dbm=30, rate_req=np.log2(11)), backend=backend)(None, h=h)
    uplink = torch.ones(3, dtype=torch.float64)
    for _ in range(300):
        heard = torch.eye(3) + (h.T * uplink) @ h.conj()
        uplink = 1 / (1.1 * (h.conj() * torch.linalg.solve(heard, h.T).T).sum(1).real)
    (expected,) = torch.autograd.grad(uplink.sum(), h)
    assert (out.V.shape, out.tau.tolist()) == ((0, 0), [0, 1])
    for power in (out.energy, out.w.abs().square().sum()):
        assert (torch.autograd.grad(power, h, retain_graph=True)[0] - expected).norm() < 1e-3 * expected.norm()


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"antenna_pmax_ps_dbm": 11.5, "rate_req": 3.5}, "antenna_pmax_ps_dbm"),
        (TABLE | {"ps_ap_distance_m": 3}, "eh_input_w"),
    ],
    ids=["every antenna at its cap", "a point of the table"],
)
def test_charging_at_a_corner(small, changes, name):
    """The search finds a corner less exactly than a smooth optimum, so the differences need longer steps."""
    found = found_for(small.replace(**changes), None, [name, "L"], ("energy", "V", "tau"), step=5e-3)
    assert {key[1:] for key in found} >= {("energy", name), ("V", name)}
    assert max(found.values()) < 2e-2


EDGES = {
    "none": {},
    "a battery": {"residual_energy_j": 5e-5},
    "charging at the cap, with no eavesdropper": {"eavesdroppers": 0, "pmax_ps_dbm": 16},
    "charging at the cap, with beams that null": {"rate_tol": 0, "csi_error": 0, "pmax_ps_dbm": 20, "rate_req": 2.5},
    "the AP's cap": {"pmax_ap_dbm": -24},
    "an antenna's cap": {"eavesdroppers": 0, "users": 1, "ap_antennas": 1, "antenna_pmax_ap_dbm": -22},
}


@pytest.mark.parametrize("name", EDGES)
def test_the_design_moves_with_the_best_time(small, name):
    scenario = small.replace(**EDGES[name])
    inputs = ["rate_req", "noise_dbm", "slot_s", "pmax_ps_dbm", "pmax_ap_dbm", "L"]
    found = found_for(scenario, None, inputs, ("energy", "w", "V", "tau"), step=2e-3)
    assert_accurate(found, ("energy", "rate_req"), ("tau", "rate_req"), ("tau", "slot_s"))


def test_both_back_ends_move_it_alike(small):
    scenario = small.replace(pmax_ps_dbm=16)
    found = found_for(scenario, None, ["rate_req"], ("energy", "w", "tau"), ("cvxpylayers",), step=2e-3)
    assert_accurate(found, ("w", "rate_req"), ("tau", "rate_req"))


@pytest.mark.parametrize("dtype", [torch.complex128, torch.complex64])
@pytest.mark.parametrize("name", EDGES)
def test_the_best_time_gives_the_optimum_again(small, name, dtype):
    scenario = small.replace(**EDGES[name])
    layer, links = (
        FixedTimeLayer(scenario),
        {k: torch.tensor(v, dtype=dtype) for k, v in scenario.sample(8).links.items()},
    )
    best = layer(None, **links)
    assert best.feasible.any()
    torch.testing.assert_close(layer(best.tau, **links).energy, best.energy, rtol=2e-5, atol=0)


@pytest.mark.parametrize(
    ("tau", "changes"),
    [(TAU, {"k1": 0.5, "k2": 1.6}), (TAU, {"rate_req": 12}), *((None, edge) for edge in EDGES.values())],
    ids=str,
)
def test_the_second_derivative(small, tau, changes):
    """Of the energy, or of the shortfall, along one random direction in every input."""
    scenario, generator = small.replace(**changes), torch.Generator().manual_seed(0)
    layer, given = FixedTimeLayer(scenario), arguments(scenario.sample(1), scenario, tau)
    scales = {name: scale_of(name, value) * (value != 0).any() for name, value in given.items()}
    along = {name: scales[name] * torch.randn(x.shape, dtype=x.dtype, generator=generator) for name, x in given.items()}

    def slopes(step, **options):
        leaves = [(value + step * along[name]).requires_grad_() for name, value in given.items()]
        out = run(layer, dict(zip(given, leaves, strict=True)))
        return leaves, torch.autograd.grad(out.energy if out.feasible else out.shortfall, leaves, **options)

    def joined(parts):
        return torch.cat([(part * scale).flatten() for part, scale in zip(parts, scales.values(), strict=True)])

    leaves, here = slopes(0.0, create_graph=True)
    expected = (joined(slopes(1e-3)[1]) - joined(slopes(-1e-3)[1])) / 2e-3
    assert (joined(torch.autograd.grad(here, leaves, list(along.values()))) - expected).norm() < 2e-2 * expected.norm()
