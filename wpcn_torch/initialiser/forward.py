"""The network's forward pass without torch, on one draw. `learn/network.py` is the same network in torch.

Each user's features, with the draw's, pass through two layers. Their pooled results pass through two more and
give the draw's outputs. Two further layers give each user's.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.initialiser.features import WEIGHT
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.runtime.compiled import kernel, leaf

Single = NDArray[np.float32]

LAYERS = ("user.0", "user.1", "draw.0", "draw.1", "time", "start.0", "start.1")
FIRST, INPUTS, OUTPUTS = range(3)  # columns of `Weights.layout`


class Weights(NamedTuple):
    values: Single  # the features' means and scales; then for each layer its bias and its transposed matrix
    layout: NDArray[np.int64]  # (layer, 3)
    disturbed: bool  # whether it corrects a sketch in which the users hear jamming and distortion


class Outputs(NamedTuple):
    time: Real  # corrections to the sketch's outlook
    start: Real  # (user, n) corrections to the sketch's start


@kernel
def forward(weights: Weights, draw: Real, users: Real) -> Outputs:
    values, layout, shared, own = weights.values, weights.layout, len(draw), users.shape[1]
    user_width, draw_width = layout[1, OUTPUTS], layout[3, OUTPUTS]
    seen, pooled = np.empty(shared + own, np.float32), np.zeros(shared + 2 * user_width, np.float32)
    joined = np.empty((len(users), user_width + draw_width), np.float32)
    hidden = np.empty((2, user_width + draw_width + layout[4, OUTPUTS] + layout[5, OUTPUTS]), np.float32)
    for i in range(shared):
        seen[i] = pooled[i] = (draw[i] - values[i]) / values[shared + own + i]
    for k in range(len(users)):
        for i in range(shared, shared + own):
            seen[i] = (users[k, i - shared] - values[i]) / values[shared + own + i]
        _dense(weights, 0, seen, hidden[0], True)
        _dense(weights, 1, hidden[0], joined[k], True)
        for i in range(user_width):
            pooled[shared + i] += users[k, WEIGHT] * joined[k, i]
            pooled[shared + user_width + i] += joined[k, i] / len(users)
    _dense(weights, 2, pooled, hidden[0], True)
    _dense(weights, 3, hidden[0], hidden[1], True)
    for k in range(len(users)):
        for i in range(draw_width):
            joined[k, user_width + i] = hidden[1, i]
    _dense(weights, 4, hidden[1], hidden[0], False)
    out = Outputs(np.empty(layout[4, OUTPUTS]), np.empty((len(users), layout[6, OUTPUTS])))
    for i in range(len(out.time)):
        out.time[i] = hidden[0, i]
    for k in range(len(users)):
        _dense(weights, 5, joined[k], hidden[0], True)
        _dense(weights, 6, hidden[0], hidden[1], False)
        for i in range(out.start.shape[1]):
            out.start[k, i] = hidden[1, i]
    return out


@leaf
def _dense(weights: Weights, layer: int, inputs: Single, out: Single, activate: bool) -> None:
    first, width = np.uint64(weights.layout[layer, FIRST]), np.uint64(weights.layout[layer, OUTPUTS])
    values = weights.values
    for j in range(width):
        out[j] = values[first + j]
    for i in range(weights.layout[layer, INPUTS]):
        first, entry = first + width, inputs[i]
        for j in range(width):
            out[j] += entry * values[first + j]
    if activate:
        for j in range(width):
            out[j] = out[j] / (1.0 + math.exp(-out[j]))
