"""The trusted steps of the proof, each on its own: whatever multipliers, nodes and cuts they are given, they claim
nothing false.
"""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from presets import from_paper
from queries import Draw

from wpcn_torch.engines.native import charge
from wpcn_torch.model.conditions import SIGN, of_draw
from wpcn_torch.model.harvester import Harvester, harvested
from wpcn_torch.verify.charging_bound import ChargingBound, bound_charging, received_line
from wpcn_torch.verify.energy_bound import Stations, dual_cut, free_cut, least_energy, linearise
from wpcn_torch.verify.lagrangian import new_lagrangian, store

REGIMES = {
    "paper": {"rate_req": 4},
    "distortion": {"rate_req": 2, "k1": 0.05, "k2": 1.6, "k3": 2, "jamming_residual": 0.01},
    "balls and noise": {"rate_req": 2, "user_csi_error": 1e-3, "eve_noise_dbm": -110, "k1": 1e-3, "k2": 1},
    "bystanders": {"rate_req": 2, "bystanders": 2, "bystander_max_dbm": -60, "bystander_min_dbm": -80},
}
TIMES = np.linspace(0.6, 1.0, 9).tolist()
PRICE = 100.0
SEEDS = st.integers(0, 2**32)
LOGISTIC = Harvester(0.024, 1500.0, 0.002, np.zeros(0), np.zeros(0))
TABLE = Harvester(0.024, 150.0, 0.014, np.array([1e-4, 5e-4, 1e-3, 4e-3]), np.array([0, 3e-4, 3.2e-4, 2e-3]))


@cache
def solved(regime):
    """The optimum at each time. Its design is the hardest test of a cut there."""
    scenario = from_paper(ps_antennas=3, ap_antennas=4, **REGIMES[regime])
    draw = Draw(scenario.sample(1), scenario)
    return draw, [(query := draw.query(time, PRICE), draw.engine.solve(query)) for time in TIMES]


def slack_of_cut(regime, first, last, shake, touch=0.5):
    """By what share each optimum between these two times clears the cut from their multipliers."""
    draw, answers = solved(regime)
    conditions, times, loads = draw.conditions, (TIMES[first], TIMES[last]), []
    terms, count = new_lagrangian(conditions, 2), len(conditions.table)
    for slot, (query, answer) in enumerate((answers[first], answers[last])):
        scales = np.where(conditions.table[:, SIGN] > 0, 1 / query.sinr, 1.0)
        store(conditions, *map(shake, answer.multipliers()), scales, terms, slot)
        loads.append((np.abs(answer.point().factors) ** 2).sum(axis=(0, 2)))
    terms.slots[:], factors = (0, 1), np.empty((2, 2, count))
    linearise(conditions, times, touch, factors)
    shares, levels = shake(np.eye(2)[:, :, None] * np.ones(count)), tuple(shake(answers[0][0].cost).tolist())
    cut, _ = dual_cut(conditions, terms, times, factors, shares, shake(np.array([*loads, loads[0]])), levels, 1e9, 1e-6)
    floors = np.interp(TIMES[first : last + 1], times, cut[2:])
    spent = np.array([TIMES[i] * answers[i][1].power @ cut[:2] for i in range(first, last + 1)])
    return 1 - floors / np.maximum(spent, 1e-300)


@pytest.mark.parametrize("regime", REGIMES)
def test_honest_multipliers_give_a_tight_cut_that_no_design_between_them_breaks(regime):
    assert 0 <= slack_of_cut(regime, 4, 4, np.array)[0] < 1e-4
    assert slack_of_cut(regime, 7, 8, np.array).max() < 0.05
    for first in range(7):
        for touch in (0.0, 0.5, 1.0):
            assert slack_of_cut(regime, first, 8, np.array, touch).min() >= 0


@settings(max_examples=300)
@given(st.sampled_from(list(REGIMES)), st.integers(0, 8), st.integers(0, 8), SEEDS, st.floats(-6, 1), st.booleans())
def test_corrupted_multipliers_give_no_cut_that_a_design_breaks(regime, one, other, seed, harm, is_wild):
    rng = np.random.default_rng(seed)

    def shake(array):
        array = array * (1 + 10**harm * rng.normal(size=array.shape))
        if is_wild and array.size:
            array.flat[rng.integers(array.size)] = rng.choice([np.nan, np.inf, -np.inf, 1e300, 1e90, 0])
        return array

    with np.errstate(all="ignore"):
        assert slack_of_cut(regime, min(one, other), max(one, other), shake, rng.random()).min() >= 0


@given(st.sampled_from(list(REGIMES)), st.floats(0, 1))
def test_the_interference_free_cut_holds_wherever_it_touches(regime, touch):
    draw, answers = solved(regime)
    cut = free_cut(draw.demand.users, (0.0, 1.0), touch)
    assert all(
        cut.ap * time * answer.power[0] >= np.interp(time, (0, 1), cut[2:])
        for time, (_, answer) in zip(TIMES, answers, strict=True)
    )


@cache
def charging_curve():
    scenario = from_paper(ps_antennas=3, ap_antennas=3, antenna_pmax_ps_dbm=24)
    conditions, powers = of_draw(Draw(scenario.sample(1), scenario).batch.one, 0), np.geomspace(1e-3, 1, 120)
    return conditions, powers, [charge(conditions, power, np.zeros((3, 3), complex)) for power in powers]


@given(SEEDS, st.sampled_from([LOGISTIC, TABLE]), st.booleans(), st.floats(-8, 0))
def test_no_charging_undercuts_phase_ones_bound(seed, harvester, fixed, harm):
    rng, (conditions, powers, charges) = np.random.default_rng(seed), charging_curve()
    terms, lines = new_lagrangian(conditions, 1), []
    for i in rng.integers(len(powers), size=4):
        prices, loads = (
            charges[i].prices * (1 + 10**harm * rng.normal(size=len(conditions.table))),
            rng.random(6) * powers[i],
        )
        lines.append(received_line(conditions, prices, loads, terms))
    bound = bound_charging(
        harvester, np.array(lines), 1.0, 0.3, 1e-3, fixed, 10 ** rng.uniform(-5, -2, rng.integers(30))
    )
    yields, costs = harvested(harvester, np.array([found.received for found in charges])), powers / 0.3 + 1e-3
    assert yields.max() <= bound.yields[-1]
    for share in (1.0,) if fixed else (1.0, 0.5, 0.01):
        charges_something = yields > 0
        assert (np.interp(share * yields, bound.yields, bound.costs) <= share * costs)[charges_something].all()


@settings(max_examples=200)
@given(SEEDS, st.booleans())
def test_the_least_energy_under_any_cuts_is_that_of_a_fine_scan(seed, is_fixed):
    rng, conditions = np.random.default_rng(seed), solved("paper")[0].conditions
    a, b = np.sort(rng.uniform(0.05, 0.9, 2)).tolist()
    yields, stations = np.r_[0, np.sort(rng.uniform(0, 8, 6))], Stations(0.5, 0.4, 0.1, 0.2, rng.uniform(0, 0.5))
    charging = ChargingBound(yields, np.cumsum(rng.uniform(0, 3, 7)), yields)
    cuts = rng.uniform(0, 1, (3, 4)) * (1, 1, 0.4, 0.4) * (rng.random((3, 4)) > (0.1, 0.3, 0, 0))
    vertex = least_energy(conditions, stations, charging, (a, b), 0.1 if is_fixed else np.nan, cuts)
    time, radiated = np.linspace(a, b, 201)[:, None], np.linspace(0, 1, 1001)
    floors, left = [np.interp(time, (a, b), cut[2:]) - cut[0] * radiated for cut in cuts], 0.1 if is_fixed else 1 - time
    with np.errstate(all="ignore"):
        jamming = np.max(
            [np.where(floor > 0, floor / cut[1], 0.0) for floor, cut in zip(floors, cuts, strict=True)], axis=0
        )
    ap_energy = radiated / 0.5 + 0.1 * time
    harvest = (ap_energy - stations.battery) / left
    energy = ap_energy + jamming / 0.4 + 0.2 * time + left * np.interp(harvest, yields, charging.costs)
    scanned = energy[(radiated <= time) & (jamming <= time) & (harvest <= yields[-1])].min(
        initial=np.inf
    )  # both caps are 1 W
    assert vertex.energy <= scanned
    assert scanned == np.inf or vertex.energy > 0.9 * scanned
