"""How well a network does on labelled draws."""

import time
from typing import NamedTuple

import numpy as np
import torch

from wpcn_torch.api.solve import solve
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.learn.label_files import Part
from wpcn_torch.learn.module import Initialiser


class Score(NamedTuple):
    """The energy of `infer` above the optimum, as a share of it, over the draws that it serves."""

    draws: int
    median: float
    percentile_99: float
    without_design: int


class Standing(NamedTuple):
    seconds: float  # of `fast` from this network's start, for a draw in a batch
    iterations: float  # of its interior-point method, likewise
    excess: Score


def excesses(network: Initialiser, parts: list[Part]) -> np.ndarray:
    """NaN for a draw that is not served."""
    with torch.no_grad():
        found = [network.infer(channels, scenario).energy.cpu().numpy() for channels, scenario, _ in parts]
    return np.concatenate(found) / np.concatenate([part.labels["energy"] for part in parts]) - 1


def score(excess: np.ndarray) -> Score:
    served = excess[np.isfinite(excess)]
    median, tail = np.quantile(served, [0.5, 0.99]).tolist() if len(served) else (np.nan, np.nan)
    return Score(len(excess), median, tail, len(excess) - len(served))


def standing(checkpoint: PathLike, parts: list[Part]) -> Standing:
    excess = score(excesses(Initialiser(checkpoint), parts))
    solve(*parts[0][:2], checkpoint=checkpoint)  # loading is not timed
    started = time.perf_counter()
    iterations = sum(solve(*part[:2], checkpoint=checkpoint).iterations.sum() for part in parts)
    return Standing((time.perf_counter() - started) / excess.draws, float(iterations / excess.draws), excess)
