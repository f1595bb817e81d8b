from functools import cache

import numpy as np
import pytest
from dual_bounds import least_cost, most_margin, proves_infeasible
from hypothesis import given, settings
from hypothesis import strategies as st
from queries import capped, charging, transmission

from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.model.conditions import weights_at
from wpcn_torch.model.solution import Multipliers

PROBLEMS = {
    "paper": transmission,
    "wide": lambda: transmission(k1=0.5, k2=1.6, user_csi_error=1e-3, eve_noise_dbm=-110, rate_req=2),
    "straight": lambda: transmission(k1=1e-3, k2=1, pmax_ap_dbm=np.inf, k3=2),
    "nulling": lambda: transmission(csi_error=0, rate_tol=0, eve_antennas=1, k1=0),
    "charging": charging,
}


@cache
def solved(name):
    conditions, query = PROBLEMS[name]()
    answer = CvxpyEngine(conditions).solve(query)
    return conditions, query, answer, (np.abs(answer.point().factors) ** 2).sum((0, 2))


def shortfall(name, multipliers, loads):
    """How far the bound stays on its own side of the optimum."""
    conditions, query, answer, _ = solved(name)
    weights = weights_at(conditions, query.sinr)
    if query.demand.any():
        return most_margin(conditions, weights, query.constant, query.demand, multipliers, loads) / answer.margin - 1
    assert not proves_infeasible(conditions, weights, query.constant, multipliers, loads)
    return 1 - least_cost(conditions, weights, query.constant, query.cost, multipliers, loads) / (
        query.cost @ answer.power
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_optimums_multipliers_close_the_gap(name):
    *_, answer, loads = solved(name)
    assert 0 <= shortfall(name, answer.multipliers(), loads) < 1e-5


@settings(max_examples=200)
@given(st.sampled_from(list(PROBLEMS)), st.integers(0, 2**32), st.floats(-8, 2), st.integers(0, 4))
def test_corrupted_multipliers_never_pass_the_optimum(name, seed, harm, kind):
    *_, answer, loads = solved(name)
    rng, (prices, blocks) = np.random.default_rng(seed), answer.multipliers()

    def shaken(array):
        array = array * (1 + 10**harm * rng.normal(size=array.shape))
        if kind == 0 and array.size:
            array.flat[rng.integers(array.size)] = rng.choice([np.nan, np.inf, -np.inf, 1e300, 1e90, 0])
        return array

    if kind == 1:  # errors beyond their balls
        stretch = np.r_[np.ones(blocks.shape[1] - len(loads)), np.full(len(loads), 1 + 10**harm)]
        multipliers = Multipliers(prices, blocks * np.outer(stretch, stretch))
    elif kind == 2:
        multipliers = Multipliers(prices * (1 + 10**harm), blocks * (1 + 10**harm))
    else:
        multipliers, loads = Multipliers(shaken(prices), shaken(blocks)), shaken(loads)
    assert shortfall(name, multipliers, loads) >= 0


def test_a_cap_below_the_bound_is_infeasible():
    conditions, query, answer, loads = solved("nulling")
    weights = weights_at(conditions, query.sinr)
    for share, infeasible in ((0.9999, True), (1.0001, False)):
        constant = capped(query, share * answer.power[0]).constant
        assert proves_infeasible(conditions, weights, constant, answer.multipliers(), loads) == infeasible
        assert (
            np.isinf(least_cost(conditions, weights, constant, query.cost, answer.multipliers(), loads)) == infeasible
        )
