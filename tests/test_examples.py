import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread


def main_of(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))["main"]


def is_drawn(path):
    return imread(path).std() > 0.02


def test_the_secure_downlink_beats_its_baselines(tmp_path):
    rows = main_of("secure_downlink")(6, tmp_path)
    for best in (row for row in rows if row["scheme"] == "optimal"):
        others = [row for row in rows if row["rate_req"] == best["rate_req"] and row is not best]
        assert all(best["outage"] <= row["outage"] for row in others)
        assert not any(best["power_dbm"] > row["power_dbm"] + 1e-4 for row in others)  # a tie, if nothing need jam
    assert [row["outage"] for row in rows[-3:]] == [0, 0, 1]  # only artificial noise keeps the highest rate secret
    assert is_drawn(tmp_path / "sweep-power.png")


def test_the_sensing_beam_meets_both_limits(tmp_path):
    assert main_of("sensing_beam")(tmp_path / "beam.png") == pytest.approx([-55, -90], abs=0.01)
    assert is_drawn(tmp_path / "beam.png")


def test_in_the_reviewers_variant_distance_saves_and_uncertainty_costs(tmp_path):
    power = np.reshape([row["power_dbm"] for row in main_of("reviewers_variant")(2, tmp_path)], (5, 2))
    assert (np.diff(power, axis=0) < 1e-3).all()
    assert (power[:, 1] > power[:, 0]).all()
    assert is_drawn(tmp_path / "sweep-power.png")


def test_only_artificial_noise_keeps_the_secrecy_rate_growing(tmp_path):
    jammed, plain = np.reshape([row["max_secrecy_rate"] for row in main_of("secrecy_rate")(2, tmp_path)], (-1, 2)).T
    assert (jammed >= plain * (1 - 1e-3)).all()
    assert jammed[-1] - jammed[-2] > 1.5 > 0.1 > plain[-1] - plain[-2] > -1e-3
    assert is_drawn(tmp_path / "sweep-max_secrecy_rate.png")


def test_the_sensing_gain_falls_with_the_users_rate(tmp_path):
    gain = np.reshape([row["limit_bystander_min_dbm"] for row in main_of("sensing_trade_off")(2, tmp_path)], (-1, 2))
    assert (np.diff(gain, axis=0) < 0).all()
    assert (gain[:, 0] > gain[:, 1]).all()
    assert is_drawn(tmp_path / "sweep-limit_bystander_min_dbm.png")
