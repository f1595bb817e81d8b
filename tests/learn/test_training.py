import numpy as np
import pytest
import torch
from matplotlib.image import imread
from presets import from_paper
from trained import STORED, draw_of, random_tensors, small_problems

import wpcn_torch as wpcn
from wpcn_torch.cli.train import verdict
from wpcn_torch.initialiser import Initialiser, load_initialiser
from wpcn_torch.initialiser.checkpoint import read_checkpoint, write_checkpoint
from wpcn_torch.learn.examples import make_examples
from wpcn_torch.learn.fitting import label_loss
from wpcn_torch.learn.label_files import load_labels
from wpcn_torch.learn.mix import Problem
from wpcn_torch.learn.network import Network
from wpcn_torch.learn.scoring import Score, Standing
from wpcn_torch.learn.solving import SOLVED
from wpcn_torch.learn.tuning import energy_loss

# The AP has to jam here, which is where the sketch leaves the network something to learn.
HARD = from_paper(ps_antennas=2, ap_antennas=3, eve_antennas=3, users=1, rate_req=7)
TINY = from_paper(ps_antennas=1, ap_antennas=1, eve_antennas=1, users=1, rate_req=2)


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    wpcn.label(HARD.sample(150), HARD, path := tmp_path_factory.mktemp("labels") / "labels.npz")
    return path


@pytest.mark.parametrize("tensors", [load_initialiser().tensors, random_tensors(0.2)])
def test_the_torch_network_and_the_plain_forward_pass_agree(tensors):
    found = [Initialiser(tensors).estimate(draw_of(problem)) for problem in small_problems(20, seed=920, varied=0.5)]
    time, start = Network.from_tensors(tensors)(
        torch.tensor(np.array([each.survey.draw for each in found])).float(),
        torch.tensor(np.concatenate([each.survey.users for each in found])).float(),
        torch.repeat_interleave(torch.tensor([len(each.survey.users) for each in found])),
    )
    np.testing.assert_allclose(time.detach(), [each.outputs.time for each in found], atol=1e-4)
    np.testing.assert_allclose(start.detach(), np.concatenate([each.outputs.start for each in found]), atol=1e-4)


def test_a_batch_keeps_each_draw_with_its_users():
    examples = make_examples([each for each in load_labels(STORED / "labels-1.npz") if each.label.outcome == SOLVED])
    chosen = torch.tensor([5, 0, 5, 2])
    batch = examples.take(chosen)
    for place, example in enumerate(chosen):
        assert torch.equal(batch.users[batch.owner == place], examples.users[examples.owner == example])


def test_training_learns_what_holds_on_other_draws(labels, tmp_path):
    outcome = wpcn.train(labels, tmp_path / "mine.safetensors", epochs=12)
    assert list(outcome.scores) == ["start", "labels"]
    wpcn.label(HARD.sample(40, seed=1), HARD, tmp_path / "other.npz")
    other = make_examples([each for each in load_labels(tmp_path / "other.npz") if each.label.outcome == SOLVED])
    trained = Network.from_tensors(load_initialiser(tmp_path / "mine.safetensors").tensors)
    assert label_loss(trained, other) < 0.6 * label_loss(Network(4, 4, 4), other)


def test_a_barely_trained_network_leaves_fast_as_accurate(labels, tmp_path, run_cli):
    ran = run_cli("train", "--labels", labels, "--epochs", 1, "--out", path := tmp_path / "mine.safetensors")
    assert (ran.status, ran.err) == (0, "")
    for problem in small_problems(20, seed=921, varied=0.5):
        exact = wpcn.solve(*problem, "exact").energy
        assert wpcn.solve(*problem, checkpoint=path).energy == pytest.approx(exact, rel=1e-4)


def test_a_seed_fixes_the_checkpoint_and_leaves_torch_s_own_alone(tmp_path):
    state, digests = torch.get_rng_state(), []
    for seed in (3, 3, 4):
        wpcn.train(STORED / "labels-1.npz", tmp_path / "mine.safetensors", epochs=2, tune_epochs=1, seed=seed)
        digests.append(load_initialiser(tmp_path / "mine.safetensors").digest)
    assert digests[0] == digests[1] != digests[2]
    assert torch.equal(torch.get_rng_state(), state)


def test_torch_s_global_settings_do_not_change_the_checkpoint(tmp_path):
    def digest():
        wpcn.train(STORED / "labels-1.npz", tmp_path / "mine.safetensors", epochs=1, tune_epochs=1)
        return load_initialiser(tmp_path / "mine.safetensors").digest

    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            in_double = digest()
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    assert in_double == digest()


def biased(ap_output):
    """A network that misjudges the AP's power, and is sure of it."""
    network = Network(4, 4, 4)
    with torch.no_grad():
        network.time.bias[[0, 1, 6]] = torch.tensor([ap_output, ap_output, -5.0])
    return network


@pytest.mark.parametrize("backend", ["native", "cvxpylayers"])
@pytest.mark.parametrize("ap_output", [3.0, -3.5])
def test_the_energy_s_gradient_corrects_too_much_and_too_little_charging(backend, ap_output):
    network = biased(ap_output)
    (loss := energy_loss(network, [Problem(TINY.sample(1, seed=904), TINY)], backend)).backward()
    assert (loss > 0) == (ap_output < 0)  # a shortfall, or else the logarithm of some millijoules
    assert network.time.bias.grad[:2].sum() * ap_output > 0.01


def test_tuning_through_the_layer_lowers_the_energy(tmp_path):
    wpcn.label(TINY.sample(30), TINY, labels := tmp_path / "labels.npz")
    write_checkpoint(first := tmp_path / "first.safetensors", biased(3.0).tensors(), {})
    wpcn.train(labels, tuned := tmp_path / "tuned.safetensors", epochs=0, tune_epochs=2, checkpoint=first)
    problems = [each.problem for each in load_labels(labels)[:20] if each.label.outcome == SOLVED]
    before, after = (energy_loss(wpcn.Initialiser(path).network, problems, "native") for path in (first, tuned))
    assert after < before


@pytest.mark.parametrize("checkpoint", ["shipped", *sorted(STORED.glob("initialiser-[12].safetensors"))])
def test_training_can_go_on_from_any_checkpoint_on_the_first_labels(checkpoint, tmp_path):
    wpcn.train([STORED / "labels-1.npz"], path := tmp_path / "on.safetensors", epochs=1, checkpoint=checkpoint)
    before, after = (load_initialiser(each).tensors for each in (checkpoint, path))
    for name in ("time.weight", "start.1.weight"):
        assert 0 < np.abs(after[name] - before[name]).max() < 0.1


def test_one_command_labels_trains_and_compares(tmp_path, run_cli):
    HARD.save(tmp_path / "mine.toml")
    out = tmp_path / "mine.safetensors"
    ran = run_cli("train", "--scenario", tmp_path / "mine.toml", "--count", 40, "--epochs", 3, "--out", out)
    assert (ran.status, ran.err) == (0, "")
    assert [line.split()[0] for line in ran.out.splitlines()[2:5]] == ["none", "shipped", "yours"]
    assert "Too few draws" in ran.out
    assert read_checkpoint(out).notes["from"] == load_initialiser().digest
    assert imread(tmp_path / "mine-loss.png").std() > 0.05
    assert "Give --scenario" in run_cli("train", "--out", out).err


@pytest.mark.parametrize(
    ("seconds", "iterations", "excess", "words"),
    [(1.0, 7, 0.01, "Yours is worth using: fast is 2.00"), (2.0, 9, 0.001, "for predict"), (1.0, 9, 0.01, "not worth")],
)
def test_the_verdict_follows_the_table(seconds, iterations, excess, words):
    shipped, yours = Standing(2.0, 9, Score(99, 0, 0.01, 0)), Standing(seconds, iterations, Score(99, 0, excess, 0))
    assert words in verdict(shipped, yours, "mine.safetensors")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--labels", STORED / "channels-1.npz"], "not a file of labels"),
        (["--labels", STORED / "absent.npz"], "no such file"),
        (["--scenario", "paper"], "Leave out --scenario"),
        (["--backend", "nativ"], "native"),
        (["--epochs", 0], "nothing to do"),
        (["--checkpoint", STORED / "labels-1.npz"], "not a checkpoint"),
        (["--out", "mine.pt"], ".safetensors"),
    ],
)
def test_bad_input_is_one_message_and_spares_the_output(options, cause, tmp_path, run_cli):
    (out := tmp_path / "mine.safetensors").write_text("earlier")
    ran = run_cli("train", "--labels", STORED / "labels-1.npz", "--out", out, *options)
    assert (ran.status, ran.err.count("\n"), out.read_text()) == (2, 1, "earlier")
    assert cause in ran.err


def test_labels_without_a_design_cannot_be_trained_on(tmp_path):
    hopeless = HARD.replace(rate_req=40)
    assert wpcn.label(hopeless.sample(3), hopeless, tmp_path / "none.npz").infeasible == 3
    with pytest.raises(wpcn.InputError, match="0 of these 3"):
        wpcn.train(tmp_path / "none.npz", tmp_path / "mine.safetensors")
