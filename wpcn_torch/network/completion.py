"""From the last iterate to a design that holds: the beams' powers and one scale s on the artificial noise.

The directions, the shapes of U and Z, and τ_II stay. The SINR constraints then make the powers linear in s. The most
power that stays hidden on each beam is concave in s, so straight lines between proved values understate it. A beam
that needs more power than that gets noise along itself, which hides it from any eavesdropper: adding c·aaᴴ to U
raises its hidden power by c·Γ_tol. Each beam's own crossing is a candidate for s, and the cheapest candidate wins.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from wpcn_torch.network.beams import coupling, disturbance, loads, unit_prices
from wpcn_torch.network.controller import Steering
from wpcn_torch.network.leakage import leak_bounds, masking
from wpcn_torch.network.matrices import identity, inner, least_eigenvalue, outer, solve, total, trace
from wpcn_torch.network.system import Iterate, System

_KNOTS = (0.0, 0.8, 1.0, 1.2, 4.0, 40.0, 1e4)  # the scales s at which the hidden power is proved
_LEAST_SCALE = 1e-4
_HEADROOM = (1.0, 1.02)  # for each pass: η's chords reach this far beyond the loads that the pass before found


class PhaseTwo(NamedTuple):
    power: Tensor
    noise: list[Tensor]
    holds: Tensor  # whether the rate and secrecy constraints (C1, C2) are proved
    strain: Tensor  # for training: how far the iterate is from having such a design
    lost: Tensor  # for training: whether the energy's slope means nothing


def complete(system: System, x: Iterate, steer: Steering) -> PhaseTwo:
    noise = [x.noise[0] + 1e-9 * total(x.power) * identity(x.noise[0]), *x.noise[1:]]
    tolerated = system.tolerated(x.time)
    knots = [0 * x.time + scale for scale in (_KNOTS if system.numbers["eve_noise_dbm"] > -torch.inf else _KNOTS[::6])]
    hidden, lack, blind = _hidden_powers(system, x, steer, noise, knots[1:], tolerated)
    scales = torch.cat(knots, 4)
    hidden = torch.cat([0 * hidden[..., :1], hidden], 4).transpose(2, 3)  # (draw, 1, 1, user, knot)
    prices = zip(unit_prices(system, x), noise, strict=True)
    noise_cost = sum(price * trace(matrix) for price, matrix in prices)
    each, choice, load = tolerated.transpose(2, 3), None, loads(x.direction, x.power, noise)
    for headroom in _HEADROOM:
        tops = [headroom * value for value in load]
        chords = [station.chord(top) for station, top in zip(system.stations, tops, strict=True)]
        matrix, along, _ = coupling(system, x, chords[0])
        heard = disturbance(system, noise, chords).transpose(2, 3)
        base, slope = solve(matrix, torch.cat([torch.ones_like(heard), heard], 4)).abs().split(1, 4)
        # Candidates lie along the users' axis, and each holds a column of powers.
        scale = torch.cat([_crossing(scales, hidden - base - slope * scales), _LEAST_SCALE + 0 * x.time], 3)
        scale = scale.transpose(2, 3) if choice is None else scale.gather(3, choice)
        room, power = _interpolated(scales, hidden, scale), base + slope * scale
        for _ in range(2):  # covering one beam disturbs the other users, whose beams may then need it too
            short = power > room
            covering = along * (short / each).mT
            power = solve(matrix - covering, (1 + 1e-9) * (1 + scale * heard) - covering @ room)
        valid = ((power > 0) & ((power > room) == short)).all(3, keepdim=True)
        power = power.abs()
        cover = (power - room).relu() / each
        if choice is None:
            cost = (power + cover).sum(3, keepdim=True) + scale * noise_cost
            choice = torch.where(valid, cost, 1e30 * (1 + 1 / (1 + scale))).argmin(2, keepdim=True)
            power, cover, scale = (value.take_along_dim(choice, 2) for value in (power, cover, scale))
        power, scaled = power.transpose(2, 3), [scale * matrix for matrix in noise]
        scaled[0] = scaled[0] + total((1 + 1e-9) * cover.transpose(2, 3) * outer(x.direction))
        load = loads(x.direction, power, scaled)
    for station, value, top in zip(system.stations, load, tops, strict=True):
        if station.amplifier[0] > 0 and station.amplifier[1] > 1:
            valid = valid & (value <= top).all(3, keepdim=True)
    room = _interpolated(scales, hidden, 1 + 0 * x.time)
    excess = ((base + slope) / room).amax(3, keepdim=True).log().relu()
    strain = (slope / room).log().relu().sum(3, keepdim=True) + 0.05 * excess**2 / (1 + excess)
    # Between far knots the lines are so loose that less noise always looks cheaper, so the energy's slope misleads.
    far = ((scale > _KNOTS[3]) | ~valid) & (len(knots) > 2)
    strain = lack + torch.where(blind, 0.0, strain + far * excess)
    return PhaseTwo(power, scaled, valid, strain, far | (blind & ~valid))


def _hidden_powers(
    system: System, x: Iterate, steer: Steering, noise: list[Tensor], scales: list[Tensor], tolerated: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The most power on each beam that no eavesdropper hears above Γ_tol, with the noise at each of these scales.

    Scaling U, Z, t and γ by s is the same as dividing σ_E² and the beam's power by s. Any t and γ prove a bound, so
    the controller's are tried with two smaller pairs, which leave more room. wᴴU⁻¹w bounds the leak too.
    For training it also returns how far the masking lacks, and whether some beam has no bound but that last.
    """
    beam, mask = x.direction, masking(system, noise, x.ball)
    covered, resolved, seen = inner(beam, solve(noise[0], beam)), mask.resolvents[0] @ beam, mask.links[0].mH @ beam
    weakest, direct, need = least_eigenvalue(mask.arriving, 3), inner(beam, resolved), x.power / tolerated
    lack, silent_lack = mask.slack / (weakest + system.eve_noise), mask.slack / weakest
    shift = system.eve_noise - mask.slack.minimum(0.95 * (weakest + system.eve_noise))
    combiner = solve(mask.arriving + shift * identity(seen), seen)  # the eavesdropper's best
    gain, residuals = inner(combiner, combiner), [lack, direct * need, (direct + inner(seen, combiner)) * need]
    levels = [covered * need, trace(mask.arriving) / (len(identity(seen)) * mask.slack), direct * x.ball[0]]
    residuals.append(silent_lack / lack)
    for i, station in enumerate(system.stations):
        error = (mask.links[i] - station.to_eve) @ combiner + (0 if i else resolved)
        residuals.append((inner(error, error) / (station.radius * gain) + 1e-18).sqrt())
        levels += [station.radius * gain * x.ball[i] / direct, station.radius * x.ball[i] / mask.slack]
    step = steer("final", residuals, levels)

    lacking, silent = (lack.log() + 0.001).relu(), silent_lack.log().relu()
    retreat = 0.05 * step["retreat"].exp() * (1 + 8 * lacking)
    moves = [
        [0.3 * step[f"ball_{station.name}"] - 2 * lacking, -2 * lacking - retreat, -0.2 - silent - 2 * silent.tanh()]
        for station in system.stations
    ]
    # Where the eavesdropper's own noise does the masking, t and γ should stay as they are while s grows.
    trials = [*zip(*moves, strict=True), *([move[0] - scale.log() for move in moves] for scale in scales[3:-1])]
    leak, eve_noises = covered, [system.eve_noise / scale for scale in scales]
    for trial in trials:
        ball = [multiplier * move.clamp(min=-25).exp() for multiplier, move in zip(x.ball, trial, strict=True)]
        leak = leak.minimum(leak_bounds(masking(system, noise, ball), beam, eve_noises))
    hidden = torch.cat(scales, 4) * tolerated / ((1 + 1e-7) * leak.amax(1, keepdim=True))
    exposed, unproved = covered * need > 3, leak.amin(4, keepdim=True) >= covered
    blind = exposed & unproved
    return hidden, total(exposed * lacking * (unproved + lacking)), total(blind) > 0


def _crossing(scales: Tensor, spare: Tensor) -> Tensor:
    """For each user the least scale at which `spare`, linear between the knots, reaches 0; or 1 if it never does."""
    before, after = spare[..., :-1], spare[..., 1:]
    crosses = (before < 0) & (after >= 0)
    root = scales[..., :-1] - before * scales.diff(dim=4) / torch.where(crosses, after - before, 1.0)
    least = torch.where(crosses, root * (1 + 1e-7), torch.inf).amin(4, keepdim=True)
    return torch.where(least.isfinite(), least, 1.0)


def _interpolated(scales: Tensor, values: Tensor, scale: Tensor) -> Tensor:
    """The function that is 0 at 0, has these values at the knots, and is linear between them."""
    share = ((scale - scales[..., :-1]) / scales.diff(dim=4)).clamp(0, 1)
    return (share * values.diff(dim=4)).sum(4, keepdim=True)
