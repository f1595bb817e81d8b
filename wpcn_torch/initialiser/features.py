"""What the network sees of Phase II at one time and price.

Every feature ignores the order of users and antennas, phases, and the common scale of gains and noise.
Stored checkpoints depend on these features and on the sketch behind them: a change needs a new format version.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.protocol import Link, Real
from wpcn_torch.initialiser.beams import COVER, EXPOSURE, POWER, PRICE, SIGNAL, SINR, squared_norm
from wpcn_torch.initialiser.combiners import Combiners
from wpcn_torch.initialiser.sketch import EARLIER_JAMMING, ERROR, ESTIMATE, JAMMING, Sketch, sketch_phase_two
from wpcn_torch.runtime.compiled import inner, kernel
from wpcn_torch.search.demand import Demand, leak_elasticity, sinr_bounds, sinr_elasticity
from wpcn_torch.search.outlook import Outlook

DRAW_FEATURES, USER_FEATURES = 32, 20
WEIGHT = 0  # the user's feature by which users are pooled: its share of the SINRs' prices


class Survey(NamedTuple):
    draw: Real  # (DRAW_FEATURES,)
    users: Real  # (user, USER_FEATURES)
    outlook: Outlook  # by the sketch alone
    steepness: float  # the SINRs' part of `outlook.objective_by_haste`, which is positive
    sketch: Sketch


@kernel
def survey(link: Link, combiners: Combiners, demand: Demand, pmax_ps: float, time: float, price: float) -> Survey:
    sinr, leak_sinr = sinr_bounds(demand, time, time)
    ps_price = demand.efficiency_ap / (price * demand.efficiency_ps)
    sketch = sketch_phase_two(link, combiners, sinr, leak_sinr, ps_price)
    table, (ap, eve), ps = sketch.beams.table, link.G.shape, len(link.E)
    beams = prices = steepness = 0.0
    for k in range(len(table)):
        row_price = table[k, PRICE] * table[k, POWER] * table[k, SIGNAL] / sinr[k]
        beams, prices = beams + table[k, POWER], prices + row_price
        steepness += row_price * sinr_elasticity(demand.rates[k], time)
    ap_power, ps_cost = beams + sketch.ap_jamming, ps_price * sketch.ps_jamming
    objective, paid = ap_power + ps_cost, ap_power + ps_cost * sketch.surcharge
    steepness, tightness, leak_slope = steepness / paid, prices / paid, leak_elasticity(demand, time)
    outlook = Outlook(
        time,
        price,
        ap_power / demand.efficiency_ap,
        objective * price / demand.efficiency_ap,
        steepness - leak_slope * sketch.ap_jamming / ap_power,
        0.3 * ps_cost / objective + 1e-4,
        steepness - leak_slope * (1.0 - beams / objective),
        steepness**2 * max(1.0 - 1.0 / tightness, 0.0),
    )
    users = np.empty((len(table), USER_FEATURES))
    for k in range(len(table)):
        _describe_user(link, sketch, k, sinr[k], beams, prices, users[k])
    priced = by_ap = 0.0
    for i in range(eve):
        priced += sketch.beams.costs[i] ** 2
        by_ap += sketch.beams.costs[i] ** 2 * combiners.gains[0, i]
    error, jam_price = link.csi_error, ps_price / combiners.ps_gain
    sizes = (
        1.0 / ap,
        1.0 / ps,
        1.0 / eve,
        1.0 / len(table),
        math.tanh(0.3 * (ps - eve)),
        math.tanh(0.3 * (ap - eve)),
        math.tanh(0.3 * (ap - len(table))),
        math.tanh(0.3 * (ps - eve - len(table))),
    )
    values = (
        _log(error, 1e-5, 1.0),
        _log(leak_sinr, 1e-3, 1e3),
        _log(jam_price, 1e-5, 1e2),
        _log(sketch.surcharge, 1.0, 1e4),
        _log(combiners.weakest[0] / error, 0.1, 1e3),
        _log(combiners.weakest[1] / error, 0.1, 1e3),
        _log(combiners.weakest[2] / error, 0.1, 1e3),
        math.tanh(0.5 * _log(combiners.weakest[1] / error, 0.1, 1e3)),
        _log(combiners.weakest[1] * eve, 1e-3, 1.0),
        _log(error * priced, 1e-6, 10.0),
        _log(priced / jam_price, 0.1, 1e4),
        _log(by_ap, 1e-4, 10.0),
        min(by_ap, 5.0),
        sketch.ap_jamming / ap_power,
        _log(sketch.ap_jamming / beams, 1e-3, 1e3),
        ps_cost * sketch.surcharge / paid,
        _log(ps_cost / objective, 1e-4, 1.0),
        _log(tightness, 0.1, 1e3),
        leak_slope / steepness,
        _log(sketch.ps_jamming / pmax_ps, 0.1, 10.0),
        _log(ap_power / demand.pmax_ap, 0.1, 10.0),
        1.0 / link.k2 if link.k1 > 0.0 else 0.0,
        _log(link.receiver_distortion, 1e-6, 1.0),
        1.0 if sketch.feasible else 0.0,
    )
    draw = np.empty(DRAW_FEATURES)
    for i in range(DRAW_FEATURES):
        value = sizes[i] if i < len(sizes) else values[i - len(sizes)]
        draw[i] = value if abs(value) < 1e3 else 0.0
    return Survey(draw, users, outlook, steepness, sketch)


@inner
def _describe_user(link: Link, sketch: Sketch, k: int, sinr: float, beams: float, prices: float, out: Real) -> None:
    row, directions, kappa = sketch.beams.table[k], sketch.beams.directions, link.receiver_distortion
    (ap, eve), ps = link.G.shape, len(link.E)
    ap_gain, ps_gain = squared_norm(link.h[k]), squared_norm(link.f[k])
    overlap = priced = 0.0
    for j in range(len(directions)):
        total = 0j
        for a in range(directions.shape[1]):
            total += directions[k, a].conjugate() * directions[j, a]
        overlap += (total.real**2 + total.imag**2) * sketch.beams.table[j, POWER]
    for i in range(eve):
        priced += sketch.beams.shares[k, i, i].real
    values = (
        row[PRICE] * row[POWER] * row[SIGNAL] / sinr / prices,
        row[POWER] / beams,
        _log(sinr, 0.1, 1e5),
        _log(row[SIGNAL] / ap_gain, 1e-4, 1.0),
        _log(row[POWER] * row[SIGNAL] / row[SINR], 1.0, 1e3),
        _log(row[PRICE] / row[POWER], 0.1, 1e3),
        row[ESTIMATE],
        row[ERROR],
        _log(row[ESTIMATE] / row[ERROR], 1e-2, 1e2),
        _log(row[JAMMING], 1e-5, 1.0),
        _log(row[JAMMING] / row[EARLIER_JAMMING], 0.3, 3.0),
        _log(1.0 + row[COVER], 1.0, 1e3),
        _log(row[EXPOSURE], 1e-5, 10.0),
        priced / eve,
        row[POWER] / overlap,
        _log(row[SINR] / sinr, 1.0, 1e2),
        # The noise that jamming adds at this user if nothing is done to avoid it: by k3, then by k1.
        _log(1.0 + kappa * ap_gain * sketch.ap_jamming / ap, 1.0, 1e3),
        _log(1.0 + kappa * ps_gain * sketch.ps_jamming / ps, 1.0, 1e3),
        _log(1.0 + ap_gain * link.k1 * ((beams + sketch.ap_jamming) / ap) ** link.k2, 1.0, 1e3),
        _log(ps_gain * link.k1 * (sketch.ps_jamming / ps) ** link.k2, 1e-6, 1e3),
    )
    for i in range(USER_FEATURES):
        out[i] = values[i] if abs(values[i]) < 1e3 else 0.0


@inner
def _log(value: float, least: float, most: float) -> float:
    """Softly bounded, so that a draw far outside the training range looks like one at its edge."""
    return -math.log(1.0 / (value + least) + 1.0 / most) if value >= 0.0 else math.log(least)
