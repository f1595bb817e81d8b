import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from wpcn_torch.model.amplifier import signal_power
from wpcn_torch.model.harvester import Harvester, harvest_and_slope, harvested, received_for

LOGISTIC = Harvester(0.024, 150.0, 0.014, np.zeros(0), np.zeros(0))
TABLE = LOGISTIC._replace(inputs=np.array([1e-3, 2e-3, 5e-3, 2e-2]), outputs=np.array([0, 6e-4, 6e-4, 9e-3]))


@given(st.floats(1e-12, 1e3), st.floats(0, 1e6), st.floats(1, 10))
def test_signal_power_inverts_the_amplifier(radiated, k1, k2):
    signal = signal_power(radiated, k1, k2)
    assert signal + k1 * signal**k2 == pytest.approx(radiated, rel=1e-12, abs=0)


@pytest.mark.parametrize("harvester", [LOGISTIC, TABLE])
@given(st.floats(1e-6, 0.05).filter(lambda watts: watts not in TABLE.inputs))
def test_the_harvester_is_the_same_in_kernels_and_in_torch(harvester, received):
    tensor = torch.tensor(received, dtype=torch.float64, requires_grad=True)
    value = harvested(harvester, tensor)
    value.backward()
    assert harvest_and_slope(harvester, received) == pytest.approx((value.item(), tensor.grad.item()), rel=1e-9)


@pytest.mark.parametrize("harvester", [LOGISTIC, TABLE])
@given(st.floats(1e-9, 9e-3))
def test_the_least_input_for_an_output(harvester, wanted):
    received = received_for(harvester, wanted)
    assert harvested(harvester, received) == pytest.approx(wanted, rel=1e-8)
    assert harvested(harvester, received * (1 - 1e-6)) < wanted


def test_a_table_is_linear_between_its_points_and_constant_beyond():
    received = np.linspace(0, 0.03, 61)
    np.testing.assert_allclose(harvested(TABLE, received), np.interp(received, TABLE.inputs, TABLE.outputs), atol=1e-17)
