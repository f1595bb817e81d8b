"""A batch of problems, stated, and each of its draws ready to search."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.phase_one import CHARGE_GOAL, charge_of, charging_query
from wpcn_torch.engines.protocol import Engine, MakeEngine, Query, Verdict, Work
from wpcn_torch.linalg.arrays import Complex
from wpcn_torch.model.conditions import AP, FIRST, KIND, KINDS, PS, SIGN, Conditions, of_draw
from wpcn_torch.model.harvester import Harvester, received_for
from wpcn_torch.model.precision import ROUNDING_LEAK, nulling
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.statement import phase_one, phase_two
from wpcn_torch.search.curve import Charging, Curve, make_curve, plan_charging
from wpcn_torch.search.demand import (
    BATTERY,
    MARGIN,
    NO_CAP,
    ROOM,
    SLOT,
    VEILED,
    least_power,
    make_demand,
    make_query,
    possible_times,
)
from wpcn_torch.search.table import (
    WHOLE_CURVE,
    fill_natively,
    mark_blurred_peaks,
    mixed_covariance,
    next_power,
    open_table,
    record,
)


class Batch:
    """`two` and `one` are the phases' conditions. Every array has a first axis of draws."""

    def __init__(self, problems: Problems, make_engine: MakeEngine = NativeEngine) -> None:
        numbers, draws = problems.numbers, problems.draws
        self.problems, self.engine_class, self.make_engine = problems, make_engine, make_engine
        if problems.restriction.own:
            self.make_engine = partial(make_engine, own=problems.restriction.own)  # type: ignore[call-arg]
        two = phase_two(problems)
        self.two, self.one = two._replace(spaces=np.ascontiguousarray(two.spaces)), phase_one(problems)
        self.budgets = budgets = np.empty((draws, VEILED + 1))
        for column, key in enumerate(("efficiency_ap", "efficiency_ps", "circuit_ap_w", "circuit_ps_w")):
            budgets[:, column] = numbers[key]
        budgets[:, BATTERY] = np.where(numbers["mains"] > 0, math.inf, numbers["residual_energy_j"] / numbers["slot_s"])
        budgets[:, SLOT] = numbers["slot_s"]
        budgets[:, VEILED] = nulling(problems).any(axis=1) & problems.restriction.jamming
        harvester = (numbers[key] for key in ("eh_m", "eh_a", "eh_b", "eh_input_w", "eh_output_w"))
        self.harvesters = Harvester._make(part.repeat(draws if len(part) == 1 else 1, axis=0) for part in harvester)

    def draw(self, index: int, free: bool = True) -> "Draw":
        """With `free`, the search may choose the times."""
        return Draw(self, index, free)


class PhaseOne:
    """One draw's Phase I: its curve, and the covariance for a yield. Raises `ArithmeticError` on a stall."""

    def __init__(self, draw: "Draw") -> None:
        batch, demand = draw.batch, draw.demand
        harvester = Harvester(*(field[draw.index] for field in batch.harvesters))
        self.conditions, self._make_engine = of_draw(batch.one, draw.index), batch.make_engine
        self.table = open_table(self.conditions, harvester, not draw.mains)
        while True:
            self._fill(WHOLE_CURVE)
            self.curve = make_curve(
                self.table.nodes, self.table.slots[-1], harvester, demand.efficiency_ps, demand.circuit_ps
            )
            if not mark_blurred_peaks(self.table, self.curve):
                break

    def covariance(self, harvested: float) -> Complex:
        """The V + Φ of least power that yields these watts."""
        wanted = received_for(self.curve.harvester, harvested) if harvested > 0.0 else 0.0
        if wanted > 0.0:
            self._fill(wanted)
        return mixed_covariance(self.table, wanted)

    def _fill(self, wanted: float) -> None:
        if self._make_engine is NativeEngine and fill_natively(self.table, wanted):
            return
        while not math.isnan(power := next_power(self.table, wanted)):
            query = charging_query(self.conditions, power)
            answer = self._make_engine(self.conditions).solve(query, CHARGE_GOAL)
            if answer.verdict != Verdict.SOLVED:
                raise ArithmeticError(f"Phase I could not be solved for {power:.3g} W")
            record(
                self.table, power, charge_of(query, answer.margin, answer.prices, *answer.point(), self.conditions.ap)
            )


class Draw:
    """Only a draw with no `obstacle`, and which is not `idle`, may be searched."""

    def __init__(self, batch: Batch, index: int, free: bool, margin: float | None = None) -> None:
        self.batch, self.index, self.budget = batch, index, batch.budgets[index]
        self.conditions: Conditions = of_draw(batch.two, index)
        self.slot, self.mains = float(self.budget[SLOT]), bool(self.budget[BATTERY] == math.inf)
        self.free = free and not self.mains
        usual = ROOM if self.free else MARGIN
        self.demand = make_demand(self.conditions, self.budget, usual if margin is None else margin)
        # With no rate to serve, a Phase II of no length meets every limit.
        self.idle = len(self.demand.rates) == 0 and (self.free or not (self.conditions.constant < 0.0).any())
        self.other_work = Work()  # of solves that were not its engine's

    def restricted(self, free: bool, **changes: Any) -> "Draw":
        """The same draw under a further `Restriction`. Phase I is untouched by any, so its table is shared."""
        problems = self.batch.problems.select([self.index])
        draw = Batch(
            problems._replace(restriction=problems.restriction._replace(**changes)), self.batch.engine_class
        ).draw(0, free)
        draw.phase_one = self.phase_one
        return draw

    def with_margin(self, margin: float) -> "Draw":
        """The same draw, with the work done so far."""
        draw = Draw(self.batch, self.index, self.free, margin)
        draw.phase_one, draw.other_work = self.phase_one, self.work
        return draw

    @cached_property
    def engine(self) -> Engine:
        return self.batch.make_engine(self.conditions)

    @property
    def work(self) -> Work:
        return self.engine.work.plus(self.other_work)

    @cached_property
    def phase_one(self) -> PhaseOne:
        return PhaseOne(self)

    @property
    def curve(self) -> Curve:
        return self.phase_one.curve

    @property
    def pmax_ps(self) -> float:
        return float(self.conditions.constant[PS])

    @cached_property
    def window(self) -> tuple[float, float]:
        """The durations of Phase II that the cheap bound leaves."""
        return possible_times(self.demand, self.curve.most_yield)

    @cached_property
    def unservable(self) -> str:
        """Why no positive rates could be served, or empty."""
        conditions, demand = self.conditions, self.demand
        if not demand.gains.all():
            user = np.flatnonzero(conditions.sends)[np.argmin(demand.gains)]
            if not conditions.channels[user, : conditions.ap].any():
                return f"rate: user {user} has a zero channel"
            if conditions.radii[user, AP] == 0.0 and nulling(self.batch.problems.select([self.index]))[0, user]:
                return (
                    f"leakage: user {user} may leak nothing, and every beam that reaches them reaches the eavesdropper"
                )
            return f"rate: within user_csi_error and the beam's own directions, user {user} may hear nothing"
        caps = conditions.constant[conditions.table[:, KIND] == KINDS.index("antenna_pmax_ap")]
        if len(caps) and 2.0 * caps.sum() < least_power(demand, 1.0) <= demand.pmax_ap:  # nearer, a solve decides
            return "antenna_pmax_ap: even beams free of interference need more than the AP's antennas may radiate"
        leaks = (conditions.table[:, SIGN] < 0) & (conditions.constant < math.inf)
        if (leaks & (conditions.rate == 0.0)).any():
            return "leakage: rate_tol is 0, and every beam leaks to some channel within csi_error"
        if not conditions.sends[-2] and (leaks & (conditions.constant == 0.0)).any():
            return "leakage: with no jamming, nothing hides a beam from an eavesdropper without noise"
        caps = np.minimum(conditions.constant[:2], NO_CAP) * (conditions.sends.any(), conditions.sends[-2])
        for c in np.flatnonzero((conditions.constant < 0.0) & (conditions.table[:, SIGN] == 0)):
            by_station = np.split(conditions.channels[conditions.table[c, FIRST]], [conditions.ap])
            if 2.0 * caps @ [np.linalg.norm(part) ** 2 for part in by_station] < -conditions.constant[c]:
                return "bystander_min: all that may be sent does not bring a bystander its least"
        return ""

    @cached_property
    def obstacle(self) -> str:
        """A cheap reason why no design exists at any times, or empty."""
        return "" if self.idle else self.unservable or (self.bound_reason(1.0) if math.isnan(self.window[0]) else "")

    def bound_reason(self, time: float) -> str:
        """Why the cheap bound rules out this duration."""
        demand = self.demand
        with np.errstate(divide="ignore"):
            most = time * np.log2(1.0 + 1.0 / abs(demand.receiver_distortion))
        if (blocked := (demand.rates >= most) & (demand.receiver_distortion > ROUNDING_LEAK)).any():
            return f"rate: the receivers' distortion (k3) allows less than {most[blocked][0]:.4g} bit/s/Hz"
        exact = demand._replace(receiver_distortion=0.0 * demand.receiver_distortion)
        if (demand.rates >= most).any() and least_power(exact, time) <= demand.pmax_ap:
            return f"rate: beams in double precision cannot be kept apart beyond {most.min():.4g} bit/s/Hz"
        if least_power(demand, time) > least_power(demand._replace(ap_antennas=len(demand.rates) * 2), time):
            return "rate: the AP has too few antennas to keep these users' beams apart"
        if not least_power(demand, time) <= demand.pmax_ap:
            return "pmax_ap: even beams free of interference need more power than the AP may radiate"
        return f"harvest: even beams free of interference need more energy than the AP can gather{self.charging_limits}"

    @property
    def charging_limits(self) -> str:
        limited = np.isfinite(self.phase_one.conditions.constant[2:-1]).any()
        return ", with charging held to the antennas' caps and the bystanders' limits" if limited else ""

    def most_energy(self, charge_time: float) -> float:
        """What the AP can spend after charging for this long."""
        return (self.demand.battery + charge_time * self.curve.most_yield) * self.demand.inside

    def charging(self, ap_energy: float, charge_time: float, fixed: bool = False) -> Charging:
        return plan_charging(
            self.curve, ap_energy / max(self.demand.inside, 1.0) - self.demand.battery, charge_time, fixed
        )

    def query(self, time: float, price: float, most_energy: float = math.inf, shortest: float | None = None) -> Query:
        """Phase II for this duration, or a relaxation of it for every duration from `shortest` up to this."""
        return make_query(self.demand, time, price, most_energy, time if shortest is None else shortest)
