"""One primal-dual round. The controller's outputs enter as `step[...]`, and 0 leaves each at its hand-set value.

With a slack q, the bound of `leakage` splits into two constraints for each eavesdropper and beam:

    wᴴRw + q ≤ Γ_tol, with the multiplier ν,   and   c·I + bbᴴ/q ⪯ A + σ_E²·I, with the multiplier Y.

The best q is √(bᴴYb/ν). Every update multiplies, so matrices stay positive definite and need no projection.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from wpcn_torch.network.beams import update_beams, update_costs
from wpcn_torch.network.charging import retime
from wpcn_torch.network.controller import Steering
from wpcn_torch.network.leakage import Masking, masking
from wpcn_torch.network.matrices import TINY, congruence, identity, inner, inverse, outer, solve, total, trace
from wpcn_torch.network.system import Iterate, System


class Proposal(NamedTuple):
    """What the dual step hands to the primal one."""

    eve_price: Tensor  # Y after a long step, which prices this round's moves
    leak_price: Tensor  # ν likewise
    keep: Tensor  # the share of that step that outlasts the round
    level: Tensor  # the logarithm of the factor by which the artificial noise falls short, on the whole
    stake: Tensor  # each pair's weight in that
    hidden: Tensor  # the share of the masking that the eavesdropper's own noise does
    whitening: Tensor  # (A + σ_E²·I)⁻¹
    resolved: Tensor  # Rw
    seen: Tensor  # b
    direct: Tensor  # wᴴRw


def one_round(system: System, x: Iterate, steer: Steering) -> None:
    mask, tolerated = masking(system, x.noise, x.ball), system.tolerated(x.time)
    dual = _dual_step(system, x, steer, mask, tolerated)
    step, leak_cost = _primal_step(system, x, steer, mask, dual, tolerated)
    if system.charging_gram is not None:
        retime(system, x, steer, step, width=0.15, points=3)
    update_costs(system, x)
    x.leak_cost = x.leak_cost + step["keep"].sigmoid() * (leak_cost - x.leak_cost)
    direction, power = x.direction, x.power
    update_beams(system, x, x.leak_cost.sum(1, keepdim=True))
    # The noise that lies along a beam turns with it, and all noise grows with the leak that it has to hide.
    turn = x.direction - direction
    following = total(step["turn"].tanh().mean(1, keepdim=True) * turn * direction.mH)
    x.noise[0] = _transformed(identity(following) + following, x.noise[0])
    stricter = tolerated / system.tolerated(x.time)
    growth = x.power / power * stricter
    factor = (total(dual.stake * growth.log()) / total(dual.stake)).exp()
    x.noise, x.ball = [matrix * factor for matrix in x.noise], [multiplier * factor for multiplier in x.ball]
    x.leak_price = x.leak_price * growth * stricter
    x.history |= {"growth": growth, "turn": 1 + (inner(turn, turn) + TINY).sqrt()}


def _dual_step(system: System, x: Iterate, steer: Steering, mask: Masking, tolerated: Tensor) -> Proposal:
    """Y grows in the directions where the masking falls short of the demand, and ν where the leak is too high."""
    beam, Y, eye = x.direction * x.power.sqrt(), x.eve_price, identity(x.eve_price)
    resolved, seen = mask.resolvents[0] @ beam, mask.links[0].mH @ beam
    direct, leak = inner(beam, resolved), outer(seen)
    q = _slack(inner(leak, Y), x.leak_price, tolerated)
    supply, demand = mask.arriving + (system.eve_noise + 1e-7 * mask.slack) * eye, mask.slack * eye + leak / q
    whitening, paid, size = inverse(supply), inner(Y, supply), trace(Y)
    ratio, spread, stake = whitening @ demand, trace(whitening), paid + x.leak_price * tolerated
    over, short = (direct + q) / tolerated, inner(Y, demand) / paid
    hidden, mean = (total(system.eve_noise * size) / total(paid)).clamp(1e-9, 1), trace(ratio)
    residuals = [over, short, mean / len(eye), inner(ratio.mH, ratio) / len(eye), inner(Y, Y) / size**2, 1 + hidden]
    residuals += _recall(x, "over", "short", "growth", "turn", "ball_ap", "ball_ps")
    levels = [q / (direct + q), stake / stake.mean((1, 2), keepdim=True), paid / stake, mean / (mask.slack * spread)]
    levels += [direct * x.ball[0] / x.power, paid * spread / size, system.eve_noise * size / paid + 1e-3]
    levels += [inner(Y, mask.parts[0]) / paid, x.ball[0] * tolerated / x.power, tolerated, mask.slack * size / paid]
    levels += [*_recall(x, "ap", "ap agrees", "ps", "ps agrees", "eve"), inner(Y, mask.parts[-1]) / paid]
    step = steer("dual", residuals, levels)

    x.history |= {"over": over, "short": short}
    over, short = over.log(), short.log()
    level = (total(paid * short + x.leak_price * tolerated * over) / total(stake)).clamp(-2, 2)
    pooled = Y.sum(2, keepdim=True)
    inertia = 0.02 * step["inertia"].exp() * inner(pooled, supply) * inverse(pooled)
    factor = _damped(x, "eve", supply + inertia, demand * (-level).exp() + inertia, step["damping"], step["momentum"])
    lift = 0.2 * step["lift"]
    Y = _transformed(factor, Y) * (0.5 * step["push"] * short.clamp(-1, 1) + lift).exp()
    Y = Y + 0.01 * (2 * step["floor"]).exp() * paid * whitening
    move = step["leak"].exp() * (over - level).clamp(-1.5, 1.5) + (0.5 + step["follow"]) * (short - level).clamp(-1, 1)
    price = x.leak_price * (move + lift).exp()
    return Proposal(Y, price, step["keep"].sigmoid(), level, stake, hidden, whitening, resolved, seen, direct)


def _primal_step(
    system: System, x: Iterate, steer: Steering, mask: Masking, dual: Proposal, tolerated: Tensor
) -> tuple[dict[str, Tensor], Tensor]:
    """Noise grows where it earns more than it costs, and a ball's multiplier where the worst error leaves the ball.

    The worst links are G″ = G′ + Rwbᴴ/q and E′. At the optimum Σ G″YG″ᴴ = D on the range of U, and likewise for Z.
    Returns the controller's outputs, and the price of each beam's leak, ν·R + G′YG′ᴴ/q.
    """
    Y, size = dual.eve_price, trace(dual.eve_price)
    q = _slack(inner(outer(dual.seen), Y), dual.leak_price, tolerated)
    worst = [mask.links[0] + dual.resolved * (dual.seen.mH / q), *mask.links[1:]]
    pulls = [congruence(link, Y) for link in worst]
    earnings = [inner(pull, matrix).clamp(min=TINY) for pull, matrix in zip(pulls, x.noise, strict=True)]
    costs = [inner(cost, matrix) for cost, matrix in zip(x.noise_cost, x.noise, strict=True)]
    spent = sum(costs[1:], costs[0])
    balance = (spent / total(sum(earnings[1:], earnings[0]))).clamp(1e-3, 1e3)  # the factor on Y that would break even
    residuals = [dual.level.exp(), balance, x.time, 1 + dual.hidden, *_recall(x, "battery")]
    levels = [spent / total(x.power), q / tolerated, x.price, *_recall(x, "eve", "eve agrees", "battery")]
    levels += [x.rate_price / x.power, x.power * x.signal / system.required(x.time), dual.direct / tolerated]
    strays, returns, together = [], [], [total(pull) for pull in pulls]
    for i, station in enumerate(system.stations):
        error, ratio, power = worst[i] - station.to_eve, solve(x.noise_cost[i], together[i]), trace(x.noise[i])
        strays.append(((inner(error, error @ Y) + TINY) / (station.radius * size)).sqrt())
        returns.append(total(earnings[i]) * balance / costs[i])
        residuals += [strays[i], returns[i], (trace(ratio) * balance + TINY).sqrt()]
        residuals += [(inner(ratio.mH, ratio).abs() + TINY).sqrt() * balance]
        levels += [costs[i] / spent, x.ball[i] * tolerated / x.power, power / x.ball[i], costs[i] / power]
        levels += [inner(x.noise[i], x.noise[i]) / power**2, earnings[i] / total(earnings[i])]
    step = steer("primal", residuals, levels)

    # Where artificial noise does the masking, it sets the multipliers' scale. Where the eavesdropper's own noise does,
    # the artificial noise may vanish, and the shortfall sets their scale instead.
    quiet = dual.hidden ** (2 * step["quiet"].exp())
    scale = ((1 - quiet) * balance.log() + quiet * step["pull"].exp() * dual.level).exp()
    x.eve_price = (x.eve_price + dual.keep * (Y - x.eve_price)) * scale
    x.leak_price = (x.leak_price + dual.keep * (dual.leak_price - x.leak_price)) * scale
    level = dual.level * (0.5 * step["level"]).exp()
    for i, station in enumerate(system.stations):
        name, whitened = station.name, congruence(mask.links[i], dual.whitening)
        # Without inertia along the directions that the bound is most curved in, the rounds oscillate.
        curvature = step[f"own_{name}"].exp() * mask.resolvents[i] + step[f"shared_{name}"].exp() * whitened
        inertia = total(0.3 * scale * earnings[i] * curvature)
        sides = x.noise_cost[i] + inertia, together[i] * scale + inertia
        factor = _damped(x, name, *sides, step[f"damping_{name}"], step[f"momentum_{name}"])
        growth = step[f"push_{name}"] * returns[i].log().clamp(-1, 1) + 0.2 * step[f"size_{name}"]
        x.noise[i] = _transformed(factor, x.noise[i]) * (growth + level).exp()
        move = (0.5 if i else 0.8) * step[f"move_{name}"].exp() * strays[i].log().clamp(-1, 1)
        move = move + 0.2 * step[f"drift_{name}"] + (0 if i else 0.3 * step["widen"] * x.history["over"].log().tanh())
        x.ball[i], x.history[f"ball_{name}"] = x.ball[i] * (move + (1 - quiet) * level).exp(), move.exp()
    stiff, resolvent = step["stiff"].sigmoid(), mask.resolvents[0]
    direct = stiff * resolvent + (1 - stiff) * dual.direct / x.power * identity(resolvent)
    weight = (0.5 * step["weight"]).exp() * scale / (q + 0.01 * step["soften"].exp() * tolerated)
    return step, dual.leak_price * scale * direct + congruence(mask.links[0], weight * Y)


def _slack(priced_leak: Tensor, leak_price: Tensor, tolerated: Tensor) -> Tensor:
    """q = √(bᴴYb/ν), kept off zero."""
    return (priced_leak.abs() / leak_price + TINY).sqrt() + 1e-6 * tolerated


def _damped(x: Iterate, name: str, cost: Tensor, pull: Tensor, damping: Tensor, momentum: Tensor) -> Tensor:
    """The factor φ(cost⁻¹·pull), plus some of the last step of the matrix with this name.

    φ(r) = (c + r)/(1 + c·r) is a power of r near r = 1, stays between c and 1/c, and needs no eigenvalues.
    """
    c = (damping - 0.7).sigmoid()
    factor = solve(cost + c * pull, c * cost + pull)
    move = factor - identity(factor)
    length = (inner(move, move) + 1e-18).sqrt()
    if name in x.moves:
        last, before = x.moves[name], x.history[name]
        x.history[f"{name} agrees"] = (2 * inner(move, last) / (length * before)).exp()
        factor = factor + 0.4 * momentum.tanh() / (1 + before) * last
    x.moves[name], x.history[name] = move, length
    return factor


def _transformed(factor: Tensor, matrix: Tensor) -> Tensor:
    """factor·matrix·factorᴴ, with a floor from which a direction that has died can grow back."""
    matrix = congruence(factor, matrix)
    return 0.5 * (matrix + matrix.mH) + 1e-7 * trace(matrix) * identity(matrix)


def _recall(x: Iterate, *names: str) -> list[Tensor]:
    return [x.history[name] if name in x.history else torch.ones_like(x.time) for name in names]
