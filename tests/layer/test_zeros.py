"""At the edge of an input's domain, the gradient is the slope into it."""

import math

import numpy as np
import pytest
import torch
from gradient_errors import arguments, gradients, run

from wpcn_torch import FixedTimeLayer

TAU = np.array([0.1, 0.85])


def test_no_distortion(small, backend):
    layer = FixedTimeLayer(scenario := small.replace(k1=0, k2=1.5), backend=backend)
    given = arguments(small.sample(1), scenario, TAU)
    change = run(layer, given | {"k1": torch.tensor(1e-3)}).energy - run(layer, given).energy
    assert 1e-3 * gradients(layer, given, ["energy"])["energy"]["k1"].item() == pytest.approx(change.item(), rel=2e-2)


def test_no_time_to_charge(small):
    """The battery is short and the PS is near, so the first instant of charging saves energy."""
    rich = small.replace(residual_energy_j=1.0, efficiency_ps=1.0, csi_error=0.05)
    layer, given = FixedTimeLayer(rich), arguments(rich.sample(1), rich, np.array([0.0, 0.85]))
    out = run(layer, given)
    power = 0.9 * (out.w.abs().square().sum() + out.U.trace().real)
    given |= {"L": 40 * given["L"], "residual_energy_j": 0.85 * (power / rich.efficiency_ap + rich.circuit_ap_w)}
    change = (
        run(layer, given | {"tau": torch.tensor([1e-6, 0.85], dtype=torch.float64)}).energy - run(layer, given).energy
    )
    assert change < 0
    assert 1e-6 * gradients(layer, given, ["energy"])["energy"]["tau"][0].item() == pytest.approx(
        change.item(), rel=5e-2
    )


@pytest.mark.parametrize("tau", [TAU, None])
@pytest.mark.parametrize("other", [4.0, 0.0])
def test_a_user_without_a_rate_is_not_free(small, tau, other):
    layer, links = FixedTimeLayer(small), small.sample(1).links

    def outputs(rate):
        out = layer(tau, **links, rate_req=torch.stack([rate, torch.tensor(other)])[None])
        return torch.stack([out.energy[0], out.tau[0, 0] if tau is None else out.V[0].trace().real])

    zero = torch.zeros((), dtype=torch.float64)
    expected = (outputs(zero + 2e-3) - outputs(zero)) / 2e-3
    assert (expected > 0).all()
    torch.testing.assert_close(torch.func.jacrev(outputs)(zero), expected, rtol=2e-2, atol=0)


@pytest.mark.parametrize(
    ("name", "changes", "slope"),
    [
        ("csi_error", {}, math.inf),
        ("csi_error", {"eve_noise_dbm": -100}, math.inf),
        ("csi_error", {"eve_noise_dbm": -30}, 0.0),  # it hears too little to matter
        ("user_csi_error", {}, math.inf),
        ("rate_tol", {"csi_error": 0, "eve_noise_dbm": -100}, -math.inf),
        ("rate_tol", {"csi_error": 0, "k1": 1e-3, "k2": 1, "rate_req": 2}, -math.inf),  # distortion hides it
    ],
)
@pytest.mark.filterwarnings("ignore:`torch.jit.script.*` is deprecated")
def test_an_infinite_slope_goes_to_that_input_and_draw_alone(small, name, changes, slope):
    layer, links = FixedTimeLayer(small.replace(**changes)), small.sample(2).links
    values, k3 = torch.tensor([0.0, 1e-3], dtype=torch.float64), torch.tensor(2.0, dtype=torch.float64)

    def energy(values, k3):
        return layer(TAU, **links, k3=k3, **{name: values}).energy

    by_value, by_k3 = torch.func.jacrev(energy, (0, 1))(values, k3)
    assert (by_value[0, 0].item(), by_value[0, 1].item(), by_value[1, 0].item()) == (slope, 0.0, 0.0)
    assert by_value[1, 1].isfinite()
    torch.testing.assert_close(by_k3, (energy(values, k3 + 0.1) - energy(values, k3 - 0.1)) / 0.2, rtol=2e-2, atol=0)
    torch.testing.assert_close(torch.func.jacfwd(energy, (0, 1))(values, k3), (by_value, by_k3))


@pytest.mark.parametrize("changes", [{}, {"k1": 0}, {"ps_eve_distance_m": 3000}], ids=str)
def test_the_first_leak_to_a_noiseless_eavesdropper_has_a_finite_slope(small, changes):
    scenario = small.replace(csi_error=0, **changes)
    layer, links = FixedTimeLayer(scenario), scenario.sample(2).links
    zero = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    here = layer(TAU, **links, rate_tol=zero).energy
    (slope,) = torch.autograd.grad(here.sum(), zero)
    step = (-1e-3 * here / slope).detach()
    near, far = (layer(TAU, **links, rate_tol=share * step).energy for share in (0.1, 1.1))
    # The differences include the cost of the solver's margin for exact knowledge, which grows with the leak.
    torch.testing.assert_close(slope, (far - near) / step, rtol=0.05, atol=0)


def test_a_designs_infinite_slope_has_its_sign(small):
    layer, error = FixedTimeLayer(small), torch.zeros((), dtype=torch.float64, requires_grad=True)
    power = layer(TAU, **small.sample(1).links, user_csi_error=error).w.abs().square().sum()
    assert torch.autograd.grad(-power, error)[0] == -math.inf
