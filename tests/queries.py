"""One draw's conditions and a query on them, straight from the statement."""

import numpy as np
from presets import from_paper

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import Query, Verdict
from wpcn_torch.methods.batch import SLOT, Batch
from wpcn_torch.model.conditions import BEAM, KIND, KINDS, of_draw, sinr_for
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.statement import phase_one, phase_two
from wpcn_torch.search.demand import make_demand, make_query
from wpcn_torch.verify.energy_bound import Stations

SMALL = from_paper(ps_antennas=2, ap_antennas=3, rate_req=4)


class Draw:
    """The first draw's Phase II, with its native engine."""

    def __init__(self, channels, scenario):
        self.batch = Batch.of(Problems.of(channels, scenario))
        self.conditions, self.stations = of_draw(self.batch.two, 0), Stations(*self.batch.budgets[0, :SLOT].tolist())
        self.demand, self.engine = make_demand(self.conditions, self.stations, 3e-6), NativeEngine(self.conditions)

    def query(self, time, price, most_energy=np.inf):
        return make_query(self.demand, time, price, most_energy)


def margin_query(demand, query):
    """Ask for one more than the multiple of their noise that the users can bear."""
    noise = np.where(demand.timed > 0.0, -query.constant, 0.0)
    return query._replace(constant=query.constant + 2.0 * noise, demand=noise)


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
