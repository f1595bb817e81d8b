import copy
import gc
import pickle
import sys

import known_cases
import numpy as np
import pytest
import torch
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch import FixedTimeLayer, InputError
from wpcn_torch.layer import chunks
from wpcn_torch.methods import pipeline
from wpcn_torch.search.causes import Cause

TAU = [0.1, 0.85]
HOPELESS = [0.5, 0.05]


def links(channels, dtype=torch.complex128):
    return {name: torch.tensor(getattr(channels, name), dtype=dtype) for name in "LhfGE"}


def times(*rows, dtype=torch.float64):
    return torch.tensor(rows, dtype=dtype, requires_grad=True)


def loss_of(out):
    return out.energy[out.feasible].sum() + out.w.real.sum() + out.V.real.sum() + out.Z.real.sum()


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        *((name, "native") for name in known_cases.FIXED_TIME),
        *((name, "cvxpylayers") for name in ("paper", "small-battery")),
    ],
)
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


def test_directions_repair_beams_that_fail_the_audit():
    scenario = from_paper(rate_req=4)
    channels, layer = scenario.sample(8), FixedTimeLayer(scenario)
    best = layer(None, **links(channels))
    noise = torch.randn(best.w.shape, dtype=best.w.dtype, generator=torch.Generator().manual_seed(0))
    rough = best.w + 0.01 * noise * best.w.abs().mean(2, keepdim=True)
    assert not wpcn.audit(channels, scenario, wpcn.Design(best.tau, rough, best.V, best.U, best.Z)).holds.any()
    out = layer(None, **links(channels), directions=rough)
    assert ((out.energy > best.energy) & (out.energy < 1.01 * best.energy)).all()
    torch.testing.assert_close(torch.linalg.vecdot(out.w, rough).abs(), out.w.norm(dim=2) * rough.norm(dim=2))


def test_a_start_saves_iterations_and_changes_nothing(monkeypatch):
    scenario, iterations, search = from_paper(k1=1e-3, k2=1, rate_req=6), [], pipeline.attempt
    given, layer = links(scenario.sample(4)), FixedTimeLayer(scenario)

    def counted(*arguments):
        iterations.append((found := search(*arguments)).found.iterations.sum())
        return found

    before = layer(None, **given | {"h": 1.001 * given["h"].requires_grad_()})
    monkeypatch.setattr(pipeline, "attempt", counted)
    starts = (
        None,
        before,
        before.tau,
        wpcn.Design(before.tau, 0 * before.w, before.V, before.U, np.nan * before.Z),
        HOPELESS,
    )
    cold, *others = (layer(None, **given, start=start) for start in starts)
    assert iterations[1] < 0.9 * iterations[0]
    for out in others:
        torch.testing.assert_close(out.energy, cold.energy, rtol=1e-5, atol=0)
    slopes = [torch.autograd.grad(out.w.real.sum(), given["h"])[0] for out in (cold, others[0])]
    assert (slopes[0] - slopes[1]).norm() < 1e-3 * slopes[0].norm()


def test_the_cvxpylayers_back_end_answers_through_a_cvxpy_layer(small, monkeypatch):
    from wpcn_torch.layer.clarabel_interface import ClarabelInterface

    calls = []
    for name in ("solve_numpy", "derivative_numpy"):
        method = getattr(ClarabelInterface, name)
        monkeypatch.setattr(ClarabelInterface, name, lambda *a, n=name, m=method: calls.append(n) or m(*a))
    native, out = (
        FixedTimeLayer(small, backend=b)(times(TAU), **links(small.sample(1))) for b in ("native", "cvxpylayers")
    )
    assert calls == ["solve_numpy"] * 3  # at the native optimum, and the search's two probes around it
    assert 0 < abs(out.energy / native.energy - 1) < 1e-5
    loss_of(out).backward()
    assert "derivative_numpy" in calls


def test_the_forward_pass_is_kept_only_as_long_as_its_graph(small, monkeypatch):
    def slope():
        out = FixedTimeLayer(small)(tau := times(TAU, HOPELESS, TAU), **links(small.sample(3)))
        return len(chunks._kept), torch.autograd.grad(loss_of(out) + out.shortfall.sum(), tau)[0]

    gc.collect()
    before, (during, expected) = len(chunks._kept), slope()
    assert (during, len(chunks._kept)) == (before + 1, before)
    monkeypatch.setattr(chunks, "_MOST_BYTES", 0)  # a batch of several chunks is solved again
    torch.testing.assert_close(slope()[1], expected, rtol=1e-9, atol=0)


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
        ({"directions": torch.ones(2, 2, 5)}, r"directions has the shape \(2, 5\)"),
        ({"directions": torch.full((2, 3), np.nan)}, "directions holds NaN"),
        ({"start": {"w": torch.ones(2, 3)}}, "all of w, U and Z"),
        ({"start": torch.ones(3)}, "start has shape"),
        ({"users": 3}, "only to draw channels"),
    ],
)
def test_bad_arguments(small, changes, message):
    with pytest.raises(InputError, match=message):
        FixedTimeLayer(small)(**{"tau": TAU} | links(small.sample(2)) | changes)


def test_bad_construction(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpylayers", None)
    with pytest.raises(InputError, match="pip install cvxpylayers"):
        FixedTimeLayer(small, backend="cvxpylayers")
    with pytest.raises(InputError, match="cvxpylayers"):
        FixedTimeLayer(small, backend="cvxpy")
    with pytest.raises(InputError, match="takes a Scenario"):
        FixedTimeLayer("paper")


def test_a_design_that_fails_the_audit_is_not_returned(small, monkeypatch):
    search = pipeline.attempt

    def weakened(*arguments):
        found = search(*arguments)
        found.found.w[:] *= 0.99
        return found

    monkeypatch.setattr(pipeline, "attempt", weakened)
    out = FixedTimeLayer(small)(TAU, **links(small.sample(1)))
    assert out.energy.isnan().all()
    assert not out.feasible.any()
    assert not out.w.any()
    assert not out.shortfall.any()


def test_an_undecided_draw_still_has_its_shortfall(small, monkeypatch):
    def shortfall():
        out = FixedTimeLayer(small)(tau := times(HOPELESS), **links(small.sample(1)))
        return out.energy.item(), out.shortfall.item(), torch.autograd.grad(out.shortfall, tau)[0].tolist()

    def without_proof(*arguments):
        (found := search(*arguments)).found.cause[:] = Cause.NONE
        return found

    search, proved = pipeline.attempt, shortfall()
    monkeypatch.setattr(pipeline, "attempt", without_proof)
    assert np.isnan(shortfall()[0])
    assert shortfall()[1:] == proved[1:]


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

    monkeypatch.setattr("wpcn_torch.layer.centres.central_path", lambda *_: None)
    search = pipeline.attempt
    monkeypatch.setattr(pipeline, "attempt", lambda *arguments: search(*arguments)._replace(paths={}))
    (found,) = slopes()
    assert 0 < (found - expected[0]).norm() < 1e-3 * found.norm()
