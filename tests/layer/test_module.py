import copy
import pickle

import known_cases
import numpy as np
import pytest
import torch
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch import FixedTimeLayer, InputError
from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.methods import dispatch
from wpcn_torch.methods.compiled import PlainDraws

TAU = [0.1, 0.85]
HOPELESS = [0.5, 0.05]


def links(channels, dtype=torch.complex128):
    return {name: torch.tensor(getattr(channels, name), dtype=dtype) for name in "LhfGE"}


def times(*rows, dtype=torch.float64):
    return torch.tensor(rows, dtype=dtype, requires_grad=True)


def loss_of(out):
    return out.energy[out.feasible].sum() + out.w.real.sum() + out.V.real.sum() + out.Z.real.sum()


@pytest.mark.parametrize("name", known_cases.FIXED_TIME)
def test_known_energies_with_designs_that_hold(name, backend):
    case = known_cases.load(name)
    draws = slice(None) if backend == "native" else slice(-1, None)
    out = FixedTimeLayer(case.scenario, backend=backend)(torch.tensor(case.fixed_tau), **links(case.channels[draws]))
    assert out.energy.numpy() == pytest.approx(case.fixed_energy[draws], rel=1e-4)
    design = wpcn.Design(tau=out.tau, w=out.w, V=out.V, U=out.U, Z=out.Z)
    assert wpcn.audit(case.channels[draws], case.scenario, design).holds.all()
    assert not out.shortfall.any()


def test_beams_arrive_with_zero_phase(small, backend):
    given = links(small.sample(2))
    arriving = (given["h"].conj() * FixedTimeLayer(small, backend=backend)(TAU, **given).w).sum(2)
    assert arriving.angle().abs().max() < 1e-9


def test_without_tau_it_finds_the_best(small, backend):
    channels = small.sample(1)
    given = links(channels)
    out = FixedTimeLayer(small, backend=backend)(None, **given | {"h": given["h"].requires_grad_()})
    best = wpcn.solve(channels, small, method="exact")
    assert out.energy.item() == pytest.approx(best.energy[0], rel=2e-5)
    assert out.tau.detach().numpy() == pytest.approx(best.tau, abs=5e-3)
    assert out.energy.requires_grad
    assert out.w.requires_grad


def test_an_infeasible_draw_leaves_the_others_untouched(small, backend):
    layer, channels = FixedTimeLayer(small, backend=backend), small.sample(2)
    tau, alone = times(HOPELESS, TAU), times(TAU)
    out, expected = layer(tau, **links(channels)), layer(alone, **links(channels[1]))
    assert out.feasible.tolist() == [False, True]
    assert out.energy.tolist() == [np.inf, expected.energy.item()]
    assert not out.w[0].any()
    # Even a loss that is not masked, and so is infinite, must give clean gradients.
    (out.energy.square().sum() + loss_of(out)).backward()
    (expected.energy.square().sum() + loss_of(expected)).backward()
    assert tau.grad[0].tolist() == [0, 0]
    torch.testing.assert_close(tau.grad[1], alone.grad[0], rtol=1e-9, atol=0)


def test_a_batch_has_the_gradients_of_its_draws(small):
    """One draw charges, one spends exactly its battery or less, one serves nobody."""
    layer, given = FixedTimeLayer(small), links(small.sample(3))
    numbers = {"residual_energy_j": torch.tensor([0.0, 1.0, 0.0]), "rate_req": torch.tensor([[4.0], [3.0], [0.0]])}
    tau = times(TAU, TAU, TAU)
    loss_of(layer(tau, **given, **numbers)).backward()
    for draw in range(3):
        alone = times(TAU)
        loss_of(layer(alone, **{name: value[draw : draw + 1] for name, value in (given | numbers).items()})).backward()
        torch.testing.assert_close(tau.grad[draw], alone.grad[0], rtol=1e-6, atol=0)


def test_single_precision(small, backend):
    layer, channels = FixedTimeLayer(small, backend=backend), small.sample(1)
    single, double = times([0.1, 0.9], dtype=torch.float32), times([0.1, 0.9])
    out = layer(single, **links(channels, torch.complex64))
    assert (out.energy.dtype, out.w.dtype, out.feasible.dtype) == (torch.float32, torch.complex64, torch.bool)
    loss_of(out).backward()
    loss_of(layer(double, **links(channels))).backward()
    torch.testing.assert_close(single.grad, double.grad.float(), rtol=1e-3, atol=0)


def test_rounding_past_the_slot_is_forgiven(small):
    tau = torch.tensor([0.2, 0.8])
    assert tau.double().sum() > 1
    assert FixedTimeLayer(small)(tau, **links(small.sample(1))).feasible.all()


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_without_gradients(small, backend, mode):
    layer, given = FixedTimeLayer(small, backend=backend), links(small.sample(1))
    with mode():
        out = layer(times(TAU), **given)
    assert not out.energy.requires_grad
    assert out.energy.item() == layer(times(TAU), **given).energy.item()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda layer: pickle.loads(pickle.dumps(layer))])
def test_a_used_layer_can_be_copied(small, backend, clone):
    layer, given = FixedTimeLayer(small, backend=backend), links(small.sample(1))
    energy = layer(times(TAU), **given).energy
    assert clone(layer)(times(TAU), **given).energy == energy
    assert layer.state_dict() == {}


def test_no_draw_axis_in_means_none_out(small):
    tau = torch.tensor(TAU, requires_grad=True)
    out = FixedTimeLayer(small)(tau, **{name: value[0] for name, value in links(small.sample(1)).items()})
    assert (out.energy.shape, out.w.shape, out.tau.shape) == ((), (2, 3), (2,))
    out.energy.backward()
    assert tau.grad.all()


@pytest.mark.parametrize("tau", [None, torch.zeros(0, 2)])
def test_an_empty_batch(small, tau):
    given = {name: value[:0].requires_grad_() for name, value in links(small.sample(1)).items()}
    out = FixedTimeLayer(small)(tau, **given)
    assert (out.energy.shape, out.V.shape, out.tau.shape) == ((0,), (0, 2, 2), (0, 2))
    (out.energy.sum() + out.shortfall.sum()).backward()
    assert given["h"].grad.shape == (0, 2, 3)


@pytest.mark.parametrize(
    ("rate_req", "each"),
    [
        (torch.tensor(3.0), [3, 3, 3]),
        (torch.tensor([1.0, 2.0, 3.0]), [1, 2, 3]),
        (torch.tensor([1.0, 3.0]), [(1, 3)] * 3),
        ([1, 3], [(1, 3)] * 3),
        (np.array([[1, 2], [3, 4], [0, 2]]), [(1, 2), (3, 4), (0, 2)]),
    ],
)
def test_rates_by_draw_and_by_user(small, rate_req, each):
    channels = small.sample(3)
    expected = [wpcn.solve(channels[i], small.replace(rate_req=each[i]), tau=TAU).energy[0] for i in range(3)]
    energy = FixedTimeLayer(small)(TAU, **links(channels), rate_req=rate_req).energy
    assert energy.tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": torch.ones(3)}, r"tau has shape \(3,\)"),
        ({"tau": torch.tensor([np.nan, 0.5])}, "tau holds NaN"),
        ({"tau": torch.full((3, 2), 0.4)}, "disagree on the number of draws"),
        ({"tau": torch.ones(2, dtype=torch.complex64)}, "tau cannot be"),
        ({"h": torch.ones(3)}, "h has shape"),
        ({"h": torch.ones(2, 2, 5)}, "'ap' axis has two lengths"),
        ({"G": torch.full((2, 3, 1), np.inf)}, "G holds inf"),
        ({"k3": torch.tensor([1.0, -1.0])}, "draw 1: k3"),
        ({"k3": torch.ones(2, 2, 2)}, "k3 has shape"),
        ({"k2": 0.5}, "k2"),
        ({"rate_req": torch.ones(2)}, "as many draws as users"),
        ({"rate_req": torch.ones(2, 3)}, "3 rates a draw"),
        ({"rate_rq": 1}, "rate_req"),
        ({"users": 3}, "only to draw channels"),
    ],
)
def test_bad_arguments(small, changes, message):
    with pytest.raises(InputError, match=message):
        FixedTimeLayer(small)(**{"tau": TAU} | links(small.sample(2)) | changes)


def test_bad_construction(small):
    with pytest.raises(InputError, match="cvxpylayers"):
        FixedTimeLayer(small, backend="cvxpy")
    with pytest.raises(InputError, match="takes a Scenario"):
        FixedTimeLayer("paper")


def test_a_design_that_fails_the_audit_is_not_returned(small, monkeypatch):
    recover, settle = dispatch.signals_of, PlainDraws.settle

    def weakened(plain, *arguments):
        settle(plain, *arguments)
        assert plain.settled.all()
        plain.found.w[:] *= 0.99

    monkeypatch.setattr(PlainDraws, "settle", weakened)
    monkeypatch.setattr(dispatch, "signals_of", lambda *args: (found := recover(*args))._replace(w=0.99 * found.w))
    out = FixedTimeLayer(small)(TAU, **links(small.sample(1)))
    assert out.energy.isnan().all()
    assert not out.feasible.any()
    assert not out.w.any()


def test_a_draw_too_large_to_solve_leaves_the_others_untouched(monkeypatch):
    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr("wpcn_torch.sdp.tangent._factor", out_of_memory)
    scenario = from_paper(ps_antennas=4, ap_antennas=24, k1=0, k2=1.6, rate_req=6)
    channels, tau = scenario.sample(2), times(TAU, TAU)
    # Distortion needs all antennas, and only then is the Newton system a large one.
    out = FixedTimeLayer(scenario)(tau, **links(channels), k1=torch.tensor([0.0, 0.5]))
    assert out.feasible.tolist() == [True, False]
    assert out.energy[1].isnan()
    assert out.energy[0].item() == pytest.approx(wpcn.solve(channels[0], scenario, tau=TAU).energy[0], rel=1e-5)
    out.energy[0].backward()
    assert tau.grad[0].all()
    assert not tau.grad[1].any()


def test_the_other_back_end_steps_in_on_a_stall(small, monkeypatch):
    def slopes():
        given = links(small.sample(1))
        return torch.autograd.grad(
            loss_of(FixedTimeLayer(small)(TAU, **given | {"h": given["h"].requires_grad_()})), given["h"]
        )

    expected = slopes()

    def stall(*_):
        raise ArithmeticError

    monkeypatch.setattr(NativeEngine, "linearise", stall)
    (found,) = slopes()
    assert 0 < (found - expected[0]).norm() < 1e-3 * found.norm()
