import csv
from pathlib import Path
from shlex import split

import numpy as np
import pytest
from saved_files import read_arrays

import wpcn_torch as wpcn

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


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
@pytest.mark.parametrize(
    ("command", "answers"),
    [(["limit", "rate_req"], "rate_req"), (["max-secrecy-rate"], ("max_secrecy_rate", "rate_tol"))],
)
def test_the_other_commands_write_what_their_first_version_wrote(run_cli, tmp_path, command, answers, suffix):
    out = tmp_path / f"answers{suffix}"
    options = split("--count 2 --scenario downlink --set rate_req=[1,2] --energy 1e-5 --scheme zero-forcing")
    done = run_cli(*command, *options, "--out", out)
    assert (done.status, done.err) == (0, "")
    written, stored = read(out), read(STORED / f"{command[0]}-1{suffix}")
    assert written.keys() >= stored.keys()
    first, *rest = (name for name in stored if name.startswith(answers))
    assert written[first] == pytest.approx(stored[first], rel=2e-4)
    assert all(written[name] == pytest.approx(stored[name], rel=0.1) for name in rest)  # a flat peak fixes no rate_tol


def test_limit_says_where_no_value_works_and_refuses_other_keys(run_cli):
    done = run_cli("limit", "csi-error", "--count", 2, "--set", "rate_req=40")
    assert (done.status, done.err) == (0, "")
    assert "No value has a design on 2 draws" in done.out
    assert "no limit of 'users'" in run_cli("limit", "users").err


def test_solve_prints_cures_that_work_as_typed(run_cli):
    options = split("--count 1 --scenario downlink --set pmax_ap_dbm=-40 --set rate_req=[8,4]")
    (line,) = (line for line in run_cli("solve", *options, "--explain").out.splitlines() if "is cured by" in line)
    cures = line.removeprefix("draw 0 is cured by ").split(" or ")
    assert [cure.partition("=")[0] for cure in cures] == ["rate_req", "noise_dbm", "pmax_ap_dbm"]
    assert all("1 optimal" in run_cli("solve", *options, "--set", cure).out for cure in cures)
    assert "free times" in run_cli("solve", "--explain", "--tau", "0.1,0.8").err


def test_a_sweep_computes_limits_along_a_budget(run_cli, tmp_path):
    options = ["--scenario", "downlink", "--compute", "max-rate", "--vary", "budget_j=1e-6,1e-5", "--out", tmp_path]
    assert [run_cli("sweep", *options, "--count", count, "--no-plot").status for count in (1, 2)] == [0, 0]
    assert "sweep-max_rate" in run_cli("sweep", *options, "--count", 2).out
    assert (tmp_path / "sweep-max_rate.png").exists()
    with (tmp_path / "draws.csv").open() as file:
        rates = [float(row["max_rate"]) for row in csv.DictReader(file)]
    scenario = wpcn.Scenario(preset="downlink")
    assert rates == [rate for energy in (1e-6, 1e-5) for rate in wpcn.max_rate(scenario.sample(2), scenario, energy)]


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
