import copy

import numpy as np
import pytest
import torch
from presets import from_paper
from trained import STORED

import wpcn_torch as wpcn

SCENARIO = from_paper(ps_antennas=2, ap_antennas=3, eve_antennas=2, users=1, rate_req=6, slot_s=2.0)
CHANNELS = SCENARIO.sample(6, seed=930)


@pytest.mark.parametrize("checkpoint", ["shipped", "none", STORED / "initialiser-1.safetensors"])
def test_it_gives_the_duration_that_predict_uses_and_saves_what_it_loaded(checkpoint, tmp_path):
    model = wpcn.Initialiser(checkpoint)
    model.save(path := tmp_path / "mine.safetensors")
    for each in (checkpoint, path):
        predicted = wpcn.solve(CHANNELS, SCENARIO, "predict", checkpoint=each)
        np.testing.assert_allclose(model(CHANNELS, SCENARIO)[:, 1].detach(), predicted.tau[:, 1], rtol=1e-9)


def test_the_gradient_is_that_of_a_change_of_the_weights():
    model, step = wpcn.Initialiser("none").double(), 0.1
    model(CHANNELS, SCENARIO).sum().backward()
    sums = []
    for sign in (1, -1):
        moved = copy.deepcopy(model)
        moved.network.time.bias.data[4] += sign * step
        sums.append(moved(CHANNELS, SCENARIO).sum().item())
    assert model.network.time.bias.grad[4].item() == pytest.approx((sums[0] - sums[1]) / (2 * step), rel=0.2)


def test_a_loop_through_the_layer_mends_a_biased_network():
    model, layer = wpcn.Initialiser("none"), wpcn.FixedTimeLayer(SCENARIO)
    model.network.time.bias.data[:2] = 3.0
    optimiser, losses = torch.optim.Adam([model.network.time.bias], 0.3), []
    for _ in range(5):
        optimiser.zero_grad()
        (loss := layer(model(CHANNELS, SCENARIO), **CHANNELS.links).energy.log().mean()).backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] - 0.005


@pytest.mark.parametrize(
    ("keys", "tau"), [({"rate_req": 0}, [0, 0]), ({"rate_req": 90}, [1, 1]), ({"mains": True}, [0, 2])]
)
def test_draws_with_nothing_to_choose_have_no_gradient(keys, tau):
    model = wpcn.Initialiser()
    (times := model(CHANNELS[:2], SCENARIO.replace(**keys))).sum().backward()
    assert times.tolist() == [tau, tau]
    assert not model.network.time.bias.grad.any()


def test_bad_input_and_broken_weights_are_refused(tmp_path):
    model = wpcn.Initialiser()
    with pytest.raises(wpcn.InputError, match="Channels, Scenario"):
        model(SCENARIO, CHANNELS)
    model.network.time.bias.data[0] = torch.nan
    with pytest.raises(wpcn.InputError, match="NaN"):
        model.save(tmp_path / "mine.safetensors")
    assert not list(tmp_path.iterdir())
