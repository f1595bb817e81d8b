"""Searches along one number, as steps that a kernel drives with its own function.

bracket = golden(low, high)
while is_wider(bracket, tolerance):
    bracket = narrowed(bracket, function(bracket.next))
"""

import math
from typing import NamedTuple

from wpcn_torch.runtime.compiled import leaf

_SHORT = 0.5 * (3.0 - math.sqrt(5.0))


class Bracket(NamedTuple):
    low: float
    high: float
    best: float  # the lowest point so far, and its value
    value: float
    next: float


@leaf
def golden(low: float, high: float) -> Bracket:
    """Begin a golden-section search for a minimum."""
    return Bracket(low, high, math.nan, math.inf, low + _SHORT * (high - low))


@leaf
def is_wider(bracket: Bracket, tolerance: float) -> bool:
    """False too once rounding leaves no new point to try."""
    low, high, best, _, following = bracket
    return high - low > tolerance and low < following < high and following != best


@leaf
def narrowed(bracket: Bracket, value: float) -> Bracket:
    """Take in the value at `bracket.next`. Of two equal values, infinite ones too, the later point counts as lower."""
    low, high, best, least, tried = bracket
    if math.isnan(best):
        best, least = tried, value
    elif value < least or (value == least and tried > best):
        low, high = (best, high) if tried > best else (low, best)
        best, least = tried, value
    else:
        low, high = (low, tried) if tried > best else (tried, high)
    farther = high if high - best > best - low else low
    return Bracket(low, high, best, least, best + _SHORT * (farther - best))
