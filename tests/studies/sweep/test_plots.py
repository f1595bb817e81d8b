"""A sweep's pictures show its summary."""

import shutil
from itertools import product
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
    return folder, wpcn.sweep(SMALL, vary=vary, schemes=["optimal", own.picky, "zero-forcing"], count=8, out=folder)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text().strip()]


def test_every_curve_has_its_power_its_band_and_its_outage(swept):
    _, rows = swept
    figures = wpcn.plot_sweep(rows)
    power, outage = (figures[name].axes[0] for name in ("power", "outage"))
    for line, (k3, scheme) in enumerate(product((0, 3), ("optimal", "picky", "zero-forcing"))):
        high, low, _ = (row for row in rows if (row["k3"], row["scheme"]) == (k3, scheme))
        expected = [[1, low["power_dbm"]], [4, high["power_dbm"]], [100, np.nan]]
        np.testing.assert_array_equal(power.lines[line].get_xydata(), expected)
        assert np.isnan(low["power_dbm"]) == (scheme == "picky")
        assert outage.lines[line].get_ydata() == pytest.approx([100 * low["outage"], 100 * high["outage"], 100])
    ends = {row[f"power_{end}_dbm"] for row in (rows[0], rows[3]) for end in ("low", "high")}
    assert set(power.collections[0].get_paths()[0].vertices[:, 1]) == ends
    assert len({(line.get_linestyle(), line.get_marker()) for line in power.lines[:6]}) == 6
    assert np.nan_to_num(outage.lines[-1].get_ydata()) == pytest.approx([100 * row["failed"] / 8 for row in rows])
    assert legend(figures["outage"])[1:] == ["picky", "Zero forcing", "The part that failed", "$k_3$ = 0", "$k_3$ = 3"]


def test_any_column_and_the_median_in_the_plain_style(swept):
    _, rows = swept
    for options, name, label in (
        ({"y": "tau_II"}, "tau_II_s", r"Mean transmission time $\tau_\mathrm{II}$ (s)"),
        ({"median": True}, "median_power_dbm", "Median power (dBm)"),
        ({"y": "power"}, "power_dbm", "Mean power (dBm)"),
    ):
        figure = wpcn.plot_sweep(rows, plain=True, **options)[name]
        (axes,) = figure.axes
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), [rows[3][name], rows[0][name], np.nan])
        assert (axes.get_ylabel(), axes.get_xlabel()) == (label, "Required rate $R_k$ (bit/s/Hz)")
        assert (bool(axes.get_legend()), figure.legends, axes.child_axes, len(axes.collections)) == (True, [], [], 0)


def test_a_distribution_never_reaches_the_draws_that_are_not_served(swept, run_cli, tmp_path):
    folder, rows = swept
    best, picky = wpcn.plot_sweep(folder, tmp_path, cdf="power")["cdf-power_dbm"].axes[0].lines[:2]
    power = 10 * np.log10(wpcn.solve(SMALL.sample(8), SMALL.replace(rate_req=4)).energy) + 30
    np.testing.assert_allclose(best.get_xydata()[1:].T, [np.sort(power), np.arange(1, 9) / 8])
    assert picky.get_ydata()[-1] == 1 - rows[1]["outage"] < 1
    assert run_cli("plot", folder, "--cdf", "secrecy_rate", "--plain", "--out", tmp_path).status == 0
    assert {"sweep-cdf-secrecy_rate.pdf", "sweep-cdf-power_dbm.png"} < {path.name for path in tmp_path.iterdir()}


def test_a_beam_pattern_peaks_at_its_user_and_is_null_at_the_other(run_cli, tmp_path):
    h = 1e-3 * np.exp(1j * np.pi * np.outer(np.sin(np.radians([-30, 20])), np.arange(8)))
    result = wpcn.solve(wpcn.Channels(h=h), wpcn.Scenario(preset="downlink"), scheme="zero-forcing")
    total, first, _ = wpcn.plot_beam_pattern(result).axes[0].lines
    degrees, dbm = first.get_data()
    assert degrees[dbm.argmax()] == pytest.approx(-30, abs=0.5)
    assert dbm[degrees == 20] < dbm.max() - 50
    assert total.get_ydata()[degrees == 20] - 60 == pytest.approx(-110 + 10 * np.log10(255), abs=0.01)
    result.save(tmp_path / "r.npz")
    assert [run_cli("plot", tmp_path / "r.npz", "--draw", draw).status for draw in (0, 1)] == [0, 2]
    assert imread(tmp_path / "r-pattern-0.png").std() > 0.05


@pytest.mark.parametrize("name", ["summary.csv", "draws.csv", "sweep-outage.png"])
def test_a_foreign_file_in_the_folder_stops_the_sweep_before_it_starts(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(wpcn.InputError, match=f"will not replace .*{name}"):
        wpcn.sweep(SMALL, count=1, out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
    wpcn.sweep(SMALL, count=1, out=tmp_path, force=True, plot=False)
    assert ((tmp_path / name).read_bytes() == b"mine") == name.endswith("png")


def test_a_finished_folder_is_drawn_again_as_it_was(swept, run_cli, tmp_path):
    folder, _ = swept
    assert run_cli("plot", folder, "--out", tmp_path).status == 0
    assert {path.name for path in tmp_path.iterdir()} == PICTURES
    assert all((tmp_path / name).read_bytes() == (folder / name).read_bytes() for name in PICTURES)
    assert imread(tmp_path / "sweep-power.png").std() > 0.05


def test_another_key_and_the_paper_s_power(swept):
    _, rows = swept
    line = wpcn.plot_sweep(rows, x="k3", power="paper_power")["power"].axes[0].lines[0]
    assert line.get_xydata().tolist() == [[0, rows[0]["paper_power_dbm"]], [3, rows[9]["paper_power_dbm"]]]


def test_a_folder_of_version_1_is_drawn_with_its_lists_as_labels(tmp_path):
    axes = wpcn.plot_sweep(shutil.copytree(STORED, tmp_path / "stored"))["power"].axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2", "[1,3]"]
    assert axes.lines[0].get_ydata() == pytest.approx([11.714853, 13.128050])


def test_with_no_key_each_curve_has_a_bar_and_a_broken_design_a_cross():
    best, quiet = rows = wpcn.sweep(SMALL, schemes=[own.unjammed, own.quiet], count=3)
    axes = wpcn.plot_sweep(rows)["power"].axes[0]
    bar = {*map(tuple, axes.collections[0].get_paths()[0].vertices)}
    assert bar == {(0, best["power_low_dbm"]), (0, best["power_high_dbm"])}
    np.testing.assert_array_equal(axes.lines[-1].get_ydata(), [best["power_dbm"], quiet["power_dbm"]])


def test_what_is_no_finished_sweep_is_refused(swept, tmp_path):
    folder, rows = swept

    def refused(message, *arguments, **options):
        with pytest.raises(wpcn.InputError, match=message):
            wpcn.plot_sweep(*arguments, **options)

    refused("sweep.json is missing", tmp_path)
    shutil.copy(folder / "sweep.json", tmp_path)
    refused("unfinished", tmp_path)
    (tmp_path / "summary.csv").write_text("method,scheme\nfast,optimal\n")
    refused("summary.csv: .*lacks 'draws'", tmp_path)
    refused("varies k3, rate_req", rows, x="k1")
    refused("same point and curve", rows + rows)
    refused("no rows", [])
    refused("no column 'powr'.*power_dbm", rows, y="powr")
    refused("no column 'median_solves'", rows, y="solves", median=True)
    refused("no column 'status'", folder, cdf="status")
    refused("needs every draw", rows, cdf="power")
