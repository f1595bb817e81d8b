import numpy as np
import pytest
from saved_files import arrays_of, cells, drawn, draws_last, made_up_result, save

from wpcn_torch import Design, InputError, InputWarning
from wpcn_torch.model.design import load_design


def design_for(channels):
    rng = np.random.default_rng(0)

    def covariance(size):
        factor = rng.normal(size=(len(channels), size, size, 2)) @ [1, 1j]
        return factor @ factor.conj().swapaxes(1, 2)

    ps, ap = channels.ps_antennas, channels.ap_antennas
    return Design(rng.uniform(size=(len(channels), 2)), channels.h * 1j, covariance(ps), covariance(ap), covariance(ps))


def covariances(beams):
    return beams[..., :, None] * beams[..., None, :].conj()


def assert_same(found, design):
    np.testing.assert_equal(arrays_of(found), arrays_of(design))


def with_times(design, names):
    arrays = arrays_of(design, draws_last)
    return dict(zip(names, arrays.pop("tau"), strict=True)) | arrays


STYLES = {
    "first": arrays_of,
    "last": lambda d: arrays_of(d, draws_last),
    "beams in columns": lambda d: arrays_of(d, draws_last) | {"w": d.w.T, "tau": d.tau},
    "cells": lambda d: arrays_of(d, cells) | {"w": cells(d.w.swapaxes(1, 2))},
    "cell for each beam": lambda d: arrays_of(d, draws_last) | {"w": cells(draws_last(d.w))},
    "struct": lambda d: {"solution": arrays_of(d, draws_last)},
    "tau1 and tau2": lambda d: with_times(d, ["tau1", "tau2"]),
    "tau_I and tau_II": lambda d: with_times(d, ["tau_I", "tau_II"]),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("kind", ["v7", "v7.3"])
@pytest.mark.parametrize("sizes", [{}, {"draws": 1}, {"users": 1}, {"draws": 1, "ap": 1}, {"draws": 4, "ps": 4}])
def test_a_design_from_matlab_is_read(tmp_path, style, kind, sizes):
    channels = drawn(**sizes)
    design = design_for(channels)
    assert_same(load_design(save(tmp_path, kind, STYLES[style](design)), channels), design)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_our_own_result_is_never_ambiguous(tmp_path, suffix):
    result = made_up_result(2, 2, 2, 2)
    result.save(tmp_path / f"x.{suffix}")
    assert_same(load_design(tmp_path / f"x.{suffix}", drawn(2, 2, 2, 2, 2)), result.design)


def test_one_pair_of_times_serves_every_draw(tmp_path):
    path = save(tmp_path, "v7", arrays_of(design_for(drawn())) | {"tau": [[0.1, 0.8]]})
    assert load_design(path, drawn()).tau.tolist() == [[0.1, 0.8]] * 7


@pytest.mark.parametrize("store", [lambda W: W, lambda W: W.transpose(2, 3, 1, 0)])
@pytest.mark.parametrize("users", [3, 4])
def test_beams_come_from_their_covariances(tmp_path, store, users):
    channels = drawn(users=users)
    design = design_for(channels)
    stored = store(covariances(design.w))
    arrays = arrays_of(design) if len(stored) == 7 else arrays_of(design, draws_last)
    del arrays["w"]
    found = load_design(save(tmp_path, "v7", arrays | {"W": stored}), channels)
    np.testing.assert_allclose(covariances(found.w), covariances(design.w), rtol=1e-9)


def test_a_covariance_of_higher_rank_brings_a_warning(tmp_path):
    arrays = arrays_of(design_for(drawn()))
    arrays["W"] = covariances(arrays.pop("w"))
    arrays["W"][5, 1] += 1e-8 * np.eye(4)
    with pytest.warns(InputWarning, match=r"not of rank one.*draw 5, user 1"):
        load_design(save(tmp_path, "npz", arrays), drawn())


def test_square_beams_are_doubted_until_their_axes_are_stated(tmp_path):
    channels = drawn(1, users=4)
    design = design_for(channels)
    path = save(tmp_path, "v7", STYLES["beams in columns"](design))
    with pytest.warns(InputWarning, match=r"ambiguous.*--design-axes w=.*ap,user"):
        load_design(path, channels)
    assert_same(load_design(path, channels, axes={"w": "ap,user"}), design)


def test_beams_named_like_covariances_get_the_option_that_reads_them(tmp_path):
    design = design_for(drawn())
    arrays = with_times(design, ["a", "b"])
    arrays["W"] = arrays.pop("w")
    path, times = save(tmp_path, "v7", arrays), {"tau_I": "a", "tau_II": "b"}
    with pytest.raises(InputError, match="no array named tau"):
        load_design(path, drawn())
    with pytest.raises(InputError, match="--design-name w=W"):
        load_design(path, drawn(), names=times)
    assert_same(load_design(path, drawn(), names=times | {"w": "W"}), design)


def test_a_design_for_other_channels_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"does not fit the channels.*ps = 6.*V is 7 x 5 x 5"):
        load_design(save(tmp_path, "npz", arrays_of(design_for(drawn()))), drawn(ps=6))
