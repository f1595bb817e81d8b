import json
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.network.checkpoint import SHIPPED, load_checkpoint, write_checkpoint

STORED = Path(__file__).parents[1] / "stored"
SMALL = from_paper(ps_antennas=2, ap_antennas=3, users=1, rate_req=6)
CHANNELS = SMALL.sample(3, seed=970)


@pytest.mark.parametrize(
    "case", json.loads((STORED / "initialiser-times.json").read_text()), ids=lambda case: ",".join(case["keys"])
)
def test_formats_1_to_3_give_the_times_that_their_release_gave(case):
    scenario = from_paper(**case["keys"])
    for version, tau in case["tau"].items():
        with torch.no_grad():
            found = wpcn.Initialiser(STORED / f"initialiser-{version}.safetensors")(
                scenario.sample(4, seed=940), scenario
            )
        np.testing.assert_allclose(found, tau, rtol=2e-3, atol=1e-4)


def test_an_earlier_checkpoint_serves_predict_and_is_saved_whole_until_it_is_trained(tmp_path):
    network = wpcn.Initialiser(stored := STORED / "initialiser-3.safetensors")
    tau = network(CHANNELS, SMALL)
    network.save(path := tmp_path / "mine.safetensors")
    assert path.read_bytes() == stored.read_bytes()
    np.testing.assert_allclose(wpcn.solve(CHANNELS, SMALL, "predict", checkpoint=path).tau[:, 1], tau[:, 1].detach())
    with pytest.raises(wpcn.InputError, match="gives only τ"):
        wpcn.solve(CHANNELS, SMALL, "infer", checkpoint=path)
    with pytest.warns(wpcn.InputWarning, match="shipped weights"):
        tau.sum().backward()
    assert torch.equal(network(CHANNELS, SMALL), wpcn.Initialiser()(CHANNELS, SMALL))


def test_a_saved_network_gives_the_same_designs_and_a_changed_file_is_read_again(tmp_path):
    for checkpoint in ("none", "shipped"):
        wpcn.Initialiser(checkpoint).save(path := tmp_path / "mine.safetensors")
        one, two = (wpcn.solve(CHANNELS, SMALL, "infer", checkpoint=each) for each in (checkpoint, path))
        np.testing.assert_array_equal(one.energy, two.energy)


def test_format_4_still_means_what_it_meant():
    expected = json.loads((STORED / "initialiser-4.json").read_text())
    for keys, energy in zip(expected["keys"], expected["energy"], strict=True):
        scenario = from_paper(**keys)
        found = wpcn.solve(
            scenario.sample(3, seed=940), scenario, "infer", checkpoint=STORED / "initialiser-4.safetensors"
        )
        np.testing.assert_allclose(found.energy, energy, rtol=1e-4)


def test_broken_weights_are_not_saved(tmp_path):
    network = wpcn.Initialiser().requires_grad_(False)
    next(network.parameters())[0] = torch.nan
    with pytest.raises(wpcn.InputError, match="NaN"):
        network.save(tmp_path / "mine.safetensors")
    assert not list(tmp_path.iterdir())


def changed(source, drop="", **notes):
    def write(path):
        tensors, stored = load_checkpoint(source).tensors, load_checkpoint(source).notes
        write_checkpoint(path, {name: array for name, array in tensors.items() if name != drop}, stored | notes)

    return write


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "no such checkpoint"),
        (lambda path: path.touch(), "empty"),
        (lambda path: torch.save({}, path), "safetensors format"),
        (lambda path: path.write_bytes(SHIPPED.read_bytes()[:-9]), "cut short"),
        (lambda path: safetensors.numpy.save_file({"a": np.zeros(1)}, path), "not a checkpoint"),
        (changed("shipped", format_version=5), "version 5"),
        (changed("shipped", "cells.dual.clock"), "'cells.dual.clock' is missing"),
        (changed(STORED / "initialiser-1.safetensors", "scale"), "'scale' is missing"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(write, cause, tmp_path):
    write(path := tmp_path / "mine.safetensors")
    with pytest.raises(wpcn.InputError, match=cause):
        wpcn.solve(CHANNELS, SMALL, "predict", checkpoint=path)
