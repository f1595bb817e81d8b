"""The work of the operator `solve`: each draw's search and audit, and the gradient of its energy or shortfall."""

import math
import warnings
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import Response
from wpcn_torch.layer.anchor import ANCHOR_WIDTH, Anchor, optimum_anchor, plain_anchor, reach_anchor
from wpcn_torch.layer.arguments import design_shapes, pack
from wpcn_torch.layer.backends import BACKENDS
from wpcn_torch.layer.call import Call, Given
from wpcn_torch.layer.lagrangian import Lagrangian, Part
from wpcn_torch.layer.parts import charging_states, mixed_state, plain_states, state_of
from wpcn_torch.layer.threads import Each
from wpcn_torch.methods.collect import best_attempt
from wpcn_torch.methods.compiled import PlainDraws
from wpcn_torch.methods.dispatch import Finding, Settings, solve_draw
from wpcn_torch.methods.found import blank_found, blank_states
from wpcn_torch.model.design import Design
from wpcn_torch.search.demand import SLOT
from wpcn_torch.search.draw import Batch
from wpcn_torch.search.reach import reach
from wpcn_torch.search.signals import Signals
from wpcn_torch.verify.audit import audit

_SETTINGS = Settings(for_derivatives=True)
_LEAST_SHORTFALL = 1e-9  # an infeasible draw never reads as feasible
_LOOSE = 1e-3  # a design further above its bound has no gradient that can be vouched for
_MOST_DRAWS = 256  # whose searches are kept at once
_JOB = 4  # the draws that a thread takes into a kernel


class _Outcome(NamedTuple):
    energy: float = math.nan
    shortfall: float = 0.0
    design: Signals | tuple[tuple[float, float]] | tuple[()] = ()
    anchor: Anchor | None = None
    parts: tuple[Response | None, ...] = ()
    doubt: str = ""


def solve_rows(each: Each, call: Call, rows: Tensor, slopes: bool) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    count, shapes = len(rows), design_shapes(call.shapes)
    values, anchors = np.zeros((2, count)), np.full((count, ANCHOR_WIDTH), np.nan)
    design = {name: np.zeros((count, *shape), float if name == "tau" else complex) for name, shape in shapes.items()}
    gradient = torch.full_like(rows, 0.0 if slopes else math.nan)
    if count:
        given = Given(call, rows)
    for start in range(0, count, _MOST_DRAWS):
        outcomes = dict(enumerate(_solve(each, given, slice(start, start + _MOST_DRAWS), slopes), start))
        for i, outcome in outcomes.items():
            values[:, i] = outcome[:2]
            for part, value in zip(design.values(), outcome.design, strict=False):
                part[i] = value
            if outcome.doubt:
                warnings.warn(
                    f"The gradient in draw {i} is approximate: {outcome.doubt}.", RuntimeWarning, stacklevel=1
                )
        if held := {i: outcome.anchor for i, outcome in outcomes.items() if outcome.anchor}:
            anchors[list(held)] = [anchor.row() for anchor in held.values()]
        if held and slopes:
            parts = [Part.of(part) for part in zip(*(outcomes[i].parts for i in held), strict=True)]
            model = Lagrangian(given, list(held), list(held.values()), parts)
            gradient[list(held)] = torch.autograd.grad(model.evaluate()[0].sum(), model.rows)[0]
    solution = torch.cat([pack({name: torch.from_numpy(part) for name, part in design.items()}), gradient], 1)
    return torch.tensor(values[0]), torch.tensor(values[1]), solution, torch.from_numpy(anchors)


def _solve(each: Each, given: Given, chunk: slice, slopes: bool) -> list[_Outcome]:
    batch, times = Batch(given.problems.select(chunk), BACKENDS[given.call.backend]), given.times[chunk]
    outcomes = _plain(each, given, batch, chunk) if batch.make_engine is NativeEngine else {}
    others = [i for i in range(len(times)) if i not in outcomes]
    firsts = dict(zip(others, each(lambda i: solve_draw(batch, i, _SETTINGS, times[i]), others), strict=True))
    energies = _audited(given, chunk, {i: first.signals for i, first in firsts.items() if first.status == "optimal"})

    def conclude(i: int) -> _Outcome:
        first, best, energy, draw = firsts[i], firsts[i], energies.get(i, math.nan), chunk.start + i
        if math.isnan(energy) and first.status != "infeasible":
            best, report = best_attempt(first, given.channels[draw], given.scenarios[draw], _SETTINGS, times[i])
            energy = report.energy[0] if report else math.nan
        try:
            if best.status == "infeasible":
                return _infeasible(batch, i, first, times[i], slopes)
            return _feasible(batch, first, best, energy, slopes) if best.signals else _Outcome()
        except (ArithmeticError, MemoryError):
            return _Outcome(math.inf, math.nan) if best.status == "infeasible" else _Outcome()

    outcomes.update(zip(others, each(conclude, others), strict=True))
    return [outcomes[i] for i in range(len(times))]


def _plain(each: Each, given: Given, batch: Batch, chunk: slice) -> dict[int, _Outcome]:
    """The draws that one kernel settles, and whose designs hold."""
    draws, weights = range(batch.problems.draws), _SETTINGS.guesser.weights
    found, states, outcomes = blank_found(batch), blank_states(batch, True), {}
    plain = PlainDraws(batch, given.times[chunk], found, states)
    each(lambda job: plain.settle(job, weights), [draws[start : start + _JOB] for start in draws[::_JOB]])
    designs = {i: Signals._make(part[i] for part in found[:5]) for i in np.flatnonzero(plain.settled).tolist()}
    shares, scalars = (found.tau / batch.budgets[:, SLOT, None]).tolist(), states.scalars.tolist()
    for i, energy in _audited(given, chunk, designs).items():
        anchor = plain_anchor(shares[i], scalars[i])
        parts = plain_states(states, i, batch.one.ap, designs[i].V, anchor)
        outcomes[i] = _Outcome(energy, 0.0, designs[i], anchor, parts)
    return outcomes


def _audited(given: Given, chunk: slice, designs: dict[int, Signals]) -> dict[int, float]:
    """The energy of each design that holds."""
    energies: dict[int, float] = {}
    for scenario, group in groupby(designs, given.scenarios[chunk].__getitem__):
        draws = np.array(list(group))
        design = Design(*map(np.array, zip(*(designs[i] for i in draws.tolist()), strict=True)))
        report = audit(given.channels[chunk.start + draws], scenario, design)
        energies.update(zip(draws[report.holds].tolist(), report.energy[report.holds].tolist(), strict=True))
    return energies


def _feasible(batch: Batch, first: Finding, best: Finding, energy: float, slopes: bool) -> _Outcome:
    """A design from a restricted problem takes the derivatives of the relaxation that bounds it."""
    source: Any = first if first.trial and best.draw and best.draw.batch is not batch else best
    assert best.signals
    anchor = optimum_anchor(source.draw, source.trial)
    if not slopes:
        return _Outcome(energy, 0.0, best.signals, anchor)
    parts = (mixed_state(source.trial, anchor), None, *charging_states(source.draw, anchor, best.signals.V))
    return _Outcome(energy, 0.0, best.signals, anchor, parts, best.reason if best.gap > _LOOSE else "")


def _infeasible(batch: Batch, index: int, first: Finding, tau: tuple[float, float] | None, slopes: bool) -> _Outcome:
    draw = first.draw or batch.draw(index)
    found = reach(draw, tau and (tau[0] / draw.slot, tau[1] / draw.slot))
    anchor = reach_anchor(draw, found)
    parts: tuple[Response | None, ...] = ()
    if anchor and slopes:
        nothing = np.zeros((draw.conditions.channels.shape[1] - draw.conditions.ap,) * 2, complex)
        parts = (None, found.answer and state_of(found.answer), *charging_states(draw, anchor, nothing))
    times = (0.0 if draw.mains else found.charge_time * draw.slot, found.time * draw.slot)
    return _Outcome(math.inf, max(1.0 - found.share, _LEAST_SHORTFALL), (times,), anchor, parts)
