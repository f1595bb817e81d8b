"""Phase I and the time split: the charging beam, τ_II, and the price μ that joins the two phases (C3 to C5).

Powers here are in watts. Choices of the charging power lie along the last axis.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.harvester import harvested
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.network.controller import Steering
from wpcn_torch.network.matrices import TINY, diagonal, inner, principal_vector, squared, total, trace
from wpcn_torch.network.system import Iterate, System

_MOST_STEP = 0.3  # of log τ_II in one round, where the slot is not full
_SPARE = 1.15  # times the AP's present power, which the time split allows for where the PS charges at its cap
_ZOOMS, _ZOOM_POINTS = 4, 9  # of the last search for the charging power that just fills the slot


class Charger(NamedTuple):
    """Phase I as a function of a factor s on the charging beam's power. η(s·x) = s^k2·η(x) sums over antennas."""

    system: System
    power: Tensor  # ‖v‖²
    distorted: Tensor  # tr Φ
    received: Tensor  # vᴴLLᴴv
    stray: Tensor  # tr(LᴴΦL)

    @classmethod
    def of(cls, system: System, beam: Tensor) -> "Charger":
        gram, powers = system.charging_gram, squared(beam)
        assert gram is not None
        added = distortion(powers + TINY, system.numbers["k1_ps"], system.numbers["k2_ps"])
        power, distorted, stray = (part.sum(3, keepdim=True) for part in (powers, added, added * diagonal(gram)))
        return cls(system, power, distorted, inner(beam, gram @ beam), stray)

    def at(self, factor: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The harvest Ξ(ϱ), the PS's consumption P_I, and its radiated power as a share of its cap."""
        numbers = self.system.numbers
        growth = distortion(factor, 1.0, numbers["k2_ps"])
        radiated = factor * self.power + growth * self.distorted
        harvest = harvested(self.system.harvester, factor * self.received + growth * self.stray) + TINY
        consumed = radiated / numbers["efficiency_ps"] + numbers["circuit_ps_w"]
        return harvest, consumed, radiated / dbm_to_watts(numbers["pmax_ps_dbm"])

    def within_cap(self, factor: Tensor) -> Tensor:
        """One Newton step on the logarithm of the radiated power, down to just below the cap."""
        order, added = self.system.numbers["k2_ps"], distortion(factor, self.distorted, self.system.numbers["k2_ps"])
        elasticity = 1 + (order - 1) * added / (added + factor * self.power)
        return factor * (self.at(factor)[2] / 0.998).clamp(min=1) ** (-1 / elasticity)


def first_beam(system: System, gram: Tensor) -> Tensor:
    """The principal eigenvector of LLᴴ, at a power where neither the harvester nor the amplifier saturates."""
    beam, numbers, harvester = principal_vector(gram), system.numbers, system.harvester
    knee = harvester.inputs[-1] if harvester.inputs else harvester.threshold + 2 / harvester.steepness
    most = dbm_to_watts(numbers["pmax_ps_dbm"])
    if numbers["k1_ps"] > 0 and numbers["k2_ps"] > 1.1:  # where η(x) = x on every antenna
        most = min(most, gram.shape[3] * max(numbers["k1_ps"], TINY) ** (-1 / (numbers["k2_ps"] - 1)))
    return beam * (0.3 * (knee / (inner(beam, gram @ beam) + TINY)).clamp(max=most)).sqrt()


def _levelled(system: System, beam: Tensor) -> Tensor:
    """One step towards equal RF power per radiated watt on all antennas, which spares those that distort most."""
    gram = system.charging_gram
    assert gram is not None
    order, powers, pull = system.numbers["k2_ps"], squared(beam) + TINY, gram @ beam
    slope = order * distortion(powers, system.numbers["k1_ps"], order) / powers
    gain = ((squared(pull) + TINY**2) / powers).sqrt()
    worth, stiffness = (gain + slope * diagonal(gram)) / (1 + slope), 1 + 2 * (order - 1) * slope / (1 + slope)
    weights = powers / stiffness
    level = (weights * worth).sum(3, keepdim=True) / weights.sum(3, keepdim=True)
    return pull * ((worth / level) ** (1 / stiffness) / gain)


def retime(system: System, x: Iterate, steer: Steering, step: dict[str, Tensor], width: float, points: int) -> None:
    """Choose the charging power, τ_II and μ, with Phase II's transmit powers modelled as ∝ τ_II^(−κ).

    The envelope theorem gives κ from the multipliers. Each of `points` charging powers, within e^(±width) of the
    present one, gets the τ_II that is cheapest or else just fills the slot. A parabola through the best three wins.
    """
    (ap, *jammers), numbers, battery = system.stations, system.numbers, system.battery
    required, tolerated, circuit = system.required(x.time), system.tolerated(x.time), numbers["circuit_ap_w"]
    haste = total(x.rate_price * x.power * x.signal / required * system.rate * (1 + 1 / required))
    haste = (haste - total(x.leak_price * system.rate_tol * (1 + tolerated))) * math.log(2) / x.time
    sent = (total(x.power) + trace(x.noise[0])) * ap.consumed
    jammed = trace(x.noise[1]) * jammers[0].consumed if jammers else 0 * sent
    kappa = (haste * (0.2 * step["slope"]).exp() * ap.consumed / (sent + jammed / x.price)).clamp(1.02, 30)
    reserved, pace, log_time = sent * (0.3 * step["reserve"]).exp(), 0.7 * step["pace"].exp() / kappa, x.time.log()
    x.history["battery"] = overdraft = (x.time * (sent + circuit) / (battery + TINY)).clamp(1e-3, 1e3)
    wanted = torch.inf + 0 * sent.detach()
    if battery:  # μ falls until the AP spends its battery. Its power answers to μ as far as the PS's noise replaces it.
        elasticity = steer.cut(0.3 * jammed / (sent * x.price + jammed) + 0.003)
        move = step["thrift"].exp() * (overdraft.log() + 0.005 + 0.05 * step["aim"]) / elasticity
        wanted = (x.price * (1.5 * (move / 3).tanh()).exp()).clamp(min=1)
    x.charging = steer.cut(_levelled(system, x.charging))
    charger = Charger.of(system, x.charging)
    # At the PS's cap no more power can make up for a completed design that needs more, so the time must be there.
    at_cap = steer.cut(20 * charger.at(1 + 0 * sent.detach())[2] - 18.8).clamp(0, 1)
    longest, reserved = -log_time, reserved + at_cap * (_SPARE * sent - reserved).relu()
    if battery:  # near its end, keep a moment to charge, in case the completed design needs a little more
        moment = (0.015 * battery / charger.at(1 + 0 * sent.detach())[0]).clamp(max=1e-3)
        longest = longest - steer.cut(moment * (30 * (overdraft - 0.85)).sigmoid())

    def plan(factor: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The move of log τ_II, the logarithm of the energy, the harvest and the PS's consumption."""
        harvest, consumed, _ = charger.at(factor)
        price = (1 + consumed / harvest).minimum(wanted)
        balance = (kappa - 1) * (price * sent + jammed) / (price * circuit + numbers["circuit_ps_w"] + TINY)
        move, spare = 0 * harvest, harvest + circuit
        for _ in range(2):  # Newton's method on τ_II·(P_AP + Ξ) = Ξ + E_res, which fills the slot
            drawn = reserved * (-kappa * move).exp()
            late = ((drawn + spare) / (harvest + battery)).log() + log_time + move
            move = (move - late / (1 - kappa * drawn / (drawn + spare)).clamp(min=0.3)).clamp(-0.5, 0.5)
        move = move.minimum((pace * balance.log()).clamp(-_MOST_STEP, _MOST_STEP)).minimum(longest)
        time, growth = x.time * move.exp(), (-kappa * move).exp()
        drawn = time * (sent * growth + circuit)
        charged = (drawn - battery).maximum(0.01 * drawn)  # never 0, so that the most efficient power still wins
        energy = drawn + charged * consumed / harvest + time * (jammed * growth + numbers["circuit_ps_w"])
        return move, energy.log(), harvest, consumed

    ladder = torch.linspace(-width, width, points, dtype=sent.dtype, device=sent.device)
    tried = steer.cut(torch.cat(plan(ladder.exp())[1:], 3))
    best = tried[:, :, :, :1].argmin(4, keepdim=True).clamp(1, points - 2)
    below, middle, above = (tried.take_along_dim(best + offset, 4) for offset in (-1, 0, 1))
    rise, more_harvest, more_consumed = (above - below).split(1, 3)
    bend = (above + below - 2 * middle)[:, :, :, :1].clamp(min=1e-7)
    factor = (width / (points - 1) * (2 * best - (points - 1) - (rise / bend).clamp(-2, 2))).exp()
    factor = steer.cut(charger.within_cap(factor))
    # Any shorter than 1 − 1/κ, and the AP's energy grows faster than the time that is left to charge for it.
    shortest = torch.where(kappa > 3, (1 - 1 / kappa).minimum(x.time), 0.0).maximum(x.shortest)
    x.time = (x.time * plan(factor)[0].exp()).maximum(shortest).clamp(max=1)
    x.charging_price = 1 + more_consumed / more_harvest.maximum(1e-9 * more_consumed + TINY)
    x.price, x.charging = x.charging_price.minimum(wanted), x.charging * factor.sqrt()


def fill_slot(system: System, x: Iterate, drawn: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Charge for what the AP has `drawn` beyond its battery, at the cheapest power that the slot allows (C3 to C7).

    Returns the factor on the charging beam's power, τ_I, the energy, and `drawn` as a share of the most that the AP
    could have. Above 1 no power will do, and the others are then those of the present one.
    """
    owed = (drawn - system.battery).relu()
    charger, needed = Charger.of(system, x.charging), owed / (1 - x.time).clamp(min=TINY)
    ladder = torch.linspace(-1, 1, 21, dtype=owed.dtype, device=owed.device)
    logs, zoom = 3 * ladder**3 + 0 * owed.detach(), (ladder[:_ZOOM_POINTS] + 1) * 10 / (_ZOOM_POINTS - 1)
    tried, target = logs, needed * (1 + 1e-6)
    for _ in range(_ZOOMS):
        harvest = charger.at(logs.exp())[0]
        first = (harvest < target).sum(4, keepdim=True).clamp(1, logs.shape[4] - 1)
        low, high, less, more = (row.gather(4, first - back) for row in (logs, harvest) for back in (1, 0))
        logs = low + (high - low) * zoom
    root = low + (high - low) * ((target - less) / (more - less + TINY)).clamp(0, 1)
    factor = torch.cat([tried, root, root + (high - root).detach()], 4).exp()  # the last is sure to suffice
    harvest, consumed, load = charger.at(factor)
    cost = torch.where((harvest >= needed) & (load <= 1), consumed / harvest, torch.inf)
    choice = torch.where(cost.isfinite().any(4, keepdim=True), cost.argmin(4, keepdim=True), len(ladder) // 2)
    highest = torch.where(load <= 1, harvest, TINY).amax(4, keepdim=True)
    time = owed / harvest.gather(4, choice)
    share = drawn / (system.battery + (1 - x.time) * highest + TINY)
    return factor.gather(4, choice), time, time * consumed.gather(4, choice), share
