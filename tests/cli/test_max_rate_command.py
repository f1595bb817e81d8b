import csv
from pathlib import Path

import numpy as np
import pytest

import wpcn_torch as wpcn
from wpcn_torch.files.arrays import read_arrays

STORED = Path(__file__).parents[1] / "stored"
SCENARIO = wpcn.Scenario(preset="paper", k3=2)


def read(path):
    if path.suffix != ".csv":
        return read_arrays(path)
    with path.open() as file:
        header, *rows = csv.reader(file)
    return {name: np.array(cells, float) for name, *cells in zip(header, *rows, strict=True) if name != "format"}


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_it_writes_what_the_first_version_wrote(run_cli, tmp_path, suffix):
    out = tmp_path / f"rates{suffix}"
    done = run_cli("max-rate", "--count", 2, "--seed", 3, "--scenario", "paper", "--set", "k3=2", "--out", out)
    assert (done.status, done.err) == (0, "")
    written, stored = read(out), read(STORED / f"max-rate-1{suffix}")
    assert written["max_rate"].ravel().tolist() == wpcn.max_rate(SCENARIO.sample(2, 3), SCENARIO).tolist()
    assert written.keys() >= stored.keys()
    assert (written["format_version"] == stored["format_version"]).all()
    assert written["max_rate"] == pytest.approx(stored["max_rate"], rel=2e-4)


def test_it_reads_a_file_and_counts_zeros_as_answers(run_cli, tmp_path):
    SCENARIO.sample(3).save(tmp_path / "channels.npz")
    done = run_cli("max-rate", tmp_path / "channels.npz", "--count", 2, "--set", "rate_tol=0")
    assert done.status == 0
    assert "No rate can be served on 2 draws" in done.out


def test_a_draw_without_an_answer_gives_status_1(run_cli, monkeypatch):
    monkeypatch.setattr(wpcn, "max_rate", lambda *_, **__: np.array([4.0, np.nan]))
    done = run_cli("max-rate", "--count", 2)
    assert done.status == 1
    assert "median 4," in done.out
    assert "gave up on 1 draw, first on draw 1" in done.out


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--out", "rates.txt"], ".csv"), (["--out", "channels.npz"], "replace an input"), (["--count", 4], "only 3")],
)
def test_bad_input_is_refused(run_cli, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    SCENARIO.sample(3).save("channels.npz")
    done = run_cli("max-rate", "channels.npz", *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
