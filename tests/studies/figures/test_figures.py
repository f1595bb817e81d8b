"""The seven figures, and the statistics behind the page of claims."""

import csv

import claims
import numpy as np
import pytest
from evidence import Ratio, extent, trend
from matplotlib.figure import Figure
from scipy import stats

import wpcn_torch as wpcn
from wpcn_torch.cli.app import main
from wpcn_torch.studies.figures.run import FIGURES


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """The folder of a run on two draws, and the Matplotlib figures that it saved, by name."""
    folder, figures, save = tmp_path_factory.mktemp("figures"), [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options, dpi=40)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", keep)
        with pytest.raises(SystemExit, match="0"):
            main(["figures", "--count", "2", "--checkpoint", "shipped", "--out", str(folder)])
    return folder, dict(zip(FIGURES, figures[::2], strict=True))


def column(path, name, **wanted):
    with path.open() as file:
        return [float(row[name]) for row in csv.DictReader(file) if wanted.items() <= row.items()]


def test_seven_figures_with_units_whose_lines_differ_without_colour(drawn):
    folder, figures = drawn
    assert len(figures) == 7
    for name, figure in figures.items():
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (pdf := (folder / f"{name}.pdf").read_bytes()).startswith(b"%PDF")
        assert b"/Type3" not in pdf
        assert min(column(folder / f"{name}.csv", "draws")) == 2
        axes = figure.axes[0]
        assert axes.get_ylabel().endswith(("(dBm)", "(s)"))
        joined = [
            line
            for line in axes.lines
            if line.get_linestyle() != "None" and line.get_marker() and line.get_xydata().size
        ]
        looks = [(line.get_linestyle(), line.get_marker()) for line in joined]
        assert len(set(looks)) == len(looks) >= 4


def test_the_line_and_its_csv_are_what_solve_gives(drawn):
    folder, figures = drawn
    line, paper = figures["power-vs-rate"].axes[0].lines[0], wpcn.Scenario(preset="paper")
    scenarios = (paper.replace(rate_req=rate) for rate in line.get_xdata())
    means = [wpcn.solve(paper.sample(2), each, checkpoint="shipped").paper_power.mean() for each in scenarios]
    table = column(folder / "power-vs-rate.csv", "paper_power_dbm", k3="0", method="fast", scheme="optimal")
    assert line.get_ydata().tolist() == table == pytest.approx(10 * np.log10(means) + 30)


def test_convergence_falls_to_what_ao_returns(drawn):
    power = column(drawn[0] / "convergence.csv", "power_dbm", ps_antennas="6", method="ao")
    final = wpcn.solve(
        wpcn.Scenario(preset="paper").sample(2), wpcn.Scenario(preset="paper"), method="ao"
    ).energy.mean()
    assert power == sorted(power, reverse=True)
    assert power[0] > power[-1] == pytest.approx(10 * np.log10(final) + 30, abs=1e-3)


def test_other_settings_are_refused(drawn, run_cli):
    run = run_cli("figures", "--count", 2, "--seed", 1, "--out", drawn[0])
    assert run.status == 2
    assert "seed was 0" in run.err


def test_the_claims_are_measured_from_the_folder(drawn):
    found = dict(claims.findings(drawn[0], 2))
    assert "0 rise and 0 fall" in found["distortion: fast/perfect-hardware along the axis"]
    assert "Z of rank 0, 1, ...: [0, 0, 2]" in found["theorem 1: paper"]


def test_a_paired_ratio_sees_a_change_far_below_the_spread_of_the_draws():
    random = np.random.default_rng(0)
    base = random.exponential(size=400)
    more, other = base * random.normal(1.01, 0.01, 400), random.permutation(base) * 1.01
    level, half = Ratio((more,), (base,)).decibels()
    interval = stats.bootstrap(
        (more, base), lambda a, b, axis: 10 * np.log10(a.mean(axis) / b.mean(axis)), paired=True, rng=random
    ).confidence_interval
    assert [level - half, level + half] == pytest.approx(list(interval), abs=0.1 * half)
    line = [Ratio((values,)) for values in (base, more, base, other)]
    assert trend([line]) == "of 3 steps, 1 rise and 1 fall; end to end +0.04 dB"
    assert extent([[Ratio((np.array([2.0, 2.0, np.nan]),), (np.array([1.0, 1.0, 9.0]),))]]).endswith("+3.010 dB")
