"""One draw's guess: look at Phase II, let the network correct the picture, move to its optimum, look again."""

import math
from typing import NamedTuple

from wpcn_torch.engines.protocol import Complex, Link
from wpcn_torch.initialiser.beams import POWER as BEAM_POWER
from wpcn_torch.initialiser.beams import squared_norm
from wpcn_torch.initialiser.combiners import Combiners, find_combiners
from wpcn_torch.initialiser.features import Survey, survey
from wpcn_torch.initialiser.forward import Outputs, Weights, forward
from wpcn_torch.initialiser.times import Setting, Times, best_price, choose_times, filling, most_yield
from wpcn_torch.runtime.compiled import inner, kernel
from wpcn_torch.search.curve import plan_charging
from wpcn_torch.search.demand import GOLDEN, least_power

_MOST_ROUNDS = 7
_NEAR = 0.15  # a move up to this, in the logarithm of a power, needs no second look
_PEAK = 1.5  # the loudest antenna's power over the mean
_AUDIBLE = 1e-7  # of the noise; the native engine leaves weaker distortion out


class Estimate(NamedTuple):
    times: Times
    survey: Survey  # the last, from which the times came
    outputs: Outputs
    combiners: Combiners
    distorts: tuple[bool, bool]  # whether the AP's and the PS's distortion are likely to matter


@kernel
def estimate(weights: Weights, link: Link, setting: Setting) -> Estimate:
    """Look at Phase II where the optimum seems to be, until the optimum is where it looked."""
    combiners, times = find_combiners(link), _first_guess(setting, len(link.G))
    rounds = 0
    while True:
        time, price, rounds = times.time, times.price, rounds + 1
        seen = survey(link, combiners, setting.demand, setting.pmax_ps, time, price)
        outputs = forward(weights, seen.draw, seen.users)
        if seen.sketch.feasible:
            times = choose_times(setting, seen.outlook, seen.steepness, outputs.time)
        else:
            times = filling(min(time * (1.0 + 0.01 * 2.5**rounds), 0.5 * (time + setting.longest)), price)
        move = abs(time / times.time - 1.0) * seen.steepness
        move += abs(math.log(times.price / price)) * math.sqrt(seen.outlook.ap_by_price)
        if rounds == _MOST_ROUNDS or not move > _NEAR:
            return Estimate(times, seen, outputs, combiners, _distorts(link, seen))


@inner
def _distorts(link: Link, seen: Survey) -> tuple[bool, bool]:
    ap_power, ps_power = seen.sketch.ap_jamming, seen.sketch.ps_jamming
    for k in range(len(link.h)):
        ap_power += seen.sketch.beams.table[k, BEAM_POWER]
    return _is_heard(link, link.h, ap_power), _is_heard(link, link.f, ps_power)


@inner
def _is_heard(link: Link, channels: Complex, power: float) -> bool:
    antennas = channels.shape[1]
    loudest = _PEAK * power / antennas
    gain = 1.0 / loudest
    for k in range(len(channels)):
        gain = max(gain, squared_norm(channels[k]) / antennas)
    return loudest > 0.0 and link.k1 * loudest**link.k2 * gain > _AUDIBLE


@inner
def _first_guess(setting: Setting, antennas: int) -> Times:
    """The optimum if the channels were typical of their sizes, and needed no jamming."""
    low, high = math.log(setting.shortest), math.log(setting.longest)
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = _typical(setting, antennas, math.exp(left)), _typical(setting, antennas, math.exp(right))
    for _ in range(13):
        if at_left[0] < at_right[0]:
            high, right, at_right = right, left, at_left
            left = high - GOLDEN * (high - low)
            at_left = _typical(setting, antennas, math.exp(left))
        else:
            low, left, at_left = left, right, at_right
            right = low + GOLDEN * (high - low)
            at_right = _typical(setting, antennas, math.exp(right))
    place, marginal = (left, at_left[1]) if at_left[0] < at_right[0] else (right, at_right[1])
    time = min(max(math.exp(place), setting.shortest), setting.longest)
    return filling(time, 1.0 + min(marginal, 10.0 * best_price(setting.curve)))


@inner
def _typical(setting: Setting, antennas: int, time: float) -> tuple[float, float]:
    """The energy and the marginal cost of charging. Where it cannot be done, a huge energy that leads back."""
    demand, users, load = setting.demand, len(setting.demand.rates), 0.0
    for k in range(users):
        load += (1.0 - 2.0 ** (-demand.rates[k] / time)) / antennas
    room = 1.0 - load * (1.0 if users > antennas else 1.0 - 1.0 / users)
    if room <= 0.0:
        return 1e250 / time, math.inf
    ap_energy = time * (least_power(demand, time) / (room * demand.efficiency_ap) + demand.circuit_ap)
    charging = plan_charging(setting.curve, ap_energy - demand.battery, 1.0 - time, False)
    if not charging.cost < math.inf:
        return 1e100 * ap_energy / (demand.battery + (1.0 - time) * most_yield(setting.curve) + 1e-100), math.inf
    return charging.cost + ap_energy + time * demand.circuit_ps, charging.marginal
