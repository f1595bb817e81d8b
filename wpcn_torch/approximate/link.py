"""One draw's conditions as the approximation sees them: the served users, and all eavesdroppers' antennas."""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Complex, Real, Whole
from wpcn_torch.linalg.vectors import add_scaled_vector, extend_basis, overlap, scale_rows, squared_norm, total_power
from wpcn_torch.model.conditions import AP, BEAM, FIRST, SIGN, WIDTH, Conditions, U
from wpcn_torch.model.precision import LEAST_CSI_ERROR
from wpcn_torch.runtime.compiled import kernel

# Columns of `Link.numbers`: the two rates, what a user hears of its own signal and of jamming, and its ball's radius.
RATE, TOLERATED, RECEIVER, RESIDUAL, RADIUS = range(5)


class Link(NamedTuple):
    """The users' channels are divided by their noise's amplitude, and the eavesdropper's by ‖Ĝ‖."""

    places: Whole  # (user,) each one's condition
    numbers: Real  # (user, 5)
    h: Complex  # (user, ap)
    f: Complex  # (user, ps)
    G: Complex  # (eve, ap); one row of zeros if nothing can leak
    E: Complex  # (eve, ps)
    width: int  # the rows of each eavesdropper
    eve_gain: float  # ‖Ĝ‖²
    eve_noise: float  # over that
    eavesdroppers: int
    csi_error: float  # of a ball that holds each eavesdropper's own
    amplifiers: Real
    basis: Complex  # (rank, ap): the span of h and G
    spanned: Complex  # (user + eve, rank): those in that basis


@kernel
def make_link(conditions: Conditions) -> Link:
    """Read the rate conditions (C1) and the leakage conditions (C2). Caps and bystanders are left out."""
    table, channels, ap = conditions.table, conditions.channels, conditions.ap
    places, columns = np.empty(len(table), np.int64), np.full(len(channels), -1)
    tolerated, users, eve, eavesdroppers = np.ones(len(conditions.sends)), 0, 0, 0
    noise = radius = 0.0
    for c in range(len(table)):
        if table[c, SIGN] > 0 and conditions.constant[c] < math.inf:
            places[users], users = c, users + 1
        elif table[c, SIGN] < 0 and conditions.constant[c] < math.inf:
            tolerated[table[c, BEAM]], noise = conditions.rate[c], conditions.constant[c]
            is_new = eve == 0 or columns[eve - 1] < table[c, FIRST]
            eavesdroppers += is_new
            for column in range(table[c, FIRST], table[c, FIRST] + table[c, WIDTH] * is_new):
                columns[eve], eve, radius = column, eve + 1, max(radius, conditions.radii[column, AP])
    rows, numbers = users + max(eve, 1), np.empty((users, 5))
    at_ap, at_ps = np.zeros((rows, ap), np.complex128), np.zeros((rows, channels.shape[1] - ap), np.complex128)
    for i in range(users + eve):
        channel = channels[table[places[i], FIRST] if i < users else columns[i - users]]
        unit = 1.0 / math.sqrt(-conditions.constant[places[i]]) if i < users else 1.0
        add_scaled_vector(at_ap[i], unit + 0j, channel[:ap])
        add_scaled_vector(at_ps[i], unit + 0j, channel[ap:])
        if i < users:
            c, beam = places[i], table[places[i], BEAM]
            numbers[i, RATE], numbers[i, TOLERATED] = conditions.rate[c], tolerated[beam]
            numbers[i, RECEIVER], numbers[i, RESIDUAL] = -conditions.weights[c, beam], -conditions.weights[c, U]
            numbers[i, RADIUS] = unit * math.sqrt(conditions.radii[table[c, FIRST], AP])
            for n in range(ap if eve == 0 and len(conditions.spaces) else 0):  # a beam that nulls the eavesdroppers
                at_ap[i, n] = unit * overlap(channel[:ap], conditions.spaces[beam, :, n]).conjugate()
    gain = total_power(at_ap[users:]) if eve else 1.0
    scale_rows(at_ap[users:], 1.0 / math.sqrt(gain))
    scale_rows(at_ps[users:], 1.0 / math.sqrt(gain))
    basis, rank = np.zeros((ap + 1, ap), np.complex128), 0
    for i in range(rows):
        if rank < ap:
            add_scaled_vector(basis[rank], 1.0 + 0j, at_ap[i])
            rank = extend_basis(basis, rank, math.sqrt(squared_norm(at_ap[i])))
    spanned = np.empty((rows, rank), np.complex128)
    for i in range(rows):
        for a in range(rank):
            spanned[i, a] = overlap(basis[a], at_ap[i])
    h, f, G, E = at_ap[:users], at_ps[:users], at_ap[users:], at_ps[users:]
    width, noise, error = max(eve // max(eavesdroppers, 1), 1), noise / gain, max(radius / gain, LEAST_CSI_ERROR)
    places, amplifiers, basis = places[:users], conditions.amplifiers, basis[:rank]
    return Link(places, numbers, h, f, G, E, width, gain, noise, eavesdroppers, error, amplifiers, basis, spanned)
