"""Bounds on the energy at one duration, from a few points of Phase II's trade-off.

The PS's jamming energy is convex in the AP's energy, so solves give tangents below it and chords above it.
Phase I's cost, which need not be convex, is added to each and minimised by a scan. Points are the rows of
an array, in rising order of the AP's energy.
"""

import math

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.scalar import golden, is_wider, narrowed
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.search.curve import Curve, plan_charging

AP_ENERGY, JAM_ENERGY, TANGENT = range(3)
_SAMPLES = 24
_RESOLUTION = 1e-6  # of the AP's energy
# The battery, the charging time, whether that time is fixed, and the multiple of its supply that the AP may spend.
_Setting = tuple[float, float, bool, float]


@leaf
def lower_bound(curve: Curve, setting: _Setting, points: Real, least: float, most: float) -> tuple[float, float]:
    """The least energy that the tangents allow, and the AP's energy there."""
    best, where = math.inf, least
    for i in range(len(points)):
        ap, jam, tangent = points[i, AP_ENERGY], points[i, JAM_ENERGY], points[i, TANGENT]
        low, high = min(least, points[0, AP_ENERGY]), max(most, points[-1, AP_ENERGY])
        for j in range(len(points)):  # keep the stretch on which this tangent is the highest
            lead = jam - points[j, JAM_ENERGY] - points[j, TANGENT] * (points[j, AP_ENERGY] - ap)
            turn = tangent - points[j, TANGENT]
            if turn > 0.0:
                high = min(high, ap + lead / turn)
            elif turn < 0.0:
                low = max(low, ap + lead / turn)
            elif lead < 0.0:
                high = -math.inf
        if low <= high:
            energy, at = _cheapest_on_line(curve, setting, ap, jam, tangent, low, high)
            if energy < best:
                best, where = energy, at
    return best, where


@leaf
def upper_bound(curve: Curve, setting: _Setting, points: Real) -> tuple[float, int, float]:
    """The least energy of a mix of two neighbours: the energy, the first of them, and the second's share."""
    best, first, share = math.inf, 0, 0.0
    for i in range(len(points)):
        ap, jam, after = points[i, AP_ENERGY], points[i, JAM_ENERGY], min(i + 1, len(points) - 1)
        width = points[after, AP_ENERGY] - ap
        chord = (jam - points[after, JAM_ENERGY]) / width if width > 0.0 else 0.0
        energy, at = _cheapest_on_line(curve, setting, ap, jam, chord, ap, ap + width)
        if energy < best:
            best, first, share = energy, i, (at - ap) / width if width > 0.0 else 0.0
    return best, first, share


@leaf
def _cheapest_on_line(
    curve: Curve, setting: _Setting, ap: float, jam: float, fall: float, low: float, high: float
) -> tuple[float, float]:
    """Minimise the energy for AP energies in [low, high], where jamming falls along a line through (ap, jam)."""
    line = (ap, jam, fall)
    best, where = _energy(curve, setting, line, low), low
    low = min(max(low, setting[0]), high)  # up to the battery the energy is linear
    before, here = math.inf, _energy(curve, setting, line, low)
    if here < best:
        best, where = here, low
    width = (high - low) / _SAMPLES
    for i in range(_SAMPLES + 1 if width > 0.0 else 0):
        after = _energy(curve, setting, line, low + (i + 1) * width) if i < _SAMPLES else math.inf
        if here < best:
            best, where = here, low + i * width
        if here < before and here <= after and min(before, after) - here > 1e-10 * abs(here):
            bracket = golden(low + max(i - 1, 0) * width, low + min(i + 1, _SAMPLES) * width)
            while is_wider(bracket, _RESOLUTION * bracket.high):
                bracket = narrowed(bracket, _energy(curve, setting, line, bracket.next))
            if bracket.value < best:
                best, where = bracket.value, bracket.best
        before, here = here, after
    return best, where


@leaf
def _energy(curve: Curve, setting: _Setting, line: tuple[float, float, float], ap_energy: float) -> float:
    battery, time, fixed, stretch = setting
    return (
        plan_charging(curve, ap_energy / stretch - battery, time, fixed).cost
        + ap_energy
        + line[1]
        - line[2] * (ap_energy - line[0])
    )
