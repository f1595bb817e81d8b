from pathlib import Path

import lightning
import pytest
import torch
from matplotlib.image import imread
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.cli.train import verdict
from wpcn_torch.learn.scoring import Score
from wpcn_torch.network.checkpoint import load_checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

STORED = Path(__file__).parents[1] / "stored"
DOWNLINK = wpcn.Scenario(preset="downlink", ap_antennas=4, eve_antennas=1, rate_req=4)
TINY = from_paper(ps_antennas=2, ap_antennas=2, eve_antennas=1, users=1, rate_req=4)
QUIET = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    wpcn.label(DOWNLINK.sample(100), DOWNLINK, path := tmp_path_factory.mktemp("labels") / "labels.npz", method="fast")
    return path


@pytest.mark.parametrize(("stage", "epochs", "tune_epochs"), [("labels", 14, 0), ("energy", 0, 14)])
def test_each_stage_lowers_the_excess_on_held_out_draws(stage, epochs, tune_epochs, labels, tmp_path):
    options = {"epochs": epochs, "tune_epochs": tune_epochs, "checkpoint": "none"}
    outcome = wpcn.train(labels, tmp_path / "mine.safetensors", **options)
    assert (list(outcome.scores), len(outcome.losses)) == (["start", stage], 15)
    assert outcome.scores[stage].median < 0.7 * outcome.scores["start"].median
    assert outcome.standings["yours"].excess == outcome.scores[stage]


def test_a_stopped_run_resumes_to_the_same_checkpoint_and_cleans_up(tmp_path, monkeypatch):
    def run(name, seed=3):
        wpcn.train(DOWNLINK, tmp_path / name, count=10, method="fast", epochs=1, tune_epochs=2, seed=seed)
        return load_checkpoint(tmp_path / name).digest

    state, whole, epochs = torch.get_rng_state(), run("whole.safetensors"), []

    def stop_once(module):
        epochs.append(module.current_epoch)
        if epochs == [0, 1, 2]:
            raise KeyboardInterrupt

    monkeypatch.setattr(wpcn.TrainingModule, "on_train_epoch_start", stop_once)
    with pytest.raises(KeyboardInterrupt):
        run("parts.safetensors")
    assert (run("parts.safetensors"), epochs) == (whole, [0, 1, 2, 2])
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["parts.safetensors", "whole.safetensors"]
    assert torch.equal(torch.get_rng_state(), state)


def test_the_user_s_trainer_runs_with_its_callbacks_and_its_length(labels, tmp_path):
    seen = []
    watcher = lightning.pytorch.callbacks.LambdaCallback(
        on_validation_end=lambda trainer, _: seen.append(trainer.callback_metrics["val_loss"].isfinite().item())
    )
    trainer = lightning.Trainer(max_epochs=2, callbacks=[watcher], num_sanity_val_steps=0, **QUIET)
    assert len(wpcn.train(labels, tmp_path / "mine.safetensors", trainer=trainer).losses) == 3
    assert seen == [True, True]


class Constant(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.logit = torch.nn.Parameter(torch.ones(()))

    def forward(self, channels, scenario):
        return scenario.slot_s * torch.stack([self.logit, -self.logit]).sigmoid().expand(len(channels["h"]), 2)


@pytest.mark.parametrize("epochs", [0, 4])
def test_the_user_s_network_for_tau_learns_from_the_energy_and_from_labels(epochs, tmp_path):
    wpcn.label(channels := TINY.sample(10), TINY, labels := tmp_path / "labels.npz", method="fast")
    network, layer = Constant(), wpcn.FixedTimeLayer(TINY)
    before = layer(network(channels.links, TINY), **channels.links).energy
    module = wpcn.TrainingModule(network, epochs, learning_rate=0.2)
    lightning.Trainer(max_epochs=4, limit_val_batches=0, **QUIET).fit(module, wpcn.LabelData(labels, batch_size=3))
    assert layer(network(channels.links, TINY), **channels.links).energy.median() < 0.9 * before.median()


def test_earlier_labels_train_and_an_earlier_checkpoint_gives_way_to_the_shipped_one(tmp_path):
    options = {"epochs": 1, "tune_epochs": 1, "backend": "native", "checkpoint": STORED / "initialiser-2.safetensors"}
    with pytest.warns(wpcn.InputWarning, match="starts from the shipped weights"):
        wpcn.train([STORED / "labels-3.npz"], out := tmp_path / "on.safetensors", **options)
    before, after = load_checkpoint("shipped"), load_checkpoint(out)
    assert after.notes["from"] == before.digest
    assert 0 < max(abs(after.tensors[name] - weights).max() for name, weights in before.tensors.items()) < 0.1


def test_one_command_labels_a_channel_file_trains_and_compares(tmp_path, run_cli):
    TINY.save(scenario := tmp_path / "mine.toml")
    TINY.sample(10).save(channels := tmp_path / "channels.npz")
    out = tmp_path / "mine.safetensors"
    ran = run_cli("train", channels, "--scenario", scenario, "--tune-epochs", 1, "--out", out)
    assert (ran.status, ran.err) == (0, "")
    assert "Trained on 9 draws" in ran.out
    assert {"none", "shipped", "yours"} <= set(ran.out.split())
    assert imread(tmp_path / "mine-loss.png").std() > 0.05
    assert "Give --scenario" in run_cli("train", "--out", out).err


@pytest.mark.parametrize(
    ("yours", "words"),
    [
        (Score(99, 0.005, 0.1, 5), "is worth"),
        (Score(99, 0.01, 0.1, 0), "is worth"),
        (Score(99, 0.005, 0.1, 20), "not worth"),
        (Score(99, 0.01, 0.1, 5), "not worth"),
        (Score(9, 0.0, 0.0, 0), "Too few"),
    ],
)
def test_the_verdict_follows_the_table(yours, words):
    assert words in verdict(Score(99, 0.01, 0.1, 5), yours, "mine.safetensors")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--labels", STORED / "channels-1.npz"], "not a file of labels"),
        (["--scenario", "paper"], "Leave out --scenario"),
        (["--backend", "nativ"], "native"),
        (["--epochs", 0, "--tune-epochs", 0], "nothing to do"),
        (["--checkpoint", STORED / "labels-1.npz"], "not a checkpoint"),
        (["--out", "mine.pt"], ".safetensors"),
    ],
)
def test_bad_input_is_one_message_and_spares_the_output(options, cause, tmp_path, run_cli):
    (out := tmp_path / "mine.safetensors").write_text("earlier")
    ran = run_cli("train", "--labels", STORED / "labels-1.npz", "--out", out, "--force", *options)
    assert (ran.status, ran.err.count("\n"), out.read_text()) == (2, 1, "earlier")
    assert cause in ran.err


def test_labels_without_a_design_cannot_be_trained_on(tmp_path):
    with pytest.raises(wpcn.InputError, match="0 of these 3"):
        wpcn.train(TINY.replace(rate_req=60), tmp_path / "mine.safetensors", count=3, method="fast")
    wpcn.train(TINY, tmp_path / "mine.safetensors", count=3, method="fast", tune_epochs=0)
