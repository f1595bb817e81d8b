import tomllib

import numpy as np
import pytest
from matplotlib.image import imread

from wpcn_torch import Scenario
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.harvester import logistic
from wpcn_torch.model.physics import dbm_to_watts

AMPLIFIER = {"k1": 0.5, "k2": 3.0, "antenna_pmax_ps_dbm": 19.013679, "antenna_pmax_ap_dbm": 19.013679}


@pytest.fixture
def points(tmp_path):
    levels = np.arange(0.0, 20.0)
    watts = dbm_to_watts(levels)
    curves = {"harvester": logistic(watts, 0.02, 120, 0.015), "distortion": distortion(watts, 0.5, 3)}
    for model, curve in curves.items():
        rows = "".join(f"{level};{1e3 * power}\n" for level, power in zip(levels, curve, strict=True))
        (tmp_path / f"{model}.csv").write_text("Bench 2\nx (dBm);y (mW)\n" + rows.replace(".", ","))
    return lambda model: ("fit", model, tmp_path / f"{model}.csv")


def test_both_fits_go_into_one_scenario_with_a_plot_each(run_cli, points, tmp_path):
    out = tmp_path / "mine.toml"
    assert run_cli(*points("harvester"), "--out", out, "--scenario", "printed").status == 0
    assert run_cli(*points("distortion"), "--out", out, "--plot", tmp_path / "d.png").status == 0
    assert Scenario.load(out) == Scenario(preset="printed", eh_m=0.02, eh_a=120, eh_b=0.015, **AMPLIFIER)
    assert all(imread(tmp_path / name).std() > 0.05 for name in ("mine.png", "d.png"))


def test_a_scenario_keeps_its_comments_and_its_other_keys(run_cli, points, tmp_path):
    text = "# Bench 2, “blue” board\nformat_version = 2\nK1 = 5  # a guess\nk3 = 2\nantenna_pmax_ap_dbm = 10.0\n"
    (out := tmp_path / "mine.toml").write_text(text, "utf-8")
    for _ in range(2):
        assert run_cli(*points("distortion"), "--out", out).status == 0
    assert text.replace("5", "0.5") in out.read_text("utf-8")
    assert out.read_text("utf-8").count("20 points") == 1
    assert Scenario.load(out) == Scenario(preset="paper", k3=2, **AMPLIFIER | {"antenna_pmax_ap_dbm": 10})


@pytest.mark.parametrize("text", ["k3: 2  % as in MATLAB", "[project]\nname = 'x'", "rate_req = 5"])
def test_a_file_that_would_lose_something_is_replaced_only_by_force(run_cli, points, tmp_path, text):
    (out := tmp_path / "mine.toml").write_text(text)
    fit = (*points("distortion"), "--out", out, "--scenario", "printed")
    assert (run_cli(*fit).status, out.read_text(), out.with_suffix(".png").exists()) == (2, text, False)
    assert (run_cli(*fit, "--force").status, Scenario.load(out)) == (0, Scenario(preset="printed", **AMPLIFIER))


def test_the_output_is_itself_a_scenario(run_cli, points):
    run = run_cli(*points("distortion"))
    assert (tomllib.loads(run.out), run.err) == (AMPLIFIER, "")


def test_a_bad_plot_name_is_refused_before_anything_is_written(run_cli, points, tmp_path):
    run = run_cli(*points("harvester"), "--out", tmp_path / "x.toml", "--plot", tmp_path / "x.fig")
    assert (run.status, (tmp_path / "x.toml").exists()) == (2, False)


def test_a_poor_fit_writes_the_table_and_each_replaces_the_other(run_cli, points, tmp_path):
    (tmp_path / "p.csv").write_text("Pin (mW),Pout (mW)\n0.04,0\n0.06,0.005\n0.1,0.033\n1,0.58\n4,2.3\n20,6.6\n")
    fit, out = ("fit", "harvester", tmp_path / "p.csv", "--plot", tmp_path / "p.svg"), tmp_path / "mine.toml"
    run = run_cli(*fit, "--out", out)
    table = {
        "eh_input_w": [4e-5, 6e-5, 1e-4, 1e-3, 4e-3, 0.02],
        "eh_output_w": [0, 5e-6, 3.3e-5, 5.8e-4, 2.3e-3, 6.6e-3],
    }
    assert (tomllib.loads(run.out), run.err, Scenario.load(out)) == (table, "", Scenario(**table))
    assert run_cli(*points("harvester"), "--scenario", out, "--out", out).status == 0
    assert Scenario.load(out) == Scenario(eh_m=0.02, eh_a=120, eh_b=0.015)


def test_a_station_s_own_amplifier_is_said_to_hide_the_fit(run_cli, points, tmp_path):
    Scenario(k1_ap=1.0).save(out := tmp_path / "mine.toml")
    assert "also sets k1_ap" in run_cli(*points("distortion"), "--scenario", out, "--out", out).err
