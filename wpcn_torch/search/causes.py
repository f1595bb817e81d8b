"""Why a draw has no design. Each cause is true whenever it is given, and `CERTIFICATE` says least."""

import math
from enum import IntEnum

from wpcn_torch.linalg.vectors import squared_norm
from wpcn_torch.model.conditions import AP, BEAM, FIRST, SIGN
from wpcn_torch.runtime.compiled import kernel
from wpcn_torch.search.demand import least_ap_energy
from wpcn_torch.search.state import Search, most_ap_energy
from wpcn_torch.verify.free_bound import Users, least_power


class Cause(IntEnum):
    NONE = 0
    UNHEARD = 1
    NO_TOLERANCE = 2
    UNHIDDEN = 3
    NO_TIME = 4
    RECEIVER = 5
    ANTENNAS = 6
    PMAX = 7
    FREE_HARVEST = 8
    HARVEST = 9
    CERTIFICATE = 10
    OWN = 11
    NULLED = 12


_FREE = "even beams free of interference need more"
REASONS = {  # each takes the cause's number
    Cause.UNHEARD: "rate: user {:.0f} has a zero channel, within user_csi_error or on the directions open to its beam",
    Cause.NULLED: "leakage: user {:.0f} may leak nothing, and every beam that reaches them reaches an eavesdropper",
    Cause.NO_TOLERANCE: "leakage: rate_tol is 0, and every beam leaks to some channel within csi_error",
    Cause.UNHIDDEN: "leakage: with no jamming, nothing hides a beam from an eavesdropper without noise",
    Cause.NO_TIME: "rate: Phase II has no time",
    Cause.RECEIVER: "rate: the receivers' distortion (k3) allows less than {:.4g} bit/s/Hz",
    Cause.ANTENNAS: "rate: the AP has too few antennas to keep these users' beams apart",
    Cause.PMAX: f"pmax_ap: {_FREE} power than the AP may radiate",
    Cause.FREE_HARVEST: f"harvest: {_FREE} energy than the AP can gather",
    Cause.HARVEST: "harvest: the AP cannot gather the energy that the rates need",
    Cause.CERTIFICATE: "rate: no design serves the rates within all the constraints; explain says what to relax",
    Cause.OWN: "constraints: by Clarabel's certificates, no design serves the rates within your own constraints",
}


@kernel
def obstacle(search: Search) -> tuple[int, float]:
    """A cause that rules out every design with no solve, and its number."""
    conditions, users = search.conditions, search.demand.users
    for k in range(len(users.rows)):
        if users.gains[k] == 0.0:
            row, is_nulled = conditions.table[users.rows[k]], False
            is_heard = squared_norm(conditions.channels[row[FIRST], : conditions.ap]) > 0.0
            for c in range(len(conditions.table) * is_heard):  # a beam that nulls the eavesdroppers needs no condition
                is_leak = conditions.table[c, SIGN] < 0 and conditions.table[c, BEAM] == row[BEAM]
                is_nulled |= is_leak and conditions.constant[c] == math.inf and conditions.radii[row[FIRST], AP] == 0.0
            return Cause.NULLED.value if is_nulled else Cause.UNHEARD.value, float(row[BEAM])
    for c in range(len(conditions.table)):
        if conditions.table[c, SIGN] < 0 and conditions.constant[c] < math.inf:
            if conditions.rate[c] == 0.0:
                return Cause.NO_TOLERANCE.value, 0.0
            if conditions.constant[c] == 0.0 and not conditions.sends[-2]:
                return Cause.UNHIDDEN.value, 0.0
    return Cause.NO_TIME.value if len(users.rows) and search.window[1] == 0.0 else Cause.NONE.value, 0.0


@kernel
def cause_of(search: Search, is_given: bool) -> tuple[int, float]:
    """For a draw that is proved infeasible: the cause, and its number."""
    demand, users, time = search.demand, search.demand.users, search.window[1] if is_given else 1.0
    for k in range(len(users.rows)):
        most = time * math.log2(1.0 + 1.0 / users.distortion[k]) if users.distortion[k] > 0.0 else math.inf
        if users.rates[k] >= most:
            return Cause.RECEIVER.value, most
    if not least_power(users, time) <= demand.limits[AP]:
        roomy = Users(users.rows, users.rates, users.gains, users.distortion, 2 * len(users.rows))
        return Cause.ANTENNAS.value if least_power(roomy, time) < least_power(users, time) else Cause.PMAX.value, 0.0
    if math.isnan(search.window[0]) or (is_given and least_ap_energy(demand, time) > most_ap_energy(search, time)):
        return Cause.FREE_HARVEST.value, 0.0
    return Cause.HARVEST.value if search.has_served else Cause.CERTIFICATE.value, 0.0
