import pytest
from presets import from_paper


@pytest.fixture(params=["native", "cvxpylayers"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def small():
    """Sizes at which Clarabel is quick."""
    return from_paper(ps_antennas=2, ap_antennas=3, eve_antennas=1, rate_req=4)
