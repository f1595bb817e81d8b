"""The first iterate: nearly zero-forcing beams, the best time split for them, and noise shaped like their leak."""

import torch

from wpcn_torch.network.beams import update_beams, update_costs
from wpcn_torch.network.charging import first_beam, retime
from wpcn_torch.network.controller import TIMES, Steering
from wpcn_torch.network.matrices import (
    TINY,
    congruence,
    identity,
    inner,
    inverse,
    least_eigenvalue,
    outer,
    solve,
    total,
    trace,
)
from wpcn_torch.network.system import Iterate, System

_LADDERS = ((3.6, 19), (0.6, 5), (0.3, 3))  # the half-width and the points of each search for the charging power


def start(system: System, steer: Steering) -> Iterate:
    x, ap = Iterate(), system.stations[0]
    gain = inner(ap.to_users, ap.to_users)
    x.time = x.price = torch.ones_like(ap.watts)
    x.direction, x.power = ap.to_users * gain.rsqrt(), system.required(x.time) / gain
    x.rate_price, x.leak_price, x.moves, x.history = 30 * x.power, 0 * x.power, {}, {}
    x.noise = [0 * station.gram[:, :, :1] for station in system.stations]
    update_costs(system, x)
    update_beams(system, x, x.noise[0], most=1e3)
    if (gram := system.charging_gram) is not None:
        x.charging, x.shortest, x.price = first_beam(system, gram), 0.1 * x.time, 10 * x.price
        unsteered = dict.fromkeys(TIMES.split(), 0 * x.time)
        for width, points in _LADDERS:
            before = system.required(x.time)
            retime(system, x, steer, unsteered, width, points)
            growth = system.required(x.time) / before
            x.power, x.rate_price = x.power * growth, x.rate_price * growth
        x.shortest = 0.8 * x.time
        update_costs(system, x)
    _start_noise(system, x, steer)
    return x


def _start_noise(system: System, x: Iterate, steer: Steering) -> None:
    """The cheapest U and Z that give the eavesdropper the covariance N, which is the leak that it would else hear.

    With J = D⁻¹Ĝ, K = D_Z⁻¹Ê and W = ĜᴴJ + ÊᴴK, they are U = J·W⁻¹NW⁻¹·Jᴴ and likewise Z, and the multiplier Y is
    W⁻¹. The PS is trusted only as far as it reaches the eavesdropper in every direction despite the error.
    """
    ap, tolerated = system.stations[0], system.tolerated(x.time)
    error, need, seen = ap.radius, x.power / tolerated, ap.to_eve.mH @ x.direction
    cheapest = [solve(cost, station.to_eve) for station, cost in zip(system.stations, x.noise_cost, strict=True)]
    reaches = [station.to_eve.mH @ link for station, link in zip(system.stations, cheapest, strict=True)]
    grams, eye = [station.to_eve.mH @ station.to_eve for station in system.stations], identity(seen)
    harm, drowned = x.rate_price * inner(ap.to_users, ap.to_users), 1 + system.eve_noise / (need * error)
    levels = [x.power / total(x.power), tolerated, 20 * error, x.rate_price / x.power, 7 * inner(seen, seen), drowned]
    levels += [x.signal * x.rate_price / harm, 1 + harm * system.uncancelled, 1 + harm * x.chords[0].mean(3, True)]
    levels += [1 + system.numbers["circuit_ap_w"] / (ap.consumed * total(x.power)), x.price, system.required(x.time)]
    levels += [size + 0 * error for size in (*ap.to_eve.shape[1::2], len(eye), x.power.shape[2])]
    for station, gram, reach in zip(system.stations, grams, reaches, strict=True):
        weakest, size = least_eigenvalue(gram) / station.radius, trace(reach) + TINY
        levels += [
            weakest,
            size,
            least_eigenvalue(reach) / (size * error),
            inner(seen, solve(gram + error * eye, seen)),
        ]
    if len(grams) > 1:
        levels += [least_eigenvalue(grams[1] + share * grams[0]) / ((1 + share) * error) for share in (1.0, 0.2)]
        levels += [20 + 0 * error, cheapest[1].shape[3] + 0 * error]
    step = steer("start", [x.time], levels)

    # The eavesdropper's own noise hides a part of the leak, and what it hides needs no price.
    exposed = 1 / (1 + (step["quiet"].exp() * (drowned - 1) / 3) ** 2) + 1e-14
    leak = need * exposed * (0.3 * step["seen"].exp() * outer(seen) + 2 * step["unseen"].exp() * error * eye)
    shift = step["shift"].exp() * error * eye
    reach, trust, lift = reaches[0] + shift, 0 * error, 1 + 0 * error
    if len(grams) > 1:
        trust = (3 * weakest.log() + 2 * step["trust"] - 2).sigmoid()
        lift = (size.log() * (trust - 1) + step["lift"]).exp()
        reach = reach + lift * (reaches[1] + size * shift)
    price = inverse(reach)
    wanted = congruence(price, leak.sum(2, keepdim=True))
    # Noise along a beam hides it from any eavesdropper, and a floor lets every direction grow later.
    cover = need * exposed * (0.1 * (1 - trust) * (len(grams) > 1) + 1e-4) * (2 * step["cover"]).exp()
    along = total(cover * outer(solve(x.noise_cost[0], x.direction)))
    at_ap = total(congruence(cheapest[0], wanted)) * step["size_ap"].exp() + along
    x.noise = [at_ap + 0.01 * step["floor"].exp() * trace(at_ap) * inverse(x.noise_cost[0])]
    x.ball = [1.5 * (need * need.amax(2, keepdim=True)).sqrt() * step["ball_ap"].exp()]
    if len(grams) > 1:
        at_ps = total(congruence(lift * cheapest[1], wanted)) * step["size_ps"].exp()
        x.noise.append(at_ps + 1e-12 * trace(at_ap) * identity(at_ps))
        x.ball.append(trace(x.noise[1]) * step["ball_ps"].exp())
    x.eve_price = price * (exposed * need / (total(need) * error.shape[1]) * step["price"].exp())
    x.leak_price = 0.5 * (error * trace(x.eve_price) + inner(seen, x.eve_price @ seen)) * need / tolerated
    x.leak_cost = 0 * x.beam_cost
