import numpy as np
import pytest
import torch

from wpcn_torch import InputError, InputWarning, from_deepmimo, from_sionna

# Receivers, their antennas, and the transmitter's antennas.
SIZES = {"L": (1, 4, 5), "h": (2, 1, 4), "f": (2, 1, 5), "G": (1, 3, 4), "E": (1, 3, 5)}


def links(shape):
    rng = np.random.default_rng(0)
    return {link: rng.normal(size=(*shape(*sizes), 2)) @ [1e-3, 1e-3j] for link, sizes in SIZES.items()}


def assert_same_signals(channels, draw, matrices):
    """Each matrix is (receiver, rx antenna, tx antenna), for y = Hx."""
    for link, matrix in matrices.items():
        x = np.arange(matrix.shape[-1]) + 1j
        ours = getattr(channels, link)[draw].conj()
        np.testing.assert_allclose((ours if link in "hf" else ours.T) @ x, (matrix @ x).ravel())


@pytest.mark.parametrize("wrap", [np.asarray, torch.tensor, lambda array: (array.real, array.imag)])
@pytest.mark.parametrize("batch", [(), (6,)])
def test_sionna(wrap, batch):
    given = links(lambda rx, rx_antennas, tx_antennas: (*batch, rx, rx_antennas, 1, tx_antennas, 2, 7))
    channels = from_sionna(**{link: wrap(array) for link, array in given.items()})
    assert len(channels) == (84 if batch else 14)
    chosen = {link: (array[4] if batch else array)[:, :, 0, :, 1, 3] for link, array in given.items()}
    assert_same_signals(channels, (4 * 14 if batch else 0) + 7 + 3, chosen)


def test_deepmimo_gains_are_restored_from_their_division_by_the_subcarriers():
    given = links(lambda *sizes: (*sizes, 7))
    channels = from_deepmimo(**given | {"G": given["G"][0]}, ofdm_subcarriers=64)
    assert_same_signals(channels, 3, {link: 8 * array[..., 3] for link, array in given.items()})


def test_deepmimo_paths_are_summed_at_each_time():
    given = links(lambda *sizes: (*sizes, 7, 2))
    channels = from_deepmimo(**given, ofdm_subcarriers=None)
    assert_same_signals(channels, 1, {link: array[..., 1].sum(axis=3) for link, array in given.items()})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"L": np.ones((1, 4, 2, 5, 1, 1))}, "Select its transmitter"),
        ({"h": np.ones((2, 2, 1, 4, 1, 1))}, "2 antennas at each receiver"),
        ({"L": np.ones((2, 4, 1, 5, 1, 1))}, "2 receivers"),
        ({"H": np.ones((2, 1, 1, 4, 1, 1))}, "no others than"),
        ({"G": np.ones((2, 3, 1, 4, 1, 1))}, "'eavesdropper' axis has two lengths"),
        ({"E": (np.ones((1, 3, 1, 5, 9, 1)), np.ones((1, 1, 9)))}, "not cir"),
    ],
)
def test_a_link_that_was_not_sliced_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        from_sionna(**links(lambda rx, rx_antennas, tx_antennas: (rx, rx_antennas, 1, tx_antennas, 1, 1)) | change)


def test_links_may_be_left_out_and_each_receiver_of_g_is_an_eavesdropper():
    given = links(lambda *sizes: (*sizes, 7))
    G = np.concatenate([given["G"], 2 * given["G"]])
    channels = from_deepmimo(h=given["h"], G=G, p=given["h"], ofdm_subcarriers=None)
    assert (channels.ps_antennas, channels.eavesdroppers, channels.bystanders) == (0, 2, 2)
    np.testing.assert_allclose(channels.G[0, 1].conj().T, G[1].sum(axis=-1))
    np.testing.assert_array_equal(channels.p, channels.h)


def test_normalised_channels_bring_a_warning():
    with pytest.warns(InputWarning, match="normalised"):
        from_deepmimo(**{k: 1e3 * a for k, a in links(lambda *sizes: (*sizes, 1)).items()}, ofdm_subcarriers=1)
