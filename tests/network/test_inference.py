import numpy as np
import pytest
import torch
from presets import from_paper

import wpcn_torch as wpcn

PAPER, DOWNLINK = from_paper(), wpcn.Scenario(preset="downlink")
SMALL = from_paper(ps_antennas=3, ap_antennas=4, rate_req=4, slot_s=2.0)
TABLE = {"eh_input_w": [0, 5e-4, 2e-3, 7e-3, 0.02], "eh_output_w": [0, 0, 8e-4, 4e-3, 7.5e-3]}
# Each with the median excess that the shipped weights stay below on a few draws.
COVERED = {
    "paper": (PAPER, 4e-4),
    "physical": (wpcn.Scenario(preset="physical"), 4e-4),
    "evm": (from_paper(k1=1e-3, k2=1, rate_req=6), 3e-3),
    "charging at the cap": (wpcn.Scenario(k1=0), 4e-3),
    "charging at the cap, with EVM": (wpcn.Scenario(k1=1e-3, k2=1, rate_req=6), 6e-3),
    "unlike": (SMALL.replace(rate_req=[1, 5], rate_tol=[0.1, 0.5], k3=[0, 3], k1_ap=0.02, k2_ap=2), 0.02),
    "battery": (from_paper(residual_energy_j=5e-5), 3e-3),
    "table": (from_paper(**TABLE), 3e-3),
    "eavesdroppers": (from_paper(eavesdroppers=2, eve_noise_dbm=-100, rate_req=6), 3e-3),
    "downlink": (DOWNLINK.replace(eve_noise_dbm=-95), 0.02),
    "helper": (DOWNLINK.replace(ps_antennas=4), 0.05),
    "nobody listens": (DOWNLINK.replace(eavesdroppers=0, users=3), 1e-5),
}


@pytest.fixture(scope="module")
def shipped():
    return wpcn.Initialiser().requires_grad_(False)


def tensors(channels):
    return {name: torch.tensor(link) for name, link in channels.links.items()}


def assert_served_designs_hold(channels, scenario, out):
    served = out.feasible.numpy()
    report = wpcn.audit(channels[served], scenario, wpcn.Design(out.tau, out.w, out.V, out.U, out.Z)[served])
    assert report.holds.all()
    np.testing.assert_allclose(out.energy[served], report.energy, rtol=1e-9)


@pytest.mark.parametrize("name", COVERED)
def test_designs_hold_and_come_close_to_the_optimum(name, shipped):
    scenario, most = COVERED[name]
    channels = scenario.sample(24, seed=950)
    out, best = shipped.infer(channels, scenario), wpcn.solve(channels, scenario).energy
    assert_served_designs_hold(channels, scenario, out)
    excess = (out.energy.numpy() / best - 1)[np.isfinite(best)]
    assert np.isnan(excess).sum() <= 1
    assert np.nanmin(excess) > -1e-4
    assert np.nanmedian(excess) < most


@pytest.mark.parametrize("name", ["evm", "unlike", "battery", "helper"])
def test_no_weights_can_make_it_serve_a_design_that_fails_the_audit(name):
    scenario, network, random = COVERED[name][0], wpcn.Initialiser("none"), torch.Generator().manual_seed(1)
    for weights in network.requires_grad_(False).parameters():
        weights += 0.05 * torch.randn(weights.shape, generator=random)
    out = network.infer(channels := scenario.sample(40, seed=951), scenario)
    assert out.feasible.sum() >= 5
    assert_served_designs_hold(channels, scenario, out)


@pytest.mark.parametrize(
    ("keys", "blocked"),
    [
        ({"rate_req": [0, 4]}, ""),
        ({"rate_req": 0}, ""),
        ({"csi_error": 0}, ""),
        ({"pmax_ps_dbm": np.inf, "k1": 0}, ""),
        ({"rate_tol": 100}, ""),
        ({"residual_energy_j": 1.0}, "L"),
        ({}, "G"),
        ({}, "E"),
    ],
)
def test_corners_are_served(keys, blocked, shipped):
    scenario = SMALL.replace(**keys)
    channels = wpcn.Channels(**{k: v * (k != blocked) for k, v in scenario.sample(10, seed=952).links.items()})
    out = shipped.infer(channels, scenario)
    assert out.feasible.sum() >= 9
    assert_served_designs_hold(channels, scenario, out)


def test_a_limit_that_it_does_not_design_for_is_never_broken(shipped):
    channels = SMALL.sample(20, seed=953)
    free = shipped.infer(channels, SMALL)
    highest = (free.w.abs().square().sum(1) + free.U.diagonal(0, 1, 2).real).amax(1)
    capped = SMALL.replace(antenna_pmax_ap_dbm=10 * np.log10(np.quantile(highest, 0.5)) + 30)
    out = shipped.infer(channels, capped)
    assert out.feasible.sum() == 10
    assert_served_designs_hold(channels, capped, out)


def test_a_hopeless_draw_fails_alone_and_spoils_no_gradient():
    network, links = wpcn.Initialiser(), tensors(SMALL.sample(4, seed=954))
    alone = network.infer({name: link[2:] for name, link in links.items()}, SMALL).energy
    links["h"][0], links["G"][1] = 0.0, torch.nan
    gain = torch.ones((), requires_grad=True)
    out = network.infer(links | {"h": gain * links["h"]}, SMALL)
    assert out.feasible.tolist() == [False, False, True, True]
    assert out.energy[:2].isnan().all()
    assert (out.shortfall > 0).tolist() == [True, True, False, False]
    assert out.tau.isfinite().all()
    assert not out.w[:2].any()
    torch.testing.assert_close(out.energy[2:], alone, rtol=1e-6, atol=0)
    out.energy[out.feasible].sum().backward()
    assert gain.grad < 0
    assert all(weights.grad.isfinite().all() for weights in network.parameters())


def test_the_order_of_users_and_antennas_and_the_common_scale_do_not_matter(shipped):
    links = tensors(SMALL.sample(6, seed=955))
    flipped = {"L": [1, 2], "h": [1, 2], "f": [1, 2], "G": [1, 2], "E": [1, 2]}
    other = {name: link.flip(flipped[name]) * (1 if name == "L" else 100j) for name, link in links.items()}
    energy = shipped.infer(other, SMALL.replace(noise_dbm=SMALL.noise_dbm + 40)).energy
    torch.testing.assert_close(energy, shipped.infer(links, SMALL).energy, rtol=1e-5, atol=0)


@pytest.mark.parametrize("scenario", [SMALL, DOWNLINK])
def test_gradients_are_those_of_its_own_energy(scenario):
    network, links = wpcn.Initialiser().double(), tensors(scenario.sample(3, seed=956))
    leaves = [*(link.requires_grad_() for link in links.values()), *network.parameters()]
    slopes = torch.autograd.grad(network.infer(links, scenario).energy.log().sum(), leaves, materialize_grads=True)
    for group in (slice(len(links)), slice(len(links), None)):
        moves = [1e-6 * leaf.abs().mean().detach() * slope.sgn() for leaf, slope in zip(leaves, slopes, strict=True)]
        ends = []
        with torch.no_grad():
            for step in (1, -2, 1):
                for leaf, move in zip(leaves[group], moves[group], strict=True):
                    leaf += step * move
                ends.append(network.infer(links, scenario).energy.log().sum().item())
        expected = sum(
            (move.conj() * slope).real.sum() for move, slope in zip(moves[group], slopes[group], strict=True)
        )
        assert (ends[0] - ends[1]) / 2 == pytest.approx(expected.item(), rel=1e-2)


def test_it_reads_no_value_so_it_runs_on_meta_tensors(monkeypatch):
    scenario = SMALL.replace(residual_energy_j=1e-4, eavesdroppers=2, eve_noise_dbm=-100, **TABLE)
    monkeypatch.setattr("wpcn_torch.network.model.BATTERY_ROUNDS", (0, 1))  # meta operators are slow
    links = {name: link.to("meta") for name, link in tensors(scenario.sample(3)).items()}
    out = wpcn.Initialiser("none").requires_grad_(False).to("meta").infer(links, scenario)
    assert {field.device.type for field in out} == {"meta"}
    assert out.w.shape == links["h"].shape


def test_chunks_single_draws_and_no_draws_agree(shipped, monkeypatch):
    channels = SMALL.sample(5, seed=957)
    whole = shipped.infer(channels, SMALL).energy
    monkeypatch.setattr("wpcn_torch.network.model._CPU_ENTRIES", 100)
    torch.testing.assert_close(shipped.infer(channels, SMALL).energy, whole, rtol=1e-6, atol=0)
    one = {name: link[0].to(torch.complex64) for name, link in tensors(channels).items()}
    torch.testing.assert_close(shipped.infer(one, SMALL).energy, whole[:1], rtol=1e-4, atol=0)
    assert shipped.infer(channels[:0], SMALL).w.shape == (0, 2, 4)


def test_its_times_are_feasible_for_the_layer_and_have_a_gradient():
    network, channels = wpcn.Initialiser(), SMALL.sample(4, seed=958)
    out = wpcn.FixedTimeLayer(SMALL)(network(channels, SMALL), **channels.links)
    assert (out.energy <= network.infer(channels, SMALL).energy * (1 + 1e-4)).all()
    out.energy.log().sum().backward()
    assert any(weights.grad.any() for weights in network.parameters())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda links: list(links), "a dict of tensors"),
        (lambda links: links | {"H": links["h"]}, "with h and any of"),
        (lambda links: links | {"G": links["G"][:2]}, "number of draws"),
        (lambda links: links | {"G": links["G"][:, :2]}, "G"),
        (lambda links: {"h": links["h"]}, "L"),
    ],
)
def test_bad_channels_are_refused(change, cause, shipped):
    with pytest.raises(wpcn.InputError, match=cause):
        shipped.infer(change(tensors(SMALL.sample(3))), SMALL)
