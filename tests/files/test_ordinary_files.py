"""Channels as people save them: under their own names and conventions, and in more formats than ours."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from saved_files import arrays_of, drawn, save

import wpcn_torch as wpcn
from wpcn_torch import Channels, InputError

INPUTS = Path(__file__).parents[1] / "cases" / "inputs"
DOWNLINK = wpcn.Scenario(preset="downlink")
H = np.load(INPUTS / "plain.npy")
SMALL = np.array([[1.5 - 2j, 3e-5j, -4], [0.25 + 1e-3j, 7, 8 + 9j]])


def load(path, **options):
    return Channels.load(path, DOWNLINK, **{"convention": "paper"} | options)


@pytest.mark.parametrize("name", ["plain.npy", "plain.h5", "split.npz"])
def test_one_matrix_in_any_format_needs_the_same_energy(run_cli, name):
    run = run_cli("solve", INPUTS / name, "--scenario", "downlink")
    assert (run.status, run.err) == (0, "")
    np.testing.assert_array_equal(load(INPUTS / name).h[0], H)
    assert wpcn.solve(load(INPUTS / name), DOWNLINK).energy == pytest.approx(5.1e-5, rel=0.01)


def test_beams_are_given_only_in_a_stated_convention(run_cli, tmp_path):
    solve = ("solve", INPUTS / "plain.npy", "--scenario", "downlink", "--out", tmp_path / "r.npz")
    refusal = run_cli(*solve)
    assert (refusal.status, "--convention y=Hx" in refusal.err, list(tmp_path.iterdir())) == (2, True, [])
    assert "Convention: y=Hx" in run_cli(*solve, "--convention", "y=Hx").out
    gains = np.abs(H @ wpcn.Result.load(tmp_path / "r.npz").w[0].T) ** 2
    sinr = np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + DOWNLINK.noise_w)
    assert np.log2(1 + sinr) == pytest.approx(8, rel=1e-4)
    with pytest.raises(InputError, match="convention"):
        Channels.load(INPUTS / "split.npz", DOWNLINK)
    assert Channels.load(save(tmp_path, "npz", {"H": H.real}), DOWNLINK).users == 2


def test_channels_take_the_convention_too():
    channels = drawn()
    plain = {name: link.conj() if name in "hf" else link.conj().mT for name, link in channels.links.items()}
    assert Channels(**plain, convention="y=Hx").digest() == channels.digest()


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3", "pt"])
@pytest.mark.parametrize("names", ["H_re H_im", "Hr Hi", "real_H imag_H", "H_I H_Q", "HReal HImaginary"])
def test_real_and_imaginary_arrays_are_joined(tmp_path, kind, names):
    halves = dict(zip(names.split(), (H.real, H.imag), strict=True))
    for content in [halves] + [{"data": halves}, {"H": {"real": H.real, "imag": H.imag}}] * (kind != "npz"):
        np.testing.assert_array_equal(load(save(tmp_path, kind, content)).h[0], H)


def test_half_of_a_pair_is_never_the_channel_and_complex_arrays_are_no_pair(tmp_path):
    with pytest.raises(InputError, match="It holds H"):
        load(INPUTS / "split.npz", names={"h": "H_real"})
    path = save(tmp_path, "npz", {"h_r": H, "h_i": 2 * H})
    np.testing.assert_array_equal(load(path, names={"h": "h_r", "G": "none"}).h[0], H)


def test_users_that_are_stacked_along_the_draws_are_split(tmp_path):
    with pytest.raises(InputError, match=r"draw\*user:K"):
        Channels.load(INPUTS / "stacked.mat", DOWNLINK)
    channels = Channels.load(INPUTS / "stacked.mat", DOWNLINK, axes={"h": "ap,draw*user:2"})
    np.testing.assert_array_equal(channels.h, np.broadcast_to(H, (100, 2, 3)))
    h = drawn().h
    path = save(tmp_path, "npz", {"h": h.swapaxes(0, 1).reshape(21, 4)})
    np.testing.assert_array_equal(load(path, axes={"h": "users:3*draws,ap"}).h, h)
    for axes in ("draw*user:2,ap", "draw*user,ap", "draw*user:0,ap"):
        with pytest.raises(InputError, match=r"draw\*user:2"):
            load(path, axes={"h": axes})


@pytest.mark.parametrize(
    "text",
    [
        "1.5-2i,0+3e-05i,-4+0i\n0.25+0.001i,7+0i,8+9i\n",
        "1.5 - 2i, 3E-05i, -4\r\n0.25 + 0.001i, 7, 8 + 9i\r\n\r\n",
        "# h\n (1.5+-2j)  (0+3e-05j)  (-4+0j)\n (0.25+1e-3j)  (7+0j)  (8+9j)\n",
        ",0,1,2\n0,(1.5-2j),3e-05j,(-4+0j)\n1,(0.25+0.001j),(7+0j),(8+9j)\n",
        "\ufeffMessung;;;\nuser;a;b;c\nnear;1,5-2i;3e-5i;-4\nfar;0,25+0,001i;7;8+9i\n",
        "a_re,a_im,b_re,b_im,c_re,c_im\n1.5,-2,0,3e-5,-4,0\n0.25,0.001,7,0,8,9\n",
        "re,im,re,im,re,im\n1.5,-2,0,3e-5,-4,0\n0.25,0.001,7,0,8,9\n",
    ],
)
def test_a_matrix_in_a_csv_file(tmp_path, text):
    (tmp_path / "h.csv").write_bytes(text.encode())
    np.testing.assert_array_equal(load(tmp_path / "h.csv").h[0], SMALL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+2i,3,4\n4,x,5\n", "line 2, column 2"),
        ("1+2i,3,4\n4,5\n", "line 2, column 3"),
        ("a,b\n", "no numbers"),
        ("#DIV/0!,2\n3,4\n", "line 1, column 1"),
        ("1,(2)\n3,4\n", "line 1, column 2"),
        ("h_real_1,h_imag_1\n1,2\n", "pair up"),
        ("user,antenna,re,im\n0,0,1,2\n0,1,3,4\n", "a row for each user"),
    ],
)
def test_a_csv_file_that_is_no_matrix_is_refused(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "h.csv")


def test_a_row_that_only_counts_is_left_out_with_a_warning_unless_all_numbers_are_whole(tmp_path):
    (tmp_path / "h.csv").write_text("0,1,2\n1.5,2j,3\n")
    with pytest.warns(wpcn.InputWarning, match="first row only counts"):
        assert load(tmp_path / "h.csv").h.tolist() == [[[1.5, 2j, 3]]]
    (tmp_path / "h.csv").write_text("0,1,2\n1,-5,3\n")
    assert load(tmp_path / "h.csv").h.tolist() == [[[0, 1, 2], [1, -5, 3]]]


def test_plain_hdf5_keeps_its_axes_and_its_text_is_ignored(tmp_path):
    channels = drawn()
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.update(channels.links | {"note": "text", "info/labels": ["a", "b"], "info/count": 3})
    assert Channels.load(tmp_path / "x.h5").digest() == channels.digest()


@pytest.mark.parametrize("kind", ["npz", "v7"])
@pytest.mark.parametrize("change", [np.asarray, np.real, np.transpose])
def test_an_eavesdropper_under_another_name_is_not_missed(tmp_path, kind, change):
    path = save(tmp_path, kind, {"h": H, "He": change(H[:1].T), "snr": np.arange(5.0)})
    with pytest.raises(InputError, match="--name G=He, or --name G=none"):
        Channels.load(path, DOWNLINK)
    assert load(path, names={"G": "He"}).eavesdroppers == 1
    assert Channels.load(path, DOWNLINK, names={"G": "none"}).eavesdroppers == 0
    assert Channels.load(path, DOWNLINK.replace(eavesdroppers=0)).eavesdroppers == 0


def test_a_link_that_is_said_to_be_absent_is_not_asked_for_again(tmp_path):
    arrays, scenario = arrays_of(drawn(2)), wpcn.Scenario(rate_req=2)
    path = save(tmp_path, "npz", {"L": arrays["L"], "h": arrays["h"]})
    channels = Channels.load(path, scenario, names={"f": "none", "G": "none"})
    result = wpcn.solve(channels, scenario)
    assert (channels.f.any(), result.status.tolist(), np.isnan(result.leakage).all()) == (False, ["optimal"] * 2, True)


def test_numpy_arrays_in_a_torch_file_load_whatever_the_user_has_allowed(tmp_path):
    import torch

    torch.save({"h": H}, tmp_path / "x.pt")
    users = [np._core.multiarray._reconstruct, np.ndarray, np.dtype, np.dtypes.Complex128DType]
    with torch.serialization.safe_globals(users):
        before = set(torch.serialization.get_safe_globals())
        np.testing.assert_array_equal(load(tmp_path / "x.pt").h[0], H)
        assert set(torch.serialization.get_safe_globals()) == before
