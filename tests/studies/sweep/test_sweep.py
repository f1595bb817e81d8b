"""What a sweep's summary says."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import sweep_schemes as own
from scipy import stats

import wpcn_torch as wpcn
from wpcn_torch.cli.sweep import parse_vary

SMALL = wpcn.Scenario(ps_antennas=3, ap_antennas=3, eve_antennas=1, rate_req=2)


def dbm(watts):
    return 10 * np.log10(watts) + 30


def test_a_row_is_the_statistics_of_solve_on_the_same_draws():
    scenario = SMALL.replace(slot_s=0.5)
    rows = wpcn.sweep(scenario, vary={"rate_req": [1, [1, 3]]}, count=30, seed=4)
    assert [row["rate_req"] for row in rows] == [1, (1, 3)]
    for row in rows:
        result = wpcn.solve(scenario.sample(30, seed=4), scenario.replace(rate_req=row["rate_req"]))
        power = result.energy / 0.5
        assert row["draws"] == row["solved"] == row["mean_draws"] == 30
        assert row["power_dbm"] == pytest.approx(dbm(power.mean()))
        assert row["paper_power_dbm"] == pytest.approx(dbm(result.paper_power.mean()))
        half = stats.t.ppf(0.975, 29) * stats.sem(power) / power.mean() * 10 / np.log(10)
        assert [row["power_low_dbm"], row["power_high_dbm"]] == pytest.approx(
            row["power_dbm"] + np.array([-half, half])
        )
        assert [row["tau_I_s"], row["tau_II_s"]] == pytest.approx(result.tau.mean(axis=0))
        assert row["power_charge_w"] + row["power_ap_w"] + row["power_jam_w"] == pytest.approx(power.mean())
        assert row["bits_per_joule"] == pytest.approx(0.5 * result.rate.sum() / result.energy.sum(), rel=1e-4)
        assert row["power_jam_w"] == pytest.approx(result.energy_jam.mean() / 0.5)
        assert row["trace_W_w"] == pytest.approx(np.sum(abs(result.w) ** 2) / 30)
        assert row["trace_Z_w"] == pytest.approx(np.einsum("dii->", result.Z).real / 30)


def test_means_are_over_the_draws_that_all_comparable_curves_serve():
    def nearly(channels, scenario):
        design = own.optimum(channels, scenario)
        return own.changed(design, tau=np.where(channels.h[:, :1, 0] == dropped, np.nan, design.tau))

    channels = SMALL.sample(30)
    energy, easy = wpcn.solve(channels, SMALL).energy, own.easy(channels)
    dropped = channels.h[energy.argmax(), 0, 0]
    best, close, picky = wpcn.sweep(SMALL, schemes=["optimal", nearly, own.picky], count=30)
    assert best["power_dbm"] == pytest.approx(close["power_dbm"]) == pytest.approx(dbm(np.sort(energy)[:-1].mean()))
    assert best["own_power_dbm"] == pytest.approx(dbm(energy.mean()))
    assert best["mean_over"] == "the 29 of 30 draws with a design from all 2 curves"
    assert (picky["mean_draws"], np.isnan(picky["power_dbm"]), "under 90%" in picky["mean_over"]) == (0, True, True)
    assert (picky["failed"], picky["outage"]) == (30 - easy.sum(), (30 - easy.sum()) / 30)
    assert picky["first_failure"].startswith(f"draw {np.argmin(easy)}: ")
    assert picky["median_power_dbm"] == pytest.approx(dbm(np.median(np.where(easy, energy, np.inf))))


def test_a_weak_baseline_does_not_bend_the_optimum_s_curve():
    options = {"scenario": wpcn.Scenario(preset="downlink", users=3), "vary": {"rate_req": [1, 2, 3]}, "count": 25}
    alone, both = (wpcn.sweep(**options, schemes=schemes) for schemes in ("optimal", ["optimal", "matched"]))
    assert [row["power_dbm"] for row in both[::2]] == [row["power_dbm"] for row in alone]
    assert 0 < both[3]["solved"] < 0.9 * both[2]["solved"]


def test_every_draw_has_a_row_with_what_else_was_computed(tmp_path):
    def gain(channels, scenario, scheme):
        return np.abs(channels.h[:, 0, 0]) * scenario.rate_req * (2 if scheme == "optimal" else 1)

    options = {"vary": {"eve_noise_dbm": [-np.inf, -110]}, "schemes": ["optimal", own.quiet], "count": 27}
    rows = wpcn.sweep(SMALL, **options, compute={"gain": gain}, out=tmp_path, plot=False)
    with (tmp_path / "draws.csv").open() as file:
        draws = list(csv.DictReader(file))
    channels, best = SMALL.sample(27), draws[:54:2]
    assert [(row["eve_noise_dbm"], int(row["draw"])) for row in best] == [("-inf", draw) for draw in range(27)]
    assert [float(row["energy"]) for row in best] == pytest.approx(wpcn.solve(channels, SMALL).energy)
    assert [float(row["gain"]) for row in best] == (gains := gain(channels, SMALL, "optimal")).tolist()
    assert (len(draws), draws[1]["status"], draws[1]["reason"][:5]) == (108, "violated", "rate:")
    assert [rows[0]["gain"], 2 * rows[1]["median_gain"]] == pytest.approx([gains.mean(), np.median(gains)])
    for compute, message in (({}, "it computed was gain"), ({"gain": lambda *_: np.ones(3)}, "gain has changed")):
        with pytest.raises(wpcn.InputError, match=message):
            wpcn.sweep(SMALL, **options, compute=compute, out=tmp_path)
    for compute, message in (({"gain": lambda *_: 1.0}, "a real number for each"), ({"outage": gain}, "column")):
        with pytest.raises(wpcn.InputError, match=message):
            wpcn.sweep(SMALL, compute=compute, count=3)


def test_draws_can_be_common_across_points():
    vary = {"rate_req": [2, 9, 100]}
    low, high, hopeless = wpcn.sweep(SMALL, vary=vary, count=30)
    assert low["mean_draws"] == 30
    assert 0 < high["mean_draws"] == high["solved"] < 30
    assert high["outage"] == high["infeasible"] / 30 > 0
    assert (hopeless["outage"], hopeless["mean_over"], np.isnan(hopeless["power_dbm"])) == (1, "no draws", True)
    shared = wpcn.sweep(SMALL, vary=vary, count=30, common_across="rate_req")
    assert [row["mean_draws"] for row in shared] == [high["solved"], high["solved"], 0]


def test_it_says_how_often_and_how_far_a_scheme_breaks_each_bound():
    quiet, unjammed = wpcn.sweep(SMALL, schemes=[own.quiet, own.unjammed], count=8)
    channels = SMALL.sample(8)
    shortfall = 2 - wpcn.audit(channels, SMALL, own.quiet(channels, SMALL)).rate.min(axis=1)
    excess = wpcn.audit(channels, SMALL, own.unjammed(channels, SMALL)).leakage.max(axis=1) - 0.1
    assert (quiet["violated"], quiet["outage"], quiet["rate_broken"], quiet["leakage_broken"]) == (8, 1, 8, 0)
    assert (unjammed["rate_broken"], unjammed["leakage_broken"], unjammed["harvest_broken"]) == (0, 8, 0)
    assert [quiet["rate_shortfall_mean"], quiet["rate_shortfall_max"]] == pytest.approx(
        [shortfall.mean(), shortfall.max()]
    )
    assert [unjammed["leakage_excess_mean"], unjammed["leakage_excess_max"]] == pytest.approx(
        [excess.mean(), excess.max()]
    )
    assert quiet["mean_over"].endswith("violated here on 8")
    assert quiet["bits_per_joule"] == 0


def test_a_scheme_s_own_infeasible_draws_are_outage_but_not_failed():
    best, same = wpcn.sweep(SMALL.replace(rate_req=9), schemes=["optimal", wpcn.solve], count=30)
    assert (same["infeasible"], same["failed"], same["outage"]) == (best["infeasible"], 0, best["infeasible"] / 30)
    assert same["outage"] > 0


def test_the_command_line_crosses_keys_methods_and_schemes(run_cli, tmp_path):
    SMALL.save(tmp_path / "small.toml")
    run = run_cli(
        *("sweep", "--scenario", tmp_path / "small.toml", "--count", 2, "--out", tmp_path / "run"),
        *("--vary", "rate_req=2,[1,3]", "--vary", "ps_antennas,ap_antennas=3:4", "--method", "fast,ao"),
        *("--scheme", "optimal", "--scheme", f"{own.__file__}:quiet"),
    )
    assert (run.status, run.err) == (0, "")
    with (tmp_path / "run/summary.csv").open() as file:
        rows = [list(row.values())[:5] for row in csv.DictReader(file)]
    assert (tmp_path / "run/sweep-outage.pdf").exists()
    curves = [["fast", "optimal"], ["ao", "optimal"], ["own", "quiet"]]
    assert rows == [[rate, size, size, *curve] for rate in ("2", "[1,3]") for size in "34" for curve in curves]


def test_a_file_gives_what_the_same_draws_give(run_cli, tmp_path):
    SMALL.sample(4, seed=2).save(tmp_path / "channels.mat")
    assert (
        run_cli(
            "sweep", tmp_path / "channels.mat", "--vary", "rate_req=1,2", "--out", tmp_path / "file", "--no-plot"
        ).status
        == 0
    )
    wpcn.sweep(SMALL, vary={"rate_req": np.array([1, 2])}, count=4, seed=2, out=tmp_path / "drawn", plot=False)
    assert (tmp_path / "file/summary.csv").read_bytes() == (tmp_path / "drawn/summary.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "rate_rq=1,2"], "rate_req"),
        (["--vary", "k3"], "KEY=VALUE"),
        (["--vary", "k3=1,,2"], "KEY=VALUE"),
        (["--vary", "k3=1,200"], "k3 = 200"),
        (["--vary", "k3=1,1.0"], "twice"),
        (["--vary", "k3=1", "--vary", "k3=2"], "twice"),
        (["--vary", "k3=0:0:5"], "FIRST:STEP:LAST"),
        (["--vary", "k3=0:0.1:99", "--vary", "k1=1:99"], "limit"),
        (["--vary", "rate_req=[1,2,3]"], "3 rates"),
        (["--method", "fsat"], "fsat"),
        (["--scheme", "isotropc"], "isotropc"),
        (["--scheme", "absent.py:mine"], "FILE.py:FUNCTION"),
        (["--scheme", f"{own.__file__}:absent"], "no function"),
        (["--engine", "mosek"], "mosek"),
        (["--checkpoint", "absent.safetensors"], "absent.safetensors"),
        (["--common-across", "k3"], "not varied"),
        (["channels.npz", "--vary", "users=1,2"], "would change nothing"),
        (["channels.npz", "--vary", "ap_user_distance_m=10,20"], "would change nothing"),
        (["channels.npz", "--count", "3"], "only 2"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run_cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    SMALL.sample(2).save("channels.npz")
    run = run_cli("sweep", *arguments, "--out", "run")
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert message in run.err
    assert not (tmp_path / "run").exists()


def test_values_are_numbers_lists_and_ranges():
    assert parse_vary("rate_req=2, 4,[2,9],[1 3]") == (("rate_req",), [2, 4, [2, 9], [1, 3]])
    assert parse_vary("K1,k3=0:0.1:0.3,9:-2:6") == (("k1", "k3"), [0, 0.1, 0.2, 0.3, 9, 7])


def test_the_manual_s_examples_run_and_its_table_names_every_column():
    manual, scope = (Path(__file__).parents[3] / "docs/studies.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, scope)
    best, halves = scope["rows"][:2]
    assert halves["power_dbm"] > best["power_dbm"]
    assert halves["tau_I_s"] == 0.5
    undocumented = {name for name in best if f"`{name}`" not in manual}
    assert undocumented == {"paper_power_low_dbm", "paper_power_high_dbm"}
