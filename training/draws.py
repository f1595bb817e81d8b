"""The sets of fresh draws on which the initialiser is judged. No seed here was used in training."""

from collections.abc import Iterable, Iterator
from itertools import count, islice

import numpy as np

import wpcn_torch as wpcn
from wpcn_torch.learn.label_files import Labelled
from wpcn_torch.learn.mix import RATES, Problem, drawn_problem, mixed_problem
from wpcn_torch.learn.solving import SOLVED, label_problem

PAPER = wpcn.Scenario(preset="paper")
REGIMES = {
    "`paper`": PAPER,
    "`printed`": wpcn.Scenario.load("printed"),
    "`k3=3`": PAPER.replace(k3=3),
    "`residual_energy_j=1e-4`": PAPER.replace(residual_energy_j=1e-4),
    "4 antennas a side": PAPER.replace(ps_antennas=4, ap_antennas=4),
    "`rate_req=11`": PAPER.replace(rate_req=11),
    "3% EVM": PAPER.replace(k1=1e-3, k2=1, rate_req=6),
    "two noisy eavesdroppers": PAPER.replace(eavesdroppers=2, eve_noise_dbm=-90),
    "user CSI error": PAPER.replace(user_csi_error=1e-3, rate_req=6),
}


def feasible(problems: Iterable[Problem], wanted: int) -> list[Labelled]:
    labelled = (Labelled(problem, label_problem(problem)) for problem in problems)
    return list(islice((each for each in labelled if each.label.outcome == SOLVED), wanted))


def of_scenario(scenario: wpcn.Scenario, seed: int) -> Iterator[Problem]:
    return (drawn_problem(scenario, seed, i) for i in count())


def size_mix(seed: int) -> Iterator[Problem]:
    """Every size and rate of the training range is equally likely."""
    return (mixed_problem(PAPER, seed, i, sparse=False, varied=0.0) for i in count())


def small_mix(seed: int) -> Iterator[Problem]:
    """Few antennas leave the least room, so these are the hardest draws to predict."""
    random = np.random.default_rng(seed)
    for i in count():
        ps, ap, users, eve = random.integers((2, 2, 1, 1), (7, 7, 4, 5)).tolist()
        sizes = PAPER.replace(ps_antennas=ps, ap_antennas=ap, users=users, eve_antennas=eve)
        yield drawn_problem(sizes.replace(rate_req=random.uniform(*RATES)), seed, i)
