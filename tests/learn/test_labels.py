from pathlib import Path

import known_cases
import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.learn import labelling
from wpcn_torch.learn.label_files import SOLVED, load_labels

STORED = Path(__file__).parents[1] / "stored"
SMALL = from_paper(ps_antennas=3, ap_antennas=3, rate_req=4)
SETTINGS = ["--scenario", "paper", "--set", "ps_antennas=3", "--set", "ap_antennas=3", "--set", "rate_req=4"]


def assert_same(first, second):
    with np.load(first) as one, np.load(second) as other:
        assert one.files == other.files
        for name in one.files:
            np.testing.assert_array_equal(one[name], other[name])


@pytest.mark.parametrize("name", ["small-battery", "short-slot", "infeasible-noise"])
def test_the_named_columns_hold_the_known_answers_and_their_designs(name, tmp_path):
    case = known_cases.load(name)
    wpcn.label(case.channels, case.scenario, tmp_path / "labels.npz")
    with np.load(tmp_path / "labels.npz") as file:
        solved = file["outcome"] == SOLVED
        np.testing.assert_allclose(file["energy"], case.best_energy, rtol=2e-4)
        np.testing.assert_array_equal(file["h"], case.channels.h)
        design = wpcn.Design(*(file[part] for part in ("tau", "w", "V", "U", "Z")))
        assert (wpcn.audit(case.channels, case.scenario, design).holds == solved).all()
        assert (file["price_rate"][solved] > 0).all()


def test_a_draw_with_no_rate_to_serve_is_idle(tmp_path):
    assert wpcn.label(SMALL.sample(1), SMALL.replace(rate_req=0), tmp_path / "labels.npz").idle == 1


def test_an_interrupted_run_resumes_to_the_same_file(tmp_path, monkeypatch):
    channels, calls = SMALL.sample(40), []
    wpcn.label(channels, SMALL, tmp_path / "whole.npz", method="fast")

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return wpcn.solve(*arguments)

    monkeypatch.setattr(labelling, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        wpcn.label(channels, SMALL, tmp_path / "parts.npz", method="fast")
    tally = wpcn.label(channels, SMALL, tmp_path / "parts.npz", method="fast")
    assert (tally.resumed, tally.labelled + tally.infeasible) == (16, 40)
    assert_same(tmp_path / "whole.npz", tmp_path / "parts.npz")


def test_a_file_of_an_earlier_format_and_another_processor_is_extended(tmp_path):
    (path := tmp_path / "labels.npz").write_bytes((STORED / "labels-3.npz").read_bytes())
    links = {name: link * (1 + 2.3e-16) for name, link in SMALL.sample(6).links.items()}
    assert wpcn.label(wpcn.Channels(**links), SMALL, path, method="fast") == (6, 0, 0, 0, 4)
    ((_, _, labels),), ((_, _, before),) = load_labels(path), load_labels(STORED / "labels-3.npz")
    np.testing.assert_array_equal(labels["tau"][:4], before["tau"])
    assert np.isfinite(labels["w"]).all((1, 2)).tolist() == [False] * 4 + [True] * 2


def test_a_second_run_on_the_same_file_is_refused_until_the_first_ends(tmp_path, monkeypatch):
    out, link = tmp_path / "new" / "labels.npz", tmp_path / "link.npz"
    link.symlink_to(out)

    def joined_by_another(*arguments):
        with pytest.raises(wpcn.InputError, match=r"Another labelling run is at work in .*link\.npz"):
            wpcn.label(SMALL.sample(1, seed=1), SMALL, link)
        return wpcn.solve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(labelling, "solve", joined_by_another)
        wpcn.label(SMALL.sample(1), SMALL, out)
    assert wpcn.label(SMALL.sample(2), SMALL, link).resumed == 1


def test_drawn_channels_and_the_same_ones_in_a_file_give_the_same_labels(tmp_path, run_cli):
    SMALL.sample(4, seed=3).save(channels := tmp_path / "channels.mat")
    assert run_cli("label", *SETTINGS, "--count", 3, "--seed", 3, "--out", tmp_path / "drawn.npz").status == 0
    assert "holds 3 draws" in run_cli("label", channels, *SETTINGS, "--count", 3, "--out", tmp_path / "read.npz").out
    assert_same(tmp_path / "drawn.npz", tmp_path / "read.npz")
    assert "3 were there already" in run_cli("label", channels, *SETTINGS, "--out", tmp_path / "read.npz").out


def test_a_mix_has_a_scenario_for_each_part_and_can_be_extended(tmp_path, run_cli):
    command = ["label", "--mix", "--method", "fast", "--out", path := tmp_path / "labels.npz", "--count"]
    run_cli(*command, 20)
    assert "20 were there already" in run_cli(*command, 36).out
    first, second = load_labels(path)
    assert (len(first.channels), len(second.channels)) == (32, 4)
    assert first.scenario != second.scenario


@pytest.mark.parametrize(("options", "cause"), [(["--seed", 1], "other channels"), (["--set", "k3=1"], "k3 was 0")])
def test_labels_of_another_run_are_left_alone(options, cause, tmp_path, run_cli):
    wpcn.label(SMALL.sample(2), SMALL, path := tmp_path / "labels.npz", method="fast")
    before = path.read_bytes()
    ran = run_cli("label", *SETTINGS, *options, "--count", 3, "--out", path)
    assert (ran.status, path.read_bytes()) == (2, before)
    assert cause in ran.err


def test_a_file_that_holds_something_else_is_replaced_only_by_force(tmp_path):
    (channels := SMALL.sample(1)).save(path := tmp_path / "channels.npz")
    with pytest.raises(wpcn.InputError, match="will not replace"):
        wpcn.label(channels, SMALL, path)
    assert wpcn.Channels.load(path).digest() == channels.digest()
    assert wpcn.label(channels, SMALL, path, method="fast", force=True).labelled == 1


@pytest.mark.parametrize("version", [1, 3, 4])
def test_the_stored_labels_still_load(version):
    for channels, scenario, labels in load_labels(STORED / f"labels-{version}.npz"):
        result, solved = wpcn.solve(channels, scenario), labels["outcome"] == SOLVED
        np.testing.assert_allclose(result.energy, np.where(solved, labels["energy"], np.inf), rtol=5e-4)
        np.testing.assert_allclose(result.tau[solved], labels["tau"][solved], atol=0.03 * scenario.slot_s)


@pytest.mark.parametrize(
    ("version", "change", "cause"),
    [
        (1, {"format_version": 5}, "version 5"),
        (1, {"outcome": [0]}, "damaged"),
        (1, {"links": [1j]}, "damaged"),
        (4, {"tau": [0.5]}, "damaged"),
    ],
)
def test_newer_or_damaged_labels_are_refused(version, change, cause, tmp_path):
    with np.load(STORED / f"labels-{version}.npz") as stored:
        np.savez(tmp_path / "labels.npz", **(dict(stored) | change))
    with pytest.raises(wpcn.InputError, match=cause):
        load_labels(tmp_path / "labels.npz")
