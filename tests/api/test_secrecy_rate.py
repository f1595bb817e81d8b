import numpy as np
import pytest
from scipy.linalg import eigvalsh

import wpcn_torch as wpcn
from wpcn_torch.methods import secrecy
from wpcn_torch.methods.limits import Edge
from wpcn_torch.search.room import Room

WIRETAP = wpcn.Scenario(preset="downlink", noise_dbm=30, eve_noise_dbm=30, csi_error=0)  # noises of 1 W


@pytest.mark.parametrize("power", [0.1, 10, 1e4])
@pytest.mark.parametrize("antennas", [1, 3])
def test_a_wiretap_channel_has_the_capacity_of_its_generalised_eigenvalue(power, antennas):
    h, g = np.random.default_rng(antennas).normal(size=(2, 6, antennas, 2)) @ [1, 1j]
    channels, eye = wpcn.Channels(h=h[:, None], G=g[:, :, None]), np.eye(antennas)
    pencils = ([eye + power * np.outer(each, each.conj()) for each in pair] for pair in zip(h, g, strict=True))
    capacity = np.log2([max(eigvalsh(*pencil)[-1], 1) for pencil in pencils])
    found, tolerated = wpcn.max_secrecy_rate(channels, WIRETAP, power, scheme="no-jamming", return_rate_tol=True)
    assert (found <= capacity + 1e-6).all()
    assert (capacity - found <= 1e-4 * (found + tolerated)).all()


def test_no_tolerated_leakage_does_better_and_the_chosen_one_has_a_design():
    scenario = wpcn.Scenario(ps_antennas=2, ap_antennas=3, csi_error=0.1)
    channels = scenario.sample(3)
    found, tolerated = wpcn.max_secrecy_rate(channels, scenario, 0.05, return_rate_tol=True)
    tried = [wpcn.max_rate(channels, scenario.replace(rate_tol=t), 0.05) - t for t in np.geomspace(0.01, 3, 12)]
    assert (found >= np.max(tried, axis=0) - 1e-4 * (found + tolerated)).all()
    for draw, (rate, t) in enumerate(zip(found, tolerated, strict=True)):
        result = wpcn.solve(channels[draw], scenario.replace(rate_req=rate + t, rate_tol=t))
        assert result.energy[0] <= 0.05 * (1 + 1e-5)
        assert result.secrecy_rate.min() >= rate - 1e-5


def test_without_an_eavesdropper_it_is_the_highest_rate():
    channels, scenario = wpcn.Channels(h=[[[1, 2]], [[0, 0]]]), WIRETAP.replace(eavesdroppers=0)
    assert wpcn.max_secrecy_rate(channels, scenario, 3) == pytest.approx([4, 0], rel=1e-4)


@pytest.mark.parametrize("heights", [(1.0, 3.0), (1.0, 2.4)])
def test_the_higher_of_two_peaks_is_found(monkeypatch, heights):
    def rate(t):
        """Two smooth steps, and t·dR/dt."""
        shares = 1 / (1 + (np.array([0.02, 1.5]) / t) ** 4)
        return 1 + shares @ heights, 4 * shares * (1 - shares) @ heights

    def estimate(t, *_):
        yield from ()
        return Edge(np.log(rate(t)[0]), 1.0, room=Room(0.0, 1.0, np.full((2, 9), rate(t)[1])), slope=rate(t)[0])

    def find(t, *_):
        yield from ()
        return np.log(rate(t)[0]), True

    monkeypatch.setattr(secrecy, "estimate_limit", estimate)
    monkeypatch.setattr(secrecy, "find_limit", find)
    with pytest.raises(StopIteration) as stop:
        next(secrecy.find_secrecy_rate(lambda t: t))
    assert stop.value.value[0] == pytest.approx(max(rate(t)[0] - t for t in np.geomspace(1e-3, 9, 4000)), rel=1e-4)
