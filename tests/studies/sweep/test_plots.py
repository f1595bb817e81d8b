"""A sweep's pictures show its summary."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import sweep_schemes as own
from matplotlib.image import imread

import wpcn_torch as wpcn

SMALL = wpcn.Scenario(ps_antennas=3, ap_antennas=3, eve_antennas=1, rate_req=2)
STORED = Path(__file__).parents[1] / "stored-sweep-v1"
PICTURES = {f"sweep-{name}.{suffix}" for name in ("power", "outage") for suffix in ("png", "pdf")}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    vary = {"k3": [0, 3], "rate_req": [4, 1, 100]}
    return folder, wpcn.sweep(SMALL, vary=vary, schemes=["optimal", own.picky], count=8, out=folder)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text().strip()]


def test_every_curve_has_its_power_its_band_and_its_outage(swept):
    _, rows = swept
    figures = wpcn.plot_sweep(rows)
    power, outage = (figures[name].axes[0] for name in ("power", "outage"))
    for line, (k3, scheme) in enumerate([(0, "optimal"), (0, "picky"), (3, "optimal"), (3, "picky")]):
        high, low, _ = (row for row in rows if (row["k3"], row["scheme"]) == (k3, scheme))
        expected = [[1, low["power_dbm"]], [4, high["power_dbm"]], [100, np.nan]]
        np.testing.assert_array_equal(power.lines[line].get_xydata(), expected)
        ends = {row[f"power_{end}_dbm"] for row in (low, high) for end in ("low", "high")}
        assert set(power.collections[2 * line].get_paths()[0].vertices[:, 1]) == ends
        assert outage.lines[line].get_ydata() == pytest.approx([100 * low["outage"], 100 * high["outage"], 100])
    assert len({(line.get_linestyle(), line.get_marker()) for line in power.lines[:4]}) == 4
    failed = outage.lines[-1].get_ydata()
    assert np.nan_to_num(failed) == pytest.approx([100 * row["failed"] / 8 for row in rows])
    assert legend(figures["outage"]) == ["Optimal", "picky", "The part that failed", "$k_3$ = 0", "$k_3$ = 3"]


def test_a_finished_folder_is_drawn_again_as_it_was(swept, run_cli, tmp_path):
    folder, _ = swept
    assert run_cli("plot", folder, "--out", tmp_path).status == 0
    assert {path.name for path in tmp_path.iterdir()} == PICTURES
    assert all((tmp_path / name).read_bytes() == (folder / name).read_bytes() for name in PICTURES)
    assert imread(tmp_path / "sweep-power.png").std() > 0.05


def test_another_key_and_the_paper_s_power(swept):
    _, rows = swept
    line = wpcn.plot_sweep(rows, x="k3", power="paper_power")["power"].axes[0].lines[0]
    assert line.get_xydata().tolist() == [[0, rows[0]["paper_power_dbm"]], [3, rows[6]["paper_power_dbm"]]]


def test_a_folder_of_version_1_is_drawn_with_its_lists_as_labels(tmp_path):
    axes = wpcn.plot_sweep(shutil.copytree(STORED, tmp_path / "stored"))["power"].axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2", "[1,3]"]
    assert axes.lines[0].get_ydata() == pytest.approx([11.714853, 13.128050])


def test_with_no_key_each_curve_has_a_bar_and_a_broken_design_a_cross():
    best, quiet = rows = wpcn.sweep(SMALL, schemes=["optimal", own.quiet], count=3)
    axes = wpcn.plot_sweep(rows)["power"].axes[0]
    assert axes.collections[1].get_segments()[0].tolist() == [[0, best["power_low_dbm"]], [0, best["power_high_dbm"]]]
    np.testing.assert_array_equal(axes.lines[-1].get_ydata(), [np.nan, quiet["power_dbm"]])


def test_what_is_no_finished_sweep_is_refused(swept, tmp_path):
    folder, rows = swept

    def refused(message, *arguments, **options):
        with pytest.raises(wpcn.InputError, match=message):
            wpcn.plot_sweep(*arguments, **options)

    refused("no sweep.json", tmp_path)
    shutil.copy(folder / "sweep.json", tmp_path)
    refused("unfinished", tmp_path)
    (tmp_path / "summary.csv").write_text("method,scheme\nfast,optimal\n")
    refused("summary.csv: .*lacks the column 'draws'", tmp_path)
    refused("varies k3, rate_req", rows, x="k1")
    refused("same point and curve", rows + rows)
    refused("no rows", [])
