import known_cases
import numpy as np
import pytest

import wpcn_torch as wpcn

PAPER = known_cases.load("paper")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_is_solved_saved_and_audited(run_cli):
    case = known_cases.load("unequal-rates")
    done = run_cli("solve", case.channels_path, "--scenario", case.scenario_path, "--out", "result.npz")
    assert (done.status, done.err) == (0, "")
    result = wpcn.Result.load("result.npz")
    assert result.energy == pytest.approx(case.best_energy, rel=case.tolerance)
    assert (result.scenario, result.seed, result.channels_hash) == (case.scenario, None, case.channels.digest())
    assert "2 optimal" in done.out
    assert f"{result.energy.mean():.6g} J" in done.out
    assert run_cli("audit", case.channels_path, "result.npz").status == 0


def test_without_a_file_it_solves_the_draws_of_sample(run_cli):
    assert run_cli("solve", "--count", 2, "--seed", 7, "--set", "users=1", "--out", "result.mat").status == 0
    result = wpcn.Result.load("result.mat")
    assert (result.seed, result.channels_hash) == (7, wpcn.Scenario(users=1).sample(2, seed=7).digest())


def test_count_takes_the_first_draws_and_tau_fixes_the_times(run_cli):
    assert (
        run_cli(
            "solve",
            PAPER.channels_path,
            "--scenario",
            "paper",
            "--count",
            1,
            "--tau",
            "0.1,0.85",
            "--out",
            "result.npz",
        ).status
        == 0
    )
    assert wpcn.Result.load("result.npz").energy == pytest.approx(PAPER.fixed_energy[:1], rel=1e-4)


def test_the_grid_options_reach_the_method(run_cli):
    options = ["--method", "grid", "--grid-points", 5, "--zoom", 1, "--scheme", "perfect-hardware"]
    assert run_cli("solve", PAPER.channels_path, *options, "--out", "result.npz").status == 0
    expected = wpcn.solve(
        PAPER.channels, PAPER.scenario, method="grid", grid_points=5, zoom=1, scheme="perfect-hardware"
    )
    result = wpcn.Result.load("result.npz")
    np.testing.assert_array_equal(result.tau, expected.tau)
    assert result.scheme == "perfect-hardware"


def test_an_infeasible_draw_is_an_answer_with_a_reason(run_cli):
    done = run_cli("solve", PAPER.channels_path, "--set", "noise_dbm=-77")
    assert (done.status, done.err) == (0, "")
    assert "2 infeasible" in done.out
    assert "draw 1: " in done.out


def test_a_failed_draw_gives_status_1_and_is_still_saved(run_cli):
    # The one point of this grid has no time to charge.
    done = run_cli("solve", PAPER.channels_path, "--method", "grid", "--grid-points", 1, "--out", "result.npz")
    assert done.status == 1
    assert (wpcn.Result.load("result.npz").status == "failed").all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--method fats", "fast"),
        ("--engine cvx", "cvxpy"),
        ("--scheme isotropc", "isotropic"),
        ("--tau 0.5,0.6", "slot"),
        ("--tau nan,0.5", "tau"),
        ("--count 3", "holds only 2 draws"),
        ("--set rate_req=[1,2,3]", "3 rates"),
        ("--checkpoint missing.safetensors", "missing.safetensors"),
    ],
)
def test_a_bad_option_is_refused(run_cli, tmp_path, options, words):
    done = run_cli("solve", PAPER.channels_path, *options.split(), "--out", "result.npz")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert words in done.err
    assert not list(tmp_path.iterdir())
