"""The short cuts for large arrays give the answers of the problem on all antennas."""

import numpy as np
import pytest
from presets import from_paper
from queries import charging, of_kind, transmission

import wpcn_torch as wpcn
from wpcn_torch.engines.conic.engine import CvxpyEngine
from wpcn_torch.engines.envelope import Terms, add_gradient, blank
from wpcn_torch.engines.native import NativeEngine, State, central_path, read_centre, respond
from wpcn_torch.engines.protocol import BY_CONSTANT, Verdict
from wpcn_torch.engines.turning import add_turning
from wpcn_torch.model.conditions import weights_at
from wpcn_torch.model.problem import Restriction
from wpcn_torch.sdp import tangent

EVM = {"k1": 1e-3, "k2": 1, "rate_req": 6}
LARGE = EVM | {"ap_antennas": 14, "ps_antennas": 13}


@pytest.fixture
def tangents(monkeypatch):
    """The ranks of every tangent system that is factored."""
    ranks, factor = [], tangent._factor

    def watched(*arguments):
        system = factor(*arguments)
        ranks.append(system.bases.ranks.tolist())
        return system

    monkeypatch.setattr(tangent, "_factor", watched)
    return ranks


def as_batch(conditions):
    return conditions._make(x[None] if i > 1 else x for i, x in enumerate(conditions))


def lowest_reduced_cost(conditions, query, multipliers, cost):
    """The least eigenvalue of any signal's dual slack on all antennas, for a linear amplifier."""
    weights, (prices, blocks) = weights_at(conditions, query.sinr), multipliers
    state = State.blank(as_batch(conditions))
    terms = Terms(
        weights[None], conditions.channels[None], np.ones((1, len(prices), 2)), *state[:2], prices[None], blocks[None]
    )
    add_gradient(conditions, terms, np.ones(1), paid := blank(terms, Terms._fields))
    lowest, stations = np.inf, (slice(conditions.ap), slice(conditions.ap, None))
    for s in np.flatnonzero(conditions.sends):
        station = int(s == len(conditions.sends) - 1)
        own = stations[station]
        distorting = cost[station] - paid.distortion[0, own]
        slack = (
            np.diag(cost[station] + conditions.amplifiers[station, 0] * distorting) - paid.covariances[0, s, own, own]
        )
        lowest = min(lowest, np.linalg.eigvalsh(slack)[0] / np.abs(slack).max())
    return lowest


def dual_value(query, multipliers):
    return -multipliers.prices @ np.where(multipliers.prices > 0, query.constant, 0.0)


@pytest.mark.parametrize(
    "changes", [{}, {"csi_error": 0.2}, {"users": 3, "rate_req": 4, "user_csi_error": 1e-3}, {"k3": 3}], ids=str
)
def test_the_gap_holds_on_all_antennas(changes, tangents):
    conditions, query = transmission(**LARGE | changes)
    answer = NativeEngine(conditions).solve(query)
    cost, multipliers = query.cost @ answer.power, answer.multipliers()
    assert max(tangents[-1]) <= 4
    assert lowest_reduced_cost(conditions, query, multipliers, query.cost) > -1e-9
    assert cost - dual_value(query, multipliers) == pytest.approx(answer.gap, abs=1e-7 * cost)
    assert answer.gap <= 1e-6 * cost


def test_binding_antenna_caps_are_met_at_the_least_cost_and_too_low_ones_are_refuted(tangents):
    keys = LARGE | {"k1": 0, "ap_antennas": 18}
    conditions, query = transmission(**keys)
    loads = NativeEngine(conditions).solve(query).point().covariances.sum(0).diagonal().real[:18]
    dbm = 10 * np.log10(loads.max()) + 30

    conditions, query = transmission(**keys, antenna_pmax_ap_dbm=dbm + 0.1)
    slack = NativeEngine(conditions).solve(query)
    assert not tangents
    assert not slack.prices[BY_CONSTANT, of_kind(conditions, "antenna_pmax_ap")].any()

    conditions, query = transmission(**keys, antenna_pmax_ap_dbm=dbm - 3)
    answer = NativeEngine(conditions).solve(query)
    capped = answer.point().covariances.sum(0).diagonal().real[:18]
    assert tangents
    assert capped.max() == pytest.approx(loads.max() * 10**-0.3, rel=1e-5)
    assert lowest_reduced_cost(conditions, query, answer.multipliers(), query.cost) > -1e-9
    assert dual_value(query, answer.multipliers()) == pytest.approx(query.cost @ answer.power, rel=2e-6)

    conditions, query = transmission(**keys, antenna_pmax_ap_dbm=dbm - 12)
    refuted = NativeEngine(conditions).solve(query)
    assert refuted.verdict == Verdict.INFEASIBLE
    assert lowest_reduced_cost(conditions, query, refuted.multipliers(), query.cost) > -1e-9
    assert dual_value(query, refuted.multipliers()) > query.cost @ query.constant[:2]


def test_charging_under_caps_closes_its_gap(tangents):
    conditions, query = charging(ap_antennas=3, ps_antennas=26, k1=0, antenna_pmax_ps_dbm=17)
    answer = NativeEngine(conditions).solve(query)
    multipliers = answer.multipliers()
    assert tangents
    assert answer.point().covariances[-1].diagonal().real.max() == pytest.approx(10**-1.3, rel=1e-5)
    assert lowest_reduced_cost(conditions, query, multipliers, np.zeros(2)) > -1e-9
    assert -dual_value(query, multipliers) == pytest.approx(answer.margin, rel=2e-6)


def test_the_energy_is_that_of_the_direct_solver(tangents):
    scenario = from_paper(**EVM, ap_antennas=16, ps_antennas=16)
    result = wpcn.solve(scenario.sample(2, seed=0), scenario)
    assert tangents
    assert result.status.tolist() == ["optimal"] * 2
    np.testing.assert_allclose(result.energy, [0.001201862, 0.001417590], rtol=5e-6)


def test_jamming_follows_a_given_direction_out_of_the_span():
    directions = np.random.default_rng(0).normal(size=(1, 1, 5)) + 0j
    keys = {"ap_antennas": 5, "ps_antennas": 1, "users": 1, "k1": 0, "csi_error": 0.3, "rate_req": 2}
    conditions, query = transmission(restriction=Restriction(directions), **keys)
    ours, reference = (engine(conditions).solve(query) for engine in (NativeEngine, CvxpyEngine))
    assert query.cost @ ours.power == pytest.approx(query.cost @ reference.power, rel=1e-5)


def hermitian_like(rng, array):
    noise = rng.normal(size=array.shape) + 1j * rng.normal(size=array.shape)
    return noise + noise.conj().mT


def centred(conditions, query):
    """The central point, and a function from a term in its covariances, distortion and blocks to its response."""
    batch, path = (
        as_batch(conditions._replace(weights=weights_at(conditions, query.sinr))),
        central_path(conditions, query),
    )
    state, outside = State.blank(batch), np.eye(conditions.channels.shape[1], dtype=complex)[None]
    read_centre(path, state, outside, 0)

    def response(**fields):
        term, change = State.blank(batch)._replace(**fields), State.blank(batch)
        respond(path, term, change, 0)
        add_turning(batch, query.cost[None], state, outside, term, change)
        return change

    return state, response


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"user_csi_error": 1e-3},
        {"k1_ps": 1e-3, "k2_ps": 1},
        {"ap_antennas": 11, "ap_groups": (5, 6), "group_pmax_ap_dbm": (-40, 30)},
    ],
    ids=str,
)
def test_a_response_from_the_span_is_that_on_all_antennas(changes):
    keys = {"ap_antennas": 9, "ps_antennas": 8, "k1": 0} | changes
    # As many bystanders as antennas, too lenient to matter, make the span whole.
    (state, ours), (_, reference) = (
        centred(*transmission(**keys, **more)) for more in ({}, {"bystanders": 11, "bystander_max_dbm": 60})
    )
    for name in ("covariances", "blocks"):
        term = {name: hermitian_like(np.random.default_rng(0), getattr(state, name))}
        mine, theirs = ours(**term), reference(**term)
        assert np.linalg.norm(mine.covariances - theirs.covariances) < 1e-3 * np.linalg.norm(theirs.covariances)
        assert np.linalg.norm(mine.blocks - theirs.blocks) < 1e-3 * np.linalg.norm(theirs.blocks)


def test_a_response_on_the_tangent_space_is_the_slope_in_the_cost(tangents):
    conditions, query = transmission(**LARGE)
    (state, response), step, at_ps = centred(conditions, query), 0.02, 1.0 * (np.arange(27) >= 14)
    NativeEngine(conditions).solve(query._replace(cost=np.ones(2)))  # another system must not take its place
    change = response(covariances=np.diag(at_ps) + 0 * state.covariances, distortion=at_ps[None])
    dearer, cheaper = (
        centred(conditions, query._replace(cost=query.cost + np.array([0, by])))[0] for by in (step, -step)
    )
    slope = (dearer.covariances - cheaper.covariances) / (2 * step)
    assert tangents
    assert np.linalg.norm(change.covariances - slope) < 5e-3 * np.linalg.norm(slope)
