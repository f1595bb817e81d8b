import subprocess
import sys

import pytest

import wpcn_torch as wpcn
from wpcn_torch.cli.app import COMMANDS


def test_the_module_runs_as_the_command():
    done = subprocess.run([sys.executable, "-m", "wpcn_torch", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"wpcn {wpcn.__version__}\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_is_listed_and_has_help(run_cli, command):
    assert f"  {command} " in run_cli().out
    done = run_cli(command, "--help")
    assert done.status == 0
    assert f"Usage: wpcn {command}" in done.out


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("slove", "Did you mean 'solve'"),
        ("sample --out channels.npz --cont 3", "--count"),
        ("sample --out channels.npz --count many", "--count"),
        ("sample --out channels.npz --count 0", "--count"),
        ("sample --out new.npz --count 99999999999999999999", "over the limit"),
        ("sample --out channels.npz --seed -1", "--seed"),
        ("sample --out channels.npz --set k3", "KEY=VALUE"),
        ("sample --out channels.npz --set user=3", "Did you mean 'users'"),
        ("sample --out channels.npz --set eh_m=24mW", "write 0.024"),
        ("sample --out channels.npz --set rate_req=2,9", "square brackets"),
        ("sample --out channels.npz --set ap_antennas=100000", "128"),
        ("sample --out channels.npz --set preset=printed", "preset"),
        ("sample --out channels.npz --scenario phisical", "physical"),
        ("sample --out channels.txt", ".npz"),
        ("sample --out channels.npz/inner.npz", "not a folder"),
        ("solve missing.npz", "missing.npz"),
        ("solve channels.npz", "channels.npz"),
        ("solve channels.npz --out channels.npz", "would replace an input"),
        ("solve --out result.txt", ".npz"),
        ("solve --tau 0.5", "--tau needs two times"),
        ("solve --draw-axis last", "need a CHANNELS file"),
        ("audit channels.npz", "RESULT"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_damages_nothing(run_cli, tmp_path, monkeypatch, args, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "channels.npz").write_text("precious")
    done = run_cli(*args.split())
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith("error: ")
    assert done.err.count("\n") == 1
    assert words in done.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("channels.npz", "precious")]


def test_sample_writes_the_draws_of_python(run_cli, tmp_path):
    out = tmp_path / "new" / "channels.npz"
    done = run_cli("sample", "--count", 3, "--seed", 5, "--set", "Users = 3", "--set", "rate_req=[1 2 3]", "--out", out)
    assert (done.status, done.err) == (0, "")
    assert wpcn.Channels.load(out).digest() == wpcn.Scenario(users=3).sample(3, seed=5).digest()


def test_doubtful_input_gets_one_line_of_warning(run_cli, tmp_path):
    done = run_cli("sample", "--count", 1, "--set", "csi_error=1", "--out", tmp_path / "channels.npz")
    assert done.status == 0
    assert done.err == "warning: csi_error = 1 makes the error as large as the channel. For 1%, write 0.01.\n"
