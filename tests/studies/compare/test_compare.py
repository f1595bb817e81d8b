import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import wpcn_torch as wpcn
from wpcn_torch.studies.compare import landscape

SMALL = wpcn.Scenario(ps_antennas=3, ap_antennas=3, eve_antennas=1, rate_req=3, slot_s=2.0)
OWN = """
import wpcn_torch as wpcn

def weak(channels, scenario):
    best = wpcn.solve(channels, scenario)
    return wpcn.Design(best.tau, best.w * [[[0.5]], [[1]]], best.V, best.U, best.Z)
"""


@pytest.fixture
def compare(run_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(landscape, "NODES", 6)
    SMALL.save(tmp_path / "small.toml")
    options = ["--scenario", tmp_path / "small.toml", "--grid-points", 6, "--out", tmp_path / "out"]
    return lambda *arguments: run_cli("compare", *options, *arguments)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_table_is_what_the_methods_give_and_an_infeasible_draw_is_counted_apart(compare, tmp_path):
    links = SMALL.sample(4).links
    channels = wpcn.Channels(**links | {"L": links["L"] * np.reshape([0, 1, 1, 1], (4, 1, 1))})
    channels.save(tmp_path / "channels.npz")
    assert compare(tmp_path / "channels.npz").status == 0

    rows = {row["method"]: row for row in table(tmp_path / "out/summary.csv")}
    assert list(rows) == ["infer", "predict", "fast", "ao", "grid", "untrained"]
    best, grid = wpcn.solve(channels, SMALL), wpcn.solve(channels, SMALL, "grid", grid_points=6)
    for name, result in (("grid", grid), ("untrained", wpcn.solve(channels, SMALL, "infer", checkpoint="none"))):
        excess = 100 * (result.energy[1:] / best.energy[1:] - 1)
        assert float(rows[name]["excess_median_percent"]) == pytest.approx(np.median(excess))
        assert float(rows[name]["above_bound_max_percent"]) == pytest.approx(excess.max(), rel=1e-3, abs=0.1)
        assert float(rows[name]["solves_mean"]) == result.solves.mean()
    assert (rows["fast"]["infeasible"], rows["infer"]["failed"], rows["infer"]["served_percent"]) == ("1", "1", "100.0")
    assert [float(row["energy_j"]) for row in table(tmp_path / "out/draws.csv")[2::6]] == best.energy.tolist()
    for name in ("excess", "time", "solves", "landscape"):
        assert imread(tmp_path / f"out/{name}.png").std() > 0.05

    # With nothing feasible, the last run's landscape must not pass for this one's.
    assert compare("--count", 1, "--set", "rate_req=100", "--method", "fast").status == 0
    assert not (tmp_path / "out/landscape.png").exists()


def test_rows_can_be_chosen_and_a_design_of_the_user_s_that_breaks_is_not_served(compare, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    assert compare("--count", 2, "--method", f"exact,{tmp_path / 'own.py'}:weak").status == 0
    rows = [(row["method"], row["served_percent"], row["violated"]) for row in table(tmp_path / "out/summary.csv")]
    assert rows == [("exact", "100.0", "0"), ("weak", "50.0", "1")]
    assert "fast" in compare("--method", "fsat").err


def test_under_mains_the_searches_over_time_are_left_out():
    scenario = wpcn.Scenario(preset="downlink")
    assert [row["method"] for row in wpcn.compare(scenario.sample(2), scenario)] == [
        "infer",
        "predict",
        "fast",
        "untrained",
    ]


@pytest.mark.parametrize("name", ["summary.csv", "landscape.png"])
def test_a_foreign_file_is_neither_replaced_nor_deleted(name, compare, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    assert compare("--count", 1, "--set", "rate_req=100").status == 2
    assert (tmp_path / "out" / name).read_text() == "mine"


def test_the_landscape_stays_in_the_slot_and_bottoms_out_at_the_optimum(monkeypatch):
    monkeypatch.setattr(landscape, "NODES", 9)
    best = wpcn.solve(draw := SMALL.sample(1), SMALL)
    whole, close = landscape.survey(draw, SMALL, best.tau, 1)
    assert whole.tau.sum(axis=-1).max() == pytest.approx(2.0)
    assert np.isinf(whole.energy).any()
    assert np.nanmin(whole.energy) > best.energy[0] * (1 - 1e-4)
    assert 1 - 1e-4 < np.nanmin(close.energy) / best.energy[0] < 1.01


def test_the_example_s_own_network_learns_and_its_refinement_is_optimal():
    main = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "own_network.py"))["main"]
    (before, *_), (mine, refined, *_) = main(1, 20, None), main(60, 20, None)
    assert mine["served_percent"] > before["served_percent"]
    assert mine["excess_median_percent"] < 0.9 * before["excess_median_percent"]
    assert refined["served_percent"] == 100
    assert refined["excess_max_percent"] < 0.02
