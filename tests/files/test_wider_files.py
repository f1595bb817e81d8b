"""Files with missing links, several eavesdroppers and bystanders."""

import csv
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pytest
from saved_files import assert_same_result, cells, draws_last, made_up_result, save

from wpcn_torch import Channels, InputError, InputWarning, Result, Scenario
from wpcn_torch.learn.label_files import load_labels, save_labels
from wpcn_torch.model.design import load_design

STORED = Path(__file__).parents[1] / "stored"
DOWNLINK = Scenario(preset="downlink")
LIMITED = Scenario(bystander_max_dbm=-60)
WIDE = DOWNLINK.replace(
    eh_b=0.0014,
    rate_tol=(0.5, 1),
    bystander_max_dbm=(inf, -60),
    k1_ap=0.002,
    antenna_pmax_ap_dbm=10,
    eh_input_w=(0.001, 0.002),
    eh_output_w=(0, 0.0005),
)
GROUPED = Scenario(ap_groups=(1, 3), group_pmax_ap_dbm=(10, inf))


def crowd(names="LhfGEpq", draws=9, **keys):
    sizes = {"ps_antennas": 5, "ap_antennas": 4, "users": 3, "eavesdroppers": 6, "bystanders": 7}
    links = Scenario(**sizes | keys).sample(draws).links
    return Channels(**{name: links[name] for name in names})


def made_up_channels():
    shapes = {"h": (2, 2, 3), "G": (2, 2, 3, 1), "p": (2, 1, 3)}
    return Channels(**{name: (np.arange(np.prod(s)).reshape(s) + 1j) / 1024 for name, s in shapes.items()})


def made_up_wide_result():
    return replace(made_up_result(ps=0), scenario=WIDE, lower_bound=np.array([80.0, inf, np.nan]))


def made_up_grouped_result():
    return replace(made_up_wide_result(), scenario=GROUPED, price_energy=np.array([2.5, np.nan, 0.0]))


def assert_same(found, expected):
    assert {name: link.shape for name, link in found.links.items()} == {n: a.shape for n, a in expected.links.items()}
    assert found.digest() == expected.digest()


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("names", ["h", "hG", "Lhf", "LhfGEpq"])
@pytest.mark.parametrize("sizes", [{}, {"draws": 1, "eve_antennas": 1, "users": 1, "bystanders": 1}, {"users": 9}])
def test_what_we_save_comes_back_whole(tmp_path, suffix, names, sizes):
    channels = crowd(names, **sizes)
    channels.save(tmp_path / f"x.{suffix}")
    assert_same(Channels.load(tmp_path / f"x.{suffix}"), channels)


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3", "pt"])
@pytest.mark.parametrize(
    ("draws", "change"), [(9, np.asarray), (9, draws_last), (1, lambda array: array[0])], ids=["first", "last", "one"]
)
@pytest.mark.parametrize(("names", "scenario"), [("LhfGEpq", LIMITED), ("hG", DOWNLINK), ("hfGE", DOWNLINK)])
def test_other_peoples_files_are_read(tmp_path, kind, draws, change, names, scenario):
    channels = crowd(names, draws)
    path = save(tmp_path, kind, {name: change(link) for name, link in channels.links.items()})
    assert_same(Channels.load(path, scenario), channels)


def test_eavesdroppers_may_be_cells_in_a_struct_or_last_or_in_the_other_convention(tmp_path):
    channels = crowd("hG", 1)
    h, G = channels.h[0], channels.G[0]
    for content, options in (
        ({"data": {"h": h, "G": cells(G)}}, {}),
        ({"h": h, "G": draws_last(G)}, {"axes": {"G": "ap,eve,eavesdroppers"}}),
        ({"h": h.conj(), "G": G.conj().swapaxes(1, 2)}, {"convention": "y=Hx"}),
    ):
        assert_same(Channels.load(save(tmp_path, "v7", content), DOWNLINK, **options), channels)


def test_one_eavesdroppers_antennas_are_never_guessed_to_be_several_eavesdroppers(tmp_path):
    channels = crowd("LhfGE", eve_antennas=1)
    path = save(tmp_path, "v7", channels.links)  # MATLAB drops the last axis, so G looks transposed
    with pytest.raises(InputError, match="may need --axes G=draw,eavesdropper,ap,eve"):
        Channels.load(path)
    axes = {"G": "draw,eavesdropper,ap,eve", "E": "draw,eavesdropper,ps,eve"}
    assert_same(Channels.load(path, axes=axes), channels)


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3", "pt"])
@pytest.mark.parametrize("name", ["h", "H", "channel"])
def test_a_files_only_matrix_is_h(tmp_path, kind, name):
    channels = crowd("h", 1)
    path = save(tmp_path, kind, {name: channels.h[0], "K": np.array(3)})
    assert_same(Channels.load(path, DOWNLINK, convention="paper"), channels)


def test_a_lone_h_is_read_as_its_authors_language_would_have_it(tmp_path):
    h = crowd("h").h
    assert Channels.load(save(tmp_path, "npz", {"h": h}), DOWNLINK).h.shape == (9, 3, 4)
    assert Channels.load(save(tmp_path, "v7", {"h": h[0, 0]}), DOWNLINK).h.shape == (1, 1, 4)
    with pytest.raises(InputError, match="--draw-axis"):
        Channels.load(save(tmp_path, "v7", {"h": h}), DOWNLINK)
    with pytest.warns(InputWarning, match=r"4 users and only 3 antennas.*h=draw,ap,user"):
        Channels.load(save(tmp_path, "v7", {"h": h[0].T}), DOWNLINK)
    with pytest.warns(InputWarning, match="as many users as antennas"):
        Channels.load(save(tmp_path, "v7", {"h": h[0, :, :3]}), DOWNLINK)


def test_a_missing_or_misspelt_link_never_passes_in_silence(tmp_path):
    links = crowd("LhfGE").links
    links["g"] = links.pop("G")
    path = save(tmp_path, "npz", links)
    for scenario in (None, Scenario()):
        with pytest.raises(InputError, match=r"no array named G.*--name G=g"):
            Channels.load(path, scenario)
    with pytest.raises(InputError, match=r"no array named G.*--name G=g"):
        Channels.load(path, DOWNLINK)
    with pytest.raises(InputError, match="g could be the eavesdropper"):
        Channels.load(save(tmp_path, "npz", {"h": links["h"], "g": links["g"]}), DOWNLINK)
    with pytest.raises(InputError, match="no array named h"):
        Channels.load(save(tmp_path, "npz", {"G": links["g"]}), DOWNLINK)
    crowd("Lhf").save(path)
    with pytest.raises(InputError, match="no array named G, E"):
        Channels.load(path, Scenario())
    assert Channels.load(path, Scenario(eavesdroppers=0)).eavesdroppers == 0


def test_other_variables_are_not_taken_for_links(tmp_path):
    channels = crowd("LhfGE")
    path = save(tmp_path, "npz", channels.links | {"p": np.arange(11), "q": np.array("text")})
    assert_same(Channels.load(path, Scenario()), channels)
    with pytest.raises(InputError, match="no array named p"):
        Channels.load(save(tmp_path, "npz", channels.links), LIMITED)
    path = save(tmp_path, "npz", {"h": channels.h, "f": np.array(2.4e9)})
    assert list(Channels.load(path, DOWNLINK, names={"f": "none"}).links) == ["h"]


def test_under_mains_a_design_needs_only_beams(tmp_path):
    channels = crowd("h", 1)
    path = save(tmp_path, "v7", {"w": channels.h[0].T})
    design = load_design(path, channels, DOWNLINK.replace(slot_s=2))
    np.testing.assert_array_equal(design.w, channels.h)
    assert (design.tau.tolist(), design.V.shape, design.U.any()) == ([[0, 2]], (1, 0, 0), False)
    with pytest.warns(InputWarning, match="no U or Z"):
        load_design(path, crowd("hfG", 1), DOWNLINK)
    design = load_design(
        save(tmp_path, "v7", {"w": channels.h[0], "U": np.eye(4), "tau": [0, 0.5]}), channels, DOWNLINK
    )
    assert (design.tau.tolist(), design.U[0].trace()) == ([[0, 0.5]], 4)
    with pytest.raises(InputError, match="no array named V, Z"):
        load_design(path, crowd("Lh", 1), Scenario())


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_version_2_files_open_whole(tmp_path, suffix):
    assert_same(Channels.load(STORED / f"channels-2.{suffix}"), made_up_channels())
    assert Scenario.load(STORED / "scenario-2.toml") == WIDE
    made_up_wide_result().save(tmp_path / f"x.{suffix}")
    for path in (STORED / f"result-2.{suffix}", tmp_path / f"x.{suffix}"):
        assert_same_result(Result.load(path), made_up_wide_result())


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_version_3_files_open_whole(suffix):
    assert Scenario.load(STORED / "scenario-3.toml") == GROUPED
    assert_same_result(Result.load(STORED / f"result-3.{suffix}"), made_up_grouped_result())


def test_the_summary_keeps_the_columns_of_version_3(tmp_path):
    made_up_grouped_result().save(tmp_path / "x.csv")
    assert (tmp_path / "x.csv").read_text("utf-8") == (STORED / "result-3.csv").read_text("utf-8")


def test_a_scenario_that_an_earlier_fit_wrote_keeps_the_paper_s_harvester():
    assert Scenario.load(STORED / "scenario-2-fit.toml") == Scenario(preset="paper", k1=0.5, k2=3)


def test_the_summary_keeps_the_columns_of_version_2(tmp_path):
    made_up_wide_result().save(tmp_path / "x.csv")
    old, new = (
        list(csv.DictReader(p.read_text("utf-8").splitlines())) for p in (STORED / "result-2.csv", tmp_path / "x.csv")
    )
    assert [row["lower_bound"] for row in new] == ["80.0", "inf", "nan"]
    assert all((before | {"format_version": "3"}).items() <= now.items() for before, now in zip(old, new, strict=True))


def test_the_papers_links_keep_their_digest():
    channels = Channels.load(STORED / "channels-1.npz")
    assert channels.digest() == "b1a8b290e7747402970c9a560c25e9dc4a474eed15d5ca0c8e1034bb3e5f430f"


def test_a_command_says_which_links_it_found(run_cli, tmp_path):
    path = save(tmp_path, "v7", {"H": crowd("h", 1).h[0]})
    run = run_cli("inspect", path, "--scenario", "downlink")
    assert (run.status, run.err) == (0, "")
    assert "1 draw x 3 user x 4 ap" in run.out
    assert "secrecy is not checked" in run.out
    run = run_cli("solve", path)
    assert run.status == 2
    assert "--scenario downlink" in run.err
    assert "--set eavesdroppers=0" in run.err


def test_labels_keep_every_link_and_key(tmp_path):
    save_labels(tmp_path / "x.npz", load_labels(STORED / "labels-2.npz"))
    for path in (STORED / "labels-2.npz", tmp_path / "x.npz"):
        channels, scenario, _ = load_labels(path)[1]
        assert_same(channels, made_up_channels()[0])
        assert scenario == WIDE
