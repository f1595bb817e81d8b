"""The small complementarity solver, by the conditions that define its answer."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wpcn_torch.linalg.complementarity import solve_complementarity


@given(seed=st.integers(0, 2**32), count=st.integers(1, 8), repeated=st.booleans())
def test_prices_and_slacks_are_complementary_from_any_guess(seed, count, repeated):
    rng = np.random.default_rng(seed)
    normals, target = rng.normal(size=(count, 12)), rng.normal(size=12)
    normals[-1] = normals[0 if repeated else -1]
    M, b, prices = normals @ normals.T, normals @ target, rng.random(count) * (rng.random(count) < 0.5)
    assert solve_complementarity(np.column_stack([M, b]), prices)
    slacks = M @ prices - b
    assert prices.min() >= 0
    assert slacks.min() > -1e-4
    assert abs(prices @ slacks) < 1e-4
