import re
import runpy
from pathlib import Path

import cvxpy as cp
import lightning
import pytest
import torch

ROOT = Path(__file__).parents[2]


def test_a_network_learns_the_time_split_from_random_weights():
    history = runpy.run_path(str(ROOT / "examples" / "learn_time_split.py"))["main"](epochs=4)
    (feasible_before, excess_before), (feasible, excess) = history[0], history[-1]
    assert feasible_before < feasible == 1
    assert excess < 0.05 < 0.2 < excess_before


def test_descent_finds_the_best_place_on_the_fence():
    example = runpy.run_path(str(ROOT / "examples" / "place_power_station.py"))
    found = example["main"]()
    power = {x: example["mean_power"](torch.tensor(x)) for x in (found, found - 0.5, found + 0.5, 0.0, 18.0)}
    assert min(power, key=power.get) == found


@pytest.mark.filterwarnings("ignore:.*does not have many workers", "ignore:.*LeafSpec")
def test_a_surface_learns_its_phases_and_its_checkpoint_loads(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "reflecting_surface.py"))
    energies = example["main"](epochs=3, draws=16, path=tmp_path / "surface.png")
    medians = {label: energy.median() for label, energy in energies.items()}
    assert medians["learned phases"] < 0.8 * min(medians["random phases"], medians["no surface"])
    assert (tmp_path / "surface.png").read_bytes().startswith(b"\x89PNG")

    surface = example["Surface"](example["SCENARIO"])
    trainer = lightning.Trainer(accelerator="cpu", logger=False, enable_checkpointing=False)
    trainer.strategy.connect(surface)
    trainer.save_checkpoint(tmp_path / "surface.ckpt")
    loaded = example["Surface"].load_from_checkpoint(tmp_path / "surface.ckpt")
    assert loaded.layer.scenario == example["SCENARIO"]
    assert loaded.phases.equal(surface.phases)


def test_power_splitting_matches_the_semidefinite_relaxation():
    example = runpy.run_path(str(ROOT / "examples" / "power_splitting.py"))
    channels, powers = example["main"](draws=2)
    antenna, decoder, harvest = (example[name] * 1e6 for name in ("ANTENNA_NOISE_W", "DECODER_NOISE_W", "HARVEST_W"))
    for h, power in zip(channels.numpy() * 1e3**0.5, powers, strict=True):  # milliwatts sent, and microwatts received
        W, split, rules = [cp.Variable((4, 4), hermitian=True) for _ in h], cp.Variable(len(h)), []
        for k, own in enumerate(h):
            wanted, total = (cp.real(own.conj() @ X @ own) for X in (W[k], sum(W)))
            rules += [W[k] >> 0, total >= harvest * cp.inv_pos(1 - split[k])]
            rules += [wanted / (2**3 - 1) >= total - wanted + antenna + decoder * cp.inv_pos(split[k])]
        least = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(W)))), rules).solve(cp.SCS, eps=1e-7)
        assert 1e3 * power.item() == pytest.approx(least, rel=1e-3)


def test_the_manual_runs():
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "layer.md").read_text("utf-8"), re.DOTALL), {}
    exec("\n".join(blocks), names)
    assert names["out"].feasible.all()
    assert names["tau"].grad.abs().min() > 0
    assert names["k3"].grad > 0
    assert names["rough"].grad.any()
    assert names["w"].grad.isfinite().all()
