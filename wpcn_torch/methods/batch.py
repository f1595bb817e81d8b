"""What the driver reads and writes: a batch of stated problems, the caller's start, and the answers.

Draws come first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.engines.native import State
from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.model.harvester import Harvester
from wpcn_torch.model.precision import nulling
from wpcn_torch.model.problem import Problems
from wpcn_torch.model.statement import phase_one, phase_two

EFFICIENCY_AP, EFFICIENCY_PS, CIRCUIT_AP, CIRCUIT_PS, BATTERY, SLOT, NULLS = range(7)  # the columns of `Batch.budgets`
_SHARP_ERROR = 1e-8  # a smaller csi_error may be raised in the statement


class Batch(NamedTuple):
    two: Conditions  # of Phase II, with the margins that a design keeps for rounding
    exact: Conditions  # without them, for the proof
    one: Conditions
    budgets: Real  # (draw, 7): `Stations`, the slot in seconds, and whether a jammed beam nulls an eavesdropper
    harvesters: Harvester

    @classmethod
    def of(cls, problems: Problems) -> "Batch":
        numbers, draws, budgets = problems.numbers, problems.draws, np.empty((problems.draws, NULLS + 1))
        with np.errstate(all="ignore"):  # overflow in one draw shows in its status
            two = exact = _contiguous(phase_two(problems))
            one = phase_one(problems)
            is_sharp = numbers["csi_error"].min(initial=1.0) < _SHARP_ERROR
            may_differ = problems.links["G"].size and (is_sharp or _has_deaf_column(two))
            exact = _contiguous(phase_two(problems, margins=False)) if may_differ else exact
        for column, key in enumerate(("efficiency_ap", "efficiency_ps", "circuit_ap_w", "circuit_ps_w")):
            budgets[:, column] = numbers[key]
        budgets[:, BATTERY] = np.where(numbers["mains"] > 0, math.inf, numbers["residual_energy_j"] / numbers["slot_s"])
        budgets[:, SLOT] = numbers["slot_s"]
        budgets[:, NULLS] = may_differ and problems.restriction.jamming and nulling(problems).any(axis=1)
        harvester = (numbers[key] for key in ("eh_m", "eh_a", "eh_b", "eh_input_w", "eh_output_w"))
        harvesters = Harvester._make(part.repeat(draws if len(part) == 1 else 1, axis=0) for part in harvester)
        return cls(two, exact, one, budgets, harvesters)


def _contiguous(conditions: Conditions) -> Conditions:
    return conditions._replace(spaces=np.ascontiguousarray(conditions.spaces))


def _has_deaf_column(conditions: Conditions) -> bool:
    """Whether some listener hears nothing of the PS, as when the statement drops a link that is out of earshot."""
    return conditions.channels.shape[2] > conditions.ap and not conditions.channels[..., conditions.ap].all()


class Start(NamedTuple):
    """Where the search begins. NaN, or no draws of covariances, leaves that part to the analytic approximation.

    The design's covariances may be followed by the matrices of `network.multipliers`.
    """

    time: Real  # (draw,) τ_II, as a share of the slot
    price: Real  # (draw,) μ
    covariances: Complex  # (draw, user + 2, n, n): W_k, U and Z, at the top left; n is the larger station's size

    @classmethod
    def none(cls, draws: int) -> "Start":
        return cls(np.full(draws, np.nan), np.full(draws, np.nan), np.zeros((0, 0, 0, 0), np.complex128))

    @classmethod
    def of(cls, tau: Real, slot: Any, design: Any = None, price: Real | None = None) -> "Start":
        """From (draw, 2) seconds, and perhaps an object with `w`, `U` and `Z`."""
        start = cls.none(len(tau))._replace(time=tau[:, 1] / slot)
        if price is not None:
            start = start._replace(price=np.array(price, float))
        if design is None:
            return start
        (draws, users, ap), ps = design.w.shape, design.Z.shape[-1]
        covariances = np.zeros((draws, users + 2, max(ap, ps), max(ap, ps)), np.complex128)
        covariances[:, :users, :ap, :ap] = design.w[..., :, None] * design.w[..., None, :].conj()
        covariances[:, -2, :ap, :ap], covariances[:, -1, :ps, :ps] = design.U, design.Z
        return start._replace(covariances=covariances)

    def select(self, rows: Any) -> "Start":
        return Start._make(np.ascontiguousarray(part[rows]) if len(part) else part for part in self)


class Found(NamedTuple):
    """The search's answers before the audit, in seconds, watts and joules. The first are those of a `Result`."""

    tau: Real
    w: Complex
    V: Complex
    U: Complex
    Z: Complex
    price_rate: Real
    price_leakage: Real
    price_pmax_ps: Real
    price_pmax_ap: Real
    price_energy: Real
    gap: Real  # as the local search estimates it
    lower_bound: Real
    solves: Whole
    iterations: Whole
    relaxed: Real  # the energy of the relaxation's optimum; NaN if none was found
    cause: Whole  # a `Cause`, if the draw is infeasible; −1 until it has been searched
    detail: Real  # the cause's number

    @classmethod
    def blank(cls, batch: Batch) -> "Found":
        (draws, signals), ap = batch.two.sends.shape, batch.two.ap
        users, ps = signals - 2, batch.two.channels.shape[2] - ap
        shapes = (users, ap), (ps, ps), (ap, ap), (ps, ps)
        w, V, U, Z = (np.full((draws, *shape), np.nan, np.complex128) for shape in shapes)
        *numbers, relaxed, detail = np.full((8, draws), np.nan)
        tau, rates = np.full((draws, 2), np.nan), np.full((draws, users), np.nan)
        counts = np.zeros((2, draws), np.int64)
        return cls._make([tau, w, V, U, Z, rates, *numbers, *counts, relaxed, np.full(draws, -1), detail])


class States(NamedTuple):
    """What a derivative needs of both phases' optima. It has no draws where none is wanted."""

    covariances: Complex  # these four are the `State` of Phase II's relaxation
    distortion: Real
    prices: Real
    blocks: Complex
    charging_prices: Real  # (draw, condition) ∂(received watts)/∂(each limit of Phase I)
    ap_energy: Real  # (draw,) over the slot

    @classmethod
    def blank(cls, batch: Batch, wanted: bool) -> "States":
        draws = len(batch.budgets) * wanted
        return cls(*State.blank(batch.two, draws), np.zeros((draws, len(batch.one.table))), np.zeros(draws))
