"""Small networks and labels for the initialiser's tests."""

from pathlib import Path

import numpy as np
from presets import from_paper

from wpcn_torch.initialiser.checkpoint import blank_tensors
from wpcn_torch.learn.mix import Problem, mixed_problem

STORED = Path(__file__).parent / "stored"


def random_tensors(size, seed=0):
    """A network whose weights are noise of this size."""
    random, tensors = np.random.default_rng(seed), blank_tensors(6, 7, 5)
    for name, array in tensors.items():
        if "." in name:
            array += (size if array.ndim == 2 else 1.0) * random.normal(size=array.shape)
    return tensors


def small_problems(count, seed, varied=0.0):
    """Problems of the training mix that solve quickly, and that no cheap bound rules out."""
    problems = (mixed_problem(from_paper(), seed, i, varied=varied) for i in range(100 * count))
    small = (p for p in problems if p.channels.users <= min(3, p.channels.ap_antennas) and p.channels.L.size <= 40)
    searchable = (problem for problem in small if not draw_of(problem).obstacle)
    return [next(searchable) for _ in range(count)]


def draw_of(problem):
    return Problem(*problem).draw()
