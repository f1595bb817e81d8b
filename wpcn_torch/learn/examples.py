"""Labels as the network's examples: the features at each probe, and how far the sketch is off there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.engines.native import approach, hint_for, new_path, plant, work_of
from wpcn_torch.initialiser import Initialiser, without_network
from wpcn_torch.initialiser.features import Survey
from wpcn_torch.initialiser.link import Link
from wpcn_torch.initialiser.start import (
    AP_JAMMING,
    FINE,
    GAP,
    LEAK_PRICE,
    LEAST_SHARE,
    MOST_OUTPUT,
    START_OUTPUTS,
    corrected_scalars,
    warm_start,
)
from wpcn_torch.learn.label_files import Labelled
from wpcn_torch.learn.solving import SHARED, Label
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.conditions import AP, BEAM, PS
from wpcn_torch.search.draw import Draw
from wpcn_torch.search.outlook import Outlook

GAP_STEPS = np.linspace(-2.7, 0.9, 4)  # logarithms of the factors on the usual gap that are tried
_MOST_TRIED = 3000  # draws, since each takes a solve for each gap
_GOAL = 1e-4  # from there on, all starts take the same steps


class Examples(NamedTuple):
    """All draws' users lie end to end. A target is NaN where it has no meaning."""

    draw: Tensor  # (example, feature)
    users: Tensor  # (user, feature)
    owner: Tensor  # (user,) each user's example, in rising order
    outlook: Tensor  # (example, 6) the true corrections
    start: Tensor  # (user, START_OUTPUTS)
    work: Tensor  # (example, gap) the logarithm of the iterations from a start at each, over the fewest

    def take(self, chosen: Tensor) -> "Examples":
        first = torch.searchsorted(self.owner, chosen)
        counts = torch.searchsorted(self.owner, chosen, right=True) - first
        owner = torch.repeat_interleave(counts)
        users = torch.arange(len(owner)) + (first - counts.cumsum(0) + counts)[owner]
        return Examples(
            self.draw[chosen], self.users[users], owner, self.outlook[chosen], self.start[users], self.work[chosen]
        )


def make_examples(known: Sequence[Labelled]) -> Examples:
    """The labels must be solved ones."""
    rows: list[tuple[Real, ...]] = []
    with np.errstate(all="ignore"):
        for problem, label in known:
            draw = problem.draw()
            for slot in np.flatnonzero(np.isfinite(label.shared[:, 0])).tolist():
                true = Outlook(*label.shared[slot, : len(Outlook._fields)].tolist())
                _, link, seen, _ = without_network().look_at(draw, true.time, true.price)
                targets = _outlook_targets(seen, true)[None], _start_targets(draw, link, seen, label, slot)
                rows.append((seen.draw[None], seen.users, *targets, np.full((1, len(GAP_STEPS)), np.nan)))
    owner = torch.repeat_interleave(torch.tensor([len(row[1]) for row in rows]))
    arrays = map(np.concatenate, zip(*rows, strict=True))
    draws, users, *rest = (torch.tensor(np.where(np.isfinite(a), a, np.nan), dtype=torch.float32) for a in arrays)
    return Examples(draws, users, owner, *rest)


def measure_work(examples: Examples, known: Sequence[Labelled], initialiser: Initialiser) -> None:
    """Fill in the `work` of this initialiser's starts at the first draws' optima."""
    example = 0
    for problem, label in known[:_MOST_TRIED]:
        draw, (time, price), counts = problem.draw(), label.shared[0, :2].tolist(), []
        found, query = initialiser.look_at(draw, time, price), draw.query(time, price)
        found.outputs.start[:, GAP] = 0.0
        seed = warm_start(draw.conditions, draw.demand, found)
        hint = hint_for(draw.conditions, query, seed)
        for step in GAP_STEPS if seed.gap > 0.0 else ():
            plant(path := new_path(draw.conditions, query, hint), seed._replace(gap=seed.gap * math.exp(step)), 0.0)
            approach(path, query, _GOAL, hint)
            counts.append(max(work_of(path)[1], 1))
        if counts:
            examples.work[example] = torch.tensor(counts).div(min(counts)).log()
        example += int(np.isfinite(label.shared[:, 0]).sum())


def _outlook_targets(seen: Survey, true: Outlook) -> Real:
    """The inverse of the corrections in `times.choose_times`."""
    sketched, steepness = seen.outlook, np.float64(seen.steepness)
    targets = [
        np.log(np.divide(true.ap, sketched.ap)),
        np.log(np.divide(true.objective, sketched.objective)),
        (true.ap_by_haste - sketched.ap_by_haste) / steepness,
        np.log((true.ap_by_price + 1e-4) / sketched.ap_by_price),
        (true.objective_by_haste - sketched.objective_by_haste) / steepness,
        (true.objective_bend - sketched.objective_bend) / steepness**2,
    ]
    return np.array(targets) if seen.sketch.feasible else np.full(len(targets), np.nan)


def _start_targets(draw: Draw, link: Link, seen: Survey, label: Label, slot: int) -> Real:
    """The outputs that make `corrected_scalars` give the solver's own."""
    cost, true = draw.query(seen.outlook.time, seen.outlook.price).cost, np.zeros((len(seen.users), START_OUTPUTS))
    ps_price, beams = cost[PS] / cost[AP], seen.sketch.beams
    sketched = corrected_scalars(link, seen.sketch, ps_price, true)
    ap_jamming, ps_jamming = label.shared[slot, SHARED.index("ap_jamming") :]
    least = LEAST_SHARE * (ap_jamming + ps_price * ps_jamming)
    true[:, :GAP], true[:, GAP] = label.per_user[draw.conditions.table[link.places, BEAM], slot], np.nan
    true[:, AP_JAMMING:] = ap_jamming + least, ps_jamming + least / ps_price
    # The sketch's multiplier, whose trace the label has.
    priced = seen.sketch.combiners.overlaps * np.outer(beams.costs, beams.costs) / link.eve_gain
    traces = np.einsum("kij,ji->k", beams.shares[: len(true), :, : len(priced)], priced).real
    floor = 0.03 * priced.trace().real / len(true)  # a small share matters little, and its ratio is noise
    true[:, LEAK_PRICE] = (true[:, LEAK_PRICE] + floor) / (traces + floor)
    targets = np.clip(np.arcsinh(np.log(true / sketched) / FINE), -MOST_OUTPUT, MOST_OUTPUT)
    return targets if seen.sketch.feasible else targets * np.nan
