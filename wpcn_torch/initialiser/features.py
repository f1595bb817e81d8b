"""What the network sees of Phase II at one time and price.

Every feature ignores the order of users and antennas, phases, and the common scale of gains and noise.
Stored checkpoints depend on these features and on the sketch behind them: a change needs a new format version.
"""

import math
from typing import NamedTuple

import numpy as np

from wpcn_torch.initialiser.beams import COVER, EXPOSURE, NOISE, POWER, PRICE, SIGNAL, SINR
from wpcn_torch.initialiser.leaks import EARLIER_JAMMING, ERROR, ESTIMATE, JAMMING
from wpcn_torch.initialiser.link import RADIUS, RATE, RECEIVER, RESIDUAL, TOLERATED, Link
from wpcn_torch.initialiser.sketch import Sketch, disturbance
from wpcn_torch.linalg.arrays import Real
from wpcn_torch.linalg.vectors import overlap, squared_norm
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.conditions import AP, FIRST, PS, SIGN, Conditions, sinr_elasticity, sinr_for
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.search.demand import Demand
from wpcn_torch.search.outlook import Outlook

DRAW_FEATURES, USER_FEATURES = 40, 24
WEIGHT = 0  # the user's feature by which users are pooled: its share of the SINRs' prices


class Survey(NamedTuple):
    draw: Real  # (DRAW_FEATURES,)
    users: Real  # (user, USER_FEATURES)
    outlook: Outlook  # by the sketch alone
    steepness: float  # the SINRs' part of `outlook.objective_by_haste`, which is positive
    sketch: Sketch


@kernel
def survey(conditions: Conditions, link: Link, demand: Demand, sketch: Sketch, time: float, price: float) -> Survey:
    ps_price, combiners = demand.efficiency_ap / (price * demand.efficiency_ps), sketch.combiners
    table, (eve, ap), ps = sketch.beams.table, link.G.shape, link.E.shape[1]
    beams = prices = steepness = tolerated = receiver = noisiest = 0.0
    for k in range(len(table)):
        row_price = _row_price(link, table, k, time)
        beams, prices, noisiest = beams + table[k, POWER], prices + row_price, max(noisiest, table[k, NOISE])
        steepness += row_price * sinr_elasticity(link.numbers[k, RATE], time)
        tolerated += link.numbers[k, TOLERATED] / len(table)
        receiver += link.numbers[k, RECEIVER] / len(table)
    ap_power, ps_cost = beams + sketch.ap_jamming, ps_price * sketch.ps_jamming
    objective, ps_paid = ap_power + ps_cost, ps_cost * sketch.surcharge / combiners.radiated
    paid = objective if noisiest > 1.0 else ap_power + ps_paid  # the harm to the users counts once
    steepness, tightness, leak_slope = steepness / paid, prices / paid, sinr_elasticity(tolerated, time)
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
        _describe_user(link, sketch, k, time, beams, prices, users[k])
    priced = by_ap = 0.0
    for i in range(eve):
        priced += sketch.beams.costs[i] ** 2
        by_ap += sketch.beams.costs[i] ** 2 * combiners.gains[0, i]
    error, jam_price = link.csi_error, ps_price / combiners.ps_gain
    drowned = link.eve_noise * priced / (sketch.ap_jamming + ps_paid + 1e-3 * beams)
    most, least = _limits_met(conditions, link, sketch)
    sizes = (
        1.0 / ap,
        1.0 / max(ps, 0.5),
        1.0 / eve,
        1.0 / len(table),
        math.tanh(0.3 * (ps - eve)),
        math.tanh(0.3 * (ap - eve)),
        math.tanh(0.3 * (ap - len(table))),
        math.tanh(0.3 * (ps - eve - len(table))),
    )
    values = (
        _log(error, 1e-5, 1.0),
        _log(sinr_for(tolerated, time), 1e-3, 1e3),
        _log(jam_price, 1e-5, 1e2),
        _log(sketch.surcharge, 1.0, 1e4),
        _log(combiners.weakest[0] / error, 0.1, 1e3),
        _log(combiners.weakest[1] / combiners.ps_error, 0.1, 1e3),
        _log(combiners.weakest[2] / error, 0.1, 1e3),
        math.tanh(0.5 * _log(combiners.weakest[1] / combiners.ps_error, 0.1, 1e3)),
        _log(combiners.weakest[1] * eve, 1e-3, 1.0),
        _log(error * priced, 1e-6, 10.0),
        _log(priced / jam_price, 0.1, 1e4),
        _log(by_ap, 1e-4, 10.0),
        min(by_ap, 5.0),
        sketch.ap_jamming / ap_power,
        _log(sketch.ap_jamming / beams, 1e-3, 1e3),
        ps_paid / (ap_power + ps_paid),
        _log(ps_cost / objective, 1e-4, 1.0),
        _log(tightness, 0.1, 1e3),
        leak_slope / steepness,
        _log(sketch.ps_jamming / demand.limits[PS], 0.1, 10.0),
        _log(ap_power / demand.pmax_ap, 0.1, 10.0),
        1.0 / link.amplifiers[PS, 1] if link.amplifiers[PS, 0] > 0.0 else 0.0,
        _log(receiver, 1e-6, 1.0),
        1.0 if sketch.feasible else 0.0,
    )
    since_format_3 = (
        _log(1.0 / combiners.radiated, 0.1, 1e3),
        _log(combiners.ps_error / error, 0.1, 1e2),
        _log(drowned, 1e-2, 1e2),
        drowned / (1.0 + drowned),
        1.0 / max(link.eavesdroppers, 0.5),
        _log(most, 0.1, 1e2),
        _log(least, 0.1, 1e3),
        1.0 if noisiest > 1.0 else 0.0,
    )
    draw, joined = np.empty(DRAW_FEATURES), sizes + values + since_format_3
    for i in range(DRAW_FEATURES):
        draw[i] = joined[i] if abs(joined[i]) < 1e3 else 0.0
    return Survey(draw, users, outlook, steepness, sketch)


@leaf
def _row_price(link: Link, table: Real, k: int, time: float) -> float:
    """∂objective/∂log Γ."""
    return float(table[k, PRICE] * table[k, POWER] * table[k, SIGNAL] / sinr_for(link.numbers[k, RATE], time))


@leaf
def _limits_met(conditions: Conditions, link: Link, sketch: Sketch) -> tuple[float, float]:
    """Of the conditions that the sketch ignores: the most that it takes of a cap, and the most that it lacks."""
    most, least, ap, ps = 0.0, 0.0, conditions.ap, max(link.E.shape[1], 1)
    for c in range(2, len(conditions.table)):
        if conditions.table[c, SIGN] == 0:
            channel = conditions.channels[conditions.table[c, FIRST]]
            heard = sketch.ap_jamming * squared_norm(channel[:ap]) / ap
            heard += sketch.ps_jamming * squared_norm(channel[ap:]) / ps
            for k in range(len(link.h)):
                amplitude = 0j
                for a in range(len(link.basis)):
                    amplitude += overlap(channel[:ap], link.basis[a]) * sketch.beams.directions[k, a]
                heard += sketch.beams.table[k, POWER] * abs(amplitude) ** 2
            most, least = max(most, heard / conditions.constant[c]), max(least, -conditions.constant[c] / heard)
    return most, least


@leaf
def _describe_user(link: Link, sketch: Sketch, k: int, time: float, beams: float, prices: float, out: Real) -> None:
    table, directions, residual = sketch.beams.table, sketch.beams.directions, link.numbers[k, RESIDUAL]
    row, (eve, ap), ps, amplifiers = table[k], link.G.shape, max(link.E.shape[1], 1), link.amplifiers
    ap_gain, ps_gain, sinr = squared_norm(link.h[k]), squared_norm(link.f[k]), sinr_for(link.numbers[k, RATE], time)
    crowding = priced = 0.0
    for j in range(len(directions)):
        crowding += abs(overlap(directions[k], directions[j])) ** 2 * table[j, POWER]
    for i in range(eve):
        priced += sketch.beams.shares[k, i, i].real
    disturbed = disturbance(link, sketch.combiners, table, k, sketch.ap_jamming, sketch.ps_jamming)
    values = (
        _row_price(link, table, k, time) / prices,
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
        row[POWER] / crowding,
        _log(row[SINR] / sinr, 1.0, 1e2),
        # The noise that jamming adds at this user if nothing is done to avoid it: itself, then its distortion.
        _log(1.0 + residual * ap_gain * sketch.ap_jamming / ap, 1.0, 1e3),
        _log(1.0 + residual * ps_gain * sketch.ps_jamming / ps, 1.0, 1e3),
        _log(
            1.0 + ap_gain * distortion((beams + sketch.ap_jamming) / ap, amplifiers[AP, 0], amplifiers[AP, 1]), 1.0, 1e3
        ),
        _log(ps_gain * distortion(sketch.ps_jamming / ps, amplifiers[PS, 0], amplifiers[PS, 1]), 1e-6, 1e3),
        # From here on they came with format 3.
        _log(row[NOISE], 0.0, 1e2),
        _log((1.0 + disturbed) / row[NOISE], 0.3, 10.0),
        _log(link.numbers[k, RADIUS] ** 2 * (beams - row[POWER]), 1e-3, 1e2),
        _log(link.numbers[k, RADIUS] / math.sqrt(row[SIGNAL]), 1e-2, 1.0),
    )
    for i in range(USER_FEATURES):
        out[i] = values[i] if abs(values[i]) < 1e3 else 0.0


@leaf
def _log(value: float, least: float, most: float) -> float:
    """Softly bounded, so that a draw far outside the training range looks like one at its edge."""
    return -math.log(1.0 / (value + least) + 1.0 / most) if value >= 0.0 else math.log(least)
