import csv

import numpy as np
import pytest
from matplotlib.image import imread

import wpcn_torch as wpcn
from wpcn_torch.studies.compare import landscape

SMALL = wpcn.Scenario(ps_antennas=3, ap_antennas=3, eve_antennas=1, rate_req=3, slot_s=2.0)


@pytest.fixture
def compare(run_cli, tmp_path, monkeypatch):
    monkeypatch.setitem(landscape.NODES, "native", 8)
    SMALL.save(tmp_path / "small.toml")
    options = ["--scenario", tmp_path / "small.toml", "--grid-points", 6, "--out", tmp_path / "out"]
    return lambda *arguments: run_cli("compare", *options, *arguments)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_table_is_what_the_methods_give_and_an_infeasible_draw_is_counted_apart(compare, tmp_path):
    drawn = SMALL.sample(4)
    channels = wpcn.Channels(
        L=drawn.L * np.reshape([0, 1, 1, 1], (4, 1, 1)), h=drawn.h, f=drawn.f, G=drawn.G, E=drawn.E
    )
    channels.save(tmp_path / "channels.npz")
    run = compare(tmp_path / "channels.npz", "--checkpoint", "shipped")
    assert run.status == 0
    assert "landscape.png (draw 1)" in run.out

    rows = {row["method"]: row for row in table(tmp_path / "out/summary.csv")}
    grid, exact = wpcn.solve(channels, SMALL, method="grid", grid_points=6), wpcn.solve(channels, SMALL, method="exact")
    excess = 100 * (grid.energy[1:] / exact.energy[1:] - 1)
    assert list(rows) == ["fast", "predict", "exact", "grid", "fast-no-network"]
    unlearned = wpcn.solve(channels, SMALL, checkpoint="none")
    assert float(rows["fast-no-network"]["iterations_mean"]) == unlearned.iterations.mean()
    assert (rows["exact"]["solved"], rows["exact"]["infeasible"], rows["grid"]["excess_draws"]) == ("3", "1", "3")
    assert float(rows["grid"]["excess_median_percent"]) == pytest.approx(np.median(excess))
    assert float(rows["grid"]["excess_max_percent"]) == pytest.approx(excess.max())
    assert float(rows["grid"]["solves_mean"]) == grid.solves.mean()
    assert abs(float(rows["fast"]["excess_max_percent"])) < 0.01
    assert 0 < float(rows["exact"]["above_bound_max_percent"]) <= 0.1
    assert float(rows["grid"]["above_bound_max_percent"]) == pytest.approx(excess.max(), abs=0.1 + 1e-3 * excess.max())
    assert [float(row["energy_j"]) for row in table(tmp_path / "out/draws.csv")[2::5]] == exact.energy.tolist()
    for name in ("excess", "time", "solves", "landscape"):
        assert imread(tmp_path / f"out/{name}.png").std() > 0.05


def test_with_nothing_feasible_there_is_a_table_and_no_stale_landscape(compare, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/landscape.png").touch()
    run = compare("--count", 1, "--set", "rate_req=100")
    assert run.status == 0
    assert "no landscape.png" in run.out
    assert [row["solved"] for row in table(tmp_path / "out/summary.csv")] == ["0"] * 5
    assert not (tmp_path / "out/landscape.png").exists()


def test_a_sweep_s_folder_is_not_overwritten(compare, tmp_path):
    wpcn.sweep(SMALL, count=1, out=tmp_path / "out", plot=False)
    before = (tmp_path / "out/summary.csv").read_bytes()
    assert compare("--count", 1).status == 2
    assert (tmp_path / "out/summary.csv").read_bytes() == before


def test_the_landscape_stays_in_the_slot_and_bottoms_out_at_the_optimum(monkeypatch):
    monkeypatch.setitem(landscape.NODES, "native", 9)
    draw = SMALL.sample(1)
    best = wpcn.solve(draw, SMALL, method="exact")
    whole, close = landscape.survey(draw, SMALL, best.tau, "native", 1)
    assert whole.tau.sum(axis=-1).max() == pytest.approx(2.0)
    assert np.isinf(whole.energy).any()
    assert np.nanmin(whole.energy) > best.energy[0] * (1 - 1e-4)
    assert 1 - 1e-4 < np.nanmin(close.energy) / best.energy[0] < 1.01
