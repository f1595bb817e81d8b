import re
import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_files import LINKS, arrays_of, cells, drawn, draws_last, read_arrays, save

from wpcn_torch import Channels, InputError, InputWarning

MATLAB = ["v6", "v7", "v7.3"]
STYLES = {
    "first": lambda c: arrays_of(c),
    "last": lambda c: arrays_of(c, draws_last),
    "squeezed first": lambda c: arrays_of(c, np.squeeze),
    "squeezed last": lambda c: arrays_of(c, lambda a: draws_last(a).squeeze()),
    "cells": lambda c: arrays_of(c, cells),
    "struct": lambda c: {"sim": {"ch": arrays_of(c, draws_last)}, "E": np.ones(1)},
    "cell of structs": lambda c: {"ch": cells([arrays_of(c[i], lambda a: a[0]) for i in range(len(c))])},
    "cell for each user": lambda c: arrays_of(c, draws_last) | {k: cells(draws_last(getattr(c, k))) for k in "hf"},
}


def same(path, channels, **options):
    return Channels.load(path, **options).digest() == channels.digest()


def as_y_equals_hx(channels):
    return {k: a.conj() if k in "hf" else a.conj().swapaxes(1, 2) for k, a in arrays_of(channels).items()}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    ("kind", "sizes"), [("v7", {}), ("v7.3", {}), ("v7.3", {"draws": 1}), ("pt", {}), ("pt", {"users": 1})]
)
def test_ordinary_files_give_the_same_channels(tmp_path, kind, style, sizes):
    channels = drawn(**sizes)
    assert same(save(tmp_path, kind, STYLES[style](channels)), channels)


@settings(max_examples=100)
@given(st.tuples(*[st.integers(1, 3)] * 5), st.sampled_from(list(STYLES)), st.booleans())
def test_a_matlab_file_is_read_right_or_called_ambiguous(tmp_path_factory, sizes, style, stated):
    channels = drawn(*sizes)
    path = save(tmp_path_factory.getbasetemp(), "v6", STYLES[style](channels))
    options = {"draw_axis": "first" if "first" in style else "last"} if stated else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(as many users as antennas|both conventions)")
        try:
            outcome = same(path, channels, **options)
        except InputError as error:
            outcome = "ambiguous" in str(error) and (not stated or style == "cell for each user")
    assert outcome


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_our_own_files_are_never_ambiguous(tmp_path, suffix, size):
    channels = drawn(*[size] * 5)
    channels.save(tmp_path / f"x.{suffix}")
    assert same(tmp_path / f"x.{suffix}", channels)


def test_equal_sizes_are_refused_from_matlab_and_doubted_from_python(tmp_path):
    channels = drawn(3, 3, 3, 3, 3)
    path = save(tmp_path, "v7", arrays_of(channels, draws_last))
    with pytest.raises(InputError, match=r"ambiguous.*--draw-axis"):
        Channels.load(path)
    with pytest.warns(InputWarning, match="as many users as antennas"):
        assert same(path, channels, draw_axis="last", convention="paper")
    with pytest.warns(InputWarning, match="both conventions"):
        assert same(path, channels, draw_axis="last", axes={"h": "user,ap,draw"})
    with pytest.warns(InputWarning, match=r"ambiguous.*--draw-axis"):
        assert same(save(tmp_path, "npz", arrays_of(channels)), channels)


def test_a_struct_array_holds_a_draw_in_each_element(tmp_path):
    channels = drawn()
    elements = np.empty((1, len(channels)), [(link, object) for link in LINKS])
    for link in LINKS:
        elements[link][0] = cells(getattr(channels, link))
    scipy.io.savemat(tmp_path / "x.mat", {"ch": elements})
    assert same(tmp_path / "x.mat", channels)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_table_of_cells_holds_a_vector_for_each_draw_and_user(tmp_path, transposed):
    def content(channels):
        tables = {
            k: cells(list(a.reshape(-1, a.shape[2]))).reshape(a.shape[:2]) for k, a in arrays_of(channels).items()
        }
        return arrays_of(channels, cells) | {k: tables[k].T if transposed else tables[k] for k in "hf"}

    assert same(save(tmp_path, "v7.3", content(drawn())), drawn())
    with pytest.raises(InputError, match=r"ambiguous.*--axes h=user,draw,ap"):
        Channels.load(save(tmp_path, "v7", content(drawn(draws=3))))


@pytest.mark.parametrize("kind", ["npz", *MATLAB, "pt"])
@pytest.mark.parametrize(
    "change", [lambda a: a.astype(np.complex64), np.real, lambda a: 1j * a.imag, lambda a: 1e-30 * a.real + 1j * a.imag]
)
def test_single_precision_real_and_imaginary_arrays_keep_their_values(tmp_path, kind, change):
    arrays = arrays_of(drawn(), change)
    assert same(save(tmp_path, kind, arrays), Channels(**arrays))


def test_y_equals_hx_gives_the_same_received_signals(tmp_path):
    stored = as_y_equals_hx(drawn())
    path = save(tmp_path, "v7", {link: draws_last(array) for link, array in stored.items()})
    with pytest.raises(InputError, match="They fit --convention y=Hx"):
        Channels.load(path)
    channels, x = Channels.load(path, convention="y = Hx"), np.arange(4) + 1j
    np.testing.assert_allclose(np.vdot(channels.h[2, 1], x), (stored["h"][2] @ x)[1])
    np.testing.assert_allclose(channels.G[2].conj().T @ x, stored["G"][2] @ x)
    assert channels.digest() == drawn().digest()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("style", [draws_last, cells, lambda a: a[0]])
@pytest.mark.parametrize("eve", [1, 2, 4])
def test_y_equals_hx_with_a_square_l_never_passes_silently(tmp_path, style, eve):
    path = save(tmp_path, "v7", {link: style(a) for link, a in as_y_equals_hx(drawn(ps=4, eve=eve)).items()})
    with pytest.raises((InputError, InputWarning), match="--convention y=Hx"):
        Channels.load(path)


@pytest.mark.parametrize("change", [{"h": (2, 1, 0), "f": (2, 1, 0)}, {"E": (2, 1, 0)}])
def test_the_options_that_a_refusal_suggests_read_the_file(tmp_path, change):
    channels = drawn()
    path = save(tmp_path, "v7", {k: a.transpose(change.get(k, (1, 2, 0))) for k, a in arrays_of(channels).items()})
    with pytest.raises(InputError, match="do not agree") as refusal:
        Channels.load(path)
    assert same(
        path, channels, axes=dict(re.findall(r"--axes (\w)=([\w,]+)", str(refusal.value).partition("Several")[0]))
    )


def test_a_link_serves_every_draw_only_on_request(tmp_path):
    arrays = arrays_of(drawn())
    path = save(tmp_path, "npz", arrays | {"L": arrays["L"][0]})
    with pytest.raises(InputError, match="would fit --axes L=ps,ap "):
        Channels.load(path)
    assert same(path, Channels(**arrays | {"L": arrays["L"][[0] * 7]}), axes={"L": "ps,ap"})


def test_axes_may_be_spare_merged_or_real_and_imaginary(tmp_path):
    channels = drawn(draws=6)
    stored = {
        "h": channels.h.reshape(2, 3, 3, 4).transpose(0, 3, 2, 1),
        "f": channels.f[None],
        "L": np.stack([channels.L.real, channels.L.imag], axis=-1),
    }
    axes = {"h": "draw,ap,user,draw", "f": ("1", "draw", "user", "ps"), "L": "draw, ps, ap, reim"}
    assert same(save(tmp_path, "npz", arrays_of(channels) | stored), channels, axes=axes)


def test_real_and_imaginary_parts_do_not_pass_silently_for_two_draws(tmp_path):
    path = save(tmp_path, "npz", arrays_of(drawn(1), lambda a: np.stack([a[0].real, a[0].imag], axis=-1)))
    with pytest.warns(InputWarning, match="reim"):
        Channels.load(path)


def test_other_names_are_mapped_not_guessed(tmp_path):
    arrays = arrays_of(drawn())
    arrays["H"] = arrays.pop("h")
    for content in (arrays, {"data": arrays}):
        path = save(tmp_path, "v7", content)
        with pytest.raises(InputError, match=r"no array named h\..*--name h=(data\.)?H"):
            Channels.load(path)
        assert same(path, drawn(), names={"h": "H"}, convention="paper")


def test_one_name_chooses_among_several_structs(tmp_path):
    path = save(tmp_path, "v7", {"train": arrays_of(drawn(7)), "test": arrays_of(drawn(6))})
    with pytest.raises(InputError, match=r"several sets.*--name h=train\.h"):
        Channels.load(path)
    assert same(path, drawn(6), names={"L": "test.L"})


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_non_finite_entry_is_named_with_its_draw(tmp_path, bad):
    arrays = arrays_of(drawn(), draws_last)
    arrays["G"][1, 0, 5] = bad
    with pytest.raises(InputError, match=r"saved\.mat: G holds (NaN|inf) in draw 5"):
        Channels.load(save(tmp_path, "v7", arrays))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.empty((0, 0)), "G is empty"),
        ("text", "G holds text"),
        (np.ones((7, 4, 2), bool), "G holds bool"),
        ({"re": 1.0}, "no array named G"),
        (cells([np.ones((4, 2)), np.ones((4, 3))]), r"G\{1\} is 4 x 2, but G\{2\} is 4 x 3"),
        (cells([np.ones((4, 2)), np.empty((0, 0))]), r"G\{2\} is empty"),
    ],
)
def test_a_link_that_is_no_array_of_numbers_is_named(tmp_path, value, message):
    with pytest.raises(InputError, match=message):
        Channels.load(save(tmp_path, "v7", arrays_of(drawn()) | {"G": value}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"H": "h"}}, "one of L, h, f, G, E"),
        ({"axes": {"h": "ap,eve"}}, "axes of h must be user, ap, draw"),
        ({"draw_axis": "middle"}, "'first' or 'last'"),
        ({"draw_axis": "last"}, "with the draws last"),
        ({"convention": "y=xH"}, "'paper' or 'y=Hx'"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        Channels.load(save(tmp_path, "npz", arrays_of(drawn())), **options)


def test_our_own_file_is_not_converted_a_second_time(tmp_path):
    drawn(ps=4, eve=4).save(tmp_path / "x.npz")
    with pytest.warns(InputWarning, match="already"):
        Channels.load(tmp_path / "x.npz", convention="y=Hx")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: 20 * np.log10(np.abs(a)), "L, h, f, G, E look as if in dB"),
        (lambda a: -20 * np.log10(np.abs(a)), "look as if in dB"),
        (lambda a: a / a.std(), r"L \(.* dB\) look normalised"),
    ],
)
def test_gains_in_the_wrong_unit_bring_a_warning(tmp_path, change, message):
    with pytest.warns(InputWarning, match=message):
        Channels.load(save(tmp_path, "npz", arrays_of(drawn(), change)))


def test_measured_wifi_cells_are_ragged_until_one_size_is_chosen(shared, tmp_path):
    path = shared / "files" / "csikit_intel5300_cells.mat"
    with pytest.raises(InputError, match="cells of csi_scaled differ in size"):
        Channels.load(path, names=dict.fromkeys(LINKS, "csi_scaled"))
    packets = [cell for cell in read_arrays(path)["csi_scaled"].flat if cell.shape == (2, 3, 30)]
    others = arrays_of(drawn(30 * len(packets), ap=2))
    path = save(tmp_path, "v7", others | {"h": cells(packets)})
    assert Channels.load(path, axes={"h": "draw,ap,user,draw"}).h[30 + 7, 2, 1] == packets[1][1, 2, 7]


def test_a_public_four_axis_channel_for_y_equals_hx(shared, tmp_path):
    channel = read_arrays(shared / "files" / "tran_miso_1x8x4x2.mat")["channel"]
    path = save(tmp_path, "v7", as_y_equals_hx(drawn(2, ap=8, users=4)) | {"channel": channel})
    channels = Channels.load(path, names={"h": "channel"}, axes={"h": "1,ap,user,draw"}, convention="y=Hx")
    np.testing.assert_array_equal(channels.h[1, 3], channel[0, :, 3, 1].conj())
