"""What an initialiser is worth on draws whose optimum is known: the waste of `predict`, and the work of `fast`."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.initialiser import Initialiser
from wpcn_torch.learn.label_files import Labelled
from wpcn_torch.methods.collect import solve_columns
from wpcn_torch.methods.dispatch import Settings
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.problem import Restriction
from wpcn_torch.model.scenario import Scenario

_REPEATS = 3  # of each timing, of which the quickest counts


class Score(NamedTuple):
    """Excess energy, as a share of the optimum. A draw without a design counts as infinite."""

    draws: int
    median: float
    percentile_99: float
    without_design: int


class Standing(NamedTuple):
    seconds: float  # of `fast` in a batch, for each draw
    iterations: float
    excess: Score  # of `predict`


class _Group(NamedTuple):
    channels: Channels
    scenario: Scenario
    energies: Any


def score_of(excess: Sequence[float]) -> Score:
    median, percentile = np.percentile(excess, [50, 99], method="inverted_cdf").tolist()
    return Score(len(excess), median, percentile, int(np.isinf(excess).sum()))


def score_labelled(initialiser: Initialiser, known: Sequence[Labelled]) -> Score:
    ratios = [_solve(group, "predict", initialiser)["energy"] / group.energies for group in _grouped(known)]
    return score_of(np.nan_to_num(np.concatenate(ratios) - 1.0, nan=np.inf, posinf=np.inf).clip(0.0).tolist())


def contest(rivals: Mapping[str, Initialiser], known: Sequence[Labelled]) -> dict[str, Standing]:
    """The rivals take turns, so that a busy spell of the machine slows them alike."""
    groups = _grouped(known)
    seconds, iterations = np.empty((2, len(groups), _REPEATS, len(rivals)))
    for at in np.ndindex(seconds.shape):
        started = time.thread_time()
        iterations[at] = _solve(groups[at[0]], "fast", [*rivals.values()][at[2]])["iterations"].sum()
        seconds[at] = time.thread_time() - started
    means = np.array([seconds, iterations]).min(2).sum(1).T / len(known)
    return {
        name: Standing(mean[0], mean[1], score_labelled(rival, known))
        for (name, rival), mean in zip(rivals.items(), means.tolist(), strict=True)
    }


def _solve(group: _Group, method: str, initialiser: Initialiser) -> dict[str, Any]:
    settings = Settings(method, initialiser=initialiser)
    return solve_columns(group.channels, group.scenario, Restriction(), settings, [None] * len(group.channels))


def _grouped(known: Sequence[Labelled]) -> list[_Group]:
    """Draws of one scenario and size make a batch."""
    alike = defaultdict(list)
    for each in known:
        channels, scenario = each.problem
        alike[repr(scenario), repr({name: link.shape for name, link in channels.links.items()})].append(each)
    groups = []
    for members in alike.values():
        first, scenario = members[0].problem
        links = {name: np.concatenate([each.problem.channels.links[name] for each in members]) for name in first.links}
        energies = scenario.slot_s * np.array([each.label.optimum[2] for each in members])
        groups.append(_Group(Channels(**links), scenario, energies))
    return groups
