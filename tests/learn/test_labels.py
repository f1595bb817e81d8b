import known_cases
import numpy as np
import pytest
from presets import from_paper
from trained import STORED

import wpcn_torch as wpcn
from wpcn_torch.learn import labelling
from wpcn_torch.learn.label_files import load_labels
from wpcn_torch.learn.mix import Problem, mixed_problem
from wpcn_torch.learn.solving import IDLE, INFEASIBLE, SOLVED, label_problem

SMALL = from_paper(ps_antennas=3, ap_antennas=3, rate_req=4)
SETTINGS = ["--set", "ps_antennas=3", "--set", "ap_antennas=3", "--set", "rate_req=4"]


def assert_same(first, second):
    with np.load(first) as one, np.load(second) as other:
        assert one.files == other.files
        for name in one.files:
            np.testing.assert_array_equal(one[name], other[name])


@pytest.mark.parametrize(
    "name", ["paper", "low-rate", "near-limit", "small-battery", "short-slot", "infeasible-noise", "hard/one-rate-zero"]
)
def test_labels_hold_the_known_answers(name):
    case = known_cases.load(name)
    for i, best in enumerate(case.best_energy):
        label = label_problem(Problem(case.channels[i], case.scenario))
        assert label.outcome == (SOLVED if np.isfinite(best) else INFEASIBLE)
        if label.outcome == SOLVED:
            assert label.optimum[2] * case.scenario.slot_s == pytest.approx(best, rel=5e-4)
            assert label.optimum[:2].sum() <= 1.0 + 1e-12


def test_a_draw_with_no_rate_to_serve_has_no_label():
    assert label_problem(Problem(SMALL.sample(1), SMALL.replace(rate_req=0))).outcome == IDLE


def test_an_interrupted_run_resumes_to_the_same_file(tmp_path, monkeypatch):
    channels, calls = SMALL.sample(40), []
    wpcn.label(channels, SMALL, tmp_path / "whole.npz")

    def interrupted(problem):
        calls.append(problem)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return label_problem(problem)

    monkeypatch.setattr(labelling, "label_problem", interrupted)
    with pytest.raises(KeyboardInterrupt):
        wpcn.label(channels, SMALL, tmp_path / "parts.npz")
    tally = wpcn.label(channels, SMALL, tmp_path / "parts.npz")
    assert (tally.resumed, len(calls), tally.labelled + tally.infeasible) == (16, 20 + 24, 40)
    assert_same(tmp_path / "whole.npz", tmp_path / "parts.npz")


def test_a_second_run_on_the_same_file_is_refused_until_the_first_ends(tmp_path, monkeypatch):
    out, link = tmp_path / "new" / "labels.npz", tmp_path / "link.npz"
    link.symlink_to(out)

    def joined_by_another(problem):
        with pytest.raises(wpcn.InputError, match=r"Another labelling run is at work in .*link\.npz"):
            wpcn.label(SMALL.sample(1, seed=1), SMALL, link)
        return label_problem(problem)

    with monkeypatch.context() as patch:
        patch.setattr(labelling, "label_problem", joined_by_another)
        wpcn.label(SMALL.sample(1), SMALL, out)
    assert wpcn.label(SMALL.sample(2), SMALL, link).resumed == 1


def test_drawn_channels_and_the_same_ones_in_a_file_give_the_same_labels(tmp_path, run_cli):
    SMALL.sample(8, seed=3).save(tmp_path / "channels.mat")
    assert run_cli("label", *SETTINGS, "--count", 5, "--seed", 3, "--out", tmp_path / "drawn.npz").status == 0
    read = run_cli("label", tmp_path / "channels.mat", *SETTINGS, "--count", 5, "--out", tmp_path / "read.npz")
    assert "holds 5 draws" in read.out
    assert_same(tmp_path / "drawn.npz", tmp_path / "read.npz")
    assert (
        "5 were there already"
        in run_cli("label", tmp_path / "channels.mat", *SETTINGS, "--out", tmp_path / "read.npz").out
    )


@pytest.mark.parametrize(
    ("options", "cause"), [(["--seed", 1], "other channels"), (["--set", "k3=1"], "another scenario (k3)")]
)
def test_labels_of_another_run_are_left_alone(options, cause, tmp_path, run_cli):
    wpcn.label(SMALL.sample(2), SMALL, path := tmp_path / "labels.npz")
    before = path.read_bytes()
    ran = run_cli("label", "--scenario", "paper", *SETTINGS, *options, "--count", 3, "--out", path)
    assert (ran.status, path.read_bytes()) == (2, before)
    assert cause in ran.err


def test_a_file_that_holds_something_else_is_not_overwritten(tmp_path):
    (channels := SMALL.sample(2)).save(path := tmp_path / "channels.npz")
    with pytest.raises(wpcn.InputError, match="not a file of labels"):
        wpcn.label(channels, SMALL, path)
    assert wpcn.Channels.load(path).digest() == channels.digest()


def test_the_stored_labels_still_load():
    known = load_labels(STORED / "labels-1.npz")
    assert len({problem.channels.L.shape for problem, _ in known}) > 1
    for problem, label in known:
        energy = wpcn.solve(*problem).energy[0] / problem.scenario.slot_s
        assert energy == (pytest.approx(label.optimum[2], rel=5e-4) if label.outcome == SOLVED else np.inf)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 4}, "version 4"), ({"outcome": [0]}, "damaged"), ({"links": [1j]}, "damaged")],
)
def test_newer_or_damaged_labels_are_refused(change, cause, tmp_path):
    with np.load(STORED / "labels-1.npz") as stored:
        np.savez(tmp_path / "labels.npz", **(dict(stored) | change))
    with pytest.raises(wpcn.InputError, match=cause):
        load_labels(tmp_path / "labels.npz")


def test_the_mix_spans_the_training_range():
    scenarios = [mixed_problem(from_paper(), 0, i, varied=0.0).scenario for i in range(500)]
    ranges = {
        "ps_antennas": (2, 12),
        "ap_antennas": (2, 12),
        "users": (1, 6),
        "eve_antennas": (1, 4),
        "rate_req": (1, 12),
    }
    for key, ends in ranges.items():
        values = [getattr(scenario, key) for scenario in scenarios]
        assert (min(values), max(values)) == pytest.approx(ends, abs=0.2)
