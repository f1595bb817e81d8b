import re

import pytest

import wpcn_torch as wpcn
from wpcn_torch.engines.memory import check_memory
from wpcn_torch.model.problem import Problems

HUGE = {"ap_antennas": 128, "ps_antennas": 128, "users": 64, "k1": 1e-3, "k2": 1}


def check(**keys):
    scenario = wpcn.Scenario(**keys)
    check_memory(Problems.of(scenario.sample(1), scenario))


def test_the_sizes_that_a_refusal_offers_are_the_largest_that_fit():
    with pytest.raises(wpcn.InputError, match="would fit") as refusal:
        check(**HUGE)
    users, antennas = map(int, re.search(r"at most (\d+) users, or (\d+) antennas", str(refusal.value)).groups())
    for fitting in ({"users": users}, {"ap_antennas": antennas, "ps_antennas": antennas}):
        check(**HUGE | fitting)
        with pytest.raises(wpcn.InputError):
            check(**HUGE | {key: count + 1 for key, count in fitting.items()})


def test_without_distortion_only_the_span_of_the_channels_counts():
    check(**HUGE | {"users": 32, "k1": 0})
    with pytest.raises(wpcn.InputError):
        check(**HUGE | {"users": 32})
