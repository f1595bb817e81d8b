"""One draw's conditions and a query on them, straight from the statement."""

import numpy as np
from presets import from_paper

from wpcn_torch.engines.protocol import Query, Verdict
from wpcn_torch.model.conditions import BEAM, KIND, KINDS, of_draw, sinr_for
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.statement import phase_one, phase_two
from wpcn_torch.search.draw import Batch

SMALL = from_paper(ps_antennas=2, ap_antennas=3, rate_req=4)


def draw_of(channels, scenario, free=True):
    """The first draw, ready to search."""
    return Batch(Problems.of(channels, scenario)).draw(0, free)


def transmission(channels=None, restriction=None, **changes):
    scenario = SMALL.replace(**changes)
    conditions = of_draw(phase_two(Problems.of(channels or scenario.sample(1), scenario, restriction)), 0)
    timed = (conditions.table[:, BEAM] >= 0) & np.isfinite(conditions.constant)
    sinr = np.where(timed, sinr_for(conditions.rate, 0.9), 1.0)
    return conditions, Query(sinr, conditions.constant, np.array([30.0, 1.0]), np.zeros(len(sinr)))


def charging(**changes):
    scenario = SMALL.replace(**changes)
    conditions = of_draw(phase_one(Problems.of(scenario.sample(1), scenario)), 0)
    demand = of_kind(conditions, "received") * 1.0
    return conditions, Query(np.ones(len(demand)), conditions.constant, np.ones(2), demand)


def of_kind(conditions, kind):
    return conditions.table[:, KIND] == KINDS.index(kind)


def capped(query, ap):
    return query._replace(constant=np.r_[ap, query.constant[1:]])


def objective(engine, query):
    answer = engine.solve(query)
    assert answer.verdict == Verdict.SOLVED
    return -answer.margin if query.demand.any() else query.cost @ answer.power
