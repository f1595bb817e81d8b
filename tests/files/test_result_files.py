import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from saved_files import arrays_of, assert_same_result, drawn, made_up_result, save

from wpcn_torch import Channels, InputError, Result, Scenario

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("sizes", [(3, 2, 3, 4, 2), (1, 1, 1, 1, 0), (2, 2, 2, 2, 1), (1, 3, 1, 2, 0)])
@pytest.mark.parametrize("seed", [None, 0, 2**70])
def test_a_result_comes_back_whole(tmp_path, suffix, sizes, seed):
    result = replace(made_up_result(*sizes), seed=seed, lower_bound=np.arange(sizes[0]) / 2)
    result.save(tmp_path / f"x.{suffix}")
    assert_same_result(Result.load(tmp_path / f"x.{suffix}"), result)


def test_numpy_and_matlab_open_a_result_without_this_package(tmp_path):
    result = made_up_result()
    result.save(tmp_path / "x.npz")
    result.save(tmp_path / "x.mat")
    with np.load(tmp_path / "x.npz", allow_pickle=False) as archive:
        for content in (dict(archive), scipy.io.loadmat(tmp_path / "x.mat", squeeze_me=True)):
            np.testing.assert_array_equal(content["w"], result.w)
            assert (content["status"][1], content["method"], content["format_version"]) == ("infeasible", "ao", 3)


def test_the_summary_has_a_row_for_each_draw(tmp_path):
    result = made_up_result()
    result.save(tmp_path / "x.csv")
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text("utf-8").splitlines()))
    np.testing.assert_array_equal([float(row["energy"]) for row in rows], result.energy)
    assert [float(row["leakage_1"]) for row in rows] == result.leakage[:, 1].tolist()
    assert [row["reason"] for row in rows] == ["", "no τ_II carries the rate", "'=stalled"]
    with pytest.raises(InputError, match="a summary"):
        Result.load(tmp_path / "x.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "version 4 of the result format.*Upgrade"),
        ({"format": "other"}, "not a result"),
        ({"energy": np.ones(5)}, "energy is 5, which does not fit"),
        ({"gap": ["a", "b", "c"]}, "is damaged"),
        ({"status": ["optimal", "solved", "failed"]}, "'solved'"),
        ({"scenario": "{"}, "is damaged"),
    ],
)
def test_a_changed_result_is_refused(tmp_path, change, message):
    with np.load(STORED / "result-1.npz") as archive:
        path = save(tmp_path, "npz", dict(archive) | change)
    with pytest.raises(InputError, match=message):
        Result.load(path)


def test_newer_channels_and_a_result_in_their_place_are_refused(tmp_path):
    with pytest.raises(InputError, match="version 3 of the channels format"):
        Channels.load(save(tmp_path, "npz", arrays_of(drawn()) | {"format": "wpcn-channels", "format_version": 3}))
    with pytest.raises(InputError, match="a result, not channels"):
        Channels.load(STORED / "result-1.npz")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_version_1_files_open_whole(suffix):
    assert_same_result(Result.load(STORED / f"result-1.{suffix}"), made_up_result())
    for place, (link, array) in enumerate(arrays_of(Channels.load(STORED / f"channels-1.{suffix}")).items()):
        np.testing.assert_array_equal(array, (np.arange(8).reshape(2, 2, 2) + 1j * place) / 1024, err_msg=link)


def test_a_version_1_scenario_opens_whole():
    assert Scenario.load(STORED / "scenario-1.toml") == Scenario(preset="physical", rate_req=(2, 9), k3=1.5)


def test_the_summary_keeps_the_columns_of_version_1(tmp_path):
    made_up_result().save(tmp_path / "x.csv")
    old, new = (
        csv.DictReader(p.read_text("utf-8").splitlines()) for p in (STORED / "result-1.csv", tmp_path / "x.csv")
    )
    assert all((before | {"format_version": "3"}).items() <= now.items() for before, now in zip(old, new, strict=True))
