import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.engines.native import NO_SEED
from wpcn_torch.methods import collect
from wpcn_torch.model.problem import Problems
from wpcn_torch.search.draw import Batch
from wpcn_torch.search.floor import Guess
from wpcn_torch.search.given_times import agree_on_price, gap_over_prices
from wpcn_torch.search.price import best_at

REGIMES = {
    "paper": {},
    "a steep harvester": {"eh_a": 1500, "eh_b": 0.002},
    "a full battery": {"residual_energy_j": 1.0},
    "distortion": {"k1": 1e-3, "k2": 1, "rate_req": 5},
}


@pytest.mark.parametrize("regime", REGIMES)
def test_the_kernel_alone_agrees_with_the_price_search(regime, monkeypatch):
    scenario = from_paper(**REGIMES[regime])
    channels = scenario.sample(4, seed=1)
    exact = wpcn.solve(channels, scenario, "exact", tau=(0.1, 0.85))
    monkeypatch.setattr(collect, "solve_draw", None)
    fast = wpcn.solve(channels, scenario, tau=(0.1, 0.85))
    assert (fast.status == "optimal").all()
    np.testing.assert_array_equal(fast.tau, exact.tau)
    np.testing.assert_allclose(fast.energy, exact.energy, rtol=1e-5)
    np.testing.assert_allclose(fast.price_rate, exact.price_rate, rtol=5e-3)


@pytest.mark.parametrize("error", [0.25, 1.0, 4.0])
def test_only_the_best_price_passes_the_bound(error):
    scenario = from_paper()
    draw = Batch(Problems.of(scenario.sample(1, seed=0), scenario)).draw(0, free=False)
    best, wrong = best_at(draw, 0.85, 0.1), draw.curve._replace(efficiency=error * draw.curve.efficiency)
    end, path, hint, _ = agree_on_price(
        draw.conditions, draw.demand, draw.phase_one.table, wrong, 0.1, Guess(0.85, best.price), NO_SEED, False
    )
    charging = draw.charging(end.ap_energy, 0.1, fixed=True)
    end = end._replace(charging=charging, energy=end.energy - end.charging.cost + charging.cost)
    assert end.is_minimum
    assert (end.energy > 1.0001 * best.energy) == (error != 1.0)
    assert (gap_over_prices(path, hint, draw.demand, draw.curve, end) < np.inf) == (error == 1.0)
