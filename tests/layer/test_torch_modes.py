"""The layer under what torch users switch on. Plain autograd, which the gradient tests check, is the reference."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch.autograd import forward_ad, functional
from torch.utils._python_dispatch import TorchDispatchMode

from wpcn_torch import Design, FixedTimeLayer, InputError, audit
from wpcn_torch.layer import chunks, operators
from wpcn_torch.layer.arguments import pack
from wpcn_torch.layer.call import describe
from wpcn_torch.methods import running

TAU = torch.tensor([0.1, 0.85], dtype=torch.float64)
ALONG = torch.tensor([0.3, -1.0], dtype=torch.float64)
# Torch's own modules, loaded on first use of forward mode and of the compiler.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script.*` is deprecated")


@pytest.fixture
def links(small):
    return {name: torch.from_numpy(getattr(small.sample(1), name)[0]) for name in "LhfGE"}


@pytest.fixture
def solve(small, links):
    layer = FixedTimeLayer(small)
    return lambda tau, **changes: layer(tau, **links | changes)


def loss_of(out):
    return out.energy.log() + 1e2 * out.w.real.sum() + out.V.real.sum()


def slope(function, at=TAU, **options):
    at = at if at.requires_grad else at.clone().requires_grad_()
    return torch.autograd.grad(function(at), at, **options)[0]


def close(found, expected, error=1e-6):
    assert (found - expected).norm() <= error * expected.norm() > 0


def test_every_way_to_a_first_derivative(solve):
    def loss(tau):
        return loss_of(solve(tau))

    expected = slope(loss)
    close(torch.func.grad(loss)(TAU), expected)
    close(torch.func.jacrev(loss)(TAU), expected)
    close(torch.func.jacfwd(loss)(TAU), expected, 1e-4)
    close(functional.jvp(loss, TAU, ALONG)[1], expected @ ALONG, 1e-4)
    with torch.no_grad(), forward_ad.dual_level():
        close(forward_ad.unpack_dual(loss(forward_ad.make_dual(TAU, ALONG))).tangent, expected @ ALONG, 1e-4)


def test_every_way_to_the_energys_second_derivative(solve):
    def energy(tau):
        return solve(tau).energy

    hessian = functional.hessian(energy, TAU)
    close(hessian @ ALONG, (slope(energy, TAU + 2e-3 * ALONG) - slope(energy, TAU - 2e-3 * ALONG)) / 4e-3, 1e-2)
    close(torch.func.hessian(energy)(TAU), hessian)
    close(functional.hessian(energy, TAU, vectorize=True), hessian)
    penalty = slope(lambda tau: slope(energy, tau, create_graph=True).square().sum())
    close(penalty, 2 * hessian @ slope(energy), 1e-4)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda solve: functional.hessian(lambda tau: solve(tau).w.real.sum(), TAU),
        lambda solve: torch.func.hessian(lambda tau: solve(tau).w.real.sum())(TAU),
        lambda solve: torch.func.jacfwd(torch.func.jacfwd(lambda tau: solve(tau).energy))(TAU),
        lambda solve: torch.func.jacrev(torch.func.hessian(lambda tau: solve(tau).energy))(TAU),
        lambda solve: slope(lambda at: functional.hessian(lambda tau: solve(tau).energy, at, create_graph=True).sum()),
    ],
)
def test_a_missing_derivative_is_named(small, links, attempt):
    with pytest.raises(NotImplementedError, match=r"no second derivative of w.*no third derivative of energy"):
        attempt(lambda tau: FixedTimeLayer(small)(tau, **links))


def test_vmap(solve):
    times = torch.stack([TAU, TAU + 0.01 * ALONG])
    out = torch.vmap(solve)(times)
    close(out.w, solve(times).w)
    slopes = torch.vmap(torch.func.grad(lambda tau: loss_of(solve(tau))))(times)
    close(slopes[0], slope(lambda tau: loss_of(solve(tau))))
    close(slope(lambda at: torch.vmap(solve)(at).energy[0], times)[0], slope(lambda tau: solve(tau).energy))


def test_compile(solve):
    def loss(tau):
        return loss_of(solve(tau, k3=2, start=TAU))

    close(slope(torch.compile(loss, fullgraph=True, backend="aot_eager")), slope(loss))


def test_a_compiled_layer_follows_its_scenario(small, links):
    layer = FixedTimeLayer(small)
    compiled = torch.compile(layer, backend="eager")
    for layer.scenario, numbers in (
        (small, {"k3": 1.0}),
        (small, {"k3": 2.0}),
        (small.replace(rate_req=3), {"k3": 2.0}),
    ):
        assert compiled(TAU, **links, **numbers).energy == layer(TAU, **links, **numbers).energy


def test_export(small, links):
    layer = FixedTimeLayer(small)
    exported = torch.export.export(layer, (TAU,), links).module()
    assert exported(TAU + 0.01 * ALONG, **links).energy == layer(TAU + 0.01 * ALONG, **links).energy


def test_opcheck(small, links):
    tensors = {name: value[None] for name, value in (links | {"tau": TAU}).items()}
    call = describe(
        json.dumps(small.__dict__), {}, "native", {name: value.shape[1:] for name, value in tensors.items()}
    )
    rows = pack(tensors)
    torch.library.opcheck(operators.solve, (rows.clone().requires_grad_(), call, True))
    torch.library.opcheck(operators.derive, (rows, rows[None], call, True))


@pytest.mark.filterwarnings("ignore:Anomaly Detection has been enabled")
@pytest.mark.parametrize("rate_req", [4.0, (0.0, 4.0), 0.0, 500.0])
def test_anomaly_detection(solve, rate_req):
    def loss(k2):
        out = solve(TAU, k2=k2, rate_req=rate_req)
        return out.V.real.sum() + out.w.real.sum() + out.shortfall

    with torch.autograd.detect_anomaly():
        assert slope(loss, torch.tensor(7.0)).isfinite()


@pytest.mark.parametrize("mode", [lambda: torch.device("meta"), lambda: torch.autocast("cpu")])
def test_another_default_device_and_autocast(solve, mode):
    expected = slope(lambda tau: loss_of(solve(tau)))
    with mode():
        close(slope(lambda tau: loss_of(solve(tau))), expected)


def test_an_accelerators_tensors_cross_once_each_way(small, links):
    """The meta device stands in. Outside the operators nothing leaves it, and their own transfer is one copy."""
    copies = []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
            found = operator(*args, **(kwargs or {}))
            copies.extend([operator] * (operator is torch.ops.aten._to_copy.default and found.device != args[0].device))
            return found

    given = {name: value.to("meta").requires_grad_() for name, value in (links | {"tau": TAU}).items()}
    with Watch():
        loss_of(FixedTimeLayer(small)(**given)).backward()
        assert (copies, given["h"].grad.device.type) == ([], "meta")
        moved = chunks._moved([TAU, TAU[:, None], TAU[:0]], "meta")
    assert (len(copies), [part.shape for part in moved]) == (1, [(2,), (2, 1), (0,)])


def test_checkpointing(small, links):
    def loss(tau):
        return loss_of(FixedTimeLayer(small)(tau, **links))

    close(slope(lambda tau: torch.utils.checkpoint.checkpoint(loss, tau, use_reentrant=False)), slope(loss))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float32])
def test_the_rounding_of_a_softmax_is_forgiven(small, solve, dtype):
    logits = torch.tensor([-2.0, 0.0]) + 0.2 * torch.randn(40, 2, generator=torch.Generator().manual_seed(0))
    tau = logits.to(dtype).softmax(1)
    tau = tau[tau.double().sum(1).argmax()][None]
    assert tau.double().sum() > 1
    out = solve(tau)
    assert audit(small.sample(1), small, Design(tau=out.tau, w=out.w, V=out.V, U=out.U, Z=out.Z)).holds.all()
    assert not solve(1.03 * tau).feasible.any()


@pytest.mark.filterwarnings("ignore:`torch.jit.trace.*` is deprecated")
def test_tracing_is_refused(solve):
    with pytest.raises(InputError, match=r"torch\.compile"):
        torch.jit.trace(lambda tau: solve(tau).energy, TAU)


def test_threads_follow_torch_and_change_nothing(small, monkeypatch):
    links = {name: torch.from_numpy(link) for name, link in small.sample(8).links.items()}
    usual, found, search = torch.get_num_threads(), [], running.search_draws
    try:
        for threads in (1, 2):
            together, seen = threading.Barrier(threads), set()

            def watched(*arguments, together=together, seen=seen):
                if threading.get_ident() not in seen:
                    seen.add(threading.get_ident())
                    together.wait(60)
                return search(*arguments)

            monkeypatch.setattr(running, "search_draws", watched)
            torch.set_num_threads(threads)
            found.append(slope(lambda tau: loss_of(FixedTimeLayer(small)(tau, **links)).sum()))
            assert len(seen) == torch.get_num_threads() == threads
            with ThreadPoolExecutor(1) as fresh:
                assert fresh.submit(torch.get_num_threads).result() == threads
    finally:
        torch.set_num_threads(usual)
    close(*found, 1e-9)
