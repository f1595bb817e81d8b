import hashlib
import json
import pickle

import numpy as np
import pytest
import safetensors.numpy
from presets import from_paper
from trained import STORED, draw_of, random_tensors

import wpcn_torch as wpcn
from wpcn_torch.initialiser import SHIPPED, load_initialiser
from wpcn_torch.initialiser.checkpoint import read_checkpoint, write_checkpoint

SCENARIO = from_paper(ps_antennas=3, eve_antennas=3, rate_req=5)
PROBLEM = SCENARIO.sample(1, seed=7), SCENARIO


def saved(tensors, version=3):
    stamp = {"format": "wpcn-initialiser", "format_version": version}
    return safetensors.numpy.save(tensors, {"wpcn": json.dumps(stamp)})


def changed(**tensors):
    return saved({name: array for name, array in (random_tensors(0.1) | tensors).items() if array is not None})


def test_the_shipped_checkpoint_is_small_and_is_the_one_that_its_card_describes():
    digest = hashlib.sha256(SHIPPED.read_bytes()).hexdigest()
    assert SHIPPED.stat().st_size < 1e6
    assert wpcn.solve(*PROBLEM).checkpoint_hash == digest
    assert digest in (SHIPPED.parent / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("version", [1, 2])
def test_stored_checkpoints_still_load_and_mean_the_same(version):
    path = STORED / f"initialiser-{version}.safetensors"
    notes, prediction = read_checkpoint(path).notes, load_initialiser(path).estimate(draw_of(PROBLEM)).times
    assert notes["format_version"] == version
    np.testing.assert_allclose(prediction[:3], notes["expected"], rtol=2e-3)
    assert wpcn.solve(*PROBLEM, checkpoint=path).energy == pytest.approx(wpcn.solve(*PROBLEM, "exact").energy, 1e-4)


def test_the_first_shipped_checkpoint_still_predicts_well():
    first = STORED.parents[1] / "training" / "first.safetensors"
    assert read_checkpoint(first).notes["format_version"] == 2
    assert wpcn.solve(*PROBLEM, "predict", checkpoint=first).energy == pytest.approx(wpcn.solve(*PROBLEM).energy, 1e-2)


def test_a_file_is_read_once_until_it_changes(tmp_path):
    write_checkpoint(path := tmp_path / "mine.safetensors", random_tensors(0.1), {})
    first = load_initialiser(path)
    assert load_initialiser(str(path)) is first
    write_checkpoint(path, random_tensors(0.1, seed=1), {})
    assert load_initialiser(path).digest != first.digest
    path.unlink()
    with pytest.raises(wpcn.InputError, match="no such checkpoint"):
        load_initialiser(path)


OTHER_THINGS = {
    "empty": (b"", "empty"),
    "text": (b"weights = 1\n", "not a checkpoint"),
    "pickle": (pickle.dumps({"weights": [1.0]}), "not a checkpoint"),
    "labels": ((STORED / "labels-1.npz").read_bytes(), "not a checkpoint"),
    "another model": (safetensors.numpy.save({"embedding": np.ones(3)}), "not a checkpoint"),
    "cut in the header": (changed()[:100], "cut short"),
    "cut in the weights": (changed()[:-10], "cut short"),
    "newer": (saved(random_tensors(0.1), 4), "version 4.*Upgrade"),
    "missing layer": (changed(**{"draw.1.weight": None}), "draw.1.weight"),
    "wrong shape": (changed(**{"time.weight": np.ones((7, 3), np.float32)}), "time.weight"),
    "wrong type": (changed(**{"time.bias": np.ones(7)}), "time.bias"),
    "extra layer": (changed(extra=np.ones(2, np.float32)), "extra"),
    "NaN": (changed(**{"time.bias": np.full(7, np.nan, np.float32)}), "NaN"),
}


@pytest.mark.parametrize("kind", OTHER_THINGS)
def test_a_checkpoint_that_is_something_else_is_refused_by_name(kind, tmp_path, run_cli):
    content, cause = OTHER_THINGS[kind]
    (path := tmp_path / "other.safetensors").write_bytes(content)
    with pytest.raises(wpcn.InputError, match=f"other.safetensors: .*{cause}"):
        wpcn.solve(*PROBLEM, checkpoint=path)
    ran = run_cli("solve", "--checkpoint", path)
    assert (ran.status, ran.err.count("\n")) == (2, 1)


def test_a_folder_or_an_object_is_no_checkpoint(tmp_path):
    with pytest.raises(wpcn.InputError, match="not a regular file"):
        load_initialiser(tmp_path)
    with pytest.raises(wpcn.InputError, match="path"):
        load_initialiser({"weights": 1})


def test_none_and_shipped_are_names_and_not_files(tmp_path, monkeypatch, run_cli):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "none").write_text("something else")
    usual, shipped, none = (wpcn.solve(*PROBLEM, checkpoint=name) for name in (None, "shipped", "none"))
    assert (shipped.checkpoint_hash, none.checkpoint_hash) == (usual.checkpoint_hash, "")
    assert none.energy == pytest.approx(usual.energy, rel=1e-5)
    assert run_cli("solve", "--count", 1, "--checkpoint", "none").status == 0
