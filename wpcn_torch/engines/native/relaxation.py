"""When a station needs all its antennas.

A solve first leaves out transmit distortion (C12 to C14) and the antennas' caps, so that it can work in the channels'
span. That is a relaxation, whose optimum stands unless one of them matters there. `loads`, (antenna,), are the watts
of the signals on each antenna.
"""

import math

from wpcn_torch.engines.native.conic_form import ROW, ConicForm
from wpcn_torch.engines.native.geometry import antennas_of, capped_antenna, columns_of
from wpcn_torch.engines.protocol import Query
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import FIRST, Conditions
from wpcn_torch.runtime.compiled import leaf

_NEGLIGIBLE = 5e-8  # distortion, as a share of the noise: well within the margins that the search keeps
_NEARLY = 0.999  # of an antenna's cap


@leaf
def distorts(conditions: Conditions, query: Query, loads: Real, station: int) -> bool:
    """Whether the station's distortion η(loads) adds to its power, or takes of any condition's constant, noticeably."""
    k1, k2 = conditions.amplifiers[station]
    power = added = taken = 0.0
    for n in range(*antennas_of(conditions, station)):
        worst, noise = 0.0, distortion(loads[n], k1, k2)
        for c in range(2, len(conditions.table)):
            weight, (first, last) = conditions.weights[c, len(conditions.sends) + station], columns_of(conditions, c)
            for column in range(first, last if weight < 0.0 and query.constant[c] < math.inf else 0):
                gain = abs(conditions.channels[column, n]) ** 2 + conditions.radii[column, station]
                worst = max(worst, -weight * gain / (abs(query.constant[c]) + query.demand[c]))
        power, added, taken = power + loads[n], added + noise, taken + noise * worst
    return taken > _NEGLIGIBLE or added > _NEGLIGIBLE * power


@leaf
def is_crowded(conditions: Conditions, conic: ConicForm, query: Query, loads: Real, station: int) -> bool:
    """Whether one of the station's antennas nearly breaks a cap that the conic form leaves out."""
    (low, high), crowded = antennas_of(conditions, station), False
    for c in range(len(conditions.table)):
        n = capped_antenna(conditions, c)
        if conic.places[c, ROW] < 0 and low <= n < high:
            heard = loads[n] * abs(conditions.channels[conditions.table[c, FIRST], n]) ** 2
            crowded |= not heard < _NEARLY * query.constant[c]
    return crowded
