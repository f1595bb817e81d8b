from pathlib import Path

import numpy as np
import pytest
from saved_files import arrays_of, drawn, draws_last, made_up_result, save


def test_it_shows_the_layout_and_the_gains(run_cli, tmp_path):
    arrays = arrays_of(drawn(), draws_last)
    arrays["H"] = np.full(arrays.pop("h").shape[::-1], 1e-4j)
    run = run_cli("inspect", save(tmp_path, "v7.3", arrays), "--name", "h=H", "--axes", "h=draw,ap,user")
    assert (run.status, run.err) == (0, "")
    assert "h H 7 draw x 4 ap x 3 user -80.0 -80.0 -80.0" in " ".join(run.out.split())


@pytest.mark.parametrize(
    ("h", "message"), [(1j, "h (+0.0 dB) look normalised"), (-80, "h look as if in dB"), (0, "h is zero in 7 of 7")]
)
def test_it_warns_of_doubtful_gains(run_cli, tmp_path, h, message):
    run = run_cli("inspect", save(tmp_path, "npz", arrays_of(drawn()) | {"h": np.full((7, 3, 4), h)}))
    assert run.status == 0
    assert message in run.err


def test_it_lists_a_file_that_it_then_refuses(run_cli, tmp_path):
    run = run_cli("inspect", save(tmp_path, "v7", arrays_of(drawn(2, 2, 2, 2, 2))))
    assert run.status == 2
    assert "2 x 2 x 2" in run.out
    assert "--draw-axis" in run.err


def test_it_knows_a_result(run_cli, tmp_path):
    made_up_result().save(tmp_path / "x.mat")
    run = run_cli("inspect", tmp_path / "x.mat")
    assert "It is a result" in run.out
    assert "3 draws by ao: 1 optimal, 1 infeasible, 1 failed" in run.out
    assert "gain" not in run.out + run.err


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("labels-1.npz", "holds labels for"),
        ("initialiser-2.safetensors", "a checkpoint"),
        ("max-rate-1.mat", "max_rate"),
    ],
)
def test_it_does_not_take_our_other_files_for_channels(run_cli, name, shown):
    run = run_cli("inspect", Path(__file__).parents[1] / "stored" / name)
    assert (run.status, run.err) == (0, "")
    assert shown in run.out
    assert "as channels" not in run.out.lower()


@pytest.mark.parametrize("options", [["--name", "h"], ["--name", "h=a", "--name", "h=b"], ["--name", "h=absent"]])
def test_a_bad_option_is_one_message(run_cli, tmp_path, options):
    run = run_cli("inspect", save(tmp_path, "npz", arrays_of(drawn())), *options)
    assert (run.status, run.err.count("\n")) == (2, 1)


@pytest.mark.parametrize(
    ("name", "shown"), [("csikit_intel5300_cells", "cells of 1 x 3 x 30"), ("tran_miso_1x8x4x2", "1 x 8 x 4 x 2")]
)
def test_it_describes_public_files_that_hold_one_link(run_cli, shared, name, shown):
    run = run_cli("inspect", shared / "files" / f"{name}.mat")
    assert run.status == 0
    assert shown in run.out
    assert "--name" in run.out
